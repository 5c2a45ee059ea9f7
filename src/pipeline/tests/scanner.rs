//! A lidar of any make, on any drive, among 16 scattered poles.

use std::f64::consts::TAU;

use nalgebra::UnitQuaternion;

use super::kit::*;
use crate::geometry::arc;
use crate::input::scan::{Order, Stamp};
use crate::sim::lidar::Ray;
use crate::sim::noise;

/// Seconds between true poses.
const STEP: f64 = 0.02;
const MOUNT: Pose = Pose::new(0.1, -0.03, 0.7);

/// Speed and yaw rate, at a time in seconds.
pub type Drive = fn(f64) -> [f64; 2];

#[derive(Clone, Copy, Debug)]
pub struct Scanner {
    pub seed: u64,
    pub timing: (Order, Stamp),
    /// Hz.
    pub rate: f64,
    /// In a full circle.
    pub beams: usize,
    /// The share of the circle that is published.
    pub view: f64,
    pub upside_down: bool,
    pub drive: Drive,
    /// 1, or −1 to mirror the drive.
    pub turn: f64,
    pub seconds: f64,
    /// The size of the scene, and the factor on the drive's speed.
    pub scale: f64,
    pub poles: usize,
    pub walls: bool,
    /// The odometry's yaw rate over the true one, and the seconds by which it is late.
    pub odometry: Option<[f64; 2]>,
}

impl Default for Scanner {
    fn default() -> Self {
        Self {
            seed: 0,
            timing: Default::default(),
            rate: 10.0,
            beams: 720,
            view: 1.0,
            upside_down: false,
            drive: |_| [0.3, 1.0],
            turn: 1.0,
            seconds: 15.0,
            scale: 1.0,
            poles: 16,
            walls: false,
            odometry: Some([1.0, 0.0]),
        }
    }
}

impl Scanner {
    /// Each message arrives at its stamp, as from a converted bag.
    pub fn run(&self) -> Run {
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
        let mut truth = vec![(at(0.0), Pose::default())];
        for step in 0..(self.seconds / STEP) as usize {
            let t = step as f64 * STEP;
            truth.push((at(t + STEP), truth[step].1.compose(&arc(self.twist(t + STEP / 2.0), STEP))));
        }
        let mut run = Run { truth, ..Run::lasting(0.0) }.with(|params| params.scan.enabled = true);
        run.landmarks = self.scatter(&run.truth, &mut rng);
        let roll = if self.upside_down { TAU / 2.0 } else { 0.0 };
        let quaternion = UnitQuaternion::from_euler_angles(roll, 0.0, MOUNT.yaw).coords.into();
        let transform = Placement { position: [MOUNT.x, MOUNT.y, 0.2], quaternion };
        let link =
            TransformMessage { header: header(at(0.0), "base_link"), child_frame: "laser".into(), transform };
        run.messages = vec![Message::StaticTransforms(vec![link])];
        if let Some([scale, delay]) = self.odometry {
            run.messages.extend(run.truth.iter().map(|&(time, pose)| {
                let t = time.since(at(0.0));
                let [speed, _, yaw_rate] = self.twist(t - delay);
                Message::Odometry(Box::new(OdometryMessage {
                    header: header(at(t), "odom"),
                    child_frame: "base_link".into(),
                    pose: pose.into(),
                    twist: [speed, 0.0, scale * yaw_rate].map(|value| value + noise(&mut rng, 0.02)),
                    twist_variance: [4e-4; 3],
                    from_tf: false,
                }))
            }));
        }
        for sweep in 0..(self.seconds * self.rate) as usize - 1 {
            run.messages.push(Message::Scan(self.sweep(sweep as f64 / self.rate, &run, &mut rng)));
        }
        run.delayed(|_| 0.0)
    }

    fn twist(&self, t: f64) -> [f64; 3] {
        let [speed, yaw_rate] = (self.drive)(t);
        [self.scale * speed, 0.0, self.turn * yaw_rate]
    }

    /// Clear of each other and of the path, yet near enough to it for 360 beams to find them.
    fn scatter(&self, path: &[(Time, Pose)], rng: &mut impl Rng) -> Vec<Landmark> {
        let mut poles: Vec<Landmark> = Vec::new();
        while poles.len() < self.poles {
            let near = path[rng.random_range(0..path.len())].1;
            let away = Pose::new(near.x, near.y, rng.random_range(0.0..TAU));
            let [x, y] = away.transform([self.scale * rng.random_range(1.0..3.2), 0.0]);
            let others =
                poles.iter().map(|pole| [pole.x, pole.y]).chain(path.iter().map(|(_, at)| [at.x, at.y]));
            let hidden = |pole: &Landmark| wrap(pole.y.atan2(pole.x) - y.atan2(x)).abs() < 0.2;
            let in_line = poles.iter().any(hidden) && rng.random_bool(0.99);
            if !in_line && others.into_iter().all(|other| distance(other, [x, y]) > 0.8 * self.scale) {
                poles.push(Landmark::new(poles.len() as i32, x, y));
            }
        }
        poles
    }

    fn sweep(&self, began: f64, run: &Run, rng: &mut impl Rng) -> ScanMessage {
        let count = (self.view * self.beams as f64) as usize;
        let (first, step) = (-self.view * TAU / 2.0, TAU / self.beams as f64);
        let period = 1.0 / (self.rate * self.beams as f64);
        let corners =
            [[-5.0, -6.0], [9.0, -5.0], [10.0, 7.0], [-6.0, 6.0]].map(|at| at.map(|x| x * self.scale));
        let cast = |beam: usize| {
            let place = [beam, count - 1 - beam, 0][self.timing.0 as usize];
            let t = began + place as f64 * period;
            let (known, pose) = run.truth[(t / STEP) as usize];
            let since = at(t).since(known);
            let sensor = pose.compose(&arc(self.twist(t - since / 2.0), since)).compose(&MOUNT);
            let angle = (first + beam as f64 * step) * if self.upside_down { -1.0 } else { 1.0 };
            let (sin, cos) = (sensor.yaw + angle).sin_cos();
            let ray = Ray { from: [sensor.x, sensor.y], along: [cos, sin] };
            let poles = run.landmarks.iter().filter_map(|pole| ray.to_circle([pole.x, pole.y], 0.15));
            let walls =
                (0..4).filter(|_| self.walls).filter_map(|i| ray.to_wall([corners[i], corners[(i + 1) % 4]]));
            (poles.chain(walls).fold(f64::INFINITY, f64::min) + noise(rng, 0.01)) as f32
        };
        let late = if self.timing.1 == Stamp::End { count as f64 * period } else { 0.0 };
        ScanMessage {
            header: header(at(began + late), "laser"),
            angle_min: first as f32,
            angle_increment: step as f32,
            time_increment: period as f32,
            range_max: 12.0 * self.scale as f32,
            ranges: (0..count).map(cast).collect(),
            ..ScanMessage::default()
        }
    }
}
