//! One suite for every registered sensor and every kind of variable: the window, the batch solve and a dense
//! solve must agree, and a rigid motion of the whole problem must change nothing.

use nalgebra::{DMatrix, DVector};

use super::drive::{Drive, Tick, apart, at, newest, run};
use crate::estimator::{Problem, Span};
use crate::params::{LossKind, PriorKind};
use crate::prior::{Interval, Prior};
use crate::sensor::{
    CalibrationModel, Correction, Estimate, Linearised, MOTION_SENSORS, OperatingPoint, Piece, Reading,
    calibration_input,
};
use crate::testing::{assert_close, column, dense, normal, numerical_jacobian, rows, seeded};
use crate::{Calibration, Health, Odometry, Params, Pose, Sighting};

pub const KINDS: [PriorKind; 3] = [PriorKind::WorldVelocity, PriorKind::BodyVelocity, PriorKind::Matern];

pub fn plain_least_squares(kind: PriorKind) -> Params {
    let mut params = Params { window: 1.0, adapt_noise: false, ..Params::default() };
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
                let value = |of: &&CalibrationModel| [of.nominal[0] + off * of.stddev[0], 0.0];
                let values =
                    std::array::from_fn(|at| source.sensor.calibration.get(at).map_or([0.0; 2], value));
                (source.predict)(&at, &Correction::default(), values)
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
    let names = |health: &Health| Vec::from_iter(health.calibration.iter().map(|found| found.name));
    assert!(
        names(ours) == names(exact)
            && ["speed_scale", "offset", "bias"].iter().all(|name| names(ours).contains(name))
    );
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
    let by_border =
        |rows: &Linearised| DMatrix::from_fn(3, 6, |row, at| rows.by_variable[row][at / 2][at % 2]);
    let border = |rows: &Linearised| {
        rows.keys.into_iter().flatten().flat_map(|key| [first + 2 * key, first + 2 * key + 1])
    };
    for (index, ends) in problem.knots.windows(2).enumerate() {
        // The calibration's input enters as any known acceleration would.
        let interval = ends[0].interval(&ends[1]);
        let input = calibration_input(
            problem.factors(index).measurements.readings,
            &interval,
            prior,
            &problem.variables,
        );
        let input = input.unwrap_or_default();
        let residual = |change: &[f64]| {
            let acceleration = [0, 1, 2].map(|axis| change[axis] / interval.duration);
            prior.factor(&Interval { acceleration, ..interval }).residual.as_slice().to_vec()
        };
        let (by_input, residual) = (numerical_jacobian(residual, &input.residual), residual(&input.residual));
        let factor = prior.factor(&interval);
        let by = beside(beside(dense(&factor.transition), -identity(6)), -by_input * by_border(&input));
        add(both_ends(index).chain(border(&input)).collect(), by, dense(&factor.information), &residual);
    }
    problem.linearise(|factor, ours| {
        let index = problem.knots[1..].partition_point(|knot| knot.time < factor.time());
        let between =
            Span::new(&problem.knots[index], &problem.knots[index + 1]).interpolate(prior, factor.time());
        let by_ends = rows(&ours.by_state) * beside(dense(&between.lambda), dense(&between.psi));
        let by = beside(by_ends, by_border(ours));
        add(both_ends(index).chain(border(ours)).collect(), by, identity(3), &ours.residual);
    });
    for (model, pieces) in &problem.variables.pieces {
        let (count, rate) = (pieces.len(), (model.drift / model.stddev[0]).powi(2) / 2.0);
        for entry in 0..2 {
            let kernel = DMatrix::from_fn(count, count, |i, j| {
                model.stddev[entry].powi(2) * (-rate * pieces[i].start.since(pieces[j].start).abs()).exp()
            });
            let residual = |piece: &Piece| model.nominal[entry] - problem.variables[piece.key].value[entry];
            let columns = pieces.iter().map(|piece| first + 2 * piece.key + entry).collect();
            add(
                columns,
                identity(count),
                kernel.try_inverse().unwrap(),
                &Vec::from_iter(pieces.iter().map(residual)),
            );
        }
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
    let calibration = Calibration::all(end, params.window, |model| {
        let &Piece { start, key, .. } = problem.variables.newest_piece(model)?;
        let (at, value) = (first + 2 * key, problem.variables[key].value);
        let value = [0, 1].map(|entry| value[entry] + step[at + entry]);
        Some((start, Estimate { value, variance: [at, at + 1].map(|at| covariance[(at, at)]) }))
    });
    let exact = Health { calibration, ..Health::default() };
    assert_same_calibration(&window.health(), &exact, 0.03);
    assert_same_calibration(&window.finish_batch(|_, _| {}).unwrap().health, &exact, 1e-4);
}

#[test]
fn around_a_loop_the_compressed_map_equals_the_plain_dense_one() {
    let ticks = with_every_sensor(Drive::circle(4).ticks(100.0));
    let [compressed, dense] = [2, usize::MAX].map(|allowance| {
        let mut estimator = run(&Params { adapt_noise: false, ..Params::default() }, &[], &ticks[..60]);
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
