//! Between ROS messages and the library's types. r2r panics on a NUL in a string or a fixed array
//! of the wrong length, so each outgoing type is built in one place.

mod incoming;
mod simulated;

use r2r::builtin_interfaces::msg::Time as Stamp;
use r2r::geometry_msgs::msg as geometry;
use r2r::gp_steam::msg as ours;
use r2r::nav_msgs::msg::Odometry;
use r2r::std_msgs::msg::Header;

pub use incoming::{heard_transform, subscribe};
pub use simulated::{imu_message, landmarks_message, odometry_message, scan_message, transform_message};

use crate::pipeline::Frames;
use crate::{Landmark, Pose, State, Time};

const NANOS: i64 = 1_000_000_000;
/// Where x, y and yaw stand among a message's six axes.
const AXES: [usize; 3] = [0, 1, 5];

pub fn text(text: &str) -> String {
    text.replace('\0', "\u{fffd}")
}

pub fn time(stamp: &Stamp) -> Time {
    Time::from_nanos(i64::from(stamp.sec) * NANOS + i64::from(stamp.nanosec))
}

pub fn stamp(time: Time) -> Stamp {
    let sec = time.nanos().div_euclid(NANOS).clamp(i32::MIN.into(), i32::MAX.into()) as i32;
    Stamp { sec, nanosec: time.nanos().rem_euclid(NANOS) as u32 }
}

pub fn header(time: Time, frame: &str) -> Header {
    Header { stamp: stamp(time), frame_id: text(frame) }
}

pub fn point([x, y]: [f64; 2]) -> geometry::Point {
    geometry::Point { x, y, z: 0.0 }
}

pub fn vector([x, y, z]: [f64; 3]) -> geometry::Vector3 {
    geometry::Vector3 { x, y, z }
}

fn heading(yaw: f64) -> geometry::Quaternion {
    let (z, w) = (crate::geometry::wrap(yaw) / 2.0).sin_cos();
    geometry::Quaternion { x: 0.0, y: 0.0, z, w }
}

pub fn pose(pose: Pose) -> geometry::Pose {
    geometry::Pose { position: point([pose.x, pose.y]), orientation: heading(pose.yaw) }
}

pub fn pose_stamped(time: Time, frame: &str, at: Pose) -> geometry::PoseStamped {
    geometry::PoseStamped { header: header(time, frame), pose: pose(at) }
}

pub fn transform(time: Time, parent: &str, child: &str, pose: Pose) -> geometry::TransformStamped {
    let transform =
        geometry::Transform { translation: vector([pose.x, pose.y, 0.0]), rotation: heading(pose.yaw) };
    geometry::TransformStamped { header: header(time, parent), child_frame_id: text(child), transform }
}

fn covariance(planar: &[[f64; 3]; 3]) -> Vec<f64> {
    let mut full = vec![0.0; 36];
    for (row, values) in AXES.iter().zip(planar) {
        for (column, value) in AXES.iter().zip(values) {
            full[6 * row + column] = *value;
        }
    }
    full
}

fn twist([forward, left, turn]: [f64; 3], planar: &[[f64; 3]; 3]) -> geometry::TwistWithCovariance {
    let twist = geometry::Twist { linear: vector([forward, left, 0.0]), angular: vector([0.0, 0.0, turn]) };
    geometry::TwistWithCovariance { twist, covariance: covariance(planar) }
}

fn uncertain_pose(state: &State) -> geometry::PoseWithCovariance {
    geometry::PoseWithCovariance { pose: pose(state.pose), covariance: covariance(&state.pose_covariance) }
}

pub fn pose_with_covariance(state: &State, frames: &Frames) -> geometry::PoseWithCovarianceStamped {
    geometry::PoseWithCovarianceStamped {
        header: header(state.time, &frames.map),
        pose: uncertain_pose(state),
    }
}

pub fn odometry(state: &State, frames: &Frames) -> Odometry {
    Odometry {
        header: header(state.time, &frames.map),
        child_frame_id: text(&frames.base),
        pose: uncertain_pose(state),
        twist: twist(state.velocity, &state.velocity_covariance),
    }
}

pub fn landmark_map(time: Time, frame: &str, map: &[Landmark]) -> ours::LandmarkMap {
    let landmark = |&Landmark { id, x, y, covariance }: &Landmark| ours::Landmark {
        id,
        x,
        y,
        covariance: covariance.unwrap_or_default().to_vec(),
    };
    ours::LandmarkMap { header: header(time, frame), landmarks: map.iter().map(landmark).collect() }
}

/// The last check before a state leaves the node.
pub fn is_finite(state: &State) -> bool {
    let covariances = state.pose_covariance.iter().chain(&state.velocity_covariance).flatten();
    state.pose.is_finite() && covariances.chain(&state.velocity).all(|value| value.is_finite())
}
