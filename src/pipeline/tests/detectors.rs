//! Landmarks as other packages report them: points in space, and tags on `/tf`.

use std::f64::consts::FRAC_PI_2;

use nalgebra::{Isometry3, Point3};

use super::frames::{link, placed, with_static};
use super::kit::*;
use super::tf::{level, moving, with_tf};
use crate::params::NoiseSource;
use crate::sim::MOUNT;

const OPTICAL: [f64; 3] = [-FRAC_PI_2, 0.0, -FRAC_PI_2];

/// Points state no variance.
fn drive() -> Run {
    Run::lasting(20.0).with(|params| params.noise_from = NoiseSource::Parameters).without_learning()
}

/// The sightings as points at differing heights in `frame`, whose pose on the base at each moment is given.
fn as_points(mut run: Run, frame: &str, pose: impl Fn(f64) -> Isometry3<f64>) -> Run {
    for message in &mut run.messages {
        let t = seconds(message);
        if let Message::Landmarks(seen) = message {
            let point = |seen: &Observation| {
                let [x, y] =
                    MOUNT.transform([seen.range * seen.bearing.cos(), seen.range * seen.bearing.sin()]);
                let position = pose(t).inverse() * Point3::new(x, y, 0.1 * f64::from(seen.id));
                Point { id: seen.id, position: position.into(), time_offset: 0.0 }
            };
            let header = header(seen.header.stamp, frame);
            let points = seen.observations.iter().map(point).collect();
            *message = Message::Points(PointsMessage { header, points, refused: None });
        }
    }
    run
}

fn on_camera(run: Run, turned: [f64; 3]) -> Run {
    let camera = placed([MOUNT.x, MOUNT.y, 0.7], turned);
    with_static(as_points(run, "camera_optical", |_| camera), "base_link", "camera_optical", camera)
}

/// A head above the simulated sensor that pans and nods.
fn head(t: f64) -> Isometry3<f64> {
    placed([MOUNT.x, MOUNT.y, 0.5], [0.0, 0.3 * t.cos(), 1.2 * (1.5 * t).sin()])
}

pub fn on_head(run: Run) -> Run {
    let camera = placed([0.0; 3], OPTICAL);
    let run = with_static(as_points(run, "camera", |t| head(t) * camera), "head", "camera", camera);
    // Between the sightings' stamps, so that each is interpolated.
    with_tf(run, |t, _| vec![moving(t - 0.007, "base_link", "head", head(t - 0.007))])
}

#[test]
fn points_in_any_frame_on_the_robot_give_the_same_trajectory_as_range_and_bearing() {
    let plain = drive().solve();
    // Level, optical, and looking straight up or down.
    for turned in [[0.0; 3], OPTICAL, [0.3, 0.2, 2.0], [0.0, FRAC_PI_2, 0.0]] {
        assert_under!(on_camera(drive(), turned).solve().difference(&plain), 1e-6);
    }
}

#[test]
fn an_optical_frame_with_no_transform_is_known_by_its_name() {
    let mut run =
        on_camera(drive(), OPTICAL).with(|params| params.sensor.pose = Some([MOUNT.x, MOUNT.y, 0.0]));
    run.messages.remove(0);
    assert_under!(run.solve().difference(&drive().solve()), 0.003);
}

#[test]
fn a_sensor_on_a_moving_joint_is_placed_at_its_stamp_even_if_the_joint_is_reported_late() {
    let plain = drive().solve();
    for delay in [0.0, 0.4] {
        let outcome = on_head(drive()).late(Input::Transforms, delay).solve();
        assert_under!(outcome.difference(&plain), 0.005);
        let [ours, theirs] = [&outcome, &plain].map(|of| of.counters[Input::Landmarks].dropped_total());
        assert_eq!(ours, theirs);
        assert!(outcome.notices.is_empty(), "{:?}", outcome.notices);
    }
}

#[test]
fn range_and_bearing_from_a_turntable_are_used_too() {
    let turn = |t: f64| 0.8 * t;
    let turned = drive().sightings(|t, seen| seen.bearing = wrap(seen.bearing - turn(t)));
    let run = turned.landmark_messages(|_, message| message.header.frame = "turntable".into());
    let run =
        with_tf(run, |t, _| vec![moving(t, "laser", "turntable", placed([0.0; 3], [0.0, 0.0, turn(t)]))]);
    assert_under!(run.solve().difference(&drive().solve()), 1e-4);
}

#[test]
fn when_a_joint_is_no_longer_reported_its_sightings_are_dropped_and_the_odometry_goes_on() {
    let outcome = on_head(drive()).without(Input::Transforms, 8.0..f64::INFINITY).solve();
    let sightings = &outcome.counters[Input::Landmarks];
    assert!(sightings.dropped_for("stale_transform") * 2 > sightings.received, "{sightings:?}");
    assert!(outcome.log.contains("check who publishes it on /tf"));
    assert_eq!(outcome.updates_during(8.0..20.0).len(), 120);
    assert_under!(outcome.error(), 0.05);
}

#[test]
fn points_in_the_odom_frame_are_brought_back_to_the_base_and_those_in_the_map_are_refused() {
    let mut poses = Vec::new();
    drive().odometry(|_, message| poses.push(level(pose_of(message))));
    let in_frame = |frame| as_points(drive(), frame, |t| poses[(50.0 * t).round() as usize].inverse());
    let joined = |frame| with_tf(in_frame(frame), |t, pose| vec![moving(t, "odom", "base_link", pose)]);
    assert_under!(joined("odom").solve().difference(&drive().solve()), 0.01);
    for run in [joined("map"), in_frame("odom")] {
        let sightings = run.solve().counters[Input::Landmarks].clone();
        assert_eq!(sightings.dropped_for("world_frame"), sightings.received);
    }
}

#[test]
fn tags_on_tf_are_sightings_with_their_numbers_whether_they_come_together_or_one_by_one() {
    let plain = drive().solve();
    for per_message in [usize::MAX, 1] {
        let mut run = on_camera(drive(), OPTICAL);
        let as_tags = |message: Message| {
            let Message::Points(PointsMessage { header, points, .. }) = message else { return vec![message] };
            let tag = |name: String, position| {
                let transform = Placement { position, quaternion: [0.0, 0.0, 0.0, 1.0] };
                TransformMessage { header: header.clone(), child_frame: name, transform }
            };
            let tags = points.iter().map(|point| tag(format!("tag36h11:{}", point.id), point.position));
            let others = ["tag36h11:", "tag36h11:-1", "tag36h11:7b", "tag16h5:7"]
                .map(|name| tag(name.into(), [1.0; 3]));
            let all: Vec<_> = tags.chain(others).collect();
            all.chunks(per_message).map(|links| Message::Transforms(links.to_vec())).collect()
        };
        run.messages = run.messages.into_iter().flat_map(as_tags).collect();
        assert_eq!(run.solve().counters[Input::Landmarks].received, 0);
        let outcome = run.with(|params| params.landmarks.tf_prefix = "tag36h11:".into()).solve();
        assert_eq!(outcome.counters[Input::Landmarks].received, plain.counters[Input::Landmarks].received);
        assert_under!(outcome.difference(&plain), 0.002);
        assert_under!(outcome.map_error(&drive().landmarks), 0.05);
    }
}

#[test]
fn a_bad_point_is_dropped_alone() {
    let mut run = on_camera(drive(), [0.0; 3]);
    for message in &mut run.messages {
        if let Message::Points(seen) = message {
            let bad = [[f64::NAN, 0.0, 0.0], [0.0, 0.0, 2.0], [1e9, 0.0, 0.0]];
            seen.points.extend(bad.map(|position| Point { id: 1, position, time_offset: 0.0 }));
        }
    }
    let outcome = run.solve();
    let reasons = ["not_finite", "range_not_positive", "beyond_max_range"];
    assert_eq!(reasons.map(|reason| outcome.dropped(Input::Landmarks, reason)), [201; 3]);
    assert_under!(outcome.difference(&drive().solve()), 1e-6);
}

#[test]
fn a_joint_that_is_no_longer_reported_stays_where_it_rested_or_else_where_the_parameter_says() {
    let plain = drive().solve();
    let on_servo = |turn: fn(f64) -> f64| {
        let run = drive().landmark_messages(|_, message| message.header.frame = "servo".into());
        let link = |t| moving(t, "laser", "servo", placed([0.0; 3], [0.0, 0.0, turn(t)]));
        with_tf(run, |t, _| Vec::from_iter((t < 2.0).then(|| link(t))))
    };
    let rested = on_servo(|t| 1e-5 * t.min(1.0));
    let told = on_servo(|t| 1e-5 * t).with(|params| params.sensor.pose = Some([MOUNT.x, MOUNT.y, MOUNT.yaw]));
    for outcome in [rested.solve(), told.solve()] {
        assert_eq!(outcome.counters[Input::Landmarks].used, plain.counters[Input::Landmarks].used);
        assert_under!(outcome.difference(&plain), 0.003);
    }
}

#[test]
fn a_sensor_may_hang_from_a_frame_above_the_base_that_comes_on_tf() {
    let mut run = drive();
    let laser = placed([MOUNT.x + 0.3, MOUNT.y, 0.0], [0.0, 0.0, 0.0]);
    run.messages[0] = Message::StaticTransforms(vec![link("base_footprint", "laser", laser)]);
    let sprung = |t: f64| placed([0.3, 0.0, 0.1 + 0.01 * t.sin()], [0.0; 3]);
    let run = with_tf(run, |t, _| vec![moving(t, "base_footprint", "base_link", sprung(t))]);
    assert_under!(run.solve().difference(&drive().solve()), 1e-6);
}

#[test]
fn another_robots_tags_on_a_shared_tf_are_passed_over() {
    let run = drive().with(|params| params.landmarks.tf_prefix = "tag".into());
    let others = |t, pose| {
        let (here, there) = (Isometry3::identity(), placed([1.0, 2.0, 0.0], [0.0; 3]));
        vec![
            moving(t, "other/camera", "tag3", there),
            moving(t, "odom", "base_link", pose),
            moving(t, "other/odom", "other/base_link", here),
            moving(t, "other/base_link", "other/camera", here),
        ]
    };
    let outcome = with_tf(run.clone(), others).solve();
    assert_under!(outcome.difference(&run.solve()), 1e-9);
    // The first comes before TF has shown whose camera it is.
    let inputs = [Input::Landmarks, Input::Transforms];
    assert_eq!(inputs.map(|input| outcome.dropped(input, "not_on_robot")), [1, 1000]);
}
