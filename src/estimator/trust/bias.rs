//! Notices when the odometry errs in the same way on leg after leg. That is a wrong calibration, and must not be
//! learnt as noise, which would keep the solve from ever finding it.

use super::mismatch::{Leg, Mismatch};
use super::reckoning::DEAD_ZONE;

/// Legs that are remembered, and the fewest that say anything.
const MEMORY: f64 = 10.0;
const FEWEST: f64 = 3.0;
/// The error in a scale that the calibration's prior does not allow for.
const LARGE: f64 = 0.1;
/// The square of Student's t from which the legs agree on it.
const AGREED: f64 = 25.0;
/// And the χ² by their noise as it has been learnt, since a few legs can agree by chance.
const SIGNIFICANT: f64 = 4.0;

/// Fading sums over the legs, each weighted by its information on one calibration value.
#[derive(Clone, Copy, Default)]
struct Errors {
    weight: f64,
    squared_weight: f64,
    sum: f64,
    squares: f64,
}

impl Errors {
    fn add(&mut self, error: f64, information: f64, share: f64) {
        // A leg that says little does not push out those that said much.
        let weight = share * information;
        let keep = 1.0 - (weight * self.weight / self.squared_weight).min(1.0) * share / MEMORY;
        self.weight = keep * self.weight + weight;
        self.squared_weight = keep * keep * self.squared_weight + weight * information;
        self.sum = keep * self.sum + weight * error;
        self.squares = keep * self.squares + weight * error * error;
    }

    fn is_biased(&self) -> bool {
        let (mean, count) = (self.sum / self.weight, self.weight * self.weight / self.squared_weight);
        let scatter = self.squares / self.weight - mean * mean;
        count >= FEWEST
            && mean.abs() > LARGE
            && mean * mean * (count - 1.0) > AGREED * scatter
            && mean * self.sum > SIGNIFICANT
    }
}

/// Of the two values of travel, and of the yaw rate's scale.
#[derive(Clone, Default)]
pub struct Bias([Errors; 3]);

impl Bias {
    /// `share` of the leg is new.
    pub fn note(&mut self, leg: &Leg, mismatch: &Mismatch, share: f64) {
        let has_moved = |axis: usize| leg.reported[axis].powi(2) > DEAD_ZONE * DEAD_ZONE * leg.variance[axis];
        let shows = [has_moved(0) || has_moved(1), has_moved(2)];
        for (at, (errors, by)) in self.0.iter_mut().zip(&leg.by_calibration).enumerate() {
            let information = by.dot(&(mismatch.information * by));
            if shows[at / 2] && information > 1.0 {
                errors.add(by.dot(&mismatch.score) / information, information, share);
            }
        }
    }

    /// The calibration, of travel (0) or of turning (1), that is wrong. A wrong turn also bends the travel.
    pub fn wrong(&self) -> Option<usize> {
        self.0.iter().rposition(Errors::is_biased).map(|at| at / 2)
    }
}
