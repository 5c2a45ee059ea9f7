//! The odometry model: the base's velocity in its own frame, as in the paper's equations 60 and 61.

use super::reading::{MotionSensor, Prediction};
use super::{Axis, Sensor};

pub static ODOMETRY: MotionSensor = MotionSensor {
    sensor: Sensor {
        name: "odometry",
        noise_notice: "odometry_noise",
        axes: &[
            Axis { name: "forward", unit: "m/s", parameter: "odometry.linear_stddev", variance: 1e-6..=1e3 },
            Axis {
                name: "leftward",
                unit: "m/s",
                parameter: "odometry.lateral_stddev",
                variance: 1e-6..=1e3,
            },
            Axis {
                name: "yaw rate",
                unit: "rad/s",
                parameter: "odometry.angular_stddev",
                variance: 1e-6..=1e3,
            },
        ],
        calibration: &[],
    },
    predict: |at, _| {
        let (velocity, by_state) = at.prior.body_velocity(&at.state);
        [0, 1, 2].map(|axis| Prediction {
            value: velocity[axis],
            by_state: by_state[axis],
            ..Prediction::default()
        })
    },
};
