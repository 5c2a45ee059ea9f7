//! Tests whether the newest landmarks are old ones in the wrong place. The one test finds the robot at the start,
//! finds it again after it was carried off, and closes a loop.
//!
//! Each place that fits is a hypothesis, whose prior is that of drifting there or of being carried there. Its
//! rivals are the other places, and that the landmarks are simply new.

use std::f64::consts::TAU;

use super::catalogue::Entry;
use super::drift::drift_variance;
use super::evidence::{DECISIVE, any_of, crowding};
use super::pattern::{self, Alignment, Pair, ScenePoint};
use super::search::{FEWEST, Places, Search};
use super::{Associator, Closure, ScanSighting};
use crate::Time;
use crate::estimator::Localization;
use crate::estimator::places::Place;
use crate::estimator::window::{StateBelief, Window};
use crate::geometry::distance;
use crate::sensor::Key;
use crate::solver::NotDefinite;

/// The newest landmarks that make a scene, and the best fits that are weighed in full.
pub const MAX_POINTS: usize = 14;
const MAX_FITS: usize = 32;
/// Seconds between searches by shape per landmark of the map, unless the robot's place is in doubt.
const INTERVAL: f64 = 5e-3;
/// One in a million: that the robot was carried off with no sign of it, or that new ground is a copy of old.
pub const RARE: f64 = -2.0 * DECISIVE;
/// The most that the signs of being carried off can add, since a blocked view gives them too.
const MOST_SIGNS: f64 = 10.0;
/// The evidence from each sighting that repeats an id in one place, and the most from all: it may have been moved.
const ID_SIGHTING: f64 = 2.5;
const MOST_FROM_ID: f64 = 10.0;
/// Metres by which even a survey is off.
const LEAST_STDDEV: f64 = 0.015;

/// A fit with the evidence that decides on it.
struct Hypothesis {
    fit: Alignment,
    /// Of the robot's having drifted there, and having been carried there.
    drifted: f64,
    carried: f64,
    /// Of the scene's being like that place, among all in the map.
    resemblance: f64,
}

impl Hypothesis {
    fn evidence(&self) -> f64 {
        any_of([self.drifted, self.carried])
    }
}

impl Associator {
    pub(super) fn recognise(
        &mut self,
        window: &mut Window,
        items: &[ScanSighting],
    ) -> Result<(), NotDefinite> {
        let named = self.named_scene(window);
        let (fits, places) = match named.len() {
            0 | 1 => self.search_by_shape(window, items[0].sighting.time).unzip(),
            _ => (Some(pattern::by_ids(&named)), None),
        };
        let Some(fits) = fits.filter(|fits| !fits.is_empty()) else { return Ok(()) };
        let state = window.state_belief(window.end())?;
        let hypotheses = self.weigh_fits(window, &state, items, fits, places.as_ref());
        let (best, others) = (&hypotheses[0], &hypotheses[1..]);

        // Who searches has been told that the robot is in the map. A sensor that is slow leaves no time to be sure.
        let mut dull = -DECISIVE
            * (f64::from(self.searching) + f64::from(self.is_last_chance(window) && named.len() >= 2));
        if !(self.searching || self.fixed) && named.len() < 2 {
            // New ground tends to look like the map, as rows of cones or of racks do.
            dull =
                any_of(others.iter().map(|other| other.resemblance).chain([dull, best.resemblance + RARE]));
        }
        let rivals = any_of(others.iter().map(Hypothesis::evidence));
        if best.evidence() < any_of([dull, rivals]) + DECISIVE {
            if self.localization != Localization::Tracking {
                let alone = if self.searching { Localization::Searching } else { Localization::Lost };
                self.localization = if rivals >= dull + DECISIVE { Localization::Ambiguous } else { alone };
            }
        } else if self.searching {
            self.found = Some(best.fit.motion);
        } else if best.carried < best.drifted + DECISIVE {
            let pairs = self.pairs_across_loop(&best.fit);
            let places = pairs.iter().map(|(_, place)| *place).collect();
            let probation = self.probation_of(places, self.onset(&best.fit)).filter(|_| named.len() < 2);
            if probation.is_none() || !self.is_refuted(window.end()) {
                self.closure = Some(Closure { pairs, probation });
            }
        } else {
            self.relocalize(window, &best.fit);
        }
        Ok(())
    }

    /// Starts a search if one is due, or goes on with it. Gives the fits once it is through the map.
    fn search_by_shape(&mut self, window: &Window, now: Time) -> Option<(Vec<Alignment>, Places)> {
        if self.deferred.is_some_and(|then| now.since(then) <= self.patience()) {
            return None;
        }
        let interval = INTERVAL * self.catalogue.mapped().len() as f64;
        let is_urgent = self.searching || self.expects_loop || self.in_doubt_since().is_some();
        if self.search.is_none()
            && (is_urgent || (self.has_news && now.since(self.searched).abs() >= interval))
        {
            (self.searched, self.has_news, self.search) = (now, false, Some(Search::default()));
        }
        let (mut search, points) = (self.search.take()?, self.anonymous_scene(window));
        if points.len() < FEWEST {
            // It waits for more points only while its cause lasts, or it would resume long after on another scene.
            self.search = (search.has_begun() && is_urgent).then_some(search);
            return None;
        }
        let places = Places::new(window, &points);
        let fits = search.advance(&points, &places);
        self.search = fits.is_none().then_some(search);
        Some((fits?, places))
    }

    fn scene_point(&self, window: &Window, key: Key, chance: f64) -> ScenePoint {
        let stddev = (self.resolution(key) / self.match_gate).max(LEAST_STDDEV);
        ScenePoint {
            key,
            position: window.position(key),
            stddev,
            tolerance: self.match_gate * stddev,
            chance,
        }
    }

    /// The tentative landmarks that claim the id of an established one, each with that one.
    fn named_scene(&self, window: &Window) -> Vec<Pair> {
        let pair = |&key: &Key| {
            let (entry, claim) = (&self.catalogue.entries[key], self.catalogue.trial(key)?.claim?);
            let place =
                self.catalogue.find(claim).filter(|&place| self.catalogue.entries[place].is_established())?;
            // A wrong sighting may be anywhere in view.
            let chance = (-MOST_FROM_ID.min(ID_SIGHTING * f64::from(entry.support))).exp() / self.area;
            Some((self.scene_point(window, key, chance), Place::new(window.position(place), place)))
        };
        let mut pairs: Vec<Pair> = self.catalogue.tentative.iter().filter_map(pair).collect();
        pairs.sort_by(|a, b| a.0.chance.total_cmp(&b.0.chance));
        pairs.truncate(MAX_POINTS);
        pairs
    }

    /// The tentative and the newest landmarks with no id, the last seen and best supported first.
    fn anonymous_scene(&self, window: &Window) -> Vec<ScenePoint> {
        let entries = &self.catalogue.entries;
        let is_anonymous =
            |key: &&Key| self.catalogue.trial(**key).is_some_and(|trial| trial.claim.is_none());
        let repeated =
            self.catalogue.tentative.iter().filter(is_anonymous).filter(|key| entries[**key].support > 1);
        let mut keys: Vec<Key> = repeated.chain(&self.newcomers).copied().collect();
        keys.sort_by_key(|&key| std::cmp::Reverse((entries[key].last_seen, entries[key].support)));
        let mut points: Vec<_> =
            keys.iter().take(MAX_POINTS).map(|&key| self.scene_point(window, key, 0.0)).collect();
        let positions: Vec<_> = points.iter().map(|point| point.position).collect();
        points
            .iter_mut()
            .for_each(|point| point.chance = crowding(point.position, &positions, point.tolerance));
        points
    }

    /// The hypotheses that differ from each other, the best first.
    fn weigh_fits(
        &self,
        window: &Window,
        state: &StateBelief,
        items: &[ScanSighting],
        fits: Vec<Alignment>,
        places: Option<&Places>,
    ) -> Vec<Hypothesis> {
        // This overstates any drift, and is enough for a first ranking.
        let covariance = &state.covariance;
        let variance = [covariance[(0, 0)].midpoint(covariance[(1, 1)]), covariance[(2, 2)]];
        // The map covers as many views as it takes scans like this one to see its landmarks.
        let views = (self.catalogue.mapped().len() as f64 / items.len() as f64).max(1.0);
        let anywhere = -(TAU * views * self.area).ln();
        let rarity = if self.searching { 0.0 } else { RARE + self.doubt.evidence.min(MOST_SIGNS) };
        let weigh = |fit: Alignment| {
            let (drift, resemblance) = (self.drift_prior(&fit, variance), fit.evidence + anywhere);
            Hypothesis { drifted: fit.evidence + drift, carried: resemblance + rarity, resemblance, fit }
        };
        let by_evidence = |a: &Hypothesis, b: &Hypothesis| b.evidence().total_cmp(&a.evidence());
        let (mut all, mut kept): (Vec<_>, Vec<Hypothesis>) =
            (fits.into_iter().map(weigh).collect(), Vec::new());
        all.sort_by(by_evidence);
        let earliest = all.iter().map(|hypothesis| self.onset(&hypothesis.fit)).min().unwrap_or_default();
        let is_recent = |entry: &&Entry| entry.last_seen > earliest && entry.id().is_some();
        let recent: Vec<&Entry> = self.catalogue.entries.iter().filter(is_recent).collect();
        for mut hypothesis in all {
            let fit = &hypothesis.fit;
            if kept.len() == MAX_FITS || kept.iter().any(|better| better.fit.agrees_with(fit)) {
                continue;
            }
            let (unseen, onset) =
                (places.map_or(0.0, |places| self.unseen(window, items, fit, places)), self.onset(fit));
            let last_visit =
                fit.pairs.iter().map(|(_, place)| self.catalogue.entries[place.data].last_seen).min();
            hypothesis.resemblance -= unseen;
            if hypothesis.drifted > -DECISIVE {
                hypothesis.drifted = fit.evidence + self.drift_prior(fit, drift_variance(window, state, fit));
            }
            // Drift may have built up while older landmarks still fitted.
            let latest =
                fit.pairs.iter().map(|(point, _)| self.catalogue.entries[point.key].first_seen).max();
            hypothesis.drifted -=
                unseen + still_fitting(&recent, last_visit.unwrap_or(onset), latest.unwrap_or(onset));
            // Where there is doubt, it has already set such matches against the misses.
            let against = if self.doubt.evidence < DECISIVE {
                still_fitting(&recent, onset.after(-1e-6), onset)
            } else {
                0.0
            };
            hypothesis.carried -= unseen + against;
            kept.push(hypothesis);
        }
        kept.sort_by(by_evidence);
        kept
    }

    /// When the first of the fit's points was first seen.
    pub(super) fn onset(&self, fit: &Alignment) -> Time {
        fit.pairs
            .iter()
            .map(|(point, _)| self.catalogue.entries[point.key].first_seen)
            .min()
            .unwrap_or_default()
    }

    /// The evidence from the landmarks that would be in view at the fit's place, and are not seen.
    fn unseen(&self, window: &Window, items: &[ScanSighting], fit: &Alignment, places: &Places) -> f64 {
        let sensor = fit.motion.compose(&items[items.len() / 2].sensor_pose(window));
        let there = |item: &ScanSighting| {
            (
                fit.motion.transform(item.sighting.model.point(&item.from)),
                self.wide_gate() * self.widest_stddev(item),
            )
        };
        let (seen, to_sensor, mut evidence) =
            (Vec::from_iter(items.iter().map(there)), sensor.inverse(), 0.0);
        places.visit([sensor.x, sensor.y], self.view.reach(), |place| {
            let is_seen = fit.pairs.iter().any(|(_, paired)| paired.data == place.data)
                || seen.iter().any(|(point, gate)| distance(*point, *place.geom()) <= *gate);
            if !is_seen && !self.catalogue.entries[place.data].is_absent() {
                evidence += self.view.miss(to_sensor.transform(*place.geom()));
            }
        });
        evidence
    }
}

/// The evidence for the present place from the landmarks that were mapped by one time and have fitted since another.
fn still_fitting(entries: &[&Entry], mapped_by: Time, since: Time) -> f64 {
    DECISIVE
        * entries.iter().filter(|entry| entry.first_seen <= mapped_by && entry.last_seen > since).count()
            as f64
}
