//! The factor of any sensor that measures the robot's own motion.

use super::factor::MAX_VARIABLES;
use super::{Factor, Key, Linearised, Loss, OperatingPoint, Sensor, Variables};
use crate::Time;

/// Such a sensor and its model.
#[derive(Debug)]
pub struct MotionSensor {
    pub sensor: Sensor,
    /// What each axis should read, given the state and the sensor's calibration values.
    pub predict: fn(&OperatingPoint, [f64; MAX_VARIABLES]) -> [Prediction; 3],
}

/// A predicted reading of one axis, with its derivatives.
#[derive(Clone, Copy, Debug, Default)]
pub struct Prediction {
    pub value: f64,
    pub by_state: [f64; 6],
    pub by_calibration: [f64; MAX_VARIABLES],
}

#[derive(Clone, Copy, Debug)]
pub struct Reading {
    pub source: &'static MotionSensor,
    pub time: Time,
    pub measured: [f64; 3],
    pub weight: [f64; 3],
}

impl Reading {
    /// An axis with an infinite variance was not measured, and nor are those beyond the lists.
    pub fn new(source: &'static MotionSensor, time: Time, measured: &[f64], variance: &[f64]) -> Self {
        let mut reading = Self { source, time, measured: [0.0; 3], weight: [0.0; 3] };
        for (axis, &variance) in variance.iter().enumerate().filter(|axis| *axis.1 != f64::INFINITY) {
            reading.measured[axis] = measured[axis];
            reading.weight[axis] = if variance > 0.0 { super::weight(variance) } else { f64::NAN };
        }
        reading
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

    fn shift(&mut self, axis: usize, by: f64) {
        self.measured[axis] += by;
    }

    /// A hard start must never be taken for an outlier.
    fn loss(&self, chosen: Loss) -> Loss {
        chosen.convex()
    }

    #[inline(always)]
    fn keys(&self, variables: &Variables) -> [Option<Key>; MAX_VARIABLES] {
        std::array::from_fn(|at| variables.key_at(self.source.sensor.calibration.get(at)?, self.time))
    }

    #[inline(always)]
    fn linearise(&self, at: &OperatingPoint, variables: &Variables) -> Linearised {
        let (mut linearised, mut values) = (Linearised::default(), [0.0; MAX_VARIABLES]);
        linearised.keys = self.keys(variables);
        for ((value, key), model) in values.iter_mut().zip(linearised.keys).zip(self.sensor().calibration) {
            *value = key.map_or(model.nominal, |key| variables[key].value[0]);
        }
        for (axis, predicted) in (self.source.predict)(at, values).iter().enumerate() {
            let weight = self.weight[axis];
            linearised.residual[axis] = (self.measured[axis] - predicted.value) * weight;
            linearised.by_state[axis] = predicted.by_state.map(|by| by * weight);
            linearised.by_variable[axis] = predicted.by_calibration.map(|by| [by * weight, 0.0]);
        }
        linearised
    }
}
