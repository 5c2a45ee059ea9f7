//! `gp_steam_sim`: plays the simulated robot on ROS topics.

use std::ops::RangeInclusive;
use std::time::{Duration, Instant, SystemTime};

use clap::ValueEnum;
use r2r::geometry_msgs::msg::PoseStamped;
use r2r::gp_steam::msg::{LandmarkMap, LandmarkObservations};
use r2r::nav_msgs::msg::Odometry;
use r2r::rosgraph_msgs::msg::Clock;
use r2r::sensor_msgs::msg::{Imu, LaserScan};
use r2r::tf2_msgs::msg::TFMessage;
use r2r::{ParameterValue, Publisher, QosProfile};

use super::outputs::{is_read, send, send_if_read};
use super::process::{self, NodeError};
use super::stop::{StopSignal, Stopped};
use super::{clock, convert};
use crate::ParamError;
use crate::input::message::{Message, TransformMessage};
use crate::sim::lidar::Driver;
use crate::sim::{SimConfig, SimEvent, Simulation};

/// Seconds of simulated time between two messages on `/clock`.
const CLOCK_STEP: f64 = 0.1;
/// Time for a subscriber to discover this side too, and at the end to fetch what it missed.
const GRACE: Duration = Duration::from_secs(1);

struct Settings {
    world: SimConfig,
    /// Simulated seconds per second.
    speed: f64,
    /// Simulated seconds; 0 is for ever.
    duration: f64,
    publish_clock: bool,
    wait_for_subscriber: bool,
}

impl Settings {
    fn of(node: &r2r::Node) -> Result<Self, ParamError> {
        let world = SimConfig { gyro: true, ..SimConfig::default() };
        let mut all =
            Self { world, speed: 1.0, duration: 0.0, publish_clock: false, wait_for_subscriber: false };
        for (name, parameter) in process::lock(&node.params).iter() {
            all.set(name, &parameter.value).map_err(|problem| ParamError::new(name, problem))?;
        }
        all.world.lidar |= all.world.walls;
        if all.speed != 1.0 && !all.publish_clock {
            return Err(ParamError::new("speed", "any speed but 1 needs publish_clock:=true"));
        }
        Ok(all)
    }

    fn set(&mut self, name: &str, value: &ParameterValue) -> Result<(), String> {
        match name {
            "seed" => self.world.seed = whole(value, 0..=i64::MAX)? as u64,
            "landmarks" => self.world.landmarks = whole(value, 1..=100_000)? as usize,
            "in_view" => self.world.in_view = whole(value, 1..=1_000)? as usize,
            "odometry_rate" => self.world.odometry_rate = number(value, 1.0..=10_000.0)?,
            "sensor_rate" => self.world.sensor_rate = number(value, 0.1..=1_000.0)?,
            "lidar" => self.world.lidar = truth(value)?,
            "walls" => self.world.walls = truth(value)?,
            "lidar_driver" => self.world.lidar_driver = driver(value)?,
            "speed" => self.speed = number(value, 0.01..=10_000.0)?,
            "duration" => self.duration = number(value, 0.0..=1e8)?,
            "publish_clock" => self.publish_clock = truth(value)?,
            "wait_for_subscriber" => self.wait_for_subscriber = truth(value)?,
            // Launch files give it to every node; this one is the source of time.
            "use_sim_time" => {}
            _ => {
                return Err("no such name; there are seed, landmarks, in_view, odometry_rate, sensor_rate, \
                            lidar, walls, lidar_driver, speed, duration, publish_clock and wait_for_subscriber"
                    .into());
            }
        }
        Ok(())
    }
}

fn truth(value: &ParameterValue) -> Result<bool, String> {
    value.clone().try_into().map_err(|_| format!("{value:?} is not true or false"))
}

fn driver(value: &ParameterValue) -> Result<Driver, String> {
    let refusal = || format!("{value:?} is not urg, rplidar or ld19");
    let ParameterValue::String(name) = value else { return Err(refusal()) };
    Driver::from_str(name, false).map_err(|_| refusal())
}

fn whole(value: &ParameterValue, range: RangeInclusive<i64>) -> Result<i64, String> {
    match value {
        ParameterValue::Integer(number) if range.contains(number) => Ok(*number),
        _ => Err(format!("{value:?} is not a whole number from {} to {}", range.start(), range.end())),
    }
}

fn number(value: &ParameterValue, range: RangeInclusive<f64>) -> Result<f64, String> {
    match *value {
        ParameterValue::Integer(number) if range.contains(&(number as f64)) => Ok(number as f64),
        ParameterValue::Double(number) if range.contains(&number) => Ok(number),
        _ => Err(format!("{value:?} is not a number from {} to {}", range.start(), range.end())),
    }
}

struct Robot {
    odom: Publisher<Odometry>,
    landmarks: Publisher<LandmarkObservations>,
    imu: Publisher<Imu>,
    scan: Publisher<LaserScan>,
    tf: Publisher<TFMessage>,
    tf_static: Publisher<TFMessage>,
    truth: Publisher<PoseStamped>,
    truth_map: Publisher<LandmarkMap>,
    clock: Option<Publisher<Clock>>,
    /// Messages sent on `odom`, and on `landmarks` or `scan`.
    sent: [u64; 2],
}

pub fn run() -> Result<(), NodeError> {
    let stop = StopSignal::watch()?;
    let mut node = process::create_node("gp_steam_sim")?;
    let settings = Settings::of(&node)?;
    let (deep, latched) = (QosProfile::default().keep_last(5_000), QosProfile::default().transient_local());
    let clock = settings.publish_clock.then(|| node.create_publisher("/clock", QosProfile::default()));
    let mut robot = Robot {
        odom: node.create_publisher("odom", deep.clone())?,
        imu: node.create_publisher("imu", deep.clone())?,
        landmarks: node.create_publisher("landmarks", deep)?,
        scan: node.create_publisher("scan", QosProfile::default().keep_last(200))?,
        tf: node.create_publisher("/tf", QosProfile::default().keep_last(100))?,
        tf_static: node.create_publisher("/tf_static", latched.clone())?,
        truth: node.create_publisher("truth", QosProfile::default().keep_last(100))?,
        truth_map: node.create_publisher("truth_map", latched)?,
        clock: clock.transpose()?,
        sent: [0; 2],
    };
    let (Ok(()) | Err(Stopped)) = robot.drive(settings, &stop);
    tracing::info!("sent {} odometry and {} sensor messages", robot.sent[0], robot.sent[1]);
    Ok(())
}

impl Robot {
    fn drive(&mut self, mut settings: Settings, stop: &StopSignal) -> Result<(), Stopped> {
        if settings.wait_for_subscriber {
            while !if settings.world.lidar { is_read(&self.scan) } else { is_read(&self.landmarks) } {
                stop.sleep(GRACE / 20)?;
            }
            stop.sleep(GRACE)?;
        }
        if !settings.publish_clock {
            settings.world.start = clock::from_system(SystemTime::now());
        }
        let (began, start) = (Instant::now(), settings.world.start);
        let simulation = Simulation::new(&settings.world);
        send(&self.truth_map, &convert::landmark_map(start, "map", simulation.landmarks()));

        let mut next_tick = start;
        for event in simulation {
            let elapsed = event.time.since(start);
            if settings.duration > 0.0 && elapsed > settings.duration {
                break;
            }
            stop.sleep(Duration::from_secs_f64(elapsed / settings.speed).saturating_sub(began.elapsed()))?;
            let time = event.time;
            self.publish(event);
            while let Some(clock) = &self.clock
                && next_tick <= time
            {
                send(clock, &Clock { clock: convert::stamp(next_tick) });
                next_tick = next_tick.after(CLOCK_STEP);
            }
        }
        stop.sleep(GRACE)
    }

    fn publish(&mut self, event: SimEvent) {
        match event.message {
            Message::Odometry(odometry) => {
                self.sent[0] += 1;
                send(&self.odom, &convert::odometry_message(&odometry));
                send_if_read(&self.truth, || convert::pose_stamped(event.time, "map", event.truth));
                send_if_read(&self.tf, || {
                    let (header, child_frame) = (odometry.header, odometry.child_frame);
                    let link = TransformMessage { header, child_frame, transform: odometry.pose };
                    convert::tf_message(&[link])
                });
            }
            Message::Imu(imu) => send_if_read(&self.imu, || convert::imu_message(&imu)),
            Message::Landmarks(seen) => {
                self.sent[1] += 1;
                send(&self.landmarks, &convert::landmarks_message(seen));
            }
            Message::Scan(scan) => {
                self.sent[1] += 1;
                send(&self.scan, &convert::scan_message(scan));
            }
            Message::StaticTransforms(links) => send(&self.tf_static, &convert::tf_message(&links)),
            _ => {}
        }
    }
}
