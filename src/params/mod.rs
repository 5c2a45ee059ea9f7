//! Every parameter, nested as in a ROS parameter file. `config/gp_steam.yaml` says what each means.

#[cfg(any(test, feature = "ros"))]
pub(crate) mod description;
mod estimation;
mod ranges;
mod scan;
mod sensors;
mod value;

use serde::{Deserialize, Serialize};

pub use estimation::{
    AssociationParams, CalibrationParams, KnotParams, LossKind, PriorKind, PriorParams, RobustParams,
};
pub use scan::{BeamOrder, ScanParams};
pub use sensors::{
    FrameParams, ImuParams, LandmarkParams, NoiseSource, OdometryParams, OdometrySource, SensorParams,
};
pub use value::Value;

/// Declares a group of parameters with each default beside its field.
macro_rules! group {
    ($(#[$about:meta])* $name:ident { $($(#[$doc:meta])* $field:ident: $kind:ty = $default:expr,)* }) => {
        $(#[$about])*
        #[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
        #[serde(default, deny_unknown_fields)]
        #[non_exhaustive]
        pub struct $name { $($(#[$doc])* pub $field: $kind,)* }

        impl Default for $name {
            fn default() -> Self {
                Self { $($field: $default,)* }
            }
        }
    };
}
use group;

group! {
    /// All parameters. Start from `Params::default()` and change fields.
    /// An [`Estimator`](crate::Estimator) [reads only some of them](Params::unused_by_estimator).
    Params {
        /// Updates and outputs per second.
        publish_rate: f64 = 10.0,
        /// Whether the node publishes map → odom.
        publish_tf: bool = true,
        /// Whether the node extrapolates `pose` and `odometry` to the present moment.
        extrapolate_to_now: bool = false,
        /// Seconds of trajectory that are still being revised.
        window: f64 = 5.0,
        /// Where measurement variances come from.
        noise_from: NoiseSource = NoiseSource::Message,
        /// Whether to follow the noise and the agility that the data show. Never with `robust.kind: none`.
        adapt_noise: bool = true,
        /// x, y and yaw at the first stamp. Unset: the origin, or found from a loaded map.
        initial_pose: Option<[f64; 3]> = None,
        /// Standard deviations of `initial_pose` in a loaded map.
        initial_pose_stddev: [f64; 3] = [0.5, 0.5, 0.25],
        /// Frame names.
        frames: FrameParams = FrameParams::default(),
        /// The motion prior.
        prior: PriorParams = PriorParams::default(),
        /// Where states are placed.
        knots: KnotParams = KnotParams::default(),
        /// Wheel odometry.
        odometry: OdometryParams = OdometryParams::default(),
        /// The gyro.
        imu: ImuParams = ImuParams::default(),
        /// Estimating what is wrong with the sensors.
        calibration: CalibrationParams = CalibrationParams::default(),
        /// Landmark sightings.
        landmarks: LandmarkParams = LandmarkParams::default(),
        /// Outlier handling.
        robust: RobustParams = RobustParams::default(),
        /// Matching of sightings that have no id.
        association: AssociationParams = AssociationParams::default(),
        /// The sensor's mount.
        sensor: SensorParams = SensorParams::default(),
        /// The map's files and role.
        map: MapParams = MapParams::default(),
        /// The kept and published trajectory.
        trajectory: TrajectoryParams = TrajectoryParams::default(),
        /// Finding landmarks in laser scans.
        scan: ScanParams = ScanParams::default(),
    }
}

group! {
    /// The `map.*` parameters.
    MapParams {
        /// A map file to start from, or empty.
        load: String = String::new(),
        /// Localize only: the loaded landmarks are exact, and none are added.
        fixed: bool = false,
        /// Standard deviation in metres of a loaded landmark that has no covariance, unless the map is fixed.
        stddev: f64 = 0.02,
        /// A map file to keep up to date, or empty.
        save: String = String::new(),
        /// Seconds between saves; 0 saves only on request and at shutdown.
        save_interval: f64 = 30.0,
    }
}

group! {
    /// The `trajectory.*` parameters.
    TrajectoryParams {
        /// Seconds between published or written poses.
        step: f64 = 0.1,
        /// Seconds that the node keeps and publishes.
        history: f64 = 60.0,
        /// Seconds past the newest measurement that a query may ask for.
        horizon: f64 = 2.0,
    }
}

impl Params {
    /// Those that are set although only the node and the command line read them, such as `sensor.pose` and the
    /// sensors' noise. An [`Estimator`](crate::Estimator) takes each measurement's mount and variance as given.
    pub fn unused_by_estimator(&self) -> Vec<String> {
        let groups = [
            "adapt_noise",
            "association",
            "calibration",
            "initial_pose",
            "knots",
            "prior",
            "robust",
            "window",
        ];
        let read =
            groups.iter().chain(&["map.fixed", "map.stddev", "trajectory.history", "trajectory.horizon"]);
        self.changes()
            .map(|(name, ..)| name)
            .filter(|name| !read.clone().any(|read| name.starts_with(read)))
            .collect()
    }

    /// The name, the value and the default of each that is not at its default.
    pub(crate) fn changes(&self) -> impl Iterator<Item = (String, Value, Value)> {
        let pairs = self.entries().into_iter().zip(Self::default().entries());
        pairs
            .filter(|(given, default)| given != default)
            .map(|((name, value), (_, default))| (name, value, default))
    }
}

/// A parameter that cannot be used.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, thiserror::Error)]
#[error("parameter {name}: {problem}")]
#[non_exhaustive]
pub struct ParamError {
    /// The dotted name.
    pub name: String,
    /// The value and what is wrong with it.
    pub problem: String,
}

impl ParamError {
    pub(crate) fn new(name: &str, problem: impl Into<String>) -> Self {
        let mut problem: String = problem.into();
        // A huge value must not bury what is said of it.
        let length = problem.chars().count();
        if length > 400 {
            let (head, tail) = (problem.chars().take(100), problem.chars().skip(length - 100));
            problem = head.chain(['…']).chain(tail).collect();
        }
        Self { name: name.chars().take(100).flat_map(char::escape_debug).collect(), problem }
    }
}
