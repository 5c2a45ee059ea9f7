//! Tells two clocks from a backlog: between clocks the difference stays the same as time goes on.

use crate::Time;

/// Seconds by which the difference may wander, for the topics' periods and delays.
const WANDER: f64 = 1.5;

/// Watches one topic's stamps against another's.
#[derive(Debug, Default)]
pub struct OffsetWatch {
    /// The difference, and the other topic's stamp when it was first seen.
    anchor: Option<(f64, Time)>,
}

impl OffsetWatch {
    /// For how many seconds of the other topic's time the difference has stayed as it is.
    pub fn steady_for(&mut self, stamp: Time, other: Time) -> f64 {
        let lead = stamp.since(other);
        self.anchor.take_if(|(known, _)| (lead - *known).abs() > WANDER);
        let (_, since) = *self.anchor.get_or_insert((lead, other));
        other.since(since)
    }
}

/// Such as "`landmarks` is stamped 3600.0 s ahead of `odom`".
pub fn describe(topic: &str, lead: f64, other: &str) -> String {
    let side = if lead > 0.0 { "ahead of" } else { "behind" };
    let other = if other == topic { "its other messages".to_owned() } else { format!("`{other}`") };
    format!("`{topic}` is stamped {:.1} s {side} {other}", lead.abs())
}
