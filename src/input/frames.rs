//! The names of the map, odom and base frames.

use super::message::OdometryMessage;
use super::transforms::{TransformTree, bare};
use crate::params::FrameParams;

/// The frame names in force, without leading slashes.
#[derive(Clone, Debug, Default)]
pub struct Frames {
    pub map: String,
    pub odom: String,
    pub base: String,
}

impl Frames {
    /// Each name from the parameters, else from the odometry, else REP-105's.
    pub fn new(params: &FrameParams, odometry: Option<&OdometryMessage>) -> Self {
        let first = |names: [&str; 3]| {
            let usable = |name: &&str| !name.is_empty() && !name.contains('\0');
            names.into_iter().map(bare).find(usable).unwrap_or_default().to_owned()
        };
        let (odom, base) = odometry.map_or(("", ""), |message| (&message.header.frame, &message.child_frame));
        Self {
            map: first([&params.map, "", "map"]),
            odom: first([&params.odom, odom, "odom"]),
            base: first([&params.base, base, "base_link"]),
        }
    }

    /// Whether TF hangs the frame from the map or from an odom frame other than by way of this robot,
    /// as it does another robot's camera.
    pub fn is_elsewhere(&self, frame: &str, tree: &TransformTree) -> bool {
        let is_world = |name: &str| name == self.map || name == self.odom || sounds_like_odom(name);
        let is_ours = |name: &str| tree.lineage(&self.base).any(|own| own == name);
        let lineage = tree.lineage(bare(frame));
        let below_world = lineage.clone().skip(1).position(is_world);
        below_world.is_some_and(|depth| !lineage.take(depth + 1).any(is_ours))
    }

    /// The odom frame that the base hangs from in TF. Whoever owns that transform may call the frame otherwise
    /// than the wheels' driver does, so unless a parameter names it, any name with "odom" in it will do.
    pub fn odom_in<'a>(&'a self, tree: &'a TransformTree, params: &FrameParams) -> Option<&'a str> {
        let mut above = tree.lineage(&self.base).skip(1).take_while(|&frame| frame != self.map);
        let named = above.clone().find(|&frame| frame == self.odom);
        named.or_else(|| above.find(|frame| params.odom.is_empty() && sounds_like_odom(frame)))
    }
}

fn sounds_like_odom(frame: &str) -> bool {
    frame.contains("odom")
}
