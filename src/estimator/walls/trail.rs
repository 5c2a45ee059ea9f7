//! The way that the scans alone show, in a frame of its own which no loop moves, and the last views along it.

use std::collections::VecDeque;

use crate::geometry::{arc, velocity_between};
use crate::walls::{Patch, View};
use crate::{Pose, Time};

/// Metres and radians that a sensor moves from one view to the next.
const VIEW_SPACING: [f64; 2] = [0.3, 0.25];
/// The views that are held against older parts of the map, and that a new one must differ from.
const KEPT: usize = 12;
const RECENT: usize = 4;

#[derive(Default)]
pub struct Trail {
    pub pose: Pose,
    pub time: Option<Time>,
    pub views_so_far: usize,
    velocity: [f64; 3],
    /// Each with its sensor's pose.
    views: VecDeque<(Pose, View)>,
}

impl Trail {
    pub fn advance(&mut self, time: Time, motion: &Pose) {
        let seconds = self.time.replace(time).map_or(0.0, |last| time.since(last));
        if seconds > 1e-3 {
            self.velocity = velocity_between(&Pose::default(), motion, seconds);
        }
        self.pose = self.pose.compose(motion);
    }

    /// The motion up to `time` at the last velocity.
    pub fn coast(&self, time: Time) -> Pose {
        arc(self.velocity, self.time.map_or(0.0, |last| time.since(last).min(1.0)))
    }

    /// Whether a sensor on this mount has a view that none of the last ones had.
    pub fn is_new_view(&self, mount: &Pose) -> bool {
        let sensor = self.pose.compose(mount);
        self.views.iter().rev().take(RECENT).all(|(earlier, _)| !earlier.is_near(&sensor, VIEW_SPACING))
    }

    /// `view` is from the base.
    pub fn add_view(&mut self, mount: &Pose, view: &View) {
        self.views_so_far += 1;
        self.views.push_back((self.pose.compose(mount), view.moved(&self.pose)));
        self.views.drain(..self.views.len().saturating_sub(KEPT));
    }

    /// The last views, as seen from the base.
    pub fn surroundings(&self) -> Patch {
        Patch::new(self.views.iter().map(|(_, view)| view.moved(&self.pose.inverse())).collect())
    }
}
