//! A scan thinned to what is needed to compare it with another.

use std::f64::consts::TAU;

use super::MountedScan;
use super::registration::Point;
use super::timing::BeamTimes;
use crate::Pose;
use crate::geometry::{arc, wrap};
use crate::statistics::median;

/// More hits than this cost time and tell no more of the timing.
const MAX_HITS: usize = 360;
/// Metres that no planar lidar reaches.
const MAX_RANGE: f64 = 1e3;
/// Radians without a hit that make a blind sector: the edge of the view, or the robot's own body.
const BLIND: f64 = 0.5;

#[derive(Clone)]
pub struct Outline {
    pub stated: BeamTimes,
    /// Each hit's beam, and its place on the base as that stood when the beam was measured.
    hits: Vec<(f64, Point)>,
    /// The hits' median range in metres: the scale of the scene.
    pub depth: f64,
    /// The sensor's place on the base.
    origin: [f64; 2],
}

impl Outline {
    /// `None` if the scan hits too little to fix a pose.
    pub fn new(MountedScan { scan, mount }: &MountedScan) -> Option<Self> {
        let hit = |beam| Some((beam as f64, scan.range(beam).filter(|range| *range < MAX_RANGE)?));
        let all: Vec<_> = (0..scan.ranges.len()).filter_map(hit).collect();
        if all.len() < 4 || mount.is_tilted() {
            return None;
        }
        let stride = all.len().div_ceil(MAX_HITS);
        let step = f64::from(scan.angle_increment).abs() * stride as f64;
        let place = |&(beam, range): &(f64, f64)| {
            let (range, bearing) = mount.project(range, scan.angle(beam));
            let at = mount.planar.transform([range * bearing.cos(), range * bearing.sin()]);
            (beam, Point { at, spacing: range * step })
        };
        let hits = all.iter().step_by(stride).map(place).collect();
        let mut ranges: Vec<_> = all.iter().map(|(_, range)| *range).collect();
        let depth = median(&mut ranges)?;
        Some(Self { stated: BeamTimes::stated(scan), hits, depth, origin: [mount.planar.x, mount.planar.y] })
    }

    /// The hits as seen from the base in the middle of the sweep, if their times are `times`.
    pub fn deskewed(&self, times: BeamTimes, twist: [f64; 3]) -> Vec<Point> {
        let place = |&(beam, point): &(f64, Point)| Point {
            at: arc(twist, times.of(beam).since(times.middle())).transform(point.at),
            ..point
        };
        self.hits.iter().map(place).collect()
    }

    /// Without the hits that lie within `margin` radians of the blind sector of `other`, from which this scan's
    /// base is at `pose`. They would be drawn to whatever is at that sector's edge.
    pub fn seen_by(&self, other: &Self, pose: Pose, margin: f64) -> Self {
        let bearing = |[x, y]: [f64; 2]| (y - other.origin[1]).atan2(x - other.origin[0]);
        let mut bearings: Vec<_> = other.hits.iter().map(|(_, point)| bearing(point.at)).collect();
        bearings.sort_by(f64::total_cmp);
        bearings.extend(bearings.first().map(|first| first + TAU));
        let gaps = bearings.windows(2).map(|pair| (pair[1] - pair[0], pair[0].midpoint(pair[1])));
        let mut seen = self.clone();
        if let Some((width, middle)) = gaps.max_by(|a, b| a.0.total_cmp(&b.0)).filter(|gap| gap.0 > BLIND) {
            let is_clear = |at| wrap(bearing(pose.transform(at)) - middle).abs() > width / 2.0 + margin;
            seen.hits.retain(|(_, point)| is_clear(point.at));
        }
        seen
    }

    pub fn count(&self) -> usize {
        self.hits.len()
    }

    pub fn skewed(&self) -> Vec<Point> {
        self.hits.iter().map(|(_, point)| *point).collect()
    }
}
