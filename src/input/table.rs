//! The inputs, one row each. The node's subscriptions and diagnostics, a bag's topics and the order of
//! messages all follow from this table.

use std::ops::{Index, IndexMut};

use crate::Params;
use crate::params::OdometrySource;

/// Of two messages with one stamp, that of the earlier input goes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Input {
    Odometry,
    Landmarks,
    Scan,
    Imu,
    StaticTransforms,
    Transforms,
    InitialPose,
    Clock,
}

pub struct Row {
    pub input: Input,
    /// The node's topic, before remapping.
    pub topic: &'static str,
    /// The key of its counts, which is also the name of its sensor in the estimator, and the words for what is
    /// counted. Both are empty if nothing is.
    pub counted: (&'static str, &'static str),
    /// In order of preference. A sensor's first type is enough to find its topic in a bag.
    pub types: &'static [MessageType],
    /// Whether it carries measurements, whose stamps make up the timeline.
    pub is_sensor: bool,
    /// The setting that turns the topic off, in words, if one does.
    pub turned_off: fn(&Params) -> Option<&'static str>,
    /// Seconds by which its stamps are known to be late.
    pub delay: fn(&Params) -> f64,
    /// Whether the parameters say that its measurements come on `/tf`.
    #[cfg_attr(not(feature = "ros"), allow(dead_code, reason = "only the node awaits a topic"))]
    pub expected_on_tf: fn(&Params) -> bool,
    /// How many messages the middleware may hold for the node.
    #[cfg_attr(not(feature = "ros"), allow(dead_code, reason = "only the node subscribes"))]
    pub backlog: usize,
}

/// The longest backlog of any input.
pub const BURST: usize = 6_000;

const fn row(input: Input, topic: &'static str, types: &'static [MessageType], backlog: usize) -> Row {
    let (turned_off, delay, expected_on_tf) = (|_: &Params| None, |_: &Params| 0.0, |_: &Params| false);
    Row {
        input,
        topic,
        counted: ("", ""),
        types,
        is_sensor: false,
        turned_off,
        delay,
        expected_on_tf,
        backlog,
    }
}

/// In the order of `Input`.
static TABLE: [Row; INPUTS] = {
    use MessageType::*;
    [
        Row {
            is_sensor: true,
            turned_off: |params| match (params.odometry.enabled, params.odometry.source) {
                (false, _) => Some("odometry.enabled is false"),
                (true, OdometrySource::Tf) => Some("odometry.source is tf"),
                _ => None,
            },
            expected_on_tf: |params| params.odometry.enabled && params.odometry.source == OdometrySource::Tf,
            counted: ("odometry", "odometry messages"),
            ..row(Input::Odometry, "odom", &[Odometry], BURST)
        },
        Row {
            is_sensor: true,
            delay: |params| params.landmarks.delay,
            expected_on_tf: |params| !params.landmarks.tf_prefix.is_empty(),
            counted: ("sightings", "sightings"),
            ..row(Input::Landmarks, "landmarks", &[Observations, PoseArray, MarkerArray, PointCloud], BURST)
        },
        Row {
            is_sensor: true,
            turned_off: |params| (!params.scan.enabled).then_some("scan.enabled is false"),
            delay: |params| params.scan.delay,
            counted: ("scans", "scans"),
            ..row(Input::Scan, "scan", &[LaserScan], 500)
        },
        Row {
            is_sensor: true,
            turned_off: |params| (!params.imu.enabled).then_some("imu.enabled is false"),
            counted: ("imu", "IMU messages"),
            ..row(Input::Imu, "imu", &[Imu], BURST)
        },
        Row {
            counted: ("transforms", "static transforms"),
            ..row(Input::StaticTransforms, "/tf_static", &[Transforms], 100)
        },
        Row {
            counted: ("moving_transforms", "transforms on /tf"),
            ..row(Input::Transforms, "/tf", &[Transforms], BURST)
        },
        Row {
            counted: ("initial_poses", "initial poses"),
            ..row(Input::InitialPose, "initialpose", &[PoseWithCovariance], 10)
        },
        row(Input::Clock, "/clock", &[Clock], 100),
    ]
};
const INPUTS: usize = Input::Clock as usize + 1;

impl Input {
    pub fn all() -> impl Iterator<Item = Self> + Clone {
        TABLE.iter().map(|row| row.input)
    }

    pub fn sensors() -> impl Iterator<Item = Self> + Clone {
        TABLE.iter().take_while(|row| row.is_sensor).map(|row| row.input)
    }

    pub fn row(self) -> &'static Row {
        &TABLE[self as usize]
    }

    /// What flags, diagnostics and messages call it.
    pub fn name(self) -> &'static str {
        self.row().topic.trim_start_matches('/')
    }

    /// Whether it is read only once a parameter asks for it.
    pub fn is_opt_in(self) -> bool {
        (self.row().turned_off)(&Params::default()).is_some()
    }

    /// The one of its types that is called `name`.
    pub fn type_called(self, name: &str) -> Option<MessageType> {
        let is_called = |kind: &MessageType| kind.name() == name || kind.name().replace("/msg/", "/") == name;
        self.row().types.iter().copied().find(is_called)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum MessageType {
    Odometry,
    Observations,
    PoseArray,
    MarkerArray,
    PointCloud,
    LaserScan,
    Imu,
    Transforms,
    PoseWithCovariance,
    Clock,
}

impl MessageType {
    pub fn name(self) -> &'static str {
        match self {
            Self::Odometry => "nav_msgs/msg/Odometry",
            Self::Observations => "gp_steam/msg/LandmarkObservations",
            Self::PoseArray => "geometry_msgs/msg/PoseArray",
            Self::MarkerArray => "visualization_msgs/msg/MarkerArray",
            Self::PointCloud => "sensor_msgs/msg/PointCloud2",
            Self::LaserScan => "sensor_msgs/msg/LaserScan",
            Self::Imu => "sensor_msgs/msg/Imu",
            Self::Transforms => "tf2_msgs/msg/TFMessage",
            Self::PoseWithCovariance => "geometry_msgs/msg/PoseWithCovarianceStamped",
            Self::Clock => "rosgraph_msgs/msg/Clock",
        }
    }
}

/// One value for each input.
#[derive(Clone, Debug, Default)]
pub struct PerInput<T>([T; INPUTS]);

impl<T> PerInput<T> {
    pub fn from_fn(mut value: impl FnMut(Input) -> T) -> Self {
        Self(TABLE.each_ref().map(|row| value(row.input)))
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.0.iter()
    }
}

impl<T> Index<Input> for PerInput<T> {
    type Output = T;

    fn index(&self, input: Input) -> &T {
        &self.0[input as usize]
    }
}

impl<T> IndexMut<Input> for PerInput<T> {
    fn index_mut(&mut self, input: Input) -> &mut T {
        &mut self.0[input as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rows_stand_in_the_order_of_the_inputs_with_the_sensors_first() {
        assert!(Input::all().enumerate().all(|(index, input)| input as usize == index));
        assert!(Input::sensors().eq(Input::all().filter(|input| input.row().is_sensor)));
    }
}
