//! How well two scans agree under each hypothesis of their timing.
//!
//! The order is judged by how the deskewed scans fit each other with their relative pose left free, so the
//! odometry's errors hardly touch it. The stamp is judged by how that pose agrees with the odometry's.

use std::f64::consts::TAU;

use nalgebra::Vector3;

use super::agreement::{Discrepancy, LAG, SCALE_STDDEV};
use super::outline::Outline;
use super::reckoning::Reckoning;
use super::registration::{Guess, Point, Registration, Surface};
use super::timing::{BeamTimes, Order, Stamp};
use crate::geometry::velocity_between;
use crate::{Pose, Time};

/// The share of a motion by which odometry errs from moment to moment, beyond its steady errors.
const SLIP: f64 = 0.02;
/// Radians, and metres for each metre of the scene's depth, to which two scans fit.
const FIT_STDDEV: f64 = 0.003;
/// How many times wider than that the search is: the hypothesis may be wrong, and the odometry late.
const SEARCH: f64 = 3.0;
/// Neighbouring points err alike, so a scan is worth only about this many independent ones.
const INDEPENDENT_POINTS: f64 = 30.0;
/// About the loss of a point that fits within its noise. It is added to each, since a better fit means little.
const NOISE_LOSS: f64 = 0.05;
/// χ² with three degrees of freedom exceeds this once in a thousand times.
const BEYOND_NOISE: f64 = 16.3;

/// Two scans, fitted under one hypothesis.
struct Attempt {
    order: Order,
    surface: Surface,
    points: Vec<Point>,
    /// The middles of the sweeps.
    times: [Time; 2],
    reckoned: Pose,
    fit: Registration,
}

pub struct Comparison {
    attempts: Vec<Attempt>,
    /// Of x, y and yaw, between the motion that the scans show and that of calibrated odometry.
    stddev: [f64; 3],
    sweep: f64,
    /// Radians turned in the later sweep.
    turn: f64,
}

impl Comparison {
    /// `None` if the scans share less than a quarter of their view, which could fit in many ways.
    pub fn new(
        pair @ [earlier, later]: [&Outline; 2],
        hypotheses: &[(Order, Stamp)],
        motion: &Reckoning,
        range_stddev: f64,
    ) -> Option<Self> {
        let walk = motion.random_walk();
        let [stddev, calibrated] = [SCALE_STDDEV, SLIP].map(|share| gap_stddev(pair, motion, walk, share));
        let sweep = later.stated.sweep();
        let turn = motion.between(later.stated.first, later.stated.first.after(sweep)).yaw.abs();
        let moved = motion.between(earlier.stated.middle(), later.stated.middle());
        let seen = later.seen_by(earlier, moved, turn + stddev[2]);
        if 4 * seen.count() < later.count() {
            return None;
        }
        let search = |pose| Guess { pose, stddev: stddev.map(|stddev| SEARCH * stddev) };
        let attempt = |&(order, stamp): &(Order, Stamp)| {
            let [from, to] = pair.map(|scan| scan.stated.corrected(order, stamp.phase()));
            let twists = sweep_twists([from, to], motion, walk);
            let surface = Surface::new(&earlier.deskewed(from, twists[0]), range_stddev);
            let points = seen.deskewed(to, twists[1]);
            let pose = motion.between(from.middle(), to.middle());
            let fit = surface.fit(&points, pose, &search(pose));
            Attempt { order, surface, points, times: [from.middle(), to.middle()], reckoned: pose, fit }
        };
        let mut attempts: Vec<_> = hypotheses.iter().map(attempt).collect();
        // A hypothesis must not lose because its search began in the wrong place.
        let best = attempts.iter().min_by(|a, b| a.fit.loss().total_cmp(&b.fit.loss()));
        let best = best.map(|attempt| attempt.fit.pose).unwrap_or_default();
        let is_astray = |attempt: &&mut Attempt| search(best).error(&attempt.fit.pose).norm() > 1.0;
        for attempt in attempts.iter_mut().filter(is_astray) {
            let again = attempt.surface.fit(&attempt.points, best, &search(attempt.reckoned));
            if again.loss() < attempt.fit.loss() {
                attempt.fit = again;
            }
        }
        Some(Self { attempts, stddev: calibrated, sweep, turn })
    }

    /// Each order's negative log-likelihood, with the scale of the residuals unknown.
    pub fn order_costs(&self) -> [f64; 3] {
        let shared = self.shared_points();
        let log_loss = |attempt: &Attempt| {
            // One outlier more, so that a few points that happen to fit prove nothing.
            (1.0 + shared.iter().map(|&point| attempt.fit.losses[point] + NOISE_LOSS).sum::<f64>()).ln()
        };
        let logs = Order::ALL.map(|order| self.of(order).map(log_loss).fold(f64::INFINITY, f64::min));
        // Deskewing in a turn stretches the bearings under one order and squeezes them under the other, and
        // their noise with them. A difference that this explains is no evidence.
        let stretch = 2.0 * self.turn / TAU;
        let least = logs.into_iter().fold(f64::INFINITY, f64::min) + 2.0 * stretch;
        logs.map(|log| INDEPENDENT_POINTS.min(shared.len() as f64) / 2.0 * (log - least).max(0.0))
    }

    /// Those of a stamp at the start and at the end, if both were tried with `order`.
    pub fn discrepancies(&self, order: Order, odometry: &Reckoning) -> Option<[Discrepancy; 2]> {
        let vector = |pose: Pose| Vector3::new(pose.x, pose.y, pose.yaw);
        let discrepancy = |Attempt { times: [from, to], fit, .. }: &Attempt| {
            let lagging = |lag: f64| vector(odometry.between(from.after(lag), to.after(lag)));
            let [early, reckoned, late] = [0.0, 1.0, 2.0].map(|times| lagging(times * LAG * self.sweep));
            let (residual, by_lag) = (vector(fit.pose) - reckoned, (late - early) / 2.0);
            Discrepancy { residual, stddev: self.stddev.into(), reckoned, by_lag, seconds: to.since(*from) }
        };
        self.of(order).map(discrepancy).collect::<Vec<_>>().try_into().ok()
    }

    fn of(&self, order: Order) -> impl Iterator<Item = &Attempt> {
        self.attempts.iter().filter(move |attempt| attempt.order == order)
    }

    /// Those that fit under some hypothesis; the earlier scan did not see the rest.
    fn shared_points(&self) -> Vec<usize> {
        let count = self.attempts.first().map_or(0, |attempt| attempt.points.len());
        let fits = |&point: &usize| self.attempts.iter().any(|attempt| attempt.fit.losses[point] < 0.5);
        (0..count).filter(fits).collect()
    }
}

/// Whether the twist changes between the scans by more than its noise. If not, the stamps predict the same
/// motion, and only that noise would choose between them.
pub fn shows_stamp([earlier, later]: [&Outline; 2], motion: &Reckoning) -> bool {
    let reckon = |stamp: Stamp| {
        let [from, to] = [earlier, later].map(|scan| scan.stated.corrected(Order::Stated, stamp.phase()));
        motion.between(from.middle(), to.middle())
    };
    // The two reckonings share all but a sweep at each end.
    let noise =
        motion.random_walk().map(|walk| (2.0 * walk * later.stated.sweep()).sqrt().hypot(FIT_STDDEV / 3.0));
    Guess { pose: reckon(Stamp::Start), stddev: noise }.error(&reckon(Stamp::End)).norm_squared()
        > BEYOND_NOISE
}

/// The mean twist during each of two sweeps, with a difference that is only noise taken out. That noise
/// would bend the deskewed scans apart, and so speak for a lidar that needs no deskewing.
fn sweep_twists(sweeps: [BeamTimes; 2], motion: &Reckoning, walk: [f64; 3]) -> [[f64; 3]; 2] {
    let seconds = sweeps[1].sweep().abs();
    if seconds == 0.0 {
        return [[0.0; 3]; 2];
    }
    let [first, second] = sweeps.map(|times| {
        let [from, to] = [-0.5, 0.5].map(|share| motion.pose(times.middle().after(share * seconds)));
        velocity_between(&from, &to, seconds)
    });
    [-0.5, 0.5].map(|side| {
        [0, 1, 2].map(|i| {
            let change = second[i] - first[i];
            let is_real = change * change > BEYOND_NOISE * 2.0 * walk[i] / seconds;
            first[i].midpoint(second[i]) + if is_real { side * change } else { 0.0 }
        })
    })
}

/// Of x, y and yaw, between the motion that the scans show and a reckoning that errs by this `share` of it.
fn gap_stddev([earlier, later]: [&Outline; 2], motion: &Reckoning, walk: [f64; 3], share: f64) -> [f64; 3] {
    let (from, to) = (earlier.stated.first, later.stated.first);
    let moved = motion.between(from, to);
    let shift = (share * moved.x.hypot(moved.y)).hypot(FIT_STDDEV * later.depth);
    let turn = (share * moved.yaw).hypot(FIT_STDDEV);
    [0, 1, 2].map(|i| ([shift, shift, turn][i].powi(2) + walk[i] * to.since(from).abs()).sqrt())
}
