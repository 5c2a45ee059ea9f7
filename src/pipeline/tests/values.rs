//! Bad numbers.

use std::f64::consts::TAU;

use super::kit::*;
use crate::input::points::MAX_SIGHTINGS;
use crate::params::NoiseSource;
use crate::pipeline::reception::MAX_BEAMS;

fn once_a_second(t: f64) -> bool {
    (t.fract() - 0.5).abs() < 1e-6
}

#[test]
fn a_clean_run_is_accurate_and_loses_next_to_nothing() {
    let outcome = Run::lasting(30.0).solve();
    assert_under!(outcome.error(), 0.01);
    outcome.assert_few_dropped(100);
    assert_eq!(outcome.updates.len(), 300);
    assert!(outcome.notices.is_empty(), "{:?}", outcome.notices);
}

#[test]
fn the_parameters_stand_in_for_each_unusable_variance() {
    let run = Run::lasting(10.0);
    let from_parameters = run.clone().with(|params| params.noise_from = NoiseSource::Parameters).solve();
    assert!(from_parameters.difference(&run.solve()) > 1e-4);
    for bad in [0.0, -1.0, f64::NAN, f64::INFINITY, 1e308, 1e-300] {
        let spoilt = (run.clone().odometry(|_, message| message.twist_variance = [bad; 3]))
            .sightings(|_, seen| (seen.range_variance, seen.bearing_variance) = (bad, bad));
        assert_eq!(spoilt.solve().difference(&from_parameters), 0.0, "{bad}");
    }
    let lateral = |variance| run.clone().odometry(|_, message| message.twist_variance[1] = variance).solve();
    assert_eq!(lateral(1e308).difference(&lateral(run.params.odometry.lateral_stddev.powi(2))), 0.0);
}

#[test]
fn a_bad_sighting_is_dropped_and_the_rest_of_its_message_is_used() {
    let run = Run::lasting(10.0);
    let clean = run.solve();
    for (range, bearing, time_offset, reason) in [
        (f64::NAN, 0.0, 0.0, "not_finite"),
        (1.0, f64::INFINITY, 0.0, "not_finite"),
        (1.0, 0.0, f64::NAN, "not_finite"),
        (0.0, 0.0, 0.0, "range_not_positive"),
        (-2.0, 0.0, 0.0, "range_not_positive"),
        (1e12, 0.0, 0.0, "beyond_max_range"),
        (1.0, 1e9, 0.0, "absurd_value"),
        (1.0, 0.0, 1e8, "absurd_value"),
    ] {
        let bad = Observation { id: 3, range, bearing, time_offset, ..Observation::default() };
        let outcome = run.clone().landmark_messages(|_, message| message.observations.insert(0, bad)).solve();
        assert_eq!(outcome.dropped(Input::Landmarks, reason), 101, "{bad:?}");
        assert_eq!(outcome.difference(&clean), 0.0);
        assert!((1..=2).contains(&outcome.log.matches(reason).count()), "{}", outcome.log);
    }
}

#[test]
fn a_bad_speed_is_dropped() {
    for (speed, reason) in
        [(f64::NAN, "not_finite"), (f64::NEG_INFINITY, "not_finite"), (1e6, "absurd_value")]
    {
        let spoil = |t, message: &mut OdometryMessage| {
            if once_a_second(t) {
                message.twist[0] = speed;
            }
        };
        let outcome = Run::lasting(10.0).odometry(spoil).solve();
        assert_eq!(outcome.dropped(Input::Odometry, reason), 10);
        assert_under!(outcome.error(), 0.01);
    }
}

#[test]
fn a_zero_quaternion_costs_the_pose_but_not_the_twist() {
    let run = Run::lasting(10.0);
    let outcome = run.clone().odometry(|_, message| message.pose.quaternion = [0.0; 4]).solve();
    assert_eq!(outcome.difference(&run.solve()), 0.0);
    assert!(outcome.updates.iter().all(|update| update.map_to_odom.is_none()));
    assert!(outcome.notice("odometry_pose").contains("quaternion"));
}

#[test]
fn speeds_come_from_poses_when_the_twist_is_zero() {
    let run = Run::lasting(30.0).without_landmarks(0.0..31.0);
    let outcome = run.clone().odometry(|_, message| message.twist = [0.0; 3]).solve();
    assert_under!(outcome.difference(&run.solve()), 0.03);
    assert_eq!(outcome.counters[Input::Odometry].dropped_total(), 0);
    outcome.notice("pose_only_odometry");
}

#[test]
fn a_reset_of_the_odometry_pose_is_not_a_motion() {
    let run = Run::lasting(20.0).without_landmarks(0.0..21.0).odometry(|_, message| message.twist = [0.0; 3]);
    // After a few centimetres, and after many metres.
    for when in [0.1, 14.0] {
        let mut origin = None;
        let restart = |t, message: &mut OdometryMessage| {
            let pose = pose_of(message);
            if t >= when {
                message.pose = origin.get_or_insert(pose).inverse().compose(&pose).into();
            }
        };
        let outcome = run.clone().odometry(restart).solve();
        assert_eq!(outcome.dropped(Input::Odometry, "pose_jump"), 1);
        assert_under!(outcome.difference(&run.solve()), 0.02);
    }
}

#[test]
fn bearings_may_run_from_zero_to_two_pi() {
    let run = Run::lasting(20.0);
    let outcome = run.clone().sightings(|_, seen| seen.bearing = seen.bearing.rem_euclid(TAU)).solve();
    assert_under!(outcome.difference(&run.solve()), 1e-9);
}

#[test]
fn bearings_in_degrees_are_called_so_and_not_used() {
    let outcome = Run::lasting(10.0).sightings(|_, seen| seen.bearing = seen.bearing.to_degrees()).solve();
    assert!(outcome.notice("bearings_in_degrees").contains("degrees"));
    assert_eq!(outcome.counters[Input::Landmarks].used, 0);
}

#[test]
fn one_sighting_in_ten_may_have_a_wrong_id_or_a_wild_range() {
    for seed in 0..5 {
        let run = Run::simulate(&SimConfig { seed, ..SimConfig::default() }, 60.0);
        let (mut rng, mut met) = (ChaCha8Rng::seed_from_u64(seed), [false; 20]);
        let spoil = |_, seen: &mut Observation| {
            let first = !std::mem::replace(&mut met[seen.id as usize], true);
            if rng.random_bool(0.1) || (first && seen.id % 2 == 0) {
                if rng.random_bool(0.5) {
                    seen.id = (seen.id + rng.random_range(1..20)) % 20;
                } else {
                    seen.range = rng.random_range(0.5..30.0);
                }
            }
        };
        let outcome = run.clone().sightings(spoil).solve();
        assert_under!(outcome.error(), 1.5 * run.solve().error());
        assert_under!(outcome.map_error(&run.landmarks), 0.1);
    }
}

#[test]
fn outliers_are_worth_a_warning_only_when_they_are_many() {
    let log = |every: u32| {
        let mut count = 0;
        let spoil = |t, seen: &mut Observation| {
            count += 1;
            seen.range += if t > 20.0 && count % every == 0 { f64::from(3 + count % 17) } else { 0.0 };
        };
        let outcome = Run::lasting(32.0).sightings(spoil).solve();
        assert!(outcome.dropped(Input::Landmarks, "outlier") > 10);
        outcome.log
    };
    assert_eq!(log(20), "");
    assert!(log(3).contains("(outlier)"));
}

#[test]
fn a_carried_landmark_does_not_drag_the_trajectory() {
    let run = Run::lasting(120.0);
    for shift in [0.4, 2.0] {
        let mut moved = run.landmarks.clone();
        moved[7].x += shift;
        let carry = |t, seen: &mut Observation| {
            if seen.id == 7 && t > 10.0 {
                let sensor = run.truth_at(at(t)).compose(&crate::sim::MOUNT);
                let (sin, cos) = seen.bearing.sin_cos();
                let [x, y] = sensor.transform([seen.range * cos, seen.range * sin]);
                let [x, y] = sensor.inverse().transform([x + shift, y]);
                (seen.range, seen.bearing) = (x.hypot(y), y.atan2(x));
            }
        };
        let outcome = run.clone().sightings(carry).solve();
        assert_under!(outcome.error(), 1.5 * run.solve().error());
        assert_under!(outcome.map_error(&moved), 0.1);
        outcome.notice("landmark_moved");
    }
}

#[test]
fn the_estimate_recovers_from_input_that_no_solve_can_fit() {
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let run = Run::lasting(40.0).with(|params| params.robust.kind = crate::params::LossKind::None);
    let outcome = run.sightings(|t, seen| {
        if (10.0..10.5).contains(&t) {
            (seen.range, seen.range_variance, seen.bearing_variance) =
                (rng.random_range(1e-9..900.0), 1e-12, 1e-12);
        }
    });
    // Each update is checked to be finite with a positive-definite covariance.
    assert_eq!(outcome.solve().updates_during(30.0..40.0).len(), 100);
}

#[test]
fn a_message_past_a_size_limit_is_refused_whole() {
    let header = header(at(1.0), "laser");
    let observations = vec![Observation { range: 1.0, ..Observation::default() }; MAX_SIGHTINGS + 1];
    let ranges = vec![1.0; MAX_BEAMS + 1];
    let scan =
        ScanMessage { header: header.clone(), angle_increment: 1e-5, ranges, ..ScanMessage::default() };
    let outcome = (Run::lasting(2.0).with(|params| params.scan.enabled = true))
        .inserting(1.0, Message::Landmarks(LandmarksMessage { header, observations }))
        .inserting(1.0, Message::Scan(scan))
        .solve();
    assert_eq!(outcome.dropped(Input::Landmarks, "too_large"), MAX_SIGHTINGS as u64 + 1);
    assert_eq!(outcome.dropped(Input::Scan, "too_large"), 1);
}

#[test]
fn retuning_takes_effect_from_the_next_message() {
    let run = Run::lasting(4.0);
    let (mut player, (before, after)) = (run.live(), run.messages.split_at(100));
    player.play(before);
    let used = player.update().counters[Input::Landmarks].used;
    player.pipeline.retune(&run.clone().with(|params| params.landmarks.max_range = 0.1).params);
    player.play(after);
    let sightings = player.update().counters[Input::Landmarks].clone();
    assert!(used > 0 && sightings.used == used);
    assert_eq!(sightings.dropped_for("beyond_max_range"), sightings.received - used);
}

#[test]
fn ids_can_be_ignored() {
    let run =
        Run::lasting(30.0).sightings(|_, seen| seen.id = 1).with(|params| params.landmarks.use_ids = false);
    let outcome = run.solve();
    assert_eq!(outcome.solution.map.len(), Run::lasting(30.0).solve().solution.map.len());
    assert_under!(outcome.error(), 0.01);
}

#[test]
fn the_updates_follow_a_change_of_publish_rate() {
    let run = Run::lasting(10.0);
    let (before, after) = run.messages.split_at(run.messages.len() / 2);
    let mut player = run.live();
    assert!(player.play(before).len() > 45);
    player.pipeline.retune(&run.clone().with(|params| params.publish_rate = 2.0).params);
    let updates = player.play(after).len();
    assert!((9..=11).contains(&updates), "{updates} updates in 5 s");
}
