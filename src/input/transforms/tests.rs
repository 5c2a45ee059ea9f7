use std::f64::consts::FRAC_PI_2;

use super::*;
use crate::input::message::Header;

fn at(seconds: f64) -> Time {
    Time::default().after(1000.0 + seconds)
}

fn link(parent: &str, child: &str, pose: [f64; 3]) -> TransformMessage {
    let header = Header { frame: parent.into(), ..Header::default() };
    TransformMessage { header, child_frame: child.into(), transform: Pose::from(pose).into() }
}

/// A head that slides along x at 1 m/s and turns at 1 rad/s.
fn move_head(tree: &mut TransformTree, times: impl IntoIterator<Item = f64>) {
    for t in times {
        let mut message = link("base", "head", [t, 0.0, t]);
        message.header.stamp = at(t);
        tree.insert_moving(&message, Duration::ZERO).unwrap();
    }
}

fn lookup(tree: &TransformTree, frame: &str, t: f64) -> Option<Pose> {
    tree.chain("base", frame)?.at(at(t)).map(|pose| flatten(&pose))
}

#[test]
fn a_lookup_goes_up_and_down_through_the_common_ancestor() {
    let mut tree = TransformTree::default();
    tree.insert_static(&link("chassis", "base", [1.0, 0.0, FRAC_PI_2])).unwrap();
    tree.insert_static(&link("/chassis", "/laser", [1.0, 2.0, 0.0])).unwrap();
    let pose = lookup(&tree, "laser", 0.0).unwrap();
    assert!((pose.x - 2.0).abs() + pose.y.abs() + (pose.yaw + FRAC_PI_2).abs() < 1e-12, "{pose:?}");
    assert!(tree.chain("base", "camera").is_none());
}

#[test]
fn the_newest_static_transform_wins_also_over_a_moving_one_and_a_loop_ends() {
    let mut tree = TransformTree::default();
    let revisions = [1.0, 1.0, 2.0].map(|x| {
        tree.insert_static(&link("base", "head", [x, 0.0, 0.0])).unwrap();
        tree.revision()
    });
    assert_eq!(revisions, [1, 1, 2]);
    move_head(&mut tree, [0.0, 1.0]);
    assert_eq!(lookup(&tree, "head", 0.5).unwrap().x, 2.0);
    tree.insert_static(&link("head", "base", [0.0; 3])).unwrap();
    assert!(tree.chain("base", "c").is_none());
    assert_eq!(tree.insert_static(&link("a", "/a", [0.0; 3])), Err(BAD_FRAME));
}

#[test]
fn a_moving_transform_is_interpolated_and_carried_briefly_past_its_ends() {
    let mut tree = TransformTree::default();
    move_head(&mut tree, [0.0, 0.2, 0.1, 0.3, 0.3]);
    for t in [0.0, 0.13, 0.3, 0.45, -0.15] {
        let pose = lookup(&tree, "head", t).unwrap();
        assert!((pose.x - t).abs() + (pose.yaw - t).abs() < 1e-9, "{pose:?} at {t}");
    }
    assert_eq!([-0.25, 0.55].map(|t| lookup(&tree, "head", t)), [None, None]);
}

#[test]
fn a_wild_stamp_or_a_looping_bag_leaves_the_transform_usable() {
    let mut tree = TransformTree::default();
    move_head(&mut tree, [5.0, 5.1, 9e6, 5.2]);
    assert!((lookup(&tree, "head", 5.05).unwrap().x - 5.05).abs() < 1e-9);
    assert_eq!(lookup(&tree, "head", 7.0), None);
    move_head(&mut tree, [0.0, 0.1]);
    tree.forget_before(at(100.0));
    assert!((lookup(&tree, "head", 0.05).unwrap().x - 0.05).abs() < 1e-9);
    assert_eq!(lookup(&tree, "head", 5.05), None);
}

#[test]
fn the_samples_are_bounded_whether_or_not_anything_is_looked_up() {
    let mut tree = TransformTree::default();
    let kept = |tree: &TransformTree| tree.parent("head").unwrap().1.samples().unwrap().len();
    move_head(&mut tree, (0..2 * MAX_SAMPLES).map(|step| step as f64 * 0.01));
    assert_eq!(kept(&tree), MAX_SAMPLES + 1);
    tree.forget_before(at(1e6));
    assert_eq!(kept(&tree), 1001);
}
