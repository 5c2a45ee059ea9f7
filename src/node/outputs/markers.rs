//! What RViz draws: the robot, landmarks, their ids, 3σ ellipses and sight lines.
//!
//! Each array is a whole picture that never expires, so the last one is all that a late reader needs.

use std::f64::consts::TAU;

use r2r::std_msgs::msg::{ColorRGBA, Header};
use r2r::visualization_msgs::msg::{Marker, MarkerArray};

use crate::estimator::FIRST_ASSIGNED_ID;
use crate::geometry::distance;
use crate::node::convert;
use crate::pipeline::Output;
use crate::{Landmark, Params, Pose, Trajectory};

/// Those nearest the robot are drawn.
const MAX_LANDMARKS: usize = 500;
const MAX_ELLIPSES: usize = 100;
const MAX_LABELS: usize = 50;
const MAX_ENVELOPE_ELLIPSES: usize = 120;
const MAX_SIGHT_LINES: usize = 200;
const ENVELOPE_STEP: f64 = 0.5;
const ELLIPSE_SIDES: u32 = 16;

/// Metres that the sensor is taken to see before it has seen anything, and at the least.
const USUAL_REACH: f64 = 6.0;
const MIN_REACH: f64 = 2.0;
const USUALLY_IN_VIEW: usize = 8;
/// Sizes are in pixels of a view that is zoomed to show the sensor's reach as this many.
const REACH_PIXELS: f64 = 300.0;
const ROBOT_LENGTH: f64 = 30.0;
const DOT_WIDTH: f64 = 10.0;
const LINE_WIDTH: f64 = 1.3;
const TEXT_HEIGHT: f64 = 15.0;
const LETTER_WIDTH: f64 = 9.0;

const ORANGE: [f32; 4] = [1.0, 0.6, 0.1, 1.0];
const YELLOW: [f32; 4] = [1.0, 0.9, 0.5, 1.0];
const RED: [f32; 4] = [1.0, 0.3, 0.3, 1.0];
const WHITE: [f32; 4] = [1.0, 1.0, 1.0, 1.0];
const BLUE: [f32; 4] = [0.3, 0.6, 1.0, 0.5];
const GREEN: [f32; 4] = [0.4, 0.9, 0.4, 0.5];

#[derive(Default)]
pub struct Drawing {
    /// The longest sight line so far, which tells a room from a park.
    reach: Option<f64>,
}

impl Drawing {
    pub fn clear(&mut self, header: Header) -> MarkerArray {
        self.reach = None;
        MarkerArray { markers: vec![delete_all(header)] }
    }

    pub fn draw(&mut self, output: &Output, trajectory: &Trajectory, params: &Params) -> MarkerArray {
        let newest = trajectory.newest();
        let map = nearest(&output.snapshot.map, newest.pose);
        let sight_lines = output.snapshot.sight_lines.iter().take(MAX_SIGHT_LINES).copied();
        let ranges = sight_lines.clone().map(|[from, to]| distance(from, to));
        let known = self.reach.or_else(|| reach_by_spacing(&map));
        self.reach = ranges.filter(|range| range.is_finite()).chain(known).reduce(f64::max);
        let pen = Pen {
            header: convert::header(newest.time, &output.frames.map),
            pixel: self.reach.unwrap_or(USUAL_REACH).max(MIN_REACH) / REACH_PIXELS,
        };

        let ellipses =
            map.iter().take(MAX_ELLIPSES).filter_map(|at| Some(ellipse([at.x, at.y], at.covariance?)));
        let times =
            super::sample_times(trajectory, params.trajectory.history, ENVELOPE_STEP, MAX_ENVELOPE_ELLIPSES);
        let envelope = times.filter_map(|time| trajectory.state(time)).chain([newest]).flat_map(|state| {
            let [[xx, xy, _], [_, yy, _], _] = state.pose_covariance;
            ellipse([state.pose.x, state.pose.y], [xx, xy, xy, yy])
        });
        let mut markers = vec![
            delete_all(pen.header.clone()),
            pen.robot(newest.pose),
            pen.dots(&map),
            pen.lines("ellipses", YELLOW, ellipses.flatten()),
            pen.lines("envelope", BLUE, envelope),
            pen.lines("sight_lines", GREEN, sight_lines),
        ];
        markers.extend(labels(&map, pen.pixel).into_iter().map(|label| pen.text(label)));
        MarkerArray { markers }
    }
}

fn delete_all(header: Header) -> Marker {
    Marker { header, action: Marker::DELETEALL as i32, ..Marker::default() }
}

fn nearest(map: &[Landmark], robot: Pose) -> Vec<&Landmark> {
    let range = |landmark: &Landmark| distance([landmark.x, landmark.y], [robot.x, robot.y]);
    let by_range = |a: &&Landmark, b: &&Landmark| range(a).total_cmp(&range(b));
    let mut nearest: Vec<_> = map.iter().collect();
    if nearest.len() > MAX_LANDMARKS {
        nearest.select_nth_unstable_by(MAX_LANDMARKS, by_range);
        nearest.truncate(MAX_LANDMARKS);
    }
    nearest.sort_by(by_range);
    nearest
}

/// A guess for when drawing starts in mid-run, where the last sightings may be few and near.
fn reach_by_spacing(nearest: &[&Landmark]) -> Option<f64> {
    let first = nearest.first()?;
    let mut gaps: Vec<_> = nearest.iter().map(|at| distance([at.x, at.y], [first.x, first.y])).collect();
    gaps.sort_by(f64::total_cmp);
    gaps.get(USUALLY_IN_VIEW).copied()
}

struct Label {
    id: i32,
    text: String,
    centre: [f64; 2],
    half_size: [f64; 2],
}

impl Label {
    fn above(landmark: &Landmark, pixel: f64) -> Self {
        let text = match landmark.id {
            id if id >= FIRST_ASSIGNED_ID => format!("#{}", id - FIRST_ASSIGNED_ID),
            id => id.to_string(),
        };
        Self {
            id: landmark.id,
            centre: [landmark.x, landmark.y + TEXT_HEIGHT * pixel],
            half_size: [LETTER_WIDTH * (text.len() + 1) as f64, TEXT_HEIGHT].map(|size| size * pixel / 2.0),
            text,
        }
    }

    fn overlaps(&self, other: &Self) -> bool {
        let gap = |axis: usize| (self.centre[axis] - other.centre[axis]).abs();
        (0..2).all(|axis| gap(axis) < self.half_size[axis] + other.half_size[axis])
    }
}

/// Of two labels that would overlap the lower id stays, so that they do not take turns as the robot moves.
fn labels(nearest: &[&Landmark], pixel: f64) -> Vec<Label> {
    let mut candidates: Vec<_> = nearest.iter().take(MAX_LABELS).map(|at| Label::above(at, pixel)).collect();
    candidates.sort_by_key(|label| label.id);
    let mut kept: Vec<Label> = Vec::new();
    for label in candidates {
        if !kept.iter().any(|other| label.overlaps(other)) {
            kept.push(label);
        }
    }
    kept
}

struct Pen {
    header: Header,
    /// In metres.
    pixel: f64,
}

impl Pen {
    fn marker(&self, namespace: &str, type_: i32, [r, g, b, a]: [f32; 4], pixels: [f64; 3]) -> Marker {
        Marker {
            header: self.header.clone(),
            ns: namespace.to_owned(),
            type_,
            pose: convert::pose(Pose::default()),
            scale: convert::vector(pixels.map(|size| size * self.pixel)),
            color: ColorRGBA { r, g, b, a },
            ..Marker::default()
        }
    }

    /// A dart of unit length, so that the marker's scale is its length. The launch files zoom RViz by that.
    fn robot(&self, at: Pose) -> Marker {
        let (nose, notch) = ([0.6, 0.0], [-0.2, 0.0]);
        let corners = [nose, [-0.4, 0.35], notch, nose, notch, [-0.4, -0.35]];
        let mut dart = self.marker("robot", Marker::TRIANGLE_LIST as i32, RED, [ROBOT_LENGTH; 3]);
        dart.pose = convert::pose(at);
        // Clear of the trajectory, which would show through.
        dart.pose.position.z = DOT_WIDTH * self.pixel;
        // RViz shades a marker unless its corners have colours of their own.
        dart.colors = vec![dart.color.clone(); corners.len()];
        with_points(dart, corners.into_iter())
    }

    fn dots(&self, map: &[&Landmark]) -> Marker {
        let mut dots = self.marker("landmarks", Marker::SPHERE_LIST as i32, ORANGE, [DOT_WIDTH; 3]);
        // Under the ellipses, which are often smaller than a dot.
        dots.pose.position.z = -DOT_WIDTH * self.pixel;
        with_points(dots, map.iter().map(|landmark| [landmark.x, landmark.y]))
    }

    fn lines(&self, namespace: &str, color: [f32; 4], lines: impl Iterator<Item = [[f64; 2]; 2]>) -> Marker {
        let finite = lines.filter(|line| line.as_flattened().iter().all(|value| value.is_finite()));
        let list = self.marker(namespace, Marker::LINE_LIST as i32, color, [LINE_WIDTH, 0.0, 0.0]);
        with_points(list, finite.flatten())
    }

    fn text(&self, Label { id, text, centre: [x, y], .. }: Label) -> Marker {
        let style = self.marker("ids", Marker::TEXT_VIEW_FACING as i32, WHITE, [0.0, 0.0, TEXT_HEIGHT]);
        Marker { id, text, pose: convert::pose(Pose::new(x, y, 0.0)), ..style }
    }
}

/// RViz reports a list without points as a fault, so that becomes a deletion.
fn with_points(marker: Marker, points: impl Iterator<Item = [f64; 2]>) -> Marker {
    let points: Vec<_> = points.map(convert::point).collect();
    let action = if points.is_empty() { Marker::DELETE as i32 } else { Marker::ADD as i32 };
    Marker { action, points, ..marker }
}

/// The sides of the 3σ ellipse: a circle taken through the covariance's Cholesky factor.
fn ellipse([x, y]: [f64; 2], [xx, xy, _, yy]: [f64; 4]) -> impl Iterator<Item = [[f64; 2]; 2]> {
    let a = xx.max(0.0).sqrt();
    let b = if a > 0.0 { xy / a } else { 0.0 };
    let c = (yy - b * b).max(0.0).sqrt();
    let corner = move |index: u32| {
        let (sin, cos) = (TAU * f64::from(index) / f64::from(ELLIPSE_SIDES)).sin_cos();
        [x + 3.0 * a * cos, y + 3.0 * (b * cos + c * sin)]
    };
    (0..ELLIPSE_SIDES).map(move |index| [corner(index), corner(index + 1)])
}

#[cfg(test)]
mod tests {
    use nalgebra::{Matrix2, Vector2};

    use crate::Landmark;

    fn texts(map: &[Landmark], pixel: f64) -> Vec<String> {
        super::labels(&map.iter().collect::<Vec<_>>(), pixel).into_iter().map(|label| label.text).collect()
    }

    #[test]
    fn an_assigned_id_is_shortened_and_told_from_a_sensors() {
        let map = [Landmark::new(17, 0.0, 0.0), Landmark::new(1_000_017, 5.0, 0.0)];
        assert_eq!(texts(&map, 0.01), ["17", "#17"]);
    }

    #[test]
    fn a_label_gives_way_to_a_lower_id_where_they_would_overlap() {
        let map = [Landmark::new(2, 0.0, 0.0), Landmark::new(1, 1.0, 0.0), Landmark::new(3, 1.0, 2.0)];
        assert_eq!(texts(&map, 0.01), ["1", "2", "3"]);
        assert_eq!(texts(&map, 0.1), ["1", "3"]);
    }

    #[test]
    fn the_reach_is_guessed_from_a_map_of_enough_landmarks() {
        let row: Vec<_> = (0..20).map(|id| Landmark::new(id, 100.0 + 2.0 * f64::from(id), 0.0)).collect();
        let row: Vec<_> = row.iter().collect();
        assert_eq!(super::reach_by_spacing(&row), Some(16.0));
        assert_eq!(super::reach_by_spacing(&row[..5]), None);
    }

    #[test]
    fn an_ellipse_lies_three_standard_deviations_out() {
        let covariance = [0.04, -0.03, -0.03, 0.09];
        let information = Matrix2::from_row_slice(&covariance).try_inverse().unwrap();
        for [corner, _] in super::ellipse([1.0, 2.0], covariance) {
            let offset = Vector2::from(corner) - Vector2::new(1.0, 2.0);
            assert!((offset.dot(&(information * offset)) - 9.0).abs() < 1e-9);
        }
    }
}
