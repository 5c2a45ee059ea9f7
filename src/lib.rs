//! Continuous-time landmark SLAM and localization by exactly sparse Gaussian-process regression.

#[doc(hidden)]
pub mod cli;
mod estimator;
mod geometry;
mod input;
pub mod io;
#[cfg(feature = "ros")]
#[doc(hidden)]
pub mod node;
pub mod params;
mod pipeline;
mod prior;
mod sensor;
mod sim;
mod solver;
mod statistics;
mod stopwatch;
mod tally;
#[cfg(test)]
mod testing;
mod time;
mod training;
mod walls;

pub use estimator::{
    Calibration, Estimator, EstimatorError, Health, Landmark, Localization, Residual, SensorHealth, Snapshot,
    Solution, State, Status, Trajectory,
};
pub use geometry::Pose;
pub use params::{ParamError, Params};
pub use sensor::{GyroRate, Odometry, PoseFix, Sighting};
pub use tally::{Reason, Tally};
pub use time::Time;
pub use training::{GroundTruth, Training, TrainingError, train};
