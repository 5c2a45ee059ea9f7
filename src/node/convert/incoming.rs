//! The input topics' types, copied field by field and unchecked.

use futures::StreamExt;
use futures::stream::BoxStream;
use r2r::geometry_msgs::msg::{
    Point, Pose, PoseArray, PoseWithCovarianceStamped, Quaternion, TransformStamped,
};
use r2r::gp_steam::msg::{LandmarkObservation, LandmarkObservations};
use r2r::nav_msgs::msg::Odometry;
use r2r::rosgraph_msgs::msg::Clock;
use r2r::sensor_msgs::msg::{Imu, LaserScan, PointCloud2, PointField};
use r2r::tf2_msgs::msg::TFMessage;
use r2r::visualization_msgs::msg::{Marker, MarkerArray};

use super::{AXES, time};
use crate::input::message::{
    Header, ImuMessage, InitialPoseMessage, LandmarksMessage, Message, Observation, OdometryMessage,
    Placement, PointsMessage, ScanMessage, TransformMessage,
};
use crate::input::points::{self, Cloud, Field, from_markers};
use crate::input::table::{Input, MessageType};

/// Subscribes to the input's topic, taking it to carry `kind`.
pub fn subscribe(
    node: &mut r2r::Node,
    input: Input,
    kind: MessageType,
    profile: r2r::QosProfile,
) -> r2r::Result<BoxStream<'static, Message>> {
    let topic = input.row().topic;
    Ok(match kind {
        MessageType::Odometry => node.subscribe(topic, profile)?.map(odometry).boxed(),
        MessageType::Observations => node.subscribe(topic, profile)?.map(observations).boxed(),
        MessageType::PoseArray => node.subscribe(topic, profile)?.map(poses).boxed(),
        MessageType::MarkerArray => node.subscribe(topic, profile)?.map(markers).boxed(),
        MessageType::PointCloud => node.subscribe(topic, profile)?.map(cloud).boxed(),
        MessageType::LaserScan => node.subscribe(topic, profile)?.map(scan).boxed(),
        MessageType::Imu => node.subscribe(topic, profile)?.map(imu).boxed(),
        MessageType::Transforms => {
            let decode = move |message: TFMessage| {
                Message::transforms(input, message.transforms.into_iter().map(heard_transform).collect())
            };
            node.subscribe(topic, profile)?.map(decode).boxed()
        }
        MessageType::PoseWithCovariance => node.subscribe(topic, profile)?.map(initial_pose).boxed(),
        MessageType::Clock => node.subscribe(topic, profile)?.map(clock).boxed(),
    })
}

fn header(header: r2r::std_msgs::msg::Header) -> Header {
    Header { stamp: time(&header.stamp), frame: header.frame_id }
}

fn placement(position: [f64; 3], &Quaternion { x, y, z, w }: &Quaternion) -> Placement {
    Placement { position, quaternion: [x, y, z, w] }
}

fn point(&Point { x, y, z }: &Point) -> [f64; 3] {
    [x, y, z]
}

fn pose(Pose { position, orientation }: &Pose) -> Placement {
    placement(point(position), orientation)
}

fn variances(covariance: &[f64]) -> [f64; 3] {
    AXES.map(|axis| covariance[7 * axis])
}

fn odometry(message: Odometry) -> Message {
    let twist = &message.twist.twist;
    Message::Odometry(Box::new(OdometryMessage {
        header: header(message.header),
        child_frame: message.child_frame_id,
        pose: pose(&message.pose.pose),
        twist: [twist.linear.x, twist.linear.y, twist.angular.z],
        twist_variance: variances(&message.twist.covariance),
        from_tf: false,
    }))
}

fn imu(message: Imu) -> Message {
    let (rate, covariance) = (message.angular_velocity, message.angular_velocity_covariance);
    let (angular_velocity, covariance) =
        ([rate.x, rate.y, rate.z], covariance.try_into().unwrap_or_default());
    Message::Imu(Box::new(ImuMessage { header: header(message.header), angular_velocity, covariance }))
}

fn observations(message: LandmarkObservations) -> Message {
    let observation = |seen: LandmarkObservation| {
        let LandmarkObservation { id, range, bearing, range_variance, bearing_variance, time_offset } = seen;
        Observation { id, range, bearing, range_variance, bearing_variance, time_offset }
    };
    let observations = message.observations.into_iter().map(observation).collect();
    Message::Landmarks(LandmarksMessage { header: header(message.header), observations })
}

fn poses(message: PoseArray) -> Message {
    let positions = message.poses.iter().map(|pose| point(&pose.position));
    Message::Points(PointsMessage::anonymous(header(message.header), positions))
}

fn markers(message: MarkerArray) -> Message {
    let marker = |marker: Marker| points::Marker {
        header: header(marker.header),
        shape: marker.type_,
        action: marker.action,
        pose: pose(&marker.pose),
        points: marker.points.iter().map(point).collect(),
    };
    Message::PointsByFrame(from_markers(&message.markers.into_iter().map(marker).collect::<Vec<_>>()))
}

fn cloud(message: PointCloud2) -> Message {
    let field = |PointField { name, offset, datatype, .. }| Field { name, offset, datatype };
    let PointCloud2 { height, width, is_bigendian, point_step, row_step, .. } = message;
    let fields = message.fields.into_iter().map(field).collect();
    let cloud = Cloud { height, width, fields, is_bigendian, point_step, row_step, data: &message.data };
    Message::Points(cloud.points(header(message.header)))
}

fn scan(message: LaserScan) -> Message {
    Message::Scan(ScanMessage {
        header: header(message.header),
        angle_min: message.angle_min,
        angle_increment: message.angle_increment,
        time_increment: message.time_increment,
        scan_time: message.scan_time,
        range_min: message.range_min,
        range_max: message.range_max,
        ranges: message.ranges,
        intensities: message.intensities,
    })
}

pub fn heard_transform(link: TransformStamped) -> TransformMessage {
    let shift = &link.transform.translation;
    TransformMessage {
        header: header(link.header),
        child_frame: link.child_frame_id,
        transform: placement([shift.x, shift.y, shift.z], &link.transform.rotation),
    }
}

fn initial_pose(message: PoseWithCovarianceStamped) -> Message {
    Message::InitialPose(InitialPoseMessage {
        header: header(message.header),
        pose: pose(&message.pose.pose),
        variance: variances(&message.pose.covariance),
    })
}

fn clock(message: Clock) -> Message {
    Message::Clock(time(&message.clock))
}
