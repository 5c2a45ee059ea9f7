//! A robot that is not as its drivers say. Each kind of trouble must be named, and cost little accuracy.

use std::f64::consts::PI;

use super::kit::*;
use crate::geometry::arc;
use crate::sim::{lidar::Driver, noise};

fn sound() -> Run {
    Run::lasting(60.0)
}

/// Changes each twist, and integrates the pose from it as a driver would.
fn driven(mut change: impl FnMut(f64, &mut [f64; 3])) -> Run {
    let (mut pose, mut last) = (Pose::default(), 0.0);
    sound().odometry(|t, odometry| {
        change(t, &mut odometry.twist);
        pose = pose.compose(&arc(odometry.twist, t - std::mem::replace(&mut last, t)));
        odometry.pose = pose.into();
    })
}

/// With ids and without, `run` must be nearly as accurate as a sound one, and raise `notice` unless that is empty.
#[track_caller]
fn assert_overcome(run: &Run, notice: &str) -> Outcome {
    let [_, outcome] = [false, true].map(|use_ids| {
        let solve = |run: Run| run.with(|params| params.landmarks.use_ids = use_ids).solve();
        let (outcome, control) = (solve(run.clone()), solve(sound()));
        assert_under!(outcome.error(), 1.5 * control.error() + 0.01);
        assert_eq!(outcome.solution.map.len(), control.solution.map.len());
        assert_eq!(outcome.solution.health.relocalizations, 0);
        assert!(notice.is_empty() || !outcome.notice(notice).is_empty());
        outcome
    });
    outcome
}

#[track_caller]
fn assert_found(outcome: &Outcome, name: &str, truth: f64, tolerance: f64) {
    let found = outcome.calibration(name);
    assert!((found.value - truth).abs() < tolerance, "{found:?}, not {truth}");
}

#[test]
fn a_sound_robot_gets_no_notice() {
    for seed in 0..4 {
        let outcome = Run::simulate(&SimConfig { seed, ..SimConfig::default() }, 60.0).solve();
        assert!(outcome.notices.is_empty(), "{:?}", outcome.notices);
    }
}

#[test]
fn a_wrong_wheel_radius_or_a_reversed_speed_is_found() {
    for scale in [0.8, 2.0, -1.0] {
        let outcome = assert_overcome(&driven(|_, twist| twist[0] *= scale), "speed_scale");
        assert_found(&outcome, "speed_scale", scale, 0.02);
    }
}

#[test]
fn skid_steering_or_a_reversed_yaw_rate_is_found() {
    for scale in [1.25, 1.6, -1.0] {
        let outcome = assert_overcome(&driven(|_, twist| twist[2] *= scale), "yaw_rate_scale");
        assert_found(&outcome, "yaw_rate_scale", scale, 0.04);
    }
}

#[test]
fn unequal_wheels_are_found() {
    let outcome = assert_overcome(&driven(|_, twist| twist[2] += 0.02 * twist[0]), "");
    assert_found(&outcome, "yaw_per_metre", 0.02, 0.006);
}

#[test]
fn a_sensor_that_is_turned_on_its_mount_is_found() {
    let turned = |angle: f64| {
        let turn = Pose::new(0.0, 0.0, -angle);
        driven(|_, [x, y, _]| [*x, *y] = turn.transform([*x, *y]))
    };
    assert_found(&assert_overcome(&turned(0.3), "travel_angle"), "travel_angle", 0.3, 0.02);
    assert!(assert_overcome(&turned(PI), "speed_scale").notice("travel_angle").contains("half a turn"));
}

#[test]
fn odometry_that_is_stamped_late_or_early_is_found() {
    for delay in [0.3, -0.3] {
        let run = sound().odometry(|_, odometry| odometry.header.stamp = odometry.header.stamp.after(delay));
        assert_found(
            &assert_overcome(&run.delayed(|_| 0.0), "odometry_delay"),
            "odometry_delay",
            delay,
            0.04,
        );
    }
}

#[test]
fn the_sightings_overrule_wheels_that_spin_or_stand() {
    for speed in [2.0, 0.0] {
        let run = driven(|t, twist| twist[0] = if (30.0..34.0).contains(&t) { speed } else { twist[0] });
        let outcome = assert_overcome(&run, "wheel_slip");
        assert_found(&outcome, "speed_scale", 1.0, 0.02);
        let seconds = outcome.solution.health.slip_seconds;
        assert!((2.0..8.0).contains(&seconds));
        let notice = outcome.notice("wheel_slip");
        assert!(notice.contains(&format!("for {seconds:.1} s")), "{seconds} s, but {notice}");
    }
}

#[test]
fn spikes_are_dropped_and_counted() {
    let is_spike = |t: f64| (t * 50.0).round() as u32 % 300 == 299;
    let run = sound().odometry(|t, odometry| odometry.twist[0] += 8.0 * f64::from(is_spike(t)));
    assert_eq!(assert_overcome(&run, "").dropped(Input::Odometry, "spike"), 10);
}

#[test]
fn a_twist_in_the_odom_frame_gives_way_to_the_poses() {
    let run = sound().odometry(|_, odometry| {
        let (heading, [x, y, _]) = (Pose::new(0.0, 0.0, pose_of(odometry).yaw), &mut odometry.twist);
        [*x, *y] = heading.transform([*x, *y]);
    });
    assert_overcome(&run, "twist_disagrees_with_pose");
}

#[test]
fn poses_that_are_stamped_in_bursts_still_add_up() {
    let (mut run, mut count) = (sound().without_landmarks(0.0..f64::INFINITY), 0);
    run.messages.retain(|message| !is_odometry(message) || (seconds(message) * 50.0).round() % 5.0 == 0.0);
    let bursty = run.clone().odometry(|_, odometry| {
        let stamp = at(0.3 * f64::from(count / 3) + 0.2 + 0.001 * f64::from(count % 3));
        (odometry.header.stamp, odometry.twist, count) = (stamp, [0.0; 3], count + 1);
    });
    let Some(Message::Odometry(last)) = run.messages.iter().rfind(|message| is_odometry(message)) else {
        panic!()
    };
    assert_under!(gap(bursty.solve().solution.trajectory.newest().pose, pose_of(last)), 0.5);
}

#[test]
fn a_stated_variance_of_next_to_nothing_is_not_believed_for_long() {
    let outcome = assert_overcome(&sound().odometry(|_, odometry| odometry.twist_variance = [1e-9; 3]), "");
    assert_under!(outcome.calibration("speed_scale").stddev.recip(), 1e4);
}

/// The mean NEES of the newest pose in the true map, once the noise has been learnt.
fn settled_nees(run: Run) -> f64 {
    let run = Run { loaded_map: run.landmarks.clone(), ..run };
    let run = run.with(|params| (params.map.fixed, params.initial_pose) = (true, Some([0.0; 3])));
    let outcome = run.solve();
    let updates = outcome.updates_during(20.0..60.0);
    updates.iter().map(|update| update.nees(run.truth_at(update.newest.time))).sum::<f64>()
        / updates.len() as f64
}

#[test]
fn the_covariance_allows_for_errors_that_persist_and_for_noise_that_grows_with_range() {
    let (mut rng, mut errors) = (ChaCha8Rng::seed_from_u64(1), [0.0; 20]);
    let persisting = sound().sightings(|_, seen| {
        let error = &mut errors[seen.id as usize % 20];
        *error = 0.95 * *error + noise(&mut rng, 0.02);
        seen.range += *error;
    });
    let growing = sound().sightings(|_, seen| seen.range += noise(&mut rng, 0.004 * seen.range * seen.range));
    for run in [persisting, growing] {
        let rigid = settled_nees(run.clone().with(|params| params.adapt_noise = false));
        let adapted = settled_nees(run);
        assert!((1.0..5.0).contains(&adapted) && rigid > 1.5 * adapted, "{adapted} against {rigid}");
    }
}

#[test]
fn a_robot_that_sees_next_to_nothing_is_told_so() {
    assert!(
        sound()
            .without_landmarks(1.0..f64::INFINITY)
            .solve()
            .notice("few_landmarks")
            .contains("dead reckoning")
    );
}

#[test]
fn a_camera_that_reports_depth_as_range_is_found() {
    let camera = sound().landmark_messages(|_, all| all.observations.retain(|seen| seen.bearing.abs() < 0.7));
    let outcome = camera.clone().sightings(|_, seen| seen.range *= seen.bearing.cos()).solve();
    assert_found(&outcome, "depth_share", 1.0, 0.1);
    assert!(outcome.notice("depth_share").contains("depths"));
    let control = camera.solve();
    assert_found(&control, "depth_share", 0.0, 0.1);
    assert_under!(outcome.error(), 1.5 * control.error() + 0.01);
}

#[test]
fn a_lidar_whose_timing_is_found_on_the_way_raises_no_notice() {
    for (seed, lidar_driver) in [(0, Driver::Rplidar), (1, Driver::Rplidar), (2, Driver::Ld19)] {
        let config = SimConfig { seed, lidar: true, lidar_driver, landmarks: 16, ..SimConfig::default() };
        let outcome = Run::simulate(&config, 25.0).solve();
        assert!(outcome.notices.is_empty(), "{:?}", outcome.notices);
        assert_found(&outcome, "odometry_delay", 0.0, 0.02);
    }
}
