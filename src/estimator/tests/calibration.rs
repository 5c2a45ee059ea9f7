//! What the motion has not revealed stays at its prior, and what is not known shows in the covariance.

use super::drive::{Drive, Tick, Wheels, apart, nees, newest, run};
use crate::params::PriorKind;
use crate::{Estimator, Params};

const PERFECT: Wheels = Wheels([1.0, 1.0, 0.0, 0.0, 0.0]);
const PRIOR_STDDEV: Wheels = Wheels([0.05, 0.05, 0.01, 0.05, 0.1]);

/// Each value must be within a tenth of its prior's standard deviation, and that within a tenth of itself.
#[track_caller]
fn assert_at_prior(estimator: &Estimator, names: &[&str]) {
    let calibration = estimator.health().calibration;
    for name in names {
        let found = calibration.iter().find(|found| found.name == *name).unwrap();
        let (perfect, stddev) = (PERFECT.truth(name).unwrap(), PRIOR_STDDEV.truth(name).unwrap());
        assert!((found.value - perfect).abs().max((found.stddev - stddev).abs()) < 0.1 * stddev, "{found:?}");
    }
}

fn live(params: &Params, ticks: impl Iterator<Item = Tick>) -> Estimator {
    let mut estimator = Estimator::new(params, &[]).unwrap();
    ticks.for_each(|tick| tick.feed(&mut estimator));
    estimator
}

#[test]
fn parked_for_an_hour_nothing_drifts() {
    let mut drive = Drive { velocity: [0.0; 3], period: 0.2, reach: 3.5, ..Drive::circle(1) };
    let estimator = live(&Params::default(), (0..5 * 3600).map(|_| drive.tick()));
    assert_at_prior(&estimator, &Wheels::NAMES);
    let (metres, radians) = apart(newest(&estimator).pose, drive.pose);
    assert!(metres < 0.06 && radians < 0.03, "{metres} m, {radians} rad");
}

#[test]
fn driving_dead_straight_reveals_nothing_of_turning_or_of_the_delay() {
    let mut drive = Drive { velocity: [0.2, 0.0, 0.0], pose: [-25.0, 0.0, 0.0].into(), ..Drive::circle(2) };
    let estimator = live(&Params::default(), (0..2500).map(|_| drive.tick()));
    assert_at_prior(&estimator, &["yaw_rate_scale", "odometry_delay"]);
    let speed = estimator.health().calibration[0];
    assert!(speed.stddev < 0.02 && (speed.value - 1.0).abs() < 3.0 * speed.stddev, "{speed:?}");
}

#[test]
fn with_no_landmark_the_motion_prior_teaches_nothing_however_hard_the_robot_is_driven() {
    for kind in [PriorKind::BodyVelocity, PriorKind::WorldVelocity] {
        let mut drive = Drive { qc: [0.5, 0.0, 0.005], reach: 0.0, ..Drive::circle(3) };
        let mut params = Params::default();
        params.prior.kind = kind;
        let estimator = live(&params, (0..600).map(|_| drive.tick()));
        if kind == PriorKind::BodyVelocity {
            // The veer's prior narrows with the top speed.
            assert_at_prior(&estimator, &["speed_scale", "yaw_rate_scale", "travel_angle", "odometry_delay"]);
        }
        // Linearising a velocity in the map's frame understates the heading's variance, so only the values hold.
        for found in estimator.health().calibration {
            let error = found.value - PERFECT.truth(found.name).unwrap();
            assert!(error.abs() < 0.1 * PRIOR_STDDEV.truth(found.name).unwrap(), "{found:?}");
        }
    }
}

#[test]
fn gross_faults_are_found_live_and_in_batch() {
    let faults = [
        [2.0, 1.0, 0.0, 0.0, 0.0],
        [-1.0, 1.0, 0.0, 0.0, 0.0],
        [1.0, -1.0, 0.0, 0.0, 0.0],
        [1.0, 0.5, 0.0, 0.6, 0.0],
    ];
    for wheels in faults.map(Wheels) {
        let mut ticks =
            Drive { qc: [0.01, 0.0, 0.02], velocity: [0.6, 0.0, 0.3], ..Drive::circle(4) }.ticks(40.0);
        ticks.iter_mut().for_each(|tick| wheels.spoil(tick));
        let estimator = run(&Params::default(), &[], &ticks);
        assert!(apart(newest(&estimator).pose, ticks[399].truth).0 < 0.3, "{:?}", wheels.0);
        for health in [estimator.health(), estimator.finish_batch(|_, _| {}).unwrap().health] {
            for found in health.calibration {
                let error = wheels.truth(found.name).map_or(0.0, |truth| found.value - truth);
                assert!(error.abs() < 0.06, "{found:?} for {:?}", wheels.0);
            }
        }
    }
}

#[test]
fn after_a_silence_at_speed_the_covariance_covers_the_way_that_was_missed() {
    let mut ticks = Drive { velocity: [5.0, 0.0, 0.0], reach: 0.0, ..Drive::circle(5) }.ticks(17.0);
    ticks.drain(50..160);
    let state = newest(&run(&Params::default(), &[], &ticks));
    assert!(nees(&state, ticks[59].truth) < 6.0, "{state:?}");
}

#[test]
fn an_offset_in_the_ranges_from_laser_scans_is_found() {
    for offset in [-0.08, 0.0, 0.05] {
        let mut ticks = Drive::circle(0).ticks(20.0);
        for seen in ticks.iter_mut().flat_map(|tick| &mut tick.scan) {
            (seen.id, seen.range, seen.is_from_laser_scan) = (None, seen.range + offset, true);
        }
        let estimator = run(&Params::default(), &[], &ticks);
        let live = estimator.snapshot().health;
        for health in [&live, &estimator.finish_batch(|_, _| {}).unwrap().health] {
            let found = health.calibration.iter().find(|found| found.name == "range_offset").unwrap();
            assert!(found.stddev < 0.005 && (found.value - offset).abs() < 3.0 * found.stddev, "{found:?}");
        }
    }
}
