//! Puts drops and the estimator's events into words.

use super::Accounts;
use crate::input::notices::{Notices, Throttle};
use crate::input::reasons::{DISABLED, RESET};
use crate::{Health, Localization};

/// Innovations this many times the stated noise mean that the noise is understated.
const OVERCONFIDENT: f64 = 3.0;
/// Seconds of data that finding the robot in a map may take before it is worth a word.
const SEARCH_TIME: f64 = 3.0;

#[derive(Debug)]
struct Warned {
    tally: usize,
    reason: &'static str,
    count: u64,
    throttle: Throttle,
}

/// Logs each reason for dropping when it first occurs, and ever more seldom while it goes on.
#[derive(Debug, Default)]
pub struct DropWarnings(Vec<Warned>);

impl DropWarnings {
    pub fn review(&mut self, accounts: &Accounts, elapsed: f64) {
        for (tally, (_, noun, counts)) in accounts.tallies().into_iter().enumerate() {
            for &(reason, count) in &counts.dropped {
                let known =
                    self.0.iter().position(|known| known.tally == tally && known.reason == reason.name);
                let index = known.unwrap_or_else(|| {
                    self.0.push(Warned {
                        tally,
                        reason: reason.name,
                        count: 0,
                        throttle: Throttle::default(),
                    });
                    self.0.len() - 1
                });
                let warned = &mut self.0[index];
                if count > warned.count && warned.throttle.allows(elapsed) {
                    warned.count = count;
                    if ![DISABLED, RESET].contains(&reason) {
                        let (received, name, advice) = (counts.received, reason.name, reason.advice);
                        tracing::warn!("dropped {count} of {received} {noun} ({name}): {advice}");
                    }
                }
            }
        }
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

        for (name, group, ratio) in [
            ("sighting_noise", "landmarks", health.sighting_innovation_ratio),
            ("odometry_noise", "odometry", health.odometry_innovation_ratio),
        ] {
            if let Some(ratio) = ratio.filter(|&ratio| ratio > OVERCONFIDENT) {
                notices.mention(name, || {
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
