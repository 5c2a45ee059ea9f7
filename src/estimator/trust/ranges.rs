//! Corrects the systematic errors of ranges, and ties each range to what is left to estimate of them.

use crate::Sighting;
use crate::estimator::window::Window;
use crate::sensor::{CalibrationModel, DEPTH_SHARE, Estimate, RANGE_OFFSET, SightingFactor};

/// Radians off its axis beyond which no pinhole camera sees, and the share of sightings that may stray there.
const WIDEST_VIEW: f64 = 1.0;
const STRAYS: f64 = 0.02;
/// Radians off the axis within which depth and range are the same to a thousandth.
const ON_AXIS: f64 = 0.045;

/// The estimates are as of the last solve.
#[derive(Clone, Default)]
pub struct Ranges {
    /// `None` until something has been found in a laser scan.
    offset: Option<Estimate>,
    /// `None` unless the other sightings may be a camera's.
    depth_share: Option<Estimate>,
    others: u64,
    wide: u64,
}

impl Ranges {
    /// Precedes `correct` for the sightings of a scan.
    pub fn look_at(&mut self, scan: &[Sighting], window: &mut Window) {
        let mut estimate = |model: &'static CalibrationModel, known: &mut Option<Estimate>| {
            let value = known.get_or_insert(model.prior()).value;
            window.extend_calibration(model, window.start(), Estimate { value, ..model.prior() });
        };
        if scan.iter().any(|seen| seen.is_from_laser_scan) {
            estimate(&RANGE_OFFSET, &mut self.offset);
        }
        let mut bearings = scan.iter().filter(|seen| !seen.is_from_laser_scan).map(|seen| seen.bearing.abs());
        let least_cosine = WIDEST_VIEW.cos();
        self.others += bearings.clone().count() as u64;
        self.wide +=
            bearings.clone().filter(|off| *off > WIDEST_VIEW && off.cos() < least_cosine).count() as u64;
        if self.wide as f64 > STRAYS * self.others as f64 {
            self.depth_share = None;
        } else if bearings.any(|off| off > ON_AXIS) {
            estimate(&DEPTH_SHARE, &mut self.depth_share);
        }
    }

    pub fn follow(&mut self, window: &Window) {
        for (model, known) in [(&RANGE_OFFSET, &mut self.offset), (&DEPTH_SHARE, &mut self.depth_share)] {
            *known = known.map(|last| window.calibration(model).map_or(last, |(_, now)| now));
        }
    }

    pub fn correct(&self, factor: &mut SightingFactor, sighting: &Sighting) {
        let known = if sighting.is_from_laser_scan { self.offset } else { self.depth_share };
        let Some(Estimate { value: [value, _], variance: [variance, _] }) = known else { return };
        let metres_per_unit = if sighting.is_from_laser_scan {
            // The range must stay positive.
            let offset = value.min(factor.model.range / 2.0) as f32;
            (factor.shortfall, factor.corrected_by) = (SightingFactor::OFFSET, offset);
            factor.model.range -= f64::from(offset);
            1.0
        } else {
            let (off_axis, share) =
                (1.0 - sighting.bearing.cos().max(WIDEST_VIEW.cos()), value.clamp(-1.0, 1.5) as f32);
            let kept = 1.0 - f64::from(share) * off_axis;
            (factor.shortfall, factor.corrected_by) = ((off_axis / kept) as f32, share);
            factor.model.range /= kept;
            factor.model.range * off_axis / kept
        };
        // The gates know nothing of the calibration, so its uncertainty counts as noise there.
        let unsure = metres_per_unit.powi(2) * variance;
        factor.model.weight[0] = (factor.model.weight[0].powi(-2) + unsure).sqrt().recip();
    }
}
