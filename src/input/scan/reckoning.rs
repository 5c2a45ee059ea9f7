//! The base's recent motion, by dead reckoning.

use std::collections::VecDeque;

use crate::geometry::arc;
use crate::input::push_bounded;
use crate::statistics::median;
use crate::{Pose, Time};

/// Seconds. Faster odometry is thinned, so that `CAPACITY` samples span at least ten seconds.
const MIN_STEP: f64 = 0.004;
const CAPACITY: usize = 2_500;
/// Seconds without a sample, across which the motion is not known.
pub const MAX_GAP: f64 = 1.5;

#[derive(Clone, Copy, Debug)]
struct Sample {
    time: Time,
    twist: [f64; 3],
    pose: Pose,
}

impl Sample {
    /// The pose at `time`, if the twist changes evenly to `twist` by then.
    fn advance(&self, time: Time, twist: [f64; 3]) -> Pose {
        self.pose.compose(&arc([0, 1, 2].map(|i| self.twist[i].midpoint(twist[i])), time.since(self.time)))
    }
}

#[derive(Debug, Default)]
pub struct Reckoning(VecDeque<Sample>);

impl Reckoning {
    pub fn push(&mut self, time: Time, twist: [f64; 3]) {
        if self.0.back().is_some_and(|last| time.since(last.time).abs() > MAX_GAP) {
            self.0.clear();
        }
        let pose = match self.0.back() {
            Some(last) if time.since(last.time) < MIN_STEP => return,
            last => last.map_or_else(Pose::default, |last| last.advance(time, twist)),
        };
        push_bounded(&mut self.0, CAPACITY, Sample { time, twist, pose });
    }

    /// The times of the oldest and the newest sample.
    pub fn span(&self) -> Option<(Time, Time)> {
        Some((self.0.front()?.time, self.0.back()?.time))
    }

    /// Outside the span, the nearest twist goes on.
    pub fn pose(&self, time: Time) -> Pose {
        let next = self.0.partition_point(|sample| sample.time <= time);
        let Some(from) = self.0.get(next.saturating_sub(1)) else { return Pose::default() };
        let twist = self.0.get(next).filter(|_| next > 0).map_or(from.twist, |to| {
            let share = time.since(from.time) / to.time.since(from.time);
            [0, 1, 2].map(|i| from.twist[i] + share * (to.twist[i] - from.twist[i]))
        });
        from.advance(time, twist)
    }

    /// The base at `to`, seen from the base at `from`.
    pub fn between(&self, from: Time, to: Time) -> Pose {
        self.pose(to).seen_from(&self.pose(from))
    }

    /// The variance that the twists' noise adds to x, y and yaw in a second. Stated variances are often
    /// arbitrary, so it comes from the median second difference, which a smooth motion hardly raises.
    pub fn random_walk(&self) -> [f64; 3] {
        const SAMPLES: usize = 50;
        let recent: Vec<_> = self.0.iter().rev().take(SAMPLES).collect();
        let [newest, _, .., oldest] = recent[..] else { return [0.0; 3] };
        let step = newest.time.since(oldest.time) / (recent.len() - 1) as f64;
        [0, 1, 2].map(|i| {
            let bend =
                |three: &[&Sample]| (three[0].twist[i] - 2.0 * three[1].twist[i] + three[2].twist[i]).abs();
            let mut bends: Vec<_> = recent.windows(3).map(bend).collect();
            // A normal deviate's median size is 0.675 σ, and a second difference has six times the variance.
            (median(&mut bends).unwrap_or_default() / 0.675).powi(2) / 6.0 * step
        })
    }
}
