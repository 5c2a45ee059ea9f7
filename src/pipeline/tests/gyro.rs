//! The gyro: its mount, its bias, a robot at rest, and messages that cannot be used.

use nalgebra::{UnitQuaternion, Vector3};

use super::kit::*;
use crate::sim::gyro::FIRST_BIAS;
use crate::sim::noise;

fn with_gyro(config: SimConfig, seconds: f64) -> Run {
    Run::simulate(&SimConfig { gyro: true, ..config }, seconds).with(|params| params.imu.enabled = true)
}

fn imu(mut run: Run, mut change: impl FnMut(f64, &mut ImuMessage)) -> Run {
    for message in &mut run.messages {
        if let (t, Message::Imu(imu)) = (seconds(message), message) {
            change(t, imu);
        }
    }
    run
}

/// The bias's error and its standard deviation.
fn bias(outcome: &Outcome) -> (f64, f64) {
    let found = outcome.calibration("gyro_bias");
    ((found.value - FIRST_BIAS).abs(), found.stddev)
}

/// With wheels that read exactly zero.
fn parked(seconds: f64) -> Run {
    let run = with_gyro(SimConfig { circling: Some([0.0; 2]), ..SimConfig::default() }, seconds);
    run.odometry(|_, odometry| {
        (odometry.twist, odometry.twist_variance, odometry.pose) =
            ([0.0; 3], [0.0; 3], Pose::default().into());
    })
}

#[test]
fn a_gyro_carries_the_heading_where_the_wheels_skid_and_no_landmark_is_seen() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let run = with_gyro(SimConfig::default(), 60.0).without_landmarks(30.0..60.1).odometry(|_, odometry| {
        (odometry.twist[2], odometry.twist_variance[2]) = (odometry.twist[2] + noise(&mut rng, 0.3), 0.09);
    });
    let (with, without) = (run.solve(), run.clone().with(|params| params.imu.enabled = false).solve());
    assert_under!(with.unaligned_error(30.0..60.0), 0.2 * without.unaligned_error(30.0..60.0));
    assert_under!(bias(&with).0, 3e-3);
    assert_eq!((with.counters[Input::Imu].used, with.notices.len()), (3001, 0));
    assert_eq!(without.counters[Input::Imu].dropped_for("disabled"), 3001);
}

#[test]
fn the_gyros_residuals_fit_its_noise_however_seldom_the_estimate_is_updated() {
    for rate in [10.0, 2.0] {
        let outcome = with_gyro(SimConfig::default(), 20.0).with(|params| params.publish_rate = rate).solve();
        let gyro = outcome.solution.health.sensors.iter().find(|sensor| sensor.name == "imu").unwrap();
        // The share of the noise that the fit absorbs is judged at the states, where it is largest.
        assert!((0.9..1.3).contains(&gyro.innovation_ratio.unwrap()), "{gyro:?}");
    }
}

#[test]
fn any_mount_gives_the_same_bias_and_sensor_pose_is_not_the_imus() {
    let (run, flipped) = (with_gyro(SimConfig::default(), 10.0), Vector3::new(1.0, -1.0, -1.0));
    let rotation = UnitQuaternion::from_euler_angles(1.2, -0.7, 2.0);
    let mut tilted = imu(run.clone(), |_, imu| {
        imu.angular_velocity =
            (rotation.inverse() * Vector3::from(imu.angular_velocity).component_mul(&flipped)).into();
    });
    let Message::StaticTransforms(mounts) = &mut tilted.messages[0] else { panic!("the mounts come first") };
    mounts[1].transform.quaternion = rotation.coords.into();
    let tilted = tilted.with(|params| params.sensor.pose = Some([1.0, 2.0, 3.0]));
    assert_under!((bias(&tilted.solve()).0 - bias(&run.solve()).0).abs(), 1e-9);

    let unplaced = imu(run, |_, imu| {
        (imu.header.frame, imu.angular_velocity[2]) = ("other".into(), -imu.angular_velocity[2])
    });
    let outcome = unplaced.solve();
    assert!(outcome.notice("missing_imu_transform").contains("`other`"));
    assert_under!(bias(&outcome).0, 3e-3);
}

fn blind(run: Run) -> Run {
    run.without_landmarks(0.0..f64::INFINITY)
}

#[test]
fn a_robot_at_rest_learns_the_bias_in_three_seconds() {
    let (error, stddev) = bias(&blind(parked(3.0)).solve());
    assert!(stddev < 1e-3 && error < 3.0 * stddev, "{error} ± {stddev}");
    let held = parked(3.0).with(|params| params.calibration.enabled = false).solve();
    assert!(held.solution.health.calibration.is_empty());
}

#[test]
fn a_robot_that_is_turned_by_hand_turns_and_keeps_its_bias() {
    for (rate, seconds) in [(0.5, 2.0), (0.02, 5.0)] {
        let turn = |t: f64| if (4.0..4.0 + seconds).contains(&t) { rate } else { 0.0 };
        let outcome = imu(blind(parked(12.0)), |t, imu| imu.angular_velocity[2] -= turn(t)).solve();
        assert_under!((outcome.solution.trajectory.newest().pose.yaw / (rate * seconds) - 1.0).abs(), 0.1);
        assert_under!(bias(&outcome).0, 2e-3);
    }
}

#[test]
fn training_on_a_run_that_is_mostly_at_rest_finds_the_gyros_noise() {
    let run = imu(parked(40.0), |_, imu| imu.covariance = [0.0; 9]);
    let replay = |params: &Params| {
        let mut player = run.player(Pipeline::recording(params, Default::default())?);
        player.play_with(&run.messages, drop);
        Ok::<_, crate::TrainingError>(player.pipeline.finish(&mut drop).estimator)
    };
    let training = crate::train(&run.params, None, replay, || {}).unwrap();
    assert!(training.converged);
    assert_under!((training.params.imu.angular_stddev / 0.005 - 1.0).abs(), 0.15);
}

#[test]
fn unusable_imu_messages_are_counted_by_their_cause() {
    let run = imu(with_gyro(SimConfig::default(), 5.0), |t, imu| match (t * 50.0).round() as u32 {
        10 => imu.covariance = ImuMessage::ABSENT,
        20 => imu.angular_velocity[2] = f64::NAN,
        30 => imu.angular_velocity[2] = 1e6,
        40 => (imu.angular_velocity[0], imu.covariance[0]) = (f64::NAN, f64::INFINITY),
        50 => imu.covariance = [f64::NAN; 9],
        _ => {}
    });
    let outcome = run.solve();
    let tally = &outcome.counters[Input::Imu];
    assert_eq!(["no_gyro", "not_finite", "absurd_value"].map(|name| tally.dropped_for(name)), [1; 3]);
    assert_eq!(tally.used, 248);
    assert_under!(outcome.error(), 0.02);
}
