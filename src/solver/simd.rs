//! Four-wide arithmetic, with the instruction set chosen at run time.

use std::ops::{Index, IndexMut};

/// Four numbers that one instruction handles.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(align(32))]
pub struct Lane(pub [f64; 4]);

impl Lane {
    pub const ZERO: Self = Self([0.0; 4]);

    #[inline(always)]
    pub fn sum(self) -> f64 {
        (self.0[0] + self.0[2]) + (self.0[1] + self.0[3])
    }

    #[inline(always)]
    pub fn dot(&self, other: &Self) -> f64 {
        Self(std::array::from_fn(|at| self[at] * other[at])).sum()
    }

    #[inline(always)]
    pub fn add_scaled(&mut self, other: &Self, scale: f64) {
        *self = Self(std::array::from_fn(|at| self[at] + scale * other[at]));
    }
}

impl Index<usize> for Lane {
    type Output = f64;
    #[inline(always)]
    fn index(&self, index: usize) -> &f64 {
        &self.0[index]
    }
}

impl IndexMut<usize> for Lane {
    #[inline(always)]
    fn index_mut(&mut self, index: usize) -> &mut f64 {
        &mut self.0[index]
    }
}

/// An instruction set. Kernels are generic over it and `#[inline(always)]`, so that `dispatch!`
/// compiles each of them once per set. Closures inside a kernel must not call these methods.
pub trait Isa: Copy {
    type Vector: Copy;

    fn load(self, lane: Lane) -> Self::Vector;
    fn store(self, vector: Self::Vector) -> Lane;
    fn splat(self, value: f64) -> Self::Vector;
    /// `sum + a·b`
    fn add_product(self, sum: Self::Vector, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// `sum − a·b`
    fn sub_product(self, sum: Self::Vector, a: Self::Vector, b: Self::Vector) -> Self::Vector;

    #[inline(always)]
    fn zeros<const N: usize>(self) -> [Self::Vector; N] {
        [self.splat(0.0); N]
    }

    #[inline(always)]
    fn load_all<const N: usize>(self, lanes: &[Lane; N]) -> [Self::Vector; N] {
        let mut vectors = self.zeros();
        for (vector, lane) in vectors.iter_mut().zip(lanes) {
            *vector = self.load(*lane);
        }
        vectors
    }

    #[inline(always)]
    fn store_all<const N: usize>(self, lanes: &mut [Lane; N], vectors: &[Self::Vector; N]) {
        for (lane, vector) in lanes.iter_mut().zip(vectors) {
            *lane = self.store(*vector);
        }
    }

    /// `sums[i] += Σₖ coefficient(i, k) · rows[k]`
    #[inline(always)]
    fn add_rows<const M: usize, const K: usize>(
        self,
        sums: &mut [Self::Vector; M],
        coefficient: impl Fn(usize, usize) -> f64,
        rows: &[Self::Vector; K],
    ) {
        for (k, row) in rows.iter().enumerate() {
            for (i, sum) in sums.iter_mut().enumerate() {
                *sum = self.add_product(*sum, self.splat(coefficient(i, k)), *row);
            }
        }
    }

    /// `sums[i] −= Σₖ coefficient(i, k) · rows[k]`
    #[inline(always)]
    fn sub_rows<const M: usize, const K: usize>(
        self,
        sums: &mut [Self::Vector; M],
        coefficient: impl Fn(usize, usize) -> f64,
        rows: &[Self::Vector; K],
    ) {
        for (k, row) in rows.iter().enumerate() {
            for (i, sum) in sums.iter_mut().enumerate() {
                *sum = self.sub_product(*sum, self.splat(coefficient(i, k)), *row);
            }
        }
    }
}

/// Plain arithmetic, which the compiler turns into SSE2 or NEON.
#[derive(Clone, Copy)]
pub struct Portable;

impl Isa for Portable {
    type Vector = [f64; 4];

    #[inline(always)]
    fn load(self, lane: Lane) -> [f64; 4] {
        lane.0
    }
    #[inline(always)]
    fn store(self, vector: [f64; 4]) -> Lane {
        Lane(vector)
    }
    #[inline(always)]
    fn splat(self, value: f64) -> [f64; 4] {
        [value; 4]
    }
    #[inline(always)]
    fn add_product(self, sum: [f64; 4], a: [f64; 4], b: [f64; 4]) -> [f64; 4] {
        std::array::from_fn(|i| sum[i] + a[i] * b[i])
    }
    #[inline(always)]
    fn sub_product(self, sum: [f64; 4], a: [f64; 4], b: [f64; 4]) -> [f64; 4] {
        std::array::from_fn(|i| sum[i] - a[i] * b[i])
    }
}

#[cfg(target_arch = "x86_64")]
impl Isa for pulp::x86::V3 {
    type Vector = pulp::f64x4;

    #[inline(always)]
    fn load(self, lane: Lane) -> Self::Vector {
        pulp::cast(lane.0)
    }
    #[inline(always)]
    fn store(self, vector: Self::Vector) -> Lane {
        Lane(pulp::cast(vector))
    }
    #[inline(always)]
    fn splat(self, value: f64) -> Self::Vector {
        self.splat_f64x4(value)
    }
    #[inline(always)]
    fn add_product(self, sum: Self::Vector, a: Self::Vector, b: Self::Vector) -> Self::Vector {
        self.mul_add_f64x4(a, b, sum)
    }
    #[inline(always)]
    fn sub_product(self, sum: Self::Vector, a: Self::Vector, b: Self::Vector) -> Self::Vector {
        self.negate_mul_add_f64x4(a, b, sum)
    }
}

/// AVX2 with fused multiply-add, if this processor has it.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub fn wide() -> Option<pulp::x86::V3> {
    #[cfg(test)]
    if FORCE_PORTABLE.get() {
        return None;
    }
    pulp::x86::V3::try_new()
}

/// Starts fetching `lanes` into the cache, on processors where that has been seen to help.
#[inline(always)]
pub fn prefetch(lanes: &[Lane]) {
    #[cfg(target_arch = "x86_64")]
    if let Some(isa) = wide() {
        for line in lanes.chunks(2) {
            isa.sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(line.as_ptr().cast());
        }
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = lanes;
}

#[cfg(test)]
thread_local! {
    /// Lets a test run the path that other processors take.
    pub static FORCE_PORTABLE: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

#[cfg(target_arch = "x86_64")]
pub struct Once;

/// Evaluates `$body` with `$isa` bound to the best instruction set.
macro_rules! dispatch {
    (|$isa:ident| $body:expr) => {
        'chosen: {
            #[cfg(target_arch = "x86_64")]
            if let Some($isa) = $crate::solver::simd::wide() {
                // Consuming this makes the closure `FnOnce` only. Any other is called through a shim
                // that may not be inlined, and would then be compiled without the wider instructions.
                let once = $crate::solver::simd::Once;
                break 'chosen $isa.vectorize(
                    #[inline(always)]
                    || {
                        let _consumed = once;
                        $body
                    },
                );
            }
            let $isa = $crate::solver::simd::Portable;
            $body
        }
    };
}
pub(crate) use dispatch;
