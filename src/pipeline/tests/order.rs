//! Who waits for whom, by the stamps and by the times of arrival.

use std::time::Duration;

use super::kit::*;

/// Seconds between the messages of a burst.
const BURST: f64 = 1e-4;

fn is_odometry(message: &&Message) -> bool {
    matches!(message, Message::Odometry(_))
}

fn reached(output: &Output) -> f64 {
    output.snapshot.trajectory.as_ref().map_or(0.0, |trajectory| rounded(trajectory.end().since(at(0.0))))
}

fn rounded(seconds: f64) -> f64 {
    (seconds * 1e6).round() / 1e6
}

/// A pipeline that has had the first two seconds in real time, and the rest of the run.
fn under_way(run: &Run) -> (Player, &[Message]) {
    let (start, rest) =
        run.messages.split_at(run.messages.partition_point(|message| seconds(message) <= 2.0));
    let mut player = run.live();
    player.play(start);
    (player, rest)
}

#[test]
fn a_burst_that_is_resent_topic_by_topic_loses_nothing() {
    let run = Run::lasting(60.0);
    let in_order = run.live().play(&run.messages).pop().unwrap();
    for odometry_first in [true, false] {
        let (mut player, rest) = under_way(&run);
        player.pace = BURST;
        player.play(rest.iter().filter(|message| is_odometry(message) == odometry_first));
        assert_under!(reached(&player.wait(3.0)), 4.6);
        player.play(rest.iter().filter(|message| is_odometry(message) != odometry_first));
        let output = player.update();
        assert_eq!((reached(&output), output.counters[Input::Odometry].dropped_total()), (60.0, 0));
        assert_eq!(output.counters[Input::Landmarks].dropped_for("too_late"), 0);
        assert!(output.notices.is_empty(), "{:?}", output.notices);
        let [ours, theirs] =
            [&output, &in_order].map(|of| of.snapshot.trajectory.clone().unwrap().pose(at(59.0)));
        assert_under!(gap(ours.unwrap(), theirs.unwrap()), 0.02);
    }
}

#[test]
fn a_burst_does_not_wait_for_ever_nor_twice() {
    let run = Run::lasting(60.0).without_landmarks(2.05..61.0);
    let (mut player, rest) = under_way(&run);
    player.pace = BURST;
    let (first, second) = rest.split_at(rest.len() / 2);
    player.play(first);
    assert_under!(reached(&player.wait(3.0)), 4.6);
    assert_eq!(reached(&player.wait(1.5)), rounded(seconds(first.last().unwrap())));
    player.play(second);
    assert_eq!(reached(&player.update()), 60.0);
}

#[test]
fn nothing_waits_for_a_silent_sensor_in_real_time_or_in_fast_playback() {
    let run = Run::lasting(20.0).without_landmarks(2.05..21.0);
    for speed in [1.0, 20.0] {
        let (mut player, rest) = under_way(&run);
        player.pace = 0.02 / speed;
        for message in rest {
            player.play([message]);
            assert_eq!(reached(&player.update()), rounded(seconds(message)));
        }
    }
}

#[test]
fn messages_that_arrive_together_go_by_their_stamps() {
    let run = Run::lasting(30.0).with(|params| params.landmarks.use_ids = false);
    let by_topic = run.clone().delayed(|message| 100.0 * f64::from(is_odometry(&message)));
    let (mut pipeline, mut updates) = (run.live().pipeline, Vec::new());
    pipeline.push(by_topic.messages, Duration::ZERO, &mut |output| updates.extend(Update::of(&output)));
    assert_eq!(updates, run.solve().updates);
}

#[test]
fn a_fast_start_waits_for_the_static_transforms_but_not_for_ever() {
    let run = Run::lasting(30.0);
    let (transforms, rest) = run.messages.split_first().unwrap();
    let started = || {
        let mut player = run.live();
        player.pace /= 50.0;
        player.play(rest);
        assert_under!(reached(&player.wait(3.0)), 3.1);
        player
    };
    let mut mounted = started();
    let last = mounted.play([transforms]).pop().unwrap();
    assert!(last.notices.is_empty() && last.counters[Input::Landmarks].dropped_for("too_late") == 0);
    let newest = Update::of(&last).unwrap().newest;
    assert_under!(gap(newest.pose, run.truth_at(newest.time)), 0.05);

    let unmounted = started().wait(1.0);
    assert_eq!((reached(&unmounted), unmounted.notices[0].name), (30.0, "missing_transform"));
}

#[test]
fn in_real_time_odometry_goes_on_while_sightings_wait_for_a_transform() {
    let run = Run::lasting(8.0);
    let mut player = run.live();
    for message in &run.messages[1..] {
        player.play([message]);
        assert_under!(seconds(message) - reached(&player.update()), 0.05);
    }
}

#[test]
fn a_sensor_on_another_clock_holds_up_no_burst() {
    let shift = |t, message: &mut LandmarksMessage| message.header.stamp = at(t + 500.0);
    let run = Run { pace: BURST, ..Run::lasting(20.0).landmark_messages(shift) };
    let mut player = run.live();
    player.play(&run.messages);
    let output = player.update();
    assert_eq!((reached(&output), output.counters[Input::Landmarks].used), (20.0, 0));
    assert!(output.notices.iter().any(|notice| notice.name == "clock_offset"));
}

#[test]
fn an_initial_pose_does_not_overtake_a_burst() {
    let mut run = Run::lasting(20.0).without_landmarks(2.05..21.0);
    let header = Header { stamp: Time::default(), frame: "map".into() };
    let pose = Pose::new(50.0, 60.0, 1.0);
    run.messages.push(Message::InitialPose(InitialPoseMessage {
        header,
        pose: pose.into(),
        variance: [0.01; 3],
    }));
    let (mut player, rest) = under_way(&run);
    player.pace = BURST;
    player.play(rest);
    assert_under!(gap(Update::of(&player.wait(5.0)).unwrap().newest.pose, pose), 0.2);
}

#[test]
fn frozen_stamps_are_dropped_with_a_warning_and_the_run_goes_on_afterwards() {
    // Each stamp exactly as the last, or nudged; in real time, or all at once.
    for (nudge, speed) in [(0.0, 1.0), (1e-9, 1.0), (0.0, 1e6)] {
        let mut run = Run::lasting(60.0);
        let moment = run.messages.partition_point(|message| seconds(message) <= 10.0);
        let repeated = &run.messages[moment - 2..moment];
        let mut frozen: Vec<_> = repeated.iter().cycle().take(40_000).cloned().collect();
        for (count, message) in frozen.iter_mut().enumerate() {
            message.header_mut().unwrap().stamp = at(10.0 + nudge * count as f64);
        }
        run.messages.splice(moment..moment, frozen);
        run.pace /= speed;
        let outcome = run.solve();
        assert!(outcome.notice("frozen_stamp").contains("keeps sending messages stamped 1700000010.0"));
        assert_under!(20_000 - outcome.counters[Input::Odometry].dropped_for("frozen_stamp"), 251);
        assert_under!(outcome.counters[Input::Landmarks].used, 10_000);
        assert_under!(outcome.unaligned_error(20.0..60.0), 0.1);
    }
}

#[test]
fn a_known_delay_is_taken_off_the_stamps() {
    let run = Run::lasting(20.0);
    let late = run.clone().landmark_messages(|t, message| message.header.stamp = at(t + 0.25));
    assert_under!(
        late.clone().with(|params| params.landmarks.delay = 0.25).solve().difference(&run.solve()),
        1e-6
    );
    assert!(late.solve().difference(&run.solve()) > 0.05);

    let run = Run::simulate(&SimConfig { lidar: true, ..SimConfig::default() }, 5.0);
    let mut late = run.clone().with(|params| params.scan.delay = 0.25);
    for message in &mut late.messages {
        if let Message::Scan(scan) = message {
            scan.header.stamp = scan.header.stamp.after(0.25);
        }
    }
    assert_under!(late.solve().difference(&run.solve()), 1e-3);
}

#[test]
fn a_burst_that_starts_haltingly_after_a_pause_still_waits_for_the_other_sensor() {
    let run = Run::lasting(40.0);
    let (mut player, rest) = under_way(&run);
    let odometry: Vec<_> = rest.iter().filter(is_odometry).collect();
    player.pace = BURST;
    for (pause, part) in [(1.5, &odometry[..60]), (0.2, &odometry[60..])] {
        player.wait(pause);
        player.play(part.iter().copied());
    }
    player.play(rest.iter().filter(|message| !is_odometry(message)));
    let output = player.update();
    assert_eq!((reached(&output), output.counters[Input::Landmarks].dropped_for("too_late")), (40.0, 0));
}
