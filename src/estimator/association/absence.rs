//! Weighs what a scan should have seen and did not: against the robot's place, or else against the landmark.

use std::f64::consts::LN_2;

use super::evidence::DECISIVE;
use super::view::SUREST;
use super::{Assignment, Associator, ScanSighting};
use crate::estimator::Localization;
use crate::estimator::reasons::AMBIGUOUS;
use crate::estimator::window::Window;
use crate::geometry::distance;
use crate::sensor::Key;
use crate::{Pose, Time};

/// The nearest landmarks that a scan looks for.
const MAX_EXPECTED: usize = 40;
/// What a match says for the robot's place. A chance match repeats from scan to scan, so it is less than its odds.
pub const MATCH: f64 = 4.0;
/// The doubt from which the robot is lost. Misses repeat too, so it is several times what would be decisive.
const LOST: f64 = 3.0 * DECISIVE;

/// The evidence that the robot is not where it is thought to be, as a cumulative sum (Page, 1954).
#[derive(Clone, Copy, Debug, Default)]
pub struct Doubt {
    pub evidence: f64,
    /// When it began to build up.
    pub since: Time,
}

impl ScanSighting {
    /// The sensor's position, with the base's heading.
    pub fn sensor_pose(&self, window: &Window) -> Pose {
        let [[x, y], _] = self.sighting.model.sight_line(&self.from);
        Pose::new(x, y, window.pose(self.sighting.time).yaw)
    }
}

impl Associator {
    /// When the evidence began that the robot is not where it is thought to be, if that is strong.
    pub fn in_doubt_since(&self) -> Option<Time> {
        (self.doubt.evidence >= DECISIVE).then_some(self.doubt.since)
    }

    /// Follows the matching of a scan. Matches that the rest of the scan shows to be chance are taken back.
    pub(super) fn weigh_scan(&mut self, window: &Window, items: &mut [ScanSighting]) {
        let (now, has_ids) = (items[0].sighting.time, items.iter().all(|item| item.sighting.id.is_some()));
        let sensor = if has_ids { Pose::default() } else { items[items.len() / 2].sensor_pose(window) };
        let expected = if has_ids { Vec::new() } else { self.expected(window, sensor, items) };
        if self.searching {
            return;
        }
        if self.doubt.evidence == 0.0 {
            self.doubt.since = now;
        }
        // What was mapped since the doubt began would fit in the wrong place as well.
        let witness = |item: &ScanSighting| {
            let entry = &self.catalogue.entries[item.landmark()?];
            entry.id().and((has_ids || entry.first_seen < self.doubt.since).then_some(entry.first_seen))
        };
        let (matches, oldest) =
            (items.iter().filter_map(witness).count(), items.iter().filter_map(witness).min());
        let is_missed = |key: Key| items.iter().all(|item| item.landmark() != Some(key));
        if let Some(probation) = &mut self.probation {
            let (entries, is_mapped) =
                (&self.catalogue.entries, |key: &Key| self.catalogue.trial(*key).is_none());
            for key in items.iter().filter_map(ScanSighting::landmark).filter(is_mapped) {
                probation.note_match(key, &entries[key]);
            }
            for &(key, point) in expected.iter().filter(|(key, _)| is_missed(*key)) {
                let [x, y] = sensor.transform(point);
                probation.note_miss(key, &entries[key], [sensor.x - x, sensor.y - y], self.view.miss(point));
            }
        }
        // Until its loop has closed, an older landmark may be anywhere. Missing it is a reason to look for the loop,
        // and no sign of being carried off.
        let is_due =
            |(key, _): &&(Key, [f64; 2])| is_missed(*key) && !self.catalogue.entries[*key].is_absent();
        let (across_loop, missed): (Vec<_>, Vec<_>) = expected
            .iter()
            .filter(is_due)
            .partition(|(key, _)| self.is_across_open_loop(*key, self.resolution(*key)));
        let weigh = |missed: Vec<&(Key, [f64; 2])>| {
            missed.iter().map(|(_, point)| self.view.miss(*point)).sum::<f64>()
        };
        self.expects_loop = weigh(across_loop) >= DECISIVE;
        let refused = items.iter().filter(|item| item.same_id.is_some() && item.landmark() != item.same_id);
        let misses = weigh(missed) - (1.0 - SUREST).ln() * refused.count() as f64;
        // A view that is merely blocked shows nothing else instead.
        let unsure = items.iter().filter(|item| item.assignment == Assignment::Dropped(AMBIGUOUS)).count();
        let against =
            if matches + unsure < items.len() { misses + LN_2 * f64::from(self.fixed) } else { 0.0 };
        let change = against - MATCH * matches as f64;
        self.doubt.evidence = (self.doubt.evidence + change).clamp(0.0, LOST + DECISIVE);

        if self.doubt.evidence == 0.0 {
            self.localization = Localization::Tracking;
        } else if self.doubt.evidence >= LOST
            && self.localization == Localization::Tracking
            && (self.fixed || has_ids)
        {
            self.localization = Localization::Lost;
        }
        if change > 0.0 && self.localization != Localization::Tracking {
            let by_chance = items.iter_mut().filter(|item| item.sighting.id.is_none());
            for item in
                by_chance.filter(|item| item.landmark().is_none_or(|key| self.catalogue.trial(key).is_none()))
            {
                item.assignment = Assignment::Open;
            }
        } else if let Some(oldest) = oldest {
            for (key, point) in expected {
                self.view.learn(point, !is_missed(key));
                // Only a match with a landmark of its own time or before shows that it should have been seen.
                if is_missed(key) && oldest <= self.catalogue.entries[key].last_seen {
                    let (place, resolution) = (sensor.transform(point), self.resolution(key));
                    self.catalogue.note_miss(
                        key,
                        [sensor.x - place[0], sensor.y - place[1]],
                        resolution,
                        self.view.miss(point),
                    );
                }
            }
        }
    }

    /// The mapped landmarks in view, as `FieldOfView` takes them, but for those that an open sighting may be of.
    fn expected(&mut self, window: &Window, sensor: Pose, items: &[ScanSighting]) -> Vec<(Key, [f64; 2])> {
        let points: Vec<_> = items.iter().map(|item| item.sighting.model.point(&item.from)).collect();
        let to_sensor = sensor.inverse();
        points.iter().for_each(|point| self.view.widen(to_sensor.transform(*point)));
        let keys = window.nearby([sensor.x, sensor.y], self.view.reach(), MAX_EXPECTED);
        let unsure =
            items.iter().zip(&points).filter(|(item, _)| matches!(item.assignment, Assignment::Dropped(_)));
        let is_clear = |(key, place): &(Key, [f64; 2])| {
            unsure.clone().all(|(_, point)| distance(*point, *place) > self.resolution(*key))
        };
        let places = keys.iter().copied().zip(window.positions(&keys)).filter(is_clear);
        places
            .map(|(key, place)| (key, to_sensor.transform(place)))
            .filter(|(_, at)| self.view.contains(*at))
            .collect()
    }
}
