//! What the estimator takes in.

use crate::{Pose, Time};

/// The base's velocity in its own frame.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Odometry {
    /// When it was measured.
    pub time: Time,
    /// Forward and leftward speed in m/s, and yaw rate in rad/s.
    pub velocity: [f64; 3],
    /// The variance of each; infinity for one that was not measured.
    pub variance: [f64; 3],
}

impl Odometry {
    /// A measured velocity.
    pub const fn new(time: Time, velocity: [f64; 3], variance: [f64; 3]) -> Self {
        Self { time, velocity, variance }
    }
}

/// The range and bearing from a sensor to a landmark.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Sighting {
    /// When it was seen.
    pub time: Time,
    /// The landmark's id, zero or more, if the sensor can tell.
    pub id: Option<i32>,
    /// Metres from the sensor.
    pub range: f64,
    /// Radians counter-clockwise from the sensor's x axis, seen from above.
    pub bearing: f64,
    /// The variances of range and bearing.
    pub variance: [f64; 2],
    /// The sensor's pose on the base.
    pub mount: Pose,
    /// Whether the scan front end has found it, and so has inferred its centre from its surface.
    pub(crate) is_from_laser_scan: bool,
}

impl Sighting {
    /// A sighting by a sensor at the base's origin; set `mount` for any other.
    pub const fn new(time: Time, id: Option<i32>, range: f64, bearing: f64, variance: [f64; 2]) -> Self {
        Self {
            time,
            id,
            range,
            bearing,
            variance,
            mount: Pose::new(0.0, 0.0, 0.0),
            is_from_laser_scan: false,
        }
    }
}

/// The base's pose in the map, from outside the estimator.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct PoseFix {
    /// Where the base is.
    pub pose: Pose,
    /// The variances of x, y and yaw.
    pub variance: [f64; 3],
}

impl PoseFix {
    /// A pose and how far it may be off.
    pub const fn new(pose: Pose, variance: [f64; 3]) -> Self {
        Self { pose, variance }
    }
}
