//! Parameters that turn messages into measurements.

use serde::{Deserialize, Serialize};

use super::group;

/// Where measurement variances come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum NoiseSource {
    /// A usable variance in the message, else the parameter.
    Message,
    /// Always the parameter.
    Parameters,
}

/// Where odometry comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum OdometrySource {
    /// From `/tf` until the topic is first heard.
    Auto,
    /// The `odom` topic.
    Topic,
    /// odom → base on `/tf`.
    Tf,
}

group! {
    /// The `frames.*` parameters.
    FrameParams {
        /// The frame of the map and of every output.
        map: String = "map".to_owned(),
        /// Empty: as the odometry message says, else `odom`.
        odom: String = String::new(),
        /// Empty: as the odometry message says, else `base_link`.
        base: String = String::new(),
    }
}

group! {
    /// The `odometry.*` parameters.
    OdometryParams {
        /// Whether odometry is used.
        enabled: bool = true,
        /// Whether it comes on its topic or on `/tf`.
        source: OdometrySource = OdometrySource::Auto,
        /// Whether the sideways speed is used too.
        lateral: bool = true,
        /// Noise of the forward speed, in m/s.
        linear_stddev: f64 = 0.05,
        /// Noise of the sideways speed, in m/s.
        lateral_stddev: f64 = 0.1,
        /// Noise of the yaw rate, in rad/s.
        angular_stddev: f64 = 0.05,
    }
}

group! {
    /// The `imu.*` parameters.
    ImuParams {
        /// Whether the gyro on `imu` is used.
        enabled: bool = false,
        /// Noise of its rate, in rad/s.
        angular_stddev: f64 = 0.01,
    }
}

group! {
    /// The `landmarks.*` parameters.
    LandmarkParams {
        /// Noise of the range, in metres.
        range_stddev: f64 = 0.05,
        /// Noise of the bearing, in radians.
        bearing_stddev: f64 = 0.02,
        /// False: treat every id as unknown.
        use_ids: bool = true,
        /// Sightings beyond this many metres are dropped.
        max_range: f64 = 1000.0,
        /// Child frames on `/tf` whose name is this and then a number are sightings with that id; empty for none.
        tf_prefix: String = String::new(),
        /// Seconds by which the sightings' stamps are known to be late.
        delay: f64 = 0.0,
    }
}

group! {
    /// The `sensor.*` parameters.
    SensorParams {
        /// x, y and yaw on the base, for when TF does not say.
        pose: Option<[f64; 3]> = None,
    }
}
