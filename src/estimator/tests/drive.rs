//! Drives with known truth and exactly the stated noise, independent of the estimator's own models.

use nalgebra::{Matrix3, Vector3};
use rand_chacha::ChaCha8Rng;

use crate::geometry::wrap;
use crate::params::PriorKind;
use crate::sensor::Reading;
use crate::testing::{normal, seeded};
use crate::{Estimator, Landmark, Odometry, Params, Pose, Sighting, State, Time};

pub const MOUNT: Pose = Pose::new(0.2, -0.05, 0.1);
pub const ODOMETRY_STDDEV: [f64; 3] = [0.05, 0.05, 0.03];
pub const SIGHTING_STDDEV: [f64; 2] = [0.03, 0.01];
const SUBSTEPS: usize = 50;

pub fn at(seconds: f64) -> Time {
    Time::from_nanos(1_700_000_000_000_000_000).after(seconds)
}

/// One tick of the sensors.
#[derive(Clone, Default)]
pub struct Tick {
    pub time: Time,
    pub truth: Pose,
    /// In the body frame.
    pub velocity: [f64; 3],
    pub odometry: Option<Odometry>,
    /// Of any other sensors.
    pub readings: Vec<Reading>,
    pub scan: Vec<Sighting>,
}

impl Tick {
    pub fn feed(&self, estimator: &mut Estimator) {
        self.odometry.into_iter().for_each(|odometry| estimator.add_odometry(odometry));
        self.readings.iter().for_each(|reading| estimator.add_reading(*reading));
        estimator.add_scan(&self.scan);
        estimator.update();
    }
}

/// What is wrong with the odometry, as users are told it.
pub struct Wheels(pub [f64; 5]);

impl Wheels {
    pub const NAMES: [&str; 5] =
        ["speed_scale", "yaw_rate_scale", "yaw_per_metre", "travel_angle", "odometry_delay"];

    pub fn truth(&self, name: &str) -> Option<f64> {
        Some(self.0[Self::NAMES.iter().position(|known| *known == name)?])
    }

    /// Makes the tick's odometry that of these wheels, and keeps its noise.
    pub fn spoil(&self, tick: &mut Tick) {
        let ([speed, turn, veer, angle, delay], [x, y, rate]) = (self.0, tick.velocity);
        let [forward, left] = Pose::new(0.0, 0.0, -angle).transform([x, y]);
        let reported = [speed * forward, speed * left, turn * rate + veer * forward];
        if let Some(odometry) = &mut tick.odometry {
            odometry.velocity =
                [0, 1, 2].map(|axis| odometry.velocity[axis] - tick.velocity[axis] + reported[axis]);
            odometry.time = odometry.time.after(delay);
        }
    }
}

/// Landmarks on a grid, each moved at random by up to a third of its pitch.
pub fn field(half_count: i32, pitch: f64) -> Vec<Landmark> {
    let mut rng = seeded(99);
    let mut near = |line: i32| pitch * (f64::from(line) + 0.5 + (0.25 * normal(&mut rng)).clamp(-0.33, 0.33));
    let nodes = (-half_count..half_count).flat_map(|i| (-half_count..half_count).map(move |j| (i, j)));
    nodes.zip(0..).map(|((i, j), id)| Landmark::new(id, near(i), near(j))).collect()
}

pub struct Drive {
    pub rng: ChaCha8Rng,
    pub landmarks: Vec<Landmark>,
    pub reach: f64,
    pub period: f64,
    pub seconds: f64,
    pub pose: Pose,
    /// In the frame of `kind`.
    pub velocity: [f64; 3],
    pub kind: PriorKind,
    /// The motion is drawn from the prior with this density.
    pub qc: [f64; 3],
}

impl Drive {
    /// A circle of 10 m radius through the origin, once a minute or so.
    pub fn circle(seed: u64) -> Self {
        let (pose, velocity, kind) = (Pose::default(), [1.0, 0.0, 0.1], PriorKind::BodyVelocity);
        let (rng, landmarks) = (seeded(seed), field(9, 3.0));
        Self { rng, landmarks, reach: 5.0, period: 0.1, seconds: 0.0, pose, velocity, kind, qc: [0.0; 3] }
    }

    pub fn ticks(&mut self, seconds: f64) -> Vec<Tick> {
        (0..(seconds / self.period).round() as usize).map(|_| self.tick()).collect()
    }

    pub fn tick(&mut self) -> Tick {
        let (time, truth) = (at(self.seconds), self.pose);
        let to_body =
            Pose::new(0.0, 0.0, if self.kind == PriorKind::BodyVelocity { 0.0 } else { -truth.yaw });
        let [forward, left] = to_body.transform([self.velocity[0], self.velocity[1]]);
        let exact = [forward, left, self.velocity[2]];
        let velocity = std::array::from_fn(|i| exact[i] + ODOMETRY_STDDEV[i] * normal(&mut self.rng));
        let (to_sensor, mut scan) = (truth.compose(&MOUNT).inverse(), Vec::new());
        for landmark in &self.landmarks {
            let [x, y] = to_sensor.transform([landmark.x, landmark.y]);
            if (0.7..self.reach).contains(&x.hypot(y)) {
                let [range, bearing] = SIGHTING_STDDEV.map(|stddev| stddev * normal(&mut self.rng));
                let variance = SIGHTING_STDDEV.map(|stddev| stddev * stddev);
                let (range, bearing) = (x.hypot(y) + range, y.atan2(x) + bearing);
                let sighting = Sighting::new(time, Some(landmark.id), range, bearing, variance);
                scan.push(Sighting { mount: MOUNT, ..sighting });
            }
        }
        self.advance();
        let odometry = Some(Odometry::new(time, velocity, ODOMETRY_STDDEV.map(|stddev| stddev * stddev)));
        Tick { time, truth, velocity: exact, odometry, readings: Vec::new(), scan }
    }

    fn advance(&mut self) {
        let h = self.period / SUBSTEPS as f64;
        for _ in 0..SUBSTEPS {
            let before = self.velocity;
            self.velocity =
                std::array::from_fn(|i| before[i] + (self.qc[i] * h).sqrt() * normal(&mut self.rng));
            let [x, y, turn] = std::array::from_fn(|i| (before[i] + self.velocity[i]) * h / 2.0);
            let frame = if self.kind == PriorKind::BodyVelocity { self.pose.yaw + turn / 2.0 } else { 0.0 };
            let [x, y] = Pose { yaw: frame, ..self.pose }.transform([x, y]);
            self.pose = Pose::new(x, y, self.pose.yaw + turn);
        }
        self.seconds += self.period;
    }
}

pub fn localizing() -> Params {
    let mut params = Params::default();
    params.map.fixed = true;
    params
}

pub fn run(params: &Params, map: &[Landmark], ticks: &[Tick]) -> Estimator {
    let mut estimator = Estimator::recording(params, map).unwrap();
    ticks.iter().for_each(|tick| tick.feed(&mut estimator));
    estimator
}

pub fn newest(estimator: &Estimator) -> State {
    estimator.snapshot().trajectory.unwrap().newest()
}

/// Metres and radians between two poses.
pub fn apart(a: Pose, b: Pose) -> (f64, f64) {
    ((a.x - b.x).hypot(a.y - b.y), wrap(a.yaw - b.yaw).abs())
}

pub fn nees(state: &State, truth: Pose) -> f64 {
    let error =
        Vector3::new(state.pose.x - truth.x, state.pose.y - truth.y, wrap(state.pose.yaw - truth.yaw));
    error.dot(&Matrix3::from(state.pose_covariance).cholesky().unwrap().solve(&error))
}
