//! The odometry model: the base's velocity in its own frame (the paper's equations 60 and 61), and its calibration.
//!
//! The true velocity is taken to be linear in what the wheels say, and not the other way round. A reversed sign or
//! half a turn is then no harder to find than a few percent, and nothing is learnt from a robot that stands.

use super::{
    Axis, CalibrationModel, Estimate, Factor, Linearised, MotionSensor, Prediction, Reading, Sensor,
    Variables,
};
use crate::params::CalibrationParams;
use crate::prior::{Interval, Prior};

const fn axis(name: &'static str, unit: &'static str, parameter: &'static str) -> Axis {
    Axis { name, unit, parameter, variance: 1e-6..=1e3 }
}

const fn constant(name: &'static str, nominal: [f64; 2], stddev: [f64; 2]) -> CalibrationModel {
    CalibrationModel { name, unit: "", nominal, stddev, drift: 0.0 }
}

/// The complex number that takes the reported linear velocity to the true one. Tyres and mounts are a few percent off.
static TRAVEL: CalibrationModel = constant("travel", [1.0, 0.0], [0.05, 0.05]);
/// The true yaw rate per unit of reported yaw rate, and of reported speed. The track's width is known less well.
static TURN: CalibrationModel = constant("turn", [1.0, 0.0], [0.05, 0.01]);
/// Drivers and their filters lag by about one scan.
static DELAY: CalibrationModel = CalibrationModel::scalar("delay", "s", 0.0, 0.1, 0.0);

pub static ODOMETRY: MotionSensor = MotionSensor {
    sensor: Sensor {
        name: "odometry",
        noise_notice: "odometry_noise",
        axes: &[
            axis("forward", "m/s", "odometry.linear_stddev"),
            axis("leftward", "m/s", "odometry.lateral_stddev"),
            axis("yaw rate", "rad/s", "odometry.angular_stddev"),
        ],
        calibration: &[&TRAVEL, &TURN, &DELAY],
    },
    predict: |at, correction, values| {
        let (velocity, by_state) = at.prior.body_velocity(&at.state);
        let (by, offset) = (correction.regressors.by_calibration(), correction.offset(values));
        [0, 1, 2].map(|i| Prediction {
            value: velocity[i] + dot(by[i], offset),
            by_state: by_state[i],
            by_calibration: by[i],
        })
    },
};

/// The values of the three models above.
#[derive(Clone, Copy, Debug, Default)]
pub struct WheelCalibration(pub [[f64; 2]; 3]);

impl WheelCalibration {
    pub fn new(given: &CalibrationParams) -> Self {
        let (sin, cos) = given.travel_angle.sin_cos();
        let (speed, turn) = (given.speed_scale, given.yaw_rate_scale);
        let veer = -given.yaw_per_metre / (speed * turn);
        Self([[cos / speed, sin / speed], [turn.recip(), veer], [given.odometry_delay, 0.0]])
    }

    /// The true velocity, for one that the wheels report.
    pub fn correct(&self, [x, y, turn]: [f64; 3]) -> [f64; 3] {
        let [[a, b], [g, h], _] = self.0;
        [a * x - b * y, b * x + a * y, g * turn + h * x]
    }

    /// By how much that scales each axis.
    pub fn gains(&self) -> [f64; 3] {
        let [[a, b], [g, _], _] = self.0;
        [(a * a + b * b).sqrt(), (a * a + b * b).sqrt(), g.abs()]
    }

    pub fn delay(&self) -> f64 {
        self.0[2][0]
    }

    /// The name, unit, value and variance of each figure that users are given; the inverse of `new`.
    /// Half a turn counts as a reversed speed.
    pub fn figures([travel, turn, delay]: [Estimate; 3]) -> [(&'static str, &'static str, f64, f64); 5] {
        let ([a, b], [aa, bb], [g, h], [gg, hh]) = (travel.value, travel.variance, turn.value, turn.variance);
        let (squared, g) = ((a * a + b * b).max(1e-12), g.abs().max(1e-6).copysign(g));
        let (speed, angle) = (squared.sqrt().recip().copysign(a), (b * a.signum()).atan2(a.abs()));
        [
            ("speed_scale", "", speed, (a * a * aa + b * b * bb) / squared.powi(3)),
            ("yaw_rate_scale", "", g.recip(), gg / g.powi(4)),
            ("yaw_per_metre", "rad/m", -h * speed / g, (hh + gg * (h / g).powi(2)) / (squared * g * g)),
            ("travel_angle", "rad", angle, (b * b * aa + a * a * bb) / squared.powi(2)),
            ("odometry_delay", "s", delay.value[0], delay.variance[0]),
        ]
    }
}

/// One value for each entry of the three models.
type Entries = [[f64; 2]; 3];

#[inline(always)]
fn dot(a: Entries, b: Entries) -> f64 {
    a.as_flattened().iter().zip(b.as_flattened()).map(|(a, b)| a * b).sum()
}

/// `a` times `x` plus `b` times `y`.
#[inline(always)]
fn mix(a: f64, x: Entries, b: f64, y: Entries) -> Entries {
    let pair = |at: usize| [a * x[at][0] + b * y[at][0], a * x[at][1] + b * y[at][1]];
    [pair(0), pair(1), pair(2)]
}

/// The reported velocity around a reading's time, and the true one's rate of change. They are smoothed, since a
/// regressor that shared the reading's noise would bias the calibration.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Regressors {
    pub velocity: [f32; 3],
    pub acceleration: [f32; 3],
}

impl Regressors {
    /// The derivative of each axis's reading, for a given true velocity.
    #[inline(always)]
    fn by_calibration(&self) -> [Entries; 3] {
        let ([x, y, turn], [along, across, turning]) = (self.velocity, self.acceleration);
        let (pair, none) = (|first: f32, second: f32| [f64::from(first), f64::from(second)], [0.0; 2]);
        [
            [pair(-x, y), none, pair(-along, 0.0)],
            [pair(-y, -x), none, pair(-across, 0.0)],
            [none, pair(-turn, -x), pair(-turning, 0.0)],
        ]
    }
}

/// The regressors at the start of an interval, and at that of the next one with a reading, `seconds` later.
#[derive(Clone, Copy, Debug, Default)]
pub struct Ramp {
    pub from: Regressors,
    pub to: Regressors,
    pub seconds: f32,
}

impl Ramp {
    /// At `offset` seconds into the interval, which has this `length`.
    pub fn at(&self, offset: f64, length: f64) -> Regressors {
        let share = if length > 0.0 { (offset / length).clamp(0.0, 1.0) as f32 } else { 0.0 };
        let between = |from: [f32; 3], to: [f32; 3]| [0, 1, 2].map(|i| from[i] + share * (to[i] - from[i]));
        let Self { from, to, .. } = self;
        Regressors {
            velocity: between(from.velocity, to.velocity),
            acceleration: between(from.acceleration, to.acceleration),
        }
    }
}

/// How a reading was corrected when it came, and how it depends on what is left to correct.
#[derive(Clone, Copy, Debug, Default)]
pub struct Correction {
    pub reported: [f32; 3],
    applied: [[f32; 2]; 3],
    pub regressors: Regressors,
    /// One reading in each interval carries this.
    pub ramp: Option<Ramp>,
    /// Whether the sightings contradicted it.
    pub is_set_aside: bool,
}

impl Correction {
    pub fn new(reported: [f64; 3], applied: WheelCalibration) -> Self {
        let mut correction = Self { reported: reported.map(|value| value as f32), ..Self::default() };
        correction.apply(applied);
        correction
    }

    pub fn apply(&mut self, calibration: WheelCalibration) {
        self.applied = calibration.0.map(|pair| pair.map(|value| value as f32));
    }

    #[inline(always)]
    pub fn applied(&self) -> WheelCalibration {
        let widen = |[first, second]: [f32; 2]| [f64::from(first), f64::from(second)];
        WheelCalibration([widen(self.applied[0]), widen(self.applied[1]), widen(self.applied[2])])
    }

    /// What is left to correct, if the calibration has these values.
    #[inline(always)]
    fn offset(&self, values: Entries) -> Entries {
        mix(1.0, values, -1.0, self.applied().0)
    }
}

/// The change of the state's rates over an interval that comes of what is left to correct in its `readings`.
/// The motion prior takes it as a known input. Otherwise the prior, which prefers a robot that moves less, would
/// shrink the scales with no landmark in sight.
///
/// The change stands in `residual`. Its derivatives by the state are by the first heading, and by the mean yaw rate.
#[inline(always)]
pub fn calibration_input(
    readings: &[Reading],
    interval: &Interval,
    prior: &Prior,
    variables: &Variables,
) -> Option<Linearised> {
    let carrier = readings.iter().find(|reading| reading.correction.ramp.is_some())?;
    let mut input = Linearised { keys: carrier.keys(variables), ..Linearised::default() };
    let values = carrier.calibration(input.keys, variables);
    for Reading { correction, measured, .. } in readings {
        let Some(Ramp { from, to, seconds }) = correction.ramp else { continue };
        let (mut before, mut after, offset) =
            (from.by_calibration(), to.by_calibration(), correction.offset(values));
        if prior.has_map_velocity() {
            // Such a velocity also changes as the robot turns.
            let ([x, y, turn], seconds, heading) = (after, f64::from(seconds), interval.from[2]);
            let swung =
                [mix(1.0, x, -seconds * measured[1], turn), mix(1.0, y, seconds * measured[0], turn), turn];
            let turned = (interval.to[2] - heading) * seconds / interval.duration;
            (before, after) = (rotate(heading, before), rotate(heading + turned, swung));
            input.by_state[0][5] += seconds * dot(after[1], offset);
            input.by_state[1][5] -= seconds * dot(after[0], offset);
        }
        for axis in 0..3 {
            let by = mix(1.0, before[axis], -1.0, after[axis]);
            input.residual[axis] += dot(by, offset);
            input.by_variable[axis] = mix(1.0, input.by_variable[axis], 1.0, by);
        }
    }
    if prior.has_map_velocity() {
        (input.by_state[0][2], input.by_state[1][2]) = (-input.residual[1], input.residual[0]);
    }
    Some(input)
}

fn rotate(angle: f64, [x, y, turn]: [Entries; 3]) -> [Entries; 3] {
    let (sin, cos) = angle.sin_cos();
    [mix(cos, x, -sin, y), mix(sin, x, cos, y), turn]
}
