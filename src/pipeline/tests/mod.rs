//! Faults that real robots show, played through the whole pipeline with no ROS.

mod beam_order;
mod chaos;
mod clocks;
mod delivery;
mod detectors;
mod frames;
mod gyro;
mod lidar;
mod maps;
mod motion;
mod order;
mod outcome;
mod run;
mod scanner;
mod tf;
mod values;
mod wheels;

/// What each group of tests works with.
mod kit {
    pub use rand::{Rng, SeedableRng};
    pub use rand_chacha::ChaCha8Rng;

    pub(super) use super::outcome::assert_under;
    pub use super::outcome::{Outcome, Update, gap, map_to_odom};
    pub use super::run::{Player, Run, at, header, is_odometry, pose_of, seconds};
    pub(crate) use crate::geometry::{distance, wrap};
    pub use crate::input::message::*;
    pub use crate::input::table::Input;
    pub use crate::pipeline::{ChildPlacement, Output, Pipeline};
    pub use crate::sim::SimConfig;
    pub use crate::{Landmark, Localization, Params, Pose, Time};
}
