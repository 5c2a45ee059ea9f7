//! How estimates move, so that relinearising invents no information about the map's heading.
//!
//! Sightings cannot tell a turn of the whole map. In plain coordinates the direction of that turn
//! depends on where the landmarks are, so a marginal prior kept from one linearisation point would
//! claim to see it at another. As in the right-invariant Kalman filter, points therefore move along
//! the arc of a reference heading's step, and the prior is sheared to the new point as they do.

use nalgebra::DVector;

use crate::solver::Vector6;

/// Where the heading is in a state.
pub const YAW: usize = 2;

/// Which entries of a vector turn with the map. The vector starts with the state that gives the heading.
#[derive(Clone, Debug, Default)]
pub struct Chart {
    /// The first index of each such pair of entries.
    pub planar: Vec<usize>,
}

/// The chord of the arc that starts along `step` and turns by `turn`.
#[inline]
pub fn chord([x, y]: [f64; 2], turn: f64) -> [f64; 2] {
    let (along, across) = arc(turn);
    [along * x - across * y, across * x + along * y]
}

#[inline]
fn arc(turn: f64) -> (f64, f64) {
    if turn.abs() < 0.02 {
        return (1.0 - turn * turn / 6.0, turn * (0.5 - turn * turn / 24.0));
    }
    // Beyond a few radians the chord would shrink to nothing, and the step could not be taken.
    let turn = turn.clamp(-2.0, 2.0);
    (turn.sin() / turn, (1.0 - turn.cos()) / turn)
}

impl Chart {
    /// For `count` states; `map_velocity` is whether their velocities turn too.
    pub fn of_states(count: usize, map_velocity: bool) -> Self {
        Self { planar: (0..6 * count).step_by(if map_velocity { 3 } else { 6 }).collect() }
    }

    /// How far each entry moves under `step`, whose first state gives the reference heading.
    #[inline]
    pub fn displacement(&self, step: &mut [f64]) {
        let turn = step[YAW];
        for &at in &self.planar {
            [step[at], step[at + 1]] = chord([step[at], step[at + 1]], turn);
        }
    }

    /// The inverse of `displacement`.
    pub fn step(&self, displacement: &mut [f64]) {
        let (along, across) = arc(displacement[YAW]);
        let scale = 1.0 / (along * along + across * across);
        for &at in &self.planar {
            let (x, y) = (displacement[at] * scale, displacement[at + 1] * scale);
            [displacement[at], displacement[at + 1]] = [along * x + across * y, along * y - across * x];
        }
    }

    /// What an error about the displaced point gains, per radian of error in the reference heading.
    pub fn shear(&self, displacement: &[f64]) -> DVector<f64> {
        let mut shear = DVector::zeros(displacement.len());
        for &at in &self.planar {
            (shear[at], shear[at + 1]) = (-displacement[at + 1], displacement[at]);
        }
        shear
    }
}

/// A state after a step, along the arc of its own heading.
#[inline]
pub fn moved(state: &Vector6, step: &Vector6, map_velocity: bool) -> Vector6 {
    let [x, y] = chord([step[0], step[1]], step[YAW]);
    let [vx, vy] = if map_velocity { chord([step[3], step[4]], step[YAW]) } else { [step[3], step[4]] };
    state + Vector6::new(x, y, step[YAW], vx, vy, step[5])
}
