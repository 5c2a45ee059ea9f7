//! One suite for every registered sensor and every kind of variable: the window, the batch solve and a dense
//! solve must agree, and a rigid motion of the whole problem must change nothing.

use nalgebra::{DMatrix, DVector};

use super::drive::{Drive, Tick, apart, at, newest, run};
use crate::estimator::{Problem, Span};
use crate::params::{LossKind, PriorKind};
use crate::prior::Prior;
use crate::sensor::{MOTION_SENSORS, OperatingPoint, Reading};
use crate::testing::{assert_close, column, dense, normal, rows, seeded};
use crate::{Calibration, Health, Odometry, Params, Pose, Sighting};

pub const KINDS: [PriorKind; 3] = [PriorKind::WorldVelocity, PriorKind::BodyVelocity, PriorKind::Matern];

pub fn plain_least_squares(kind: PriorKind) -> Params {
    let mut params = Params { window: 1.0, ..Params::default() };
    // Unlike `LossKind::None`, this leaves calibration on.
    (params.prior.kind, params.robust.kind, params.robust.scale) = (kind, LossKind::Huber, 1e3);
    params
}

/// Adds readings of each sensor, with every calibration value half its standard deviation off. An axis that
/// would read zero when calibrated is left at zero, so that a drive on a line stays on it.
pub fn with_every_sensor(mut ticks: Vec<Tick>) -> Vec<Tick> {
    let (prior, mut rng) = (Prior::new(&Params::default().prior, Pose::default()), seeded(11));
    for tick in &mut ticks {
        let at = OperatingPoint::new(&prior, prior.state(tick.truth, tick.velocity));
        for source in &MOTION_SENSORS[1..] {
            let [ideal, real] = [0.0, 0.5].map(|off| {
                let value =
                    |at: usize| source.sensor.calibration.get(at).map(|of| of.nominal + off * of.stddev);
                (source.predict)(&at, std::array::from_fn(|at| value(at).unwrap_or_default()))
            });
            let measured = [0, 1, 2]
                .map(|i| f64::from(ideal[i].value != 0.0) * (real[i].value + 0.02 * normal(&mut rng)));
            let variance = &[4e-4; 3][..source.sensor.axes.len()];
            tick.readings.push(Reading::new(source, tick.time, &measured, variance));
        }
    }
    ticks
}

/// To and fro along the x axis among landmarks on that axis, where every model is linear.
fn on_a_line(seconds: f64) -> Vec<Tick> {
    let mut rng = seeded(3);
    let tick = |step: usize| {
        let t = 0.1 * step as f64;
        let (x, speed) = (40.0 * (1.0 - (t / 20.0).cos()), 2.0 * (t / 20.0).sin());
        let seen = (0..90).map(|id| (id, f64::from(id) - x)).filter(|(_, ahead)| (1.0..5.0).contains(ahead));
        let sight =
            |(id, ahead)| Sighting::new(at(t), Some(id), ahead + 0.03 * normal(&mut rng), 0.0, [9e-4, 1e-4]);
        let scan = seen.map(sight).collect();
        let odometry = Some(Odometry::new(at(t), [speed + 0.05 * normal(&mut rng), 0.0, 0.0], [2.5e-3; 3]));
        let (truth, velocity) = (Pose::new(x, 0.0, 0.0), [speed, 0.0, 0.0]);
        Tick { time: at(t), truth, velocity, odometry, scan, ..Tick::default() }
    };
    with_every_sensor((0..(10.0 * seconds) as usize).map(tick).collect())
}

/// The values must agree to this share of a standard deviation, and the deviations to this share of themselves.
#[track_caller]
fn assert_same_calibration(ours: &Health, exact: &Health, share: f64) {
    let count: usize = MOTION_SENSORS.iter().map(|source| source.sensor.calibration.len()).sum();
    assert_eq!((ours.calibration.len(), exact.calibration.len()), (count, count));
    for Calibration { name, value, stddev, .. } in &exact.calibration {
        let ours = ours.calibration.iter().find(|ours| ours.name == *name).unwrap();
        let error = (ours.value - value).abs().max((ours.stddev - stddev).abs());
        assert!(error < share * stddev, "{ours:?} against {value} ± {stddev}");
    }
}

#[test]
fn on_a_linear_problem_the_window_and_its_compressed_map_equal_the_batch_to_rounding() {
    for kind in KINDS {
        let mut params = plain_least_squares(kind);
        // Most measurements then go through the interpolation.
        params.knots.spacing = 0.25;
        let estimator = run(&params, &[], &on_a_line(115.0));
        assert!(estimator.smoother.as_ref().unwrap().window.has_passive_map());
        let (window, map, health) = (newest(&estimator), estimator.map(), estimator.health());
        let batch = estimator.finish_batch(|_, _| {}).unwrap();
        let last = batch.trajectory.newest();
        assert!((window.pose.x - last.pose.x).abs() < 1e-8, "{kind:?}: {}", window.pose.x - last.pose.x);
        assert!((window.velocity[0] - last.velocity[0]).abs() < 1e-8);
        assert!((window.pose_covariance[0][0] / last.pose_covariance[0][0] - 1.0).abs() < 1e-7);
        assert_eq!(map.len(), batch.map.len());
        for (ours, exact) in map.iter().zip(&batch.map) {
            assert!((ours.x - exact.x).abs() < 1e-8, "{ours:?} against {exact:?}");
            assert!((ours.covariance.unwrap()[0] / exact.covariance.unwrap()[0] - 1.0).abs() < 1e-7);
        }
        assert_same_calibration(&health, &batch.health, 1e-3);
    }
}

/// The Gauss-Newton step and the covariance over all states and then all variables, from dense matrices.
/// Each process enters by its kernel matrix, and not by the chain of pieces that the estimator uses.
fn solve_densely(problem: &Problem) -> (DVector<f64>, DMatrix<f64>) {
    let (prior, first) = (&problem.model.prior, 6 * problem.knots.len());
    let size = first + 2 * problem.variables.by_key.len();
    let (mut matrix, mut rhs) = (DMatrix::identity(size, size) * 1e-12, DVector::zeros(size));
    let mut add = |at: Vec<usize>, by: DMatrix<f64>, information: DMatrix<f64>, residual: &[f64]| {
        let (square, pull) = (by.tr_mul(&information) * &by, by.tr_mul(&information) * column(residual));
        for (i, &row) in at.iter().enumerate() {
            rhs[row] += pull[i];
            at.iter().enumerate().for_each(|(j, &other)| matrix[(row, other)] += square[(i, j)]);
        }
    };
    let (start, identity) =
        (problem.knots[0].restart.as_ref().unwrap(), |size| DMatrix::identity(size, size));
    let information = DMatrix::from_diagonal(&DVector::from_fn(6, |at, _| start.stddev[at].powi(-2)));
    add((0..6).collect(), identity(6), information, (start.mean - problem.knots[0].state).as_slice());
    let beside = |left: DMatrix<f64>, right: DMatrix<f64>| {
        DMatrix::from_iterator(left.nrows(), left.ncols() + right.ncols(), left.iter().chain(&right).copied())
    };
    let both_ends = |index: usize| 6 * index..6 * index + 12;
    for (index, ends) in problem.knots.windows(2).enumerate() {
        let factor = prior.factor(&ends[0].interval(&ends[1]));
        let by = beside(dense(&factor.transition), -identity(6));
        add(both_ends(index).collect(), by, dense(&factor.information), factor.residual.as_slice());
    }
    problem.linearise(|factor, ours| {
        let index = problem.knots[1..].partition_point(|knot| knot.time < factor.time());
        let between =
            Span::new(&problem.knots[index], &problem.knots[index + 1]).interpolate(prior, factor.time());
        let by_ends = rows(&ours.by_state) * beside(dense(&between.lambda), dense(&between.psi));
        let by_border =
            DMatrix::from_fn(3, 2 * ours.keys.len(), |row, at| ours.by_variable[row][at / 2][at % 2]);
        let border = ours.keys.iter().flatten().flat_map(|key| [first + 2 * key, first + 2 * key + 1]);
        let by = beside(by_ends, by_border);
        add(both_ends(index).chain(border).collect(), by, identity(3), &ours.residual);
    });
    for (model, pieces) in &problem.variables.pieces {
        let (count, variance) = (pieces.len(), model.stddev.powi(2));
        let decay = |i: usize, j: usize| {
            pieces[i].0.since(pieces[j].0).abs() * model.drift.powi(2) / (2.0 * variance)
        };
        let kernel = DMatrix::from_fn(count, count, |i, j| variance * (-decay(i, j)).exp());
        let residual: Vec<_> =
            pieces.iter().map(|(_, key)| model.nominal - problem.variables[*key].value[0]).collect();
        let columns = pieces.iter().map(|(_, key)| first + 2 * key).collect();
        add(columns, identity(count), kernel.try_inverse().unwrap(), &residual);
    }
    let factor = matrix.cholesky().unwrap();
    (factor.solve(&rhs), factor.inverse())
}

#[test]
fn a_constant_and_a_bias_survive_marginalisation_and_a_loop_closure_as_in_a_dense_solve() {
    let mut params = Params { window: 3.0, ..plain_least_squares(PriorKind::BodyVelocity) };
    params.knots.spacing = 1.0;
    let mut ticks = with_every_sensor(Drive { period: 0.5, ..Drive::circle(4) }.ticks(70.0));
    // The loop closes after a stretch with no landmark in view.
    ticks[70..120].iter_mut().for_each(|tick| tick.scan.clear());
    let window = run(&params, &[], &ticks);
    assert!(window.smoother.as_ref().unwrap().window.has_passive_map());
    let (mut problem, end) = run(&params, &[], &ticks).batch_problem().unwrap();
    problem.minimise(&mut |_, _| {}).unwrap();

    let ((step, covariance), first) = (solve_densely(&problem), 6 * problem.knots.len());
    let estimate = |key: usize| {
        let at = first + 2 * key;
        Some((problem.variables[key].value[0] + step[at], covariance[(at, at)]))
    };
    let calibration = Calibration::all(&problem.variables, end, params.window, estimate);
    let exact = Health { calibration, ..Health::default() };
    assert_same_calibration(&window.health(), &exact, 0.03);
    assert_same_calibration(&window.finish_batch(|_, _| {}).unwrap().health, &exact, 1e-4);
}

#[test]
fn around_a_loop_the_compressed_map_equals_the_plain_dense_one() {
    let ticks = with_every_sensor(Drive::circle(4).ticks(100.0));
    let [compressed, dense] = [2, usize::MAX].map(|allowance| {
        let mut estimator = run(&Params::default(), &[], &ticks[..60]);
        estimator.smoother.as_mut().unwrap().window.set_idle_allowance(allowance);
        ticks[60..].iter().for_each(|tick| tick.feed(&mut estimator));
        assert_eq!(estimator.smoother.as_ref().unwrap().window.has_passive_map(), allowance == 2);
        estimator
    });
    let (metres, radians) = apart(newest(&compressed).pose, newest(&dense).pose);
    assert!(metres < 2e-4 && radians < 2e-5, "{metres} m, {radians} rad");
    assert_close(&rows(&newest(&compressed).pose_covariance), &rows(&newest(&dense).pose_covariance), 2e-3);
    assert!(dense.map().len() > 60);
    for (ours, exact) in compressed.map().iter().zip(dense.map()) {
        assert!((ours.x - exact.x).hypot(ours.y - exact.y) < 2e-4, "{ours:?} against {exact:?}");
        assert_close(&rows(&[ours.covariance.unwrap()]), &rows(&[exact.covariance.unwrap()]), 5e-3);
    }
    assert_same_calibration(&compressed.health(), &dense.health(), 0.01);
}

#[test]
fn a_rigid_motion_of_the_whole_problem_changes_nothing() {
    let (ticks, motion) = (with_every_sensor(Drive::circle(5).ticks(70.0)), Pose::new(300.0, -200.0, 2.0));
    for kind in KINDS {
        let [here, there] = [Pose::default(), motion].map(|start| {
            let mut params =
                Params { initial_pose: Some([start.x, start.y, start.yaw]), ..plain_least_squares(kind) };
            params.prior.qc = [0.1, 0.1, 1.0];
            let estimator = || run(&params, &[], &ticks);
            [estimator().finish().unwrap(), estimator().finish_batch(|_, _| {}).unwrap()]
        });
        // Which steps the window takes as small is judged along the map's axes.
        for ((here, there), tolerance) in here.iter().zip(&there).zip([1e-3, 1e-6]) {
            let (metres, radians) =
                apart(motion.compose(&here.trajectory.newest().pose), there.trajectory.newest().pose);
            assert!(metres.max(radians) < tolerance, "{kind:?}: {metres} m, {radians} rad");
            let ratio = here.cost / there.cost;
            assert!((ratio - 1.0).abs() < tolerance, "{kind:?}: {} against {}", here.cost, there.cost);
            assert_same_calibration(&here.health, &there.health, 30.0 * tolerance);
        }
    }
}
