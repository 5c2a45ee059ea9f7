//! Learns the sightings' noise at each range, and how much of it persists from scan to scan.
//!
//! A pose is fitted to each scan alone, so what is left is the sensor's own error, whatever the odometry did.

use std::collections::BTreeMap;

use nalgebra::{Matrix3, Vector3};

use super::{Identified, LandmarkName, PERSISTING};
use crate::estimator::window::Window;
use crate::params::LandmarkParams;
use crate::sensor::SightingFactor;
use crate::{Params, Sighting, Time};

/// Ranges are taken in octaves, from under a metre to over 64 m.
pub const OCTAVES: usize = 8;
/// Seconds over which a landmark's residuals are summed, which is about as far back as a pose depends on them.
const PERSISTENCE: f64 = 5.0;
/// Independent residuals that are remembered, and as which the mean of all ranges counts in that of one.
const MEMORY: f64 = 1000.0;
const POOLED: f64 = 100.0;
/// Standard errors by which a variance must exceed the stated one.
const SIGNIFICANCE: f64 = 2.0;
/// The least share of a default variance that is believed.
const LEAST: f64 = 0.04;
/// A residual counts for no more than this many standard deviations, and beyond that many it is no evidence.
const LARGEST: f64 = 4.0;
const GROSS: f64 = 10.0;

/// A fading mean of squared residuals, in stated standard deviations.
#[derive(Clone, Copy, Debug, Default)]
struct MeanSquare {
    sum: f64,
    count: f64,
}

impl MeanSquare {
    fn add(&mut self, squared: f64, count: f64, memory: f64) {
        let keep = 1.0 - count / memory;
        (self.sum, self.count) = (keep * self.sum + count * squared, keep * self.count + count);
    }
}

/// A variance over the stated one, by range.
#[derive(Clone, Copy, Debug, Default)]
struct Excess {
    all: MeanSquare,
    by_range: [MeanSquare; OCTAVES],
}

impl Excess {
    /// The nearest to 1 that the residuals allow.
    fn at(&self, octave: usize) -> f64 {
        let (all, own) = (self.all, self.by_range[octave]);
        let pooled = (all.sum + 1.0) / (all.count + 1.0);
        let borrowed = POOLED.min(all.count) + 1e-9;
        let (mean, count) =
            ((own.sum + borrowed * pooled) / (own.count + borrowed), all.count.min(own.count + borrowed));
        let margin = 1.0 + SIGNIFICANCE * (2.0 / (count + 1e-9)).sqrt();
        let most = if count > 3.0 { mean * margin * margin } else { 1.0 };
        (mean / margin).max(most.clamp(LEAST, 1.0))
    }

    /// Adds `count` residuals' worth of a square, and cuts off an outlier.
    fn add(&mut self, octave: usize, squared: f64, count: f64, memory: f64) {
        let squared = squared.min(LARGEST * LARGEST * self.at(octave).max(1.0));
        self.all.add(squared, count, memory);
        self.by_range[octave].add(squared, count, memory);
    }
}

/// The fading sums of one landmark's residuals, and of the variance that white noise would give them.
#[derive(Clone, Copy, Default)]
struct Sums {
    time: Time,
    residual: [f64; 2],
    variance: [f64; 2],
}

#[derive(Clone, Default)]
pub struct SightingNoise {
    /// For range and bearing: the variance of one sighting, and that of white noise whose sums grow as fast.
    single: [Excess; 2],
    lasting: [Excess; 2],
    /// The least that a sighting's variance is raised by in the solve.
    scatter: f64,
    /// The standard deviation on each axis that is only the default, if a sighting can have that.
    guessed: [Option<f64>; 2],
    sums: BTreeMap<LandmarkName, Sums>,
    cleared: Time,
}

pub fn octave(range: f64) -> usize {
    (((2.0 * range) as u32).max(1).ilog2() as usize).min(OCTAVES - 1)
}

impl SightingNoise {
    pub fn new(params: &Params) -> Self {
        let stddev = |of: &LandmarkParams| [of.range_stddev, of.bearing_stddev];
        let (given, default) = (stddev(&params.landmarks), stddev(&LandmarkParams::default()));
        Self {
            guessed: [0, 1].map(|axis| (given[axis] == default[axis]).then(|| given[axis])),
            ..Self::default()
        }
    }

    /// A sighting's factor, with the noise that the sightings so far have shown.
    pub fn weigh(&self, sighting: &Sighting) -> SightingFactor {
        let mut factor = SightingFactor::new(sighting, 0, 0);
        for axis in 0..2 {
            let (single, in_solve) = self.excess(&factor, axis);
            factor.model.weight[axis] /= single.max(1.0).sqrt();
            factor.weight[axis] /= in_solve.sqrt();
        }
        factor
    }

    /// Gives an earlier sighting the weight that it would have now.
    pub fn weigh_anew(&self, factor: &mut SightingFactor) {
        factor.weight = [0, 1].map(|axis| factor.stated_weight[axis] / self.excess(factor, axis).1.sqrt());
    }

    /// The variance over the stated one: of that single sighting, and as it counts in the solve.
    fn excess(&self, factor: &SightingFactor, axis: usize) -> (f64, f64) {
        if self.scatter == 0.0 {
            return (1.0, 1.0);
        }
        let octave = octave(factor.model.range);
        let is_guess =
            self.guessed[axis].is_some_and(|stddev| (stddev * factor.stated_weight[axis] - 1.0).abs() < 1e-9);
        let single = self.single[axis].at(octave).max(if is_guess { 0.0 } else { 1.0 });
        let lasting = single + PERSISTING * (self.lasting[axis].at(octave) - single);
        (single, lasting.max(if self.scatter > 1.0 { single.max(1.0) * self.scatter } else { single }))
    }

    /// Takes one scan. `scatter` is the variance of changes between scans, over what `weigh` gave a single sighting.
    pub fn learn<'a>(&mut self, scan: impl Iterator<Item = Identified<'a>>, window: &Window, scatter: f64) {
        // That is all there is to go by where landmarks come singly. It is a rough figure, so a little is allowed.
        self.scatter = (scatter / 1.5).max(1.0);
        let (mut fitted, mut information, mut pull) =
            (Vec::new(), Matrix3::identity() * 1e-2, Vector3::zeros());
        for seen in scan.filter(|seen| seen.support.is_some_and(|support| support > 3)) {
            let (mut model, stated) = (seen.sighting.model, seen.sighting.stated_weight);
            let (gated, shown) =
                (model.weight, [0, 1].map(|axis| self.single[axis].at(octave(model.range)).sqrt()));
            model.weight = [0, 1].map(|axis| stated[axis] / shown[axis]);
            let rows = model.linearise(seen.from, window.position(seen.landmark.0));
            let in_gate = [0, 1].map(|axis| rows.residual[axis] * gated[axis] / model.weight[axis]);
            if in_gate[0].powi(2) + in_gate[1].powi(2) <= GROSS * GROSS * scatter {
                let by = [0, 1]
                    .map(|i| Vector3::new(-rows.by_landmark[i][0], -rows.by_landmark[i][1], rows.by_yaw[i]));
                information += by[0] * by[0].transpose() + by[1] * by[1].transpose();
                pull += by[0] * rows.residual[0] + by[1] * rows.residual[1];
                fitted.push((seen, by, rows.residual, shown));
            }
        }
        let Some(covariance) = information.try_inverse().filter(|_| fitted.len() >= 2) else { return };
        let step = covariance * pull;
        for (Identified { sighting, landmark, support, .. }, by, residual, shown) in fitted {
            let (time, octave) = (sighting.time, octave(sighting.model.range));
            let sums = self.sums.entry(landmark).or_insert(Sums { time, ..Sums::default() });
            let age = (time.since(std::mem::replace(&mut sums.time, time)).abs() / PERSISTENCE).min(1.0);
            // The landmark's own error is in the residual too.
            let of_landmark = 1.0 + support.map_or(0.0, |support| f64::from(support).recip());
            for axis in 0..2 {
                let freedom = 1.0 - by[axis].dot(&(covariance * by[axis]));
                if freedom < 0.01 || !step.sum().is_finite() {
                    continue;
                }
                let rest = (residual[axis] - by[axis].dot(&step)) * shown[axis];
                let rest = rest.clamp(-LARGEST * shown[axis].max(1.0), LARGEST * shown[axis].max(1.0));
                sums.residual[axis] = (1.0 - age) * sums.residual[axis] + rest;
                sums.variance[axis] = (1.0 - age).powi(2) * sums.variance[axis] + freedom * of_landmark;
                self.single[axis].add(octave, rest * rest / (freedom * of_landmark), freedom, MEMORY);
                let summed = sums.residual[axis].powi(2) / sums.variance[axis];
                self.lasting[axis].add(octave, summed, freedom * (2.0 * age).min(1.0), MEMORY / 10.0);
            }
            if time > self.cleared.after(10.0 * PERSISTENCE) {
                self.cleared = time;
                self.sums.retain(|_, sums| time.since(sums.time) < PERSISTENCE);
            }
        }
    }
}
