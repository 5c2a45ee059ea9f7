//! The fixed-size blocks that everything is built from.

use std::ops::{AddAssign, Index, IndexMut, Mul, SubAssign};

use super::simd::{Isa, Lane, dispatch};

/// One trajectory state: x, y, yaw and their rates.
pub type Vector6 = nalgebra::Vector6<f64>;

/// One state's six rows against four columns of the border.
pub type Tile = [Lane; 6];

pub const ZERO_TILE: Tile = [Lane::ZERO; 6];

/// A 6×6 matrix, as two tiles whose last two columns stay zero.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Block(pub(super) [Tile; 2]);

impl Block {
    pub const ZERO: Self = Self([ZERO_TILE; 2]);

    #[inline(always)]
    pub fn from_fn(entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut block = Self::ZERO;
        for row in 0..6 {
            block.0[0][row] = Lane([entry(row, 0), entry(row, 1), entry(row, 2), entry(row, 3)]);
            block.0[1][row] = Lane([entry(row, 4), entry(row, 5), 0.0, 0.0]);
        }
        block
    }

    #[inline(always)]
    pub fn from_rows(rows: [[f64; 6]; 6]) -> Self {
        Self::from_fn(|row, column| rows[row][column])
    }

    pub fn identity() -> Self {
        Self::from_fn(|row, column| if row == column { 1.0 } else { 0.0 })
    }

    #[inline]
    pub fn transpose(&self) -> Self {
        Self::from_fn(|row, column| self[(column, row)])
    }

    /// `self += aᵀ·b`
    pub fn add_transposed_product(&mut self, a: &Self, b: &Self) {
        dispatch!(|isa| for half in 0..2 {
            let mut sums = isa.load_all(&self.0[half]);
            isa.add_rows(&mut sums, |i, k| a[(k, i)], &isa.load_all(&b.0[half]));
            isa.store_all(&mut self.0[half], &sums);
        });
    }

    /// `self += a·bᵀ`
    #[inline(always)]
    pub fn add_outer_product(&mut self, a: &Vector6, b: &Vector6) {
        for (tile, b) in self.0.iter_mut().zip([[b[0], b[1], b[2], b[3]], [b[4], b[5], 0.0, 0.0]]) {
            for (lane, a) in tile.iter_mut().zip(a) {
                *lane = Lane(std::array::from_fn(|at| lane[at] + a * b[at]));
            }
        }
    }

    /// `self · middle · selfᵀ`, for a symmetric `middle`.
    pub fn sandwich(&self, middle: &Self) -> Self {
        self * &(middle * &self.transpose())
    }

    /// `selfᵀ · vector`
    #[inline(always)]
    pub fn transposed_times(&self, vector: &Vector6) -> Vector6 {
        let mut sums = [0.0; 6];
        for row in 0..6 {
            for (column, sum) in sums.iter_mut().enumerate() {
                *sum += self[(row, column)] * vector[row];
            }
        }
        sums.into()
    }
}

/// L⁻¹ of the Cholesky factor L of a matrix of up to six rows, read from its upper triangle.
#[inline(always)]
pub(super) fn inverse_factor<const N: usize>(mut matrix: [[f64; N]; N]) -> Option<[[f64; N]; N]> {
    let (mut inverse, mut pivots) = ([[0.0; N]; N], [0.0; N]);
    // Spelt out, since the compiler does not unroll this loop and then keeps everything in memory.
    eliminate_column::<N, 0>(&mut matrix, &mut inverse, &mut pivots);
    eliminate_column::<N, 1>(&mut matrix, &mut inverse, &mut pivots);
    eliminate_column::<N, 2>(&mut matrix, &mut inverse, &mut pivots);
    eliminate_column::<N, 3>(&mut matrix, &mut inverse, &mut pivots);
    eliminate_column::<N, 4>(&mut matrix, &mut inverse, &mut pivots);
    eliminate_column::<N, 5>(&mut matrix, &mut inverse, &mut pivots);
    let mut definite = true;
    for (k, (row, pivot)) in inverse.iter_mut().zip(pivots).enumerate() {
        definite &= (pivot > 0.0) & (pivot < f64::INFINITY);
        let scale = pivot.sqrt();
        for (j, entry) in row.iter_mut().enumerate() {
            *entry = if j <= k { *entry * scale } else { 0.0 };
        }
    }
    definite.then_some(inverse)
}

/// One step of Gaussian elimination. Square roots come later, off the chain of dependent operations.
#[inline(always)]
fn eliminate_column<const N: usize, const K: usize>(
    matrix: &mut [[f64; N]; N],
    inverse: &mut [[f64; N]; N],
    pivots: &mut [f64; N],
) {
    if K >= N {
        return;
    }
    (inverse[K][K], pivots[K]) = (1.0, 1.0 / matrix[K][K]);
    let (row, inverse_row) = (matrix[K], inverse[K]);
    for i in K + 1..N {
        let multiplier = row[i] * pivots[K];
        for j in K + 1..N {
            matrix[i][j] -= multiplier * row[j];
        }
        for j in 0..K + 1 {
            inverse[i][j] -= multiplier * inverse_row[j];
        }
    }
}

impl Index<(usize, usize)> for Block {
    type Output = f64;
    #[inline(always)]
    fn index(&self, (row, column): (usize, usize)) -> &f64 {
        &self.0[column / 4][row][column % 4]
    }
}

impl IndexMut<(usize, usize)> for Block {
    #[inline(always)]
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut f64 {
        &mut self.0[column / 4][row][column % 4]
    }
}

impl Mul for &Block {
    type Output = Block;
    fn mul(self, other: &Block) -> Block {
        let mut product = Block::ZERO;
        dispatch!(|isa| for half in 0..2 {
            let mut sums = isa.zeros();
            isa.add_rows(&mut sums, |i, k| self[(i, k)], &isa.load_all(&other.0[half]));
            isa.store_all(&mut product.0[half], &sums);
        });
        product
    }
}

impl Mul<&Vector6> for &Block {
    type Output = Vector6;
    #[inline]
    fn mul(self, vector: &Vector6) -> Vector6 {
        std::array::from_fn(|row| (0..6).map(|column| self[(row, column)] * vector[column]).sum::<f64>())
            .into()
    }
}

impl Mul<f64> for &Block {
    type Output = Block;
    #[inline]
    fn mul(self, scale: f64) -> Block {
        Block::from_fn(|row, column| self[(row, column)] * scale)
    }
}

impl AddAssign<&Block> for Block {
    #[inline]
    fn add_assign(&mut self, other: &Block) {
        *self = Self::from_fn(|row, column| self[(row, column)] + other[(row, column)]);
    }
}

impl SubAssign<&Block> for Block {
    #[inline]
    fn sub_assign(&mut self, other: &Block) {
        *self = Self::from_fn(|row, column| self[(row, column)] - other[(row, column)]);
    }
}

impl From<&Block> for nalgebra::Matrix6<f64> {
    fn from(block: &Block) -> Self {
        Self::from_fn(|row, column| block[(row, column)])
    }
}
