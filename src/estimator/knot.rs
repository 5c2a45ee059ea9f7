//! The states at which the trajectory is solved for.

use crate::prior::{Interval, Prior, pose_of};
use crate::solver::Vector6;
use crate::{Pose, PoseFix, Time};

/// A measurement this many nanoseconds from a state counts as made at that state's time.
pub const SNAP: i64 = 20_000;
/// Seconds between states at the least: Q⁻¹ grows as Δt⁻³ and would drown everything else.
pub const MIN_SPACING: f64 = 0.005;

/// Nanoseconds between states under `knots.spacing`; zero for one at every measurement.
pub fn spacing_in_nanos(seconds: f64) -> i64 {
    if seconds > 0.0 { Time::default().after(seconds.max(MIN_SPACING)).nanos() } else { 0 }
}

/// A state's own prior, in place of the factor that ties it to the state before: at the start, after a silence,
/// or where the robot was put somewhere else.
#[derive(Clone, Copy, Debug)]
pub struct Restart {
    pub mean: Vector6,
    pub stddev: Vector6,
}

impl Restart {
    /// Only the pose is fixed: the robot may already be moving.
    pub fn at(fix: &PoseFix) -> Self {
        let [x, y, yaw] = fix.variance.map(|variance| variance.clamp(1e-8, 1e4).sqrt());
        Self {
            mean: Vector6::new(fix.pose.x, fix.pose.y, fix.pose.yaw, 0.0, 0.0, 0.0),
            stddev: Vector6::new(x, y, yaw, 10.0, 10.0, 3.0),
        }
    }
}

/// A state without its measurements.
#[derive(Clone, Debug, Default)]
pub struct Knot {
    pub time: Time,
    /// The linearisation point.
    pub state: Vector6,
    pub restart: Option<Box<Restart>>,
    /// The known input until the next state.
    pub acceleration: [f64; 3],
}

impl Knot {
    /// The interval up to `next`, whether or not the prior ties the two.
    #[inline]
    pub fn interval(&self, next: &Self) -> Interval {
        let duration = next.time.since(self.time);
        Interval { from: self.state, to: next.state, duration, acceleration: self.acceleration }
    }

    /// Moves it rigidly.
    pub fn displace(&mut self, prior: &Prior, motion: Pose) {
        self.state = prior.state(motion.compose(&pose_of(&self.state)), prior.body_velocity(&self.state).0);
        if let Some(restart) = &mut self.restart {
            restart.mean.fixed_rows_mut::<3>(0).copy_from(&self.state.fixed_rows::<3>(0));
        }
    }

    /// Whether a measurement at `time`, which is not before this state, counts as made there.
    #[inline]
    pub fn is_at(&self, time: Time) -> bool {
        time.nanos() - self.time.nanos() <= SNAP
    }

    /// Whether a measurement at `time` belongs to an earlier state.
    pub fn is_after(&self, time: Time) -> bool {
        time.nanos() + SNAP < self.time.nanos()
    }
}
