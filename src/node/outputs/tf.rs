//! The transform from the map.

use r2r::geometry_msgs::msg::TransformStamped;

use crate::node::convert;
use crate::pipeline::{ChildPlacement, Output};
use crate::{Params, State, Time};

/// Seconds by which map → odom is stamped past the next output, as AMCL's `transform_tolerance` does.
const TOLERANCE: f64 = 0.2;

#[derive(Default)]
pub struct Correction {
    /// The count of resets, the child frame and the stamp of the last transform.
    last: Option<(u64, String, Time)>,
}

impl Correction {
    /// `None` unless the stamp has moved on, since tf2 complains of repeated stamps.
    pub fn next(
        &mut self,
        output: &Output,
        state: &State,
        params: &Params,
        now: Time,
    ) -> Option<TransformStamped> {
        let (link, map, resets) = (output.map_link.as_ref()?, &output.frames.map, output.counters.resets);
        let (pose, time) = match link.placement {
            ChildPlacement::InMap { pose, newest } => {
                let newest = newest.max(state.time);
                // Slow odometry's next stamp is near the clock, unless the stamps are from another clock.
                let present =
                    if (0.0..params.trajectory.horizon).contains(&now.since(newest)) { now } else { newest };
                (pose, present.after(1.0 / params.publish_rate + TOLERANCE))
            }
            ChildPlacement::OnBase(pose) => (state.pose.compose(&pose), state.time),
        };
        let is_repeat =
            |last: &(u64, String, Time)| last.0 == resets && last.1 == link.child && time <= last.2;
        (!self.last.as_ref().is_some_and(is_repeat) && pose.is_finite() && link.child != *map).then(|| {
            self.last = Some((resets, link.child.clone(), time));
            convert::transform(time, map, &link.child, pose)
        })
    }
}
