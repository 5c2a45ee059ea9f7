//! Dead reckoning by the corrected odometry, on the odometry's own clock.

use std::collections::VecDeque;

use super::PERSISTING;
use crate::geometry::arc;
use crate::{Pose, Time};

/// Seconds that are kept, and between the entries at the least.
pub const KEPT: f64 = 100.0;
const SPACING: f64 = 0.015;
/// Seconds without odometry across which nothing is reckoned.
const LONGEST_STEP: f64 = 2.0;
/// Standard deviations of its noise below which a motion counts as none, so that nothing drifts in hours at rest.
pub const DEAD_ZONE: f64 = 4.0;

/// Sums from the start up to one time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Reckoned {
    pub time: Time,
    pub pose: Pose,
    /// Of the velocity as it was reported.
    pub reported: [f64; 3],
    /// Of each axis's white noise.
    pub variance: [f64; 3],
    /// Of `pace`: metres driven and radians turned.
    pub way: [f64; 2],
}

/// How fast a velocity drives and turns.
pub fn pace([x, y, turn]: [f64; 3]) -> [f64; 2] {
    [(x * x + y * y).sqrt(), turn.abs()]
}

/// The variance that the odometry gains beyond its white noise, on each axis.
#[derive(Clone, Copy, Debug, Default)]
pub struct Drift {
    /// Per metre, and per radian.
    pub by_way: [[f64; 2]; 3],
    /// Per second at the least.
    pub floor: [f64; 3],
}

impl Drift {
    pub fn over(&self, axis: usize, way: [f64; 2], seconds: f64) -> f64 {
        (self.by_way[axis][0] * way[0] + self.by_way[axis][1] * way[1]).max(self.floor[axis] * seconds)
    }

    /// That of white noise which stands in for it at this pace.
    pub fn density(&self, axis: usize, pace: [f64; 2]) -> f64 {
        PERSISTING * self.over(axis, pace, 1.0)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Reckoning {
    /// The mean seconds between readings, and the density of each axis's white noise.
    pub period: f64,
    pub density: [f64; 3],
    entries: VecDeque<Reckoned>,
    /// The last reading, as reported and as corrected.
    last: [[f64; 3]; 2],
}

impl Reckoning {
    /// Takes a velocity as it was reported and as corrected, with the variance of its noise.
    pub fn push(&mut self, time: Time, velocities: [[f64; 3]; 2], variance: [f64; 3]) {
        let start = Reckoned { time, ..Reckoned::default() };
        let before = self.entries.back().copied().unwrap_or(start);
        let seconds = time.since(before.time);
        if seconds < 0.0 {
            return;
        }
        if self.period == 0.0 {
            self.period = seconds;
        } else if seconds > 0.0 {
            self.period += 0.05 * (seconds.min(5.0 * self.period) - self.period);
        }
        self.density = variance.map(|variance| variance.min(1e4) * self.period);
        let last = std::mem::replace(&mut self.last, velocities);
        if seconds > LONGEST_STEP {
            return self.entries = [start].into();
        }
        let [reported, corrected] = [0, 1].map(|k| [0, 1, 2].map(|i| last[k][i].midpoint(velocities[k][i])));
        if self.entries.iter().nth_back(1).is_some_and(|older| before.time.since(older.time) < SPACING) {
            self.entries.pop_back();
        }
        self.entries.push_back(Reckoned {
            time,
            pose: before.pose.compose(&arc(corrected, seconds)),
            reported: [0, 1, 2].map(|i| before.reported[i] + reported[i] * seconds),
            variance: [0, 1, 2].map(|i| before.variance[i] + self.density[i] * seconds),
            way: [0, 1].map(|k| before.way[k] + pace(corrected)[k] * seconds),
        });
        while self.entries.front().is_some_and(|oldest| time.since(oldest.time) > KEPT) {
            self.entries.pop_front();
        }
    }

    /// Zeroes the entries of a sum over so many seconds that noise alone could give, and does so without a step.
    pub fn beyond_noise(&self, sums: [f64; 3], seconds: f64) -> [f64; 3] {
        let noise = |i: usize| DEAD_ZONE * DEAD_ZONE * self.density[i] * seconds / sums[i].powi(2);
        [0, 1, 2].map(|i| sums[i] * (1.0 - noise(i).powi(2)).max(0.0))
    }

    /// That of the last reading.
    pub fn pace(&self) -> [f64; 2] {
        pace(self.last[1])
    }

    /// The first and the last time that is known.
    pub fn extent(&self) -> Option<(Time, Time)> {
        Some((self.entries.front()?.time, self.entries.back()?.time))
    }

    pub fn at(&self, time: Time) -> Option<Reckoned> {
        let next = self.entries.partition_point(|known| known.time < time);
        let after = self.entries.get(next)?;
        if after.time == time {
            return Some(*after);
        }
        let before = self.entries.get(next.checked_sub(1)?)?;
        let share = time.since(before.time) / after.time.since(before.time);
        let (mix, a, b) = (|a: f64, b: f64| a + share * (b - a), before.pose, after.pose);
        Some(Reckoned {
            time,
            pose: Pose::new(mix(a.x, b.x), mix(a.y, b.y), mix(a.yaw, b.yaw)),
            reported: [0, 1, 2].map(|i| mix(before.reported[i], after.reported[i])),
            variance: [0, 1, 2].map(|i| mix(before.variance[i], after.variance[i])),
            way: [0, 1].map(|k| mix(before.way[k], after.way[k])),
        })
    }
}
