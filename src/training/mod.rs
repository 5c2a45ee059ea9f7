//! Learns the motion prior and the sensors' noise from a recorded run, with or without ground truth.

mod ascent;
mod correlation;
mod fit;
mod motion;
mod noise;
#[cfg(test)]
mod tests;
mod truth;
mod truth_fit;
mod verdict;

use fit::Fit;
pub(crate) use motion::LEAST_QC;
use noise::{CHANNELS, axis_of, channel};
pub use truth::GroundTruth;
use truth_fit::TruthFit;
use verdict::RunQuality;

use crate::estimator::Problem;
use crate::params::{NoiseSource, PriorKind, Value};
use crate::sensor::{ODOMETRY, SIGHTINGS};
use crate::solver::NotDefinite;
use crate::{Calibration, Estimator, EstimatorError, Params};

/// The noise decides which sightings are used, so the run is made again until that choice stays, or the
/// noise changes by less than this factor in variance.
const SAME_NOISE: f64 = 1.3;
const MAX_PASSES: usize = 6;
/// The fewest sightings, and true poses, to learn from.
const FEWEST: usize = 50;
/// Seconds between states in training. Closer ones cost the gradient its digits; wider ones miss the motion.
const LEAST_SPACING: f64 = 0.05;
const WIDEST_SPACING: f64 = 1.0;

/// What training found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Training {
    /// The starting parameters, with the learnt prior, noise and calibration, and `noise_from` set to use them.
    pub params: Params,
    /// Every calibration value at the end of the run, with its uncertainty.
    pub calibration: Vec<Calibration>,
    /// The factor by which each of the forward, sideways and yaw-rate standard deviations exceeds
    /// the scatter of single measurements, to allow for correlated errors; `None` if it was not measured.
    pub odometry_inflation: [Option<f64>; 3],
    /// The same for range and bearing.
    pub sighting_inflation: [Option<f64>; 2],
    /// The same for every axis that was measured, by the name of its parameter.
    pub inflation: Vec<(&'static str, f64)>,
    /// The standard deviation of the truth's own noise in position.
    pub truth_position_stddev: Option<f64>,
    /// The same in heading, if it has one.
    pub truth_heading_stddev: Option<f64>,
    /// The mean NEES of this run's poses against a truth with heading, after a rigid fit; 3 is honest.
    pub nees: Option<f64>,
    /// False if the values were still moving when training gave up.
    pub converged: bool,
}

/// Why training failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TrainingError {
    /// The run could not be solved.
    #[error(transparent)]
    Estimator(#[from] EstimatorError),
    /// The estimator could use only this many sightings.
    #[error("only {0} sightings could be used, and training needs {FEWEST}")]
    TooFewSightings(usize),
    /// Only this many true poses lie within the run.
    #[error("only {0} true poses lie within the run's times, and training needs {FEWEST}")]
    TooLittleTruth(usize),
    /// The run came out worse with the learnt parameters than with those it started from, in this respect.
    #[error(
        "the learnt parameters fit the run worse than the starting ones: {0}; the run has a fault that noise \
         does not describe, so mend what the warnings name or train on another stretch"
    )]
    FitsWorse(String),
}

impl From<NotDefinite> for TrainingError {
    fn from(failure: NotDefinite) -> Self {
        Self::Estimator(failure.into())
    }
}

/// Learns `prior.qc`, the Matérn length scale, the noise of every sensor and the calibration, in linear time.
///
/// `run` is called a few times. It must feed the whole run to an [`Estimator::recording`] with the
/// parameters that it is given, and take the measurements' variances from those unless `noise_from` is
/// `Message`. `progress` is called once per iteration.
pub fn train<E: From<TrainingError>>(
    start: &Params,
    truth: Option<&GroundTruth>,
    mut run: impl FnMut(&Params) -> Result<Estimator, E>,
    mut progress: impl FnMut(),
) -> Result<Training, E> {
    let mut params = start.clone();
    (params.knots.spacing, params.knots.adaptive) =
        (start.knots.spacing.clamp(LEAST_SPACING, WIDEST_SPACING), false);
    let (mut passes, mut first, mut last, mut earlier) = (1..MAX_PASSES, None, None, None);
    let (mut fit, converged, calibration) = loop {
        let (problem, quality, calibration) = examine(run(&params)?, truth)?;
        let is_thin = sightings_in(&problem) < FEWEST;
        if let Some(first) = first.as_ref().filter(|_| is_thin) {
            quality.check_against(first)?;
        }
        let is_same_choice = last.replace(quality).is_some_and(|last| quality.has_same_choice(&last));
        first.get_or_insert(quality);
        let (fit, has_settled, is_same_noise) = pass(problem, &params, earlier, truth, &mut progress)?;
        let converged = (is_same_choice || is_same_noise).then_some(has_settled);
        if converged.is_some() || passes.next().is_none() {
            break (fit, converged == Some(true), calibration);
        }
        (params, earlier) = (learnt(&params, &fit, &calibration), Some(fit.variance));
    };
    let converged = fit.keep_agile(&mut progress).map_err(TrainingError::from)? && converged;
    let training = match truth {
        Some(truth) => with_truth(start, &mut fit, &calibration, truth, &mut progress)?,
        None => Training::new(start, &fit, &calibration),
    };
    drop(fit);
    let trial = Params { knots: params.knots, ..training.params.clone() };
    let (_, quality, _) = examine(run(&trial)?, truth)?;
    first.map_or(Ok(()), |first| quality.check_against(&first))?;
    Ok(Training { converged: converged && training.converged, ..training })
}

/// Of landmarks and of walls.
fn sightings_in(problem: &Problem) -> usize {
    problem.measurements.sightings.len() + problem.measurements.patch_sightings.len()
}

/// The run that `estimator` was fed.
fn examine(
    mut estimator: Estimator,
    truth: Option<&GroundTruth>,
) -> Result<(Problem, RunQuality, Vec<Calibration>), TrainingError> {
    let ((problem, _), health) = (estimator.batch_problem()?, estimator.health());
    let quality = RunQuality::new(&problem, &health, truth);
    Ok((problem, quality, health.calibration))
}

/// Learns from the sightings in `problem`, which was made with the `earlier` variances if training chose them.
/// Says whether that settled, and whether the noise has stayed the same.
fn pass(
    problem: Problem,
    params: &Params,
    earlier: Option<[f64; CHANNELS]>,
    truth: Option<&GroundTruth>,
    progress: &mut dyn FnMut(),
) -> Result<(Fit, bool, bool), TrainingError> {
    if sightings_in(&problem) < FEWEST {
        return Err(TrainingError::TooFewSightings(sightings_in(&problem)));
    }
    // Truth that misses the run is refused before the long part.
    if let Some(count) = truth.map(|truth| truth.in_map(&problem).len()).filter(|count| *count < FEWEST) {
        return Err(TrainingError::TooLittleTruth(count));
    }
    let mut fit = Fit::new(problem, params)?;
    fit.variance = earlier.unwrap_or(fit.variance);
    let before = fit.variance;
    let has_settled = fit.learn([true; 4], progress)?;
    let is_same = before.iter().zip(fit.variance).all(|(old, new)| (new / old).max(old / new) < SAME_NOISE);
    Ok((fit, has_settled, is_same))
}

fn with_truth(
    start: &Params,
    fit: &mut Fit,
    calibration: &[Calibration],
    truth: &GroundTruth,
    progress: &mut dyn FnMut(),
) -> Result<Training, TrainingError> {
    let poses = truth.in_map(&fit.problem);
    if poses.len() < FEWEST {
        return Err(TrainingError::TooLittleTruth(poses.len()));
    }
    let turning = fit.motion[2];
    let (variance, prior_settled) =
        TruthFit::new(fit.problem.model, &poses).learn(&mut fit.motion, progress)?;
    if !truth.has_heading {
        fit.motion[2] = turning;
    }
    let noise_settled = fit.learn([false; 4], progress)?;
    // Positions alone are mostly GPS, whose own slow errors would be taken for the estimate's.
    let calibrate = || truth::calibrate(fit, &truth.in_map(&fit.problem), variance, progress);
    let nees = truth.has_heading.then(calibrate).transpose()?;
    Ok(Training {
        truth_position_stddev: Some(variance[0].sqrt()),
        truth_heading_stddev: truth.has_heading.then(|| variance[1].sqrt()),
        nees,
        converged: prior_settled && noise_settled,
        ..Training::new(start, fit, calibration)
    })
}

impl Training {
    fn new(start: &Params, fit: &Fit, calibration: &[Calibration]) -> Self {
        let of = |channel: usize| fit.is_present[channel].then(|| fit.excess[channel].sqrt());
        Self {
            params: learnt(start, fit, calibration),
            calibration: calibration.to_vec(),
            inflation: (0..CHANNELS).filter_map(|at| Some((axis_of(at)?.parameter, of(at)?))).collect(),
            odometry_inflation: std::array::from_fn(|axis| of(channel(&ODOMETRY.sensor, axis))),
            sighting_inflation: std::array::from_fn(|axis| of(channel(&SIGHTINGS, axis))),
            truth_position_stddev: None,
            truth_heading_stddev: None,
            nees: None,
            converged: true,
        }
    }
}

/// `start` with what `fit` has learnt, to three digits, and with the odometry's calibration.
fn learnt(start: &Params, fit: &Fit, calibration: &[Calibration]) -> Params {
    let rounded = |value: f64| format!("{value:.2e}").parse().unwrap_or(value);
    let mut params = Params { noise_from: NoiseSource::Parameters, ..start.clone() };
    let [x, y, yaw, length_scale] = fit.motion.map(rounded);
    params.prior.qc = [x, y, yaw];
    if params.prior.kind == PriorKind::Matern {
        params.prior.length_scale = length_scale;
    }
    for (at, axis) in (0..CHANNELS).filter(|&at| fit.is_present[at]).filter_map(|at| Some((at, axis_of(at)?)))
    {
        // Each axis's limits lie within its parameter's range.
        params.set(axis.parameter, Value::Double(rounded(fit.variance[at].sqrt()))).ok();
    }
    for Calibration { name, value, .. } in calibration {
        // A value that changes from run to run, such as a gyro's bias, has no parameter.
        params.set(&format!("calibration.{name}"), Value::Double((1e4 * value).round() / 1e4 + 0.0)).ok();
    }
    params
}
