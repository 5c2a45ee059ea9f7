//! Decoded messages: the fields that are used, as the sender gave them, unchecked.

use super::table::Input;
use crate::{Pose, Reason, Time};

/// One message from a topic or a bag.
#[derive(Clone, Debug, PartialEq)]
pub enum Message {
    Odometry(Box<OdometryMessage>),
    Landmarks(LandmarksMessage),
    Points(PointsMessage),
    /// A `MarkerArray`, whose markers may be in several frames.
    PointsByFrame(Vec<PointsMessage>),
    Scan(ScanMessage),
    Imu(Box<ImuMessage>),
    StaticTransforms(Vec<TransformMessage>),
    Transforms(Vec<TransformMessage>),
    InitialPose(InitialPoseMessage),
    /// Simulation time, where it is in use.
    Clock(Time),
}

impl Message {
    /// A `tf2_msgs/TFMessage`, whose topic says what it means.
    pub fn transforms(input: Input, transforms: Vec<TransformMessage>) -> Self {
        if input == Input::StaticTransforms {
            Self::StaticTransforms(transforms)
        } else {
            Self::Transforms(transforms)
        }
    }

    pub fn input(&self) -> Input {
        match self {
            Self::Odometry(_) => Input::Odometry,
            Self::Landmarks(_) | Self::Points(_) | Self::PointsByFrame(_) => Input::Landmarks,
            Self::Scan(_) => Input::Scan,
            Self::Imu(_) => Input::Imu,
            Self::StaticTransforms(_) => Input::StaticTransforms,
            Self::Transforms(_) => Input::Transforms,
            Self::InitialPose(_) => Input::InitialPose,
            Self::Clock(_) => Input::Clock,
        }
    }

    /// The header, if this is one reading of a sensor.
    pub fn header(&self) -> Option<&Header> {
        match self {
            Self::Odometry(message) => Some(&message.header),
            Self::Imu(message) => Some(&message.header),
            Self::Landmarks(LandmarksMessage { header, .. })
            | Self::Points(PointsMessage { header, .. })
            | Self::Scan(ScanMessage { header, .. }) => Some(header),
            _ => None,
        }
    }

    pub fn header_mut(&mut self) -> Option<&mut Header> {
        match self {
            Self::Odometry(message) => Some(&mut message.header),
            Self::Imu(message) => Some(&mut message.header),
            Self::Landmarks(LandmarksMessage { header, .. })
            | Self::Points(PointsMessage { header, .. })
            | Self::Scan(ScanMessage { header, .. }) => Some(header),
            _ => None,
        }
    }

    /// What it counts for in its input's tally.
    pub fn count(&self) -> u64 {
        match self {
            Self::Landmarks(message) => message.observations.len() as u64,
            Self::Points(message) => message.refused.map_or(message.points.len() as u64, |(_, count)| count),
            _ => 1,
        }
    }

    /// Seconds from its stamp to its last measurement.
    pub fn span(&self) -> f64 {
        match self {
            Self::Landmarks(seen) => {
                seen.observations.iter().map(|seen| seen.time_offset).fold(0.0, f64::max)
            }
            Self::Scan(scan) => (scan.beam_period() * scan.ranges.len() as f64).max(0.0),
            _ => 0.0,
        }
    }

    /// About how much memory it holds.
    pub fn payload_bytes(&self) -> usize {
        let body = match self {
            Self::Odometry(message) => size_of::<OdometryMessage>() + message.child_frame.len(),
            Self::Landmarks(message) => size_of_val(&message.observations[..]),
            Self::Points(message) => size_of_val(&message.points[..]),
            Self::PointsByFrame(groups) => {
                let bytes = |group: &PointsMessage| group.header.frame.len() + size_of_val(&group.points[..]);
                size_of_val(&groups[..]) + groups.iter().map(bytes).sum::<usize>()
            }
            Self::Scan(scan) => size_of_val(&scan.ranges[..]) + size_of_val(&scan.intensities[..]),
            Self::StaticTransforms(links) | Self::Transforms(links) => {
                let names = |link: &TransformMessage| link.header.frame.len() + link.child_frame.len();
                size_of_val(&links[..]) + links.iter().map(names).sum::<usize>()
            }
            Self::InitialPose(message) => message.header.frame.len(),
            Self::Imu(_) => size_of::<ImuMessage>(),
            Self::Clock(_) => 0,
        };
        body + self.header().map_or(0, |header| header.frame.len())
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Header {
    pub stamp: Time,
    pub frame: String,
}

/// A `geometry_msgs/Pose` or `Transform`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Placement {
    pub position: [f64; 3],
    /// x, y, z, w.
    pub quaternion: [f64; 4],
}

/// `nav_msgs/Odometry`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct OdometryMessage {
    pub header: Header,
    pub child_frame: String,
    pub pose: Placement,
    /// `linear.x`, `linear.y`, `angular.z`.
    pub twist: [f64; 3],
    /// Entries 0, 7 and 35 of the twist's covariance.
    pub twist_variance: [f64; 3],
    /// Whether it was made from odom → base on `/tf`, and so has only a pose.
    pub from_tf: bool,
}

/// The gyro's part of a `sensor_msgs/Imu`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ImuMessage {
    pub header: Header,
    pub angular_velocity: [f64; 3],
    /// Row-major.
    pub covariance: [f64; 9],
}

impl ImuMessage {
    /// The covariance of a part that the IMU does not have.
    pub const ABSENT: [f64; 9] = [-1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0];
}

/// `gp_steam/LandmarkObservation`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Observation {
    pub id: i32,
    pub range: f64,
    pub bearing: f64,
    pub range_variance: f64,
    pub bearing_variance: f64,
    pub time_offset: f64,
}

/// `gp_steam/LandmarkObservations`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LandmarksMessage {
    pub header: Header,
    pub observations: Vec<Observation>,
}

/// A landmark's position in its message's frame.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Point {
    /// Negative if unknown.
    pub id: i32,
    pub position: [f64; 3],
    pub time_offset: f64,
}

/// What a detector saw, from a `PoseArray`, a `MarkerArray`, a `PointCloud2` or tags on `/tf`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PointsMessage {
    pub header: Header,
    pub points: Vec<Point>,
    /// Why the message's contents are no landmarks, and how many it held.
    pub refused: Option<(Reason, u64)>,
}

/// `sensor_msgs/LaserScan`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ScanMessage {
    pub header: Header,
    pub angle_min: f32,
    pub angle_increment: f32,
    pub time_increment: f32,
    pub scan_time: f32,
    pub range_min: f32,
    pub range_max: f32,
    pub ranges: Vec<f32>,
    pub intensities: Vec<f32>,
}

/// `geometry_msgs/TransformStamped`; the header's frame is the parent.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct TransformMessage {
    pub header: Header,
    pub child_frame: String,
    pub transform: Placement,
}

/// `geometry_msgs/PoseWithCovarianceStamped`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct InitialPoseMessage {
    pub header: Header,
    pub pose: Placement,
    /// Entries 0, 7 and 35 of the covariance.
    pub variance: [f64; 3],
}

impl From<Pose> for Placement {
    fn from(pose: Pose) -> Self {
        let (sin, cos) = (pose.yaw / 2.0).sin_cos();
        Self { position: [pose.x, pose.y, 0.0], quaternion: [0.0, 0.0, sin, cos] }
    }
}
