//! IMU messages to the rate about the base's vertical axis, and telling when the robot is at rest.

use nalgebra::{Matrix3, Vector3};

use super::message::ImuMessage;
use super::mounts::Mount;
use super::noise::variance;
use super::odometry::{UNKNOWN, check};
use super::reasons::NO_GYRO;
use crate::sensor::GYRO_BIAS;
use crate::{GyroRate, Odometry, Params, Reason, Time};

/// Seconds for which wheels and gyro must both have shown no motion. Within less, a creeping wheel may not tick.
const SETTLING: f64 = 1.0;
/// Standard deviations by which a gyro at rest may stray: from its level, and that level from zero.
const STEADY: f64 = 4.0;
/// Readings over which a change of the rate is averaged, and at the most over which the level is.
const RECENT: f64 = 10.0;
const MEMORY: f64 = 1000.0;

#[derive(Debug, Default)]
pub struct GyroReader {
    /// The time of the last odometry, if it said that the wheels stand still.
    wheels_still: Option<Time>,
    level: Option<Level>,
}

/// What the gyro has read since the wheels stopped.
#[derive(Debug)]
struct Level {
    first: Time,
    last: Time,
    mean: f64,
    count: f64,
    /// The recent readings' mean distance from `mean`.
    change: f64,
}

impl GyroReader {
    pub fn read(&mut self, message: &ImuMessage, mount: &Mount, params: &Params) -> Result<GyroRate, Reason> {
        if message.covariance[0] == ImuMessage::ABSENT[0] {
            return Err(NO_GYRO);
        }
        // An axis that lies level may be missing, so it is left out and not multiplied by a rounding error.
        let up = mount.spatial.rotation.inverse() * Vector3::z();
        let counts = |axis: usize| up[axis].abs() > 1e-6;
        let rate =
            (0..3).filter(|&axis| counts(axis)).map(|axis| up[axis] * message.angular_velocity[axis]).sum();
        check([0.0, 0.0, rate])?;
        let stated =
            Matrix3::from_fn(|i, j| if counts(i) && counts(j) { message.covariance[3 * i + j] } else { 0.0 });
        let variance = variance(params.noise_from, up.dot(&(stated * up)), params.imu.angular_stddev);
        let gyro = GyroRate::new(message.header.stamp, rate, variance);
        Ok(GyroRate { at_rest: self.is_at_rest(&gyro), ..gyro })
    }

    pub fn note_odometry(&mut self, odometry: &Odometry) {
        let is_still = odometry.velocity == [0.0; 3] && odometry.variance[2] < UNKNOWN;
        self.wheels_still = is_still.then_some(odometry.time);
        self.level.take_if(|_| !is_still);
    }

    /// Whether the wheels stand still and the gyro keeps its level, as it does not while the robot is carried
    /// or turned by hand.
    fn is_at_rest(&mut self, &GyroRate { time, rate, variance, .. }: &GyroRate) -> bool {
        let is_fresh = |then: Time| time.since(then).abs() < SETTLING;
        let are_wheels_still = self.wheels_still.is_some_and(is_fresh);
        self.level.take_if(|level| !are_wheels_still || !is_fresh(level.last));
        let level =
            self.level.get_or_insert(Level { first: time, last: time, mean: rate, count: 1.0, change: 0.0 });
        (level.last, level.change) = (time, level.change + (rate - level.mean - level.change) / RECENT);
        let is_steady =
            level.change.powi(2) < STEADY * STEADY * variance * (0.5 / RECENT + 1.0 / level.count);
        let has_settled = time.since(level.first) >= SETTLING;
        // A level that has settled outlasts a turn, or a slow and even turn would become the new level.
        if is_steady {
            level.count = (level.count + 1.0).min(MEMORY);
            level.mean += (rate - level.mean) / level.count;
        }
        let is_bias = level.mean.abs() < STEADY * GYRO_BIAS.stddev[0];
        self.level.take_if(|_| !is_bias || !(is_steady || has_settled));
        is_steady && has_settled && is_bias
    }
}
