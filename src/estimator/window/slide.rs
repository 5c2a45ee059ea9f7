//! Marginalising the states that leave the window, and handing out those that stay.

use std::sync::{Arc, OnceLock};

use super::{Factorisation, Keyframe, Window, factors_of};
use crate::estimator::assembly::StateFactors;
use crate::estimator::knot::Restart;
use crate::estimator::trajectory::{Recent, Span, SpanCovariance, State, Status};
use crate::sensor::{Key, Reading, SightingFactor, Variables};
use crate::solver::{Block, NotDefinite, SchurComplement, Vector6};
use crate::{Pose, PoseFix, Time};

/// A state that has just left the window.
pub struct Departure<'a> {
    pub keyframe: &'a Keyframe,
    /// What went into the marginal prior, and the border's linearisation point.
    pub factors: StateFactors<'a>,
    pub variables: &'a Variables,
    /// Sightings of tentative landmarks, which did not.
    pub unconfirmed: Vec<SightingFactor>,
    pub span: Span,
}

/// The window as of one solve.
pub struct Posterior {
    /// Of the spans that are about to leave the window, oldest first.
    pub leaving: Vec<Arc<SpanCovariance>>,
    /// The rest.
    pub recent: Recent,
    pub newest: State,
    pub oldest: State,
}

impl Window {
    /// Follows a solve. The states up to `horizon` are about to leave.
    pub fn posterior(&mut self, horizon: Time) -> Result<Posterior, NotDefinite> {
        let later = self.keyframes.range(1..self.keyframes.len() - 1);
        let leaving = later.take_while(|keyframe| keyframe.knot.time <= horizon).count();
        let (prior, last) = (self.model.prior, self.keyframes.len() - 1);
        let newest_at = self.index(self.end).clamp(leaving, last - 1);
        let (newest_span, oldest_mean) = (self.span(newest_at), self.estimate(leaving));
        let Factorisation { sweep, covariance: border, shortcuts, checkpoint_at, .. } =
            &mut self.factorisation;
        sweep.restart(border);
        self.keyframes.range(newest_at + 1..).rev().for_each(|keyframe| sweep.step(&keyframe.row));
        let to = sweep.marginal(border);
        let ends = SpanCovariance::step(sweep, &self.keyframes[newest_at].row, border, to);
        let newest = newest_span.mean_and_covariance(&prior, self.end, &ends);
        shortcuts.walk(sweep, (&self.keyframes, border), [leaving, *checkpoint_at, newest_at]);
        let oldest = (oldest_mean, sweep.marginal(border));
        let usable = |(mean, covariance): &(Vector6, Block)| {
            (0..6).all(|i| mean[i].is_finite() && covariance[(i, i)] > 0.0 && covariance[(i, i)].is_finite())
        };
        if !usable(&newest) || !usable(&oldest) {
            return Err(NotDefinite);
        }

        let (mut later, mut covariances) = (oldest.1, Vec::with_capacity(leaving));
        for keyframe in self.keyframes.range(..leaving).rev() {
            let span = Arc::new(SpanCovariance::step(sweep, &keyframe.row, border, later));
            later = span.from;
            covariances.push(span);
        }
        covariances.reverse();
        self.factorisation.newest_variance = [0, 1, 2].map(|i| newest.1[(i, i)]);
        let state = |time, estimate| State::new(&prior, time, Status::InWindow, estimate);
        let mut from = oldest_mean;
        let span = |index: usize| {
            let to = self.estimate(index + 1);
            self.span_between(index, std::mem::replace(&mut from, to), to)
        };
        let recent = Recent {
            spans: (leaving..last).map(span).collect(),
            rows: self.keyframes.range(leaving..).map(|keyframe| keyframe.row.clone()).collect(),
            border: self.factorisation.covariance.clone(),
            covariances: OnceLock::new(),
        };
        let (newest, oldest) = (state(self.end, newest), state(self.keyframes[leaving].knot.time, oldest));
        Ok(Posterior { leaving: covariances, recent, newest, oldest })
    }

    /// Tentative landmarks never enter the marginal prior, so that they can be undone exactly.
    fn take_tentative_from_oldest(&mut self) -> Vec<SightingFactor> {
        let is_tentative = |sighting: &mut SightingFactor| self.border.usage[sighting.landmark].tentative;
        let taken: Vec<_> = self.keyframes[0].measurements.sightings.extract_if(.., is_tentative).collect();
        for sighting in &taken {
            self.border.usage[sighting.landmark].in_window -= 1;
            self.touch(0);
        }
        taken
    }

    /// Takes the Schur complement of the oldest state, with its factors, into the marginal prior.
    pub fn marginalise_oldest(&mut self) -> Result<Departure<'_>, NotDefinite> {
        let (span, unconfirmed) = (self.span(0), self.take_tentative_from_oldest());
        self.retire_past_pieces();
        self.prior.widen(self.border.width());
        let oldest = &self.keyframes[0];
        let is_global = oldest.knot.restart.is_none()
            && self.border.is_crowded()
            && self.border.update_globally(&mut self.prior, &oldest.knot.state, &oldest.step).is_ok();
        self.model.assemble(&factors_of(&self.keyframes, 0), &self.border.variables, &mut self.prior);
        if is_global {
            self.prior.park(0);
            self.touch(0);
        } else {
            self.prior.eliminate(&mut self.factorisation.discarded_row)?;
            self.prior.flush_faint_couplings();
        }
        // A global update is long enough without the sums that it puts off, unless every state brings one.
        if std::mem::replace(&mut self.border.has_just_updated, is_global) || !is_global {
            self.border.passive.covariance.catch_up();
        }
        self.factorisation.shift();
        self.spare.extend(self.keyframes.pop_front());
        let keyframe = &self.spare[self.spare.len() - 1];
        let patches = keyframe.measurements.patch_sightings.iter().flat_map(|sighting| sighting.patch.both());
        for key in keyframe.measurements.sightings.iter().map(|sighting| sighting.landmark).chain(patches) {
            let usage = &mut self.border.usage[key];
            (usage.in_window, usage.in_prior) = (usage.in_window - 1, true);
        }
        let (knot, next) = (&keyframe.knot, Some(&self.keyframes[0].knot));
        let factors = StateFactors { knot, next, measurements: keyframe.measurements.all() };
        Ok(Departure { keyframe, factors, variables: &self.border.variables, unconfirmed, span })
    }

    /// The keyframes that are still in the window, each with its estimate.
    pub fn keyframes(&self) -> impl Iterator<Item = (&Keyframe, Vector6)> {
        self.keyframes.iter().enumerate().map(|(index, keyframe)| (keyframe, self.estimate(index)))
    }

    /// Where the oldest state was last put.
    pub fn first_mean(&self) -> Pose {
        let knot = &self.keyframes[0].knot;
        crate::prior::pose_of(knot.restart.as_ref().map_or(&knot.state, |restart| &restart.mean))
    }

    /// After a failed solve: drops the window's measurements, and unless `keep_prior` the marginal prior too.
    /// It goes on from `pose`, with the landmarks of which nothing else is left as `known` gives them.
    /// Returns the readings that were dropped.
    pub fn start_over(
        &mut self,
        pose: Pose,
        keep_prior: bool,
        known: impl Fn(Key) -> Option<([f64; 2], [f64; 4])>,
    ) -> Vec<Reading> {
        // The pose rests on the same data as the map, so it must be far too loose a fix to tell where that lies.
        let [x, y, yaw] = self.factorisation.newest_variance.map(|known| 10.0 * known);
        let restart = Restart::at(&PoseFix::new(pose, [1.0 + x, 1.0 + y, 0.25 + yaw]));
        self.note_cut(self.start().after(-1.0));
        let mut dropped = Vec::new();
        for (index, keyframe) in self.keyframes.iter_mut().enumerate() {
            dropped.extend(&keyframe.measurements.readings);
            keyframe.measurements.clear();
            if index > 0 || !keep_prior {
                (keyframe.knot.state, keyframe.knot.acceleration) = (restart.mean, [0.0; 3]);
                // With no measurements between them, independent states are the one thing sure to solve.
                keyframe.knot.restart = Some(restart.into());
            }
        }
        if !keep_prior {
            self.prior = SchurComplement::default();
            self.border.forget_prior();
        }
        self.border.release_uninformed(known);
        self.forget_steps();
        self.touch(0);
        dropped
    }
}
