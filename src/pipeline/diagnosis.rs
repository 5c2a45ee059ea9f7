//! Says what is wrong with the robot: what was seen, every likely cause, and the remedy.

use crate::input::notices::Notices;
use crate::input::scan::Rejections;
use crate::sensor::WALLS;
use crate::{Calibration, Health};

/// Standard deviations by which a value must lie beyond its limit.
const SURE: f64 = 2.0;
/// Seconds for which it must stay there. Until a first manoeuvre is over, a delay looks like a wrong scale.
const SETTLED: f64 = 3.0;
/// The share of seconds with a sighting below which landmarks do little, and the seconds over which it is taken:
/// at the least, and as a fading mean.
const FEW: f64 = 0.1;
const SHORTEST: f64 = 20.0;
const MEMORY: f64 = 60.0;

#[derive(Debug, Default)]
pub struct Diagnosis {
    /// The calibration values that are beyond their limits, and since when.
    beyond: Vec<(&'static str, f64)>,
    slip_seconds: f64,
    /// The seconds of data and the count of used sightings when that share was last brought up to date.
    counted: Option<(f64, u64)>,
    seconds: f64,
    sighted_share: f64,
}

impl Diagnosis {
    /// `rejections` are those of the pole finder, if scans are used.
    pub fn review(&mut self, health: &Health, rejections: Option<&Rejections>, notices: &mut Notices) {
        let (now, before) = (notices.elapsed(), std::mem::take(&mut self.beyond));
        for found in health.calibration.iter().filter(|found| is_beyond_limit(found)) {
            let since = before.iter().find(|(name, _)| *name == found.name).map_or(now, |(_, since)| *since);
            self.beyond.push((found.name, since));
            if now - since >= SETTLED {
                report_calibration(found, notices);
            }
        }
        if health.slip_seconds > std::mem::replace(&mut self.slip_seconds, health.slip_seconds) {
            let text = format!(
                "the sightings agree with each other and not with the odometry, which has been ignored for \
                 {:.1} s so far; the wheels slip, the robot is pushed, or it moves sideways without saying so; \
                 if that is not expected, check the wheels' grip and the driver",
                health.slip_seconds
            );
            notices.restate("wheel_slip", text);
        }
        let of_walls = health
            .sensors
            .iter()
            .find(|sensor| sensor.name == WALLS.name)
            .map_or(0, |walls| walls.tally.used);
        self.count_sightings(health.sightings.used + of_walls, notices.elapsed());
        if self.seconds >= SHORTEST && self.sighted_share < FEW {
            notices.raise("few_landmarks", || {
                let remedy = match rejections {
                    Some(rejections) => format!("{rejections}; add poles or reflectors, or check the `scan.*` parameters"),
                    None => "check the detector's topic and its reach, or add landmarks".to_owned(),
                };
                let percent = 100.0 * self.sighted_share;
                format!("landmarks were used {percent:.0}% of the time, so the estimate is little more than dead reckoning; {remedy}")
            });
        }
    }

    fn count_sightings(&mut self, used: u64, elapsed: f64) {
        let (then, before) = *self.counted.get_or_insert((elapsed, used));
        if elapsed - then >= 1.0 {
            // A silence of all inputs counts as one second.
            (self.counted, self.seconds) = (Some((elapsed, used)), self.seconds + 1.0);
            self.sighted_share += (f64::from(used > before) - self.sighted_share) / self.seconds.min(MEMORY);
        }
    }
}

fn is_beyond_limit(&Calibration { name, value, stddev, .. }: &Calibration) -> bool {
    let excess = match name {
        "speed_scale" | "yaw_rate_scale" => (value - 1.0).abs() - 0.1,
        "travel_angle" => value.abs() - 0.12,
        "odometry_delay" => value.abs() - 0.15,
        "depth_share" => value - 0.5,
        _ => return false,
    };
    excess > SURE * stddev
}

/// Raises the notices for a calibration value that is beyond its limit.
fn report_calibration(&Calibration { name, value, stddev, .. }: &Calibration, notices: &mut Notices) {
    let is_reversed = value < -SURE * stddev;
    let corrected = "gp_steam corrects for it, but";
    match name {
        "speed_scale" if is_reversed => {
            notices.raise(name, || format!(
                "the odometry's speed is {value:.2} times what the landmarks show, so its sign is reversed; \
                 {corrected} check the direction of the motors and encoders"
            ));
            notices.raise("travel_angle", || format!(
                "the base moves half a turn from where the odometry says; {corrected} if the speed's sign is \
                 right, the sensor faces the other way: check the yaw of its transform"
            ));
        }
        "speed_scale" => notices.raise(name, || format!(
            "the odometry's speed is {value:.2} times what the landmarks show; {corrected} check the wheel radius \
             and the encoder constant, or else the scale of the ranges, such as the tags' size"
        )),
        "yaw_rate_scale" if is_reversed => notices.raise(name, || format!(
            "the odometry's yaw rate is {value:.2} times what the landmarks show; either its sign is reversed, as \
             with swapped wheels, or the bearings are mirrored, as from an upside-down sensor, and then so is the \
             map; check that both count counter-clockwise"
        )),
        "yaw_rate_scale" => notices.raise(name, || format!(
            "the odometry's yaw rate is {value:.2} times what the landmarks show; {corrected} check the distance \
             between the wheels and their radius; with skid steering, widen that distance or add a gyro"
        )),
        "travel_angle" => notices.raise(name, || format!(
            "the base moves {value:.2} rad to the left of where the odometry says; either it crabs or the sensor \
             is turned on its mount; {corrected} check the yaw of the sensor's transform and the wheels' alignment"
        )),
        "odometry_delay" => notices.raise(name, || {
            let (late, early, remedy) = if value > 0.0 {
                ("odometry", "sightings", "check its filter and its clock")
            } else {
                ("sightings", "odometry", "stamp them when they are taken, check their clock, or set `landmarks.delay` or `scan.delay`")
            };
            let seconds = value.abs();
            format!("the stamps of the {late} are {seconds:.2} s later than those of the {early} for the same motion; {corrected} {remedy}")
        }),
        "depth_share" => notices.raise(name, || format!(
            "ranges to the side fall short by {value:.2} of what they would if they were depths along the camera's \
             axis; {corrected} publish the distance to each landmark, or its position"
        )),
        _ => {}
    }
}
