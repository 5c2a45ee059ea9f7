//! A relocalization, as it is remembered so that it can be taken back.
//!
//! Nobody sets a robot down just where its wheels would have taken it. So if a second jump cancels the first, the
//! robot has never left.

use super::pattern::{Alignment, Pair};
use crate::geometry::distance;
use crate::{Pose, Time};

#[derive(Clone, Copy, Debug)]
pub struct Jump {
    /// Where the trajectory was cut, and how all after that was moved.
    pub cut: Time,
    pub motion: Pose,
}

impl Jump {
    pub fn is_cancelled_by(&self, fit: &Alignment) -> bool {
        let both = fit.motion.compose(&self.motion);
        let stays = |(point, place): &Pair| {
            distance(both.transform(*place.geom()), *place.geom()) <= 2.0 * point.tolerance
        };
        fit.pairs.iter().all(stays)
    }
}

/// A jump that had left the window when it was cancelled, and the cut that did so.
#[derive(Clone, Copy, Debug)]
pub struct Detour {
    pub jump: Jump,
    pub end: Time,
}
