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

/// The tags of one message on `/tf`, each with its id, gathered by image.
pub fn images(tags: &[(i32, &TransformMessage)]) -> impl Iterator<Item = PointsMessage> {
    tags.chunk_by(|(_, a), (_, b)| a.header == b.header).map(|image| {
        let points =
            image.iter().map(|&(id, tag)| Point { id, position: tag.transform.position, time_offset: 0.0 });
        PointsMessage { header: image[0].1.header.clone(), points: points.collect(), refused: None }
    })
}
