//! The motion between two scans by their common landmarks, held against the dead reckoning.
//!
//! The mismatch is a small rigid motion of the later pose, in its own frame.

use nalgebra::{Matrix2, Matrix2x3, Matrix3, Vector2, Vector3};

use super::LandmarkName;
use super::reckoning::{Drift, Reckoned};
use super::wheels::Wheels;
use crate::geometry::wrap;
use crate::sensor::{SightingFactor, Viewpoint};
use crate::{Pose, Time};

/// A leg is summed in pieces of about this many seconds, and in this many at the most.
const PIECE: f64 = 0.5;
const MAX_PIECES: f64 = 8.0;
/// Seconds by which stamps jitter, which no delay explains, and over which a velocity is taken.
const JITTER: f64 = 0.03;
const MOMENT: f64 = 0.1;
/// The χ² within which a landmark agrees with the others.
const AGREEMENT: f64 = 9.0;

/// A landmark in the base's frame.
#[derive(Clone, Copy, Debug)]
pub struct Point {
    pub landmark: LandmarkName,
    pub position: Vector2<f64>,
    covariance: Matrix2<f64>,
}

/// The base's pose as matching a scan's walls shows it.
#[derive(Clone, Copy, Debug)]
pub struct ScanPose {
    pub time: Time,
    /// Poses of one stretch are in one frame.
    pub stretch: u32,
    pub pose: Pose,
    /// Of a small motion in the base's own frame.
    pub covariance: Matrix3<f64>,
}

/// What a scan shows of the robot's motion.
#[derive(Clone)]
pub enum Witness {
    Landmarks(Vec<(LandmarkName, SightingFactor)>),
    Walls(ScanPose),
}

impl Witness {
    pub fn time(&self) -> Option<Time> {
        match self {
            Self::Landmarks(sightings) => sightings.last().map(|(_, sighting)| sighting.time),
            Self::Walls(pose) => Some(pose.time),
        }
    }
}

/// The time of a scan, and what was known of the odometry then.
#[derive(Clone, Copy, Debug)]
pub struct Moment {
    pub time: Time,
    /// The reported velocity.
    velocity: [f64; 3],
    /// Of the calibration values.
    variances: [[f64; 2]; 3],
}

#[derive(Clone)]
pub struct Scan {
    pub moment: Moment,
    /// As of the moment, sorted by landmark.
    pub points: Vec<Point>,
    pub pose: Option<ScanPose>,
}

impl Scan {
    /// `None` if there is no odometry of its time.
    pub fn new(witness: &Witness, wheels: &Wheels) -> Option<Self> {
        let (sightings, pose) = match witness {
            Witness::Landmarks(sightings) => (&sightings[..], None),
            Witness::Walls(pose) => (&[][..], Some(*pose)),
        };
        let time = witness.time()?;
        let (now, level) = (wheels.at(time)?, Viewpoint::new(Pose::default()));
        let before = wheels.at(time.after(-MOMENT)).unwrap_or(now);
        let point = |(landmark, sighting): &(LandmarkName, SightingFactor)| {
            let moved = || Some(Viewpoint::new(now.pose.inverse().compose(&wheels.at(sighting.time)?.pose)));
            let from = if sighting.time == time { level } else { moved()? };
            let [sensor, position] = sighting.model.sight_line(&from).map(Vector2::from);
            let (sight, [along, across]) =
                ((position - sensor) / sighting.model.range, sighting.model.point_stddev());
            let covariance = sight * sight.transpose() * (along * along - across * across);
            Some(Point {
                landmark: *landmark,
                position,
                covariance: covariance + Matrix2::identity() * across * across,
            })
        };
        let mut points: Vec<Point> = sightings.iter().filter_map(point).collect();
        points.sort_by_key(|point| point.landmark);
        points.dedup_by_key(|point| point.landmark);
        let velocity = [0, 1, 2].map(|i| (now.reported[i] - before.reported[i]) / MOMENT);
        Some(Self {
            moment: Moment { time, velocity, variances: wheels.estimates.map(|of| of.variance) },
            points,
            pose,
        })
    }

    pub fn find(&self, landmark: LandmarkName) -> Option<&Point> {
        self.points.binary_search_by_key(&landmark, |point| point.landmark).ok().map(|at| &self.points[at])
    }
}

/// The dead reckoning from one scan to a later one, and how far off it should be.
pub struct Leg {
    pub start: Pose,
    pub seconds: f64,
    /// The sums over it of the reported velocity, of the white noise's variance, and of the pace.
    pub reported: [f64; 3],
    pub variance: [f64; 3],
    pub way: [f64; 2],
    /// The mismatch of a unit error in each axis's velocity.
    pub by_velocity: [Vector3<f64>; 3],
    /// The same for each of the values of travel and of turning.
    pub by_calibration: [Vector3<f64>; 4],
    /// The covariance of the mismatch for a unit of each entry of `Drift`.
    pub by_drift: [[Matrix3<f64>; 2]; 3],
    /// And as it is, with all that is uncertain.
    pub covariance: Matrix3<f64>,
}

impl Leg {
    pub fn new(from: &Moment, to: &Moment, wheels: &Wheels, drift: Drift) -> Option<Self> {
        let (first, last, seconds) = (wheels.at(from.time)?, wheels.at(to.time)?, to.time.since(from.time));
        let (to_last, count) = (last.pose.inverse(), (seconds / PIECE).ceil().clamp(1.0, MAX_PIECES));
        let (mut by_velocity, mut by_drift) = ([Vector3::zeros(); 3], [[Matrix3::zeros(); 2]; 3]);
        let (mut covariance, mut by_calibration) = (Matrix3::zeros(), [Vector3::zeros(); 4]);
        let mut before = first;
        for piece in 1..=count as usize {
            let time = from.time.after(seconds * piece as f64 / count);
            let after: Reckoned = if piece == count as usize { last } else { wheels.at(time)? };
            let (a, b) = (before.pose, after.pose);
            let axes = axes_at(to_last.compose(&Pose::new(
                a.x.midpoint(b.x),
                a.y.midpoint(b.y),
                a.yaw.midpoint(b.yaw),
            )));
            for (i, axis) in axes.iter().enumerate() {
                let (square, way) = (axis * axis.transpose(), [0, 1].map(|k| after.way[k] - before.way[k]));
                by_velocity[i] += axis * (seconds / count);
                (0..2).for_each(|k| by_drift[i][k] += square * way[k]);
                covariance +=
                    square * (after.variance[i] - before.variance[i] + drift.over(i, way, seconds / count));
            }
            let [x, y, turn] = [0, 1, 2].map(|i| after.reported[i] - before.reported[i]);
            let moves = [axes[0] * x + axes[1] * y, axes[1] * x - axes[0] * y, axes[2] * turn, axes[2] * x];
            by_calibration.iter_mut().zip(moves).for_each(|(sum, by)| *sum += by);
            before = after;
        }
        for (by, variance) in by_calibration.iter().zip(from.variances.as_flattened()) {
            covariance += by * by.transpose() * *variance;
        }
        let (start, calibration) = (to_last.compose(&first.pose), wheels.calibration());
        let by_start =
            Matrix3::from_columns(&axes_at(start)) * Vector3::from(calibration.correct(from.velocity));
        let by_delay = Vector3::from(calibration.correct(to.velocity)) - by_start;
        covariance += by_delay * by_delay.transpose() * (from.variances[2][0] + JITTER.powi(2));
        let reported = [0, 1, 2].map(|i| last.reported[i] - first.reported[i]);
        let variance = [0, 1, 2].map(|i| last.variance[i] - first.variance[i]);
        Some(Self {
            start,
            seconds,
            reported,
            variance,
            way: [0, 1].map(|k| last.way[k] - first.way[k]),
            by_velocity,
            by_calibration,
            by_drift,
            covariance,
        })
    }
}

/// The mismatch that a small step along each axis makes, if it is taken at this pose.
fn axes_at(pose: Pose) -> [Vector3<f64>; 3] {
    let (sin, cos) = pose.yaw.sin_cos();
    [Vector3::new(cos, sin, 0.0), Vector3::new(-sin, cos, 0.0), Vector3::new(pose.y, -pose.x, 1.0)]
}

pub struct Mismatch {
    /// The log-likelihood's gradient by an offset of the dead reckoning, and its covariance if there is none.
    pub score: Vector3<f64>,
    pub information: Matrix3<f64>,
    /// The offset that the landmarks show.
    pub offset: Vector3<f64>,
    pub landmarks: usize,
    /// How many of them agree on it, and the χ² of all about it.
    pub agreeing: usize,
    pub squares: f64,
}

impl Mismatch {
    /// By the walls if both scans were matched, and otherwise by their common landmarks, as in `new`.
    pub fn between(earlier: &Scan, later: &Scan, leg: &Leg, scale: f64) -> Option<Self> {
        if let Some((from, to)) = earlier.pose.zip(later.pose) {
            return Self::of_poses(&from, &to, leg);
        }
        Self::new(
            later.points.iter().filter_map(|point| Some((earlier.find(point.landmark)?, point))),
            leg,
            scale,
        )
    }

    pub fn of_poses(earlier: &ScanPose, later: &ScanPose, leg: &Leg) -> Option<Self> {
        let moved = leg.start.compose(&later.pose.seen_from(&earlier.pose));
        let (offset, carried) =
            (Vector3::new(moved.x, moved.y, wrap(moved.yaw)), Matrix3::from_columns(&axes_at(leg.start)));
        let covariance = carried * earlier.covariance * carried.transpose() + later.covariance;
        let information =
            (covariance + leg.covariance).try_inverse().filter(|_| earlier.stretch == later.stretch)?;
        // A whole scan is as good a witness as any number of landmarks, and says nothing of their scatter.
        Some(Self {
            score: information * offset,
            information,
            offset,
            landmarks: 0,
            agreeing: usize::from(u8::MAX),
            squares: 0.0,
        })
    }

    /// Each pair is an earlier point and a later one. Their covariances count `scale` times.
    pub fn new<'a>(
        pairs: impl Iterator<Item = (&'a Point, &'a Point)>,
        leg: &Leg,
        scale: f64,
    ) -> Option<Self> {
        let (sin, cos) = leg.start.yaw.sin_cos();
        let (turn, shift) = (Matrix2::new(cos, -sin, sin, cos), Vector2::new(leg.start.x, leg.start.y));
        let row = |(earlier, later): (&Point, &Point)| {
            let weight =
                ((turn * earlier.covariance * turn.transpose() + later.covariance) * scale).try_inverse()?;
            let by = Matrix2x3::new(1.0, 0.0, -later.position.y, 0.0, 1.0, later.position.x);
            Some((by, weight, turn * earlier.position + shift - later.position))
        };
        let rows: Vec<_> = pairs.filter_map(row).collect();
        let (mut information, mut pull, mut offset) = (Matrix3::zeros(), Vector3::zeros(), Vector3::zeros());
        let mut squares = vec![0.0; rows.len()];
        // The prior is made wide, so that it only settles what the landmarks leave open.
        let wide = leg.covariance * 100.0 + Matrix3::identity();
        for _ in 0..3 {
            (information, pull) = (Matrix3::zeros(), Vector3::zeros());
            for ((by, weight, residual), squared) in rows.iter().zip(&squares) {
                let weighted = by.transpose() * weight / (1.0 + f64::powi(squared / AGREEMENT, 2));
                (information, pull) = (information + weighted * by, pull + weighted * residual);
            }
            offset = wide * ((Matrix3::identity() + information * wide).try_inverse()? * pull);
            for ((by, weight, residual), squared) in rows.iter().zip(&mut squares) {
                let rest = residual - by * offset;
                *squared = rest.dot(&(weight * rest));
            }
            if squares.iter().all(|squared| *squared < AGREEMENT) {
                break;
            }
        }
        let damping = (Matrix3::identity() + information * leg.covariance).try_inverse()?;
        let mismatch = Self {
            score: damping * pull,
            information: damping * information,
            offset,
            landmarks: rows.len(),
            agreeing: squares.iter().filter(|squared| **squared < AGREEMENT).count(),
            squares: squares.iter().map(|squared| squared.min(12.0)).sum(),
        };
        (!rows.is_empty() && (mismatch.score.sum() + mismatch.information.sum()).is_finite())
            .then_some(mismatch)
    }
}
