//! Where odometry alone puts the robot, for the report to compare with.

use crate::geometry::arc;
use crate::input::message::OdometryMessage;
use crate::{Pose, Time};

/// Sampled about ten times a second.
#[derive(Default)]
pub(super) struct DeadReckoning {
    /// The integrated speeds.
    now: Option<(Time, Pose)>,
    /// The time, the integrated pose and the driver's own.
    samples: Vec<(Time, Pose, Pose)>,
}

impl DeadReckoning {
    pub fn follow(&mut self, odometry: &OdometryMessage) {
        let stamp = odometry.header.stamp;
        let (before, mut pose) = self.now.unwrap_or((stamp, Pose::default()));
        let step = stamp.since(before);
        if (0.0..=2.0).contains(&step) && odometry.twist.iter().all(|speed| speed.abs() < 200.0) {
            pose = pose.compose(&arc(odometry.twist, step));
        }
        self.now = Some((stamp, pose));
        if self.samples.last().is_none_or(|(time, ..)| stamp.since(*time).abs() > 0.099) {
            let ([x, y, _], [_, _, z, w]) = (odometry.pose.position, odometry.pose.quaternion);
            self.samples.push((stamp, pose, Pose::new(x, y, 2.0 * z.atan2(w))));
        }
    }

    /// From the speeds, or from the driver's poses where it leaves the speeds zero.
    pub fn poses(&self) -> impl Iterator<Item = (Time, Pose)> + Clone + '_ {
        let has_speeds = self.now.is_some_and(|(_, pose)| pose != Pose::default());
        let choose = move |&(time, summed, given)| (time, if has_speeds { summed } else { given });
        self.samples.iter().map(choose).filter(|(_, pose): &(Time, Pose)| pose.is_finite())
    }
}
