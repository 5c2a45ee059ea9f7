//! What `solve` found.

use std::path::PathBuf;

use super::replay::{Replay, Trace};
use super::score::{MapScore, Reference, Score};
use crate::pipeline::{Counters, Output};
use crate::walls::Grid;
use crate::{Landmark, Params, Solution};

#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub(super) enum Mode {
    /// The best estimate that the whole run allows
    Batch,
    /// The node's sliding window, as fast as it can go
    Window,
}

/// All that the summary and the report tell of.
pub(super) struct Outcome {
    pub bag: PathBuf,
    pub mode: Mode,
    pub params: Params,
    pub replay: Replay,
    pub trace: Trace,
    /// The pipeline's last output.
    pub last: Output,
    pub counters: Counters,
    pub solution: Solution,
    /// The walls of the map, if it has any.
    pub grid: Option<Grid>,
    pub truth: Option<(Reference, Score)>,
    pub survey: Option<(Vec<Landmark>, MapScore)>,
}
