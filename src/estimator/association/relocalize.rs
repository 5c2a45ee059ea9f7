//! Finds the robot in the map when what it sees no longer fits, or never has.

use super::Associator;
use super::fit_history::{FitHistory, POOR_SHARE};
use super::pattern::{self, Alignment, Found, Place, Quorum, ScenePoint};
use crate::estimator::Localization;
use crate::estimator::reasons::OUTLIER;
use crate::estimator::window::Window;
use crate::geometry::wrap;
use crate::prior::pose_of;
use crate::sensor::Key;
use crate::{Pose, PoseFix, Time};

/// The best-supported tentative landmarks that a search uses.
const MAX_POINTS: usize = 12;
/// Seconds in which nothing has fitted before the robot counts as lost.
const LOST_AFTER: f64 = 1.0;
/// Seconds between searches by shape: at the least, and per landmark, which bounds their share of the work.
const SEARCH_INTERVAL: f64 = 0.15;
const SEARCH_INTERVAL_PER_LANDMARK: f64 = 1e-4;
/// The chance fits to be expected of a pattern that is believed: in a map of the whole place, in one
/// being built just after the fit collapsed, and at other times, when the robot may simply be exploring.
const CHANCE_IN_FIXED_MAP: f64 = 0.05;
const CHANCE_AFTER_COLLAPSE: f64 = 0.01;
pub const CHANCE_WHEN_MAPPING: f64 = 1e-4;
/// Radians of error in heading that still pass for drift, rather than for being carried.
const LARGEST_DRIFT_TURN: f64 = 0.5;
/// After a move to a new place the sightings alone say where the robot is.
const UNKNOWN_POSE: [f64; 3] = [1e4, 1e4, 10.0];

impl Associator {
    pub(super) fn relocalize(&mut self, window: &mut Window, now: Time) {
        let fits_map = now.since(self.fit_history.last_fit) <= LOST_AFTER;
        if fits_map && !self.searching {
            self.localization = Localization::Tracking;
        } else if self.localization == Localization::Tracking && self.fixed {
            self.localization = Localization::Lost;
        }
        let is_unexplained = now.since(self.fit_history.last_explained) > LOST_AFTER;
        if self.fixed && !self.searching && is_unexplained && !window.has_odometry() {
            return self.forget_motion(window);
        }
        if self.catalogue.tentative.is_empty() {
            return;
        }
        let is_tracking = self.localization == Localization::Tracking;
        if !fits_map && is_tracking && !self.identified_points(window, 2).is_empty() {
            self.localization = Localization::Lost;
        }
        let found = match self.search_by_ids(window) {
            Found::Nowhere => self.search_by_shape(window, now),
            found => found,
        };
        match found {
            Found::Once(fit) if self.searching => self.found = Some(fit.motion),
            Found::Once(fit) if self.outvotes_map(&fit) => self.move_to(window, &fit),
            Found::Ambiguous if self.localization != Localization::Tracking => {
                self.localization = Localization::Ambiguous
            }
            _ => {}
        }
    }

    pub(super) fn scene_point(&self, window: &Window, key: Key) -> ScenePoint {
        ScenePoint { key, position: window.position(key), tolerance: self.resolution(key).max(0.05) }
    }

    /// The tentative landmarks with at least this support and the ids that they claim, best first.
    fn claims(&self, support: u32) -> impl Iterator<Item = (Key, Option<i32>)> {
        let entry = |key: Key| &self.catalogue.entries[key];
        let mut keys: Vec<Key> =
            self.catalogue.tentative.iter().copied().filter(|&key| entry(key).support >= support).collect();
        keys.sort_by_key(|&key| std::cmp::Reverse((entry(key).support, entry(key).last_seen)));
        keys.into_iter().filter_map(|key| Some((key, self.catalogue.trial(key)?.claim)))
    }

    fn identified_points(&self, window: &Window, support: u32) -> Vec<(ScenePoint, Place)> {
        let same_id =
            |id: i32| self.catalogue.find(id).filter(|&key| self.catalogue.entries[key].is_established());
        let named = self.claims(support).filter_map(|(key, claim)| Some((key, same_id(claim?)?)));
        let pair = |(key, place)| (self.scene_point(window, key), Place::new(window.position(place), place));
        named.take(MAX_POINTS).map(pair).collect()
    }

    /// Outliers make two landmarks that are seen once or twice weak evidence, unless more cannot be waited for.
    fn search_by_ids(&self, window: &Window) -> Found {
        let for_two = match (self.searching, self.scans_are_slow()) {
            (true, true) => 1,
            (true, false) | (false, true) => 2,
            (false, false) => 3,
        };
        let for_three = if self.searching || self.scans_are_slow() { 1 } else { 2 };
        match pattern::by_ids(&self.identified_points(window, for_two), 2) {
            Found::Nowhere => pattern::by_ids(&self.identified_points(window, for_three), 3),
            found => found,
        }
    }

    /// The mapped landmarks that pass `is_wanted`, where they are now.
    pub(super) fn places(&self, window: &Window, is_wanted: impl Fn(&Key) -> bool) -> Vec<Place> {
        let keys: Vec<Key> = self.catalogue.mapped().map(|(_, key)| key).filter(is_wanted).collect();
        let positions = window.positions(&keys);
        positions.into_iter().zip(keys).map(|(position, key)| Place::new(position, key)).collect()
    }

    fn search_by_shape(&mut self, window: &Window, now: Time) -> Found {
        if !self.fit_history.is_poor() || now < self.next_search {
            return Found::Nowhere;
        }
        let anonymous = self.claims(2).filter(|(_, claim)| claim.is_none()).take(MAX_POINTS);
        let points: Vec<ScenePoint> = anonymous.map(|(key, _)| self.scene_point(window, key)).collect();
        let allowed = match (self.searching, self.fixed, self.fit_history.has_collapsed(now)) {
            (true, ..) => f64::INFINITY,
            (_, true, _) => CHANCE_IN_FIXED_MAP,
            (.., true) => CHANCE_AFTER_COLLAPSE,
            _ => CHANCE_WHEN_MAPPING,
        };
        let (size, most) = (self.catalogue.mapped().len(), (3 * points.len()).div_ceil(5).max(3));
        let Some(needed) = pattern::fewest_convincing(&points, size, most, allowed) else {
            return Found::Nowhere;
        };
        self.next_search = now.after(SEARCH_INTERVAL.max(SEARCH_INTERVAL_PER_LANDMARK * size as f64));
        pattern::by_shape(&points, self.places(window, |_| true), Quorum { needed, lead: 1 })
    }

    /// With no odometry, chance matches can keep up a wrong velocity, at which nothing is ever seen twice.
    fn forget_motion(&mut self, window: &mut Window) {
        self.set_pose(window, &PoseFix::new(window.pose(window.end()), UNKNOWN_POSE));
        window.halt();
        self.fit_history.last_fit = window.end().after(-2.0 * LOST_AFTER);
        self.localization = Localization::Lost;
    }

    fn first_seen(&self, fit: &Alignment) -> Option<super::catalogue::Trial> {
        let trials = fit.pairs.iter().filter_map(|(point, _)| self.catalogue.trial(point.key));
        trials.min_by_key(|trial| trial.born)
    }

    /// Whether far more sightings speak for `fit` than for the present estimate, since it was first seen.
    fn outvotes_map(&self, fit: &Alignment) -> bool {
        let support: u32 = fit.pairs.iter().map(|(point, _)| self.catalogue.entries[point.key].support).sum();
        let against = self.first_seen(fit).map_or(0, |trial| self.accepted - trial.accepted_before);
        against as f64 <= POOR_SHARE * f64::from(support)
    }

    fn move_to(&mut self, window: &mut Window, fit: &Alignment) {
        let is_drift =
            |(point, place): &(ScenePoint, Place)| self.may_have_drifted(window, point.key, place.data);
        if wrap(fit.motion.yaw).abs() <= LARGEST_DRIFT_TURN && fit.pairs.iter().all(is_drift) {
            return fit.pairs.iter().for_each(|(point, place)| self.adopt(window, point.key, place.data));
        }
        let since = self.first_seen(fit).map_or(window.end(), |trial| trial.born);
        let cut = window.cut_time(since);
        let mut take = |point: &ScenePoint| {
            window.take_sightings(|sighting| sighting.time >= cut && sighting.landmark == point.key)
        };
        let fitting: Vec<_> = fit.pairs.iter().map(|(point, place)| (take(point), place.data)).collect();
        self.cut(window, since, fit.motion, UNKNOWN_POSE);
        fitting.into_iter().for_each(|(sightings, key)| self.give(window, sightings, key));
        self.corrections.relocalizations += 1;
    }

    /// Puts the robot at `fix`, as of the newest measurement.
    pub fn set_pose(&mut self, window: &mut Window, fix: &PoseFix) {
        let here = window.keyframes().last().map_or_else(Pose::default, |(_, state)| pose_of(&state));
        let since = window.keyframes().last().map_or(window.end(), |(keyframe, _)| keyframe.knot.time);
        self.cut(window, since, fix.pose.compose(&here.inverse()), fix.variance);
    }

    fn cut(&mut self, window: &mut Window, since: Time, motion: Pose, variance: [f64; 3]) {
        self.expire_all(window);
        let cut = window.cut_time(since);
        self.withdraw(window.take_sightings(|sighting| sighting.time >= cut), OUTLIER);
        window.displace(since, motion, variance);
        (self.localization, self.fit_history) = (Localization::Tracking, FitHistory::new(window.end()));
    }
}
