//! What the pipeline hands out.

use std::sync::Arc;

use super::{Counters, Frames, MapLink, MountedScan, Notice};
use crate::input::scan::LidarTiming;
use crate::{Estimator, Snapshot};

/// The result of one update; immutable, `Send + Sync`.
#[derive(Clone, Debug, Default)]
#[cfg_attr(not(feature = "ros"), allow(dead_code, reason = "only the node publishes TF and scans"))]
pub struct Output {
    pub snapshot: Snapshot,
    pub frames: Arc<Frames>,
    /// What may be published on `/tf`.
    pub map_link: Option<MapLink>,
    /// The newest scan that the trajectory covers.
    pub scan: Option<Arc<MountedScan>>,
    pub lidars: Vec<LidarTiming>,
    pub counters: Counters,
    pub notices: Vec<Notice>,
}

pub struct Finished {
    /// Where the stamps jumped back in a recording, that of the longest pass.
    pub estimator: Estimator,
    /// `Counters::resets` as it stood in the outputs of that pass.
    pub pass: u64,
    pub last: Output,
    /// Lacks the estimator's share, which is known only once it is finished; see `Counters::with`.
    pub counters: Counters,
}
