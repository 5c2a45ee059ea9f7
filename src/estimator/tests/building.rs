//! A robot with a lidar that drives from corner to corner among walls.

use std::f64::consts::TAU;

use rand_chacha::ChaCha8Rng;

use super::drive::{apart, at};
use crate::estimator::Map;
use crate::geometry::{arc, distance, wrap};
use crate::sim::floor::{Point, Wall, outline};
use crate::sim::lidar::Ray;
use crate::testing::{normal, seeded};
use crate::walls::Sweep;
use crate::{Estimator, Odometry, Params, Pose, State};

const PERIOD: f64 = 0.1;
const BEAMS: usize = 360;
const ODOMETRY_STDDEV: f64 = 0.05;

pub fn with_walls() -> Params {
    let mut params = Params::default();
    (params.scan.enabled, params.scan.walls) = (true, true);
    params
}

/// An irregular room about the origin, of 12 by 8 m, moved by `shift`.
pub fn room(shift: Point) -> Vec<Wall> {
    let boxes = [
        outline([-6.0, -4.0], [6.0, 4.0]),
        outline([-2.0, 1.2], [-0.5, 1.9]),
        outline([3.8, -3.9], [5.0, -2.6]),
        outline([-5.9, 2.0], [-5.0, 2.7]),
        outline([1.0, 1.0], [1.6, 1.6]),
    ];
    boxes.concat().into_iter().map(|wall| wall.map(|[x, y]| [x + shift[0], y + shift[1]])).collect()
}

pub struct Robot {
    pub estimator: Estimator,
    pub walls: Vec<Wall>,
    pub truth: Pose,
    /// Metres that the lidar reaches.
    pub range: f64,
    /// What the odometry makes of a speed; `None` if there is no odometry.
    pub speed_scale: Option<f64>,
    /// Where on the base somebody keeps pace with it.
    pub companion: Option<Point>,
    /// The largest error so far, in metres.
    pub worst: f64,
    pub seconds: f64,
    pub rng: ChaCha8Rng,
}

impl Robot {
    pub fn new(params: &Params, map: &Map, walls: Vec<Wall>, truth: Pose) -> Self {
        let estimator = Estimator::for_pipeline(params, map, true).unwrap();
        Self {
            estimator,
            walls,
            truth,
            range: 12.0,
            speed_scale: Some(1.0),
            companion: None,
            worst: 0.0,
            seconds: 0.0,
            rng: seeded(1),
        }
    }

    pub fn mapping(walls: Vec<Wall>) -> Self {
        Self::new(&with_walls(), &Map::default(), walls, Pose::default())
    }

    /// Turns towards each corner on the spot, and drives there at 1 m/s.
    pub fn drive(&mut self, corners: &[Point]) -> &mut Self {
        for corner in corners {
            let turn = wrap((corner[1] - self.truth.y).atan2(corner[0] - self.truth.x) - self.truth.yaw);
            self.cover([0.0, 0.0, turn], turn.abs());
            let length = distance(*corner, [self.truth.x, self.truth.y]);
            self.cover([length, 0.0, 0.0], length);
        }
        self
    }

    pub fn rest(&mut self, seconds: f64) -> &mut Self {
        self.cover([0.0; 3], seconds);
        self
    }

    /// Speeds up and slows down over half a second.
    fn cover(&mut self, way: [f64; 3], seconds: f64) {
        let ticks = (seconds / PERIOD).round() as usize + 4;
        let pace = |tick: usize| tick.min(ticks.saturating_sub(tick)).min(5) as f64;
        let whole = PERIOD * (0..ticks).map(pace).sum::<f64>();
        for tick in 0..ticks {
            self.sense(way.map(|way| way * pace(tick) / whole));
            let mean = way.map(|way| way * pace(tick).midpoint(pace(tick + 1)) / whole);
            (self.truth, self.seconds) = (self.truth.compose(&arc(mean, PERIOD)), self.seconds + PERIOD);
        }
    }

    fn sense(&mut self, [speed, _, turn]: [f64; 3]) {
        let time = at(self.seconds);
        if let Some(scale) = self.speed_scale {
            let velocity =
                [scale * speed, 0.0, turn].map(|exact| exact + ODOMETRY_STDDEV * normal(&mut self.rng));
            self.estimator.add_odometry(Odometry::new(time, velocity, [ODOMETRY_STDDEV.powi(2); 3]));
        }
        let beams = (0..BEAMS).filter_map(|beam| {
            let (sin, cos) = (TAU * beam as f64 / BEAMS as f64).sin_cos();
            let ray = Ray { from: [self.truth.x, self.truth.y], along: self.truth.rotate([cos, sin]) };
            let person = self.companion.and_then(|place| ray.to_circle(self.truth.transform(place), 0.2));
            let exact =
                self.walls.iter().filter_map(|wall| ray.to_wall(*wall)).chain(person).reduce(f64::min)?;
            let range = exact + 0.01 * normal(&mut self.rng);
            (range < self.range).then_some(([range * cos, range * sin], 0.0))
        });
        self.estimator.add_sweep(Sweep::new(time, Pose::default(), beams));
        self.estimator.update();
        self.worst = self.newest().map_or(self.worst, |_| self.worst.max(self.error()));
    }

    pub fn newest(&self) -> Option<State> {
        Some(self.estimator.snapshot().trajectory?.newest())
    }

    /// In metres.
    pub fn error(&self) -> f64 {
        apart(self.newest().unwrap().pose, self.truth).0
    }
}
