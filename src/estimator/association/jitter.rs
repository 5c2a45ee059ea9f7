//! Allows for stamps that jitter, as they do when a detector stamps its output and not its input.
//!
//! A sensor has a steady beat, so its stamps can only be as wrong as they are uneven. If they are uneven, and the
//! scans are off along the robot's way, each scan is moved to the time at which it agrees with the one before.

use std::collections::VecDeque;

use nalgebra::Vector3;

use super::{Associator, ScanSighting};
use crate::Time;
use crate::estimator::window::{StateBelief, Window};
use crate::sensor::{SightingFactor, Viewpoint};
use crate::statistics::median;

/// Scans that are remembered, and the fewest landmarks that two must share.
const MEMORY: usize = 15;
const FEWEST: usize = 3;
/// The share of its offset by which a scan is moved. The rest keeps the run as a whole on its stamps.
const SHARE: f64 = 0.8;

#[derive(Clone, Debug, Default)]
pub struct Jitter {
    /// The seconds between the last scans.
    gaps: VecDeque<f64>,
    /// The last scan's matches, at the times that they were given, and the seconds by which it was moved.
    last: Vec<SightingFactor>,
    shift: f64,
    /// A fading mean of the χ² of one landmark from the error of an interval.
    misfit: Option<f64>,
}

impl Jitter {
    pub fn note_gap(&mut self, seconds: f64) {
        self.gaps.push_back(seconds);
        self.gaps.drain(..self.gaps.len().saturating_sub(MEMORY + 1));
    }

    /// That of a stamp. It is the median change of the gap, so that a lost scan does not count.
    pub fn stddev(&self) -> f64 {
        if self.misfit.is_some_and(|misfit| misfit < 1.0) || self.gaps.len() < 2 {
            return 0.0;
        }
        let mut changes: Vec<f64> =
            self.gaps.iter().zip(self.gaps.range(1..)).map(|(a, b)| (a - b).abs()).collect();
        median(&mut changes).unwrap_or_default()
    }

    /// Makes the belief about the pose at a stamp one about the pose at the scan's true time.
    pub fn widen(&self, pose: &mut StateBelief, rates: Vector3<f64>) {
        let spread = rates * rates.transpose() * (self.stddev().powi(2) + self.shift * self.shift);
        (0..9).for_each(|at| pose.covariance[(at / 3, at % 3)] += spread[at]);
    }
}

/// The rates of the pose, in the map's frame.
pub fn map_rates(window: &Window, time: Time) -> Vector3<f64> {
    let (_, [x, y, turn]) = window.rates(time);
    let (sin, cos) =
        if window.model.prior.has_map_velocity() { (0.0, 1.0) } else { window.pose(time).yaw.sin_cos() };
    Vector3::new(x * cos - y * sin, x * sin + y * cos, turn)
}

impl Associator {
    /// Seconds by which the stamps have been found to jitter.
    pub fn stamp_stddev(&self) -> f64 {
        self.jitter.misfit.map_or(0.0, |_| self.jitter.stddev())
    }

    /// Follows the matching of a scan with no ids.
    pub(super) fn restamp(&mut self, window: &mut Window, items: &mut [ScanSighting]) {
        let before = std::mem::take(&mut self.jitter.shift);
        let Some((offset, information)) = self.offset_from_last(window, items) else { return };
        let (jitter, squared) = (&mut self.jitter, (offset - before).powi(2) * information);
        // A robot that hardly moves says nothing of the time.
        let known = jitter.stddev().powi(2) * information;
        let misfit = jitter.misfit.get_or_insert(squared);
        *misfit += (squared - *misfit) / MEMORY as f64;
        let shift = SHARE * offset * known / (known + 1.0);
        let can_move =
            known > 1.0 && items.iter().all(|item| window.admit_moved(item.sighting.time.after(shift)));
        jitter.shift = if can_move { shift } else { 0.0 };
        for item in items.iter_mut().filter(|_| can_move) {
            item.sighting.time = item.sighting.time.after(shift);
            item.from = Viewpoint::new(window.pose(item.sighting.time));
        }
    }

    /// Keeps a scan that has been taken in, for the next one's `restamp`.
    pub(super) fn keep_for_restamp(&mut self, items: &[ScanSighting]) {
        let matched =
            |item: &ScanSighting| Some(SightingFactor { landmark: item.landmark()?, ..item.sighting });
        self.jitter.last.clear();
        self.jitter.last.extend(items.iter().filter_map(matched));
    }

    /// Seconds later at which this scan would agree best with the last, and one landmark's information on that.
    fn offset_from_last(&self, window: &Window, items: &[ScanSighting]) -> Option<(f64, f64)> {
        let then = self.jitter.last.first().map(|seen| seen.time).filter(|time| *time >= window.start())?;
        let (rates, earlier) = (map_rates(window, items[0].sighting.time), Viewpoint::new(window.pose(then)));
        let (mut count, mut pull, mut information) = (0, 0.0, 0.0);
        for item in items {
            let Some(seen) = self.jitter.last.iter().find(|seen| Some(seen.landmark) == item.landmark())
            else {
                continue;
            };
            let from = if seen.time == then {
                earlier
            } else {
                Viewpoint::new(window.pose(seen.time.max(window.start())))
            };
            let rows = item.sighting.model.linearise_flat(&item.from, seen.model.point(&from));
            for (axis, [x, y]) in rows.by_landmark.into_iter().enumerate() {
                let by_time = Vector3::new(-x, -y, rows.by_yaw[axis]).dot(&rates);
                (pull, information) = (pull + by_time * rows.residual[axis], information + by_time * by_time);
            }
            count += 1;
        }
        let offset = pull / information;
        (count >= FEWEST && offset.is_finite()).then(|| (offset, information / count as f64))
    }
}
