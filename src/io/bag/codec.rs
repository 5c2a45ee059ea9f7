//! The input messages to and from CDR, field by field in the order of their definitions.

use super::cdr::{Parsed, Reader, Writer};
use crate::Time;
use crate::input::message::{
    Header, ImuMessage, InitialPoseMessage, LandmarksMessage, Message, Observation, OdometryMessage,
    Placement, PointsMessage, ScanMessage, TransformMessage,
};
use crate::input::points::{Cloud, Field, Marker, from_markers};
use crate::input::table::{Input, MessageType};

const NANOS: i64 = 1_000_000_000;
/// Where x, y and yaw are on the diagonal of a 6×6 covariance.
const PLANAR: [usize; 3] = [0, 7, 35];

pub(super) fn decode(input: Input, kind: MessageType, bytes: &[u8]) -> Parsed<Message> {
    let mut cdr = Reader::new(bytes)?;
    let message = match kind {
        MessageType::Odometry => Message::Odometry(Box::new(odometry(&mut cdr)?)),
        MessageType::Observations => Message::Landmarks(LandmarksMessage {
            header: header(&mut cdr)?,
            observations: cdr.sequence(44, observation)?,
        }),
        MessageType::PoseArray => {
            let (header, poses) = (header(&mut cdr)?, cdr.sequence(56, placement)?);
            Message::Points(PointsMessage::anonymous(header, poses.into_iter().map(|pose| pose.position)))
        }
        MessageType::MarkerArray => {
            return markers(bytes, true).or_else(|cause| markers(bytes, false).or(Err(cause)));
        }
        MessageType::PointCloud => Message::Points(cloud(&mut cdr)?),
        MessageType::LaserScan => Message::Scan(scan(&mut cdr)?),
        MessageType::Imu => Message::Imu(Box::new(imu(&mut cdr)?)),
        MessageType::Transforms => Message::transforms(input, cdr.sequence(72, transform)?),
        MessageType::PoseWithCovariance => Message::InitialPose(InitialPoseMessage {
            header: header(&mut cdr)?,
            pose: placement(&mut cdr)?,
            variance: variance(&mut cdr)?,
        }),
        MessageType::Clock => Message::Clock(time(&mut cdr)?),
    };
    cdr.finish().map(|()| message)
}

fn time(cdr: &mut Reader) -> Parsed<Time> {
    Ok(Time::from_nanos(i64::from(cdr.i32()?) * NANOS + i64::from(cdr.u32()?)))
}

fn header(cdr: &mut Reader) -> Parsed<Header> {
    Ok(Header { stamp: time(cdr)?, frame: cdr.string()? })
}

fn placement(cdr: &mut Reader) -> Parsed<Placement> {
    Ok(Placement { position: cdr.f64s()?, quaternion: cdr.f64s()? })
}

fn variance(cdr: &mut Reader) -> Parsed<[f64; 3]> {
    cdr.f64s::<36>().map(|covariance| PLANAR.map(|at| covariance[at]))
}

fn odometry(cdr: &mut Reader) -> Parsed<OdometryMessage> {
    let (header, child_frame, pose, _) = (header(cdr)?, cdr.string()?, placement(cdr)?, variance(cdr)?);
    let [forward, leftward, _, _, _, turn] = cdr.f64s()?;
    let twist = [forward, leftward, turn];
    Ok(OdometryMessage { header, child_frame, pose, twist, twist_variance: variance(cdr)?, from_tf: false })
}

fn imu(cdr: &mut Reader) -> Parsed<ImuMessage> {
    let (header, _orientation) = (header(cdr)?, cdr.f64s::<13>()?);
    let (angular_velocity, covariance, _acceleration) = (cdr.f64s()?, cdr.f64s()?, cdr.f64s::<12>()?);
    Ok(ImuMessage { header, angular_velocity, covariance })
}

fn observation(cdr: &mut Reader) -> Parsed<Observation> {
    let (id, [range, bearing, range_variance, bearing_variance, time_offset]) = (cdr.i32()?, cdr.f64s()?);
    Ok(Observation { id, range, bearing, range_variance, bearing_variance, time_offset })
}

/// Markers have had textures and embedded meshes since Humble; a bag does not say which kind it holds.
fn markers(bytes: &[u8], with_textures: bool) -> Parsed<Message> {
    let marker = |cdr: &mut Reader| {
        let (header, _namespace, _id) = (header(cdr)?, cdr.bytes()?, cdr.i32()?);
        let (shape, action, pose, _scale) = (cdr.i32()?, cdr.i32()?, placement(cdr)?, cdr.f64s::<3>()?);
        let (_colour_and_lifetime, _frame_locked) = (cdr.skip_words(6)?, cdr.u8()?);
        let (points, _colours) =
            (cdr.sequence(24, Reader::f64s)?, cdr.sequence(16, |cdr| cdr.skip_words(4))?);
        if with_textures {
            let (_resource, _stamp, _frame, _format) = (cdr.bytes()?, time(cdr)?, cdr.bytes()?, cdr.bytes()?);
            let (_image, _coordinates) = (cdr.bytes()?, cdr.sequence(8, |cdr| cdr.skip_words(2))?);
        }
        let (_text, _mesh_resource) = (cdr.bytes()?, cdr.bytes()?);
        if with_textures {
            let (_mesh_name, _mesh) = (cdr.bytes()?, cdr.bytes()?);
        }
        let _use_embedded_materials = cdr.u8()?;
        Ok(Marker { header, shape, action, pose, points })
    };
    let mut cdr = Reader::new(bytes)?;
    let markers = cdr.sequence(140, marker)?;
    cdr.finish().map(|()| Message::PointsByFrame(from_markers(&markers)))
}

fn cloud(cdr: &mut Reader) -> Parsed<PointsMessage> {
    let field = |cdr: &mut Reader| {
        let (name, offset, datatype, _count) = (cdr.string()?, cdr.u32()?, cdr.u8()?, cdr.u32()?);
        Ok(Field { name, offset, datatype })
    };
    let header = header(cdr)?;
    let cloud = Cloud {
        height: cdr.u32()?,
        width: cdr.u32()?,
        fields: cdr.sequence(16, field)?,
        is_bigendian: cdr.u8()? != 0,
        point_step: cdr.u32()?,
        row_step: cdr.u32()?,
        data: cdr.bytes()?,
    };
    let _is_dense = cdr.u8()?;
    Ok(cloud.points(header))
}

fn scan(cdr: &mut Reader) -> Parsed<ScanMessage> {
    let (header, angle_min, _angle_max) = (header(cdr)?, cdr.f32()?, cdr.f32()?);
    Ok(ScanMessage {
        header,
        angle_min,
        angle_increment: cdr.f32()?,
        time_increment: cdr.f32()?,
        scan_time: cdr.f32()?,
        range_min: cdr.f32()?,
        range_max: cdr.f32()?,
        ranges: cdr.sequence(4, Reader::f32)?,
        intensities: cdr.sequence(4, Reader::f32)?,
    })
}

fn transform(cdr: &mut Reader) -> Parsed<TransformMessage> {
    Ok(TransformMessage { header: header(cdr)?, child_frame: cdr.string()?, transform: placement(cdr)? })
}

/// As the first of its input's types. `None` for what the simulated robot does not send.
pub(super) fn encode(message: &Message) -> Option<Vec<u8>> {
    let mut cdr = Writer::new();
    match message {
        Message::Odometry(odometry) => {
            let [forward, leftward, turn] = odometry.twist;
            write_header(&mut cdr, &odometry.header);
            cdr.string(&odometry.child_frame);
            write_placement(&mut cdr, &odometry.pose);
            write_variance(&mut cdr, [0.0; 3]);
            cdr.f64s(&[forward, leftward, 0.0, 0.0, 0.0, turn]);
            write_variance(&mut cdr, odometry.twist_variance);
        }
        Message::Imu(imu) => {
            write_header(&mut cdr, &imu.header);
            let (orientation, acceleration) = (&[0.0, 0.0, 0.0, 1.0][..], &[0.0; 3][..]);
            let absent = &ImuMessage::ABSENT[..];
            cdr.f64s(
                &[orientation, absent, &imu.angular_velocity, &imu.covariance, acceleration, absent].concat(),
            );
        }
        Message::Landmarks(landmarks) => {
            write_header(&mut cdr, &landmarks.header);
            cdr.length(landmarks.observations.len());
            for seen in &landmarks.observations {
                cdr.value(seen.id.to_le_bytes());
                cdr.f64s(&[seen.range, seen.bearing]);
                cdr.f64s(&[seen.range_variance, seen.bearing_variance, seen.time_offset]);
            }
        }
        Message::Scan(scan) => {
            let angle_max = scan.angle_max();
            write_header(&mut cdr, &scan.header);
            cdr.f32s(&[scan.angle_min, angle_max, scan.angle_increment, scan.time_increment, scan.scan_time]);
            cdr.f32s(&[scan.range_min, scan.range_max]);
            for values in [&scan.ranges, &scan.intensities] {
                cdr.length(values.len());
                cdr.f32s(values);
            }
        }
        Message::StaticTransforms(transforms) | Message::Transforms(transforms) => {
            cdr.length(transforms.len());
            for transform in transforms {
                write_header(&mut cdr, &transform.header);
                cdr.string(&transform.child_frame);
                write_placement(&mut cdr, &transform.transform);
            }
        }
        Message::Points(_) | Message::PointsByFrame(_) | Message::InitialPose(_) | Message::Clock(_) => {
            return None;
        }
    }
    Some(cdr.finish())
}

fn write_header(cdr: &mut Writer, header: &Header) {
    cdr.value((header.stamp.nanos().div_euclid(NANOS) as i32).to_le_bytes());
    cdr.value((header.stamp.nanos().rem_euclid(NANOS) as u32).to_le_bytes());
    cdr.string(&header.frame);
}

fn write_placement(cdr: &mut Writer, placement: &Placement) {
    cdr.f64s(&placement.position);
    cdr.f64s(&placement.quaternion);
}

fn write_variance(cdr: &mut Writer, variance: [f64; 3]) {
    let mut covariance = [0.0; 36];
    PLANAR.iter().zip(variance).for_each(|(at, value)| covariance[*at] = value);
    cdr.f64s(&covariance);
}
