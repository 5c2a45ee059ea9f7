//! Sightings with no id.

use std::collections::BTreeSet;

use rand::Rng;

use super::drive::{Drive, Tick, apart, field, localizing, newest, run};
use crate::testing::seeded;
use crate::{Estimator, EstimatorError, Landmark, Localization, Params, Pose, Sighting};

fn anonymous(ticks: &[Tick]) -> Vec<Tick> {
    let mut ticks = ticks.to_vec();
    ticks.iter_mut().flat_map(|tick| &mut tick.scan).for_each(|sighting| sighting.id = None);
    ticks
}

/// Maps from nothing, with the ids taken away.
fn explore(ticks: &[Tick]) -> Estimator {
    run(&Params::default(), &[], &anonymous(ticks))
}

fn sightings_of(landmark: &Landmark, ticks: &[Tick]) -> usize {
    ticks.iter().flat_map(|tick| &tick.scan).filter(|sighting| sighting.id == Some(landmark.id)).count()
}

/// `side` by `side` landmarks exactly 3 m apart, from a corner at `x` and `y`.
fn grid(side: i32, x: f64, y: f64) -> Vec<Landmark> {
    let landmark = |id| Landmark::new(id, f64::from(id % side) * 3.0 + x, f64::from(id / side) * 3.0 + y);
    (0..side * side).map(landmark).collect()
}

/// Asserts that each landmark is near a true one of its own, and that few of those seen are missing.
#[track_caller]
fn assert_true_map(map: &[Landmark], drive: &Drive, ticks: &[Tick]) {
    let near = |ours: &Landmark| {
        drive.landmarks.iter().find(|real| (real.x - ours.x).hypot(real.y - ours.y) < 0.4).map(|real| real.id)
    };
    let found: BTreeSet<i32> =
        map.iter().map(|ours| near(ours).unwrap_or_else(|| panic!("{ours:?} is not real"))).collect();
    assert_eq!(found.len(), map.len(), "a landmark is there twice");
    for real in &drive.landmarks {
        assert!(sightings_of(real, ticks) < 10 || found.contains(&real.id), "{real:?} is missing");
    }
}

#[test]
fn a_loop_without_ids_and_with_clutter_gives_the_true_map() {
    let mut drive = Drive::circle(1);
    let (ticks, mut rng) = (drive.ticks(80.0), seeded(2));
    let mut cluttered = anonymous(&ticks);
    for tick in &mut cluttered {
        let (range, bearing) = (rng.random_range(0.7..5.0), rng.random_range(-3.0..3.0));
        tick.scan.push(Sighting { range, bearing, ..tick.scan[0] });
    }
    let estimator = run(&Params::default(), &[], &cluttered);
    assert_true_map(&estimator.map(), &drive, &ticks);
    assert!(apart(newest(&estimator).pose, ticks[799].truth).0 < 0.1);
    let batch = estimator.finish_batch(|_, _| {}).unwrap();
    assert_true_map(&batch.map, &drive, &ticks);
    assert!((700..900).contains(&batch.health.sightings.dropped_total()), "{:?}", batch.health.sightings);
}

#[test]
fn a_loop_closes_after_a_long_blind_stretch() {
    for seed in 0..4 {
        let mut drive = Drive::circle(seed);
        let mut ticks = drive.ticks(130.0);
        ticks[100..480].iter_mut().for_each(|tick| tick.scan.clear());
        let estimator = explore(&ticks);
        assert!(apart(newest(&estimator).pose, ticks[1299].truth).0 < 0.15);
        assert_true_map(&estimator.finish().unwrap().map, &drive, &ticks);
    }
}

#[test]
fn a_loop_closes_by_shape_when_the_drift_is_beyond_the_covariance() {
    let mut drive = Drive::circle(2);
    let mut ticks = drive.ticks(90.0);
    for tick in &mut ticks[200..400] {
        tick.scan.clear();
        tick.odometry.iter_mut().for_each(|odometry| odometry.velocity[0] *= 1.15);
        tick.odometry.iter_mut().for_each(|odometry| odometry.variance = [1e-4, 1e-4, 1e-5]);
    }
    let estimator = explore(&ticks);
    assert!(estimator.snapshot().health.merged_landmarks >= 3);
    assert!(apart(newest(&estimator).pose, ticks[899].truth).0 < 0.3);
    drive.landmarks.retain(|real| sightings_of(real, &ticks) > 0);
    assert!(estimator.finish_batch(|_, _| {}).unwrap().map.len() <= drive.landmarks.len());
}

#[test]
fn exploring_a_regular_grid_closes_no_false_loop() {
    let mut drive =
        Drive { landmarks: grid(20, -28.0, -20.0), velocity: [1.0, 0.0, 0.07], ..Drive::circle(3) };
    let ticks = drive.ticks(120.0);
    let estimator = explore(&ticks);
    assert!(apart(newest(&estimator).pose, ticks[1199].truth).0 < 0.3);
    assert_true_map(&estimator.map(), &drive, &ticks);
}

#[test]
fn a_landmark_mapped_twice_is_merged_and_keeps_the_sensors_id() {
    let mut drive = Drive { velocity: [0.0; 3], ..Drive::circle(3) };
    let ticks = drive.ticks(20.0);
    let mut mixed = anonymous(&ticks);
    // From halfway on, a second sensor reads one landmark's id in scans of its own.
    let id = ticks[0].scan[0].id;
    for (mixed, tick) in mixed.iter_mut().zip(&ticks).skip(100).step_by(2) {
        mixed.scan = vec![tick.scan[0]];
    }
    let estimator = run(&Params::default(), &[], &mixed);
    assert_eq!(estimator.snapshot().health.merged_landmarks, 1);
    assert_true_map(&estimator.map(), &drive, &ticks);
    assert_eq!(Some(estimator.map()[0].id), id);
}

#[test]
fn an_assigned_id_makes_way_for_a_sensors_own() {
    let ticks = Drive { velocity: [0.0; 3], ..Drive::circle(4) }.ticks(4.0);
    let mut estimator = explore(&ticks[..20]);
    let before = estimator.map();
    for mut tick in anonymous(&ticks[20..]) {
        tick.scan.push(Sighting { id: Some(before[0].id), range: 20.0, ..tick.scan[0] });
        tick.feed(&mut estimator);
    }
    let after = estimator.map();
    assert_eq!(after.len(), before.len() + 1);
    assert!(after[0].id == before[0].id && after[0].x.hypot(after[0].y) > 19.0);
}

#[test]
fn a_sighting_between_two_landmarks_is_left_out() {
    let map = [Landmark::new(0, 3.0, 0.03), Landmark::new(1, 3.0, -0.03)];
    let mut drive =
        Drive { velocity: [0.0; 3], landmarks: vec![Landmark::new(0, 3.0, 0.0)], ..Drive::circle(5) };
    let params = Params { initial_pose: Some([0.0; 3]), initial_pose_stddev: [0.01; 3], ..localizing() };
    let sightings = run(&params, &map, &anonymous(&drive.ticks(2.0))).snapshot().health.sightings;
    assert_eq!((sightings.used, sightings.dropped_for("ambiguous")), (0, 20));
}

#[test]
fn the_pattern_of_landmarks_finds_the_robot_at_the_start_and_after_it_is_carried() {
    for params in [localizing(), Params::default()] {
        let mut drive = Drive { pose: Pose::new(7.0, -11.0, 2.0), ..Drive::circle(6) };
        let ticks = anonymous(&drive.ticks(8.0));
        let mut estimator = run(&params, &drive.landmarks, &ticks);
        assert!(apart(newest(&estimator).pose, ticks[79].truth).0 < 0.06);
        drive.pose = Pose::new(-13.0, 4.0, -1.0);
        let carried = anonymous(&drive.ticks(3.0));
        carried.iter().for_each(|tick| tick.feed(&mut estimator));
        assert!(apart(newest(&estimator).pose, carried[29].truth).0 < 0.06);
        let solution = estimator.finish_batch(|_, _| {}).unwrap();
        assert_eq!(solution.map.len(), drive.landmarks.len());
        assert!(apart(solution.trajectory.pose(ticks[0].time).unwrap(), ticks[0].truth).0 < 0.06);
    }
}

#[test]
fn a_regular_grid_is_said_to_be_ambiguous() {
    let landmarks = grid(12, -16.0, -17.0);
    let ticks = anonymous(&Drive { landmarks: landmarks.clone(), ..Drive::circle(7) }.ticks(3.0));
    let estimator = run(&localizing(), &landmarks, &ticks);
    let snapshot = estimator.snapshot();
    assert!(snapshot.trajectory.is_none() && snapshot.health.localization == Localization::Ambiguous);
    assert!(matches!(estimator.finish(), Err(EstimatorError::NotLocalized { ambiguous: true })));
}

/// Twenty seconds in which, from the fifth and for so many seconds, the view is that from another place.
fn mirage(seconds: f64) -> (Vec<Landmark>, Vec<Tick>) {
    let (mut drive, mut elsewhere) =
        (Drive::circle(8), Drive { pose: Pose::new(-13.0, -14.0, 2.5), ..Drive::circle(9) });
    let mut ticks = drive.ticks(20.0);
    for (tick, other) in ticks.iter_mut().zip(elsewhere.ticks(20.0)).skip(50).take((10.0 * seconds) as usize)
    {
        tick.scan = other.scan;
    }
    (drive.landmarks, ticks)
}

#[test]
fn a_false_relocalization_is_taken_back_in_the_window_or_else_in_batch() {
    for (seconds, left_live) in [(2.0, 0), (9.0, 2)] {
        let (map, ticks) = mirage(seconds);
        for (ticks, fixed) in [(&ticks, true), (&anonymous(&ticks), true), (&anonymous(&ticks), false)] {
            let mut params = Params { initial_pose: Some([0.0; 3]), ..Params::default() };
            params.map.fixed = fixed;
            assert_eq!(run(&params, &map, &ticks[..69]).health().relocalizations, 1);
            let live = run(&params, &map, ticks).finish().unwrap();
            let batch = run(&params, &map, ticks).finish_batch(|_, _| {}).unwrap();
            assert_eq!((live.health.relocalizations, batch.health.relocalizations), (left_live, 0));
            for solution in [Some(&batch), (left_live == 0).then_some(&live)].into_iter().flatten() {
                let error = |tick: &Tick| apart(solution.trajectory.pose(tick.time).unwrap(), tick.truth).0;
                let worst = ticks.iter().map(error).fold(0.0, f64::max);
                assert!(worst < 0.3, "{seconds} s: {worst} m");
                assert_eq!((solution.map.len(), solution.health.sightings.waiting()), (map.len(), 0));
            }
        }
    }
}

#[test]
fn someone_who_stood_still_and_left_leaves_the_map() {
    let mut drive = Drive { velocity: [0.3, 0.0, 0.3], ..Drive::circle(10) };
    drive.landmarks.push(Landmark::new(9999, 0.0, 3.0));
    let is_mapped = |estimator: &Estimator| estimator.map().iter().any(|at| at.x.hypot(at.y - 3.0) < 0.2);
    let mut estimator = explore(&drive.ticks(15.0));
    let count = estimator.map().len();
    assert!(is_mapped(&estimator));
    drive.landmarks.pop();
    anonymous(&drive.ticks(21.0)).iter().for_each(|tick| tick.feed(&mut estimator));
    assert!(!is_mapped(&estimator) && estimator.map().len() + 1 >= count);
}

#[test]
fn stamps_that_jitter_at_speed_map_no_landmark_twice() {
    let (landmarks, velocity) = (field(12, 5.0), [10.0, 0.0, 0.4]);
    let mut drive = Drive { landmarks, velocity, reach: 12.0, ..Drive::circle(11) };
    let (mut ticks, mut rng) = (drive.ticks(20.0), seeded(12));
    for tick in &mut ticks[1..] {
        let late = rng.random_range(-0.03..0.03);
        tick.scan.iter_mut().for_each(|sighting| sighting.time = sighting.time.after(late));
    }
    let (estimator, seen) = (explore(&ticks), |real: &&Landmark| sightings_of(real, &ticks) > 0);
    assert!(estimator.map().len() <= drive.landmarks.iter().filter(seen).count());
    assert!(apart(newest(&estimator).pose, ticks[199].truth).0 < 1.0);
    assert_eq!(estimator.health().relocalizations, 0);
}

#[test]
fn a_tentative_landmark_outlasts_a_gap_in_the_scans() {
    let mut ticks = Drive { velocity: [0.0; 3], ..Drive::circle(13) }.ticks(5.0);
    ticks[12..32].iter_mut().for_each(|tick| tick.scan.clear());
    let late = Sighting { range: 9.0, ..ticks[0].scan[0] };
    ticks[10..]
        .iter_mut()
        .filter(|tick| !tick.scan.is_empty())
        .for_each(|tick| tick.scan.push(Sighting { time: tick.time, ..late }));
    let estimator = explore(&ticks);
    assert_eq!(estimator.map().len(), ticks[0].scan.len() + 1);
    assert_eq!(estimator.health().sightings.dropped_for("unconfirmed"), 0);
}

#[test]
fn somebody_who_is_alone_in_view_and_walks_leaves_the_estimate_to_the_odometry() {
    for (seed, stands_for) in [(0, 0.0), (1, 0.0), (2, 3.0), (3, 3.0)] {
        let mut drive = Drive { velocity: [0.8, 0.0, 0.0], ..Drive::circle(seed) };
        let tick = |step: i32| {
            // At full pace within a second of starting.
            let seconds = f64::from(step) / 10.0 - stands_for + f64::from(stands_for == 0.0);
            let way = 1.3 * (seconds.clamp(0.0, 1.0).powi(2) / 2.0 + (seconds - 1.0).max(0.0));
            drive.landmarks = vec![Landmark::new(0, 2.0 + if seed % 2 == 0 { way } else { -way }, 0.9)];
            drive.tick()
        };
        let mut ticks: Vec<_> = (0..150).map(tick).collect();
        let with = newest(&explore(&ticks)).pose;
        ticks.iter_mut().for_each(|tick| tick.scan.clear());
        let metres = apart(with, newest(&explore(&ticks)).pose).0;
        // Somebody who has stood is a landmark for a moment, and may change the speed's scale within its prior.
        assert!(metres < if stands_for == 0.0 { 0.01 } else { 0.05 * 12.0 }, "{seed}: {metres} m");
    }
}

#[test]
fn a_loop_that_was_closed_on_a_look_alike_is_opened_again() {
    for seed in 0..4 {
        let mut drive = Drive::circle(seed);
        let mut ticks = drive.ticks(60.0);
        ticks[250..].iter_mut().for_each(|tick| tick.scan.clear());
        // On the second lap, the start is copied two metres to one side, and all else is new.
        let is_at_start = |at: &Landmark| at.x.hypot(at.y) < 6.0;
        let copied =
            drive.landmarks.iter().filter(|at| is_at_start(at)).map(|at| Landmark { y: at.y + 2.0, ..*at });
        let mirrored = drive.landmarks.iter().map(|at| Landmark { x: at.y + 1.5, y: at.x + 1.5, ..*at });
        drive.landmarks = copied.chain(mirrored.filter(|at| at.x.hypot(at.y - 2.0) > 7.0)).collect();
        drive.landmarks.iter_mut().zip(1000..).for_each(|(landmark, id)| landmark.id = id);
        ticks.extend(drive.ticks(25.0));

        let (mut estimator, mut errors) = (explore(&ticks[..600]), Vec::new());
        for tick in &anonymous(&ticks[600..]) {
            tick.feed(&mut estimator);
            errors.push(apart(newest(&estimator).pose, tick.truth).0);
        }
        // Ids tell that the second lap is on new ground.
        let told = newest(&run(&Params::default(), &[], &ticks)).pose;
        assert!((errors[100] - 2.0).abs() < 0.15, "{seed}: no loop was closed");
        assert!(apart(newest(&estimator).pose, told).0 < 0.3, "{seed}: {errors:.1?}");

        let solution = estimator.finish_batch(|_, _| {}).unwrap();
        let tally = &solution.health.sightings;
        assert_eq!(
            (solution.trajectory.knot_count(), tally.used + tally.dropped_total()),
            (850, tally.received)
        );
        assert!(apart(solution.trajectory.newest().pose, told).0 < 0.3);
    }
}
