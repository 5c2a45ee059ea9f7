//! `knots.adaptive` in batch: starts from coarse keytimes, and adds states where the innovation test fails.

use super::Problem;
use super::descent::Report;
use super::system::System;
use crate::estimator::innovation::{InnovationTest, LONGEST_INTERVAL, MissingKnot, Scatter, is_required};
use crate::estimator::knot::{Knot, spacing_in_nanos};
use crate::estimator::trajectory::Span;
use crate::params::KnotParams;
use crate::solver::NotDefinite;

/// The most solves; few intervals need more than two rounds of additions.
const MAX_ROUNDS: usize = 8;
/// An innovation this many times the threshold will not go away by moving the interval's ends.
const GROSS: f64 = 10.0;

impl Problem {
    /// Chooses the keytimes anew, among the times that the full solution has states at, and solves on them.
    /// The present states, which must be solved, give the first guess and the scatter of the residuals.
    pub fn adapt_keytimes(&mut self, params: &KnotParams, report: Report) -> Result<System, NotDefinite> {
        let scatter = &self.test(params).scatter(&self.knots);
        self.knots = self.first_keytimes(params, scatter);
        for _ in 1..MAX_ROUNDS {
            self.reindex();
            let system = self.minimise(report)?;
            let test = self.test(params);
            let missing =
                self.knots.windows(2).filter_map(|ends| test.missing_knot(&ends[0], &ends[1], scatter));
            let added: Vec<Knot> = missing.map(|missing| missing.knot).collect();
            if added.is_empty() {
                return Ok(system);
            }
            self.knots.extend(added);
            self.knots.sort_by_key(|knot| knot.time);
        }
        self.reindex();
        self.minimise(report)
    }

    /// The spans between the present states.
    pub fn spans<'a>(&'a self, params: &'a KnotParams) -> impl Iterator<Item = Span> + 'a {
        self.knots.windows(2).map(move |ends| {
            let share = || self.test(params).bridge_share(&ends[0], &ends[1]);
            Span { bridge_share: params.adaptive.then(share).flatten(), ..Span::new(&ends[0], &ends[1]) }
        })
    }

    /// The coarse keytimes, with states wherever they miss whole turns: a solve on those would bend the map.
    fn first_keytimes(&self, params: &KnotParams, scatter: &Scatter) -> Vec<Knot> {
        let test = self.test(params);
        let (mut done, mut ahead) = (Vec::new(), self.coarse_keytimes());
        ahead.reverse();
        while let Some(next) = ahead.pop() {
            match done.last().and_then(|last| test.missing_knot(last, &next, scatter)) {
                Some(MissingKnot { knot, excess }) if excess > GROSS => {
                    ahead.extend([next, Knot { state: self.mean(knot.time), ..knot }]);
                }
                _ => done.push(next),
            }
        }
        done
    }

    /// The states that must stay, and between them as few as `LONGEST_INTERVAL` allows.
    fn coarse_keytimes(&self) -> Vec<Knot> {
        let mut coarse = vec![self.knots[0].clone()];
        for [before, knot, after] in self.knots.windows(3).map(|three| [&three[0], &three[1], &three[2]]) {
            let would_span = after.time.since(coarse[coarse.len() - 1].time);
            if would_span > LONGEST_INTERVAL || is_required(before, knot, after) {
                coarse.push(knot.clone());
            }
        }
        coarse.extend(self.knots.last().cloned());
        coarse
    }

    fn test(&self, params: &KnotParams) -> InnovationTest<'_> {
        let Self { model, measurements, variables, .. } = self;
        InnovationTest { model, spacing: spacing_in_nanos(params.spacing), measurements, variables }
    }
}
