//! The public entry, on drives drawn from the prior.

use std::collections::HashMap;

use super::assert_within;
use crate::estimator::tests::drive::{self, Drive, ODOMETRY_STDDEV, SIGHTING_STDDEV, Tick, field};
use crate::testing::{normal, seeded};
use crate::{GroundTruth, Landmark, Params, Pose, Training, TrainingError, train};

const QC: [f64; 3] = [0.01, 0.005, 0.02];

fn wander(seed: u64) -> (Vec<Landmark>, Vec<Tick>) {
    let mut drive = Drive { qc: QC, landmarks: field(20, 3.0), ..Drive::circle(seed) };
    let ticks = drive.ticks(120.0);
    (drive.landmarks, ticks)
}

fn stddevs(Params { odometry, landmarks, .. }: &Params) -> [f64; 5] {
    let (range, bearing) = (landmarks.range_stddev, landmarks.bearing_stddev);
    [odometry.linear_stddev, odometry.lateral_stddev, odometry.angular_stddev, range, bearing]
}

/// The true parameters, with the standard deviations of the motion, the odometry and the sightings scaled.
fn off_by([motion, odometry, sightings]: [f64; 3]) -> Params {
    let mut params = Params::default();
    params.prior.qc = QC.map(|qc| qc * motion * motion);
    [params.odometry.linear_stddev, params.odometry.lateral_stddev, params.odometry.angular_stddev] =
        ODOMETRY_STDDEV.map(|stddev| stddev * odometry);
    [params.landmarks.range_stddev, params.landmarks.bearing_stddev] =
        SIGHTING_STDDEV.map(|stddev| stddev * sightings);
    params
}

/// Runs with the noise that `params` state.
fn run(params: &Params, map: &[Landmark], ticks: &[Tick]) -> crate::Estimator {
    let [forward, sideways, turn, range, bearing] = stddevs(params).map(|stddev| stddev * stddev);
    let mut ticks = ticks.to_vec();
    for tick in &mut ticks {
        tick.odometry.iter_mut().for_each(|odometry| odometry.variance = [forward, sideways, turn]);
        tick.scan.iter_mut().for_each(|sighting| sighting.variance = [range, bearing]);
    }
    drive::run(params, map, &ticks)
}

fn trained(start: &Params, map: &[Landmark], ticks: &[Tick], truth: Option<&GroundTruth>) -> Training {
    let training = train::<TrainingError>(start, truth, |params| Ok(run(params, map, ticks)), || {}).unwrap();
    assert!(training.converged, "{training:?}");
    training
}

#[track_caller]
fn assert_recovered(training: &Training) {
    assert_within(0.2, &training.params.prior.qc.map(f64::sqrt), &QC.map(f64::sqrt));
    assert_within(0.2, &stddevs(&training.params), &stddevs(&off_by([1.0; 3])));
    assert_eq!((training.odometry_inflation, training.sighting_inflation), ([Some(1.0); 3], [Some(1.0); 2]));
}

#[test]
fn every_standard_deviation_is_found_from_ten_times_off() {
    for (seed, factors) in (0..).zip([[10.0; 3], [0.1; 3], [0.1, 10.0, 0.1], [10.0, 0.1, 10.0]]) {
        assert_recovered(&trained(&off_by(factors), &[], &wander(seed).1, None));
    }
}

#[test]
fn truth_may_have_gaps_a_glitch_its_own_frame_and_no_heading() {
    let (_, ticks) = wander(5);
    let (frame, offset, mut rng) = (Pose::new(500.0, -80.0, 2.5), Pose::new(0.4, 0.1, 0.0), seeded(6));
    let measure = |tick: &Tick| {
        let noise = Pose::from([0.003, 0.003, 0.002].map(|stddev| stddev * normal(&mut rng)));
        let pose = frame.compose(&tick.truth).compose(&offset).compose(&noise);
        (tick.time, Pose { yaw: crate::geometry::wrap(pose.yaw), ..pose })
    };
    let mut poses: Vec<_> = ticks.iter().map(measure).collect();
    poses.drain(300..400);
    poses[700].1.x += 137.0;
    for has_heading in [true, false] {
        let mut truth = GroundTruth { poses: poses.clone(), has_heading, offset };
        truth.poses.iter_mut().filter(|_| !has_heading).for_each(|(_, pose)| pose.yaw = 0.0);
        let training = trained(&off_by([3.0; 3]), &[], &ticks, Some(&truth));
        assert_recovered(&training);
        assert_within(0.2, &[training.truth_position_stddev.unwrap()], &[0.003]);
        assert_eq!(training.nees.is_some(), has_heading);
    }
}

#[test]
fn errors_that_persist_from_scan_to_scan_are_allowed_for() {
    const KEPT: f64 = 0.9;
    let ((map, mut ticks), mut rng, mut errors) = (wander(7), seeded(8), HashMap::new());
    for sighting in ticks.iter_mut().flat_map(|tick| &mut tick.scan) {
        let error: &mut [f64; 2] =
            errors.entry(sighting.id).or_insert_with(|| [(); 2].map(|()| normal(&mut rng)));
        *error = error.map(|error| KEPT * error + (1.0 - KEPT * KEPT).sqrt() * normal(&mut rng));
        sighting.range += 2.0 * SIGHTING_STDDEV[0] * error[0];
        sighting.bearing += 2.0 * SIGHTING_STDDEV[1] * error[1];
    }
    let mut start = off_by([1.0, 1.0, 5f64.sqrt()]);
    (start.map.fixed, start.initial_pose) = (true, Some([0.0; 3]));
    let nees = |params: &Params| {
        let trajectory = run(params, &map, &ticks).finish_batch(|_, _| {}).unwrap().trajectory;
        let each = ticks.iter().map(|tick| drive::nees(&trajectory.state(tick.time).unwrap(), tick.truth));
        each.sum::<f64>() / ticks.len() as f64
    };
    start.adapt_noise = false;
    let (as_white, allowed_for) = (nees(&start), nees(&trained(&start, &map, &ticks, None).params));
    assert!(as_white > 12.0 && (1.5..4.5).contains(&allowed_for), "{as_white} became {allowed_for}");
}

#[test]
fn a_wrong_wheel_is_written_as_calibration_and_not_as_noise() {
    let mut ticks = wander(11).1;
    ticks.iter_mut().for_each(|tick| drive::Wheels([1.3, 0.8, 0.0, 0.1, 0.0]).spoil(tick));
    let Params { calibration, odometry, .. } = trained(&off_by([1.0; 3]), &[], &ticks, None).params;
    let found = [calibration.speed_scale, calibration.yaw_rate_scale, calibration.travel_angle];
    assert_within(0.05, &found, &[1.3, 0.8, 0.1]);
    assert_within(0.4, &[odometry.linear_stddev, odometry.angular_stddev], &[0.05, 0.03]);
}

#[test]
fn parameters_with_which_the_run_goes_worse_are_refused() {
    let (start, ticks) = (off_by([1.0; 3]), wander(12).1);
    let mut halved = ticks.clone();
    halved.iter_mut().for_each(|tick| tick.scan.truncate(tick.scan.len() / 2));
    let replay = |params: &Params| {
        Ok(run(params, &[], if stddevs(params) == stddevs(&start) { &ticks } else { &halved }))
    };
    let refusal = train::<TrainingError>(&start, None, replay, || {}).unwrap_err();
    assert!(refusal.to_string().contains("the number of sightings that fit goes from"), "{refusal}");
}
