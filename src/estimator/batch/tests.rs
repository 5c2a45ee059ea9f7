//! The sparse solve against Gaussian-process regression with a dense kernel matrix.

use nalgebra::DMatrix;

use super::system::{Step, System};
use super::*;
use crate::estimator::measurements::Measurements;
use crate::estimator::tests::drive::at;
use crate::estimator::trajectory::Span;
use crate::estimator::{Knot, Model, Restart};
use crate::params::{PriorKind, PriorParams};
use crate::prior::Prior;
use crate::sensor::{Loss, ODOMETRY, Reading, SightingFactor, Variables};
use crate::solver::Vector6;
use crate::solver::simd::FORCE_PORTABLE;
use crate::testing::{assert_close, column, dense, normal, seeded};
use crate::{Pose, Sighting};

const KNOTS: [f64; 10] = [0.0, 0.4, 0.7, 1.2, 1.5, 2.1, 2.4, 3.0, 3.3, 3.9];
const QUERIES: [f64; 4] = [0.1, 1.3, 3.8, 4.6];
const LANDMARKS: [[f64; 2]; 5] = [[1.0, 2.0], [3.0, -2.0], [5.0, 2.5], [-1.0, -1.5], [6.0, -1.0]];
const QC: [f64; 3] = [0.3, 0.2, 0.1];
const FIRST_STDDEV: f64 = 0.5;
const SURVEY_VARIANCE: f64 = 1.0;
const NOISE: f64 = 0.2;
const SIZE: usize = 6 * (KNOTS.len() + QUERIES.len()) + 2 * LANDMARKS.len();
const FIRST_LANDMARK: usize = SIZE - 2 * LANDMARKS.len();

/// Seconds, the landmark unless it is odometry, and the measured values.
type Raw = (f64, Option<usize>, [f64; 3]);

/// Measurements on and between the states, and a linearisation point that is well off the minimum.
fn problem() -> (Problem, Vec<Raw>) {
    let mut rng = seeded(1);
    let mut noise = || NOISE * normal(&mut rng);
    let restart = Restart { mean: Vector6::zeros(), stddev: Vector6::repeat(FIRST_STDDEV) };
    let knots = KNOTS.map(|t| Knot {
        time: at(t),
        state: Vector6::new(t, 0.0, 0.0, 1.0, 0.0, 0.0).map(|value| value + noise() / 2.0),
        restart: (t == 0.0).then(|| restart.into()),
        acceleration: [0.0; 3],
    });
    let (mut measurements, mut raw) = (Measurements::default(), Vec::new());
    for (turn, t) in KNOTS.into_iter().chain([0.2, 0.9, 1.0, 2.9, 3.5]).enumerate() {
        let velocity = [1.0 + noise(), noise(), noise()];
        measurements.readings.push(Reading::new(&ODOMETRY, at(t), &velocity, &[NOISE * NOISE; 3]));
        raw.push((t, None, velocity));
        for landmark in [turn % 5, (turn / 2 + 2) % 5] {
            let (x, y) = (LANDMARKS[landmark][0] - t, LANDMARKS[landmark][1]);
            let sighting =
                Sighting::new(at(t), None, x.hypot(y) + noise(), y.atan2(x) + noise(), [NOISE * NOISE; 2]);
            measurements.sightings.push(SightingFactor::new(&sighting, landmark, 0));
            raw.push((t, Some(landmark), [sighting.range, sighting.bearing, 0.0]));
        }
    }
    let (mut variables, covariance) = (Variables::default(), nalgebra::Matrix2::identity() * SURVEY_VARIANCE);
    let priors = LANDMARKS.map(|position| {
        let key = variables.push(position.map(|value| value + noise()));
        BorderPrior { key, mean: position.into(), covariance, earlier: None }
    });
    let params = PriorParams { kind: PriorKind::WorldVelocity, qc: QC, length_scale: 1.0 };
    let model = Model { prior: Prior::new(&params, Pose::default()), loss: Loss::PLAIN };
    let mut problem = Problem::new(model, knots.into(), measurements, variables);
    problem.priors = priors.into();
    (problem, raw)
}

/// The constant-velocity kernel between the states at two lists of times.
fn kernel(left: &[f64], right: &[f64]) -> DMatrix<f64> {
    DMatrix::from_fn(6 * left.len(), 6 * right.len(), |row, column| {
        let (s, t, first) = (left[row / 6], right[column / 6], FIRST_STDDEV * FIRST_STDDEV);
        let (m, qc) = (s.min(t), QC[row % 3]);
        match (row % 3 == column % 3, row % 6 < 3, column % 6 < 3) {
            (false, ..) => 0.0,
            (true, true, true) => {
                first * (1.0 + s * t) + qc * (m * s * t - m * m * (s + t) / 2.0 + m * m * m / 3.0)
            }
            (true, true, false) => first * s + qc * (m * s - m * m / 2.0),
            (true, false, true) => first * t + qc * (m * t - m * m / 2.0),
            (true, false, false) => first + qc * m,
        }
    })
}

/// The paper's posterior over the states, the queries and the landmarks, by dense regression.
fn regress(problem: &Problem, raw: &[Raw]) -> (DMatrix<f64>, DMatrix<f64>) {
    let times: Vec<f64> = KNOTS.into_iter().chain(QUERIES).collect();
    let mut prior = DMatrix::identity(SIZE, SIZE) * SURVEY_VARIANCE;
    prior.view_mut((0, 0), (FIRST_LANDMARK, FIRST_LANDMARK)).copy_from(&kernel(&times, &times));
    let (mut prior_mean, mut operating) = (DMatrix::zeros(SIZE, 1), DMatrix::zeros(SIZE, 1));
    prior_mean.as_mut_slice()[FIRST_LANDMARK..].copy_from_slice(LANDMARKS.as_flattened());
    for (index, knot) in problem.knots.iter().enumerate() {
        operating.rows_mut(6 * index, 6).copy_from(&knot.state);
    }
    for (index, point) in problem.variables.by_key.iter().enumerate() {
        operating.as_mut_slice()[FIRST_LANDMARK + 2 * index..][..2].copy_from_slice(&point.value);
    }

    let among_knots = kernel(&KNOTS, &KNOTS).cholesky().unwrap();
    let (mut jacobian, mut residuals) = (Vec::new(), Vec::new());
    for &(t, landmark, measured) in raw {
        let gain = among_knots.solve(&kernel(&KNOTS, &[t])).transpose().resize_horizontally(SIZE, 0.0);
        let x = &gain * &operating;
        let mut add = |residual: f64, by_state: [f64; 6], by_landmark: Option<(usize, [f64; 2])>| {
            let mut row = column(&by_state).transpose() * &gain;
            if let Some((index, values)) = by_landmark {
                row.as_mut_slice()[FIRST_LANDMARK + 2 * index..][..2].copy_from_slice(&values);
            }
            jacobian.extend_from_slice(row.as_slice());
            residuals.push(residual);
        };
        if let Some(index) = landmark {
            let [dx, dy] = [0, 1].map(|axis| problem.variables[index].value[axis] - x[axis]);
            let (r, rr) = (dx.hypot(dy), dx * dx + dy * dy);
            add(measured[0] - r, [-dx / r, -dy / r, 0.0, 0.0, 0.0, 0.0], Some((index, [dx / r, dy / r])));
            let bearing = crate::geometry::wrap(measured[1] - dy.atan2(dx) + x[2]);
            add(bearing, [dy / rr, -dx / rr, -1.0, 0.0, 0.0, 0.0], Some((index, [-dy / rr, dx / rr])));
        } else {
            let (sin, cos) = x[2].sin_cos();
            let (forward, left) = (cos * x[3] + sin * x[4], cos * x[4] - sin * x[3]);
            add(measured[0] - forward, [0.0, 0.0, left, cos, sin, 0.0], None);
            add(measured[1] - left, [0.0, 0.0, -forward, -sin, cos, 0.0], None);
            add(measured[2] - x[5], [0.0, 0.0, 0.0, 0.0, 0.0, 1.0], None);
        }
    }
    let g = DMatrix::from_row_slice(residuals.len(), SIZE, &jacobian);
    let innovation = &g * &prior * g.transpose() + DMatrix::identity(g.nrows(), g.nrows()) * NOISE * NOISE;
    let gain = innovation.cholesky().unwrap().solve(&(&g * &prior)).transpose();
    let mean = &prior_mean + &gain * (column(&residuals) - &g * (&prior_mean - operating));
    (mean, &prior - gain * g * &prior)
}

#[test]
fn the_sparse_solve_its_covariances_and_its_queries_equal_dense_regression() {
    let (problem, raw) = problem();
    let (mean, covariance) = regress(&problem, &raw);
    let part =
        |row: usize, column: usize, size: usize| covariance.view((row, column), (size, size)).into_owned();
    let assert_mean =
        |ours: &[f64], row| assert_close(&column(ours), &mean.rows(row, ours.len()).into(), 1e-8);
    for (longest, portable) in [(100, false), (3, false), (1, false), (4, true)] {
        FORCE_PORTABLE.set(portable);
        let (mut system, mut step) = (System::with_segments_up_to(longest, &problem), Step::default());
        system.linearise(&problem, 0.0).unwrap();
        system.solve(&mut step).unwrap();
        let mut knots = problem.knots.clone();
        for (index, knot) in knots.iter_mut().enumerate() {
            knot.state += step.states[index];
            assert_mean(knot.state.as_slice(), 6 * index);
        }
        let mut spans = Vec::new();
        let landmarks = system.covariances(|Marginal { index, span, .. }| {
            assert_close(&dense(&span.from), &part(6 * index, 6 * index, 6), 1e-8);
            assert_close(&dense(&span.cross), &part(6 * index, 6 * index + 6, 6), 1e-8);
            spans.insert(0, span);
        });
        assert_eq!(step.variables.len(), LANDMARKS.len());
        for (key, step) in &step.variables {
            let (row, [x, y]) = (FIRST_LANDMARK + 2 * key, problem.variables[*key].value);
            assert_mean(&[x + step.x, y + step.y], row);
            assert_close(&DMatrix::from_row_slice(2, 2, &landmarks[*key].unwrap()), &part(row, row, 2), 1e-8);
        }
        for (query, t) in QUERIES.into_iter().enumerate() {
            let (index, row) = (KNOTS[1..9].partition_point(|&knot| knot < t), 6 * (KNOTS.len() + query));
            let span = Span::new(&knots[index], &knots[index + 1]);
            let (state, own) = span.mean_and_covariance(&problem.model.prior, at(t), &spans[index]);
            assert_mean(state.as_slice(), row);
            assert_mean(span.mean(&problem.model.prior, at(t)).as_slice(), row);
            assert_close(&dense(&own), &part(row, row, 6), 1e-8);
        }
    }
}
