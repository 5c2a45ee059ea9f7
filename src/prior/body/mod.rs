//! The paper's nonlinear prior (equation 57): white noise on acceleration in the body frame.
//!
//! It is linearised about the trajectory that it interpolates itself. The paper takes that from the
//! previous iteration; here it is iterated to its fixed point inside each interval, so that a factor
//! depends on its two states alone and nothing else need be stored. Planar vectors are complex numbers.

mod course;
mod moments;

use course::{Course, Linearised, facing};

use super::quadrature::{LONG, SHORT};
use super::{Flow, Interval, PriorFactor};
use crate::solver::{Block, Vector6};

type Complex = nalgebra::Complex<f64>;

/// Up to this many seconds and radians, three nodes along the first guess at the path are enough.
const SHORT_DURATION: f64 = 0.25;
const SHORT_TURN: f64 = 0.3;
/// Radians that one piece of an extrapolation may turn.
const PIECE_TURN: f64 = 3.0;
const MAX_PIECES: f64 = 64.0;

#[derive(Clone, Copy, Debug)]
pub struct BodyPrior {
    pub qc: [f64; 3],
}

#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "the common case must not allocate")]
pub(super) enum Path {
    Short(Linearised<3>),
    Long(Box<Linearised<12>>),
}

pub(super) fn is_short(Interval { from, to, duration, .. }: &Interval) -> bool {
    let turn = (to[2] - from[2]).abs().max(from[5].abs().max(to[5].abs()) * duration);
    *duration <= SHORT_DURATION && turn <= SHORT_TURN
}

impl BodyPrior {
    pub(super) fn factor(&self, interval: &Interval) -> PriorFactor {
        if !is_short(interval) {
            return self.long_factor(interval);
        }
        let path = Course::first_guess(&SHORT, interval, facing(interval)).linearise(interval);
        let (residual, transition, information) = path.factor(interval, self.qc);
        PriorFactor { residual, transition, information, path: Some(Path::Short(path)) }
    }

    /// `factor` for a short interval in which nothing is interpolated, given its first heading as a unit vector.
    #[inline(always)]
    pub fn short_factor(&self, interval: &Interval, [cos, sin]: [f64; 2]) -> PriorFactor {
        let path = Course::first_guess(&SHORT, interval, Complex::new(cos, sin)).linearise(interval);
        let (residual, transition, information) = path.factor(interval, self.qc);
        PriorFactor { residual, transition, information, path: None }
    }

    pub(super) fn long_factor(&self, interval: &Interval) -> PriorFactor {
        let path = Course::first_guess(&LONG, interval, facing(interval)).settle(interval, self.qc);
        let (residual, transition, information) = path.factor(interval, self.qc);
        PriorFactor { residual, transition, information, path: Some(Path::Long(Box::new(path))) }
    }

    /// The flow up to `offset`, and the transition from there to the end.
    pub(super) fn split(&self, interval: &Interval, path: &Path, offset: f64) -> (Flow, Block) {
        match path {
            Path::Short(path) => path.split(interval, self.qc, offset),
            Path::Long(path) => path.split(interval, self.qc, offset),
        }
    }

    #[inline]
    pub(super) fn mean(&self, interval: &Interval, offset: f64) -> Vector6 {
        if is_short(interval) {
            Course::first_guess(&SHORT, interval, facing(interval))
                .linearise(interval)
                .mean(interval, self.qc, offset)
        } else {
            Course::first_guess(&LONG, interval, facing(interval))
                .settle(interval, self.qc)
                .mean(interval, self.qc, offset)
        }
    }

    pub(super) fn propagate(&self, from: &Vector6, duration: f64, acceleration: [f64; 3]) -> Flow {
        let turn = (from[5].abs() + acceleration[2].abs() * duration) * duration;
        let pieces = (turn / PIECE_TURN).ceil().clamp(1.0, MAX_PIECES);
        let piece = |from: &Vector6| {
            let interval = Interval { from: *from, to: *from, duration: duration / pieces, acceleration };
            if turn <= SHORT_TURN && duration <= SHORT_DURATION {
                Course::coasting(&SHORT, &interval).linearise(&interval).flow(&interval, self.qc)
            } else {
                Course::coasting(&LONG, &interval).linearise(&interval).flow(&interval, self.qc)
            }
        };
        (1..pieces as usize).fold(piece(from), |before, _| {
            let mut after = piece(&before.mean);
            after.covariance += &after.transition.sandwich(&before.covariance);
            Flow { transition: &after.transition * &before.transition, ..after }
        })
    }
}
