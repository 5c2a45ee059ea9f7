//! What the pipeline hands out.

use std::sync::Arc;

use super::{Accounts, Ledger, MountedScan, Notice};
use crate::input::message::OdometryMessage;
use crate::input::scan::LidarTiming;
use crate::input::transforms::bare;
use crate::params::FrameParams;
use crate::{Estimator, Pose, Snapshot, Time};

/// The frame names in force, without leading slashes.
#[derive(Clone, Debug, Default)]
pub struct Frames {
    pub map: String,
    pub odom: String,
    pub base: String,
}

impl Frames {
    /// Each name from the parameters, else from the odometry, else REP-105's.
    pub(super) fn new(params: &FrameParams, odometry: Option<&OdometryMessage>) -> Self {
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
}

/// The result of one update; immutable, `Send + Sync`.
#[derive(Clone, Debug, Default)]
#[cfg_attr(not(feature = "ros"), allow(dead_code, reason = "only the node publishes TF and scans"))]
pub struct Output {
    pub snapshot: Snapshot,
    pub frames: Arc<Frames>,
    /// The odom frame's pose in the map, once there are odometry and an estimate.
    pub map_to_odom: Option<Pose>,
    pub newest_odometry: Option<Time>,
    /// The newest scan that the trajectory covers.
    pub scan: Option<Arc<MountedScan>>,
    pub lidars: Vec<LidarTiming>,
    pub accounts: Accounts,
    pub notices: Vec<Notice>,
}

pub struct Finished {
    /// Where the stamps jumped back in a recording, that of the longest pass.
    pub estimator: Estimator,
    /// `Accounts::resets` as it stood in the outputs of that pass.
    pub pass: u64,
    pub last: Output,
    pub ledger: Ledger,
}
