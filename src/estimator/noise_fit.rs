//! How each sensor's residuals compare with its stated noise.

use super::assembly::StateFactors;
use crate::prior::Prior;
use crate::sensor::{PerSensor, SIGHTINGS, Sensor, Variables};
use crate::solver::{Block, Vector6};

/// About how many residuals are remembered, and needed.
const MEMORY: f64 = 500.0;
const ENOUGH: f64 = 30.0;
/// Squared residuals are cut off here, so that a stray outlier does not decide the mean.
const LARGEST_SQUARED: f64 = 200.0;

/// A fading sum of squared whitened residuals, and their count.
#[derive(Clone, Debug, Default)]
pub struct NoiseFit(PerSensor<(f64, f64)>);

impl NoiseFit {
    /// Takes the factors of a state with this covariance.
    pub fn add(&mut self, factors: &StateFactors, prior: &Prior, variables: &Variables, covariance: &Block) {
        let (mut added, mut taken) = (PerSensor::<(f64, f64)>::default(), PerSensor::<f64>::default());
        factors.linearise(prior, variables, |factor, rows| {
            let (sum, count) = &mut added[factor.sensor()];
            *sum +=
                rows.stated_residual(factor).iter().map(|row| row * row).sum::<f64>().min(LARGEST_SQUARED);
            *count += factor.weights().iter().filter(|weight| **weight > 0.0).count() as f64;
            // The fit absorbs part of the noise. For sightings, the state's variance is mostly the map's.
            if *factor.sensor() != SIGHTINGS {
                let absorbed = |by: Vector6| by.dot(&covariance.transposed_times(&by)).min(1.0);
                // A state has only a value and a rate on each axis to absorb it with.
                let (taken, most) = (&mut taken[factor.sensor()], 2.0 * factor.weights().len() as f64);
                let more =
                    rows.by_state.iter().map(|by| absorbed((*by).into())).sum::<f64>().min(most - *taken);
                (*sum, *taken) = (*sum + more, *taken + more);
            }
        });
        for ((sum, count), (more, many)) in self.0.0.iter_mut().zip(added.0) {
            let keep = MEMORY / (MEMORY + many);
            (*sum, *count) = (keep * (*sum + more), keep * (*count + many));
        }
    }

    /// The residuals over the stated noise, in standard deviations.
    pub fn ratio(&self, sensor: &Sensor) -> Option<f64> {
        let (sum, count) = self.0[sensor];
        (count >= ENOUGH && sensor.has_stated_noise()).then(|| (sum / count).sqrt())
    }
}
