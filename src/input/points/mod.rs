//! Other packages' detections, as points. The node and the bag reader both decode through here.

mod cloud;
mod markers;
#[cfg(test)]
mod tests;

pub use self::cloud::{Cloud, Field};
pub use self::markers::{Marker, from_markers};
use super::message::{Header, Point, PointsMessage};
use crate::Reason;

/// The most sightings in one message.
pub const MAX_SIGHTINGS: usize = 1_000;

impl PointsMessage {
    /// Sightings with no id, all at the stamp.
    pub fn anonymous(header: Header, positions: impl IntoIterator<Item = [f64; 3]>) -> Self {
        let points = positions.into_iter().map(|position| Point { id: -1, position, time_offset: 0.0 });
        Self { header, points: points.collect(), refused: None }
    }

    fn refusing(header: Header, reason: Reason, count: u64) -> Self {
        Self { header, points: Vec::new(), refused: Some((reason, count)) }
    }
}
