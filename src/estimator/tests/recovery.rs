use super::drive::{Drive, apart, at, localizing, newest, run};
use super::factors::with_every_sensor;
use crate::estimator::event::Event;
use crate::sensor::{ODOMETRY, Reading};
use crate::{Estimator, EstimatorError, Landmark, Odometry, Params, PoseFix, Sighting};

/// No public way leads here, since what is not finite is refused at the door.
fn fail_a_solve(estimator: &mut Estimator, seconds: f64) {
    estimator.pending.push(Event::Reading(Reading::new(&ODOMETRY, at(seconds), &[f64::NAN], &[1.0])));
    estimator.tallies[&ODOMETRY.sensor].received += 1;
    estimator.update();
    assert!(estimator.snapshot().health.recoveries > 0);
}

#[test]
fn a_run_can_end_after_a_failed_solve_has_emptied_the_passive_map() {
    let mut estimator = run(&Params::default(), &[], &with_every_sensor(Drive::circle(1).ticks(70.0)));
    assert!(estimator.smoother.as_ref().unwrap().window.has_passive_map());
    fail_a_solve(&mut estimator, 69.95);
    estimator.finish().unwrap();
}

#[test]
fn after_a_failed_solve_the_last_good_estimate_goes_on() {
    let ticks = with_every_sensor(Drive::circle(1).ticks(20.0));
    let mut estimator = run(&Params::default(), &[], &ticks[..100]);
    let (good, landmarks) = (newest(&estimator), estimator.map().len());
    fail_a_solve(&mut estimator, 9.95);
    assert!(apart(newest(&estimator).pose, good.pose).0 < 1e-6);
    assert_eq!(estimator.map().len(), landmarks);

    ticks[100..].iter().for_each(|tick| tick.feed(&mut estimator));
    assert!(apart(newest(&estimator).pose, ticks[199].truth).0 < 0.15);
    let health = estimator.finish_batch(|_, _| {}).unwrap().health;
    assert!(health.odometry.dropped_for("solve_failed") > 0);
    assert!(health.sensors.iter().all(|sensor| sensor.tally.waiting() == 0));
    assert!(health.calibration.iter().any(|found| found.name == "bias"));
}

#[test]
fn a_failed_solve_keeps_the_correlations_of_the_map() {
    // Mapped after a blind start, the landmarks share a large error, which seeing them again cannot lessen.
    let mut ticks = Drive { velocity: [0.6, 0.0, 0.3], ..Drive::circle(1) }.ticks(60.0);
    ticks[..100].iter_mut().for_each(|tick| tick.scan.clear());
    // A calibration that is found later would tell of the blind stretch.
    let mut params = Params::default();
    params.calibration.enabled = false;
    let mut estimator = run(&params, &[], &ticks[..400]);
    let before = newest(&estimator).pose_covariance[2][2];
    fail_a_solve(&mut estimator, 39.95);
    ticks[400..].iter().for_each(|tick| tick.feed(&mut estimator));
    let ratio = newest(&estimator).pose_covariance[2][2] / before;
    assert!((0.85..1.15).contains(&ratio), "{ratio}");
}

#[test]
fn unusable_values_are_counted_and_harm_nothing() {
    let ticks = Drive::circle(2).ticks(2.0);
    let mut estimator = run(&Params::default(), &[], &ticks);
    let good = newest(&estimator);
    estimator.add_odometry(Odometry::new(at(2.0), [f64::NAN, 0.0, 0.0], [1.0; 3]));
    estimator.add_odometry(Odometry::new(at(2.0), [1.0, 0.0, 0.0], [-1.0; 3]));
    let at_range = |range| Sighting::new(at(2.0), Some(1), range, 0.0, [1.0; 2]);
    estimator.add_scan(&[0.0, f64::INFINITY, 1e12].map(at_range));
    estimator.set_pose(PoseFix::new([f64::NAN; 3].into(), [1.0; 3]));
    estimator.update();
    let health = estimator.snapshot().health;
    assert_eq!((health.odometry.dropped_for("unusable"), health.sightings.dropped_for("unusable")), (2, 3));
    assert_eq!(newest(&estimator), good);
}

#[test]
fn what_cannot_work_is_refused_with_the_cause() {
    let refusal = |params: &Params, map: &[Landmark]| Estimator::new(params, map).err().unwrap().to_string();
    assert!(refusal(&Params::default(), &[Landmark::new(4, 0.0, 0.0); 2]).contains("id 4 is there twice"));
    assert!(refusal(&Params::default(), &[Landmark::new(4, f64::NAN, 0.0)]).contains("landmark 4"));
    assert!(refusal(&localizing(), &[]).contains("map.load"));
    assert!(matches!(run(&Params::default(), &[], &[]).finish(), Err(EstimatorError::NoData)));
    let live = Estimator::new(&Params::default(), &[]).unwrap();
    assert!(matches!(live.finish_batch(|_, _| {}), Err(EstimatorError::NotRecording)));
}

#[test]
fn gates_widen_for_understated_noise_but_not_for_a_poor_prediction() {
    let ticks = Drive { qc: [0.1, 0.01, 1.0], velocity: [0.2, 0.0, 0.0], ..Drive::circle(3) }.ticks(20.0);
    for (understated, with_odometry) in [(1.0, false), (10.0, true)] {
        let mut ticks = ticks.clone();
        for tick in &mut ticks {
            tick.odometry = tick.odometry.filter(|_| with_odometry);
            let understate = |variance: f64| variance / (understated * understated);
            tick.scan.iter_mut().for_each(|seen| seen.variance = seen.variance.map(understate));
        }
        let mut estimator = run(&Params::default(), &[], &ticks[..100]);
        let before = estimator.snapshot().health.sightings.used;
        ticks[100..].iter().for_each(|tick| tick.feed(&mut estimator));
        let (health, offered) =
            (estimator.snapshot().health, ticks[100..].iter().map(|tick| tick.scan.len()).sum::<usize>());
        let ratio = health.sighting_innovation_ratio.unwrap() / understated;
        assert!((0.7..1.3).contains(&ratio), "{health:?}");
        assert!((health.sightings.used - before) as f64 > 0.98 * offered as f64, "{health:?}");
    }
}

#[test]
fn a_pose_given_during_a_silence_holds_when_input_resumes() {
    let mut estimator = run(&Params::default(), &[], &[]);
    let stand = |estimator: &mut Estimator, seconds: f64| {
        estimator.add_odometry(Odometry::new(at(seconds), [0.0; 3], [1e-4; 3]));
        estimator.update();
    };
    [0.0, 0.52, 1.04].into_iter().for_each(|seconds| stand(&mut estimator, seconds));
    let placed = [50.0, 50.0, 1.0].into();
    estimator.set_pose(PoseFix::new(placed, [0.01; 3]));
    stand(&mut estimator, 60.0);
    assert!(apart(newest(&estimator).pose, placed).0 < 0.01);
}

#[test]
fn scans_further_apart_than_the_window_find_the_robot_and_mend_wild_first_sightings() {
    let mut drive = Drive { pose: [4.0, -6.0, 1.0].into(), velocity: [0.2, 0.0, 0.05], ..Drive::circle(4) };
    let mut ticks = drive.ticks(60.0);
    ticks.iter_mut().enumerate().filter(|(step, _)| step % 60 != 0).for_each(|(_, tick)| tick.scan.clear());
    assert!(apart(newest(&run(&localizing(), &drive.landmarks, &ticks)).pose, ticks[599].truth).0 < 0.2);

    let wild = ticks[0].scan.iter_mut().min_by(|a, b| a.range.total_cmp(&b.range)).unwrap();
    wild.range += 3.0;
    let real = drive.landmarks[wild.id.unwrap() as usize];
    let params = Params { initial_pose: Some([4.0, -6.0, 1.0]), ..Params::default() };
    let mapped = run(&params, &[], &ticks).map().into_iter().find(|mapped| mapped.id == real.id).unwrap();
    assert!((mapped.x - real.x).hypot(mapped.y - real.y) < 0.2);
}

#[test]
fn what_was_first_seen_while_the_robot_was_carried_off_is_mapped_where_it_is() {
    let mut drive = Drive::circle(5);
    let mut ticks = drive.ticks(20.0);
    drive.pose = ticks[20].truth;
    let [x, y] = drive.pose.transform([0.5, 2.0]);
    drive.landmarks.push(Landmark::new(9999, x, y));
    ticks.extend(drive.ticks(3.0));
    let mut estimator = run(&Params::default(), &[], &ticks[..200]);
    for tick in &ticks[200..] {
        tick.feed(&mut estimator);
        let new = estimator.map().into_iter().find(|mapped| mapped.id == 9999);
        let is_misplaced = new.is_some_and(|new| (new.x - x).hypot(new.y - y) > 0.2);
        assert!(estimator.health().relocalizations == 0 || !is_misplaced, "{new:?}");
    }
    assert_eq!((estimator.health().relocalizations, estimator.map().pop().unwrap().id), (1, 9999));
}
