//! The measurements that some robots publish only on `/tf`: odometry, and tags.

use super::frames::Frames;
use super::message::{OdometryMessage, Point, PointsMessage, TransformMessage};
use super::transforms::{TransformTree, bare};
use crate::params::FrameParams;

/// The transform as odometry, if it is the one that joins the base to the odom frame.
pub fn odometry(
    transform: &TransformMessage,
    frames: &Frames,
    params: &FrameParams,
    tree: &TransformTree,
) -> Option<OdometryMessage> {
    let (parent, child) = (bare(&transform.header.frame), bare(&transform.child_frame));
    let is_odometry = match frames.odom_in(tree, params) {
        Some(odom) => parent == odom && tree.lineage(&frames.base).any(|frame| frame == child),
        // A robot with no `base_link` names its base here, as it would in an odometry message.
        None => parent == frames.odom && params.base.is_empty() && !tree.knows(&frames.base),
    };
    is_odometry.then(|| OdometryMessage {
        header: transform.header.clone(),
        child_frame: transform.child_frame.clone(),
        pose: transform.transform,
        from_tf: true,
        ..OdometryMessage::default()
    })
}

/// The number that follows `prefix` in a tag's frame.
pub fn tag_id(frame: &str, prefix: &str) -> Option<i32> {
    let number = bare(frame).strip_prefix(bare(prefix)).filter(|_| !prefix.is_empty())?;
    number.parse().ok().filter(|_| number.bytes().all(|byte| byte.is_ascii_digit()))
}

/// The tags of one message on `/tf`, gathered by image.
#[derive(Default)]
pub struct Tags(pub Vec<PointsMessage>);

impl Tags {
    pub fn add(&mut self, id: i32, TransformMessage { header, transform, .. }: &TransformMessage) {
        let point = Point { id, position: transform.position, time_offset: 0.0 };
        match self.0.last_mut() {
            Some(image) if image.header == *header => image.points.push(point),
            _ => self.0.push(PointsMessage { header: header.clone(), points: vec![point], refused: None }),
        }
    }
}
