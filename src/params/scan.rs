//! Parameters of the scan front end.

use serde::{Deserialize, Serialize};

use super::group;

/// The order in which a lidar measures the beams of its array.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum BeamOrder {
    /// Found from the scans, for each frame.
    Auto,
    /// The first beam first, as the message's definition says.
    Stated,
    /// The last beam first.
    Reversed,
}

group! {
    /// The `scan.*` parameters.
    ScanParams {
        /// Whether landmarks are found in `scan`.
        enabled: bool = false,
        /// Seconds by which the scans' stamps are known to be late.
        delay: f64 = 0.0,
        /// Whether round, free-standing objects are landmarks.
        poles: bool = true,
        /// Whether walls, corners and furniture are used too.
        walls: bool = false,
        /// The thinnest pole's radius, in metres.
        min_radius: f64 = 0.03,
        /// The thickest pole's radius, and half the widest reflector, in metres.
        max_radius: f64 = 0.25,
        /// The fewest beams that must hit a pole.
        min_beams: u32 = 4,
        /// Noise of one beam's range, in metres.
        range_stddev: f64 = 0.01,
        /// Beams at least this bright hit a reflector; 0 looks for none.
        reflector_intensity: f64 = 0.0,
        /// The radius of cylindrical reflectors, in metres; 0 for flat ones.
        reflector_radius: f64 = 0.0,
        /// False: stamp the whole scan at once, ignoring `time_increment`.
        beam_times: bool = true,
        /// Which end of the array is measured first.
        beam_order: BeamOrder = BeamOrder::Auto,
    }
}
