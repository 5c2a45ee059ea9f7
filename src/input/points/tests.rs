use std::f64::consts::{FRAC_PI_2, TAU};

use super::*;
use crate::input::message::Placement;
use crate::{Pose, Time};

fn positions(message: &PointsMessage) -> Vec<[f64; 3]> {
    message.points.iter().map(|point| point.position.map(|value| (value * 1e6).round() / 1e6)).collect()
}

fn refusal(message: &PointsMessage) -> Option<(&str, u64)> {
    message.refused.map(|(reason, count)| (reason.name, count))
}

fn fields(layout: &[(&str, u32, u8)]) -> Vec<Field> {
    layout.iter().map(|&(name, offset, datatype)| Field { name: name.into(), offset, datatype }).collect()
}

/// One row of single-precision x, y and z.
fn row(data: &[u8]) -> Cloud<'_> {
    let (width, fields) = (data.len() as u32 / 12, fields(&[("x", 0, 7), ("y", 4, 7), ("z", 8, 7)]));
    Cloud { height: 1, width, fields, is_bigendian: false, point_step: 12, row_step: 12 * width, data }
}

fn cloud_of(points: impl Iterator<Item = [f64; 3]>) -> PointsMessage {
    let data: Vec<u8> = points.flatten().flat_map(|value| (value as f32).to_le_bytes()).collect();
    row(&data).points(Header::default())
}

#[test]
fn a_cloud_is_read_by_its_own_layout() {
    // Two padded rows of one big-endian point each, with y first and no z.
    let data: Vec<u8> = [2.0, 1.0, 9.0, 4.0, 3.0, 9.0].into_iter().flat_map(f64::to_be_bytes).collect();
    let fields = fields(&[("y", 0, 8), ("x", 8, 8)]);
    let cloud =
        Cloud { height: 2, width: 1, fields, is_bigendian: true, point_step: 16, row_step: 24, data: &data };
    assert_eq!(positions(&cloud.points(Header::default())), [[1.0, 2.0, 0.0], [3.0, 4.0, 0.0]]);
    assert_eq!(row(&[]).points(Header::default()), PointsMessage::default());
}

#[test]
fn a_cloud_that_is_not_as_it_says_is_refused() {
    let data = [0; 24];
    for cloud in [
        Cloud { width: 3, ..row(&data) },
        Cloud { width: u32::MAX, height: u32::MAX, ..row(&data) },
        Cloud { height: 2, row_step: u32::MAX, ..row(&data) },
        Cloud { point_step: 0, ..row(&data) },
        Cloud { fields: fields(&[("x", 0, 7)]), ..row(&data) },
        Cloud { fields: fields(&[("x", 0, 7), ("y", u32::MAX, 7)]), ..row(&data) },
        Cloud { fields: fields(&[("x", 0, 3), ("y", 2, 3)]), ..row(&data) },
    ] {
        assert_eq!(refusal(&cloud.points(Header::default())).unwrap().0, "bad_cloud");
    }
}

#[test]
fn a_sweep_is_told_from_a_long_list_of_landmarks() {
    for beams in [180, 720, 20_000] {
        let on_wall = |beam: u32| {
            let (sin, cos) = (TAU * f64::from(beam) / f64::from(beams)).sin_cos();
            [cos, sin, 0.0].map(|along| along * 3.0 / cos.abs().max(sin.abs()))
        };
        assert_eq!(refusal(&cloud_of((0..beams).map(on_wall))), Some(("raw_cloud", beams.into())));
    }
    let cones =
        cloud_of((0..300).map(|cone| [f64::from(cone / 2) * 3.0, f64::from(cone % 2) * 3.0 - 1.5, 0.0]));
    let board = cloud_of((0..36).map(|tag| [2.0, f64::from(tag % 6) * 0.05, f64::from(tag / 6) * 0.05]));
    assert_eq!([cones.points.len(), board.points.len()], [300, 36]);
}

fn marker(frame: &str, shape: i32, pose: impl Into<Placement>, points: &[[f64; 3]]) -> Marker {
    let header = Header { stamp: Time::default().after(10.0), frame: frame.into() };
    Marker { header, shape, action: 0, pose: pose.into(), points: points.to_vec() }
}

#[test]
fn shapes_and_listed_points_are_sightings_and_labels_and_deletions_are_not() {
    let (here, listed) = (Pose::new(1.0, 2.0, FRAC_PI_2), [[1.0, 0.0, 0.5]]);
    let mut earlier = marker("/front", 10, Pose::new(5.0, 0.0, 0.0), &[]);
    earlier.header.stamp = Time::default().after(9.75);
    let messages = from_markers(&[
        Marker { action: 3, ..marker("", 0, Placement::default(), &[]) },
        marker("front", 3, here, &[]),
        marker("front", 9, here, &[]),
        marker("rear", 7, here, &listed),
        marker("rear", 8, Placement::default(), &listed),
        marker("rear", 5, here, &[listed[0]; 2]),
        Marker { action: 2, ..marker("front", 3, here, &[]) },
        earlier,
    ]);
    let [front, rear] = &messages[..] else { panic!("{messages:?}") };
    assert_eq!((&*front.header.frame, positions(front)), ("front", vec![[1.0, 2.0, 0.0], [5.0, 0.0, 0.0]]));
    assert_eq!(front.points.iter().map(|point| point.time_offset).collect::<Vec<_>>(), [0.0, -0.25]);
    assert_eq!((&*rear.header.frame, positions(rear)), ("rear", vec![[1.0, 3.0, 0.5], [1.0, 0.0, 0.5]]));

    let outlines = from_markers(&[marker("front", 5, here, &[listed[0]; 2])]);
    assert_eq!(refusal(&outlines[0]), Some(("not_a_point", 1)));
}
