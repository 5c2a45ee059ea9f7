//! The range-bearing model: the paper's equation 59, with the heading and the sensor's offset that it leaves out.

use super::factor::MAX_VARIABLES;
use super::{
    Axis, CalibrationModel, Factor, Key, Linearised, Loss, OperatingPoint, Sensor, Sighting, Variables,
};
use crate::{Pose, Time};

/// The median of χ² with two degrees of freedom.
pub const MEDIAN_SQUARED_RESIDUAL: f64 = 2.0 * std::f64::consts::LN_2;

/// A power of two, so that muting is undone exactly.
const MUTED: f64 = 1.0 / 32.0;

/// Many cameras report a landmark's depth along their axis in place of its range. This is 1 if so, and 0 if not.
pub static DEPTH_SHARE: CalibrationModel = CalibrationModel::scalar("depth_share", "", 0.0, 0.5, 0.0);
/// By how much the ranges found in laser scans are too long: the lidar's own bias, and the error of the radius.
pub static RANGE_OFFSET: CalibrationModel = CalibrationModel::scalar("range_offset", "m", 0.0, 0.05, 0.0);

pub static SIGHTINGS: Sensor = Sensor {
    name: "sightings",
    noise_notice: "sighting_noise",
    axes: &[
        Axis { name: "range", unit: "m", parameter: "landmarks.range_stddev", variance: 1e-8..=1e4 },
        Axis { name: "bearing", unit: "rad", parameter: "landmarks.bearing_stddev", variance: 1e-10..=1.0 },
    ],
    calibration: &[&DEPTH_SHARE, &RANGE_OFFSET],
};

/// A sighting and the landmark that it is taken to be of.
#[derive(Clone, Copy, Debug)]
pub struct SightingFactor {
    pub time: Time,
    pub landmark: Key,
    /// With the noise of this one sighting, which is what gates need.
    pub model: RangeBearing,
    /// What it counts for in the solve. That is less where its error is shared with its neighbours in time.
    pub weight: [f64; 2],
    pub stated_weight: [f64; 2],
    /// Zero if the range depends on no calibration, and `OFFSET` if on `RANGE_OFFSET`. For what may be a camera, the
    /// share by which it falls short per unit of `DEPTH_SHARE`.
    pub shortfall: f32,
    /// The value of that by which the range was corrected.
    pub corrected_by: f32,
    /// The id that the sensor gave.
    pub id: Option<i32>,
    /// The number of its scan.
    pub scan: u32,
    /// Whether `weight` is scaled down so far that the sighting moves nothing.
    pub is_muted: bool,
}

impl SightingFactor {
    pub const OFFSET: f32 = -1.0;

    /// With the stated noise.
    pub fn new(sighting: &Sighting, landmark: Key, scan: u32) -> Self {
        let (Sighting { time, id, .. }, model) = (*sighting, RangeBearing::new(sighting));
        Self {
            time,
            landmark,
            model,
            weight: model.weight,
            stated_weight: model.weight,
            shortfall: 0.0,
            corrected_by: 0.0,
            id,
            scan,
            is_muted: false,
        }
    }

    pub fn muted(self, is_muted: bool) -> Self {
        let scale = MUTED.powi(i32::from(is_muted) - i32::from(self.is_muted));
        Self { weight: self.weight.map(|weight| weight * scale), is_muted, ..self }
    }

    /// Its rows in the solve.
    #[inline(always)]
    pub fn rows(&self, from: &Viewpoint, landmark: [f64; 2]) -> SightingResidual {
        RangeBearing { weight: self.weight, ..self.model }.linearise(from, landmark)
    }
}

impl Factor for SightingFactor {
    fn sensor(&self) -> &'static Sensor {
        &SIGHTINGS
    }

    fn time(&self) -> Time {
        self.time
    }

    fn weights(&self) -> &[f64] {
        &self.weight
    }

    fn weights_mut(&mut self) -> &mut [f64] {
        &mut self.weight
    }

    fn stated_weights(&self) -> &[f64] {
        &self.stated_weight
    }

    fn shift(&mut self, axis: usize, by: f64) {
        match axis {
            0 => self.model.range += by,
            _ => self.model.direction = Pose::new(0.0, 0.0, by).transform(self.model.direction),
        }
    }

    fn loss(&self, chosen: Loss) -> Loss {
        chosen
    }

    fn keys(&self, variables: &Variables) -> [Option<Key>; MAX_VARIABLES] {
        let calibration = match self.shortfall {
            0.0 => None,
            Self::OFFSET => variables.key_at(&RANGE_OFFSET, self.time),
            _ => variables.key_at(&DEPTH_SHARE, self.time),
        };
        [Some(self.landmark), calibration, None]
    }

    #[inline]
    fn linearise(&self, at: &OperatingPoint, variables: &Variables) -> Linearised {
        let rows = self.rows(at.viewpoint(), variables[self.landmark].value);
        let mut linearised = Linearised { keys: self.keys(variables), ..Linearised::default() };
        for (axis, [x, y]) in rows.by_landmark.into_iter().enumerate() {
            linearised.residual[axis] = rows.residual[axis];
            linearised.by_state[axis] = [-x, -y, rows.by_yaw[axis], 0.0, 0.0, 0.0];
            linearised.by_variable[axis][0] = [x, y];
        }
        if let Some(key) = linearised.keys[1] {
            let left = variables[key].value[0] - f64::from(self.corrected_by);
            let (slope, gain) = if self.shortfall == Self::OFFSET {
                (self.weight[0], 1.0)
            } else {
                let (range, shortfall) =
                    (self.model.range * self.weight[0] - rows.residual[0], f64::from(self.shortfall));
                (-shortfall * range, 1.0 - shortfall * left)
            };
            linearised.residual[0] -= slope * left;
            let slopes = linearised.by_state[0].iter_mut().chain(&mut linearised.by_variable[0][0]);
            slopes.for_each(|slope| *slope *= gain);
            linearised.by_variable[0][1][0] = slope;
        }
        linearised
    }
}

/// A pose with its sine and cosine, shared by all sightings made from it.
#[derive(Clone, Copy, Debug)]
pub struct Viewpoint {
    position: [f64; 2],
    cos: f64,
    sin: f64,
}

impl Viewpoint {
    #[inline]
    pub fn new(pose: Pose) -> Self {
        let (sin, cos) = pose.yaw.sin_cos();
        Self { position: [pose.x, pose.y], cos, sin }
    }

    pub fn facing(&self) -> [f64; 2] {
        [self.cos, self.sin]
    }

    #[inline(always)]
    fn turn(&self, [x, y]: [f64; 2]) -> [f64; 2] {
        [self.cos * x - self.sin * y, self.sin * x + self.cos * y]
    }
}

/// A sighting in the base's frame.
#[derive(Clone, Copy, Debug)]
pub struct RangeBearing {
    pub range: f64,
    /// A unit vector, so no bearing ever needs wrapping.
    direction: [f64; 2],
    origin: [f64; 2],
    /// One over the standard deviations of range and bearing.
    pub weight: [f64; 2],
}

/// Range and bearing rows, whitened.
#[derive(Clone, Copy, Debug)]
pub struct SightingResidual {
    /// Measured minus predicted.
    pub residual: [f64; 2],
    /// The prediction's derivative by the landmark; by the base's position it is the negative.
    pub by_landmark: [[f64; 2]; 2],
    pub by_yaw: [f64; 2],
}

impl SightingResidual {
    #[inline(always)]
    pub fn squared(&self) -> f64 {
        self.residual[0] * self.residual[0] + self.residual[1] * self.residual[1]
    }
}

impl RangeBearing {
    pub fn new(sighting: &Sighting) -> Self {
        let (sin, cos) = (sighting.bearing + sighting.mount.yaw).sin_cos();
        Self {
            range: sighting.range,
            direction: [cos, sin],
            origin: [sighting.mount.x, sighting.mount.y],
            weight: sighting.variance.map(super::weight),
        }
    }

    /// The sensor and the point that it saw, in the map.
    pub fn sight_line(&self, from: &Viewpoint) -> [[f64; 2]; 2] {
        let (offset, direction) = (from.turn(self.origin), from.turn(self.direction));
        [0.0, self.range].map(|along| [0, 1].map(|i| from.position[i] + offset[i] + along * direction[i]))
    }

    pub fn point(&self, from: &Viewpoint) -> [f64; 2] {
        self.sight_line(from)[1]
    }

    /// The standard deviations of that point along and across the line of sight, in metres.
    pub fn point_stddev(&self) -> [f64; 2] {
        [1.0 / self.weight[0], self.range / self.weight[1]]
    }

    /// The larger of those two.
    pub fn widest_stddev(&self) -> f64 {
        let [along, across] = self.point_stddev();
        along.max(across)
    }

    /// `linearise` with the residual along and across the line of sight, in place of range and
    /// bearing. That is linear in position, so it stays true for a landmark metres from the sighting.
    pub fn linearise_flat(&self, from: &Viewpoint, landmark: [f64; 2]) -> SightingResidual {
        let ([x, y], point, stddev) = (from.turn(self.direction), self.point(from), self.point_stddev());
        let by_landmark = [[x / stddev[0], y / stddev[0]], [-y / stddev[1], x / stddev[1]]];
        let arm = [landmark[0] - from.position[0], landmark[1] - from.position[1]];
        SightingResidual {
            residual: by_landmark
                .map(|row| row[0] * (point[0] - landmark[0]) + row[1] * (point[1] - landmark[1])),
            by_landmark,
            by_yaw: by_landmark.map(|row| row[0] * arm[1] - row[1] * arm[0]),
        }
    }

    #[inline(always)]
    pub fn linearise(&self, from: &Viewpoint, landmark: [f64; 2]) -> SightingResidual {
        let (offset, seen) = (from.turn(self.origin), from.turn(self.direction));
        let (x, y) = (landmark[0] - from.position[0] - offset[0], landmark[1] - from.position[1] - offset[1]);
        let range = (x * x + y * y).sqrt();
        // A guess that puts the landmark on top of the sensor must not blow up the Jacobian.
        let inverse = 1.0 / range.max(1e-2 * self.range);
        let (along, across) = (self.weight[0] * inverse, self.weight[1] * inverse * inverse);
        let by_landmark = [[x * along, y * along], [-y * across, x * across]];
        let swing = |row: [f64; 2]| row[0] * offset[1] - row[1] * offset[0];
        let angle = angle(x * seen[1] - y * seen[0], x * seen[0] + y * seen[1]);
        SightingResidual {
            residual: [(self.range - range) * self.weight[0], angle * self.weight[1]],
            by_landmark,
            by_yaw: [swing(by_landmark[0]), swing(by_landmark[1]) - self.weight[1]],
        }
    }
}

/// `atan2`, by its series for the small angles that nearly all residuals are.
#[inline(always)]
fn angle(cross: f64, dot: f64) -> f64 {
    if cross.abs() >= 0.1 * dot {
        return wide_angle(cross, dot);
    }
    let tangent = cross / dot;
    let (x, xx) = (tangent * tangent, tangent.powi(4));
    tangent * ((1.0 - x * (1.0 / 3.0)) + xx * ((0.2 - x * (1.0 / 7.0)) + xx * (1.0 / 9.0 - x * (1.0 / 11.0))))
}

/// Cold, so that the loop over sightings does not save its registers for a call that it seldom makes.
#[cold]
fn wide_angle(cross: f64, dot: f64) -> f64 {
    cross.atan2(dot)
}
