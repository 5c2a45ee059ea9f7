//! Merges landmarks that turn out to be one, as they do after a loop closes.

use super::catalogue::Role;
use super::{Assignment, Associator, ScanSighting};
use crate::estimator::reasons::AMBIGUOUS;
use crate::estimator::window::Window;
use crate::geometry::distance;
use crate::sensor::Key;
use crate::solver::NotDefinite;

/// Landmarks that each scan checks in turn, besides those where it was ambiguous.
const ROUND: usize = 2;
const MAX_DISTINCT: usize = 16;
/// The share of the landmarks' spacing that the difference of two may be uncertain by, if they are to be merged.
const SURE: f64 = 0.05;

/// Where landmarks are merged: the window, or a batch problem.
pub trait LandmarkMap {
    fn position(&self, key: Key) -> [f64; 2];
    /// Up to `limit` landmarks that may lie within `radius` of `point`, nearest first.
    fn nearby(&self, point: [f64; 2], radius: f64, limit: usize) -> Vec<Key>;
    /// Merges two that coincide, if their difference is known to within `stddev`.
    fn merge_if_sure(&mut self, duplicate: Key, original: Key, stddev: f64) -> Result<bool, NotDefinite>;
}

impl LandmarkMap for Window {
    fn position(&self, key: Key) -> [f64; 2] {
        self.position(key)
    }

    fn nearby(&self, point: [f64; 2], radius: f64, limit: usize) -> Vec<Key> {
        self.nearby(point, radius, limit)
    }

    /// Before their loop has closed, the difference of the two is uncertain.
    fn merge_if_sure(&mut self, duplicate: Key, original: Key, stddev: f64) -> Result<bool, NotDefinite> {
        let state = self.state_belief(self.end())?;
        let joint = self.belief(&state, &[duplicate, original]);
        let at = |row: usize, column: usize| joint.covariance[(6 + row, 6 + column)];
        let variance: f64 = (0..2).map(|i| at(i, i) + at(2 + i, 2 + i) - 2.0 * at(i, 2 + i)).sum();
        Ok(variance.sqrt() <= stddev && self.merge(duplicate, original))
    }
}

impl Associator {
    pub(super) fn merge_duplicates(
        &mut self,
        window: &mut Window,
        items: &[ScanSighting],
    ) -> Result<(), NotDefinite> {
        if self.fixed || self.searching || items.iter().all(|item| item.sighting.id.is_some()) {
            return Ok(());
        }
        self.note_distinct(items);
        for item in items.iter().filter(|item| item.assignment == Assignment::Dropped(AMBIGUOUS)).take(ROUND)
        {
            let radius = self.match_gate * item.sighting.model.widest_stddev();
            let near = window.nearby(item.sighting.model.point(&item.from), radius, 1);
            near.into_iter().try_for_each(|key| self.merge_if_duplicate(window, key))?;
        }
        for _ in 0..ROUND.min(self.catalogue.entries.len()) {
            self.duplicate_cursor = (self.duplicate_cursor + 1) % self.catalogue.entries.len();
            self.merge_if_duplicate(window, self.duplicate_cursor)?;
        }
        Ok(())
    }

    /// Checks every landmark, at the end of a run.
    pub fn merge_all_duplicates(&mut self, map: &mut impl LandmarkMap) -> Result<(), NotDefinite> {
        (0..self.catalogue.entries.len()).try_for_each(|key| self.merge_if_duplicate(map, key))
    }

    /// Metres within which two landmarks could not be told apart.
    pub fn resolution(&self, key: Key) -> f64 {
        self.match_gate * self.catalogue.entries[key].stddev * self.noise_scale.sqrt()
    }

    fn note_distinct(&mut self, items: &[ScanSighting]) {
        let seen = items.iter().filter_map(|item| match item.assignment {
            Assignment::Of(key) if self.catalogue.entries[key].id().is_some() => {
                Some((key, item.sighting.model.point(&item.from)))
            }
            _ => None,
        });
        let seen: Vec<_> = seen.collect();
        for (at, &(a, here)) in seen.iter().enumerate() {
            for &(b, there) in &seen[..at] {
                let is_close = distance(here, there) < 3.0 * self.resolution(a).max(self.resolution(b));
                let has_room = self.catalogue.entries[a].distinct.len() < MAX_DISTINCT;
                if a != b && is_close && has_room && !self.catalogue.are_distinct(a, b) {
                    self.catalogue.entries[a].distinct.push(b);
                }
            }
        }
    }

    /// Of two mapped landmarks, the one that would give way to the other, if either may.
    pub fn duplicate_of(&self, a: Key, b: Key) -> Option<(Key, Key)> {
        let yields =
            |key: Key| matches!(self.catalogue.entries[key].role, Role::Mapped { assigned: true, .. });
        // Ids count up, so the older landmark keeps its id.
        let a_is_newer = self.catalogue.entries[a].id()? > self.catalogue.entries[b].id()?;
        let pair = match (yields(a), yields(b)) {
            (true, true) if a_is_newer => (a, b),
            (true, false) => (a, b),
            (_, true) => (b, a),
            (false, false) => return None,
        };
        (a != b && !self.catalogue.are_distinct(a, b)).then_some(pair)
    }

    pub fn note_merge(&mut self, duplicate: Key, original: Key) {
        let gone = &mut self.catalogue.entries[duplicate];
        let (support, distinct) = (gone.support, std::mem::take(&mut gone.distinct));
        let kept = &mut self.catalogue.entries[original];
        kept.support = kept.support.saturating_add(support);
        kept.distinct.extend(distinct);
        self.catalogue.set_role(duplicate, Role::Merged { into: original });
        self.corrections.merged += 1;
    }

    fn merge_if_duplicate(&mut self, map: &mut impl LandmarkMap, key: Key) -> Result<(), NotDefinite> {
        if !matches!(self.catalogue.entries[key].role, Role::Mapped { assigned: true, .. }) {
            return Ok(());
        }
        let (here, resolution) = (map.position(key), self.resolution(key));
        let spacing = if self.density > 0.0 { self.density.sqrt().recip() } else { 0.0 };
        for other in map.nearby(here, resolution, 3) {
            if let Some((duplicate, original)) = self.duplicate_of(key, other)
                && distance(here, map.position(other)) <= resolution
                && map.merge_if_sure(duplicate, original, (resolution / 2.0).max(SURE * spacing))?
            {
                self.note_merge(duplicate, original);
                break;
            }
        }
        Ok(())
    }
}
