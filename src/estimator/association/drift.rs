//! Tells a landmark that has moved from a robot that has drifted further than its covariance allows.
//!
//! Real odometry has errors that last, so a landmark met again after a long way round often fails the
//! gate. Only a landmark that was mapped by the time this one was last seen can vouch that it has moved.

use super::{Associator, Role};
use crate::estimator::reasons::MAP_FULL;
use crate::estimator::window::Window;
use crate::geometry::{distance, wrap};
use crate::sensor::{Key, SightingFactor};
use crate::{Pose, Time};

/// The share of the way travelled that a robot may be off by, whatever its covariance says.
const DRIFT_SHARE: f64 = 0.1;
/// Less motion than this is not counted, or a parked robot's jitter would add up.
const SHORTEST_LEG: f64 = 0.25;

/// The last time that a landmark this old, or older, fitted.
#[derive(Clone, Copy, Debug)]
struct Tie {
    mapped_at: Time,
    time: Time,
    travelled: f64,
}

#[derive(Debug, Default)]
pub struct Odometer {
    /// Metres, with a radian of turning counted as one.
    travelled: f64,
    mark: Option<Pose>,
    /// Of ever younger landmarks, ever more recently.
    ties: Vec<Tie>,
}

impl Odometer {
    pub fn advance(&mut self, pose: Pose) {
        let mark = *self.mark.get_or_insert(pose);
        let leg = distance([mark.x, mark.y], [pose.x, pose.y]) + wrap(pose.yaw - mark.yaw).abs();
        if leg >= SHORTEST_LEG {
            (self.travelled, self.mark) = (self.travelled + leg, Some(pose));
        }
    }

    /// Notes that a landmark first mapped at `mapped_at` fitted at `time`.
    pub fn tie(&mut self, mapped_at: Time, time: Time) {
        self.ties.truncate(self.ties.partition_point(|tie| tie.mapped_at < mapped_at));
        self.ties.push(Tie { mapped_at, time, travelled: self.travelled });
    }

    fn last_tie(&self, mapped_by: Time) -> Option<&Tie> {
        self.ties[..self.ties.partition_point(|tie| tie.mapped_at <= mapped_by)].last()
    }
}

impl Associator {
    /// Whether, since the tentative landmark `rival` appeared, one from the time of `same_id` has fitted.
    pub(super) fn is_vouched_for(&self, rival: Key, same_id: Key) -> bool {
        let tie = self.odometer.last_tie(self.catalogue.entries[same_id].last_seen);
        tie.zip(self.catalogue.trial(rival)).is_some_and(|(tie, trial)| tie.time >= trial.born)
    }

    /// Whether drift since the last such fit explains why `same_id` is seen where `rival` is.
    pub(super) fn may_have_drifted(&self, window: &Window, rival: Key, same_id: Key) -> bool {
        let tie = self.odometer.last_tie(self.catalogue.entries[same_id].last_seen);
        let way = self.odometer.travelled - tie.map_or(0.0, |tie| tie.travelled);
        !self.is_vouched_for(rival, same_id)
            && distance(window.position(rival), window.position(same_id)) <= DRIFT_SHARE * way
    }

    /// Gives the sightings of a tentative landmark to a mapped one, gate or no gate.
    pub(super) fn adopt(&mut self, window: &mut Window, rival: Key, landmark: Key) {
        let sightings = window.take_sightings(|sighting| sighting.landmark == rival);
        window.retire(rival);
        self.catalogue.set_role(rival, Role::Gone);
        self.give(window, sightings, landmark);
    }

    /// Adds sightings that have not been counted yet to a mapped landmark.
    pub(super) fn give(&mut self, window: &mut Window, sightings: Vec<SightingFactor>, landmark: Key) {
        for sighting in sightings {
            if window.add_sighting(SightingFactor { landmark, ..sighting }) {
                self.tally.used += 1;
                self.catalogue.entries[landmark].note_sighting(sighting.time, &sighting.model);
            } else {
                self.discard(sighting, MAP_FULL);
            }
        }
    }
}
