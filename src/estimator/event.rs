//! Whatever the estimator has been given and has yet to use.

use std::sync::Arc;

use crate::sensor::{Factor, PerSensor, Reading, SIGHTINGS, Sensor, WALLS};
use crate::walls::Sweep;
use crate::{PoseFix, Reason, Sighting, Tally, Time};

#[derive(Clone, Debug)]
pub enum Event {
    Acceleration(Time, [f64; 3]),
    Reading(Reading),
    /// In order of time, and never empty.
    Scan(Vec<Sighting>),
    Sweep(Arc<Sweep>),
    Pose(Time, PoseFix),
    /// From this time on, the sightings are stamped so many seconds later.
    Retimed(Time, f64),
}

impl Event {
    pub fn start(&self) -> Time {
        match self {
            Self::Acceleration(time, _)
            | Self::Reading(Reading { time, .. })
            | Self::Pose(time, _)
            | Self::Retimed(time, _) => *time,
            Self::Scan(scan) => scan[0].time,
            Self::Sweep(sweep) => sweep.start(),
        }
    }

    pub fn end(&self) -> Time {
        match self {
            Self::Scan(scan) => scan[scan.len() - 1].time,
            Self::Sweep(sweep) => sweep.end(),
            _ => self.start(),
        }
    }

    pub fn sensor(&self) -> Option<&'static Sensor> {
        match self {
            Self::Reading(reading) => Some(reading.sensor()),
            Self::Scan(_) => Some(&SIGHTINGS),
            Self::Sweep(_) => Some(&WALLS),
            Self::Acceleration(..) | Self::Pose(..) | Self::Retimed(..) => None,
        }
    }

    /// Counts it as dropped.
    pub fn discard(&self, tallies: &mut PerSensor<Tally>, reason: Reason) {
        let count = if let Self::Scan(scan) = self { scan.len() as u64 } else { 1 };
        self.sensor().into_iter().for_each(|sensor| tallies[sensor].drop(reason, count));
    }
}
