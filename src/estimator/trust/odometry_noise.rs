//! Learns by how much the odometry drifts beyond its white noise, from landmarks that are seen again and from a gyro.
//!
//! That excess is a variance per metre driven and per radian turned, so a robot at rest has none and unlearns nothing.

use std::collections::BTreeMap;

use super::LandmarkName;
use super::bias::Bias;
use super::mismatch::{Leg, Mismatch, Moment, Point, Scan, ScanPose};
use super::reckoning::{Drift, KEPT};
use super::wheels::Wheels;
use crate::estimator::window::Window;
use crate::params::OdometryParams;
use crate::sensor::{GYRO_BIAS, Reading};
use crate::{Params, Time};

/// Seconds after which a landmark is held against its earlier sighting, unless the robot has by then covered
/// half the distance to it, and the same for a gyro.
const BASELINE: f64 = 3.0;
const GYRO_BASELINE: f64 = 1.0;
/// Metres after which the walls are held against the odometry sooner: about half the way to the usual one.
const WALL_BASELINE: f64 = 1.5;
/// The stated noise counts as this many legs, and no more than this many are remembered.
const FIRST_WEIGHT: f64 = 1.5;
const MEMORY: f64 = 50.0;
/// One leg's χ² counts for no more than this.
const LARGEST_SQUARED: f64 = 9.0;
/// What a leg counts for at the least, however much of it others have covered.
const LEAST_SHARE: f64 = 0.1;
/// Seconds for which the error of a smooth reading is taken to last, and the information that disproves it.
const SMOOTH_ERROR_LASTS: [f64; 3] = [0.3, 0.15, 0.3];
const DISPROVED: f64 = 100.0;

#[derive(Clone, Default)]
pub struct OdometryNoise {
    drift: Drift,
    /// That, with its floor.
    pub in_use: Drift,
    pub bias: Bias,
    /// The weight on each axis that is only the default, if a reading can have that.
    guessed: [Option<f64>; 3],
    /// The sum of the information that the legs have given.
    disproof: [f64; 3],
    /// The Fisher information on the logarithm of each `whole`.
    information: [[f64; 2]; 3],
    /// Sums over the legs of the white noise's variance and of the way, each leg weighted by its way.
    white: [([f64; 3], f64); 2],
    /// Each landmark's earlier sighting, and the way up to it.
    anchors: BTreeMap<LandmarkName, (Moment, Point, f64)>,
    /// The same for the walls.
    anchor_pose: Option<(Moment, ScanPose, f64)>,
    /// When a leg last ended, and when old anchors were last cleared out.
    learnt: Option<Time>,
    cleared: Time,
    gyro: Option<GyroLeg>,
}

#[derive(Clone, Copy)]
struct GyroLeg {
    start: Time,
    end: Time,
    turn: f64,
    variance: f64,
}

impl OdometryNoise {
    pub fn new(params: &Params) -> Self {
        let stddev = |of: &OdometryParams| [of.linear_stddev, of.lateral_stddev, of.angular_stddev];
        let (given, default) = (stddev(&params.odometry), stddev(&OdometryParams::default()));
        Self {
            guessed: [0, 1, 2]
                .map(|i| (params.adapt_noise && given[i] == default[i]).then(|| given[i].recip())),
            ..Self::default()
        }
    }

    /// Starts again, since what was learnt was a wrong calibration.
    pub fn forget(&mut self) {
        *self = Self { guessed: self.guessed, ..Self::default() };
    }

    /// What has been learnt. Where nobody has stated the noise, it is at least that of a usual robot until that is
    /// disproved. The first turns of a real one are often its best, and the first blind stretch comes soon.
    pub fn drift_for(&mut self, reading: &Reading, is_smooth: [bool; 3]) -> Drift {
        self.in_use = self.drift;
        for (axis, stated) in reading.stated_weight.into_iter().enumerate() {
            // A sideways speed of zero is no sign of a filter, so the forward one speaks for it.
            if is_smooth[axis]
                && is_smooth[axis & 2]
                && self.guessed[axis].is_some_and(|weight| (stated - weight).abs() < 1e-9)
            {
                let left = (1.0 - self.disproof[axis] / DISPROVED).max(0.0);
                self.in_use.floor[axis] = SMOOTH_ERROR_LASTS[axis] * (left / stated).powi(2);
            }
        }
        self.in_use
    }

    pub fn learn(&mut self, scan: &Scan, wheels: &Wheels) {
        let (now, mut due) = (scan.moment.time, Vec::new());
        let way = wheels.at(now).map_or(0.0, |reckoned| reckoned.way[0]);
        if let Some(pose) = scan.pose {
            let (moment, earlier, then) = *self.anchor_pose.get_or_insert((scan.moment, pose, way));
            if now.since(moment.time) >= BASELINE || way - then > WALL_BASELINE {
                self.anchor_pose = Some((scan.moment, pose, way));
                let Some(leg) = Leg::new(&moment, &scan.moment, wheels, self.drift) else { return };
                Mismatch::of_poses(&earlier, &pose, &leg)
                    .inspect(|mismatch| self.learn_leg(&leg, mismatch, 1.0));
            }
            return;
        }
        for point in &scan.points {
            let anchor = self.anchors.entry(point.landmark).or_insert((scan.moment, *point, way));
            let seconds = now.since(anchor.0.time);
            if seconds >= BASELINE || (seconds > 0.0 && way - anchor.2 > anchor.1.position.norm() / 2.0) {
                due.push((std::mem::replace(anchor, (scan.moment, *point, way)), point));
            }
        }
        due.sort_by_key(|((moment, ..), _)| moment.time);
        let since = self.learnt.map_or(f64::INFINITY, |learnt| now.since(learnt).max(0.0));
        for group in due.chunk_by(|a, b| a.0.0.time == b.0.0.time) {
            let Some(leg) = Leg::new(&group[0].0.0, &scan.moment, wheels, self.drift) else { continue };
            let pairs = group.iter().map(|((_, earlier, _), later)| (earlier, *later));
            let Some(mismatch) = Mismatch::new(pairs, &leg, 1.0) else { continue };
            // Legs that overlap tell the same story, so each counts by the share of it that is new.
            let share = (since / leg.seconds).clamp(LEAST_SHARE, 1.0);
            self.learnt = Some(now);
            self.learn_leg(&leg, &mismatch, share);
        }
        if now > self.cleared.after(KEPT) {
            self.cleared = now;
            self.anchors.retain(|_, (moment, ..)| now.since(moment.time) < KEPT);
        }
    }

    fn learn_leg(&mut self, leg: &Leg, mismatch: &Mismatch, share: f64) {
        self.bias.note(leg, mismatch, share);
        self.note_white(leg.variance, leg.way);
        for (axis, kind) in (0..3).flat_map(|axis| [(axis, 0), (axis, 1)]) {
            let part = leg.by_drift[axis][kind] * self.whole(axis, kind);
            let (observed, expected) =
                (mismatch.score.dot(&(part * mismatch.score)), mismatch.information * part);
            let score = observed.min(LARGEST_SQUARED * expected.trace()) - expected.trace();
            self.step(axis, kind, share * score, share * (expected * expected).trace());
        }
    }

    pub fn note_gyro(&mut self, reading: &Reading, window: &Window, wheels: &Wheels) {
        let fresh = GyroLeg { start: reading.time, end: reading.time, turn: 0.0, variance: 0.0 };
        let leg = self.gyro.get_or_insert(fresh);
        let step = reading.time.since(leg.end).max(0.0);
        let (turn, variance) = (reading.measured[0] * step, (step / reading.weight[0]).powi(2));
        *leg = GyroLeg {
            end: leg.end.max(reading.time),
            turn: leg.turn + turn,
            variance: leg.variance + variance,
            ..*leg
        };
        let seconds = leg.end.since(leg.start);
        if seconds < GYRO_BASELINE {
            return;
        }
        let leg = std::mem::replace(leg, fresh);
        // The odometry of the last moment may not have come yet, so both ends are taken a little earlier.
        let lag = wheels.lag_behind(leg.end);
        let ends = wheels.at(leg.start.after(-lag)).zip(wheels.at(leg.end.after(-lag)));
        let Some((from, to)) = ends.filter(|_| step < GYRO_BASELINE && lag < GYRO_BASELINE) else { return };
        let bias = window.calibration(&GYRO_BIAS).map(|(_, bias)| bias).unwrap_or_default();
        let (white, way) =
            ([0, 1, 2].map(|i| to.variance[i] - from.variance[i]), [0, 1].map(|k| to.way[k] - from.way[k]));
        let ([gg, hh], moved) =
            (wheels.estimates[1].variance, |i: usize| (to.reported[i] - from.reported[i]).powi(2));
        let of_calibration = gg * moved(2) + hh * moved(0) + bias.variance[0] * seconds * seconds;
        let expected = white[2] + self.drift.over(2, way, seconds) + leg.variance + of_calibration;
        let error = leg.turn - bias.value[0] * seconds - (to.pose.yaw - from.pose.yaw);
        self.note_white(white, way);
        for (kind, way) in way.into_iter().enumerate() {
            let part = self.whole(2, kind) * way / expected;
            self.step(2, kind, part * ((error * error / expected).min(LARGEST_SQUARED) - 1.0), part * part);
        }
    }

    fn note_white(&mut self, variance: [f64; 3], way: [f64; 2]) {
        for ((sums, total), way) in self.white.iter_mut().zip(way) {
            (*sums, *total) = ([0, 1, 2].map(|i| sums[i] + way * variance[i]), *total + way * way);
        }
    }

    /// An entry of the drift with the white noise that falls on a metre or a radian, at the robot's usual pace.
    /// One that has hardly moved yet is taken to need one leg for a tenth of either.
    fn whole(&self, axis: usize, kind: usize) -> f64 {
        self.drift.by_way[axis][kind] + self.white[kind].0[axis] / (self.white[kind].1 + 0.01)
    }

    /// One step of Fisher scoring on the logarithm of `whole`.
    fn step(&mut self, axis: usize, kind: usize, score: f64, information: f64) {
        if (score + information).is_finite() {
            self.disproof[axis] += information;
            let (whole, known) = (self.whole(axis, kind), &mut self.information[axis][kind]);
            *known = (*known + information).min(MEMORY);
            let step = score / (FIRST_WEIGHT + *known);
            self.drift.by_way[axis][kind] = (self.drift.by_way[axis][kind] + whole * step.max(-0.5)).max(0.0);
        }
    }
}
