//! A spinning lidar among the poles and the walls of a floor.

use std::f64::consts::{PI, TAU};

use rand::Rng;

use super::drive::Drive;
use super::floor::{Floor, Point};
use super::world::World;
use super::{MOUNT, noise};
use crate::input::message::{Header, ScanMessage};

const BEAMS: usize = 720;
const RANGE: f64 = 12.0;
const RANGE_STDDEV: f64 = 0.01;
pub const POLE_RADIUS: f64 = 0.1;
const WALKER_RADIUS: f64 = 0.18;

/// Whose way of ordering and stamping the beams is imitated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Driver {
    /// As the message's definition says: the array's first beam first, stamped at the sweep's start
    #[default]
    Urg,
    /// The last beam first, stamped at the sweep's start
    Rplidar,
    /// The last beam first, stamped at the sweep's end, as also by the LD06 and the TurtleBot3's lidars
    Ld19,
}

pub struct Lidar {
    driver: Driver,
    /// A sweep is cast after its last beam, when the robot's own drive has moved on.
    drive: Drive,
    period: f64,
    floor: Floor,
}

impl Lidar {
    pub fn new(drive: Drive, floor: Floor, period: f64, driver: Driver) -> Self {
        Self { driver, drive, period, floor }
    }

    /// The sweep that starts `began` seconds into the drive, which is the stamp in `header`.
    pub fn sweep(
        &mut self,
        mut header: Header,
        began: f64,
        world: &World,
        rng: &mut impl Rng,
    ) -> ScanMessage {
        let (angle_increment, time_increment) = (TAU / BEAMS as f64, self.period / BEAMS as f64);
        let start = self.drive.at(began).0;
        let poles: Vec<_> =
            world.within(RANGE + 1.0, [start.x, start.y]).map(|pole| [pole.x, pole.y]).collect();
        let walls = self.floor.walls_around([start.x, start.y], RANGE + 1.0, began);
        let cast = |step: usize| {
            let t = began + step as f64 * time_increment;
            let beam = if self.driver == Driver::Urg { step } else { BEAMS - 1 - step };
            let sensor = self.drive.at(t).0.compose(&MOUNT);
            let (sin, cos) = (sensor.yaw - PI + beam as f64 * angle_increment).sin_cos();
            let ray = Ray { from: [sensor.x, sensor.y], along: [cos, sin] };
            let range = (poles.iter().filter_map(|&pole| ray.to_circle(pole, POLE_RADIUS)))
                .chain(ray.to_circle(self.floor.walker(t), WALKER_RADIUS))
                .chain(walls.iter().filter_map(|&wall| ray.to_wall(wall)))
                .fold(f64::INFINITY, f64::min);
            if range < RANGE { (range + noise(rng, RANGE_STDDEV)) as f32 } else { f32::INFINITY }
        };
        let mut ranges: Vec<_> = (0..BEAMS).map(cast).collect();
        if self.driver != Driver::Urg {
            ranges.reverse();
        }
        if self.driver == Driver::Ld19 {
            header.stamp = header.stamp.after(self.period - time_increment);
        }
        ScanMessage {
            ranges,
            header,
            angle_min: -PI as f32,
            angle_increment: angle_increment as f32,
            time_increment: time_increment as f32,
            scan_time: self.period as f32,
            range_min: 0.1,
            range_max: RANGE as f32,
            intensities: Vec::new(),
        }
    }
}

/// `along` has unit length.
pub struct Ray {
    pub from: Point,
    pub along: Point,
}

impl Ray {
    /// How far ahead of the ray's start a point is, and how far to its left.
    fn locate(&self, point: Point) -> Point {
        let [x, y] = [point[0] - self.from[0], point[1] - self.from[1]];
        [x * self.along[0] + y * self.along[1], y * self.along[0] - x * self.along[1]]
    }

    pub fn to_circle(&self, centre: Point, radius: f64) -> Option<f64> {
        let [ahead, aside] = self.locate(centre);
        (aside.abs() < radius)
            .then(|| ahead - (radius * radius - aside * aside).sqrt())
            .filter(|&range| range > 0.0)
    }

    pub fn to_wall(&self, wall: [Point; 2]) -> Option<f64> {
        let [a, b] = wall.map(|end| self.locate(end));
        ((a[1] < 0.0) != (b[1] < 0.0))
            .then(|| a[0] + (b[0] - a[0]) * a[1] / (a[1] - b[1]))
            .filter(|&range| range > 0.0)
    }
}
