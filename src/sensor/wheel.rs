//! The odometry model: the base's velocity in its own frame, as in the paper's equations 60 and 61.

use super::{Axis, MotionSensor, Prediction, Sensor};

const fn axis(name: &'static str, unit: &'static str, parameter: &'static str) -> Axis {
    Axis { name, unit, parameter, variance: 1e-6..=1e3 }
}

pub static ODOMETRY: MotionSensor = MotionSensor {
    sensor: Sensor {
        name: "odometry",
        noise_notice: "odometry_noise",
        axes: &[
            axis("forward", "m/s", "odometry.linear_stddev"),
            axis("leftward", "m/s", "odometry.lateral_stddev"),
            axis("yaw rate", "rad/s", "odometry.angular_stddev"),
        ],
        calibration: &[],
    },
    predict: |at, _| {
        let (velocity, by_state) = at.prior.body_velocity(&at.state);
        let axis =
            |i: usize| Prediction { value: velocity[i], by_state: by_state[i], ..Prediction::default() };
        [axis(0), axis(1), axis(2)]
    },
};
