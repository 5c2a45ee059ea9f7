//! A finished span's pose as a polynomial, which makes a query a few multiplications.

use super::span::Span;
use crate::Pose;
use crate::prior::{Prior, pose_of};
use crate::solver::Vector6;

/// A quintic in each of x, y and yaw. It meets the span's two poses and their rates, and the
/// interpolated pose at a third and at two thirds; in between it is within a micrometre or so of that.
#[derive(Clone, Copy, Debug)]
pub struct Curve {
    /// By power of the share of the span that has passed, highest first.
    coefficients: [[f64; 3]; 6],
    per_second: f64,
}

impl Curve {
    /// `None` where the span is too long for it, or where the prior's own closed form is as quick.
    pub fn fit(prior: &Prior, span: &Span) -> Option<Self> {
        let interval = &span.interval;
        if !span.continuous || !prior.is_short_arc(interval) {
            return None;
        }
        let slope = |state: &Vector6| {
            let [x, y] = Pose { x: 0.0, y: 0.0, ..pose_of(state) }.transform([state[3], state[4]]);
            [x, y, state[5]].map(|rate| rate * interval.duration)
        };
        let (first, last) = (slope(&interval.from), slope(&interval.to));
        let inner =
            [1.0, 2.0].map(|thirds| prior.mean(interval, interval.duration * thirds / 3.0) - interval.from);
        let axes = [0, 1, 2].map(|axis| {
            let way = interval.to[axis] - interval.from[axis];
            let (square, cube) =
                (3.0 * way - 2.0 * first[axis] - last[axis], first[axis] + last[axis] - 2.0 * way);
            // What the cubic through the ends misses is made up by s²(1 − s)²·(a + b·s).
            let missed = |at: usize, s: f64| {
                (inner[at][axis] - s * (first[axis] + s * (square + s * cube))) * 81.0 / 4.0
            };
            let (early, late) = (missed(0, 1.0 / 3.0), missed(1, 2.0 / 3.0));
            let (a, b) = (2.0 * early - late, 3.0 * (late - early));
            [b, a - 2.0 * b, cube + b - 2.0 * a, square + a, first[axis], interval.from[axis]]
        });
        let coefficients = std::array::from_fn(|power| axes.map(|axis| axis[power]));
        Some(Self { coefficients, per_second: 1.0 / interval.duration })
    }

    #[inline]
    pub fn pose(&self, offset: f64) -> Pose {
        let share = offset * self.per_second;
        let horner =
            |sum: [f64; 3], next: &[f64; 3]| std::array::from_fn(|axis| sum[axis] * share + next[axis]);
        self.coefficients.iter().fold([0.0; 3], horner).into()
    }
}
