//! Odometry messages to velocity measurements.

use std::collections::VecDeque;

use super::message::OdometryMessage;
use super::noise::variance;
use super::notices::Notices;
use super::push_bounded;
use super::reasons::{ABSURD, NOT_FINITE, POSE_JUMP};
use super::transforms::{flatten, isometry};
use super::twist_check::TwistCheck;
use crate::geometry::velocity_between;
use crate::params::LossKind;
use crate::{Odometry, Params, Pose, Reason, Time};

/// m/s, m/s and rad/s that no ground robot reaches.
const MAX_VELOCITY: [f64; 3] = [150.0, 150.0, 50.0];
/// Seconds between the poses that are differenced: any closer and jitter in the stamps swamps the motion,
/// any further and the mean says little about the moment.
const BASELINE: std::ops::RangeInclusive<f64> = 0.015..=2.0;
/// The variance of a speed that is not known; the message still marks its moment on the trajectory.
pub(super) const UNKNOWN: f64 = 1e4;
/// Messages in a row with a moving pose and no twist that outweigh having seen a twist before.
const TWISTLESS: u8 = 3;
/// A quarter of a second at 1 kHz.
const KEPT_POSES: usize = 256;

#[derive(Debug, Default)]
pub struct OdometryReader {
    /// Of the message's child frame, sorted by time.
    poses: VecDeque<(Time, Pose)>,
    child_on_base: Option<Pose>,
    /// While above zero, a twist of zero means standing still.
    trust_in_twist: u8,
    /// The last velocity taken from poses, and how many jumps have come since.
    differenced: Option<([f64; 3], u8)>,
    /// The pose that the last such velocity was taken up to.
    differenced_to: Option<(Time, Pose)>,
    twist_check: TwistCheck,
    newest: Option<Time>,
}

impl OdometryReader {
    /// `child_on_base` is where the message's child frame sits, if that is not the base itself.
    pub fn read(
        &mut self,
        message: &OdometryMessage,
        child_on_base: Option<Pose>,
        params: &Params,
        notices: &mut Notices,
    ) -> Result<Odometry, Reason> {
        let (stamp, own) = (message.header.stamp, &params.odometry);
        self.newest = self.newest.max(Some(stamp));
        let stddev = [own.linear_stddev, own.lateral_stddev, own.angular_stddev];
        let variances = [0, 1, 2].map(|i| variance(params.noise_from, message.twist_variance[i], stddev[i]));
        let mut odometry = Odometry::new(stamp, message.twist, variances);
        if !own.lateral && child_on_base.is_none() {
            odometry.velocity[1] = 0.0;
        }
        let pose = isometry(&message.pose).map(|pose| flatten(&pose));
        if let (Ok(pose), true) = (pose, self.trust_in_twist > 0 && params.robust.kind != LossKind::None) {
            self.twist_check.push(stamp, pose, message.twist, stddev);
        }
        if self.twist_check.has_failed() {
            (self.trust_in_twist, odometry.velocity) = (0, [0.0; 3]);
            notices.raise("twist_disagrees_with_pose", || {
                "the twist in `odom` does not describe how its own pose moves, so speeds are taken from the poses; \
                 it may be in the odom frame, lack its sign, lag far behind or be in other units; publish it in \
                 the child frame, in m/s and rad/s"
                    .to_owned()
            });
        }
        let outcome = if odometry.velocity == [0.0; 3] {
            self.fill_from_pose(&mut odometry, pose)
        } else {
            check(odometry.velocity).inspect(|()| {
                (self.trust_in_twist, self.differenced, self.differenced_to) = (TWISTLESS, None, None)
            })
        };
        self.child_on_base = child_on_base;
        match pose {
            Ok(pose) => self.remember(stamp, pose),
            Err(reason) => notices.raise("odometry_pose", || {
                format!(
                    "the pose in `odom` cannot be used, so map → odom does not follow it: {}",
                    reason.advice
                )
            }),
        }
        outcome?;
        let is_moving = self.differenced.is_some_and(|(velocity, _)| velocity != [0.0; 3]);
        if is_moving && !message.from_tf && !self.twist_check.has_failed() {
            notices.raise("pose_only_odometry", || {
                "`odom` moves but its twist is zero, so speeds are taken from its poses; fill in the twist if \
                 the driver can"
                    .to_owned()
            });
        }
        if let Some(child) = child_on_base {
            move_to_base(&mut odometry, &child);
        }
        if !own.lateral {
            (odometry.velocity[1], odometry.variance[1]) = (0.0, f64::INFINITY);
        }
        Ok(odometry)
    }

    pub fn newest(&self) -> Option<Time> {
        self.newest
    }

    /// The newest pose of the base in the odom frame that is not after `time`, and its own time.
    pub fn pose_before(&self, time: Time) -> Option<(Time, Pose)> {
        let (time, pose) = self.child_before(time)?;
        Some((time, self.child_on_base.map_or(pose, |child| pose.compose(&child.inverse()))))
    }

    fn child_before(&self, time: Time) -> Option<(Time, Pose)> {
        self.poses.iter().rfind(|(known, _)| *known <= time).copied()
    }

    /// Passes over a pose that is older than the newest.
    fn remember(&mut self, time: Time, pose: Pose) {
        match self.poses.back_mut() {
            Some(newest) if time < newest.0 => {}
            Some(newest) if time == newest.0 => newest.1 = pose,
            _ => push_bounded(&mut self.poses, KEPT_POSES, (time, pose)),
        }
    }

    /// A twist of zero is either a robot at rest or a driver that fills in only the pose.
    fn fill_from_pose(&mut self, odometry: &mut Odometry, pose: Result<Pose, Reason>) -> Result<(), Reason> {
        let pose = match pose {
            Ok(pose) => pose,
            Err(reason) => return if self.differenced.is_some() { Err(reason) } else { Ok(()) },
        };
        if self.trust_in_twist > 0 {
            let moved = self.poses.back().is_some_and(|(_, last)| *last != pose);
            self.trust_in_twist = if moved { self.trust_in_twist - 1 } else { TWISTLESS };
            return Ok(());
        }
        // Each stretch of the way is used once, so that the velocities add up to the poses whatever the stamps.
        let since = |(then, _): &(Time, Pose)| odometry.time.since(*then);
        let unused =
            self.differenced_to.filter(|last| since(last) <= *BASELINE.end() && !self.poses.is_empty());
        let earlier =
            unused.or(self.poses.back().copied()).filter(|earlier| BASELINE.contains(&since(earlier)));
        self.differenced_to = unused.filter(|_| earlier.is_none()).or(Some((odometry.time, pose)));
        let Some((then, from)) = earlier else {
            odometry.variance = [UNKNOWN; 3];
            return Ok(());
        };
        let seconds = odometry.time.since(then);
        let velocity = velocity_between(&from, &pose, seconds);
        if check(velocity).is_err() || self.is_jump(velocity, &pose, seconds) {
            self.poses.clear();
            // After a few in a row, it is the remembered velocity that is wrong.
            self.differenced =
                self.differenced.filter(|last| last.1 < 2).map(|(last, jumps)| (last, jumps + 1));
            return Err(POSE_JUMP);
        }
        self.differenced = Some((velocity, 0));
        (odometry.time, odometry.velocity) = (then.after(seconds / 2.0), velocity);
        Ok(())
    }

    /// Whether the step is beyond any acceleration, or a sudden one that lands on the origin.
    fn is_jump(&self, velocity: [f64; 3], pose: &Pose, seconds: f64) -> bool {
        let last = self.differenced.map_or([0.0; 3], |(last, _)| last);
        let change = (0..3).map(|i| (velocity[i] - last[i]).abs()).fold(0.0, f64::max);
        let step = |speed: f64| 1.5 * speed * seconds + 1e-6;
        let at_origin =
            pose.x.hypot(pose.y) <= step(last[0].hypot(last[1])) && pose.yaw.abs() <= step(last[2].abs());
        (at_origin && change > 0.2) || (self.differenced.is_some() && change > 3.0 + 10.0 * seconds)
    }
}

pub(super) fn check(velocity: [f64; 3]) -> Result<(), Reason> {
    if !velocity.iter().all(|value| value.is_finite()) {
        Err(NOT_FINITE)
    } else if velocity.iter().zip(MAX_VELOCITY).any(|(value, limit)| value.abs() > limit) {
        Err(ABSURD)
    } else {
        Ok(())
    }
}

/// Turns the twist of a frame fixed at `child` on the base into the base's own.
fn move_to_base(odometry: &mut Odometry, child: &Pose) {
    let ([forward, left, yaw_rate], [a, b, c]) = (odometry.velocity, odometry.variance);
    let (sin, cos) = child.yaw.sin_cos();
    odometry.velocity = [
        cos * forward - sin * left + yaw_rate * child.y,
        sin * forward + cos * left - yaw_rate * child.x,
        yaw_rate,
    ];
    odometry.variance = [
        cos * cos * a + sin * sin * b + c * child.y * child.y,
        sin * sin * a + cos * cos * b + c * child.x * child.x,
        c,
    ];
}
