//! The true motion: up and down the aisles one way, then the other way across them, for ever.

use std::f64::consts::{FRAC_PI_2, TAU};

use super::world::CELL;
use crate::Pose;
use crate::geometry::arc;

/// m/s in a turn, and at both ends of a straight.
const TURN_SPEED: f64 = 0.6;
const TURN_SECONDS: f64 = 3.0;
/// The most m/s gained in the middle of a straight.
const SPRINT: f64 = 1.0;

/// A stretch over which speed and yaw rate rise and fall as a raised cosine, so both are smooth throughout.
#[derive(Clone, Copy, Debug)]
enum Leg {
    Straight { seconds: f64, sprint: f64 },
    Turn { angle: f64 },
    Circle { speed: f64, yaw_rate: f64 },
}

/// The raised cosine, whose mean is 1, and its integral, at `share` of the way from 0 to 1.
fn bump(share: f64) -> (f64, f64) {
    let (sin, cos) = (TAU * share).sin_cos();
    (1.0 - cos, share - sin / TAU)
}

impl Leg {
    fn straight(length: f64) -> Self {
        let sprint = (0.08 * length).min(SPRINT) / 2.0;
        Self::Straight { seconds: length / (TURN_SPEED + sprint), sprint }
    }

    fn seconds(self) -> f64 {
        match self {
            Self::Straight { seconds, .. } => seconds,
            Self::Turn { .. } => TURN_SECONDS,
            Self::Circle { .. } => f64::INFINITY,
        }
    }

    /// The pose relative to the leg's start, and the body velocity, `t` seconds in.
    fn at(self, t: f64) -> (Pose, [f64; 3]) {
        match self {
            Self::Straight { seconds, sprint } => {
                let (height, area) = bump(t / seconds);
                let pose = Pose::new(TURN_SPEED * t + sprint * seconds * area, 0.0, 0.0);
                (pose, [TURN_SPEED + sprint * height, 0.0, 0.0])
            }
            Self::Turn { angle } => {
                const STEPS: u8 = 12;
                let (mut x, mut y) = (0.0, 0.0);
                for step in 0..=STEPS {
                    let simpson = if step % STEPS == 0 { 1.0 } else { f64::from(2 + 2 * (step % 2)) };
                    let weight = simpson * TURN_SPEED * t / (3.0 * f64::from(STEPS));
                    let share = t / TURN_SECONDS * f64::from(step) / f64::from(STEPS);
                    let (sin, cos) = (angle * bump(share).1).sin_cos();
                    (x, y) = (x + weight * cos, y + weight * sin);
                }
                let (height, area) = bump(t / TURN_SECONDS);
                (Pose::new(x, y, angle * area), [TURN_SPEED, 0.0, angle * height / TURN_SECONDS])
            }
            Self::Circle { speed, yaw_rate } => (arc([speed, 0.0, yaw_rate], t), [speed, 0.0, yaw_rate]),
        }
    }
}

/// Metres before a corner at which the turn begins.
fn turn_lead() -> f64 {
    Leg::Turn { angle: FRAC_PI_2 }.at(TURN_SECONDS).0.x
}

/// The corners of the closed route, in cells; every other border is an aisle.
fn corners([columns, rows]: [usize; 2]) -> Vec<[usize; 2]> {
    let mut corners = Vec::new();
    let mut x = 0;
    for y in (1..=rows).step_by(2) {
        corners.extend([[x, y], [columns - x, y]]);
        x = columns - x;
    }
    let top = rows + rows % 2;
    corners.push([x, top]);
    let mut aisles: Vec<_> = (1..columns).step_by(2).collect();
    if x > 0 {
        aisles.reverse();
    }
    let mut y = top;
    for x in aisles {
        corners.extend([[x, y], [x, top - y]]);
        y = top - y;
    }
    corners.push([0, y]);
    corners
}

/// Starts at the origin, heading along x.
#[derive(Clone, Debug)]
pub struct Drive {
    legs: Vec<Leg>,
    leg: usize,
    leg_start: (f64, Pose),
}

impl Drive {
    /// The tour of a grid, and where that grid's lower left corner must be.
    pub fn tour(grid: [usize; 2]) -> (Self, [f64; 2]) {
        let (corners, lead) = (corners(grid), turn_lead());
        let corner = |index: usize| corners[index % corners.len()].map(|cells| cells as f64 * CELL);
        let side = |index: usize| [0, 1].map(|i| corner(index + 1)[i] - corner(index)[i]);
        let legs = (0..corners.len()).flat_map(|index| {
            let (this, next) = (side(index), side(index + 1));
            let angle = FRAC_PI_2.copysign(this[0] * next[1] - this[1] * next[0]);
            [Leg::straight(this[0].hypot(this[1]) - 2.0 * lead), Leg::Turn { angle }]
        });
        (Self::along(legs.collect()), [-lead, -CELL])
    }

    /// A circle about a crossing in the middle of a grid, and where that grid's lower left corner must be.
    pub fn circle(grid: [usize; 2], [speed, yaw_rate]: [f64; 2]) -> (Self, [f64; 2]) {
        let centre = [0.0, if yaw_rate == 0.0 { 0.0 } else { speed / yaw_rate }];
        (
            Self::along(vec![Leg::Circle { speed, yaw_rate }]),
            [0, 1].map(|i| centre[i] - (grid[i] / 2) as f64 * CELL),
        )
    }

    fn along(legs: Vec<Leg>) -> Self {
        Self { legs, leg: 0, leg_start: (0.0, Pose::default()) }
    }

    /// The pose and body velocity `t` seconds in; `t` must not decrease from call to call.
    pub fn at(&mut self, t: f64) -> (Pose, [f64; 3]) {
        loop {
            let (leg, (began, start)) = (self.legs[self.leg], self.leg_start);
            let seconds = leg.seconds();
            if t - began <= seconds {
                let (pose, velocity) = leg.at(t - began);
                return (start.compose(&pose), velocity);
            }
            self.leg_start = (began + seconds, start.compose(&leg.at(seconds).0));
            self.leg = (self.leg + 1) % self.legs.len();
        }
    }
}
