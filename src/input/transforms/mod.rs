//! The tree of transforms. As in tf2, a frame has one parent, a lookup goes through the nearest common ancestor,
//! a static transform holds until the next replaces it, and a moving one is interpolated.

mod samples;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::time::Duration;

use nalgebra::{Isometry3, Quaternion, UnitQuaternion, Vector3};

pub use self::samples::{KEPT, Samples};
use super::message::{Placement, TransformMessage};
use super::reasons::{ABSURD, BAD_FRAME, BAD_ROTATION, NOT_FINITE, TOO_LARGE};
use crate::{Pose, Reason, Time};

/// The longest frame name, in bytes.
pub const MAX_FRAME_NAME: usize = 256;
/// The most frames that are kept.
pub const MAX_TRANSFORMS: usize = 10_000;
/// Beyond this many samples in all, a moving transform forgets its oldest for each new one. It is 16 MB.
const MAX_SAMPLES: usize = 250_000;
/// A chain longer than this is taken for a loop.
const MAX_DEPTH: usize = 100;
/// Metres; Earth-centred and UTM coordinates are well within it.
const MAX_POSITION: f64 = 1e8;

/// A frame's name without the leading slash of ROS 1.
pub fn bare(frame: &str) -> &str {
    frame.trim_start_matches('/')
}

/// A checked placement. Quaternions that were typed with few digits are normalised.
pub fn isometry(placement: &Placement) -> Result<Isometry3<f64>, Reason> {
    let [x, y, z, w] = placement.quaternion;
    let rotation = Quaternion::new(w, x, y, z);
    if !placement.position.iter().chain(&placement.quaternion).all(|value| value.is_finite()) {
        Err(NOT_FINITE)
    } else if placement.position.iter().any(|value| value.abs() > MAX_POSITION) {
        Err(ABSURD)
    } else if (rotation.norm_squared() - 1.0).abs() > 0.1 {
        Err(BAD_ROTATION)
    } else {
        Ok(Isometry3::from_parts(placement.position.into(), UnitQuaternion::new_normalize(rotation)))
    }
}

/// The position and the direction of the x axis, seen from above.
pub fn flatten(isometry: &Isometry3<f64>) -> Pose {
    let forward = isometry.rotation * Vector3::x();
    Pose::new(isometry.translation.x, isometry.translation.y, forward.y.atan2(forward.x))
}

/// A frame's pose in its parent.
#[derive(Debug)]
pub enum Link {
    Static(Isometry3<f64>),
    Moving(Samples),
}

impl Link {
    pub fn samples(&self) -> Option<&Samples> {
        match self {
            Self::Static(_) => None,
            Self::Moving(samples) => Some(samples),
        }
    }

    fn at(&self, time: Time) -> Option<Isometry3<f64>> {
        match self {
            Self::Static(pose) => Some(*pose),
            Self::Moving(samples) => samples.at(time),
        }
    }
}

#[derive(Debug, Default)]
pub struct TransformTree {
    /// Each child's parent, and its pose in that parent.
    links: HashMap<String, (String, Link)>,
    /// An upper bound on the samples of all moving links.
    samples: usize,
    revision: u64,
}

impl TransformTree {
    /// Changes whenever a static transform or the shape of the tree does.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    pub fn insert_static(&mut self, message: &TransformMessage) -> Result<(), Reason> {
        let (parent, child, pose) = self.check(message)?;
        match self.links.get(child) {
            Some((known, Link::Static(same))) if known == parent && *same == pose => {}
            _ => self.attach(parent, child, Link::Static(pose)),
        }
        Ok(())
    }

    /// Unlike in tf2, a static transform outranks a moving one, so that one stray message cannot cut a mount.
    pub fn insert_moving(&mut self, message: &TransformMessage, arrival: Duration) -> Result<(), Reason> {
        let (parent, child, pose) = self.check(message)?;
        match self.links.get_mut(child) {
            Some((_, Link::Static(_))) => {}
            Some((known, Link::Moving(samples))) if known == parent => {
                samples.insert(message.header.stamp, pose, arrival);
                if self.samples < MAX_SAMPLES {
                    self.samples += 1;
                } else {
                    samples.forget_oldest();
                }
            }
            _ => self.attach(parent, child, Link::Moving(Samples::new(message.header.stamp, pose, arrival))),
        }
        Ok(())
    }

    /// Lets go of the samples that no lookup from `time` on needs.
    pub fn forget_before(&mut self, time: Time) {
        if std::mem::take(&mut self.samples) == 0 {
            return;
        }
        for (_, link) in self.links.values_mut() {
            if let Link::Moving(samples) = link {
                samples.forget_before(time);
                self.samples += samples.len();
            }
        }
    }

    pub fn knows(&self, frame: &str) -> bool {
        self.links.contains_key(frame) || self.links.values().any(|(parent, _)| parent == frame)
    }

    pub fn parent(&self, frame: &str) -> Option<(&str, &Link)> {
        self.links.get(frame).map(|(parent, link)| (parent.as_str(), link))
    }

    /// The frame itself and each frame above it.
    pub fn lineage<'a>(&'a self, frame: &'a str) -> impl Iterator<Item = &'a str> + Clone {
        std::iter::successors(Some(frame), |frame| Some(self.parent(frame)?.0)).take(MAX_DEPTH)
    }

    /// The way from `base` to `frame`, if the tree joins them.
    pub fn chain(&self, base: &str, frame: &str) -> Option<Chain<'_>> {
        let above_base: Vec<_> = self.lineage(base).collect();
        let common = self.lineage(frame).find(|name| above_base.contains(name))?;
        let links = |from| {
            let below = self.lineage(from).take_while(|&name| name != common);
            below.filter_map(|name| Some(self.parent(name)?.1)).collect()
        };
        Some(Chain { above_base: links(base), above_frame: links(frame) })
    }

    fn check<'a>(&self, message: &'a TransformMessage) -> Result<(&'a str, &'a str, Isometry3<f64>), Reason> {
        let (parent, child) = (bare(&message.header.frame), bare(&message.child_frame));
        if parent == child || [parent, child].iter().any(|name| !(1..=MAX_FRAME_NAME).contains(&name.len())) {
            return Err(BAD_FRAME);
        }
        let pose = isometry(&message.transform)?;
        if self.links.len() >= MAX_TRANSFORMS && !self.links.contains_key(child) {
            return Err(TOO_LARGE);
        }
        Ok((parent, child, pose))
    }

    fn attach(&mut self, parent: &str, child: &str, link: Link) {
        self.links.insert(child.to_owned(), (parent.to_owned(), link));
        self.revision += 1;
    }
}

/// The links from each of two frames up to their common ancestor.
#[derive(Debug)]
pub struct Chain<'a> {
    above_base: Vec<&'a Link>,
    above_frame: Vec<&'a Link>,
}

impl<'a> Chain<'a> {
    /// The frame's pose in the base, unless a moving link does not reach that time.
    pub fn at(&self, time: Time) -> Option<Isometry3<f64>> {
        let in_ancestor = |links: &[&Link]| {
            links.iter().try_fold(Isometry3::identity(), |pose, link| Some(link.at(time)? * pose))
        };
        Some(in_ancestor(&self.above_base)?.inv_mul(&in_ancestor(&self.above_frame)?))
    }

    pub fn is_static(&self) -> bool {
        self.moving().next().is_none()
    }

    /// Whether it is the base that moves under the frame, as under the odom frame.
    pub fn carries_base(&self) -> bool {
        self.above_base.iter().any(|link| link.samples().is_some())
    }

    /// Of the links that may move, the one that is furthest behind.
    pub fn slowest(&self) -> Option<&'a Samples> {
        self.moving().filter(|samples| !samples.is_fixed()).min_by_key(|samples| samples.newest())
    }

    fn moving(&self) -> impl Iterator<Item = &'a Samples> {
        self.above_base.iter().chain(&self.above_frame).filter_map(|link| link.samples())
    }
}
