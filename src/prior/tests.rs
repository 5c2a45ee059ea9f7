use nalgebra::{DMatrix, Matrix6};

use super::*;
use crate::testing::{assert_close, column, dense, numerical_jacobian, rows};

const KINDS: [PriorKind; 3] = [PriorKind::BodyVelocity, PriorKind::WorldVelocity, PriorKind::Matern];
const QC: [f64; 3] = [0.1, 0.02, 0.05];
const LENGTH_SCALE: f64 = 4.0;
const CENTRE: Pose = Pose::new(10.0, -3.0, 0.5);
const INPUT: [f64; 3] = [0.2, -0.05, 0.1];

fn prior(kind: PriorKind) -> Prior {
    Prior::new(&PriorParams { kind, qc: QC, length_scale: LENGTH_SCALE }, CENTRE)
}

fn start() -> Vector6 {
    Vector6::new(12.0, -4.0, 0.7, 1.1, 0.2, 0.6)
}

/// An interval whose end is about `surprise` standard deviations from where the prior expects it.
fn interval(prior: &Prior, duration: f64, surprise: f64) -> Interval {
    let flow = prior.propagate(&start(), duration, INPUT);
    let factor = Matrix6::from(&flow.covariance).cholesky().unwrap().l();
    let to = flow.mean + factor * Vector6::new(0.6, -0.9, 0.5, 1.0, -0.7, 0.3) * surprise;
    Interval { from: start(), to, duration, acceleration: INPUT }
}

/// The paper's differential equation, without noise.
fn rate(kind: PriorKind, x: &[f64]) -> Vec<f64> {
    let ((sin, cos), decay) = (x[2].sin_cos(), 3f64.sqrt() / LENGTH_SCALE);
    let pull =
        |i: usize| -2.0 * decay * x[3 + i] - decay * decay * (x[i] - [CENTRE.x, CENTRE.y, CENTRE.yaw][i]);
    let moving = match kind {
        PriorKind::BodyVelocity => [cos * x[3] - sin * x[4], sin * x[3] + cos * x[4], x[5]],
        _ => [x[3], x[4], x[5]],
    };
    moving
        .into_iter()
        .chain((0..3).map(|i| INPUT[i] + if kind == PriorKind::Matern { pull(i) } else { 0.0 }))
        .collect()
}

#[test]
fn flow_matches_a_fine_integration_of_the_differential_equation() {
    for (kind, duration) in
        KINDS.into_iter().flat_map(|kind| [0.1, 2.0, 6.0].map(|duration| (kind, duration)))
    {
        let noise = DMatrix::from_fn(6, 6, |i, j| if i == j && i >= 3 { QC[i - 3] } else { 0.0 });
        let slope = |(x, q): &(DMatrix<f64>, DMatrix<f64>)| {
            let f = numerical_jacobian(|x| rate(kind, x), x.as_slice());
            (column(&rate(kind, x.as_slice())), &f * q + q * f.transpose() + &noise)
        };
        let (mut state, h) = ((column(start().as_slice()), DMatrix::zeros(6, 6)), duration / 400.0);
        for _ in 0..400 {
            let ahead = |by: f64, slope: &(DMatrix<f64>, DMatrix<f64>)| {
                (&state.0 + &slope.0 * by, &state.1 + &slope.1 * by)
            };
            let a = slope(&state);
            let b = slope(&ahead(h / 2.0, &a));
            let c = slope(&ahead(h / 2.0, &b));
            let d = slope(&ahead(h, &c));
            state = ahead(h / 6.0, &(a.0 + (b.0 + c.0) * 2.0 + d.0, a.1 + (b.1 + c.1) * 2.0 + d.1));
        }
        let flow = prior(kind).propagate(&start(), duration, INPUT);
        assert_close(&column(flow.mean.as_slice()), &state.0, 1e-7);
        assert_close(&dense(&flow.covariance), &state.1, 1e-6);
    }
}

#[test]
fn transition_is_the_derivative_of_the_flow() {
    for (prior, duration) in KINDS.map(prior).into_iter().flat_map(|prior| [(prior, 0.1), (prior, 5.0)]) {
        let flow = |x: &[f64]| prior.propagate(&Vector6::from_column_slice(x), duration, INPUT);
        let expected = numerical_jacobian(|x| flow(x).mean.as_slice().to_vec(), start().as_slice());
        assert_close(&dense(&flow(start().as_slice()).transition), &expected, 1e-7);
    }
}

fn with_ends(interval: &Interval, ends: &[f64]) -> Interval {
    Interval {
        from: Vector6::from_column_slice(&ends[..6]),
        to: Vector6::from_column_slice(&ends[6..]),
        ..*interval
    }
}

fn ends(interval: &Interval) -> Vec<f64> {
    interval.from.iter().chain(&interval.to).copied().collect()
}

#[test]
fn link_gives_the_gradient_of_its_own_cost() {
    for prior in KINDS.map(prior) {
        let interval = interval(&prior, 2.0, 1.0);
        let cost = |ends: &[f64]| {
            let factor = prior.factor(&with_ends(&interval, ends));
            vec![factor.residual.dot(&(&factor.information * &factor.residual)) / 2.0]
        };
        let factor = prior.factor(&interval);
        let pull = &factor.information * &factor.residual;
        let gradient: Vec<f64> =
            (-factor.transition.transposed_times(&pull)).iter().chain(&pull).copied().collect();
        assert_close(&column(&gradient).transpose(), &numerical_jacobian(cost, &ends(&interval)), 1e-5);
    }
}

#[test]
fn link_on_the_mean_path_inverts_the_flow() {
    for (prior, duration) in
        KINDS.map(prior).into_iter().flat_map(|prior| [(prior, 0.005), (prior, 0.1), (prior, 2.0)])
    {
        let (factor, flow) =
            (prior.factor(&interval(&prior, duration, 0.0)), prior.propagate(&start(), duration, INPUT));
        assert!(factor.residual.norm() < 1e-9);
        assert_close(&dense(&(&factor.information * &flow.covariance)), &DMatrix::identity(6, 6), 1e-6);
    }
}

#[test]
fn lambda_and_psi_are_the_derivatives_of_the_interpolated_mean() {
    for (prior, duration) in KINDS.map(prior).into_iter().flat_map(|prior| [(prior, 0.1), (prior, 2.0)]) {
        let (interval, offset) = (interval(&prior, duration, 0.0), 0.3 * duration);
        let between = prior.interpolate(&interval, &prior.factor(&interval), offset);
        let mean = |ends: &[f64]| prior.mean(&with_ends(&interval, ends), offset).as_slice().to_vec();
        let expected = numerical_jacobian(mean, &ends(&interval));
        assert_close(&dense(&between.lambda), &expected.columns(0, 6).into(), 1e-5);
        assert_close(&dense(&between.psi), &expected.columns(6, 6).into(), 1e-5);
    }
}

#[test]
fn the_quick_mean_is_the_interpolation_and_meets_both_ends() {
    for (prior, duration) in KINDS.map(prior).into_iter().flat_map(|prior| [(prior, 0.1), (prior, 3.0)]) {
        let interval = interval(&prior, duration, 1.5);
        let full = prior.interpolate(&interval, &prior.factor(&interval), 0.6 * duration);
        assert!((prior.mean(&interval, 0.6 * duration) - full.mean).norm() < 1e-9);
        assert!((prior.mean(&interval, 0.0) - interval.from).norm() < 1e-9);
        assert!((prior.mean(&interval, duration) - interval.to).norm() < 1e-9);
    }
}

#[test]
fn the_short_path_stays_close_to_the_settled_one_up_to_its_limits() {
    let (body, prior) = (BodyPrior { qc: QC }, prior(PriorKind::BodyVelocity));
    let mut interval = interval(&prior, 0.25, 3.0);
    // As sharp a turn as the short path takes.
    (interval.from[5], interval.to[5], interval.to[2]) = (1.19, 1.1, interval.from[2] + 0.29);
    let (short, settled) = (prior.factor(&interval), body.long_factor(&interval));
    assert!(matches!(short.path, Some(Path::Short(_))));
    let cost = |factor: &PriorFactor| factor.residual.dot(&(&factor.information * &factor.residual));
    assert!(
        (cost(&short) / cost(&settled) - 1.0).abs() < 2e-3,
        "{} against {}",
        cost(&short),
        cost(&settled)
    );
    let [short, settled] = [&short, &settled].map(|factor| prior.interpolate(&interval, factor, 0.1).mean);
    assert!((short - settled).fixed_rows::<3>(0).amax() < 2e-4, "{}", short - settled);
}

#[test]
fn matern_has_the_closed_form_kernel() {
    let (prior, decay) = (prior(PriorKind::Matern), 3f64.sqrt() / LENGTH_SCALE);
    let stationary = prior.propagate(&start(), 50.0 * LENGTH_SCALE, [0.0; 3]);
    assert!((stationary.mean - Vector6::new(CENTRE.x, CENTRE.y, CENTRE.yaw, 0.0, 0.0, 0.0)).norm() < 1e-12);
    for lag in [0.005, 0.7, 3.0, 11.0] {
        let flow = prior.propagate(&start(), lag, [0.0; 3]);
        let kernel = &flow.transition * &stationary.covariance;
        for (axis, qc) in QC.into_iter().enumerate() {
            let expected = qc / (4.0 * decay.powi(3)) * (1.0 + decay * lag) * (-decay * lag).exp();
            assert!((kernel[(axis, axis)] / expected - 1.0).abs() < 1e-12);
        }
        let mut kept = flow.transition.sandwich(&stationary.covariance);
        kept += &flow.covariance;
        assert_close(&dense(&kept), &dense(&stationary.covariance), 1e-12);
    }
}

#[test]
fn body_velocity_has_its_jacobian_and_its_inverse() {
    for prior in KINDS.map(prior) {
        let (velocity, jacobian) = prior.body_velocity(&start());
        let function = |x: &[f64]| prior.body_velocity(&Vector6::from_column_slice(x)).0.to_vec();
        assert_close(&rows(&jacobian), &numerical_jacobian(function, start().as_slice()), 1e-8);
        assert!((prior.state(pose_of(&start()), velocity) - start()).norm() < 1e-12);
    }
}
