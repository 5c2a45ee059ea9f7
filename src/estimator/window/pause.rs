//! A first guess at the way across a pause in all input.
//!
//! A yaw rate carried on for seconds can miss the heading by more than half a turn. Gauss-Newton then
//! adds a whole turn, and with it a yaw rate that adds another across the next pause.

use super::Window;
use crate::geometry::distance;
use crate::sensor::{SightingFactor, Viewpoint};
use crate::solver::Vector6;
use crate::{Pose, Time};

/// Seconds without input, and the prior's variance of heading after them, up to which coasting is a good guess.
const BRIEF: f64 = 0.5;
const SURE_HEADING: f64 = 0.1;
/// The largest turn in radians that is expected; what is seen may add half a turn either way.
const LARGEST_TURN: f64 = 1.5;
/// Standard deviations of the prior beyond which the robot was carried, or the sightings are wrong.
const REACH: f64 = 4.0;

impl Window {
    /// Lays the states after `paused`, the time of the last measurement, straight to where `sightings` of
    /// mapped landmarks put the robot at `time`. Returns whether it did.
    pub fn guess_across_pause(
        &mut self,
        paused: Time,
        time: Time,
        sightings: impl Iterator<Item = SightingFactor>,
    ) -> bool {
        let (prior, seconds) = (self.model.prior, time.since(paused));
        if seconds <= BRIEF {
            return false;
        }
        let (last, from) = (self.index(paused), self.pose(paused));
        let state = self.estimate(last);
        let covariance = prior.propagate(&state, seconds, self.keyframes[last].knot.acceleration).covariance;
        let is_cut = self.keyframes.range(last + 1..).any(|keyframe| keyframe.knot.restart.is_some());
        if covariance[(2, 2)] <= SURE_HEADING || is_cut {
            return false;
        }
        let expected =
            Pose { yaw: from.yaw + (state[5] * seconds / 2.0).clamp(-LARGEST_TURN, LARGEST_TURN), ..from };
        let view = Viewpoint::new(expected);
        let pairs: Vec<_> =
            sightings.map(|seen| (seen.model.point(&view), self.position(seen.landmark))).collect();
        let to = Pose::fit(&pairs).compose(&expected);
        let reach =
            state[3].hypot(state[4]) * seconds + REACH * (covariance[(0, 0)] + covariance[(1, 1)]).sqrt();
        if distance([from.x, from.y], [to.x, to.y]) > reach {
            return false;
        }

        let rates = [to.x - from.x, to.y - from.y, to.yaw - from.yaw].map(|change| change / seconds);
        for keyframe in self.keyframes.range_mut(last + 1..) {
            let [x, y, turn] = rates.map(|rate| rate * keyframe.knot.time.since(paused));
            let pose = Pose::new(from.x + x, from.y + y, from.yaw + turn);
            let [forward, left] = Pose::new(0.0, 0.0, -pose.yaw).transform([rates[0], rates[1]]);
            (keyframe.knot.state, keyframe.step) =
                (prior.state(pose, [forward, left, rates[2]]), Vector6::zeros());
        }
        self.touch(last);
        true
    }
}
