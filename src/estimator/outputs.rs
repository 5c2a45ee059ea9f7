//! What the estimator hands out.

use std::sync::Arc;
use std::time::Duration;

use super::{Health, Trajectory};
use crate::sensor::{ODOMETRY, PerSensor, SENSORS, SIGHTINGS};
use crate::walls::PlacedPatch;
use crate::{ParamError, Time};

/// Why the estimator could not start or finish.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum EstimatorError {
    /// A parameter is out of range.
    #[error(transparent)]
    Param(#[from] ParamError),
    /// The map to start from cannot be used, for the reason given.
    #[error("the map cannot be used: {0}")]
    Map(String),
    /// There was nothing to estimate from.
    #[error("no usable measurement was received")]
    NoData,
    /// The run ended before the robot had found itself in the loaded map.
    #[error("the robot never found itself in the loaded map: the landmarks in view fit {}; set initial_pose", if *.ambiguous { "several places, so the pattern is ambiguous" } else { "no place in it" })]
    #[non_exhaustive]
    NotLocalized {
        /// Whether several places fitted, rather than none.
        ambiguous: bool,
    },
    /// `finish_batch` was called on an estimator that was not made by `recording`.
    #[error("a batch solve needs an estimator that records the whole run")]
    NotRecording,
    /// The normal equations could not be factored.
    #[error("the solve failed; check prior.qc and the stated noise for absurd values")]
    SolveFailed,
}

/// A point in the map.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Landmark {
    /// The sensor's id for it, or one that the estimator assigned.
    pub id: i32,
    /// Metres in the map frame.
    pub x: f64,
    /// Metres in the map frame.
    pub y: f64,
    /// Row-major 2×2; always present in an estimated map.
    pub covariance: Option<[f64; 4]>,
}

impl Landmark {
    /// A surveyed landmark.
    pub const fn new(id: i32, x: f64, y: f64) -> Self {
        Self { id, x, y, covariance: None }
    }
}

/// The estimate as of one update. It is immutable, and may be read from any thread.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Snapshot {
    /// `None` until there is a pose in the map frame.
    pub trajectory: Option<Trajectory>,
    /// Sorted by id. Refreshed about once a second, a large map less often; the `Arc` stays the same in between.
    pub map: Arc<[Landmark]>,
    /// The walls of the map, which are refreshed with it.
    #[cfg_attr(not(feature = "ros"), allow(dead_code, reason = "only the node shows them live"))]
    pub(crate) patches: Arc<[PlacedPatch]>,
    /// Sensor and landmark positions in the map frame, for the sightings last used.
    pub sight_lines: Vec<[[f64; 2]; 2]>,
    /// Counts and conditions.
    pub health: Health,
}

/// A measurement minus its prediction.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Residual<const N: usize> {
    /// The measurement's time.
    pub time: Time,
    /// In standard deviations.
    pub whitened: [f64; N],
}

/// The result of a whole run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// From the first measurement to the last.
    pub trajectory: Trajectory,
    /// Sorted by id.
    pub map: Vec<Landmark>,
    pub(crate) patches: Arc<[PlacedPatch]>,
    /// Nothing is left waiting in these counts.
    pub health: Health,
    /// Half the sum of squared whitened residuals, through the robust loss.
    pub cost: f64,
    /// The time that each batch iteration took; empty for the window's result.
    pub iterations: Vec<Duration>,
    /// The time that the batch solve took for the covariance of every state and landmark.
    pub covariance_time: Duration,
    /// Forward, sideways (0 where unused), yaw rate.
    pub odometry_residuals: Vec<Residual<3>>,
    /// Range, bearing.
    pub sighting_residuals: Vec<Residual<2>>,
    pub(super) other_residuals: PerSensor<Vec<Residual<3>>>,
}

impl Solution {
    /// The whitened residuals on one axis of any sensor, by its name in [`Health::sensors`].
    pub fn residuals(&self, sensor: &str, axis: usize) -> Vec<(Time, f64)> {
        fn of<const N: usize>(residuals: &[Residual<N>], axis: usize) -> Vec<(Time, f64)> {
            residuals.iter().map(|residual| (residual.time, residual.whitened[axis])).collect()
        }
        match SENSORS.into_iter().find(|known| known.name == sensor && axis < known.axes.len()) {
            Some(sensor) if *sensor == SIGHTINGS => of(&self.sighting_residuals, axis),
            Some(sensor) if *sensor == ODOMETRY.sensor => of(&self.odometry_residuals, axis),
            Some(sensor) => of(&self.other_residuals[sensor], axis),
            None => Vec::new(),
        }
    }
}
