//! One interval of the estimated trajectory.

use crate::Time;
use crate::estimator::knot::Knot;
use crate::prior::{Interpolation, Interval, Prior};
use crate::solver::{Block, BorderCovariance, CholeskyRow, Sweep, Vector6};

/// Both ends are from the same solve, so a span that has left the window never changes.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub start: Time,
    pub end: Time,
    pub interval: Interval,
    /// False where the trajectory restarts at `end`, and nothing is known of the way there.
    pub continuous: bool,
    /// Between adaptive keytimes: the share of the prior's bridge, in standard deviations of each entry of
    /// the state, that the measurements inside the span leave uncertain.
    pub bridge_share: Option<[f32; 6]>,
}

/// The joint covariance of a span's two states.
#[derive(Clone, Copy, Debug, Default)]
pub struct SpanCovariance {
    pub from: Block,
    /// Rows of `from` against columns of `to`.
    pub cross: Block,
    pub to: Block,
}

impl Span {
    pub fn new(from: &Knot, to: &Knot) -> Self {
        Self {
            start: from.time,
            end: to.time,
            interval: from.interval(to),
            continuous: to.restart.is_none(),
            bridge_share: None,
        }
    }

    #[inline]
    pub fn mean(&self, prior: &Prior, time: Time) -> Vector6 {
        let Interval { from, to, acceleration, .. } = &self.interval;
        if time <= self.start {
            *from
        } else if time == self.end {
            *to
        } else if time > self.end {
            prior.propagate(to, time.since(self.end), *acceleration).mean
        } else if self.continuous {
            prior.mean(&self.interval, time.since(self.start))
        } else {
            Vector6::new(from[0], from[1], from[2], 0.0, 0.0, 0.0)
        }
    }

    /// How the state at `time`, inside a continuous span or before the end of any other, follows from its ends.
    pub fn interpolate(&self, prior: &Prior, time: Time) -> Interpolation {
        let offset = time.since(self.start);
        if self.continuous {
            prior.interpolate(&self.interval, &prior.factor(&self.interval), offset)
        } else {
            Interpolation::extrapolated(prior.propagate(
                &self.interval.from,
                offset,
                self.interval.acceleration,
            ))
        }
    }

    pub fn mean_and_covariance(&self, prior: &Prior, time: Time, ends: &SpanCovariance) -> (Vector6, Block) {
        if time <= self.start {
            (self.interval.from, ends.from)
        } else if time == self.end {
            (self.interval.to, ends.to)
        } else if time > self.end {
            let mut flow =
                prior.propagate(&self.interval.to, time.since(self.end), self.interval.acceleration);
            flow.covariance += &flow.transition.sandwich(&ends.to);
            (flow.mean, flow.covariance)
        } else if self.continuous {
            let between = self.interpolate(prior, time);
            let mut covariance = ends.interpolate(&between);
            if let Some(share) = self.bridge_share.map(|share| share.map(f64::from)) {
                let bridge = between.bridge_covariance();
                covariance -= &Block::from_fn(|i, j| (1.0 - share[i] * share[j]) * bridge[(i, j)]);
            }
            (between.mean, covariance)
        } else {
            // The robot is somewhere between the two ends, and may have left at any moment.
            let way = self.interval.to - self.interval.from;
            let mut covariance = Block::from_fn(|row, column| way[row] * way[column] / 3.0);
            covariance += &ends.from;
            covariance += &ends.to;
            (self.mean(prior, time), covariance)
        }
    }
}

impl SpanCovariance {
    /// The interpolated covariance (the paper's equation 30b), in a form that needs no prior covariance of the ends.
    pub fn interpolate(&self, between: &Interpolation) -> Block {
        let (lambda, psi) = (between.lambda.transpose(), between.psi.transpose());
        let (mut with_from, mut with_to) = (&self.from * &lambda, &self.to * &psi);
        with_from += &(&self.cross * &psi);
        with_to.add_transposed_product(&self.cross, &lambda);
        let mut covariance = between.bridge_covariance();
        covariance.add_transposed_product(&lambda, &with_from);
        covariance.add_transposed_product(&psi, &with_to);
        covariance
    }

    /// Steps `sweep` back over `row`, given the covariance of the state that it was at.
    pub fn step(sweep: &mut Sweep, row: &CholeskyRow, border: &BorderCovariance, to: Block) -> Self {
        sweep.step(row);
        Self { from: sweep.marginal(border), cross: sweep.with_later(), to }
    }
}

/// The index of the last of `count` sorted starts that is not after `time`, or 0.
/// It takes constant time where they are evenly spaced, and a binary search elsewhere.
#[inline]
pub fn locate(count: usize, start: impl Fn(usize) -> Time, time: Time) -> usize {
    let (first, last) = (start(0), start(count - 1));
    if time >= last {
        return count - 1;
    }
    let guess =
        ((time.since(first) / last.since(first) * (count - 1) as f64) as usize).min(count.saturating_sub(2));
    let (mut low, mut high) = match (start(guess) <= time, count > 1 && time < start(guess + 1)) {
        (true, true) => return guess,
        (true, false) => (guess + 1, count),
        (false, _) => (0, guess),
    };
    while high > low + 1 {
        let middle = (low + high) / 2;
        (low, high) = if start(middle) <= time { (middle, high) } else { (low, middle) };
    }
    low
}
