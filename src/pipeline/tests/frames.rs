//! Where the sensors are.

use std::f64::consts::PI;

use nalgebra::{Isometry3, Point3, UnitQuaternion};

use super::kit::*;
use crate::sim::MOUNT;

pub fn placed([x, y, z]: [f64; 3], [roll, pitch, yaw]: [f64; 3]) -> Isometry3<f64> {
    Isometry3::from_parts([x, y, z].into(), UnitQuaternion::from_euler_angles(roll, pitch, yaw))
}

pub fn link(parent: &str, child: &str, pose: Isometry3<f64>) -> TransformMessage {
    let transform = Placement { position: pose.translation.into(), quaternion: pose.rotation.coords.into() };
    let header = Header { frame: parent.into(), ..Header::default() };
    TransformMessage { header, child_frame: child.into(), transform }
}

/// Has a sensor in the simulated one's place, but turned, see the same landmarks.
pub fn turn_sensor(message: &mut LandmarksMessage, frame: &str, turned: [f64; 3]) {
    message.header.frame = frame.into();
    let rotation = placed([0.0; 3], turned);
    let normal = rotation * Point3::new(0.0, 0.0, 1.0);
    for seen in &mut message.observations {
        let (x, y) = (seen.range * seen.bearing.cos(), seen.range * seen.bearing.sin());
        // Landmarks are upright, so a tilted sensor meets them at another height.
        let hit = rotation.inverse() * Point3::new(x, y, -(normal.x * x + normal.y * y) / normal.z);
        (seen.range, seen.bearing) = (hit.x.hypot(hit.y), hit.y.atan2(hit.x));
    }
}

#[test]
fn any_chain_and_any_turn_of_the_sensor_gives_the_same_trajectory() {
    let run = Run::lasting(20.0);
    let plain = run.solve();
    for turned in [[0.0, 0.0, PI], [PI, 0.0, 0.0], [0.0, PI, 0.7], [0.1, -0.2, 2.0]] {
        let mut run = run.clone().landmark_messages(|_, message| turn_sensor(message, "lidar", turned));
        // The base hangs below the chassis too, so the lookup goes up before it goes down.
        let (base, mast) =
            (placed([0.1, 0.0, -0.2], [0.0, 0.0, 0.4]), placed([0.3, 0.2, 0.5], [1.0, 0.5, -2.0]));
        let lidar = mast.inverse() * base * placed([MOUNT.x, MOUNT.y, 0.4], turned);
        run.messages[0] =
            Message::StaticTransforms(vec![link("mast", "lidar", lidar), link("chassis", "base_link", base)]);
        run.messages.insert(1, Message::StaticTransforms(vec![link("chassis", "mast", mast)]));
        assert_under!(run.solve().difference(&plain), 1e-6);
    }
}

#[test]
fn two_sensors_on_one_topic_each_use_their_own_mount() {
    let run = Run::lasting(20.0);
    let rear = link("laser", "rear", placed([0.0; 3], [PI, 0.0, PI]));
    let alternate = |t: f64, message: &mut LandmarksMessage| {
        if (t * 10.0).round() % 2.0 == 1.0 {
            turn_sensor(message, "rear", [PI, 0.0, PI]);
        }
    };
    let outcome = run
        .clone()
        .landmark_messages(alternate)
        .inserting(0.0, Message::StaticTransforms(vec![rear]))
        .solve();
    assert_under!(outcome.difference(&run.solve()), 1e-6);
}

#[test]
fn the_first_sightings_wait_for_the_transforms() {
    let run = Run::lasting(20.0);
    let outcome = run
        .clone()
        .delayed(|message| 2.5 * f64::from(matches!(message, Message::StaticTransforms(_))))
        .solve();
    assert_under!(outcome.difference(&run.solve()), 0.003);
    assert_eq!(outcome.counters[Input::Landmarks].dropped_for("too_late"), 0);
    assert!(!outcome.noticed("missing_transform"));
}

#[test]
fn with_no_transform_the_parameter_or_else_the_base_stands_in() {
    let run = Run::lasting(20.0);
    let bare = Run { messages: run.messages[1..].to_vec(), ..run.clone() };
    let told = bare.clone().with(|params| params.sensor.pose = Some([MOUNT.x, MOUNT.y, MOUNT.yaw])).solve();
    assert_under!(told.difference(&run.solve()), 0.003);
    assert!(!told.noticed("missing_transform"));

    let untold = bare.solve();
    assert!(untold.notice("missing_transform").contains("from `base_link` to `laser`"));
    assert_eq!(untold.counters[Input::Landmarks].dropped_for("too_late"), 0);
    let at_origin = bare.with(|params| params.sensor.pose = Some([0.0; 3])).solve();
    assert_eq!(untold.difference(&at_origin), 0.0);

    let overruled = run.clone().with(|params| params.sensor.pose = Some([5.0, 5.0, 1.0])).solve();
    assert_eq!(overruled.difference(&run.solve()), 0.0);
}

#[test]
fn a_leading_slash_names_the_same_frame() {
    let run = Run::lasting(10.0);
    let slashed = (run.clone().with(|params| params.frames.map = "/map".into()))
        .odometry(|_, message| {
            (message.header.frame, message.child_frame) = ("/odom".into(), "/base_link".into())
        })
        .landmark_messages(|_, message| message.header.frame = "/laser".into());
    assert_eq!(slashed.solve().updates, run.solve().updates);
    let frames = slashed.live().play(&slashed.messages).pop().unwrap().frames;
    assert_eq!([&frames.map, &frames.odom, &frames.base], ["map", "odom", "base_link"]);
}

#[test]
fn a_bad_transform_is_dropped_and_the_rest_of_its_message_is_used() {
    let mut run = Run::lasting(5.0);
    let clean = run.solve();
    let Message::StaticTransforms(transforms) = &mut run.messages[0] else { unreachable!() };
    let good = transforms[0].clone();
    let nowhere = Placement { position: [f64::NAN; 3], ..good.transform };
    transforms.extend(
        [Placement::default(), nowhere].map(|transform| TransformMessage { transform, ..good.clone() }),
    );
    let outcome = run.solve();
    assert_eq!(
        ["bad_quaternion", "not_finite"]
            .map(|name| outcome.counters[Input::StaticTransforms].dropped_for(name)),
        [1, 1]
    );
    assert_eq!(outcome.updates, clean.updates);
}

#[test]
fn sightings_in_an_optical_frame_are_refused() {
    let mut run = Run::lasting(5.0);
    let optical = placed([0.0; 3], [-PI / 2.0, 0.0, -PI / 2.0]);
    run.messages[0] = Message::StaticTransforms(vec![link("base_link", "laser", optical)]);
    let sightings = run.solve().counters[Input::Landmarks].clone();
    assert_eq!(sightings.dropped_for("sensor_tilted"), sightings.received);
}

#[test]
fn odometry_of_another_frame_is_carried_to_the_base() {
    let run = Run::lasting(30.0).without_landmarks(0.0..31.0);
    let axle = Pose::new(-0.5, 0.2, PI);
    let to_axle = |_, message: &mut OdometryMessage| {
        let [forward, left, yaw_rate] = message.twist;
        message.child_frame = "axle".into();
        message.twist = [yaw_rate * axle.y - forward, -yaw_rate * axle.x - left, yaw_rate];
        message.pose = pose_of(message).compose(&axle).into();
    };
    let transform = link("base_link", "axle", placed([axle.x, axle.y, 0.0], [0.0, 0.0, axle.yaw]));
    let moved = run.clone().odometry(to_axle).inserting(0.0, Message::StaticTransforms(vec![transform]));
    let (outcome, plain) =
        (moved.with(|params| params.frames.base = "base_link".into()).solve(), run.solve());
    assert_under!(outcome.difference(&plain), 0.02);
    let [a, b] = [outcome, plain].map(|outcome| outcome.updates.last().unwrap().map_to_odom.unwrap());
    assert_under!(gap(a, b), 0.02);
}

#[test]
fn map_to_odom_keeps_up_with_the_odometry_through_a_gap_in_landmarks() {
    let run = Run::lasting(30.0).without_landmarks(10.0..31.0);
    let (mut player, mut last) = (run.live(), None);
    for message in run.messages {
        for output in player.play([&message]) {
            let (stamp, in_odom): (Time, Pose) = last.unwrap();
            let ChildPlacement::InMap { pose, newest } = output.map_link.unwrap().placement else { panic!() };
            assert_eq!(newest, stamp);
            let in_map = output.snapshot.trajectory.unwrap().pose(stamp).unwrap();
            assert_under!(gap(pose.compose(&in_odom), in_map), 1e-9);
        }
        if let Message::Odometry(odometry) = message {
            last = Some((odometry.header.stamp, pose_of(&odometry)));
        }
    }
}
