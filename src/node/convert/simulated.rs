//! The simulated robot's messages, as ROS messages.

use r2r::geometry_msgs::msg::{Point, Pose, PoseWithCovariance, Quaternion, Transform, TransformStamped};
use r2r::gp_steam::msg::{LandmarkObservation, LandmarkObservations};
use r2r::nav_msgs::msg::Odometry;
use r2r::sensor_msgs::msg::{Imu, LaserScan};
use r2r::tf2_msgs::msg::TFMessage;

use super::{header, text, twist, vector};
use crate::input::message::{
    ImuMessage, LandmarksMessage, Observation, OdometryMessage, ScanMessage, TransformMessage,
};

fn quaternion([x, y, z, w]: [f64; 4]) -> Quaternion {
    Quaternion { x, y, z, w }
}

pub fn odometry_message(odometry: &OdometryMessage) -> Odometry {
    let ([x, y, z], [forward, left, turn]) = (odometry.pose.position, odometry.twist_variance);
    let pose = Pose { position: Point { x, y, z }, orientation: quaternion(odometry.pose.quaternion) };
    Odometry {
        header: header(odometry.header.stamp, &odometry.header.frame),
        child_frame_id: text(&odometry.child_frame),
        pose: PoseWithCovariance { pose, covariance: vec![0.0; 36] },
        twist: twist(odometry.twist, &[[forward, 0.0, 0.0], [0.0, left, 0.0], [0.0, 0.0, turn]]),
    }
}

pub fn imu_message(imu: &ImuMessage) -> Imu {
    Imu {
        header: header(imu.header.stamp, &imu.header.frame),
        orientation_covariance: ImuMessage::ABSENT.into(),
        angular_velocity: vector(imu.angular_velocity),
        angular_velocity_covariance: imu.covariance.into(),
        linear_acceleration_covariance: ImuMessage::ABSENT.into(),
        ..Imu::default()
    }
}

pub fn landmarks_message(seen: LandmarksMessage) -> LandmarkObservations {
    let observation = |Observation { id, range, bearing, range_variance, bearing_variance, time_offset }| {
        LandmarkObservation { id, range, bearing, range_variance, bearing_variance, time_offset }
    };
    LandmarkObservations {
        header: header(seen.header.stamp, &seen.header.frame),
        observations: seen.observations.into_iter().map(observation).collect(),
    }
}

pub fn scan_message(scan: ScanMessage) -> LaserScan {
    LaserScan {
        header: header(scan.header.stamp, &scan.header.frame),
        angle_min: scan.angle_min,
        angle_max: scan.angle_max(),
        angle_increment: scan.angle_increment,
        time_increment: scan.time_increment,
        scan_time: scan.scan_time,
        range_min: scan.range_min,
        range_max: scan.range_max,
        ranges: scan.ranges,
        intensities: scan.intensities,
    }
}

pub fn tf_message(links: &[TransformMessage]) -> TFMessage {
    let stamped = |link: &TransformMessage| TransformStamped {
        header: header(link.header.stamp, &link.header.frame),
        child_frame_id: text(&link.child_frame),
        transform: Transform {
            translation: vector(link.transform.position),
            rotation: quaternion(link.transform.quaternion),
        },
    };
    TFMessage { transforms: links.iter().map(stamped).collect() }
}
