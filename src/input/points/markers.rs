//! `visualization_msgs/MarkerArray`: what a detector draws, one shape or listed point for each landmark.

use std::collections::BTreeMap;

use nalgebra::{Isometry3, Point3};

use crate::input::message::{Header, Placement, Point, PointsMessage};
use crate::input::reasons::NOT_A_POINT;
use crate::input::transforms::{bare, isometry};

const ADD: i32 = 0;
const ARROW: i32 = 0;
/// A cube, a sphere, a cylinder and a mesh.
const SHAPES: [i32; 4] = [1, 2, 3, 10];
/// Of cubes, of spheres and of points.
const LISTS: [i32; 3] = [6, 7, 8];

/// `visualization_msgs/Marker`.
pub struct Marker {
    pub header: Header,
    /// The message's `type`.
    pub shape: i32,
    pub action: i32,
    pub pose: Placement,
    pub points: Vec<[f64; 3]>,
}

impl Marker {
    /// `None` for lines, triangles and text, which outline or label a landmark that is drawn anyway.
    fn positions(&self) -> Option<Vec<[f64; 3]>> {
        if LISTS.contains(&self.shape) {
            // Lists often leave the orientation zero, which RViz takes for no rotation.
            let pose = isometry(&self.pose).unwrap_or_else(|_| Isometry3::from(self.pose.position));
            Some(self.points.iter().map(|&point| (pose * Point3::from(point)).into()).collect())
        } else if SHAPES.contains(&self.shape) || (self.shape == ARROW && self.points.is_empty()) {
            Some(vec![self.pose.position])
        } else {
            None
        }
    }
}

/// One message for each frame, stamped as its newest marker.
pub fn from_markers(markers: &[Marker]) -> Vec<PointsMessage> {
    let drawn: Vec<_> = markers.iter().filter(|marker| marker.action == ADD).collect();
    let mut by_frame = BTreeMap::<_, Vec<_>>::new();
    for marker in &drawn {
        if let Some(positions) = marker.positions() {
            by_frame.entry(bare(&marker.header.frame)).or_default().push((marker.header.stamp, positions));
        }
    }
    if let (true, Some(first)) = (by_frame.is_empty(), drawn.first()) {
        return vec![PointsMessage::refusing(first.header.clone(), NOT_A_POINT, drawn.len() as u64)];
    }
    let messages = by_frame.into_iter().map(|(frame, markers)| {
        let stamp = markers.iter().map(|(stamp, _)| *stamp).max().unwrap_or_default();
        let points = markers.into_iter().flat_map(|(own, positions)| {
            let time_offset = own.since(stamp);
            positions.into_iter().map(move |position| Point { id: -1, position, time_offset })
        });
        let header = Header { stamp, frame: frame.to_owned() };
        PointsMessage { header, points: points.collect(), refused: None }
    });
    messages.collect()
}
