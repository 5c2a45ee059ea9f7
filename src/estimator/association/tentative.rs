//! The life of a tentative landmark: it is confirmed, replaces the mapped one with its id, or expires.

use nalgebra::Vector2;

use super::catalogue::{Role, Trial};
use super::{Associator, ScanSighting};
use crate::estimator::reasons::{MAP_FULL, NOT_IN_MAP, OUTLIER, UNCONFIRMED};
use crate::estimator::window::Window;
use crate::sensor::{Key, SightingFactor, Viewpoint};
use crate::{Reason, Time};

const MAX_TENTATIVE: usize = 100;
/// Seconds that a thing must stay put to be a landmark, however fast the sensor.
const MIN_AGE: f64 = 0.35;
/// Metres a second: what a landmark may seem to move as the view of it changes, and a slow walk.
const CREEP: f64 = 0.1;
const WALK: f64 = 0.7;
/// Seconds after which a thing that has not been seen to move is taken to stand.
const LONGEST_WATCH: f64 = 1.5;
/// Seconds that a neighbour has to show that a landmark has moved, before the robot is taken to have drifted.
const AWAIT_WITNESS: f64 = 1.0;
/// It expires after this many scans without a sighting, and no sooner than this many seconds.
const PATIENCE_SCANS: f64 = 3.5;
const PATIENCE_SECONDS: f64 = 0.45;

impl Associator {
    pub(super) fn add_tentative(&mut self, window: &mut Window, item: &ScanSighting) -> Result<Key, Reason> {
        if self.catalogue.tentative.len() >= MAX_TENTATIVE {
            return Err(self.expiry_reason(&item.sighting));
        }
        let key = window.add_landmark(item.sighting.model.point(&item.from), true).ok_or(MAP_FULL)?;
        let trial = Trial {
            claim: item.sighting.id,
            born: item.sighting.time,
            accepted_before: self.accepted,
            same_id_support: item.same_id.map_or(0, |key| self.catalogue.entries[key].support),
        };
        self.catalogue.insert(key, Role::Tentative(trial), false);
        Ok(key)
    }

    fn expiry_reason(&self, sighting: &SightingFactor) -> Reason {
        match sighting.id {
            Some(_) => OUTLIER,
            None if self.fixed => NOT_IN_MAP,
            None => UNCONFIRMED,
        }
    }

    /// Accounts for sightings whose landmark was still tentative when they left the window.
    pub fn discard_unconfirmed(&mut self, sightings: &[SightingFactor]) {
        sightings.iter().for_each(|sighting| self.discard(*sighting, self.expiry_reason(sighting)));
    }

    pub(super) fn expire(&mut self, window: &mut Window, now: Time) {
        let patience = PATIENCE_SECONDS.max(PATIENCE_SCANS * self.scan_period);
        for at in (0..self.catalogue.tentative.len()).rev() {
            let key = self.catalogue.tentative[at];
            // A lost robot with a narrow view needs one landmark remembered until it sees a second.
            let claiming = self.catalogue.trial(key).filter(|trial| trial.claim.is_some());
            let is_needed = claiming.is_some_and(|trial| trial.accepted_before == self.accepted);
            let entry = &self.catalogue.entries[key];
            if window.sightings_in_window(key) == 0 || (now.since(entry.last_seen) > patience && !is_needed) {
                self.drop_tentative(window, key);
            }
        }
    }

    pub fn expire_all(&mut self, window: &mut Window) {
        while let Some(&key) = self.catalogue.tentative.last() {
            self.drop_tentative(window, key);
        }
    }

    fn drop_tentative(&mut self, window: &mut Window, key: Key) {
        self.discard_unconfirmed(&window.take_sightings(|sighting| sighting.landmark == key));
        window.retire(key);
        self.catalogue.set_role(key, Role::Gone);
    }

    pub(super) fn confirm(&mut self, window: &mut Window, now: Time) {
        if self.searching {
            return;
        }
        for at in (0..self.catalogue.tentative.len()).rev() {
            let key = self.catalogue.tentative[at];
            let Some(trial) = self.catalogue.trial(key) else { continue };
            let support = self.catalogue.entries[key].support;
            let is_proven = support >= self.confirmations
                && (self.confirmations == 1 || now.since(trial.born) >= MIN_AGE);
            let role = match (trial.claim, trial.claim.and_then(|id| self.catalogue.claim(id))) {
                (_, Some(same_id))
                    if self.catalogue.entries[same_id].is_established()
                        && self.may_have_drifted(window, key, same_id) =>
                {
                    if is_proven && now.since(trial.born) >= AWAIT_WITNESS {
                        self.adopt(window, key, same_id);
                    }
                    continue;
                }
                _ if self.fixed => continue,
                (None, _) if self.fit_history.has_collapsed(now) => continue,
                (None, _) if is_proven && self.stands_still(window, key, now.since(trial.born)) => {
                    Role::Mapped { id: self.catalogue.fresh_id(), assigned: true }
                }
                (Some(id), None) if is_proven => Role::Mapped { id, assigned: false },
                (Some(id), Some(same_id)) if self.outweighs(&trial, support, is_proven, same_id) => {
                    self.unseat(window, same_id);
                    Role::Mapped { id, assigned: false }
                }
                _ => continue,
            };
            window.confirm(key);
            self.newcomers.extend(trial.claim.is_none().then_some(key));
            self.catalogue.set_role(key, role);
            self.tally.used += u64::from(window.sightings_in_window(key));
        }
    }

    /// Whether its sightings rule out that it is walking. Where they are too noisy to, it is given a while.
    fn stands_still(&self, window: &Window, key: Key, age: f64) -> bool {
        let track = window.sightings().filter(|sighting| sighting.landmark == key).map(|sighting| {
            let point = sighting.model.point(&Viewpoint::new(window.pose(sighting.time)));
            (sighting.time.since(window.end()), Vector2::from(point))
        });
        let track: Vec<_> = track.collect();
        let middle = track.iter().map(|(time, _)| time).sum::<f64>() / track.len() as f64;
        let spread: f64 = track.iter().map(|(time, _)| (time - middle).powi(2)).sum();
        if self.confirmations == 1 || spread == 0.0 {
            return true;
        }
        let moments = track.iter().map(|(time, point)| (point - track[0].1) * (time - middle));
        let speed = moments.sum::<Vector2<f64>>().norm() / spread;
        let margin = self.resolution(key) / spread.sqrt();
        let is_moving = speed > CREEP && speed > margin;
        !is_moving && (speed + margin < WALK || age >= LONGEST_WATCH)
    }

    /// Whether a tentative landmark is more believable than the mapped one with its id.
    fn outweighs(&self, trial: &Trial, support: u32, is_proven: bool, same_id: Key) -> bool {
        let same_id = &self.catalogue.entries[same_id];
        if !same_id.is_established() {
            // Between slow scans a rival expires, so one lone sighting is as good as another.
            return support > same_id.support || (same_id.support == 1 && self.scans_are_slow());
        }
        let seen_since = same_id.support.saturating_sub(trial.same_id_support);
        // Unless other landmarks still fit, it is the robot that is not where it thinks.
        let others = (self.accepted - trial.accepted_before).saturating_sub(seen_since.into());
        is_proven
            && support >= self.confirmations.max(3).saturating_add(seen_since.saturating_mul(5))
            && others + 1 >= support.into()
    }

    /// Takes a landmark out of the map, to make way for another with its id.
    fn unseat(&mut self, window: &mut Window, key: Key) {
        self.corrections.moved += u64::from(self.catalogue.entries[key].is_established());
        self.withdraw(window.take_sightings(|sighting| sighting.landmark == key), OUTLIER);
        window.retire(key);
        self.catalogue.set_role(key, Role::Gone);
    }
}
