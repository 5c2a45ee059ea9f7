//! Tells a landmark that has moved from a robot that has drifted further than its covariance allows.
//!
//! Real odometry has errors that last, so a landmark met again after a long way round often fails the
//! gate. Only a landmark that was mapped by the time this one was last seen can vouch that it has moved.

use std::f64::consts::{LN_2, TAU};

use nalgebra::{SVector, Vector4};

use super::Associator;
use super::evidence::any_of;
use super::pattern::{Alignment, Pair};
use crate::estimator::window::{StateBelief, Window};
use crate::geometry::{distance, wrap};
use crate::sensor::Key;
use crate::{Pose, Time};

/// The share of the way travelled that a robot may be off by, whatever its covariance says, and the most radians.
const DRIFT_SHARE: f64 = 0.1;
const DRIFT_TURN: f64 = 0.5;
/// Less motion than this is not counted, or a parked robot's jitter would add up.
const SHORTEST_LEG: f64 = 0.25;

/// The last time that a landmark this old, or older, fitted.
#[derive(Clone, Copy, Debug)]
struct Tie {
    mapped_at: Time,
    time: Time,
    travelled: f64,
}

#[derive(Clone, Debug, Default)]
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

    /// The way travelled since a landmark that was mapped by then last fitted.
    fn way_since(&self, mapped_by: Time) -> f64 {
        self.travelled - self.last_tie(mapped_by).map_or(0.0, |tie| tie.travelled)
    }

    fn last_tie(&self, mapped_by: Time) -> Option<&Tie> {
        self.ties[..self.ties.partition_point(|tie| tie.mapped_at <= mapped_by)].last()
    }
}

/// The variance of the motion between the fit's points and their places: on each axis at the first, and in heading.
pub fn drift_variance(window: &Window, state: &StateBelief, fit: &Alignment) -> [f64; 2] {
    let (near, from) = (&fit.pairs[0], fit.pairs[0].0.position);
    let apart = |pair: &&Pair| distance(pair.0.position, from);
    let far = fit.pairs.iter().max_by(|a, b| apart(a).total_cmp(&apart(b))).unwrap_or(near);
    let belief = window.belief(state, &[near.0.key, far.0.key, near.1.data, far.1.data]);
    let turn = |a: usize| {
        let [x, y] = [0, 1].map(|axis| belief.positions[a + 1][axis] - belief.positions[a][axis]);
        Vector4::new(y, -x, -y, x) / (x * x + y * y)
    };
    let variance = |of_points: Vector4<f64>, of_places: Vector4<f64>| {
        let by = SVector::<f64, 8>::from_iterator(of_points.iter().chain(&-of_places).copied());
        by.dot(&(belief.covariance.fixed_view::<8, 8>(6, 6) * by)).max(0.0)
    };
    let [x, y] = [Vector4::x(), Vector4::y()].map(|axis| variance(axis, axis));
    [x.midpoint(y), variance(turn(0), turn(2))]
}

impl Associator {
    /// Whether, since the tentative landmark `rival` appeared, one from the time of `same_id` has fitted.
    pub(super) fn is_vouched_for(&self, rival: Key, same_id: Key) -> bool {
        let tie = self.odometer.last_tie(self.catalogue.entries[same_id].last_seen);
        tie.zip(self.catalogue.trial(rival)).is_some_and(|(tie, trial)| tie.time >= trial.born)
    }

    /// Whether drift since the last such fit explains why `same_id` is seen where `rival` is.
    pub(super) fn may_have_drifted(&self, window: &Window, rival: Key, same_id: Key) -> bool {
        let way = self.odometer.way_since(self.catalogue.entries[same_id].last_seen);
        !self.is_vouched_for(rival, same_id)
            && distance(window.position(rival), window.position(same_id)) <= DRIFT_SHARE * way
    }

    /// Whether the robot may have drifted by more than `spacing` since it was last among landmarks as old as this
    /// one. With a loose pose, a match with it is as likely wrong as right, so that is left to `recognise`.
    pub(super) fn is_across_open_loop(&self, key: Key, spacing: f64) -> bool {
        let entry = &self.catalogue.entries[key];
        !entry.loaded && DRIFT_SHARE * self.odometer.way_since(entry.last_seen) > spacing
    }

    /// The keys of the fit's pairs, but for places that the robot left much later than most. Those have drifted
    /// with it, and fit by chance.
    pub(super) fn pairs_across_loop(&self, fit: &Alignment) -> Vec<(Key, Key)> {
        let way = |(_, place): &Pair| self.odometer.way_since(self.catalogue.entries[place.data].last_seen);
        let mut ways: Vec<f64> = fit.pairs.iter().map(way).collect();
        let usual = *ways.select_nth_unstable_by((fit.pairs.len() - 1) / 2, f64::total_cmp).1;
        let across = fit.pairs.iter().filter(|pair| 2.0 * way(pair) >= usual);
        across.map(|(point, place)| (point.key, place.data)).collect()
    }

    /// The log of the prior density of a drift by the fit's motion. It is as likely to be within what
    /// `drift_variance` gives as to be a share of the way.
    pub(super) fn drift_prior(&self, fit: &Alignment, variance: [f64; 2]) -> f64 {
        let last_visit =
            fit.pairs.iter().map(|(_, place)| self.catalogue.entries[place.data].last_seen).min();
        let (way, (point, place)) =
            (last_visit.map_or(0.0, |time| self.odometer.way_since(time)), &fit.pairs[0]);
        let offset = [distance(point.position, *place.geom()), wrap(fit.motion.yaw)];
        let density = |[along, about]: [f64; 2]| {
            let [along, about] =
                [variance[0] + point.stddev.powi(2) + along * along, variance[1] + about * about];
            -(offset[0].powi(2) / along
                + offset[1].powi(2) / about
                + (TAU.powi(3) * along * along * about).ln())
                / 2.0
        };
        let beyond = [DRIFT_SHARE * way / 2.0, (DRIFT_SHARE * way).min(DRIFT_TURN) / 2.0];
        if self.searching {
            f64::NEG_INFINITY
        } else {
            any_of([density([0.0, 1e-3]), density(beyond)]) - LN_2
        }
    }
}
