//! Tests a loop closure against what comes after it: the way ahead must hold the landmarks that were mapped there.

use std::collections::{BTreeMap, BTreeSet};

use super::absence::MATCH;
use super::catalogue::Entry;
use super::evidence::DECISIVE;
use super::recognition::RARE;
use super::{Associator, ScanSighting};
use crate::Time;
use crate::sensor::Key;

/// The most that the misses of one landmark say, since it may have been taken away.
const MOST_FROM_ONE: f64 = DECISIVE / 2.0;

#[derive(Clone, Debug)]
pub struct Closure {
    /// Each new landmark with the old one that it is.
    pub pairs: Vec<(Key, Key)>,
    /// Unless ids or a fixed map make it needless.
    pub probation: Option<Probation>,
}

#[derive(Clone, Debug)]
pub struct Probation {
    /// Landmarks that were mapped by then are on the far side of the loop.
    mapped_by: Time,
    found: BTreeSet<Key>,
    /// The evidence from each of the others that has been missed.
    missed: BTreeMap<Key, f64>,
    /// A cumulative sum, since no length of fitting ground rules out that it is a copy.
    against: f64,
}

impl Probation {
    pub fn note_match(&mut self, key: Key, entry: &Entry) {
        if entry.first_seen <= self.mapped_by && self.found.insert(key) {
            self.against = (self.against - MATCH - self.missed.remove(&key).unwrap_or(0.0)).max(0.0);
        }
    }

    /// `from` is where the sensor is, relative to the landmark.
    pub fn note_miss(&mut self, key: Key, entry: &Entry, from: [f64; 2], evidence: f64) {
        let is_awaited =
            entry.first_seen <= self.mapped_by && !self.found.contains(&key) && !entry.is_absent();
        if is_awaited && entry.is_visible_from(from) {
            let so_far = self.missed.entry(key).or_default();
            let more = evidence.min(MOST_FROM_ONE - *so_far);
            (*so_far, self.against) = (*so_far + more, self.against + more);
        }
    }

    /// Whether the ground that closed the loop is decisively likelier to be a copy, rare as that is.
    pub fn has_failed(&self) -> bool {
        self.against + RARE >= DECISIVE
    }
}

impl Associator {
    /// For a loop that is closed on the landmarks `found`, if any, which have been in view since `onset`. A fixed map
    /// needs none, as no loop bends it.
    pub(super) fn probation_of(&self, found: BTreeSet<Key>, onset: Time) -> Option<Probation> {
        let last_visit = found.iter().map(|&key| self.catalogue.entries[key].last_seen).max()?;
        let mapped_by = Time::from_nanos(last_visit.nanos().midpoint(onset.nanos()));
        (!self.fixed).then_some(Probation { mapped_by, found, missed: BTreeMap::new(), against: 0.0 })
    }

    /// For the loop that the matches of the scan at hand would close, if they do.
    pub fn probation_of_matches(&self) -> Option<Probation> {
        let across = |item: &ScanSighting| {
            let is_mapped = |key: &Key| item.sighting.id.is_none() && self.catalogue.trial(*key).is_none();
            item.landmark().filter(|key| is_mapped(key) && self.is_across_open_loop(*key, self.spacing(item)))
        };
        self.probation_of(self.items.iter().filter_map(across).collect(), self.items.first()?.sighting.time)
    }

    /// Whether a loop that is closed at this time has already been found to be wrong.
    pub(super) fn is_refuted(&self, time: Time) -> bool {
        self.refuted_until.is_some_and(|until| time <= until)
    }
}
