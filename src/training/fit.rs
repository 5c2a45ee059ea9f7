//! Fits the prior and the sensors' noise to one run, from its measurements alone.

use std::ops::RangeInclusive;

use super::ascent::{Evidence, ascend};
use super::correlation::Stretches;
use super::motion::{self, Hyperparameters, retuned};
use super::noise::{self, CHANNELS, axis_of, channel};
use crate::Params;
use crate::estimator::{Problem, System};
use crate::sensor::{Factor, Loss, ODOMETRY, PerSensor, Reading};
use crate::solver::NotDefinite;
use crate::statistics::median;

/// A sideways speed that is always zero is the driver's assumption, and is trusted to 2 cm/s at best.
const ASSUMED_VARIANCE: f64 = 4e-4;

pub struct Fit {
    pub problem: Problem,
    pub motion: Hyperparameters,
    /// Of each channel.
    pub variance: [f64; CHANNELS],
    /// The factor in `variance` that is there for correlated errors.
    pub excess: [f64; CHANNELS],
    /// Whether each channel has any measurement.
    pub is_present: [bool; CHANNELS],
    /// Applied through the measurements' weights, so that the problem itself is plain least squares.
    loss: Loss,
    stretches: Stretches,
    limits: [RangeInclusive<f64>; CHANNELS],
}

impl Fit {
    /// Starts from the noise that `problem` was made with, which may be the messages' own.
    pub fn new(mut problem: Problem, params: &Params) -> Result<Self, NotDefinite> {
        // The window's states do not fit its final map, and would have sound measurements weighed down.
        problem.model.loss = problem.model.loss.convex();
        problem.minimise(&mut |_, _| {})?;
        let loss = std::mem::replace(&mut problem.model.loss, Loss::PLAIN);
        for reading in &mut problem.measurements.readings {
            let counts = |axis: usize| reading.is_measured(axis) && !reading.correction.is_set_aside;
            reading.weight = [0, 1, 2].map(|axis| if counts(axis) { reading.weight[axis] } else { 0.0 });
        }
        let mut weights: [Vec<f64>; CHANNELS] = Default::default();
        for factor in problem.measurements.all().factors() {
            let measured = factor.weights().iter().enumerate().filter(|(_, weight)| **weight > 0.0);
            measured.for_each(|(axis, weight)| weights[channel(factor.sensor(), axis)].push(*weight));
        }
        for at in (0..CHANNELS).filter(|&at| axis_of(at).is_some_and(|axis| axis.parameter.is_empty())) {
            weights[at].clear();
        }
        let median_weights = weights.map(|mut weights| median(&mut weights));
        let mut limits =
            std::array::from_fn(|at| axis_of(at).map_or(1.0..=1.0, |axis| axis.variance.clone()));
        if odometry(&problem).all(|reading| reading.reported()[1] == 0.0) {
            let sideways = &mut limits[channel(&ODOMETRY.sensor, 1)];
            *sideways = ASSUMED_VARIANCE..=*sideways.end();
        }
        let [x, y, yaw] = params.prior.qc;
        Ok(Self {
            motion: [x, y, yaw, params.prior.length_scale],
            variance: median_weights.map(|weight| weight.map_or(1.0, |weight| weight.powi(-2))),
            excess: [1.0; CHANNELS],
            is_present: median_weights.map(|weight| weight.is_some()),
            loss,
            stretches: Stretches::new(&problem),
            limits,
            problem,
        })
    }

    /// Learns the noise, and those parameters of the motion that are `free`. Returns whether they settled.
    pub fn learn(&mut self, free: [bool; 4], progress: &mut dyn FnMut()) -> Result<bool, NotDefinite> {
        let mut values: [f64; 4 + CHANNELS] = joined(&self.motion, &self.variance);
        let has_settled = ascend(&mut values, &joined(&motion::LIMITS, &self.limits), |values| {
            progress();
            self.motion.copy_from_slice(&values[..4]);
            self.variance.copy_from_slice(&values[4..]);
            let mut system = self.solve()?;
            let (mut of_motion, mut of_noise) = noise::weigh(&self.problem, &mut system, self.motion);
            let [x, y, yaw, _] = self.motion;
            self.excess = self.stretches.excess(&self.problem, &mut system, [x, y, yaw], &of_noise)?;
            of_noise.iter_mut().zip(self.excess).for_each(|(evidence, excess)| evidence.observed *= excess);
            (0..CHANNELS)
                .filter(|&at| !self.is_present[at])
                .for_each(|at| of_noise[at] = Evidence::default());
            (0..4).filter(|&at| !free[at]).for_each(|at| of_motion[at] = Evidence::default());
            Ok::<_, NotDefinite>(joined(&of_motion, &of_noise))
        })?;
        for channel in (0..CHANNELS).filter(|&at| self.variance[at] == *self.limits[at].start()) {
            self.excess[channel] = 1.0;
        }
        Ok(has_settled)
    }

    /// Odometry whose noise is inflated makes real changes of speed pass for noise, and Qc too small.
    /// This raises Qc to what those changes show. Returns whether the noise settled again.
    pub fn keep_agile(&mut self, progress: &mut dyn FnMut()) -> Result<bool, NotDefinite> {
        let before = self.motion;
        for axis in 0..3 {
            let measured = if axis == 1 && self.problem.model.prior.has_map_velocity() { 0 } else { axis };
            if self.excess[channel(&ODOMETRY.sensor, measured)] > 1.0 {
                self.motion[axis] =
                    self.motion[axis].max(agility(&Vec::from_iter(odometry(&self.problem)), measured));
            }
        }
        if self.motion == before { Ok(true) } else { self.learn([false; 4], progress) }
    }

    /// Moves the problem to its minimum under the present parameters.
    pub fn solve(&mut self) -> Result<System, NotDefinite> {
        let problem = &mut self.problem;
        problem.model.prior = retuned(problem.model.prior, self.motion);
        for factor in problem.measurements.factors_mut() {
            let (first, stated) = (channel(factor.sensor(), 0), factor.stated_weights().to_vec());
            for ((at, weight), stated) in (first..).zip(factor.weights_mut()).zip(stated) {
                if *weight > 0.0 {
                    *weight = if self.is_present[at] { self.variance[at].sqrt().recip() } else { stated };
                }
            }
        }
        let mut residuals = PerSensor(problem.residuals().0.map(Vec::into_iter));
        for factor in problem.measurements.factors_mut() {
            let residual = residuals[factor.sensor()].next().unwrap_or_default();
            let (_, share) = self.loss.weigh(residual.iter().map(|row| row * row).sum());
            factor.weights_mut().iter_mut().for_each(|weight| *weight *= share.sqrt());
        }
        problem.minimise(&mut |_, _| {})
    }
}

fn odometry(problem: &Problem) -> impl Iterator<Item = &Reading> {
    problem.measurements.readings.iter().filter(|reading| *reading.sensor() == ODOMETRY.sensor)
}

/// The density of the white acceleration that would change a speed's mean as much from second to second.
fn agility(odometry: &[&Reading], axis: usize) -> f64 {
    let second = |reading: &Reading| reading.time.nanos().div_euclid(1_000_000_000);
    let sum = |chunk: &[&Reading]| chunk.iter().map(|reading| reading.measured[axis]).sum::<f64>();
    let mean = |chunk: &[&Reading]| (second(chunk[0]), sum(chunk) / chunk.len() as f64);
    let means: Vec<_> = odometry.chunk_by(|a, b| second(a) == second(b)).map(mean).collect();
    let neighbours = means.windows(2).filter(|pair| pair[1].0 == pair[0].0 + 1);
    let squares = neighbours.clone().map(|pair| (pair[1].1 - pair[0].1).powi(2));
    1.5 * squares.sum::<f64>() / neighbours.count().max(1) as f64
}

/// `first` followed by `second`.
pub fn joined<T: Clone, const N: usize>(first: &[T], second: &[T]) -> [T; N] {
    std::array::from_fn(|at| first.get(at).unwrap_or_else(|| &second[at - first.len()]).clone())
}
