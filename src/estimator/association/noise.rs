//! Finds out by how much a sensor understates its noise, so that gates do not throw its data away.

use super::Associator;
use crate::estimator::window::Window;
use crate::sensor::{MEDIAN_SQUARED_RESIDUAL, Viewpoint};

/// Gates widen by at most this ratio of variances, and by this step for each sighting.
const MAX_SCALE: f64 = 1e4;
const STEP: f64 = 1.02;
/// Residuals further apart than this many seconds differ by the trajectory's drift as well.
const LONGEST_LAG: f64 = 1.5;

impl Associator {
    /// Follows the median change of a landmark's residual from scan to scan. Unlike the residual itself,
    /// that stays small when the robot is lost or the landmark has moved. It is taken after the solve,
    /// since before it a precise sensor would be blamed for the prediction's error.
    pub fn learn_noise(&mut self, window: &Window) {
        for group in self.items.chunk_by(|a, b| a.sighting.time == b.sighting.time) {
            let time = group[0].sighting.time;
            let from = Viewpoint::new(window.pose(time));
            for item in group {
                let Some(key) = item.same_id.filter(|_| !self.searching).or(item.landmark()) else {
                    continue;
                };
                let entry = &mut self.catalogue.entries[key];
                if entry.id().is_none() {
                    continue;
                }
                let residual = item.sighting.model.linearise(&from, window.position(key)).residual;
                let (last, then) = std::mem::replace(&mut entry.last_residual, (residual, time));
                if time != then && time.since(then).abs() < LONGEST_LAG {
                    let squared = ((residual[0] - last[0]).powi(2) + (residual[1] - last[1]).powi(2)) / 2.0;
                    let step =
                        if squared > MEDIAN_SQUARED_RESIDUAL * self.noise_scale { STEP } else { 1.0 / STEP };
                    self.noise_scale = (self.noise_scale * step).clamp(1.0, MAX_SCALE);
                }
            }
        }
        self.items.clear();
    }
}
