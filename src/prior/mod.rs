//! The Gaussian-process motion priors, behind one interface.
//!
//! A state is the pose followed by its rate: in the body frame for `body_velocity`, else in the map's.

mod body;
mod linear;
mod quadrature;
#[cfg(test)]
mod tests;

use body::{BodyPrior, Path};
use linear::LinearPrior;

use crate::Pose;
use crate::params::{PriorKind, PriorParams};
use crate::solver::{Block, Vector6};

/// The stretch between two neighbouring states.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Interval {
    pub from: Vector6,
    pub to: Vector6,
    pub duration: f64,
    /// The known exogenous input, held over the interval, in the frame of the state's rates.
    pub acceleration: [f64; 3],
}

/// Where the prior takes a state: the mean, with Φ and Q (the paper's equations 9 and 14).
#[derive(Clone, Copy, Debug)]
pub struct Flow {
    pub mean: Vector6,
    pub transition: Block,
    pub covariance: Block,
}

/// The prior's factor on an interval (equation 19): `residual + δto − transition·δfrom` has the given information.
#[derive(Debug)]
pub struct PriorFactor {
    pub residual: Vector6,
    pub transition: Block,
    pub information: Block,
    /// What the nonlinear prior was linearised about.
    path: Option<Path>,
}

/// A state inside an interval: `mean + lambda·δfrom + psi·δto`.
#[derive(Debug)]
pub struct Interpolation {
    pub mean: Vector6,
    pub lambda: Block,
    pub psi: Block,
    /// The prior's Q up to this time.
    spread: Block,
    /// The prior's covariance of the interval's end with this state.
    with_end: Block,
}

impl Interpolation {
    /// A state that follows from the interval's start alone.
    pub fn extrapolated(Flow { mean, transition, covariance }: Flow) -> Self {
        Self { mean, lambda: transition, psi: Block::ZERO, spread: covariance, with_end: Block::ZERO }
    }

    /// A derivative by this state, as derivatives by the interval's two ends (equation 31).
    #[inline(always)]
    pub fn by_ends(&self, by_state: &Vector6) -> (Vector6, Option<Vector6>) {
        (self.lambda.transposed_times(by_state), Some(self.psi.transposed_times(by_state)))
    }

    /// The covariance that would remain if both ends were known.
    pub fn bridge_covariance(&self) -> Block {
        let mut covariance = self.spread;
        covariance -= &(&self.psi * &self.with_end);
        covariance
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Prior {
    Body(BodyPrior),
    Linear(LinearPrior),
}

impl Prior {
    /// `centre` is the pose that the Matérn prior reverts to.
    pub fn new(params: &PriorParams, centre: Pose) -> Self {
        let centre = [centre.x, centre.y, centre.yaw];
        let linear = |decay| Self::Linear(LinearPrior { qc: params.qc, decay, centre });
        match params.kind {
            PriorKind::BodyVelocity => Self::Body(BodyPrior { qc: params.qc }),
            PriorKind::WorldVelocity => linear(0.0),
            PriorKind::Matern => linear(3f64.sqrt() / params.length_scale),
        }
    }

    /// The diagonal of Qc.
    pub fn qc(&self) -> [f64; 3] {
        match self {
            Self::Body(BodyPrior { qc }) | Self::Linear(LinearPrior { qc, .. }) => *qc,
        }
    }

    pub fn qc_mut(&mut self) -> &mut [f64; 3] {
        match self {
            Self::Body(BodyPrior { qc }) | Self::Linear(LinearPrior { qc, .. }) => qc,
        }
    }

    /// Whether the state's linear velocity is in the map's frame, and so turns with it.
    pub fn has_map_velocity(&self) -> bool {
        matches!(self, Self::Linear(_))
    }

    /// Whether the nonlinear prior takes this interval along one smooth arc, with no inner iteration.
    pub fn is_short_arc(&self, interval: &Interval) -> bool {
        matches!(self, Self::Body(_)) && body::is_short(interval)
    }

    /// Extrapolates a state by `duration`.
    pub fn propagate(&self, from: &Vector6, duration: f64, acceleration: [f64; 3]) -> Flow {
        match self {
            Self::Body(prior) => prior.propagate(from, duration, acceleration),
            Self::Linear(prior) => prior.propagate(from, duration, acceleration),
        }
    }

    pub fn factor(&self, interval: &Interval) -> PriorFactor {
        match self {
            Self::Body(prior) => prior.factor(interval),
            Self::Linear(prior) => prior.factor(interval),
        }
    }

    /// Λ and Ψ (equation 29) at `offset` seconds into the interval that `factor` was made for.
    pub fn interpolate(&self, interval: &Interval, factor: &PriorFactor, offset: f64) -> Interpolation {
        let (flow, onward) = match (self, &factor.path) {
            (Self::Body(prior), Some(Path::Short(path))) => path.split(interval, prior.qc, offset),
            (Self::Body(prior), Some(Path::Long(path))) => path.split(interval, prior.qc, offset),
            _ => (
                self.propagate(&interval.from, offset, interval.acceleration),
                self.propagate(&interval.from, interval.duration - offset, interval.acceleration).transition,
            ),
        };
        let with_end = &onward * &flow.covariance;
        let mut psi = Block::ZERO;
        psi.add_transposed_product(&with_end, &factor.information);
        let mut lambda = flow.transition;
        lambda -= &(&psi * &factor.transition);
        let mean = flow.mean + &psi * &factor.residual;
        Interpolation { mean, lambda, psi, spread: flow.covariance, with_end }
    }

    /// `interpolate`'s mean alone, at a fraction of the cost.
    #[inline]
    pub fn mean(&self, interval: &Interval, offset: f64) -> Vector6 {
        match self {
            Self::Body(prior) => prior.mean(interval, offset),
            Self::Linear(prior) => prior.mean(interval, offset),
        }
    }

    /// The state's velocity in the body frame, and its Jacobian.
    #[inline]
    pub fn body_velocity(&self, state: &Vector6) -> ([f64; 3], [[f64; 6]; 3]) {
        let (sin, cos) = if self.has_map_velocity() { state[2].sin_cos() } else { (0.0, 1.0) };
        let (forward, left) = (cos * state[3] + sin * state[4], cos * state[4] - sin * state[3]);
        let turned = if self.has_map_velocity() { [left, -forward] } else { [0.0; 2] };
        let jacobian = [
            [0.0, 0.0, turned[0], cos, sin, 0.0],
            [0.0, 0.0, turned[1], -sin, cos, 0.0],
            [0.0, 0.0, 0.0, 0.0, 0.0, 1.0],
        ];
        ([forward, left, state[5]], jacobian)
    }

    /// The state with this pose and this velocity in the body frame.
    pub fn state(&self, pose: Pose, [forward, left, turn]: [f64; 3]) -> Vector6 {
        let frame = Pose::new(0.0, 0.0, if self.has_map_velocity() { pose.yaw } else { 0.0 });
        let [x, y] = frame.transform([forward, left]);
        Vector6::new(pose.x, pose.y, pose.yaw, x, y, turn)
    }
}

pub fn pose_of(state: &Vector6) -> Pose {
    Pose::new(state[0], state[1], state[2])
}
