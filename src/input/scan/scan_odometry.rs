//! The base's motion from one scan to the next, for a robot with no odometry.

use super::outline::Outline;
use super::reckoning::{MAX_GAP, Reckoning};
use super::registration::{Guess, Point, Registration, Surface};
use crate::geometry::{arc, velocity_between};
use crate::{Pose, Time};

/// How far the twist may change from one scan to the next, in m/s and rad/s.
const CHANGE: [f64; 3] = [0.5, 0.5, 0.25];
/// Yaw rates are tried this many times `CHANGE` to either side when the last twist does not fit.
const SEARCH: i32 = 6;

/// Successive scans are skewed nearly alike, so they are fitted as they are, whatever their beam order.
#[derive(Default)]
pub struct ScanOdometry {
    pub motion: Reckoning,
    previous: Option<(Time, Surface)>,
    twist: Option<[f64; 3]>,
}

impl ScanOdometry {
    pub fn push(&mut self, outline: &Outline, range_stddev: f64) {
        let (now, points) = (outline.stated.middle(), outline.skewed());
        let Some((then, surface)) = self.previous.replace((now, Surface::new(&points, range_stddev))) else {
            return;
        };
        let seconds = now.since(then);
        self.twist =
            (1e-3..MAX_GAP).contains(&seconds).then(|| self.follow(&surface, &points, seconds)).flatten();
        if let Some(twist) = self.twist {
            self.motion.push(then.after(seconds / 2.0), twist);
        }
    }

    fn follow(&self, surface: &Surface, points: &[Point], seconds: f64) -> Option<[f64; 3]> {
        let [forward, left, yaw_rate] = self.twist.unwrap_or_default();
        let fit = |steps: i32| {
            let pose = arc([forward, left, yaw_rate + f64::from(2 * steps) * CHANGE[2]], seconds);
            surface.fit(points, pose, &Guess { pose, stddev: CHANGE.map(|change| change * seconds) })
        };
        let mostly_fits = |fit: &Registration| fit.loss() < points.len() as f64 / 2.0;
        let search = || (-SEARCH..=SEARCH).map(fit).min_by(|a, b| a.loss().total_cmp(&b.loss()));
        let best = self.twist.map(|_| fit(0)).filter(mostly_fits).or_else(search).filter(mostly_fits)?;
        Some(velocity_between(&Pose::default(), &best.pose, seconds))
    }
}
