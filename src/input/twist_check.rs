//! Holds an odometry message's twist against the motion of its own pose.

use crate::geometry::{arc, velocity_between};
use crate::{Pose, Time};

/// Seconds over which the two are compared at the least.
const SPAN: f64 = 0.09;
/// They must differ in the same way so many times in a row, as a jump of the pose or jitter in the stamps does not.
const STRIKES: u8 = 3;

#[derive(Debug, Default)]
pub struct TwistCheck {
    /// The time and pose at which the present span began, the last stamp, and the twist's motion up to it.
    span: Option<(Time, Pose, Time, Pose)>,
    last_error: [f64; 3],
    strikes: u8,
}

impl TwistCheck {
    /// Once it is true, it stays so.
    pub fn has_failed(&self) -> bool {
        self.strikes >= STRIKES
    }

    /// `stddev` is that of the twist's noise.
    pub fn push(&mut self, stamp: Time, pose: Pose, twist: [f64; 3], stddev: [f64; 3]) {
        let (start, from, last, claimed) = self.span.get_or_insert((stamp, pose, stamp, Pose::default()));
        if stamp < *last || self.strikes >= STRIKES {
            return;
        }
        (*claimed, *last) = (claimed.compose(&arc(twist, stamp.since(*last))), stamp);
        let seconds = stamp.since(*start);
        if seconds < SPAN {
            return;
        }
        let (by_pose, by_twist) =
            (velocity_between(from, &pose, seconds), velocity_between(&Pose::default(), claimed, seconds));
        let (error, speed) =
            ([0, 1, 2].map(|axis| by_pose[axis] - by_twist[axis]), |[x, y, _]: [f64; 3]| x.hypot(y));
        // Smaller faults, such as the lag of a filter, are left to the calibration.
        let travels_wrongly = speed(error) > 2.0 * stddev[0] + 0.3 * speed(by_pose).max(speed(by_twist));
        let turns_wrongly = error[2].abs() > 4.0 * stddev[2] + 0.5 * by_pose[2].abs().max(by_twist[2].abs());
        // Some drivers leave the position or the heading at zero, and a span must not hide a whole turn.
        let is_telling = (speed(by_pose) > 0.0 || speed(by_twist) <= 2.0 * stddev[0])
            && (by_pose[2] != 0.0 || by_twist[2].abs() <= 2.0 * stddev[2])
            && seconds < 1.0;
        let is_alike = (0..3).map(|axis| error[axis] * self.last_error[axis]).sum::<f64>() > 0.0;
        let is_wrong = is_telling && (travels_wrongly || turns_wrongly);
        self.strikes = if is_wrong { 1 + self.strikes * u8::from(is_alike) } else { 0 };
        (self.span, self.last_error) = (Some((stamp, pose, stamp, Pose::default())), error);
    }
}
