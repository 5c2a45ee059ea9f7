//! The scan front end: the true times of a laser scan's beams, its poles and reflectors, and deskewing.

mod agreement;
mod comparison;
mod deskew;
mod handover;
mod inference;
mod lidar;
mod outline;
mod pole;
mod profile;
mod ratio_test;
mod reader;
mod reckoning;
mod reflector;
mod registration;
mod rejections;
mod scan_odometry;
mod shape;
#[cfg(test)]
mod tests;
mod timing;

pub use deskew::MountedScan;
pub use reader::ScanReader;
pub use rejections::Rejections;
pub use timing::LidarTiming;
#[cfg(test)]
pub use timing::{Order, Stamp};

use self::profile::Profile;
use super::message::{Observation, ScanMessage};
use crate::params::ScanParams;

/// The landmarks in a scan, in the sensor's frame, each with the time of its own beams.
fn find_landmarks(scan: &ScanMessage, params: &ScanParams, rejections: &mut Rejections) -> Vec<Observation> {
    let profile = Profile::new(scan, params);
    let (mut found, mut on_poles) = (Vec::new(), vec![false; profile.hits.len()]);
    if params.poles {
        for cluster in profile.clusters(|_| true) {
            match pole::fit(&profile, cluster.clone(), params) {
                Ok(pole) => {
                    found.push(pole);
                    on_poles[cluster].fill(true);
                }
                Err(reason) => rejections.count(reason),
            }
        }
    }
    if params.reflector_intensity > 0.0 {
        let bright = profile.clusters(|hit| profile.is_bright(hit));
        let off_poles = bright.into_iter().filter(|cluster| !on_poles[cluster.start]);
        found.extend(off_poles.filter_map(|cluster| reflector::locate(&profile, cluster, params)));
    }
    (rejections.scans, rejections.found) = (rejections.scans + 1, rejections.found + found.len() as u64);
    found
}

impl ScanMessage {
    /// Whether the beams' directions make sense.
    pub fn has_angles(&self) -> bool {
        self.angle_min.abs() < 100.0 && (1e-7..1.0).contains(&self.angle_increment.abs())
    }

    pub fn angle_max(&self) -> f32 {
        self.angle_min + self.angle_increment * self.ranges.len().saturating_sub(1) as f32
    }

    /// The beam's range, if it hit something.
    fn range(&self, beam: usize) -> Option<f64> {
        let range = self.ranges[beam];
        // Some drivers leave the limits unset; some report a miss as `range_max` itself.
        let outside = range < self.range_min || (self.range_max > 0.0 && range >= self.range_max);
        (range.is_finite() && range > 0.0 && !outside).then_some(f64::from(range))
    }

    fn angle(&self, beam: f64) -> f64 {
        f64::from(self.angle_min) + beam * f64::from(self.angle_increment)
    }

    /// Seconds between beams, or 0 where the scan gives none that could be true.
    pub(super) fn beam_period(&self) -> f64 {
        let period = f64::from(self.time_increment);
        if (period * self.ranges.len() as f64).abs() <= 1.1 { period } else { 0.0 }
    }

    pub fn has_intensities(&self) -> bool {
        self.intensities.len() == self.ranges.len()
    }

    fn intensity(&self, beam: usize) -> f32 {
        if self.has_intensities() { self.intensities[beam] } else { 0.0 }
    }
}
