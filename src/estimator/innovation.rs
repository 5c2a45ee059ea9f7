//! The normalised-innovation test that decides whether two keytimes need a state between them.
//!
//! A trial state starts on the interpolated trajectory. Its innovation is the fall in χ² that moving it
//! would bring, weighed against the prior's bridge between the two ends. Errors that stay the same over
//! the interval, such as a laser's bias on each landmark, are taken up by the ends and do not count.

use nalgebra::{Cholesky, Matrix6, U6};

use super::assembly::{Model, StateFactors};
use super::knot::{Knot, MIN_SPACING, SNAP};
use super::measurements::Measurements;
use super::trajectory::Span;
use crate::Time;
use crate::sensor::{Factor, PerSensor, SIGHTINGS, Variables};
use crate::solver::{SchurComplement, Vector6};

/// Seconds between keytimes at the most, unless `knots.spacing` is more.
pub const LONGEST_INTERVAL: f64 = 4.0;
/// The 99.9% point of χ² with six degrees of freedom.
const THRESHOLD: f64 = 22.46;
/// Where trial states go, as shares of the interval.
const TRIALS: [f64; 3] = [0.5, 0.25, 0.75];
/// Measurements beside a pause of this many seconds keep a state. Interpolation fits a few lone ones
/// whatever the robot did between them, so no test of residuals could ask for it.
const PAUSE: f64 = 0.5;
/// Residuals count as at least this share of their stated variance, or exact data would keep every state.
const LEAST_SCATTER: f64 = 0.01;

/// Whether `knot`, between these two, marks something that interpolation cannot stand in for.
pub fn is_required(before: &Knot, knot: &Knot, after: &Knot) -> bool {
    knot.restart.is_some() || after.restart.is_some() || knot.acceleration != before.acceleration
}

#[derive(Clone, Copy)]
pub struct InnovationTest<'a> {
    pub model: &'a Model,
    /// Nanoseconds between the times that states may have; zero for any measurement's.
    pub spacing: i64,
    /// In order of time.
    pub measurements: &'a Measurements,
    /// All held still.
    pub variables: &'a Variables,
}

/// The variance of each sensor's residuals over the stated one, which is seldom right.
pub type Scatter = PerSensor<f64>;

/// A state that an interval lacks.
pub struct MissingKnot {
    /// On the interpolated trajectory.
    pub knot: Knot,
    /// Its innovation over the threshold; more than 1.
    pub excess: f64,
}

impl InnovationTest<'_> {
    /// The scatter about `knots`, which must be close enough to follow the motion.
    pub fn scatter(&self, knots: &[Knot]) -> Scatter {
        // Robustly weighted sums of squares, by the weights in use and by the stated ones, and their degrees of freedom.
        let mut sums = PerSensor::<([f64; 2], usize)>::default();
        for ends in knots.windows(2).filter(|ends| ends[1].restart.is_none()) {
            self.factors(&ends[0], &ends[1]).linearise(&self.model.prior, self.variables, |factor, rows| {
                let (sum, count) = &mut sums[factor.sensor()];
                let weight = factor.loss(self.model.loss).weigh(rows.squared()).1;
                sum[0] += weight * rows.squared();
                sum[1] += weight * rows.stated_residual(factor).iter().map(|row| row * row).sum::<f64>();
                *count += factor.weights().iter().filter(|weight| **weight > 0.0).count();
            });
        }
        // Weights that were lowered for errors that persist understate the scatter, and the stated ones what
        // the sensor resolves beside the others, so the two meet halfway.
        PerSensor(sums.0.map(|(sums, count)| {
            let [in_use, stated] = sums.map(|sum| sum / count.max(1) as f64);
            in_use.max((in_use * stated.min(1.0)).sqrt()).max(LEAST_SCATTER)
        }))
    }

    /// The state that is most wanted between two keytimes, if the test fails there.
    pub fn missing_knot(&self, from: &Knot, to: &Knot, scatter: &Scatter) -> Option<MissingKnot> {
        if to.restart.is_some() {
            return None;
        }
        let (inside, duration) = (self.factors(from, to).measurements, to.time.since(from.time));
        let trial = |time| self.trial(from, to, time);
        let times = inside.times();
        let allowed = |near| allowed_time(self.spacing, from.time, to.time, &times, near);

        let bounded: Vec<Time> =
            [from.time].into_iter().chain(times.iter().copied()).chain([to.time]).collect();
        let pauses = bounded.windows(2).filter(|pair| pair[1].since(pair[0]) > PAUSE);
        if let Some(time) = pauses.flatten().find_map(|&time| allowed(time)) {
            return Some(MissingKnot { knot: trial(time), excess: f64::INFINITY });
        }

        // Sightings, where there are any, say most about the pose.
        let others =
            || inside.readings.iter().map(|reading| scatter[reading.sensor()]).fold(LEAST_SCATTER, f64::max);
        let limit = THRESHOLD * if inside.sightings.is_empty() { others() } else { scatter[&SIGHTINGS] };
        let mut candidates = TRIALS.map(|share| allowed(from.time.after(share * duration))).to_vec();
        candidates.sort();
        candidates.dedup();
        let missing = candidates.into_iter().flatten().map(|time| {
            let knot = trial(time);
            MissingKnot { excess: self.innovation(from, &knot, to) / limit, knot }
        });
        missing.filter(|missing| missing.excess > 1.0).max_by(|a, b| a.excess.total_cmp(&b.excess))
    }

    /// What the measurements between two keytimes leave of the prior's bridge, halfway; see `Span`.
    ///
    /// Interpolation treats them as if the robot kept to the interpolated path, so they tell only of the
    /// ends. With the whole bridge added, a path that was seen all the way would be reported as unknown.
    pub fn bridge_share(&self, from: &Knot, to: &Knot) -> Option<[f32; 6]> {
        if to.restart.is_some() {
            return None;
        }
        let middle = self.trial(from, to, from.time.after(to.time.since(from.time) / 2.0));
        let variances =
            |test: InnovationTest| Some(test.equations(from, &middle, to)?.0.inverse().diagonal());
        let seen = variances(*self)?;
        let unseen = variances(InnovationTest { measurements: &Measurements::default(), ..*self })?;
        Some(std::array::from_fn(|i| (seen[i] / unseen[i]).sqrt().min(1.0) as f32))
    }

    fn trial(&self, from: &Knot, to: &Knot, time: Time) -> Knot {
        let state = Span::new(from, to).mean(&self.model.prior, time);
        Knot { time, state, restart: None, acceleration: from.acceleration }
    }

    /// The fall in χ² from one Gauss-Newton step of `trial` alone.
    fn innovation(&self, from: &Knot, trial: &Knot, to: &Knot) -> f64 {
        // An interval that cannot even be factored is too long.
        self.equations(from, trial, to).map_or(f64::INFINITY, |(factor, pull)| pull.dot(&factor.solve(&pull)))
    }

    /// The normal equations of `trial`, with all else held still.
    fn equations(&self, from: &Knot, trial: &Knot, to: &Knot) -> Option<(Cholesky<f64, U6>, Vector6)> {
        let (mut before, mut after) = (SchurComplement::default(), SchurComplement::default());
        self.model.assemble(&self.factors(from, trial), self.variables, &mut before);
        self.model.assemble(&self.factors(trial, to), self.variables, &mut after);
        let information = Matrix6::from(&before.next.own) + Matrix6::from(&after.current.own);
        Some((information.cholesky()?, before.next.rhs + after.current.rhs))
    }

    fn factors<'k>(&'k self, knot: &'k Knot, next: &'k Knot) -> StateFactors<'k> {
        let [from, to] = [knot, next].map(|knot| self.measurements.count_before(Some(knot)));
        StateFactors { knot, next: Some(next), measurements: self.measurements.slice(from, to) }
    }
}

/// The last time up to `near` that the full solution has a state at, if it is inside the interval.
pub fn allowed_time(spacing: i64, from: Time, to: Time, measured: &[Time], near: Time) -> Option<Time> {
    let (time, margin) = if spacing > 0 {
        (from.nanos() + (near.nanos() + SNAP - from.nanos()) / spacing * spacing, spacing)
    } else {
        let last = measured.partition_point(|time| *time <= near).checked_sub(1)?;
        (measured[last].nanos(), Time::default().after(MIN_SPACING).nanos())
    };
    (time - from.nanos() >= margin && to.nanos() - time >= margin).then_some(Time::from_nanos(time))
}
