//! When a lidar measures each beam, which its messages may misstate.

use std::fmt;

use serde::Serialize;

use crate::Time;
use crate::input::message::ScanMessage;

/// The order in which the array is measured.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Order {
    #[default]
    Stated,
    Reversed,
    /// All at once, as by a simulator that states a `time_increment` all the same.
    Simultaneous,
}

/// The moment of the sweep that the header's stamp gives.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Stamp {
    #[default]
    Start,
    End,
}

impl Order {
    pub const ALL: [Self; 3] = [Self::Stated, Self::Reversed, Self::Simultaneous];

    pub(super) fn stamps(self) -> &'static [Stamp] {
        if self == Self::Simultaneous { &[Stamp::Start] } else { &[Stamp::Start, Stamp::End] }
    }
}

impl Stamp {
    /// The share of the sweep that has passed at the stamp.
    pub(super) fn phase(self) -> f64 {
        if self == Self::End { 1.0 } else { 0.0 }
    }
}

/// The times of one scan's beams.
#[derive(Clone, Copy, Debug)]
pub struct BeamTimes {
    /// Of the array's first beam.
    pub first: Time,
    /// Seconds from each beam of the array to the next.
    pub increment: f64,
    last_beam: f64,
}

impl BeamTimes {
    pub fn stated(scan: &ScanMessage) -> Self {
        let last_beam = scan.ranges.len().saturating_sub(1) as f64;
        Self { first: scan.header.stamp, increment: scan.beam_period(), last_beam }
    }

    /// What stated times really are, if the stamp was taken with the share `phase` of the sweep done.
    pub fn corrected(self, order: Order, phase: f64) -> Self {
        let (offset, direction) = match order {
            Order::Stated => (-phase, 1.0),
            Order::Reversed => (1.0 - phase, -1.0),
            Order::Simultaneous => (0.0, 0.0),
        };
        Self { first: self.first.after(offset * self.sweep()), increment: direction * self.increment, ..self }
    }

    /// Seconds from the array's first beam to its last.
    pub fn sweep(self) -> f64 {
        self.last_beam * self.increment
    }

    pub fn of(self, beam: f64) -> Time {
        self.first.after(beam * self.increment)
    }

    pub fn middle(self) -> Time {
        self.of(self.last_beam / 2.0)
    }
}

/// What is known of one lidar's timing. `None` is not known yet.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct LidarTiming {
    pub frame: String,
    pub beam_order: Option<Order>,
    pub stamp: Option<Stamp>,
    /// Seconds from the first beam to the last, as stated.
    pub sweep: f64,
}

/// A sentence, with the parameters that say the same.
impl fmt::Display for LidarTiming {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (order, setting) = match self.beam_order {
            None => return write!(f, "the lidar `{}` has not shown its beam order yet", self.frame),
            Some(Order::Stated) => ("in the stated order", "scan.beam_order: stated"),
            Some(Order::Reversed) => ("in reverse order", "scan.beam_order: reversed"),
            Some(Order::Simultaneous) => ("all at once", "scan.beam_times: false"),
        };
        let (stamp, delay) = match self.stamp {
            None => ("", String::new()),
            Some(Stamp::Start) => (" and stamps the sweep's start", String::new()),
            Some(Stamp::End) => {
                (" and stamps the sweep's end", format!(" and scan.delay: {:.3}", self.sweep))
            }
        };
        write!(
            f,
            "the lidar `{}` measures its beams {order}{stamp}; to read it so from the first scan, set {setting}{delay}",
            self.frame.escape_debug()
        )
    }
}
