//! Finds errors that persist from one measurement to the next.
//!
//! The estimator takes errors as white, so it trusts a sum of n of them to grow as √n. Where they are
//! correlated, the variance that serves it is the one that explains such sums, not the single errors. The
//! sums of residuals are held against those of a replica of the run whose noise is white as modelled.

use std::collections::HashMap;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::ascent::Evidence;
use super::noise::CHANNELS;
use crate::estimator::{Problem, Step, System};
use crate::sensor::{PerSensor, SIGHTINGS};
use crate::solver::NotDefinite;

/// Residuals are summed over stretches of up to ten seconds, which few estimates of a pose look beyond;
/// a short run gets shorter ones, to have this many.
const STRETCHES: f64 = 60.0;
const SHORTEST_STRETCH: f64 = 2.0;
const LONGEST_STRETCH: f64 = 10.0;
/// The replica's noise is scaled down by this, so that the solve responds to it linearly.
const SCALE: f64 = 0.01;
/// An excess of variance is ignored below this logarithm, and below this many of its standard errors.
const LEAST_EXCESS: f64 = 0.3;
const SIGNIFICANCE: f64 = 3.0;

type Residuals = PerSensor<Vec<[f64; 3]>>;

/// Which stretch each measurement belongs to; sightings of different landmarks are kept apart.
pub struct Stretches(PerSensor<Vec<usize>>);

impl Stretches {
    pub fn new(problem: &Problem) -> Self {
        let duration = problem.knots[problem.knots.len() - 1].time.since(problem.knots[0].time);
        let stretch = (duration / STRETCHES).clamp(SHORTEST_STRETCH, LONGEST_STRETCH);
        let (mut stretches, mut numbers) =
            (PerSensor::<Vec<_>>::default(), PerSensor::<HashMap<_, _>>::default());
        for factor in problem.measurements.all().factors() {
            let (sensor, since) = (factor.sensor(), factor.time().since(problem.knots[0].time));
            let landmark = factor.keys(&problem.variables)[0].filter(|_| *sensor == SIGHTINGS);
            let next = numbers[sensor].len();
            stretches[sensor]
                .push(*numbers[sensor].entry(((since / stretch) as u64, landmark)).or_insert(next));
        }
        Self(stretches)
    }

    /// For each channel, the factor by which the sums call for more variance than the `white` evidence
    /// does; exactly 1 unless that is significant.
    pub fn excess(
        &self,
        problem: &Problem,
        system: &mut System,
        qc: [f64; 3],
        white: &[Evidence; CHANNELS],
    ) -> Result<[f64; CHANNELS], NotDefinite> {
        let (more, less) = (replica(problem, system, qc, SCALE)?, replica(problem, system, qc, -SCALE)?);
        Ok(std::array::from_fn(|channel| {
            let (mut sums, mut fourth_powers) = (Evidence::default(), 0.0);
            for (more, less) in self.sums(&more, channel).into_iter().zip(self.sums(&less, channel)) {
                let (real, modelled) = ((more + less) / 2.0, (more - less) / (2.0 * SCALE));
                sums += Evidence { observed: real * real, expected: modelled * modelled };
                fourth_powers += modelled.powi(4);
            }
            // Of the logarithm of a ratio of two sums of squared normal numbers.
            let standard_error = (4.0 / 3.0 * fourth_powers).sqrt() / sums.expected;
            let threshold = (SIGNIFICANCE * standard_error).max(LEAST_EXCESS);
            let excess = sums.shortfall() - white[channel].shortfall();
            // A ramp rather than a step, which the iteration could hop over for ever.
            (2.0 * (excess - threshold)).min(excess).max(0.0).exp()
        }))
    }

    /// Each stretch's sum over the root of its count.
    fn sums(&self, residuals: &Residuals, channel: usize) -> Vec<f64> {
        let stretches = &self.0.0[channel / 3];
        let mut sums = vec![(0.0, 0.0); stretches.iter().max().map_or(0, |last| last + 1)];
        for (&stretch, residual) in stretches.iter().zip(&residuals.0[channel / 3]) {
            sums[stretch] = (sums[stretch].0 + residual[channel % 3], sums[stretch].1 + 1.0);
        }
        sums.into_iter().map(|(sum, count)| sum / f64::sqrt(count)).collect()
    }
}

/// The residuals after `scale` times the modelled noise, always the same draw, is added to the run.
fn replica(
    problem: &Problem,
    system: &mut System,
    qc: [f64; 3],
    scale: f64,
) -> Result<Residuals, NotDefinite> {
    let (mut replica, mut rng) = (problem.clone(), ChaCha8Rng::seed_from_u64(0));
    let mut noise = || scale * rng.sample::<f64, _>(StandardNormal);
    for (knot, next) in replica.knots.iter_mut().zip(&problem.knots[1..]) {
        for (acceleration, qc) in knot.acceleration.iter_mut().zip(qc) {
            *acceleration += noise() * (qc / next.time.since(knot.time)).sqrt();
        }
    }
    for factor in replica.measurements.factors_mut() {
        for axis in 0..factor.weights().len() {
            if factor.weights()[axis] > 0.0 {
                factor.shift(axis, noise() / factor.weights()[axis]);
            }
        }
    }
    let mut step = Step::default();
    system.linearise(&replica, 0.0)?;
    system.solve(&mut step)?;
    replica.advance(&step, 1.0);
    Ok(replica.residuals())
}
