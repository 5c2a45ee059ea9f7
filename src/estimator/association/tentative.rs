//! The life of a tentative landmark: it is confirmed, replaces the mapped one with its id, or expires.

use nalgebra::Vector2;

use super::catalogue::{Role, Trial};
use super::evidence::DECISIVE;
use super::recognition::MAX_POINTS;
use super::{Associator, ScanSighting};
use crate::estimator::reasons::{MAP_FULL, NOT_IN_MAP, OUTLIER, UNCONFIRMED};
use crate::estimator::window::Window;
use crate::sensor::{Key, SightingFactor, Viewpoint};
use crate::{Reason, Time};

const MAX_TENTATIVE: usize = 100;
/// Things that keep their arrangement, and so stand still. Two may be somebody's legs.
pub const RIGID: usize = 3;
/// Metres a second at which things walk past, and the evidence that a new landmark is not one of them.
const WALK: f64 = 1.0;
const STANDS: f64 = 3.0;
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
        self.catalogue.insert(key, Role::Tentative(trial));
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

    /// Seconds after which something unseen has gone out of view.
    pub(super) fn patience(&self) -> f64 {
        PATIENCE_SECONDS.max(PATIENCE_SCANS * self.scan_period())
    }

    /// Precedes the scan with this time and number.
    pub(super) fn expire(&mut self, window: &mut Window, now: Time, scan: u32, in_view: usize) {
        for at in (0..self.catalogue.tentative.len()).rev() {
            let key = self.catalogue.tentative[at];
            // A lost robot with a narrow view needs one landmark remembered until it sees a second.
            let entry = &self.catalogue.entries[key];
            let telling = self
                .catalogue
                .trial(key)
                .filter(|trial| trial.claim.is_some() || entry.support >= self.confirmations);
            let is_needed = telling.is_some_and(|trial| {
                trial.accepted_before == self.accepted
                    && (trial.claim.is_some() || self.fixed || self.searching)
            });
            // A gap in the scans is no miss, if enough is in view to tell afterwards which thing is which.
            let (scans, seconds) = (scan.wrapping_sub(entry.last_scan), now.since(entry.last_seen));
            let is_missed = (f64::from(scans) > PATIENCE_SCANS && seconds > PATIENCE_SECONDS)
                || (in_view < RIGID && seconds > self.patience());
            if window.sightings_in_window(key) == 0 || (is_missed && !is_needed) {
                self.remove(window, key);
            }
        }
    }

    pub fn expire_all(&mut self, window: &mut Window) {
        while let Some(&key) = self.catalogue.tentative.last() {
            self.remove(window, key);
        }
    }

    pub(super) fn confirm(&mut self, window: &mut Window, now: Time) {
        if self.searching {
            return;
        }
        for at in (0..self.catalogue.tentative.len()).rev() {
            let key = self.catalogue.tentative[at];
            let Some(trial) = self.catalogue.trial(key) else { continue };
            let support = self.catalogue.entries[key].support;
            let is_proven = support >= self.confirmations;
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
                (None, _) if is_proven && self.stands_still(window, key, now) => {
                    Role::Mapped { id: self.catalogue.fresh_id(), assigned: true }
                }
                (Some(id), None) if is_proven => Role::Mapped { id, assigned: false },
                (Some(id), Some(same_id)) if self.outweighs(window, &trial, support, same_id) => {
                    self.corrections.moved += u64::from(self.catalogue.entries[same_id].is_established());
                    self.remove(window, same_id);
                    Role::Mapped { id, assigned: false }
                }
                _ => continue,
            };
            window.confirm(key);
            if trial.claim.is_none() {
                self.note_newcomer(key);
            }
            self.catalogue.set_role(key, role);
            self.tally.used += u64::from(window.sightings_in_window(key));
        }
    }

    /// Whether `evidence` for a landmark is decisive although scans have missed it at these points of their view.
    pub fn outweighs_misses(&self, evidence: f64, mut points: impl Iterator<Item = [f64; 2]>) -> bool {
        let against = |left: f64, point| Some(left - self.view.miss(point)).filter(|left| *left >= DECISIVE);
        evidence >= DECISIVE && points.try_fold(evidence, against).is_some()
    }

    /// Maps a landmark that a batch solve has made of dropped sightings.
    pub fn found<'a>(&mut self, key: Key, sightings: impl Iterator<Item = &'a (SightingFactor, Reason)>) {
        let id = self.catalogue.fresh_id();
        self.catalogue.insert(key, Role::Mapped { id, assigned: true });
        for (sighting, reason) in sightings {
            self.catalogue.entries[key].note_sighting(sighting.time, &sighting.model);
            self.tally.restore(*reason);
        }
    }

    fn note_newcomer(&mut self, key: Key) {
        self.newcomers.push(key);
        self.has_news = true;
        // Once all that was mapped in doubt has been searched for in vain, the ground is new.
        if self.newcomers.len() > MAX_POINTS
            && self.catalogue.entries[self.newcomers.remove(0)].first_seen >= self.doubt.since
        {
            self.doubt.evidence = 0.0;
        }
    }

    /// Whether its sightings show that it is not walking. Once no more can come, they need only not show that it is.
    fn stands_still(&self, window: &Window, key: Key, now: Time) -> bool {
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
        let (entry, walking) = (&self.catalogue.entries[key], WALK * WALK);
        let (age, unseen) = (now.since(entry.first_seen), now.since(entry.last_seen));
        // Its error may also change steadily, by about its size, as the view of it does.
        let standing =
            (self.resolution(key) / self.match_gate).powi(2) * (spread.recip() + (age - unseen).powi(-2));
        let evidence = (walking / standing).ln_1p()
            - speed * speed / 2.0 * (standing.recip() - (standing + walking).recip());
        let has_left = unseen > self.patience() / 2.0;
        evidence >= if has_left || age >= window.length() / 2.0 { -1.0 } else { STANDS }
    }

    /// Whether a tentative landmark is more believable than the mapped one with its id.
    fn outweighs(&self, window: &Window, trial: &Trial, support: u32, same_id: Key) -> bool {
        let same_id = &self.catalogue.entries[same_id];
        if !same_id.is_established() {
            // Between slow scans a rival expires, so one lone sighting is as good as another.
            return support > same_id.support || (same_id.support == 1 && self.is_last_chance(window));
        }
        let seen_since = same_id.support.saturating_sub(trial.same_id_support);
        // Unless other landmarks still fit, it is the robot that is not where it thinks.
        let others = (self.accepted - trial.accepted_before).saturating_sub(seen_since.into());
        support >= self.confirmations.max(3).saturating_add(seen_since.saturating_mul(5))
            && others + 1 >= support.into()
    }
}
