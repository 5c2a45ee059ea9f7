//! The simulated robot.

mod drive;
pub mod floor;
pub mod gyro;
pub mod lidar;
#[cfg(test)]
mod tests;
mod world;

use std::f64::consts::PI;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use self::drive::Drive;
use self::floor::Floor;
use self::gyro::Gyro;
use self::lidar::{Driver, Lidar};
use self::world::{CELL, World, grid_for};
use crate::geometry::{arc, wrap};
use crate::input::message::{
    Header, LandmarksMessage, Message, Observation, OdometryMessage, Placement, TransformMessage,
};
use crate::{Landmark, Pose, Time};

/// The sensor's pose on the base.
pub const MOUNT: Pose = Pose::new(0.2, 0.05, 0.0);
const MOUNT_HEIGHT: f64 = 0.3;
/// Forward, sideways, yaw rate.
const ODOMETRY_STDDEV: [f64; 3] = [0.03, 0.02, 0.03];
/// Range, bearing.
const SIGHTING_STDDEV: [f64; 2] = [0.03, 0.01];

#[derive(Clone, Debug)]
pub struct SimConfig {
    pub seed: u64,
    pub landmarks: usize,
    /// The first stamp.
    pub start: Time,
    /// Hz.
    pub odometry_rate: f64,
    /// Hz, of sightings or scans.
    pub sensor_rate: f64,
    /// About how many landmarks are in view.
    pub in_view: usize,
    /// A spinning lidar among poles, walls and a walker, in place of identified sightings.
    pub lidar: bool,
    /// For the lidar: rooms and corridors with no poles, as large as the hall would be.
    pub walls: bool,
    pub lidar_driver: Driver,
    /// A gyro, which reads just after each odometry message.
    pub gyro: bool,
    /// A fixed speed and yaw rate in place of the tour. Circles up to 1.2 m in radius clear the poles.
    pub circling: Option<[f64; 2]>,
}

impl Default for SimConfig {
    fn default() -> Self {
        let start = Time::from_nanos(1_700_000_000_000_000_000);
        Self {
            seed: 0,
            landmarks: 20,
            start,
            odometry_rate: 50.0,
            sensor_rate: 10.0,
            in_view: 10,
            lidar: false,
            walls: false,
            lidar_driver: Driver::default(),
            gyro: false,
            circling: None,
        }
    }
}

/// What the robot does at one moment.
#[derive(Clone, Debug)]
pub struct SimEvent {
    /// When the message is sent; never decreases. A scan is sent after its last beam.
    pub time: Time,
    /// The base's true pose at `time`; the drive starts at the origin.
    pub truth: Pose,
    pub message: Message,
}

/// An endless, seeded drive in constant memory. The first event holds the static transforms.
pub struct Simulation {
    config: SimConfig,
    rng: ChaCha8Rng,
    world: World,
    drive: Drive,
    lidar: Option<Lidar>,
    gyro: Option<Gyro>,
    /// The static transforms or the gyro's reading, until it is sent.
    queued: Option<SimEvent>,
    odometry_sent: u64,
    sensor_sent: u64,
    /// The dead-reckoned pose, and the twist last reported.
    reckoned: Option<(Pose, [f64; 3])>,
}

impl Simulation {
    pub fn new(config: &SimConfig) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(config.seed);
        let grid = grid_for(config.landmarks);
        let ((mut drive, corner), scatter) = match config.circling {
            Some(speeds) => (Drive::circle(grid, speeds), 0.4),
            None => (Drive::tour(grid), 0.8),
        };
        let mut world = World::new(config.landmarks, corner, scatter, &mut rng);
        let lidar = config.lidar.then(|| {
            let floor = if config.walls { Floor::rooms(&world, &mut rng) } else { Floor::hall(&world) };
            world.landmarks.retain(|_| !config.walls);
            Lidar::new(drive.clone(), floor, 1.0 / config.sensor_rate, config.lidar_driver)
        });
        Self {
            lidar,
            gyro: config.gyro.then(|| Gyro::new(config.seed, 1.0 / config.odometry_rate)),
            queued: Some(SimEvent {
                time: config.start,
                truth: drive.at(0.0).0,
                message: transforms(config),
            }),
            config: config.clone(),
            rng,
            world,
            drive,
            odometry_sent: 0,
            sensor_sent: 0,
            reckoned: None,
        }
    }

    pub fn landmarks(&self) -> &[Landmark] {
        &self.world.landmarks
    }

    fn header(&self, t: f64, frame: &str) -> Header {
        Header { stamp: self.config.start.after(t), frame: frame.to_owned() }
    }

    fn odometry(&mut self, t: f64, velocity: [f64; 3]) -> Message {
        self.odometry_sent += 1;
        let twist = [0, 1, 2].map(|i| velocity[i] + noise(&mut self.rng, ODOMETRY_STDDEV[i]));
        let pose = self.reckoned.map_or_else(Pose::default, |(pose, last)| {
            pose.compose(&arc([0, 1, 2].map(|i| last[i].midpoint(twist[i])), 1.0 / self.config.odometry_rate))
        });
        self.reckoned = Some((pose, twist));
        Message::Odometry(Box::new(OdometryMessage {
            header: self.header(t, "odom"),
            child_frame: "base_link".to_owned(),
            pose: pose.into(),
            twist,
            twist_variance: ODOMETRY_STDDEV.map(|stddev| stddev * stddev),
            from_tf: false,
        }))
    }

    fn sense(&mut self, truth: &Pose) -> Message {
        let t = self.sensor_sent as f64 / self.config.sensor_rate;
        self.sensor_sent += 1;
        let header = self.header(t, "laser");
        if let Some(lidar) = &mut self.lidar {
            return Message::Scan(lidar.sweep(header, t, &self.world, &mut self.rng));
        }
        let sensor = truth.compose(&MOUNT);
        let reach = CELL * (self.config.in_view as f64 / PI).sqrt();
        let observe = |landmark: &Landmark| {
            let (x, y) = (landmark.x - sensor.x, landmark.y - sensor.y);
            Observation {
                id: landmark.id,
                range: x.hypot(y) + noise(&mut self.rng, SIGHTING_STDDEV[0]),
                bearing: wrap(y.atan2(x) - sensor.yaw + noise(&mut self.rng, SIGHTING_STDDEV[1])),
                range_variance: SIGHTING_STDDEV[0].powi(2),
                bearing_variance: SIGHTING_STDDEV[1].powi(2),
                time_offset: 0.0,
            }
        };
        let observations = self.world.within(reach, [sensor.x, sensor.y]).map(observe).collect();
        Message::Landmarks(LandmarksMessage { header, observations })
    }
}

impl Iterator for Simulation {
    type Item = SimEvent;

    fn next(&mut self) -> Option<SimEvent> {
        if self.queued.is_some() {
            return self.queued.take();
        }
        let odometry_due = self.odometry_sent as f64 / self.config.odometry_rate;
        let sensor_due = (self.sensor_sent + u64::from(self.config.lidar)) as f64 / self.config.sensor_rate;
        let t = odometry_due.min(sensor_due);
        let (time, (truth, velocity)) = (self.config.start.after(t), self.drive.at(t));
        let message = if odometry_due <= sensor_due {
            let header = self.header(t, "imu_link");
            let reading = self.gyro.as_mut().map(|gyro| Message::Imu(gyro.read(header, velocity[2]).into()));
            self.queued = reading.map(|message| SimEvent { time, truth, message });
            self.odometry(t, velocity)
        } else {
            self.sense(&truth)
        };
        Some(SimEvent { time, truth, message })
    }
}

fn transforms(config: &SimConfig) -> Message {
    let laser = ("laser", Placement { position: [MOUNT.x, MOUNT.y, MOUNT_HEIGHT], ..MOUNT.into() });
    let mounts = [laser].into_iter().chain(config.gyro.then_some(("imu_link", gyro::MOUNT)));
    let on_base = |(frame, transform): (&str, _)| TransformMessage {
        header: Header { stamp: config.start, frame: "base_link".to_owned() },
        child_frame: frame.to_owned(),
        transform,
    };
    Message::StaticTransforms(mounts.map(on_base).collect())
}

/// A draw from a normal distribution about zero.
pub fn noise(rng: &mut impl Rng, stddev: f64) -> f64 {
    stddev * rng.sample::<f64, _>(StandardNormal)
}
