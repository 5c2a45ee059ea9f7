//! The linear priors in closed form: p̈ = −2λṗ − λ²(p − centre) + input + noise on each axis.
//!
//! λ = 0 is the paper's constant-velocity prior (equations 52 to 55), and λ = √3/ℓ its Matérn 3/2 prior (66).

use nalgebra::{Matrix2, Vector2};

use super::{Flow, Interval, PriorFactor};
use crate::solver::{Block, Vector6};

#[derive(Clone, Copy, Debug)]
pub struct LinearPrior {
    pub qc: [f64; 3],
    /// λ, per second.
    pub decay: f64,
    pub centre: [f64; 3],
}

/// What all three axes share over one duration.
struct Axis {
    transition: Matrix2<f64>,
    /// Q for a unit power spectral density.
    covariance: Matrix2<f64>,
    /// The response to a unit input.
    response: Vector2<f64>,
}

impl Axis {
    #[inline]
    fn new(decay: f64, t: f64) -> Self {
        let fade = if decay == 0.0 { 1.0 } else { (-decay * t).exp() };
        let [m0, m1, m2] = moments(2.0 * decay, t);
        let mixed = m1 - decay * m2;
        Self {
            transition: Matrix2::new(1.0 + decay * t, t, -decay * decay * t, 1.0 - decay * t) * fade,
            covariance: Matrix2::new(m2, mixed, mixed, m0 - decay * (m1 + mixed)),
            response: Vector2::new(moments(decay, t)[1], t * fade),
        }
    }

    fn information(&self) -> Matrix2<f64> {
        let q = &self.covariance;
        Matrix2::new(q.m22, -q.m12, -q.m12, q.m11) / (q.m11 * q.m22 - q.m12 * q.m12)
    }
}

/// ∫₀ᵗ sⁿ·exp(−rate·s) ds for n = 0, 1, 2. The textbook P∞ − ΦP∞Φᵀ cancels badly on short intervals.
#[inline]
fn moments(rate: f64, t: f64) -> [f64; 3] {
    let z = rate * t;
    if z == 0.0 {
        return [t, t * t / 2.0, t * t * t / 3.0];
    }
    let fade = (-z).exp();
    let second = if z > 2.0 {
        (2.0 - fade * (z * z + 2.0 * z + 2.0)) / rate.powi(3)
    } else {
        let terms =
            (4..30).scan(1.0 / 3.0, |term, k| Some(std::mem::replace(term, *term * z / f64::from(k))));
        t * t * t * fade * terms.take_while(|term| term.abs() > 1e-18).sum::<f64>()
    };
    let first = (rate * second + t * t * fade) / 2.0;
    [rate * first + t * fade, first, second]
}

/// The 6×6 matrix that applies `axis`, times that axis's scale, to each position and its rate.
#[inline]
fn on_each_axis(axis: &Matrix2<f64>, scale: [f64; 3]) -> Block {
    Block::from_fn(|r, c| if r % 3 == c % 3 { axis[(r / 3, c / 3)] * scale[r % 3] } else { 0.0 })
}

#[inline]
fn apply(axis: &Matrix2<f64>, state: &Vector6) -> Vector6 {
    Vector6::from_fn(|r, _| axis[(r / 3, 0)] * state[r % 3] + axis[(r / 3, 1)] * state[3 + r % 3])
}

impl LinearPrior {
    #[inline]
    fn drift(&self, axis: &Axis, from: &Vector6, acceleration: [f64; 3]) -> Vector6 {
        let centre = Vector6::new(self.centre[0], self.centre[1], self.centre[2], 0.0, 0.0, 0.0);
        let forced = Vector6::from_fn(|r, _| axis.response[r / 3] * acceleration[r % 3]);
        apply(&axis.transition, &(from - centre)) + forced + centre
    }

    pub(super) fn propagate(&self, from: &Vector6, duration: f64, acceleration: [f64; 3]) -> Flow {
        let axis = Axis::new(self.decay, duration);
        Flow {
            mean: self.drift(&axis, from, acceleration),
            transition: on_each_axis(&axis.transition, [1.0; 3]),
            covariance: on_each_axis(&axis.covariance, self.qc),
        }
    }

    pub(super) fn factor(&self, interval: &Interval) -> PriorFactor {
        let axis = Axis::new(self.decay, interval.duration);
        PriorFactor {
            residual: interval.to - self.drift(&axis, &interval.from, interval.acceleration),
            transition: on_each_axis(&axis.transition, [1.0; 3]),
            information: on_each_axis(&axis.information(), self.qc.map(f64::recip)),
            path: None,
        }
    }

    pub(super) fn mean(&self, interval: &Interval, offset: f64) -> Vector6 {
        let Interval { from, to, duration, acceleration } = interval;
        let [whole, before, after] = [*duration, offset, duration - offset].map(|t| Axis::new(self.decay, t));
        let psi = before.covariance * after.transition.transpose() * whole.information();
        self.drift(&before, from, *acceleration)
            + apply(&psi, &(to - self.drift(&whole, from, *acceleration)))
    }
}
