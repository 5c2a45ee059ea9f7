//! The window against the truth, and against itself under other conditions.

use super::drive::{Drive, apart, at, field, newest, run};
use super::factors::plain_least_squares;
use crate::params::{LossKind, PriorKind};
use crate::{Estimator, Landmark, Odometry, Params};

#[test]
fn a_landmark_seen_again_after_ten_minutes_closes_the_loop() {
    let landmarks =
        vec![Landmark::new(0, 2.0, 2.0), Landmark::new(1, -1.0, -2.0), Landmark::new(2, 0.5, 3.0)];
    let mut drive = Drive { landmarks, velocity: [0.5, 0.0, 0.01], ..Drive::circle(5) };
    let ticks = drive.ticks(630.0);
    let mut estimator = run(&Params::default(), &[], &ticks[..6100]);
    assert!(apart(newest(&estimator).pose, ticks[6099].truth).0 > 1.0);
    ticks[6100..].iter().for_each(|tick| tick.feed(&mut estimator));
    assert!(apart(newest(&estimator).pose, ticks[6299].truth).0 < 0.06);
    assert_eq!(estimator.map().len(), 3);
    let midway = estimator.finish_batch(|_, _| {}).unwrap().trajectory.state(ticks[6000].time).unwrap();
    assert!(super::drive::nees(&midway, ticks[6000].truth) < 14.0);
}

#[test]
fn a_loop_closes_although_the_drift_is_far_beyond_the_covariance() {
    for pitch in [3.0, 7.0] {
        let mut ticks = Drive { landmarks: field(9, pitch), ..Drive::circle(8) }.ticks(90.0);
        for tick in &mut ticks[100..450] {
            tick.scan.clear();
            tick.odometry.iter_mut().for_each(|odometry| odometry.velocity[0] *= 1.12);
            tick.odometry.iter_mut().for_each(|odometry| odometry.variance = [1e-3, 1e-3, 1e-5]);
        }
        let estimator = run(&Params::default(), &[], &ticks);
        let health = estimator.snapshot().health;
        assert_eq!((health.moved_landmarks, health.relocalizations), (0, 0));
        assert!(apart(newest(&estimator).pose, ticks[899].truth).0 < 2.0);
        let batch = estimator.finish_batch(|_, _| {}).unwrap().trajectory;
        assert!(apart(batch.pose(ticks[620].time).unwrap(), ticks[620].truth).0 < 0.05);
    }
}

#[test]
fn states_three_seconds_apart_give_the_trajectory_of_states_every_tenth() {
    let qc = [0.01, 0.002, 0.01];
    for seed in 0..5 {
        let ticks = Drive { period: 3.0, qc, velocity: [0.8, 0.0, 0.3], reach: 8.0, ..Drive::circle(seed) }
            .ticks(24.0);
        let [coarse, fine] = [3.0, 0.1].map(|spacing| {
            let mut params = Params::default();
            (params.prior.qc, params.knots.spacing, params.robust.kind) = (qc, spacing, LossKind::None);
            run(&params, &[], &ticks).finish_batch(|_, _| {}).unwrap().trajectory
        });
        assert_eq!((coarse.knot_count(), fine.knot_count()), (8, 211));
        for time in fine.times(fine.start(), 0.1) {
            let (metres, radians) = apart(coarse.pose(time).unwrap(), fine.pose(time).unwrap());
            assert!(metres < 5e-3 && radians < 5e-3, "{metres} m, {radians} rad");
        }
    }
}

#[test]
fn late_sightings_give_the_result_of_timely_ones() {
    for spacing in [0.1, 0.0] {
        let mut params = Params::default();
        params.knots.spacing = spacing;
        let mut ticks = Drive::circle(6).ticks(20.0);
        // The scans are out of step with the odometry, and the first stamp of all is among them.
        ticks
            .iter_mut()
            .flat_map(|tick| &mut tick.odometry)
            .for_each(|odometry| odometry.time = odometry.time.after(0.04));
        let mut late = Estimator::recording(&params, &[]).unwrap();
        for step in 0..ticks.len() + 10 {
            ticks
                .get(step)
                .and_then(|tick| tick.odometry)
                .into_iter()
                .for_each(|odometry| late.add_odometry(odometry));
            step.checked_sub(10).into_iter().for_each(|step| late.add_scan(&ticks[step].scan));
            late.update();
        }
        let (late, timely) = (late.finish().unwrap(), run(&params, &[], &ticks).finish().unwrap());
        assert_eq!(late.health.sightings, timely.health.sightings);
        assert_eq!(late.trajectory.knot_count(), timely.trajectory.knot_count());
        let (metres, radians) =
            apart(late.trajectory.pose(at(17.0)).unwrap(), timely.trajectory.pose(at(17.0)).unwrap());
        assert!(metres < 5e-4 && radians < 1e-4, "{metres} m, {radians} rad");
    }
}

#[test]
fn a_kilohertz_odometer_adds_no_states() {
    let mut ticks = Drive { period: 0.001, ..Drive::circle(7) }.ticks(3.001);
    let mut estimator = Estimator::recording(&Params::default(), &[]).unwrap();
    ticks.iter_mut().flat_map(|tick| tick.odometry).for_each(|odometry| estimator.add_odometry(odometry));
    let solution = estimator.finish().unwrap();
    assert_eq!((solution.trajectory.knot_count(), solution.health.odometry.used), (31, 3001));
    assert!(apart(solution.trajectory.newest().pose, ticks[3000].truth).0 < 0.01);
}

#[test]
fn a_known_input_is_followed_between_measurements() {
    for kind in [PriorKind::BodyVelocity, PriorKind::WorldVelocity] {
        let mut estimator = Estimator::new(&plain_least_squares(kind), &[]).unwrap();
        estimator.add_acceleration(at(0.0), [0.5, 0.0, 0.0]);
        estimator.add_odometry(Odometry::new(at(0.0), [1.0, 0.0, 0.0], [1e-8; 3]));
        estimator.update();
        let ahead = estimator.snapshot().trajectory.unwrap().state(at(2.0)).unwrap();
        assert!((ahead.pose.x - 3.0).abs() < 1e-6 && (ahead.velocity[0] - 2.0).abs() < 1e-6);
    }
}
