//! The factor of any sensor that measures the robot's own motion.

use super::factor::MAX_VARIABLES;
use super::{Correction, Factor, Key, Linearised, Loss, OperatingPoint, Sensor, Variables, WheelCalibration};
use crate::Time;

/// That of a rate with a standard deviation of 50, which no robot's motion has.
const LEAST_WEIGHT: f64 = 0.02;

/// Such a sensor and its model.
#[derive(Debug)]
pub struct MotionSensor {
    pub sensor: Sensor,
    /// What each axis should read, given the state, what was done to the reading, and the calibration values.
    pub predict: fn(&OperatingPoint, &Correction, [[f64; 2]; MAX_VARIABLES]) -> [Prediction; 3],
}

/// A predicted reading of one axis, with its derivatives.
#[derive(Clone, Copy, Debug, Default)]
pub struct Prediction {
    pub value: f64,
    pub by_state: [f64; 6],
    pub by_calibration: [[f64; 2]; MAX_VARIABLES],
}

impl Prediction {
    /// One entry of the state, as it is.
    pub fn of_state(at: &OperatingPoint, entry: usize) -> Self {
        let by_state = std::array::from_fn(|other| f64::from(other == entry));
        Self { value: at.state[entry], by_state, ..Self::default() }
    }

    /// With the sensor's calibration value number `at`, which is `value`, added to it.
    pub fn plus_calibration(mut self, at: usize, [value, _]: [f64; 2]) -> Self {
        (self.value, self.by_calibration[at][0]) = (self.value + value, 1.0);
        self
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Reading {
    pub source: &'static MotionSensor,
    pub time: Time,
    pub measured: [f64; 3],
    pub weight: [f64; 3],
    pub stated_weight: [f64; 3],
    pub correction: Correction,
}

impl Reading {
    /// An axis with an infinite variance was not measured, and nor are those beyond the lists.
    pub fn new(source: &'static MotionSensor, time: Time, measured: &[f64], variance: &[f64]) -> Self {
        let (mut values, mut weight) = ([0.0; 3], [0.0; 3]);
        for (axis, &variance) in variance.iter().enumerate().filter(|axis| *axis.1 != f64::INFINITY) {
            values[axis] = measured[axis];
            weight[axis] = if variance > 0.0 { super::weight(variance) } else { f64::NAN };
        }
        Self {
            source,
            time,
            measured: values,
            weight,
            stated_weight: weight,
            correction: Correction::new(values, WheelCalibration::default()),
        }
    }

    /// Whether an axis says anything, and does not just mark its moment on the trajectory.
    pub fn is_measured(&self, axis: usize) -> bool {
        self.stated_weight[axis] > LEAST_WEIGHT
    }

    /// What the sensor said, before any correction.
    pub fn reported(&self) -> [f64; 3] {
        self.correction.reported.map(f64::from)
    }

    pub fn is_any_measured(&self) -> bool {
        (0..3).any(|axis| self.is_measured(axis))
    }

    /// The values of its sensor's calibration, which have these keys where they are estimated.
    #[inline(always)]
    pub fn calibration(
        &self,
        keys: [Option<Key>; MAX_VARIABLES],
        variables: &Variables,
    ) -> [[f64; 2]; MAX_VARIABLES] {
        let mut values = [[0.0; 2]; MAX_VARIABLES];
        for ((value, key), model) in values.iter_mut().zip(keys).zip(self.sensor().calibration) {
            *value = key.map_or(model.nominal, |key| variables[key].value);
        }
        values
    }
}

impl Factor for Reading {
    fn sensor(&self) -> &'static Sensor {
        &self.source.sensor
    }

    fn time(&self) -> Time {
        self.time
    }

    fn weights(&self) -> &[f64] {
        &self.weight[..self.source.sensor.axes.len()]
    }

    fn weights_mut(&mut self) -> &mut [f64] {
        &mut self.weight[..self.source.sensor.axes.len()]
    }

    fn stated_weights(&self) -> &[f64] {
        &self.stated_weight[..self.source.sensor.axes.len()]
    }

    fn shift(&mut self, axis: usize, by: f64) {
        self.measured[axis] += by;
    }

    /// A hard start must never be taken for an outlier.
    fn loss(&self, chosen: Loss) -> Loss {
        chosen.convex()
    }

    #[inline(always)]
    fn keys(&self, variables: &Variables) -> [Option<Key>; MAX_VARIABLES] {
        let mut keys = [None; MAX_VARIABLES];
        for (key, model) in keys.iter_mut().zip(self.source.sensor.calibration) {
            *key = variables.key_at(model, self.time);
        }
        keys
    }

    #[inline(always)]
    fn linearise(&self, at: &OperatingPoint, variables: &Variables) -> Linearised {
        let mut linearised = Linearised { keys: self.keys(variables), ..Linearised::default() };
        let values = self.calibration(linearised.keys, variables);
        for (axis, predicted) in (self.source.predict)(at, &self.correction, values).iter().enumerate() {
            let weight = self.weight[axis];
            linearised.residual[axis] = (self.measured[axis] - predicted.value) * weight;
            linearised.by_state[axis] = predicted.by_state.map(|by| by * weight);
            for (weighted, [x, y]) in linearised.by_variable[axis].iter_mut().zip(predicted.by_calibration) {
                *weighted = [x * weight, y * weight];
            }
        }
        linearised
    }
}
