//! Monte Carlo: is the covariance honest?

use super::drive::{Drive, field, nees, newest, run};
use crate::params::PriorKind;
use crate::sensor::GYRO_BIAS;
use crate::testing::{normal, seeded};
use crate::{Calibration, GyroRate, Params};

const RUNS: u64 = 50;
/// The central 95% of χ² with 150 degrees of freedom, over 50. Errors stay correlated for the whole
/// of a run, so each run counts as one sample of three dimensions.
const INTERVAL: std::ops::Range<f64> = 117.98 / 50.0..185.80 / 50.0;
/// The same for one dimension.
const BIAS_INTERVAL: std::ops::Range<f64> = 32.36 / 50.0..71.42 / 50.0;
const GYRO_STDDEV: f64 = 0.005;

/// The mean NEES, over all runs and all times, of the newest pose, the smoothed one and the batch one;
/// then of the newest gyro bias, and of the batch solve's at the end.
fn mean_nees(kind: PriorKind, with_odometry: bool, with_gyro: bool) -> [f64; 5] {
    let mut params = Params { window: 2.0, ..Params::default() };
    (params.prior.kind, params.prior.qc) = (kind, [0.004, 0.002, 0.004]);
    let mut samples: [Vec<f64>; 5] = Default::default();
    let bias_nees = |found: &Calibration, bias: f64| ((found.value - bias) / found.stddev).powi(2);
    for seed in 0..RUNS {
        let mut drive = Drive { kind, qc: params.prior.qc, landmarks: field(20, 3.5), ..Drive::circle(seed) };
        drive.velocity = [0.5, 0.0, 0.1];
        let (mut ticks, mut estimator, mut rng) = (drive.ticks(40.0), run(&params, &[], &[]), seeded(!seed));
        let mut bias = GYRO_BIAS.stddev * normal(&mut rng);
        for tick in &mut ticks {
            tick.odometry = tick.odometry.filter(|_| with_odometry);
            bias += GYRO_BIAS.drift * drive.period.sqrt() * normal(&mut rng);
            let rate = tick.velocity[2] + bias + GYRO_STDDEV * normal(&mut rng);
            tick.readings
                .extend(with_gyro.then(|| GyroRate::new(tick.time, rate, GYRO_STDDEV.powi(2)).reading()));
            tick.feed(&mut estimator);
            samples[0].push(nees(&newest(&estimator), tick.truth));
            samples[3].extend(estimator.health().calibration.iter().map(|found| bias_nees(found, bias)));
        }
        let window = estimator.snapshot().trajectory.unwrap();
        let batch = estimator.finish_batch(|_, _| {}).unwrap();
        samples[4].extend(batch.health.calibration.iter().map(|found| bias_nees(found, bias)));
        for (samples, trajectory) in samples[1..].iter_mut().zip([window, batch.trajectory]) {
            samples.extend(ticks.iter().map(|tick| nees(&trajectory.state(tick.time).unwrap(), tick.truth)));
        }
    }
    samples.map(|samples| samples.iter().sum::<f64>() / samples.len() as f64)
}

#[test]
fn the_body_velocity_prior_is_consistent_over_twenty_windows() {
    let means = mean_nees(PriorKind::BodyVelocity, true, false);
    assert!(means[..3].iter().all(|mean| INTERVAL.contains(mean)), "{means:?}");
}

#[test]
fn the_world_velocity_prior_is_consistent_with_no_odometry() {
    let means = mean_nees(PriorKind::WorldVelocity, false, false);
    assert!(means[..3].iter().all(|mean| INTERVAL.contains(mean)), "{means:?}");
}

#[test]
fn with_a_gyro_the_pose_and_the_bias_are_consistent() {
    let means = mean_nees(PriorKind::BodyVelocity, true, true);
    println!("{means:?}");
    assert!(means[..3].iter().all(|mean| INTERVAL.contains(mean)), "{means:?}");
    assert!(means[3..].iter().all(|mean| BIAS_INTERVAL.contains(mean)), "{means:?}");
}

#[test]
fn circling_the_same_landmarks_teaches_nothing_about_the_maps_heading() {
    // Blind for the first seconds, the robot builds its map with a heading error that can never be seen.
    let mut drive = Drive { velocity: [0.6, 0.0, 0.3], ..Drive::circle(1) };
    let mut ticks = drive.ticks(400.0);
    ticks[..100].iter_mut().for_each(|tick| tick.scan.clear());
    let variance =
        |count: usize| newest(&run(&Params::default(), &[], &ticks[..count])).pose_covariance[2][2];
    let (blind, at_end) = (variance(100), variance(ticks.len()));
    assert!((0.98..1.05).contains(&(at_end / blind)), "{blind} became {at_end}");
}
