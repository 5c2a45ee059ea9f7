//! Odometry on `/tf`, and the transform that the node adds to the robot's tree.

use nalgebra::Isometry3;

use super::frames::{link, placed, with_static};
use super::kit::*;
use crate::input::transforms::flatten;
use crate::params::OdometrySource;

pub fn level(pose: Pose) -> Isometry3<f64> {
    placed([pose.x, pose.y, 0.0], [0.0, 0.0, pose.yaw])
}

pub fn moving(t: f64, parent: &str, child: &str, pose: Isometry3<f64>) -> TransformMessage {
    let mut link = link(parent, child, pose);
    link.header.stamp = at(t);
    link
}

/// Follows each odometry message with the transforms that are made from its time and its pose.
pub fn with_tf(mut run: Run, links: impl Fn(f64, Isometry3<f64>) -> Vec<TransformMessage>) -> Run {
    let followed = |message: Message| {
        let tf = match &message {
            Message::Odometry(odometry) => Some(links(seconds(&message), level(pose_of(odometry)))),
            _ => None,
        };
        [message].into_iter().chain(tf.map(Message::Transforms))
    };
    run.messages = run.messages.into_iter().flat_map(followed).collect();
    run
}

fn with_driver(run: Run, odom: &str, base: &str) -> Run {
    with_tf(run, |t, pose| vec![moving(t, odom, base, pose)])
}

fn without_topic(run: Run) -> Run {
    // Only the sightings are left to set the pace.
    Run { pace: 0.1, ..run.without_odometry(0.0..f64::INFINITY) }
}

/// `parent` → odom is on `/tf` for the first two seconds.
fn briefly_above_odom(parent: &str) -> Run {
    let link = |t| moving(t, parent, "odom", Isometry3::identity());
    with_tf(Run::lasting(14.0), |t, _| Vec::from_iter((t < 2.0).then(|| link(t))))
}

/// The frames that the map was made the parent of, in order.
fn children(outputs: &[Output]) -> Vec<&str> {
    let mut children: Vec<_> =
        outputs.iter().filter_map(|output| Some(&*output.map_link.as_ref()?.child)).collect();
    children.dedup();
    children
}

fn active_notices(output: &Output) -> Vec<&str> {
    output.notices.iter().filter(|notice| notice.active).map(|notice| notice.name).collect()
}

#[test]
fn odometry_that_comes_only_as_tf_is_used() {
    let run = Run::lasting(30.0).without_landmarks(0.0..31.0);
    let pose_only =
        run.clone().odometry(|_, message| (message.twist, message.twist_variance) = Default::default());
    let footprint = with_static(run.clone(), "base_footprint", "base_link", Isometry3::identity());
    let mut nameless = run.clone();
    nameless.messages.remove(0);
    for (run, odom, base) in [
        (run.clone(), "odom", "base_link"),
        (run, "/robot/odom_combined", "/base_link"),
        (footprint, "odom", "base_footprint"),
        (nameless, "odom", "chassis"),
    ] {
        let outcome = without_topic(with_driver(run, odom, base)).solve();
        let used = outcome.counters[Input::Odometry].used;
        assert_eq!(used, 1501, "{odom} → {base}");
        assert!(outcome.log.lines().all(|line| line.contains("dead reckoning")), "{}", outcome.log);
        assert_under!(outcome.difference(&pose_only.solve()), 1e-6);
    }
}

#[test]
fn the_topic_outranks_tf_unless_the_source_says_otherwise() {
    let run = Run::lasting(10.0);
    let both = with_driver(run.clone(), "odom", "base_link");
    assert_eq!(both.solve().difference(&run.solve()), 0.0);
    let from = |run: &Run, source| run.clone().with(|params| params.odometry.source = source).solve();
    let (by_tf, only_tf) = (from(&both, OdometrySource::Tf), without_topic(both.clone()));
    assert_eq!(by_tf.difference(&only_tf.solve()), 0.0);
    assert_eq!(by_tf.dropped(Input::Odometry, "disabled"), 501);
    assert_eq!(from(&only_tf, OdometrySource::Topic).counters[Input::Odometry].received, 0);

    let takes_over = both.without_odometry(0.0..4.0).solve();
    let odometry = &takes_over.counters[Input::Odometry];
    assert_eq!((odometry.received, odometry.used), (501, 501));
    assert_under!(takes_over.difference(&run.solve()), 0.02);
}

#[test]
fn neither_another_robots_odometry_nor_a_pose_in_the_map_is_taken() {
    for (parent, child) in [("other/odom", "other/base_link"), ("map", "base_link"), ("odom", "goal")] {
        let outcome = without_topic(with_driver(Run::lasting(3.0), parent, child)).solve();
        assert_eq!(outcome.counters[Input::Odometry].received, 0, "{parent} → {child}");
    }
}

#[test]
fn where_a_filter_owns_the_odom_frame_map_to_base_through_tf_is_the_estimate() {
    let footprint = Pose::new(0.1, 0.0, 0.0);
    let drift = |t: f64| placed([0.04 * t, 1.0, 0.05], [0.0, 0.0, 0.02 * t]);
    for (odom, delay) in [("odom", 0.0), ("odom", 0.3), ("filter_odom", 0.0)] {
        let run = with_static(Run::lasting(15.0), "base_footprint", "base_link", level(footprint));
        let mut by_filter = Vec::new();
        let run = run.odometry(|t, message| by_filter.push(flatten(&(drift(t) * level(pose_of(message))))));
        let to_footprint = level(footprint.inverse());
        let run =
            with_tf(run, |t, pose| vec![moving(t, odom, "base_footprint", drift(t) * pose * to_footprint)]);
        let run = run.late(Input::Transforms, delay);
        let outputs = run.outputs();
        assert_eq!(children(&outputs), [odom]);
        for output in &outputs[10..] {
            let ChildPlacement::InMap { pose, newest } = output.map_link.as_ref().unwrap().placement else {
                panic!()
            };
            let through_tf = pose.compose(&by_filter[(50.0 * newest.since(at(0.0))).round() as usize]);
            let estimate = output.snapshot.trajectory.as_ref().unwrap().pose(newest).unwrap();
            assert_under!(gap(through_tf, estimate) + wrap(through_tf.yaw - estimate.yaw).abs(), 1e-6);
        }
    }
}

#[test]
fn sightings_that_come_before_the_odometry_give_no_frame_a_second_parent() {
    for (lead, speed) in [(0.3, 1.0), (2.5, 1.0), (20.0, 20.0)] {
        let run = with_static(Run::lasting(25.0), "base_footprint", "base_link", Isometry3::identity());
        let mut run = with_driver(run.without_odometry(0.0..lead), "odom", "base_footprint");
        run.pace = 0.1 / speed;
        assert_eq!(children(&run.outputs()), ["odom"], "{lead} s early");
    }
}

#[test]
fn with_no_odometry_the_root_of_the_robots_tree_is_placed_until_it_gets_a_parent() {
    let base = Pose::new(0.1, 0.2, 0.3);
    let run = with_static(Run::lasting(12.0), "base_footprint", "base_link", level(base))
        .without_odometry(0.0..10.0);
    let run = Run { pace: 0.1, ..with_driver(run, "odom", "base_footprint") };
    let outputs = run.outputs();
    assert_eq!(children(&outputs), ["base_footprint", "odom"]);
    let ChildPlacement::OnBase(footprint) = outputs[60].map_link.as_ref().unwrap().placement else {
        panic!()
    };
    assert_under!(gap(footprint.compose(&base), Pose::default()), 1e-9);
}

#[test]
fn with_odometry_turned_off_the_drivers_odom_frame_is_still_the_child() {
    let run =
        with_driver(Run::lasting(8.0), "odom", "base_link").with(|params| params.odometry.enabled = false);
    let outputs = run.outputs();
    assert_eq!((children(&outputs), outputs[70].counters[Input::Odometry].used), (vec!["odom"], 0));
}

#[test]
fn nothing_is_published_that_would_give_the_odom_frame_a_second_parent_or_close_a_loop() {
    for (parent, child) in [("world", "odom"), ("odom", "map")] {
        let outputs = with_static(Run::lasting(3.0), parent, child, Isometry3::identity()).outputs();
        assert!(children(&outputs).is_empty());
        let notice = &outputs.last().unwrap().notices[0];
        let words = format!("already has {parent} → {child}");
        assert!(notice.active && notice.text.contains(&words), "{notice:?}");
    }
    let outputs = briefly_above_odom("world").outputs();
    assert!(outputs[50].map_link.is_none() && outputs[130].map_link.is_some());
}

#[test]
fn another_publisher_of_map_to_odom_is_named_while_it_lasts() {
    let run = briefly_above_odom("map");
    let outputs = run.outputs();
    assert!(outputs[10].notices[0].text.contains("another node publishes map → odom too"));
    assert_eq!((active_notices(&outputs[10]), active_notices(&outputs[130])), (vec!["tf_rival"], vec![]));
    assert_eq!(children(&outputs), ["odom"]);

    // It is no fault where this node publishes nothing.
    assert!(run.solve().notices.is_empty());
    let quiet = run.with(|params| params.publish_tf = false);
    assert!(quiet.outputs()[10].notices.is_empty());
}

#[test]
fn a_looping_bag_with_odometry_on_tf_starts_over() {
    let run = without_topic(with_driver(Run::lasting(20.0), "odom", "base_link"));
    let outputs = run.live().play(run.messages.iter().chain(&run.messages));
    let ends = [0, 1].map(|pass| outputs.iter().rfind(|output| output.counters.resets == pass).unwrap());
    assert_eq!(Update::of(ends[0]), Update::of(ends[1]));
    assert!(map_to_odom(ends[1]).is_some());
}

#[test]
fn a_transform_on_another_clock_is_named_and_the_wheels_pose_stands_in() {
    let run = Run::lasting(8.0);
    let by_wheels = map_to_odom(run.outputs().last().unwrap());
    for (offset, words) in [(30.0, "30.0 s ahead of"), (-30.0, "30.0 s behind")] {
        let run = with_tf(run.clone(), |t, pose| vec![moving(t + offset, "odom", "base_link", pose)]);
        let last = run.outputs().pop().unwrap();
        assert!(last.notices[0].text.contains(words), "{:?}", last.notices);
        assert_eq!(map_to_odom(&last), by_wheels);
    }
}
