//! `knots.adaptive` in the window: new states come at `knots.spacing`, and are taken out again
//! where the measurements around them pass the innovation test without them.

use super::Window;
use crate::Time;
use crate::estimator::innovation::{InnovationTest, LONGEST_INTERVAL, allowed_time, is_required};
use crate::estimator::knot::{Knot, MIN_SPACING};
use crate::estimator::measurements::Measurements;
use crate::sensor::{PatchSighting, Piece, Variables};
use crate::solver::NotDefinite;

/// Seconds at the new end, or half the window if that is less, in which every state stays.
const FRESH: f64 = 1.0;

impl Window {
    /// Takes out needless states and solves again. Follows a solve.
    ///
    /// That refactors the window, so it waits until a whole interval can be settled or a state must leave,
    /// as those up to `horizon` do.
    pub fn thin(&mut self, horizon: Time) -> Result<(), NotDefinite> {
        while let Some(thinned_to) = self.thinned_to {
            let time = |index: usize| self.keyframes[index].knot.time;
            let first = self.index(thinned_to);
            let ripe =
                self.index(self.end.after(-FRESH.min(self.length / 2.0))).min(self.keyframes.len() - 2);
            let can_wait = || time(first + 1) > horizon && time(ripe).since(time(first)) < LONGEST_INTERVAL;
            if ripe <= first || can_wait() {
                break;
            }
            let knot = |index: usize| &self.keyframes[index].knot;
            let must_stay = |&index: &usize| {
                is_required(knot(index - 1), knot(index), knot(index + 1))
                    || time(index + 1).since(time(first)) > LONGEST_INTERVAL
            };
            let last = (first + 1..ripe).find(must_stay).unwrap_or(ripe);
            let (next, bridge_share) = self.next_keytime(first, last);
            self.thinned_to = Some(time(next));
            self.keyframes[first].bridge_share = bridge_share;
            self.join(first, next);
        }
        self.solve()
    }

    /// A state up to `last` that passes the test with `first`, and whose successor does not;
    /// and the bridge share between the two.
    fn next_keytime(&self, first: usize, last: usize) -> (usize, Option<[f32; 6]>) {
        let estimated = |at: usize| Knot { state: self.estimate(at), ..self.keyframes[at].knot.clone() };
        let knots: Vec<Knot> = (first..=last).map(estimated).collect();
        let (mut measurements, mut variables) = (Measurements::default(), Variables::default());
        self.keyframes.range(first..last).for_each(|keyframe| measurements.extend(&keyframe.measurements));
        measurements.sort();
        for sighting in &mut measurements.sightings {
            sighting.landmark = variables.push(self.position(sighting.landmark));
        }
        for PatchSighting { patch, .. } in &mut measurements.patch_sightings {
            [patch.position, patch.heading] = patch.both().map(|key| variables.push(self.position(key)));
        }
        for (model, piece, value) in self.pieces() {
            let key = variables.push(value);
            variables.pieces_of(model).push(Piece { key, ..piece });
        }
        let (model, spacing) = (&self.model, self.spacing);
        let test = InnovationTest { model, spacing, measurements: &measurements, variables: &variables };
        let scatter = test.scatter(&knots);

        // Doubles until the test fails, then bisects.
        let (mut passed, mut failed) = (1, knots.len());
        while passed + 1 < failed {
            let trial =
                if failed == knots.len() { (2 * passed).min(failed - 1) } else { (passed + failed) / 2 };
            match test.missing_knot(&knots[0], &knots[trial], &scatter) {
                None => passed = trial,
                Some(_) => failed = trial,
            }
        }
        (first + passed, test.bridge_share(&knots[0], &knots[passed]))
    }

    /// Takes out the states between `first` and `next`, and gives their measurements to `first`.
    fn join(&mut self, first: usize, next: usize) {
        for _ in first + 1..next {
            let Some(keyframe) = self.keyframes.remove(first + 1) else { break };
            self.keyframes[first].measurements.extend(&keyframe.measurements);
            self.spare.push(keyframe);
            self.touch(first);
        }
    }

    /// Puts back the states that were taken out of keyframe `index`, for a change that needs its exact time.
    pub(super) fn restore(&mut self, index: usize) {
        let Some(thinned_to) = self.thinned_to else { return };
        let from = self.keyframes[index].knot.time;
        let next = self.keyframes.get(index + 1).map(|keyframe| &keyframe.knot);
        let Some(mut to) = next.filter(|next| next.restart.is_none()).map(|next| next.time) else { return };
        let measured = self.keyframes[index].measurements.all().times();
        let mut near = to;
        while near > from {
            near = near.after(-MIN_SPACING.max(1e-9 * self.spacing as f64));
            if let Some(time) = allowed_time(self.spacing, from, to, &measured, near) {
                self.split(index, time);
                (to, near, self.thinned_to) = (time, time, Some(thinned_to.min(from)));
            }
        }
    }
}
