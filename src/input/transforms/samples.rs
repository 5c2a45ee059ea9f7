//! The recent history of one transform on `/tf`.

use std::collections::VecDeque;
use std::time::Duration;

use nalgebra::Isometry3;

use crate::Time;

/// Seconds that are always kept, as by tf2.
pub const KEPT: f64 = 10.0;
/// A stamp this many seconds before the newest is no straggler: time went back, or the newest was wild.
const REWIND: f64 = 1.0;

/// Sorted by time, and never empty.
#[derive(Debug)]
pub struct Samples {
    poses: VecDeque<(Time, Isometry3<f64>)>,
    /// Whether any two samples have differed; unknown until there are two.
    has_moved: Option<bool>,
    /// The last one's time of arrival.
    pub heard: Duration,
}

impl Samples {
    pub fn new(stamp: Time, pose: Isometry3<f64>, arrival: Duration) -> Self {
        Self { poses: [(stamp, pose)].into(), has_moved: None, heard: arrival }
    }

    pub fn len(&self) -> usize {
        self.poses.len()
    }

    pub fn newest(&self) -> Time {
        self.last().0
    }

    /// Some robots repeat their fixed transforms on `/tf`. Those hold at any time, like static ones.
    pub fn is_fixed(&self) -> bool {
        self.has_moved == Some(false)
    }

    pub fn insert(&mut self, stamp: Time, pose: Isometry3<f64>, arrival: Duration) {
        self.has_moved = Some(self.has_moved == Some(true) || pose != self.last().1);
        self.heard = arrival;
        let index = self.poses.partition_point(|(time, _)| *time < stamp);
        if self.newest().since(stamp) > REWIND {
            self.poses.truncate(index);
        }
        match self.poses.get_mut(index) {
            Some(known) if known.0 == stamp => known.1 = pose,
            _ => self.poses.insert(index, (stamp, pose)),
        }
    }

    pub fn forget_oldest(&mut self) {
        if self.len() > 2 {
            self.poses.pop_front();
        }
    }

    /// Forgets what a lookup at `time` or later, or within `KEPT` of the newest, does not need.
    pub fn forget_before(&mut self, time: Time) {
        let time = time.min(self.newest().after(-KEPT));
        while self.len() > 2 && self.poses[1].0 <= time {
            self.poses.pop_front();
        }
    }

    /// Interpolated, or extrapolated for up to two periods of the samples. A joint that was last reported at
    /// rest stays there, since some are reported only while they move.
    pub fn at(&self, time: Time) -> Option<Isometry3<f64>> {
        if self.has_moved != Some(true) {
            return Some(self.last().1);
        }
        let index = self.poses.partition_point(|(known, _)| *known < time).min(self.len() - 1).max(1);
        let (before, after) = (&self.poses[index - 1], self.poses.get(index)?);
        if before.1 == after.1 && time >= before.0 {
            return Some(after.1);
        }
        let share = time.since(before.0) / after.0.since(before.0);
        let between = || before.1.try_lerp_slerp(&after.1, share, 1e-9).unwrap_or(after.1);
        (-2.0..=3.0).contains(&share).then(between)
    }

    fn last(&self) -> &(Time, Isometry3<f64>) {
        &self.poses[self.len() - 1]
    }
}
