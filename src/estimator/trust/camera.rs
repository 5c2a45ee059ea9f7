//! Corrects the ranges of a camera that reports depth, and ties them to what is left to estimate of that.

use crate::Sighting;
use crate::estimator::window::Window;
use crate::sensor::{DEPTH_SHARE, Estimate, SightingFactor};

/// Radians off its axis beyond which no pinhole camera sees, and the share of sightings that may stray there.
const WIDEST_VIEW: f64 = 1.0;
const STRAYS: f64 = 0.02;
/// Radians off the axis within which depth and range are the same to a thousandth.
const ON_AXIS: f64 = 0.045;

#[derive(Default)]
pub struct Camera {
    /// As of the last solve; `None` unless the sensor may be a camera.
    estimate: Option<Estimate>,
    sightings: u64,
    wide: u64,
}

impl Camera {
    /// Precedes `correct` for the sightings of a scan.
    pub fn look_at(&mut self, scan: &[Sighting], window: &mut Window) {
        let least_cosine = WIDEST_VIEW.cos();
        self.sightings += scan.len() as u64;
        self.wide += scan
            .iter()
            .filter(|seen| seen.bearing.abs() > WIDEST_VIEW && seen.bearing.cos() < least_cosine)
            .count() as u64;
        if self.wide as f64 > STRAYS * self.sightings as f64 {
            self.estimate = None;
        } else if scan.iter().any(|seen| seen.bearing.abs() > ON_AXIS) {
            let value = self.estimate.get_or_insert(DEPTH_SHARE.prior()).value;
            window.extend_calibration(
                &DEPTH_SHARE,
                window.start(),
                Estimate { value, ..DEPTH_SHARE.prior() },
            );
        }
    }

    pub fn follow(&mut self, window: &Window) {
        if let (Some(estimate), Some((_, now))) = (&mut self.estimate, window.calibration(&DEPTH_SHARE)) {
            *estimate = now;
        }
    }

    /// `bearing` is from the sensor's axis.
    pub fn correct(&self, factor: &mut SightingFactor, bearing: f64) {
        let Some(Estimate { value: [share, _], variance: [variance, _] }) = self.estimate else { return };
        let (off_axis, share) = (1.0 - bearing.cos().max(WIDEST_VIEW.cos()), share.clamp(-1.0, 1.5) as f32);
        let kept = 1.0 - f64::from(share) * off_axis;
        (factor.shortfall, factor.corrected_by) = ((off_axis / kept) as f32, share);
        factor.model.range /= kept;
        // The gates know nothing of the calibration, so its uncertainty counts as noise there.
        let unsure = (factor.model.range * off_axis / kept).powi(2) * variance;
        factor.model.weight[0] = (factor.model.weight[0].powi(-2) + unsure).sqrt().recip();
    }
}
