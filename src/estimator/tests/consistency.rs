//! Monte Carlo: is the covariance honest?

use std::collections::BTreeMap;

use super::drive::{Drive, Wheels, at, field, nees, newest, run};
use crate::params::PriorKind;
use crate::sensor::GYRO_BIAS;
use crate::testing::{normal, seeded};
use crate::{GyroRate, Health, Params};

const RUNS: u64 = 50;
/// The central 95% of χ² with 150 degrees of freedom, over 50. Errors stay correlated for the whole
/// of a run, so each run counts as one sample of three dimensions.
const INTERVAL: std::ops::Range<f64> = 117.98 / 50.0..185.80 / 50.0;
/// The same for five dimensions, and for one.
const WHEELS_INTERVAL: std::ops::Range<f64> = 208.10 / 50.0..295.69 / 50.0;
const BIAS_INTERVAL: std::ops::Range<f64> = 32.36 / 50.0..71.42 / 50.0;
const GYRO_STDDEV: f64 = 0.005;

/// The mean NEES over all runs. A run's odometry and gyro are off by what the calibration's priors draw.
#[derive(Debug)]
struct MeanNees {
    /// Over all times: of the newest pose, the smoothed one and the batch one.
    pose: [f64; 3],
    /// Of each value: the newest over all times, and the batch solve's at the end.
    calibration: BTreeMap<&'static str, [f64; 2]>,
}

impl MeanNees {
    fn new(kind: PriorKind, with_odometry: bool, with_gyro: bool) -> Self {
        let mut params = Params { window: 2.0, ..Params::default() };
        (params.prior.kind, params.prior.qc) = (kind, [0.004, 0.002, 0.004]);
        let (mut poses, mut values) = (<[Vec<f64>; 3]>::default(), BTreeMap::<_, [Vec<f64>; 2]>::new());
        for seed in 0..RUNS {
            let mut drive =
                Drive { kind, qc: params.prior.qc, landmarks: field(20, 3.5), ..Drive::circle(seed) };
            drive.velocity = [0.5, 0.0, 0.1];
            let (mut ticks, mut estimator, mut rng) =
                (drive.ticks(40.0), run(&params, &[], &[]), seeded(!seed));
            let mut bias = GYRO_BIAS.stddev[0] * normal(&mut rng);
            let wheels = [(1.0, 0.05), (1.0, 0.05), (0.0, 0.01), (0.0, 0.05), (0.0, 0.1)];
            let wheels = Wheels(wheels.map(|(mean, stddev)| mean + stddev * normal(&mut rng)));
            let mut note = |health: Health, bias: f64, column: usize| {
                for found in health.calibration {
                    let Some(truth) =
                        wheels.truth(found.name).or((found.name == "gyro_bias").then_some(bias))
                    else {
                        continue;
                    };
                    values.entry(found.name).or_default()[column]
                        .push(((found.value - truth) / found.stddev).powi(2));
                }
            };
            for tick in &mut ticks {
                wheels.spoil(tick);
                tick.odometry = tick.odometry.filter(|odometry| with_odometry && odometry.time >= at(0.0));
                bias += GYRO_BIAS.drift * drive.period.sqrt() * normal(&mut rng);
                let rate = tick.velocity[2] + bias + GYRO_STDDEV * normal(&mut rng);
                tick.readings
                    .extend(with_gyro.then(|| GyroRate::new(tick.time, rate, GYRO_STDDEV.powi(2)).reading()));
                tick.feed(&mut estimator);
                let state = estimator.snapshot().trajectory.unwrap().state(tick.time).unwrap();
                poses[0].push(nees(&state, tick.truth));
                note(estimator.health(), bias, 0);
            }
            let window = estimator.snapshot().trajectory.unwrap();
            let batch = estimator.finish_batch(|_, _| {}).unwrap();
            note(batch.health, bias, 1);
            for (samples, trajectory) in poses[1..].iter_mut().zip([window, batch.trajectory]) {
                samples
                    .extend(ticks.iter().map(|tick| nees(&trajectory.state(tick.time).unwrap(), tick.truth)));
            }
        }
        let mean = |samples: Vec<f64>| samples.iter().sum::<f64>() / samples.len() as f64;
        Self {
            pose: poses.map(mean),
            calibration: values.into_iter().map(|(name, both)| (name, both.map(mean))).collect(),
        }
    }

    #[track_caller]
    fn assert_honest(&self) {
        println!("{self:.2?}");
        assert!(self.pose.iter().all(|mean| INTERVAL.contains(mean)), "{self:.2?}");
        for column in (0..2).filter(|_| !self.calibration.is_empty()) {
            let of_wheels: f64 = Wheels::NAMES.iter().map(|name| self.calibration[name][column]).sum();
            // A drive this rough says more about the delay than its smoothed regressor does, so by the end of
            // it that one variance is on the safe side.
            let least = if column == 0 { WHEELS_INTERVAL.start } else { WHEELS_INTERVAL.start * 4.0 / 5.0 };
            assert!((least..WHEELS_INTERVAL.end).contains(&of_wheels), "{self:.2?}");
            let bias = self.calibration.get("gyro_bias");
            assert!(bias.is_none_or(|both| BIAS_INTERVAL.contains(&both[column])), "{self:.2?}");
        }
    }
}

#[test]
fn with_the_body_velocity_prior_the_pose_and_the_calibration_are_consistent_over_twenty_windows() {
    MeanNees::new(PriorKind::BodyVelocity, true, false).assert_honest();
}

#[test]
fn the_world_velocity_prior_is_consistent_with_no_odometry() {
    MeanNees::new(PriorKind::WorldVelocity, false, false).assert_honest();
}

#[test]
fn with_a_gyro_the_pose_and_the_bias_are_consistent() {
    let means = MeanNees::new(PriorKind::BodyVelocity, true, true);
    assert!(means.calibration.contains_key("gyro_bias"));
    means.assert_honest();
}

#[test]
fn circling_the_same_landmarks_teaches_nothing_about_the_maps_heading() {
    // Blind for the first seconds, the robot builds its map with a heading error that can never be seen.
    let mut drive = Drive { velocity: [0.6, 0.0, 0.3], ..Drive::circle(1) };
    let mut ticks = drive.ticks(400.0);
    ticks[..100].iter_mut().for_each(|tick| tick.scan.clear());
    // A calibration that is found later would tell of the blind stretch.
    let mut params = Params::default();
    params.calibration.enabled = false;
    let variance = |count: usize| newest(&run(&params, &[], &ticks[..count])).pose_covariance[2][2];
    let (blind, at_end) = (variance(100), variance(ticks.len()));
    assert!((0.98..1.05).contains(&(at_end / blind)), "{blind} became {at_end}");
}
