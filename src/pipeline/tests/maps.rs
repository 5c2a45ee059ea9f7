//! Finding the robot in a loaded map, and adding to it.

use super::kit::*;

/// The loaded map's frame is far from the one in which the drive starts.
const START: Pose = Pose::new(40.0, -25.0, 2.0);

fn in_surveyed_map(mut run: Run, fixed: bool) -> Run {
    for landmark in &mut run.landmarks {
        [landmark.x, landmark.y] = START.transform([landmark.x, landmark.y]);
    }
    run.truth.iter_mut().for_each(|(_, pose)| *pose = START.compose(pose));
    run.loaded_map = run.landmarks.clone();
    run.with(|params| params.map.fixed = fixed)
}

#[track_caller]
fn assert_tracking(run: &Run, outcome: &Outcome, during: std::ops::Range<f64>) {
    let updates = outcome.updates_during(during.clone());
    assert!(updates.len() as f64 >= 10.0 * (during.end - during.start) - 1.5, "only {} poses", updates.len());
    for update in updates {
        assert_eq!(update.localization, Localization::Tracking, "at {}", update.newest.time);
        assert_under!(gap(update.newest.pose, run.truth_at(update.newest.time)), 0.15);
    }
}

fn initial_pose(stamp: Time, frame: &str, pose: Placement) -> Message {
    let header = Header { stamp, frame: frame.into() };
    Message::InitialPose(InitialPoseMessage { header, pose, variance: [0.25, 0.25, 0.0] })
}

#[test]
fn two_identified_landmarks_find_the_robot() {
    for fixed in [true, false] {
        let only_two =
            |_, message: &mut LandmarksMessage| message.observations.retain(|seen| [1, 5].contains(&seen.id));
        let run = in_surveyed_map(Run::lasting(4.0).landmark_messages(only_two), fixed);
        let outcome = run.solve();
        assert_tracking(&run, &outcome, 1.0..4.0);
        for update in &outcome.updates {
            assert_under!(gap(update.newest.pose, run.truth_at(update.newest.time)), 0.5);
        }
    }
}

#[test]
fn carried_elsewhere_the_robot_finds_itself_within_three_seconds() {
    let carried = Run::lasting(70.0).carried(15.0, 40.0);
    assert!(gap(carried.truth_at(at(15.0)), carried.truth_at(at(15.1))) > 5.0);
    for run in [in_surveyed_map(carried.clone(), true), in_surveyed_map(carried, false)] {
        let outcome = run.solve();
        assert_tracking(&run, &outcome, 18.0..45.0);
        outcome.notice("relocalized");
        for (mapped, known) in outcome.solution.map.iter().zip(&run.landmarks) {
            assert_under!(distance([mapped.x, mapped.y], [known.x, known.y]), 0.05);
        }
    }
}

#[test]
fn a_loaded_map_is_extended_unless_it_is_fixed() {
    for (fixed, expected) in [(false, 20), (true, 10)] {
        let mut run = in_surveyed_map(Run::lasting(90.0), fixed);
        run.loaded_map.truncate(10);
        let map = run.solve().solution.map;
        assert_eq!(map.len(), expected);
        for (mapped, known) in map.iter().zip(&run.landmarks) {
            assert_under!(
                distance([mapped.x, mapped.y], [known.x, known.y]),
                if fixed { 1e-12 } else { 0.06 }
            );
        }
    }
}

#[test]
fn an_initial_pose_places_the_robot_whatever_its_stamp() {
    let run = in_surveyed_map(Run::lasting(10.0).without_landmarks(0.0..11.0), true);
    let now = run.truth_at(at(4.98));
    for stamp in [Time::default(), at(4.98), at(1e7)] {
        let outcome = run.clone().inserting(5.0, initial_pose(stamp, "/map", now.into())).solve();
        assert_eq!(outcome.counters[Input::InitialPose].used, 1);
        assert_tracking(&run, &outcome, 5.2..10.0);
    }
    let before_any_input = run.clone().inserting(0.0, initial_pose(Time::default(), "map", START.into()));
    assert_tracking(&run, &before_any_input.solve(), 0.0..5.0);
}

#[test]
fn an_initial_pose_from_a_while_ago_is_carried_along() {
    let run = in_surveyed_map(Run::lasting(10.0).without_landmarks(0.0..11.0), true);
    let misplaced = run.clone().with(|params| params.initial_pose = Some([0.0; 3]));
    let outcome =
        misplaced.inserting(6.0, initial_pose(at(3.0), "map", run.truth_at(at(3.0)).into())).solve();
    assert_tracking(&run, &outcome, 6.2..10.0);
}

#[test]
fn an_unusable_initial_pose_changes_nothing() {
    let run = Run::lasting(5.0);
    for (frame, pose, reason) in
        [("odom", START.into(), "wrong_frame"), ("map", Placement::default(), "bad_quaternion")]
    {
        let outcome = run.clone().inserting(2.01, initial_pose(Time::default(), frame, pose)).solve();
        assert_eq!(outcome.counters[Input::InitialPose].dropped_for(reason), 1);
        assert_under!(outcome.difference(&run.solve()), 1e-4);
    }
}
