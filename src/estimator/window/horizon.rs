//! Decides which states leave the window: those older than its length, and younger ones in a dense scene.
//!
//! The work of an update grows with the cube of the landmarks that the window has sightings of. A fast robot in a
//! dense scene leaves hundreds behind in a few seconds, and with so many in view, its states settle long before.

use super::Window;
use crate::Time;
use crate::estimator::knot::SNAP;
use crate::sensor::{PerSensor, Sensor};

/// With up to this many variables in use, an update is quick and the window keeps its length.
const NARROW: usize = 40;
/// Nor is it shortened for fewer than one landmark out of view in this many.
const IN_VIEW_PER_SPARED: usize = 10;
/// Seconds that stay in the window, counted from the slowest input.
const SHORTEST: f64 = 1.0;
/// A late measurement is remembered for this many times its lateness.
const MEMORY: f64 = 60.0;

/// How far back measurements may still come.
#[derive(Clone, Debug, Default)]
pub struct Arrivals {
    newest: PerSensor<Option<Time>>,
    /// The most seconds by which one has come after a newer one of its kind, and the newer one's time.
    lateness: (f64, Time),
}

impl Arrivals {
    fn note(&mut self, sensor: &Sensor, time: Time) {
        let newest = self.newest[sensor].map_or(time, |newest| newest.max(time));
        self.newest[sensor] = Some(newest);
        if time < newest && newest.since(time) > self.lateness(newest) {
            self.lateness = (newest.since(time), newest);
        }
    }

    fn lateness(&self, now: Time) -> f64 {
        let (seconds, then) = self.lateness;
        (seconds - now.since(then).max(0.0) / MEMORY).max(0.0)
    }

    /// The time up to which every input is complete, but for those that have been silent since `start`.
    fn complete_until(&self, start: Time, end: Time) -> Time {
        let heard = self.newest.0.iter().flatten().filter(|&&newest| newest >= start);
        heard.fold(end, |slowest, &newest| slowest.min(newest)).after(-self.lateness(end))
    }
}

impl Window {
    /// Notes a sensor's measurement, in the order of arrival, if the window's length reaches back to it.
    pub fn note_arrival(&mut self, sensor: &Sensor, time: Time) {
        if self.end.since(time) <= self.length {
            self.arrivals.note(sensor, time);
        }
    }

    /// The time up to which states leave the window. Only its length makes those after `unsettled` leave.
    pub fn horizon(&self, unsettled: Time) -> Time {
        let start = self.end.after(-self.length);
        let early = (self.border.slots.len() > NARROW).then(|| self.out_of_view_since(start, unsettled));
        Time::from_nanos(early.flatten().map_or(start, |early| early.max(start)).nanos().saturating_add(SNAP))
    }

    /// The first state after the sightings that make the border needlessly wide.
    fn out_of_view_since(&self, start: Time, unsettled: Time) -> Option<Time> {
        let latest = self.arrivals.complete_until(start, self.end).min(unsettled).after(-SHORTEST);
        let usage = self.border.slots.iter().flatten().map(|&key| &self.border.usage[key]);
        let (in_view, mut left): (Vec<Time>, Vec<Time>) =
            usage.filter(|it| it.in_window > 0).map(|it| it.last_seen).partition(|&time| time > latest);
        let spared = NARROW.saturating_sub(in_view.len()).max(in_view.len() / IN_VIEW_PER_SPARED);
        let last = *(left.len() > spared).then(|| left.select_nth_unstable_by(spared, |a, b| b.cmp(a)).1)?;
        // A tentative landmark's sightings would be lost if they left.
        let is_on_trial = |index: &usize| {
            let sightings = &self.keyframes[*index].measurements.sightings;
            sightings.iter().any(|sighting| self.border.usage[sighting.landmark].tentative)
        };
        let first_kept = (self.index(last) + 1).min(self.index(latest));
        Some(self.keyframes[(0..first_kept).find(is_on_trial).unwrap_or(first_kept)].knot.time)
    }
}
