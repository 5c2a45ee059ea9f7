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
/// Standard deviations by which a gyro at rest may stray: from its mean, and that mean from zero.
const STEADY: f64 = 4.0;
/// The yaw rate's variance at rest, as a share of the gyro's: small enough for all the noise to be the gyro's.
const AT_REST: f64 = 0.01;

#[derive(Debug, Default)]
pub struct GyroReader {
    /// Since the rate last changed: the first time, the count and the mean.
    steady: Option<(Time, f64, GyroRate)>,
    /// Since when the wheels have said that they stand still.
    still_since: Option<Time>,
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

        self.steady.take_if(|(.., mean)| (rate - mean.rate).powi(2) > 2.0 * STEADY * STEADY * variance);
        let (_, count, mean) = self.steady.get_or_insert((gyro.time, 0.0, gyro));
        *count += 1.0;
        *mean = GyroRate { rate: mean.rate + (rate - mean.rate) / *count, ..gyro };
        Ok(gyro)
    }

    /// Where the wheels stand still and the gyro agrees, their yaw rate of zero is all but exact. The gyro then
    /// reads nothing but its bias. A robot that is carried or turned by hand does not pass.
    pub fn confirm_rest(&mut self, odometry: &mut Odometry) {
        let is_still = odometry.velocity == [0.0; 3] && odometry.variance[2] < UNKNOWN;
        self.still_since = self.still_since.or(Some(odometry.time)).filter(|_| is_still);
        if let Some(((steady_since, _, mean), still_since)) = self.steady.zip(self.still_since)
            && odometry.time.since(steady_since.max(still_since)) >= SETTLING
            && odometry.time.since(mean.time).abs() < SETTLING
            && mean.rate.abs() < STEADY * GYRO_BIAS.stddev
        {
            odometry.variance[2] = odometry.variance[2].min(AT_REST * mean.variance);
        }
    }
}
