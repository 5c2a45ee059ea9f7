//! The drastic steps: closing a loop, and cutting the trajectory to go on from another place.

use super::absence::Doubt;
use super::jump::{Detour, Jump};
use super::pattern::Alignment;
use super::{Associator, Role};
use crate::estimator::Localization;
use crate::estimator::reasons::{MAP_FULL, OUTLIER};
use crate::estimator::window::Window;
use crate::geometry::distance;
use crate::sensor::{Key, SightingFactor};
use crate::solver::NotDefinite;
use crate::{Pose, PoseFix, Time};

/// After a move to a new place the sightings alone say where the robot is.
const UNKNOWN_POSE: [f64; 3] = [1e4, 1e4, 10.0];

impl Associator {
    /// Makes the first landmark of each pair, which is tentative or new, one with the second.
    pub fn close_loop(&mut self, window: &mut Window, pairs: &[(Key, Key)]) -> Result<(), NotDefinite> {
        let apart = |&(a, b): &(Key, Key)| distance(window.position(a), window.position(b));
        let gap = pairs.iter().map(apart).fold(0.0, f64::max);
        let mapped: Vec<_> =
            pairs.iter().filter(|&&(new, old)| self.duplicate_of(new, old) == Some((new, old))).collect();
        // What goes into the marginal prior is never relinearised, so the pairs are first drawn together loosely.
        for share in [0.2, 0.03] {
            for &&(duplicate, original) in &mapped {
                window.tie(duplicate, original, (share * gap).max(0.01));
            }
            window.solve()?;
        }
        for pair @ &(new, old) in pairs {
            if self.catalogue.trial(new).is_some() {
                self.adopt(window, new, old);
            } else if mapped.contains(&pair) && window.merge(new, old) {
                self.note_merge(new, old);
            }
        }
        self.doubt = Doubt::default();
        window.forget_places();
        window.solve()
    }

    /// Gives the sightings of a tentative landmark to a mapped one, gate or no gate.
    pub(super) fn adopt(&mut self, window: &mut Window, rival: Key, landmark: Key) {
        let sightings = window.take_sightings(|sighting| sighting.landmark == rival);
        self.remove(window, rival);
        self.give(window, sightings, landmark);
    }

    /// Adds sightings that have not been counted yet to a mapped landmark.
    fn give(&mut self, window: &mut Window, sightings: Vec<SightingFactor>, landmark: Key) {
        for sighting in sightings {
            if window.add_sighting(SightingFactor { landmark, ..sighting.muted(false) }) {
                self.tally.used += 1;
                self.catalogue.entries[landmark].note_sighting(sighting.time, &sighting.model);
            } else {
                self.discard(sighting, MAP_FULL);
            }
        }
    }

    /// Takes a landmark away, and drops what sightings of it are left in the window.
    pub(super) fn remove(&mut self, window: &mut Window, key: Key) {
        let sightings = window.take_sightings(|sighting| sighting.landmark == key);
        match self.catalogue.trial(key) {
            Some(_) => self.discard_unconfirmed(&sightings),
            None => self.withdraw(sightings, OUTLIER),
        }
        window.retire(key);
        self.catalogue.set_role(key, Role::Gone);
    }

    /// Moves the robot to where `fit` says, and takes back what it has mapped since it was carried off.
    pub(super) fn relocalize(&mut self, window: &mut Window, fit: &Alignment) {
        let (onset, cancelled) = (self.onset(fit), self.last_jump.filter(|jump| jump.is_cancelled_by(fit)));
        let undone = cancelled.filter(|jump| jump.cut > window.start());
        let (since, mapped_since) =
            (undone.map_or(onset, |jump| jump.cut), cancelled.map_or(onset, |jump| jump.cut));
        let (cut, mut fitting) = (window.cut_time(since), Vec::new());
        let was_whole = !window.restarts_at(cut);
        for (point, place) in &fit.pairs {
            let sightings =
                window.take_sightings(|sighting| sighting.time >= cut && sighting.landmark == point.key);
            self.tally.used -= self.catalogue.entries[point.key].id().map_or(0, |_| sightings.len() as u64);
            fitting.push((sightings, place.data));
        }
        let is_misplaced = |key: &Key| {
            let entry = &self.catalogue.entries[*key];
            entry.first_seen >= mapped_since
                && entry.is_assigned()
                && fitting.iter().all(|(_, place)| place != key)
        };
        let misplaced: Vec<Key> = self.catalogue.mapped().map(|(_, key)| key).filter(is_misplaced).collect();
        misplaced.into_iter().for_each(|key| self.remove(window, key));
        match undone {
            Some(jump) => {
                self.cut(window, since, jump.motion.inverse(), None);
                self.corrections.relocalizations -= 1;
            }
            None => {
                self.cut(window, since, fit.motion, Some(UNKNOWN_POSE));
                self.corrections.relocalizations += 1;
                self.last_jump =
                    (was_whole && cancelled.is_none()).then_some(Jump { cut, motion: fit.motion });
                let is_kept = was_whole && self.leftovers.is_some();
                self.detours.extend(cancelled.filter(|_| is_kept).map(|jump| Detour { jump, end: cut }));
            }
        }
        fitting.into_iter().for_each(|(sightings, key)| self.give(window, sightings, key));
        self.remove_unfounded(window);
    }

    /// Takes away the landmarks whose every sighting a cut has withdrawn.
    fn remove_unfounded(&mut self, window: &mut Window) {
        let keys = window.estimated_landmarks().filter(|&key| window.is_unfounded(key));
        Vec::from_iter(keys).into_iter().for_each(|key| self.remove(window, key));
    }

    /// With no odometry, chance matches can keep up a wrong velocity, at which nothing is ever seen twice.
    pub(super) fn forget_motion(&mut self, window: &mut Window) {
        let (doubt, localization) = (self.doubt, self.localization);
        self.set_pose(window, &PoseFix::new(window.pose(window.end()), UNKNOWN_POSE));
        window.halt();
        (self.doubt, self.localization) = (doubt, localization);
    }

    /// Puts the robot at `fix`, as of the newest measurement.
    pub fn set_pose(&mut self, window: &mut Window, fix: &PoseFix) {
        let times = window.keyframes().skip(1).map(|(keyframe, _)| keyframe.knot.time);
        let since = times.reduce(|time, next| if time.since(window.end()) > -1e-4 { time } else { next });
        let since = since.unwrap_or(window.end());
        let here = window.pose(since);
        self.cut(window, since, fix.pose.compose(&here.inverse()), Some(fix.variance));
        self.remove_unfounded(window);
    }

    /// Takes the word of a scan's walls that `motion` leads from the estimate to the robot's place in the map.
    pub fn place(&mut self, window: &mut Window, motion: Pose, variance: [f64; 3]) {
        if self.searching {
            self.found = Some(motion);
        } else {
            self.set_pose(window, &PoseFix::new(motion.compose(&window.pose(window.end())), variance));
            self.corrections.relocalizations += 1;
        }
    }

    /// Takes their word on whether the robot knows its place. A whole scan is far better evidence than its few poles.
    pub fn defer_to(&mut self, localization: Localization, now: Time) {
        self.localization = localization;
        self.deferred = (localization != Localization::Ambiguous).then_some(now);
        if localization == Localization::Tracking {
            self.doubt = Doubt::default();
        }
    }

    /// With no `variance`, it closes the cut that is there.
    fn cut(&mut self, window: &mut Window, since: Time, motion: Pose, variance: Option<[f64; 3]>) {
        self.expire_all(window);
        let cut = window.cut_time(since);
        self.withdraw(window.take_sightings(|sighting| sighting.time >= cut), OUTLIER);
        window.displace(since, motion, variance);
        (self.localization, self.doubt, self.explained) =
            (Localization::Tracking, Doubt::default(), window.end());
        self.newcomers.clear();
        (self.last_jump, self.search, self.probation) = (None, None, None);
    }
}
