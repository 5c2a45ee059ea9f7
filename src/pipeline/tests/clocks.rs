//! Stamps that are wrong, and time that jumps.

use super::kit::*;

const YEAR: f64 = 3.15e7;

fn play(player: &mut Player, messages: &[Message]) -> Vec<(u64, Update)> {
    let outputs = player.play(messages).into_iter();
    outputs.filter_map(|output| Some((output.counters.resets, Update::of(&output)?))).collect()
}

/// The second pass may have skipped its first updates while the jump was being confirmed.
#[track_caller]
fn assert_passes_match(updates: &[(u64, Update)]) {
    let pass = |number| -> Vec<_> {
        updates.iter().filter(|(resets, _)| *resets == number).map(|pair| &pair.1).collect()
    };
    let (first, second) = (pass(0), pass(1));
    assert_eq!(first.len() + second.len(), updates.len(), "more than one reset");
    assert!(second.len() > 150);
    assert!(
        second.iter().filter(|update| update.newest.time < at(19.0)).all(|update| first.contains(update))
    );
}

/// The run with a tick of `/clock` before every fifth odometry message.
fn clocked(run: &Run, offset: f64) -> Vec<Message> {
    let tick = |message: &Message| {
        let due = matches!(message, Message::Odometry(_)) && (seconds(message) * 50.0).round() % 5.0 == 0.0;
        due.then(|| Message::Clock(at(seconds(message) + offset)))
    };
    run.messages.iter().flat_map(|message| tick(message).into_iter().chain([message.clone()])).collect()
}

#[test]
fn a_stray_stamp_harms_neither_the_estimate_nor_the_clock() {
    let run = Run::lasting(20.0);
    let clean = run.solve();
    for (stamp, reason) in [
        (at(3.0 * YEAR), "stamp_ahead"),
        (at(40.0), "stamp_ahead"),
        (Time::from_nanos(i64::MAX), "stamp_ahead"),
        (Time::from_nanos(0), "zero_stamp"),
        (Time::from_nanos(i64::MIN), "zero_stamp"),
        (at(-YEAR), "too_late"),
    ] {
        for when in [0.0, 10.0] {
            let outcome = run.clone().inserting(when, run.odometry_stamped(stamp)).solve();
            assert_eq!(outcome.counters[Input::Odometry].dropped_for(reason), 1, "{stamp} at {when}");
            assert_eq!(outcome.updates, clean.updates, "{stamp} at {when}");
            assert_eq!(outcome.counters.resets, 0);
        }
    }
}

#[test]
fn a_second_of_every_topic_years_ahead_is_not_believed() {
    let outcome = Run::lasting(20.0).stepped(10.0, YEAR).stepped(YEAR + 11.0, -YEAR).solve();
    assert_eq!(outcome.counters[Input::Odometry].dropped_for("stamp_ahead"), 50);
    assert_eq!((outcome.counters.resets, outcome.solution.trajectory.end()), (0, at(20.0)));
}

#[test]
fn messages_older_than_the_window_are_dropped_without_a_reset() {
    let run = Run::lasting(20.0);
    for count in [1, 100] {
        let old =
            |run: Run, k| run.clone().inserting(15.0, run.odometry_stamped(at(2.0 + 0.02 * f64::from(k))));
        let outcome = (0..count).fold(run.clone(), old).solve();
        assert_eq!(outcome.counters[Input::Odometry].dropped_for("too_late"), count as u64);
        assert_eq!(outcome.updates, run.solve().updates);
    }
}

#[test]
fn when_a_bag_loops_the_second_pass_matches_the_first() {
    let run = Run::lasting(20.0);
    for messages in [run.messages.clone(), clocked(&run, 0.0), clocked(&run, 1e8)] {
        assert_passes_match(&play(&mut run.live(), &[&messages[..], &messages].concat()));
    }
}

#[test]
fn the_clock_may_jump_back_before_or_after_the_sensors_do() {
    let run = Run::lasting(20.0);
    let once = clocked(&run, 0.0);
    let mut early = [&once[..], &once].concat();
    early.insert(once.len() - 3, Message::Clock(at(0.0)));
    early.retain(|message| *message != Message::Clock(at(20.0)));
    assert_passes_match(&play(&mut run.live(), &early));
    for silent_for in [0.5, 2.0] {
        let late =
            once.iter().filter(|message| !matches!(message, Message::Clock(time) if *time < at(silent_for)));
        assert_passes_match(&play(&mut run.live(), &once.iter().chain(late).cloned().collect::<Vec<_>>()));
    }
}

#[test]
fn a_reset_goes_back_to_the_start_but_keeps_transforms_and_accounts() {
    let run = Run::lasting(20.0);
    let mut player = run.live();
    let mut updates = play(&mut player, &run.messages);
    player.pipeline.reset(&mut drop);
    let output = player.update();
    assert!(
        output.snapshot.trajectory.is_none() && output.map_link.is_none() && player.pipeline.map().is_empty()
    );
    assert_eq!(
        (output.counters[Input::Odometry].received, output.counters[Input::Odometry].waiting()),
        (1001, 0)
    );
    updates.extend(play(&mut player, &run.messages[1..]));
    assert_passes_match(&updates);
}

#[test]
fn a_recording_keeps_its_longest_pass_and_says_so() {
    let (long, short) = (Run::lasting(20.0), Run::lasting(10.0));
    for order in [[&long, &short], [&short, &long]] {
        let messages = order.map(|run| run.messages.clone()).concat();
        let outcome = Run { messages, ..long.clone() }.solve();
        assert_eq!(outcome.difference(&long.solve()), 0.0);
        assert_eq!(outcome.counters[Input::Odometry].dropped_for("other_pass"), 501);
        assert!(outcome.notice("time_jumped_back").contains("longest pass"));
    }
}

#[test]
fn the_clock_neither_holds_up_nor_moves_the_estimate() {
    let run = Run::lasting(10.0);
    let clean = run.solve();
    // On time, lagging, unrelated to the stamps; and each of them with a wild tick.
    for offset in [0.0, -3.0, 1e8] {
        let mut messages = clocked(&run, offset);
        messages.insert(200, Message::Clock(at(10.0 * YEAR)));
        assert_eq!(Run { messages, ..run.clone() }.solve().updates, clean.updates);
    }
}

#[test]
fn a_topic_on_another_clock_is_named_with_the_difference() {
    for (offset, words) in
        [(3600.0, "3600.0 s ahead of"), (30.0, "30.0 s ahead of"), (-30.0, "30.0 s behind")]
    {
        let shift = |t, message: &mut LandmarksMessage| message.header.stamp = at(t + offset);
        let outcome = Run::lasting(60.0).landmark_messages(shift).solve();
        let text = outcome.notice("clock_offset");
        assert!(text.contains(&format!("`landmarks` is stamped {words} `odom`")), "{text}");
        assert_eq!(
            (outcome.counters[Input::Landmarks].used, outcome.counters[Input::Odometry].used),
            (0, 3001)
        );
        assert_eq!(outcome.counters.resets, 0);
    }
}

#[test]
fn a_topic_whose_clock_goes_wrong_for_a_while_is_used_again_afterwards() {
    for offset in [3600.0, -3600.0] {
        let shift = |t, message: &mut LandmarksMessage| {
            message.header.stamp = at(if (10.0..30.0).contains(&t) { t + offset } else { t });
        };
        let outcome = Run::lasting(50.0).landmark_messages(shift).solve();
        assert_eq!(outcome.difference(&Run::lasting(50.0).without_landmarks(10.0..30.0).solve()), 0.0);
        outcome.notice("clock_offset");
    }
}

#[test]
fn a_topic_stamped_zero_is_named_with_the_difference() {
    let outcome =
        Run::lasting(5.0).landmark_messages(|_, message| message.header.stamp = Time::default()).solve();
    let text = outcome.notice("unstamped_topic");
    assert!(text.contains("`landmarks` is stamped 1700000000.1 s behind `odom`"), "{text}");
    assert_eq!(
        outcome.counters[Input::Landmarks].dropped_for("zero_stamp"),
        outcome.counters[Input::Landmarks].received
    );
}

#[test]
fn after_a_pause_or_a_step_of_the_clock_nothing_is_lost_and_the_map_is_kept() {
    for step in [8.0, 3600.0, 10.0 * YEAR] {
        let run = Run::lasting(40.0).stepped(20.0, step);
        let outcome = run.solve();
        assert_eq!(
            (outcome.counters[Input::Odometry].dropped_total(), outcome.counters.resets),
            (0, 0),
            "{step}"
        );
        assert_under!(
            outcome.counters[Input::Landmarks].dropped_total(),
            outcome.counters[Input::Landmarks].received / 50
        );
        assert_under!(outcome.error(), 0.015);
        assert_under!(outcome.map_error(&run.landmarks), 0.05);
        assert_under!(outcome.solution.trajectory.knot_count(), 1000);
        for update in &outcome.updates {
            assert_under!(gap(update.newest.pose, run.truth_at(update.newest.time)), 0.3);
        }
    }
}

#[test]
fn an_hours_stop_does_not_fling_the_pose_even_with_no_landmarks() {
    let run = Run::lasting(20.0).without_landmarks(0.0..21.0).stepped(8.0, 3600.0);
    for update in run.solve().updates_during(3600.0..4000.0) {
        assert_under!(gap(update.newest.pose, run.truth_at(update.newest.time)), 5.0);
    }
}
