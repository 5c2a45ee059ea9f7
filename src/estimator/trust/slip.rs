//! Sets the odometry aside while the sightings agree with each other and not with it.

use std::collections::VecDeque;

use nalgebra::Vector3;

use super::mismatch::{Leg, Mismatch, Scan};
use super::reckoning::Drift;
use super::wheels::Wheels;
use crate::Time;
use crate::estimator::window::Window;

/// Seconds back to the scans that each is compared with: a short lag is quick, and a long one sensitive.
const LAGS: [f64; 3] = [0.09, 0.29, 0.99];
/// The χ² of one axis at which a slip begins, which chance gives once in 100,000 tests, and at which it goes on.
const BEGINS: f64 = 20.0;
const GOES_ON: f64 = 8.0;
/// Landmarks that show a motion twice over, so that no error of one or two of them can feign it.
const WITNESSES: usize = 4;
/// Seconds for which a slip is expected to last, and in which it fades once the scans no longer show it.
const LASTS: f64 = 4.0;
const FADES: f64 = 1.0;
/// Seconds of slip that are worth reporting.
const REPORTED: f64 = 1.0;
/// Seconds of agreement that a calibration can save up. It takes three times as long a disagreement to overturn it.
const MOST_CREDIT: f64 = 10.0;
/// Seconds that a new calibration is given to settle.
const SETTLING: f64 = 3.0;
/// The least variance of a landmark's change from scan to scan, as a share of what its noise would give.
const LEAST_SCATTER: f64 = 0.1;
/// Seconds between two scans from which their errors are independent.
const DECORRELATED: f64 = 3.0;
/// Wheels that slip on one axis are off on the others too, by this share.
const SPILL: f64 = 0.3;

#[derive(Clone, Default)]
pub struct Slip {
    /// The total of the stretches that were worth reporting.
    pub seconds: f64,
    /// Seconds by which the stamp of a scan may be off.
    pub stamp_stddev: f64,
    scans: VecDeque<Scan>,
    /// How far each axis was off when the scans last showed it, and when that was.
    speed: [f64; 3],
    shown: [Time; 3],
    /// The errors that the last scan showed.
    suspected: Vec<[f64; 3]>,
    /// The seconds of the present stretch.
    stretch: f64,
    /// The true motion that the odometry has missed since it was last asked for.
    motion: [f64; 3],
    /// Of the calibration of travel and of turning, with when each was last overturned.
    credit: [f64; 2],
    overturned: [Option<Time>; 2],
    /// The logarithm of that share, as the scans show it.
    scatter: f64,
}

impl Slip {
    /// The density of the noise that it adds to each axis of a reading.
    pub fn density(&self, time: Time) -> [f64; 3] {
        [0, 1, 2].map(|axis| self.speed_at(axis, time).powi(2) * LASTS)
    }

    fn speed_at(&self, axis: usize, time: Time) -> f64 {
        let faded = if self.speed[axis] == 0.0 {
            f64::INFINITY
        } else {
            time.since(self.shown[axis]).max(0.0) / FADES
        };
        if faded < 5.0 { self.speed[axis] * (-faded).exp() } else { 0.0 }
    }

    pub fn take_motion(&mut self) -> [f64; 3] {
        std::mem::take(&mut self.motion)
    }

    /// Compares a scan with earlier ones, and weakens the odometry in the window where they contradict it. Returns
    /// each calibration that has been wrong for longer than it was right, with the time from which to begin anew.
    pub fn test(
        &mut self,
        scan: Scan,
        wheels: &Wheels,
        drift: Drift,
        window: &mut Window,
    ) -> Vec<(usize, Time)> {
        let now = scan.moment.time;
        let step = self.scans.back().map_or(0.0, |last| now.since(last.moment.time)).clamp(0.0, 1.0);
        let is_recent = (0..3).any(|axis| self.speed[axis] > 0.0 && now.since(self.shown[axis]) < FADES);
        let (mut compared, mut slips, mut votes) = (None, Vec::new(), [0.0_f64; 2]);
        let mut witnesses = 0;
        for lag in LAGS {
            let earlier = self.scans.iter().rposition(|earlier| now.since(earlier.moment.time) >= lag);
            let Some(earlier) = earlier.filter(|_| earlier != compared) else { continue };
            let (is_shortest, earlier) = (compared.replace(earlier).is_none(), &self.scans[earlier]);
            let Some(mut leg) = Leg::new(&earlier.moment, &scan.moment, wheels, drift) else { continue };
            // A wrong stamp at either end looks like a slip along the way.
            let velocity = Vector3::from(wheels.calibration().correct(leg.reported)) / leg.seconds;
            leg.covariance += velocity * velocity.transpose() * (2.0 * self.stamp_stddev.powi(2));
            // Errors that persist cancel between close scans, and less and less between those further apart.
            let share = self.scatter.exp();
            let scale = share + (1.0 - share).max(0.0) * (leg.seconds / DECORRELATED).min(1.0);
            let Some(mismatch) = Mismatch::between(earlier, &scan, &leg, scale) else { continue };
            if is_shortest && mismatch.landmarks >= 3 {
                let ratio = mismatch.squares / (2 * mismatch.landmarks - 3) as f64;
                self.scatter = (self.scatter + 0.02 * (ratio - 1.0)).clamp(LEAST_SCATTER.ln(), 10.0);
            }
            let errors = errors(&leg, &mismatch, if is_recent { GOES_ON } else { BEGINS });
            for (group, vote) in votes.iter_mut().enumerate() {
                let ours = vote_on(group, &leg, &mismatch, errors);
                *vote = if ours.min(*vote) < 0.0 { ours.min(*vote) } else { ours.max(*vote) };
            }
            slips.extend((errors != [0.0; 3]).then_some((errors, leg)));
            witnesses = witnesses.max(mismatch.agreeing * usize::from(errors != [0.0; 3]));
        }
        while self.scans.get(1).is_some_and(|next| now.since(next.moment.time) > LAGS[2]) {
            self.scans.pop_front();
        }
        self.scans.push_back(scan);
        // One bad scan of a few landmarks looks like a slip too, so the next must bear it out if it comes soon.
        let earlier =
            std::mem::replace(&mut self.suspected, slips.iter().map(|(errors, _)| *errors).collect());
        let is_sure = is_recent || witnesses >= WITNESSES || step > LAGS[1];
        let is_alike = |a: &[f64; 3], b: &[f64; 3]| (0..3).any(|axis| a[axis] * b[axis] > 0.0);
        slips.retain(|(errors, _)| is_sure || earlier.iter().any(|last| is_alike(last, errors)));

        let is_settling = self.overturned.map(|then| then.is_some_and(|then| now.since(then) < SETTLING));
        let before = self.stretch;
        self.stretch = if !slips.is_empty() { before + step } else { before * f64::from(is_recent) };
        self.stretch *= f64::from(is_settling == [false; 2]);
        if self.stretch >= REPORTED + LAGS[2] {
            self.seconds += self.stretch - if before >= REPORTED + LAGS[2] { before } else { LAGS[2] };
        }
        let mut overturned = Vec::new();
        for group in (0..2).filter(|&group| !is_settling[group]) {
            let vote = if votes[group] < 0.0 { -1.0 / 3.0 } else { votes[group] * f64::from(!is_recent) };
            self.credit[group] = (self.credit[group] + vote * step).min(MOST_CREDIT);
            if self.credit[group] < 0.0 {
                (self.credit[group], self.overturned[group]) = (0.0, Some(now));
                overturned.push((group, now.after(-2.0 * LAGS[2])));
            }
        }
        if overturned.is_empty() {
            slips.iter().for_each(|(errors, leg)| self.set_aside(*errors, leg, now, wheels, window));
        } else {
            self.scans.clear();
        }
        overturned
    }

    fn set_aside(&mut self, errors: [f64; 3], leg: &Leg, now: Time, wheels: &Wheels, window: &mut Window) {
        let claimed = wheels.calibration().correct(leg.reported);
        let largest = errors.into_iter().map(f64::abs).fold(0.0, f64::max);
        for axis in 0..3 {
            let error = errors[axis].abs().max(SPILL * largest);
            (self.speed[axis], self.shown[axis]) = (self.speed_at(axis, now).max(error), now);
            let real = claimed[axis] / leg.seconds + errors[axis];
            self.motion[axis] = self.motion[axis].max(errors[axis].abs().min(real.abs()));
        }
        let most = self.density(now).map(|density| (wheels.period() / density).sqrt());
        // It may have begun as long again before the earlier scan.
        window.revise_odometry(now.after(-2.0 * leg.seconds), |reading| {
            reading.weight = [0, 1, 2].map(|axis| reading.weight[axis].min(most[axis]));
            reading.correction.is_set_aside = true;
        });
    }
}

/// The error in each axis's velocity where its χ² is over `threshold`, and otherwise zero.
fn errors(leg: &Leg, mismatch: &Mismatch, threshold: f64) -> [f64; 3] {
    let is_agreed = mismatch.agreeing >= 2 && 2 * mismatch.agreeing > mismatch.landmarks;
    std::array::from_fn(|axis| {
        let by = &leg.by_velocity[axis];
        let (score, information) = (by.dot(&mismatch.score), by.dot(&(mismatch.information * by)));
        let error = score / information;
        // With few landmarks an error on one axis also raises the scores of the others.
        let is_own = mismatch.offset[axis].abs() > 0.5 * error.abs() * leg.seconds;
        if is_agreed && is_own && information > 0.0 && score * error > threshold { error } else { 0.0 }
    })
}

/// What a leg says of the calibration of travel (0) or of turning (1): -1 if another would explain its errors,
/// and up to 1 if it has none although one of a tenth would have shown.
fn vote_on(group: usize, leg: &Leg, mismatch: &Mismatch, [x, y, turn]: [f64; 3]) -> f64 {
    let (moved, error) = if group == 0 {
        (leg.reported[0].hypot(leg.reported[1]), x.hypot(y))
    } else {
        (leg.reported[2].abs(), turn.abs())
    };
    if error == 0.0 {
        return (mismatch.information[(2 * group, 2 * group)] * (0.1 * moved).powi(2) / 3.0).min(1.0);
    }
    // No calibration makes a motion out of wheels that all but stand.
    -f64::from(moved > 0.3 * error * leg.seconds)
}
