//! The evidence, which is the gradient of the marginal likelihood.

use std::collections::HashSet;

use nalgebra::{DMatrix, DVector};

use super::assert_within;
use crate::estimator::tests::drive::{self, Drive, at};
use crate::estimator::tests::factors::{KINDS, with_every_sensor};
use crate::estimator::{Knot, Model, Step, System};
use crate::params::{LossKind, PriorKind};
use crate::prior::Prior;
use crate::sensor::Loss;
use crate::solver::Vector6;
use crate::testing::{dense, normal, seeded};
use crate::training::motion::retuned;
use crate::training::noise;
use crate::training::truth::TruePose;
use crate::training::truth_fit::TruthFit;
use crate::{Params, Pose};

/// Qc, the length scale, and the variances of the truth's position and heading.
const TRUE_VALUES: [f64; 6] = [0.2, 0.05, 0.1, 4.0, 1e-4, 4e-4];

fn model(kind: PriorKind) -> Model {
    let mut params = Params::default();
    let [x, y, yaw, length_scale, ..] = TRUE_VALUES;
    (params.prior.kind, params.prior.qc, params.prior.length_scale) = (kind, [x, y, yaw], length_scale);
    Model { prior: Prior::new(&params.prior, Pose::default()), loss: Loss::new(&params.robust) }
}

/// Noisy poses drawn from the prior at uneven times, with a gap after the twentieth.
fn draw(prior: &Prior, count: usize) -> Vec<TruePose> {
    let (mut rng, mut seconds) = (seeded(1), 0.0);
    let mut state = Vector6::new(0.0, 0.0, 0.3, 1.0, 0.0, 0.2);
    let next = |index: usize| {
        let duration = if index == 20 { 2.0 } else { [0.1, 0.2, 0.15][index % 3] };
        let flow = prior.propagate(&state, duration, [0.0; 3]);
        let kick =
            dense(&flow.covariance).cholesky().unwrap().l() * DVector::from_fn(6, |_, _| normal(&mut rng));
        (state, seconds) = (flow.mean + Vector6::from_column_slice(kick.as_slice()), seconds + duration);
        let pose = [0, 1, 2].map(|axis| state[axis] + TRUE_VALUES[4 + axis / 2].sqrt() * normal(&mut rng));
        TruePose { time: at(seconds), pose: pose.into(), velocity: prior.body_velocity(&state).0 }
    };
    (0..count).map(next).collect()
}

/// The paper's log marginal likelihood from the whole kernel matrix, with the prior linearised at `knots`.
fn dense_likelihood(prior: Prior, knots: &[Knot], truth: &[TruePose], values: [f64; 6]) -> f64 {
    let prior = retuned(prior, [values[0], values[1], values[2], values[3]]);
    let size = 6 * knots.len();
    let (mut lifted, mut spread) = (DMatrix::<f64>::identity(size, size), DMatrix::<f64>::zeros(size, size));
    let mut input = DVector::<f64>::zeros(size);
    for (index, knot) in knots.iter().enumerate() {
        let (mean, covariance) = match &knot.restart {
            Some(restart) => {
                let variances = DVector::from_fn(6, |row, _| restart.stddev[row].powi(2));
                (restart.mean - knot.state, DMatrix::from_diagonal(&variances))
            }
            None => {
                let factor = prior.factor(&knots[index - 1].interval(knot));
                lifted.view_mut((6 * index, 6 * index - 6), (6, 6)).copy_from(&-dense(&factor.transition));
                (-factor.residual, dense(&factor.information).cholesky().unwrap().inverse())
            }
        };
        (0..6).for_each(|row| input[6 * index + row] = mean[row]);
        spread.view_mut((6 * index, 6 * index), (6, 6)).copy_from(&covariance);
    }
    let pose_rows: Vec<usize> = (0..size).filter(|row| row % 6 < 3).collect();
    let lifted = lifted.try_inverse().unwrap().select_rows(pose_rows.iter());
    let measured = DVector::from_fn(size / 2, |row, _| {
        let pose = truth[row / 3].pose;
        [pose.x, pose.y, pose.yaw][row % 3] - knots[row / 3].state[row % 3]
    });
    let own = DVector::from_fn(size / 2, |row, _| values[4 + row % 3 / 2]);
    let kernel = (&lifted * spread * lifted.transpose() + DMatrix::from_diagonal(&own)).cholesky().unwrap();
    let residual = measured - lifted * input;
    -(residual.dot(&kernel.solve(&residual)) + kernel.ln_determinant()) / 2.0
}

#[test]
fn the_gradient_is_that_of_the_dense_likelihood() {
    const STEP: f64 = 3e-3;
    let values = [0.5, 0.01, 0.3, 2.0, 4e-4, 1e-4];
    for kind in KINDS {
        let model = model(kind);
        let truth = draw(&model.prior, 30);
        let mut fit = TruthFit::new(model, &truth);
        let evidence = fit.weigh(&values).unwrap();
        assert_eq!(fit.0.knots.iter().filter(|knot| knot.restart.is_some()).count(), 2);
        for (parameter, evidence) in evidence.iter().enumerate() {
            let [above, below] = [STEP, -STEP].map(|by| {
                let mut values = values;
                values[parameter] *= by.exp();
                dense_likelihood(model.prior, &fit.0.knots, &truth, values)
            });
            let (slope, gradient) =
                ((above - below) / (2.0 * STEP), (evidence.observed - evidence.expected) / 2.0);
            assert_eq!(slope == 0.0, parameter == 3 && kind != PriorKind::Matern);
            let tolerance = 1e-3 * slope.abs().max(1.0);
            assert!((gradient - slope).abs() < tolerance, "{kind:?} {parameter}: {gradient} against {slope}");
        }
    }
}

#[test]
fn noisy_truth_gives_each_priors_parameters_and_its_own_noise() {
    for kind in KINDS {
        // The Matérn prior keeps its speed, and so can be drawn for long enough to show its length scale.
        let (model, count) = (model(kind), if kind == PriorKind::Matern { 6000 } else { 1500 });
        let mut motion = [20.0, 5e-4, 10.0, 60.0];
        let (variance, has_settled) =
            TruthFit::new(model, &draw(&model.prior, count)).learn(&mut motion, &mut || {}).unwrap();
        assert!(has_settled, "{kind:?}");
        let right = TRUE_VALUES.map(f64::sqrt);
        assert_within(0.1, &motion.map(f64::sqrt)[..3], &right);
        assert_within(0.1, &variance.map(f64::sqrt), &right[4..]);
        assert_within(0.15, &motion[3..], &[if kind == PriorKind::Matern { TRUE_VALUES[3] } else { 60.0 }]);
    }
}

/// The hat matrix's trace is the number of unknowns, which tests every covariance that the evidence reads.
#[test]
fn the_fit_absorbs_one_residual_for_each_unknown() {
    for kind in KINDS {
        let mut params = Params::default();
        (params.prior.kind, params.knots.spacing, params.robust.kind) = (kind, 0.25, LossKind::None);
        let mut estimator = drive::run(&params, &[], &with_every_sensor(Drive::circle(2).ticks(20.0)));
        let (mut problem, _) = estimator.batch_problem().unwrap();
        let end = problem.knots.last().unwrap().time.after(-0.001);
        problem.measurements.readings.retain(|reading| reading.time < end);
        problem.measurements.sightings.retain(|sighting| sighting.time < end);
        problem.reindex();
        let mut system = System::with_segments_up_to(7, &problem);
        system.linearise(&problem, 0.0).unwrap();
        system.solve(&mut Step::default()).unwrap();

        let [x, y, yaw] = params.prior.qc;
        let (motion, noise) = noise::weigh(&problem, &mut system, [x, y, yaw, params.prior.length_scale]);
        let expected: f64 = motion[..3].iter().chain(&noise).map(|evidence| evidence.expected).sum();
        let landmarks: HashSet<_> =
            problem.measurements.sightings.iter().map(|sighting| sighting.landmark).collect();
        // The prior factors match the later states in number; of the first, the data must find the velocity.
        let rows: usize = problem.measurements.all().factors().map(|factor| factor.weights().len()).sum();
        let left = rows - 2 * landmarks.len() - 3;
        assert!((expected - left as f64).abs() < 0.05, "{kind:?}: {expected} against {left}");
    }
}
