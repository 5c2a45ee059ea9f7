//! The evidence on the prior's parameters.
//!
//! The paper's gradient (equation 44) has a trace that it finds quadratic in the number of states. Split by interval,
//! it needs only the joint covariance of neighbouring states, which the factorisation gives in linear time.

use std::ops::RangeInclusive;

use nalgebra::Matrix6;

use super::ascent::Evidence;
use crate::estimator::SpanCovariance;
use crate::prior::{Interval, Prior, PriorFactor};

/// The diagonal of Qc, and the Matérn length scale.
pub type Hyperparameters = [f64; 4];

/// A robot that never slipped in training would take Qc to zero, and could not follow a slip later.
pub const LEAST_QC: f64 = 1e-4;
pub const LIMITS: [RangeInclusive<f64>; 4] = [LEAST_QC..=1e4, LEAST_QC..=1e4, LEAST_QC..=1e4, 0.1..=1e4];
/// The relative change by which the prior's factor is differentiated.
const NUDGE: f64 = 1e-3;

/// A prior of the same kind and centre with other parameters.
pub fn retuned(mut prior: Prior, [x, y, yaw, length_scale]: Hyperparameters) -> Prior {
    *prior.qc_mut() = [x, y, yaw];
    if let Prior::Linear(linear) = &mut prior
        && linear.decay > 0.0
    {
        linear.decay = 3f64.sqrt() / length_scale;
    }
    prior
}

/// Sums the evidence over the intervals of a solved trajectory.
pub struct MotionEvidence {
    prior: Prior,
    motion: Hyperparameters,
    pub sums: [Evidence; 4],
}

impl MotionEvidence {
    pub fn new(prior: Prior, motion: Hyperparameters) -> Self {
        Self { prior, motion, sums: Default::default() }
    }

    pub fn add(&mut self, interval: &Interval, factor: &PriorFactor, ends: &SpanCovariance) {
        let information = Matrix6::from(&factor.information);
        let Some(covariance) = information.cholesky().map(|factor| factor.inverse()) else { return };
        let explained = covariance - noise_covariance(factor, ends);
        for axis in 0..3 {
            // Q⁻¹·∂Q·Q⁻¹, with ∂ by the logarithm of this entry of Qc.
            let nudged = Matrix6::from(&self.nudged(axis, 1.0 + NUDGE, interval).information);
            let part = (information - nudged) * ((1.0 + NUDGE) / NUDGE);
            let observed = factor.residual.dot(&(part * factor.residual));
            self.sums[axis] += Evidence { observed, expected: part.dot(&explained) };
        }
        if let Prior::Linear(linear) = self.prior
            && linear.decay > 0.0
        {
            let [longer, shorter] =
                [NUDGE, -NUDGE].map(|by| mean_log_density(&self.nudged(3, by.exp(), interval), ends));
            // The log density is about 3λt − λ²∫v²/Qc, so this split makes the ratio a Newton step in λ.
            let expected = 6.0 * linear.decay * interval.duration;
            self.sums[3] += Evidence { observed: expected + (longer - shorter) / NUDGE, expected };
        }
    }

    fn nudged(&self, parameter: usize, factor: f64, interval: &Interval) -> PriorFactor {
        let mut motion = self.motion;
        motion[parameter] *= factor;
        retuned(self.prior, motion).factor(interval)
    }
}

/// The posterior covariance of the process noise over an interval.
fn noise_covariance(factor: &PriorFactor, ends: &SpanCovariance) -> Matrix6<f64> {
    let carried = Matrix6::from(&(&factor.transition * &ends.cross));
    let both = Matrix6::from(&ends.to) + Matrix6::from(&factor.transition.sandwich(&ends.from));
    both - carried - carried.transpose()
}

/// The posterior mean of the log density of an interval, but for a constant.
fn mean_log_density(factor: &PriorFactor, ends: &SpanCovariance) -> f64 {
    let information = Matrix6::from(&factor.information);
    let squares = noise_covariance(factor, ends) + factor.residual * factor.residual.transpose();
    (information.determinant().ln() - information.dot(&squares)) / 2.0
}
