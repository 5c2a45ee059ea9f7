//! Measurements, their models, and the variables that they depend on.

mod calibration;
mod factor;
mod gyro;
mod loss;
mod measurement;
mod patch;
mod range_bearing;
mod reading;
#[cfg(test)]
pub mod tests;
mod variables;
mod wheel;

use std::ops::{Index, IndexMut, RangeInclusive};

pub use calibration::{CalibrationModel, Estimate, Piece};
pub use factor::{Factor, Linearised, OperatingPoint};
pub use gyro::{GYRO, GYRO_BIAS, GyroRate};
pub use loss::Loss;
pub use measurement::{Odometry, PoseFix, Sighting};
pub use patch::{PatchKeys, PatchSighting, WALLS};
pub use range_bearing::{
    DEPTH_SHARE, MEDIAN_SQUARED_RESIDUAL, RANGE_OFFSET, RangeBearing, SIGHTINGS, SightingFactor, Viewpoint,
};
pub use reading::{MotionSensor, Prediction, Reading};
pub use variables::{Key, Variable, Variables};
pub use wheel::{Correction, ODOMETRY, Ramp, Regressors, WheelCalibration, calibration_input};

/// The sensors of the robot's own motion. The estimator, training, the diagnostics, the report and the tests
/// know of them through this list.
pub const MOTION_SENSORS: &[&MotionSensor] = &[
    &ODOMETRY,
    &GYRO,
    #[cfg(test)]
    &tests::TACHOMETER,
];

/// Those, and then the sightings of walls and of landmarks.
pub const SENSORS: [&Sensor; MOTION_SENSORS.len() + 2] = {
    let (mut sensors, mut at) = ([&SIGHTINGS; MOTION_SENSORS.len() + 2], 0);
    sensors[MOTION_SENSORS.len()] = &WALLS;
    while at < MOTION_SENSORS.len() {
        (sensors[at], at) = (&MOTION_SENSORS[at].sensor, at + 1);
    }
    sensors
};

/// What all measurements of one kind have in common.
#[derive(Debug)]
pub struct Sensor {
    /// Its key in the counts.
    pub name: &'static str,
    /// The name of the notice that its noise is understated.
    pub noise_notice: &'static str,
    /// One for each number in a measurement; three at the most.
    pub axes: &'static [Axis],
    /// The calibration values that its model takes.
    pub calibration: &'static [&'static CalibrationModel],
}

/// One number of a measurement.
#[derive(Debug)]
pub struct Axis {
    pub name: &'static str,
    pub unit: &'static str,
    /// The parameter that holds its standard deviation; empty if there is none to be trained.
    pub parameter: &'static str,
    /// The variances that training may find.
    pub variance: RangeInclusive<f64>,
}

impl Sensor {
    /// What names such as `sighting_innovation_ratio` call it.
    pub fn singular(&self) -> &'static str {
        self.name.trim_end_matches('s')
    }

    /// The group that its parameters are in.
    pub fn group(&self) -> &'static str {
        self.axes[0].parameter.split('.').next().unwrap_or_default()
    }

    /// Whether its noise is the user's to state, so that its errors can be held against that.
    pub fn has_stated_noise(&self) -> bool {
        !self.noise_notice.is_empty()
    }

    /// Its place in `SENSORS`.
    pub fn index(&self) -> usize {
        SENSORS.iter().position(|listed| *listed == self).expect("every sensor is registered")
    }
}

impl PartialEq for Sensor {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

/// One value for each sensor.
#[derive(Clone, Debug, Default)]
pub struct PerSensor<T>(pub [T; SENSORS.len()]);

impl<T> Index<&Sensor> for PerSensor<T> {
    type Output = T;

    fn index(&self, sensor: &Sensor) -> &T {
        &self.0[sensor.index()]
    }
}

impl<T> IndexMut<&Sensor> for PerSensor<T> {
    fn index_mut(&mut self, sensor: &Sensor) -> &mut T {
        &mut self.0[sensor.index()]
    }
}

/// Variances below this are raised to it: no sensor is that good, and the solve would lose its digits.
const MIN_VARIANCE: f64 = 1e-9;

fn weight(variance: f64) -> f64 {
    1.0 / variance.max(MIN_VARIANCE).sqrt()
}
