//! The gyro model: the yaw rate plus a bias that drifts.

use super::{Axis, CalibrationModel, MotionSensor, Prediction, Reading, Sensor};
use crate::Time;

/// Cheap MEMS gyros start up to a few degrees a second off, and move by about 0.1°/s as they warm up in minutes.
pub static GYRO_BIAS: CalibrationModel = CalibrationModel::scalar("gyro_bias", "rad/s", 0.0, 0.05, 1e-4);

const RATE: Axis =
    Axis { name: "yaw rate", unit: "rad/s", parameter: "imu.angular_stddev", variance: 1e-8..=1e3 };
/// A robot at rest also has a yaw rate of zero, which is trusted as much as one reading of the gyro.
const REST: Axis = Axis { name: "at rest", unit: "rad/s", parameter: "", variance: 1.0..=1.0 };

pub static GYRO: MotionSensor = MotionSensor {
    sensor: Sensor {
        name: "imu",
        noise_notice: "imu_noise",
        axes: &[RATE, REST],
        calibration: &[&GYRO_BIAS],
    },
    predict: |at, _, [bias, ..]| {
        let turning = Prediction::of_state(at, 5);
        [turning.plus_calibration(0, bias), turning, Prediction::default()]
    },
};

/// What a gyro reads about the base's vertical axis, with its bias still in it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct GyroRate {
    /// When it was measured.
    pub time: Time,
    /// rad/s, counter-clockwise seen from above.
    pub rate: f64,
    /// The variance of its noise.
    pub variance: f64,
    /// Whether the robot is known to stand still, so that the gyro reads nothing but its bias.
    pub at_rest: bool,
}

impl GyroRate {
    /// A measured rate.
    pub const fn new(time: Time, rate: f64, variance: f64) -> Self {
        Self { time, rate, variance, at_rest: false }
    }

    pub(crate) fn reading(&self) -> Reading {
        let of_rest = if self.at_rest { self.variance } else { f64::INFINITY };
        Reading::new(&GYRO, self.time, &[self.rate, 0.0], &[self.variance, of_rest])
    }
}
