//! Unknowns of a sensor that are estimated with the trajectory: constants, and slow processes such as a bias.
//!
//! A process is taken as constant over pieces of a few seconds. Each piece is one border variable, which a
//! first-order Gauss-Markov prior ties to the piece before. A constant has a single piece.

use super::Key;
use crate::Time;

/// Seconds in a piece: far less than a bias needs to drift noticeably.
const PIECE: f64 = 5.0;
/// A long window gets longer pieces, so that it holds about this many at the most.
const PIECES_PER_WINDOW: f64 = 4.0;

/// One border variable's worth of calibration: a pair of values, or one with an unused second.
#[derive(Debug, PartialEq)]
pub struct CalibrationModel {
    pub name: &'static str,
    pub unit: &'static str,
    /// The values of a perfect sensor, which are also the prior's mean.
    pub nominal: [f64; 2],
    pub stddev: [f64; 2],
    /// The standard deviation of the first value's change in one second; zero for a constant.
    pub drift: f64,
}

/// A pair of calibration values and their variances.
#[derive(Clone, Copy, Debug, Default)]
pub struct Estimate {
    pub value: [f64; 2],
    pub variance: [f64; 2],
}

/// A stretch of time with one value. A priori that is `prior` plus `share` of the piece before.
#[derive(Clone, Copy, Debug, Default)]
pub struct Piece {
    pub start: Time,
    pub key: Key,
    pub prior: Estimate,
    pub share: f64,
}

impl CalibrationModel {
    pub const fn scalar(
        name: &'static str,
        unit: &'static str,
        nominal: f64,
        stddev: f64,
        drift: f64,
    ) -> Self {
        Self { name, unit, nominal: [nominal, 0.0], stddev: [stddev, 1.0], drift }
    }

    /// What is known before any measurement.
    pub fn prior(&self) -> Estimate {
        Estimate { value: self.nominal, variance: self.stddev.map(|stddev| stddev * stddev) }
    }

    /// Seconds from the start of one piece to the earliest start of the next.
    pub fn piece_length(&self, window: f64) -> f64 {
        if self.drift == 0.0 { f64::INFINITY } else { PIECE.max(window / PIECES_PER_WINDOW) }
    }

    /// The `prior` and the `share` of a piece that begins `seconds` after the last.
    pub fn transition(&self, seconds: f64) -> (Estimate, f64) {
        let (decay, Estimate { value, variance }) =
            (seconds * (self.drift / self.stddev[0]).powi(2), self.prior());
        let (share, lost) = ((-decay / 2.0).exp(), -(-decay).exp_m1());
        (
            Estimate { value: value.map(|of| (1.0 - share) * of), variance: variance.map(|of| lost * of) },
            share,
        )
    }

    /// The variance of the present value about that of a piece of this `length` that began `age` seconds ago.
    pub fn variance_about_piece(&self, age: f64, length: f64) -> f64 {
        self.transition(age - age.min(length) * 2.0 / 3.0).0.variance[0]
    }
}
