//! Carries out what was decided for a scan, and keeps count.

use super::catalogue::ESTABLISHED;
use super::tentative::RIGID;
use super::{Assignment, Associator, Role, ScanSighting};
use crate::Reason;
use crate::estimator::reasons::MAP_FULL;
use crate::estimator::window::Window;
use crate::sensor::{Key, SightingFactor};

impl Associator {
    pub(super) fn commit(&mut self, window: &mut Window, items: &mut [ScanSighting]) {
        let (before, mut ages) = (self.accepted, Vec::with_capacity(items.len()));
        let known = items.iter().filter(|item| matches!(item.assignment, Assignment::Of(_))).count();
        let is_lone = known < RIGID && window.has_odometry();
        for item in items.iter_mut() {
            // What may be walking would bend the trajectory until it seemed to stand, if nothing else held that.
            let is_on_trial = item.landmark().is_some_and(|key| self.catalogue.trial(key).is_some());
            item.sighting = item.sighting.muted(is_lone && is_on_trial && item.sighting.id.is_none());
            let key = match item.assignment {
                Assignment::Of(key) => Ok(key),
                Assignment::New(id) => {
                    self.catalogue.find(id).map_or_else(|| self.add_identified(window, item, id), Ok)
                }
                Assignment::Open => self.add_tentative(window, item),
                Assignment::Dropped(reason) => Err(reason),
            };
            let mut add = |landmark| window.add_sighting(SightingFactor { landmark, ..item.sighting });
            let key = match key.and_then(|key| add(key).then_some(key).ok_or(MAP_FULL)) {
                Ok(key) => key,
                Err(reason) => {
                    item.assignment = Assignment::Dropped(reason);
                    self.discard(item.sighting, reason);
                    continue;
                }
            };
            let was_known =
                matches!(std::mem::replace(&mut item.assignment, Assignment::Of(key)), Assignment::Of(_));
            if self.catalogue.entries[key].is_assigned() {
                let [sensor, point] = item.sighting.model.sight_line(&item.from);
                self.catalogue.note_view(key, [sensor[0] - point[0], sensor[1] - point[1]]);
            }
            let entry = &mut self.catalogue.entries[key];
            entry.note_sighting(item.sighting.time, &item.sighting.model);
            entry.last_scan = self.scans;
            if entry.id().is_some() || item.sighting.id.is_none() {
                ages.push(entry.first_seen);
            }
            if entry.id().is_none() {
                continue;
            }
            self.catalogue.revision += u64::from(entry.support == ESTABLISHED);
            self.tally.used += 1;
            if was_known {
                if self.accepted == before {
                    self.last_accepted.clear();
                }
                self.last_accepted.push(SightingFactor { landmark: key, ..item.sighting });
                self.accepted += 1;
            }
        }
        let now = items[items.len() - 1].sighting.time;
        if !ages.is_empty() {
            // Among many sightings with no id, a few match old landmarks by chance.
            let by_chance =
                items.iter().filter(|item| item.sighting.id.is_none()).count().min(ages.len()) / 4;
            self.odometer.tie(*ages.select_nth_unstable(by_chance).1, now);
        }
        if items.len() < 3 || 3 * known > items.len() {
            self.explained = self.explained.max(now);
        }
    }

    fn add_identified(&mut self, window: &mut Window, item: &ScanSighting, id: i32) -> Result<Key, Reason> {
        let key = window.add_landmark(item.sighting.model.point(&item.from), false).ok_or(MAP_FULL)?;
        self.catalogue.insert(key, Role::Mapped { id, assigned: false });
        Ok(key)
    }

    pub(super) fn discard(&mut self, sighting: SightingFactor, reason: Reason) {
        self.tally.drop(reason, 1);
        if let Some(leftovers) = &mut self.leftovers {
            leftovers.push((sighting.muted(false), reason));
        }
    }

    /// Drops sightings that were counted as used.
    pub fn withdraw(&mut self, sightings: Vec<SightingFactor>, reason: Reason) {
        self.tally.used -= sightings.len() as u64;
        sightings.into_iter().for_each(|sighting| self.discard(sighting, reason));
    }
}
