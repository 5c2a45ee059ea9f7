//! Holds a run with the learnt parameters against the run that training started from.
//!
//! More noise makes any residual look small, so these figures do not depend on the noise.

use super::{GroundTruth, TrainingError};
use crate::Health;
use crate::estimator::Problem;
use crate::sensor::SIGHTINGS;
use crate::statistics::median;

/// The factor by which a figure must be worse. Honest noise trades a little accuracy for its covariance.
const WORSE: f64 = 1.25;
/// The same for the sightings' residuals, which grow whenever the odometry is given more weight.
const LOOSER: f64 = 2.0;
/// Metres that make no difference.
const NEGLIGIBLE: f64 = 0.01;

#[derive(Clone, Copy)]
pub struct RunQuality {
    used: f64,
    landmarks: f64,
    relocalizations: f64,
    /// Metres: the median between a sighting and its landmark, and the RMSE against the truth.
    residual: f64,
    error: Option<f64>,
}

impl RunQuality {
    pub fn new(problem: &Problem, health: &Health, truth: Option<&GroundTruth>) -> Self {
        let sightings = &problem.measurements.sightings;
        let mut landmarks: Vec<_> = sightings.iter().map(|sighting| sighting.landmark).collect();
        landmarks.sort_unstable();
        landmarks.dedup();
        let mut residuals: Vec<f64> = (problem.residuals()[&SIGHTINGS].iter().zip(sightings))
            .map(|(rows, seen)| (rows[0] / seen.weight[0]).hypot(seen.model.range * rows[1] / seen.weight[1]))
            .collect();
        Self {
            used: super::sightings_in(problem) as f64,
            landmarks: landmarks.len() as f64,
            relocalizations: health.relocalizations as f64,
            residual: median(&mut residuals).unwrap_or_default(),
            error: truth.map(|truth| truth.position_rmse(problem)),
        }
    }

    /// Whether the two runs found the same landmarks, and used the same sightings to within a hundredth.
    pub fn has_same_choice(&self, other: &Self) -> bool {
        self.landmarks == other.landmarks && (self.used - other.used).abs() <= 0.01 * self.used
    }

    pub fn check_against(&self, start: &Self) -> Result<(), TrainingError> {
        let [error, first_error] = [self.error, start.error].map(Option::unwrap_or_default);
        // A run on walls alone has nothing to hold its first landmark against.
        let has_landmarks = start.landmarks > 0.0;
        let (figure, before, after) = if error > WORSE * first_error + NEGLIGIBLE {
            ("the error against the truth in metres", first_error, error)
        } else if self.relocalizations > start.relocalizations {
            ("the number of relocalizations", start.relocalizations, self.relocalizations)
        } else if has_landmarks && self.landmarks > WORSE * start.landmarks && self.used < WORSE * start.used
        {
            ("the number of landmarks", start.landmarks, self.landmarks)
        } else if WORSE * self.used < start.used {
            ("the number of sightings that fit", start.used, self.used)
        } else if has_landmarks && self.residual > LOOSER * start.residual + NEGLIGIBLE {
            ("a sighting's median distance from its landmark in metres", start.residual, self.residual)
        } else {
            return Ok(());
        };
        let [before, after] = [before, after].map(|value| (1e3 * value).round() / 1e3);
        Err(TrainingError::FitsWorse(format!("{figure} goes from {before} to {after}")))
    }
}
