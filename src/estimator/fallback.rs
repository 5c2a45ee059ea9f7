//! Takes a loop closure back. It goes into the marginal prior and bends the whole map, so the smoother is copied
//! before it, and the copy takes in the same events if the closure proves wrong.

use super::association::{Closure, Probation};
use super::event::Event;
use super::finish::{Recording, RecordingMark};
use super::smoother::Smoother;
use crate::solver::NotDefinite;

/// The seconds and the updates for which a closure can be taken back, which bound the memory and the work.
const LONGEST: f64 = 60.0;
const MOST_UPDATES: usize = 10_000;

pub struct Fallback {
    /// Without the recording and the leftovers so far. Those only grow, so their lengths are enough.
    smoother: Smoother,
    recorded: Option<RecordingMark>,
    leftovers: usize,
    /// The events of each update since.
    updates: Vec<Vec<Event>>,
}

impl Smoother {
    /// Takes in the scan that has been matched, and closes the loop that it shows, if any. `rest` is what the update
    /// has yet to take in.
    pub(super) fn take_scan(&mut self, rest: &[Event]) -> Result<(), NotDefinite> {
        if let Some(copy) = self.begin_probation(self.associator.probation_of_matches(), rest) {
            copy.associator.abandon_scan();
        }
        self.associator.take_scan(&mut self.window)?;
        let Some(Closure { pairs, probation }) = self.associator.closure.take() else { return Ok(()) };
        self.begin_probation(probation, rest);
        self.associator.close_loop(&mut self.window, &pairs)
    }

    /// Returns the copy, if it makes one.
    fn begin_probation(&mut self, probation: Option<Probation>, rest: &[Event]) -> Option<&mut Self> {
        // One closure often brings on more, which stand or fall with it. Walls have their own test of the place.
        let is_sequel =
            self.fallback.as_ref().is_some_and(|first| self.age_of(first) <= self.window.length());
        let probation = probation.filter(|_| !is_sequel && !self.is_refuted() && self.walls.is_none())?;
        let leftovers = self.associator.leftovers.take();
        let mut smoother = self.copy();
        smoother.associator.leftovers = leftovers.as_ref().map(|_| Vec::new());
        let fallback = Fallback {
            smoother,
            recorded: self.recording.as_ref().map(Recording::mark),
            leftovers: leftovers.as_ref().map_or(0, Vec::len),
            updates: vec![rest.to_vec()],
        };
        (self.associator.leftovers, self.associator.probation) = (leftovers, Some(probation));
        Some(&mut self.fallback.insert(Box::new(fallback)).smoother)
    }

    /// Precedes an update.
    pub(super) fn keep_for_fallback(&mut self, events: &[Event]) {
        let is_open = |fallback: &Fallback| {
            self.associator.probation.is_some()
                && self.age_of(fallback) <= LONGEST
                && fallback.updates.len() < MOST_UPDATES
        };
        if !self.fallback.as_deref().is_some_and(is_open) {
            (self.fallback, self.associator.probation) = (None, None);
        }
        self.fallback.iter_mut().for_each(|fallback| fallback.updates.push(events.to_vec()));
    }

    fn age_of(&self, fallback: &Fallback) -> f64 {
        self.window.end().since(fallback.smoother.window.end())
    }

    fn is_refuted(&self) -> bool {
        self.associator.probation.as_ref().is_some_and(Probation::has_failed)
    }

    /// Follows an update.
    pub(super) fn fall_back_if_refuted(&mut self) {
        let is_refuted = self.is_refuted();
        let Some(fallback) = self.fallback.take_if(|_| is_refuted) else { return };
        let Fallback { smoother, recorded, leftovers, updates } = *fallback;
        let wrong = std::mem::replace(self, smoother);
        self.recording = wrong.recording.zip(recorded).map(|(recording, mark)| recording.back_to(mark));
        if let Some((own, earlier)) = self.associator.leftovers.as_mut().zip(wrong.associator.leftovers) {
            own.splice(..0, earlier.into_iter().take(leftovers));
        }
        self.associator.catalogue.skip_ids_of(&wrong.associator.catalogue);
        (self.associator.probation, self.associator.refuted_until) = (None, Some(wrong.window.end()));
        updates.iter().for_each(|events| self.advance(events));
    }
}
