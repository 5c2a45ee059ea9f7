//! Unknowns of a sensor that are estimated with the trajectory: constants, and slow processes such as a bias.
//!
//! A process is taken as constant over pieces of a few seconds. Each piece is one border variable, which a
//! first-order Gauss-Markov prior ties to the piece before. A constant has a single piece.

/// Seconds in a piece: far less than a bias needs to drift noticeably.
const PIECE: f64 = 5.0;
/// A long window gets longer pieces, so that it holds about this many at the most.
const PIECES_PER_WINDOW: f64 = 4.0;

#[derive(Debug, PartialEq)]
pub struct CalibrationModel {
    pub name: &'static str,
    pub unit: &'static str,
    /// The value of a perfect sensor, which is also the prior's mean.
    pub nominal: f64,
    pub stddev: f64,
    /// The standard deviation of its change in one second; zero for a constant.
    pub drift: f64,
}

impl CalibrationModel {
    /// Seconds from the start of one piece to the earliest start of the next.
    pub fn piece_length(&self, window: f64) -> f64 {
        if self.drift == 0.0 { f64::INFINITY } else { PIECE.max(window / PIECES_PER_WINDOW) }
    }

    /// The share of its offset from `nominal` that is left after `seconds`, and the variance that is added.
    /// With no earlier value, nothing is left.
    pub fn transition(&self, seconds: Option<f64>) -> (f64, f64) {
        let decay = seconds.map_or(f64::INFINITY, |seconds| seconds * (self.drift / self.stddev).powi(2));
        ((-decay / 2.0).exp(), -(-decay).exp_m1() * self.stddev.powi(2))
    }

    /// The variance of the present value about that of a piece of this `length` that began `age` seconds ago.
    pub fn variance_about_piece(&self, age: f64, length: f64) -> f64 {
        self.transition(Some(age - age.min(length) * 2.0 / 3.0)).1
    }
}
