//! Puts drops and the estimator's events into words.

use std::collections::HashMap;

use super::Counters;
use crate::estimator::ORDINARY;
use crate::input::notices::{Notices, Throttle};
use crate::input::reasons::{DISABLED, NOT_ON_ROBOT, RESET};
use crate::input::table::Input;
use crate::sensor::SENSORS;
use crate::{Health, Localization, Reason, Tally};

/// Innovations this many times the stated noise mean that the noise is understated.
const OVERCONFIDENT: f64 = 3.0;
/// Seconds of data that finding the robot in a map may take before it is worth a word.
const SEARCH_TIME: f64 = 3.0;
/// The share of recent input that may be left out without a warning; a real sensor always has some outliers.
pub const TOLERATED_DROPS: f64 = 0.2;
/// Seconds of data over which the log judges that share.
const SHARE_PERIOD: f64 = 5.0;

/// Logs each fault for which input is dropped when it first occurs, and ever more seldom while it goes on.
/// What the estimator sets aside in the ordinary course is a fault only if it is a large share.
#[derive(Debug, Default)]
pub struct DropWarnings {
    /// The count that was last logged, by the tally's key and the reason's name.
    warned: HashMap<(&'static str, &'static str), (u64, Throttle)>,
    /// The seconds of data and the sightings' counts when that share was last judged.
    judged: (f64, Tally),
}

impl DropWarnings {
    /// With `walls` it is the share of scans that counts, since most of what looks like a pole for a moment is none.
    pub fn review(&mut self, counters: &Counters, walls: bool, elapsed: f64) {
        let excessive =
            self.excessive_reason(&counters[if walls { Input::Scan } else { Input::Landmarks }], elapsed);
        for (key, noun, counts) in counters.tallies() {
            for &(reason, count) in &counts.dropped {
                // What other robots publish on a shared `/tf` is no fault either.
                if [DISABLED, RESET].contains(&reason)
                    || (key, reason) == ("moving_transforms", NOT_ON_ROBOT)
                    || (ORDINARY.contains(&reason) && excessive != Some(reason))
                {
                    continue;
                }
                let (logged, throttle) = self.warned.entry((key, reason.name)).or_default();
                if count > *logged && throttle.allows(elapsed) {
                    *logged = count;
                    let (received, name, advice) = (counts.received, reason.name, reason.advice);
                    tracing::warn!("dropped {count} of {received} {noun} ({name}): {advice}");
                }
            }
        }
    }

    /// At the end of a period in which the ordinary reasons took too much, the one that took most.
    fn excessive_reason(&mut self, sightings: &Tally, elapsed: f64) -> Option<Reason> {
        if elapsed < self.judged.0 + SHARE_PERIOD {
            return None;
        }
        let (_, before) = std::mem::replace(&mut self.judged, (elapsed, sightings.clone()));
        let recent = |reason: &Reason| {
            sightings.dropped_for(reason.name).saturating_sub(before.dropped_for(reason.name))
        };
        let (dropped, received) =
            (ORDINARY.iter().map(recent).sum::<u64>(), sightings.received - before.received);
        ORDINARY.into_iter().max_by_key(recent).filter(|_| dropped as f64 > TOLERATED_DROPS * received as f64)
    }
}

/// Logs one estimator's state and events.
#[derive(Debug, Default)]
pub struct HealthWatch {
    events: [u64; 3],
    searching_since: Option<f64>,
}

impl HealthWatch {
    pub fn review(&mut self, health: &Health, notices: &mut Notices) {
        let events = [health.recoveries, health.relocalizations, health.moved_landmarks];
        for (i, (name, text)) in EVENTS.into_iter().enumerate() {
            if events[i] > self.events[i] {
                notices.mention(name, || text.to_owned());
            }
        }
        self.events = events;

        let searching = matches!(health.localization, Localization::Searching | Localization::Ambiguous);
        self.searching_since = searching.then(|| self.searching_since.unwrap_or(notices.elapsed()));
        let overdue = self.searching_since.is_some_and(|since| notices.elapsed() - since > SEARCH_TIME);
        let trouble = match health.localization {
            Localization::Searching if overdue => Some(SEARCHING),
            Localization::Ambiguous => Some(AMBIGUOUS),
            Localization::Lost => Some(LOST),
            _ => None,
        };
        if let Some((name, text)) = trouble {
            notices.mention(name, || text.to_owned());
        }

        for sensor in SENSORS {
            if let Some(ratio) = health.innovation_ratio(sensor).filter(|&ratio| ratio > OVERCONFIDENT) {
                let group = sensor.group();
                notices.mention(sensor.noise_notice, || {
                    format!(
                        "the errors of the {group} are {ratio:.1} times the stated noise; check the sensor's mount \
                         and stamps, or run `gp_steam train` on a bag"
                    )
                });
            }
        }
    }
}

const EVENTS: [(&str, &str); 3] = [
    (
        "solve_failed",
        "a solve failed and the last good estimate was kept; if it recurs, check prior.qc and the noise",
    ),
    (
        "relocalized",
        "the robot was not where it was thought to be and found itself again; if it was not moved, check the odometry",
    ),
    (
        "landmark_moved",
        "a landmark is no longer where it was mapped; if it was not moved, look for two with the same id",
    ),
];
const SEARCHING: (&str, &str) = (
    "searching",
    "the robot's place in the loaded map is not known yet; bring mapped landmarks into view or publish `initialpose`",
);
const AMBIGUOUS: (&str, &str) =
    ("ambiguous", "the landmarks in view fit several places in the map; drive on or publish `initialpose`");
const LOST: (&str, &str) = (
    "lost",
    "sightings have stopped fitting the map, so the estimate runs on odometry; check the map or publish `initialpose`",
);
