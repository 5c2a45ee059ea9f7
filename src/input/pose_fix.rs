//! `initialpose` messages to pose fixes.

use super::message::InitialPoseMessage;
use super::noise::variance;
use super::reasons::WRONG_FRAME;
use super::transforms::{bare, flatten, isometry};
use crate::params::NoiseSource;
use crate::{Params, PoseFix, Reason, Trajectory};

/// The fix as of the trajectory's end: a pose stamped earlier is carried along the motion since.
pub fn read(
    message: &InitialPoseMessage,
    params: &Params,
    motion: Option<&Trajectory>,
) -> Result<PoseFix, Reason> {
    let frame = bare(&message.header.frame);
    if !frame.is_empty() && frame != bare(&params.frames.map) {
        return Err(WRONG_FRAME);
    }
    let mut pose = flatten(&isometry(&message.pose)?);
    let stamp = message.header.stamp;
    if let Some(motion) = motion.filter(|motion| stamp.nanos() > 0 && stamp < motion.end())
        && let Some((then, now)) = motion.pose(stamp).zip(motion.pose(motion.end()))
    {
        pose = pose.compose(&now.seen_from(&then));
    }
    let variances =
        [0, 1, 2].map(|i| variance(NoiseSource::Message, message.variance[i], params.initial_pose_stddev[i]));
    Ok(PoseFix::new(pose, variances))
}
