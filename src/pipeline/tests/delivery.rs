//! Messages that are late, repeated, bunched or missing.

use super::kit::*;

#[test]
fn with_no_input_there_is_no_pose() {
    let mut player = Run::lasting(0.0).live();
    assert!(player.play([&Message::Clock(at(0.0))]).is_empty() && !player.pipeline.has_news());
    let output = player.update();
    assert!(output.snapshot.trajectory.is_none() && output.map_link.is_none());
    assert_eq!(output.snapshot.health.localization, Localization::Waiting);
}

#[test]
fn a_lone_message_is_used_once_nothing_more_comes() {
    let run = Run::lasting(0.0);
    let mut player = run.live();
    player.play([&run.odometry_stamped(at(0.0))]);
    assert!(player.wait(1.0).snapshot.trajectory.is_none());
    assert_eq!(player.wait(1.5).snapshot.trajectory.unwrap().end(), at(0.0));
    assert!(!player.pipeline.has_news());
}

#[test]
fn repeated_close_and_swapped_stamps_are_used() {
    let run = Run::lasting(20.0);
    for spacing in [0.1, 0.0] {
        let mut messages = Vec::new();
        for message in &run.messages {
            for nanos in [0.0, 0.0, 1e-9] {
                let mut copy = message.clone();
                copy.header_mut().into_iter().for_each(|header| header.stamp = header.stamp.after(nanos));
                messages.push(copy);
            }
        }
        messages[3..].chunks_mut(4).for_each(<[_]>::reverse);
        let outcome = Run { messages, ..run.clone() }.with(|params| params.knots.spacing = spacing).solve();
        outcome.assert_few_dropped(50);
        assert_under!(outcome.error(), 0.01);
    }
}

#[test]
fn a_topic_a_second_late_gives_the_same_smoothed_result() {
    let run = Run::lasting(30.0).without_learning();
    for late in [true, false] {
        let delay = |message: &Message| f64::from(is_odometry(message) == late && seconds(message) > 0.0);
        let outcome = run.clone().delayed(delay).solve();
        let in_order = run.solve();
        for time in [25.5, 27.0, 30.0].map(at) {
            let [late, in_order] = [&outcome, &in_order].map(|of| of.solution.trajectory.pose(time).unwrap());
            assert_under!(gap(late, in_order), 5e-4);
        }
        // States that have left the window did so with a second less of hindsight.
        assert_under!(outcome.error(), 1.05 * in_order.error());
        assert_eq!(outcome.counters[Input::Odometry].dropped_total(), 0);
        assert!(outcome.notices.is_empty(), "{:?}", outcome.notices);
    }
}

#[test]
fn a_backlog_read_one_message_per_topic_in_turn_loses_nothing() {
    // The second has a gap that makes the topic in front leap as well.
    for run in [Run::lasting(100.0), Run::lasting(100.0).without_landmarks(30.0..50.0)] {
        let mut turns = [0.0; 2];
        let in_turn = |message: &Message| {
            let turn = &mut turns[usize::from(is_odometry(message))];
            *turn += 1.0;
            *turn - seconds(message)
        };
        let (outcome, clean) = (run.clone().delayed(in_turn).solve(), run.solve());
        assert_eq!(outcome.counters[Input::Odometry].dropped_total(), 0);
        assert_eq!(outcome.dropped(Input::Landmarks, "too_late"), 0);
        assert_under!(outcome.error(), 1.1 * clean.error());
    }
}

#[test]
fn one_topics_backlog_after_the_others_is_late_but_no_loop() {
    let outcome = Run::lasting(60.0).late(Input::Landmarks, 100.0).solve();
    assert_eq!((outcome.counters.resets, outcome.counters[Input::Odometry].used), (0, 3001));
    assert!(outcome.dropped(Input::Landmarks, "too_late") > 0);
}

#[test]
fn what_is_held_is_bounded() {
    let run = Run::lasting(1.0);
    let mut player = run.live();
    player.play(&run.messages);
    // Stamps that go round in a circle never prove themselves.
    player.pace = 0.0;
    for step in 0..100_000 {
        player.play([&run.odometry_stamped(at(1e6 + 0.002 * f64::from(step % 50)))]);
    }
    assert!((1..40_000).contains(&player.update().counters[Input::Odometry].waiting()));
}

#[test]
fn a_sensor_with_seconds_between_messages_is_not_held_up() {
    let config = SimConfig { sensor_rate: 1.0 / 3.0, ..SimConfig::default() };
    let run = Run::simulate(&config, 60.0).with(|params| params.odometry.enabled = false);
    let mut player = run.live();
    player.pace = 3.0;
    for message in run.messages.iter().filter(|message| !is_odometry(message)) {
        player.play([message]);
        // It takes two messages to learn the period.
        if seconds(message) > 3.5 {
            assert_eq!(player.update().snapshot.trajectory.unwrap().end(), at(seconds(message)));
        }
    }
}

#[test]
fn either_topic_alone_will_do() {
    let run = Run::lasting(60.0);
    let landmarks_only = run.clone().without_odometry(0.0..61.0).solve();
    assert_under!(landmarks_only.error(), 0.02);
    assert!(landmarks_only.updates.iter().all(|update| update.map_to_odom.is_none()));
    let disabled = run.clone().with(|params| params.odometry.enabled = false).solve();
    assert_eq!(disabled.difference(&landmarks_only), 0.0);
    let odometry_only = run.clone().without_landmarks(0.0..61.0).solve();
    for update in odometry_only.updates_during(1.0..60.0) {
        assert_under!(update.nees(run.truth_at(update.newest.time)), 20.0);
    }
}

#[test]
fn either_topic_may_fall_silent_for_minutes() {
    let run = Run::lasting(260.0);
    for run in [run.clone().without_landmarks(40.0..220.0), run.without_odometry(40.0..220.0)] {
        let outcome = run.solve();
        let silent = outcome.updates_during(40.0..220.0);
        assert!(silent.len() >= 1799, "the output stalled");
        let nees = silent.iter().map(|update| update.nees(run.truth_at(update.newest.time)));
        assert_under!(nees.sum::<f64>() / silent.len() as f64, 10.0);
        assert_under!(outcome.unaligned_error(225.0..260.0), 0.1);
        assert_under!(outcome.map_error(&run.landmarks), 0.5);
        assert_eq!(outcome.counters[Input::Odometry].dropped_total(), 0);
    }
}

#[test]
fn a_time_offset_says_when_each_landmark_was_seen() {
    let run = Run::lasting(20.0);
    let early = |t: f64, message: &mut LandmarksMessage| {
        let offset = t.min(0.3);
        message.header.stamp = at(t - offset);
        message.observations.iter_mut().for_each(|seen| seen.time_offset = offset);
    };
    assert_under!(run.clone().landmark_messages(early).solve().difference(&run.solve()), 0.002);
}
