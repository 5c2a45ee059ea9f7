//! What the estimator says of itself and of its sensors.

use super::{Estimator, Smoother};
use crate::sensor::{
    CalibrationModel, Estimate, ODOMETRY, PerSensor, SENSORS, SIGHTINGS, Sensor, WALLS, WheelCalibration,
};
use crate::{Tally, Time};

/// Whether the robot knows where it is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Localization {
    /// No measurement yet.
    #[default]
    Waiting,
    /// A map is loaded, and the robot's place in it is not known yet.
    Searching,
    /// The landmarks in view fit several places in the map.
    Ambiguous,
    /// All is well.
    Tracking,
    /// Sightings have stopped fitting the map; the estimate runs on odometry meanwhile.
    Lost,
}

/// How the estimator is doing.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Health {
    /// Whether the robot knows where it is.
    pub localization: Localization,
    /// Counts of what `add_odometry` took.
    pub odometry: Tally,
    /// Counts of single sightings that `add_scan` took.
    pub sightings: Tally,
    /// Recent sighting errors over the stated noise, in standard deviations; about 1 is right.
    pub sighting_innovation_ratio: Option<f64>,
    /// The same for odometry.
    pub odometry_innovation_ratio: Option<f64>,
    /// Solves that failed, after which the last good estimate was kept.
    pub recoveries: u64,
    /// Times that the robot found itself again.
    pub relocalizations: u64,
    /// Landmarks that were seen to have moved.
    pub moved_landmarks: u64,
    /// Duplicate landmarks that were merged.
    pub merged_landmarks: u64,
    /// Seconds for which the odometry was ignored, because the sightings contradicted it.
    pub slip_seconds: f64,
    /// Every sensor that has delivered, those above included.
    pub sensors: Vec<SensorHealth>,
    /// The calibration values of those sensors, unless they are held as they were given.
    pub calibration: Vec<Calibration>,
}

/// How one sensor is doing.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SensorHealth {
    /// `odometry`, `imu`, `sightings`, or `scans` for those whose walls are used.
    pub name: &'static str,
    /// Counts of its measurements.
    pub tally: Tally,
    /// Its recent errors over the stated noise, in standard deviations; about 1 is right.
    pub innovation_ratio: Option<f64>,
}

/// An estimated property of a sensor, at the newest measurement.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Calibration {
    /// Such as `gyro_bias`.
    pub name: &'static str,
    /// That of the two figures.
    pub unit: &'static str,
    /// The estimate.
    pub value: f64,
    /// Its standard deviation.
    pub stddev: f64,
}

impl Health {
    pub(crate) fn innovation_ratio(&self, sensor: &Sensor) -> Option<f64> {
        self.sensors.iter().find(|heard| heard.name == sensor.name)?.innovation_ratio
    }
}

impl Calibration {
    /// Every value at `end`, given the start and the estimate of each model's newest piece.
    pub(super) fn all(
        end: Time,
        window: f64,
        of: impl Fn(&CalibrationModel) -> Option<(Time, Estimate)>,
    ) -> Vec<Self> {
        let (mut all, wheels) = (Vec::with_capacity(6), ODOMETRY.sensor.calibration);
        let mut add = |(name, unit, value, variance): (_, _, _, f64)| {
            all.push(Self { name, unit, value, stddev: variance.sqrt() })
        };
        if let [Some((_, travel)), Some((_, turn)), Some((_, delay))] = [0, 1, 2].map(|at| of(wheels[at])) {
            WheelCalibration::figures([travel, turn, delay]).into_iter().for_each(&mut add);
        }
        for model in
            SENSORS.iter().filter(|sensor| ***sensor != ODOMETRY.sensor).flat_map(|other| other.calibration)
        {
            let Some((start, Estimate { value, variance })) = of(model) else { continue };
            let drift = model.variance_about_piece(end.since(start), model.piece_length(window));
            add((model.name, model.unit, value[0], variance[0] + drift));
        }
        all
    }
}

impl Estimator {
    pub(crate) fn health(&self) -> Health {
        let all = PerSensor(SENSORS.map(|sensor| self.sensor_health(sensor)));
        let (odometry, sightings) = (all[&ODOMETRY.sensor].clone(), all[&SIGHTINGS].clone());
        let smoother = self.located();
        let corrections = smoother.map(|smoother| smoother.associator.corrections).unwrap_or_default();
        Health {
            localization: self.smoother.as_ref().map(|any| any.associator.localization).unwrap_or_default(),
            odometry: odometry.tally,
            sightings: sightings.tally,
            sighting_innovation_ratio: sightings.innovation_ratio,
            odometry_innovation_ratio: odometry.innovation_ratio,
            recoveries: smoother.map_or(0, |smoother| smoother.recoveries + smoother.window.damped_solves),
            relocalizations: corrections.relocalizations,
            moved_landmarks: corrections.moved,
            merged_landmarks: corrections.merged,
            slip_seconds: smoother.map_or(0.0, |smoother| smoother.trust.slip.seconds),
            sensors: all.0.into_iter().filter(|sensor| sensor.tally.received > 0).collect(),
            calibration: smoother.map_or_else(Vec::new, |Smoother { window, .. }| {
                Calibration::all(window.end(), self.params.window, |model| window.calibration(model))
            }),
        }
    }

    fn sensor_health(&self, sensor: &Sensor) -> SensorHealth {
        let (mut tally, mut innovation_ratio) = (Tally::default(), None);
        if let Some(smoother) = self.located() {
            let (associator, is_sightings) = (&smoother.associator, *sensor == SIGHTINGS);
            let of_walls = smoother.walls.as_ref().filter(|_| *sensor == WALLS).map(|walls| &walls.tally);
            tally.include(if is_sightings {
                &associator.tally
            } else {
                of_walls.unwrap_or(&smoother.tallies[sensor])
            });
            // Gates cut off large residuals; the scatter between scans still shows them.
            let scatter =
                (is_sightings && associator.noise_scale > 2.0).then(|| associator.noise_scale.sqrt());
            innovation_ratio = smoother.noise_fit.ratio(sensor).into_iter().chain(scatter).reduce(f64::max);
        }
        tally.include(&self.tallies[sensor]);
        tally.received = self.tallies[sensor].received;
        SensorHealth { name: sensor.name, tally, innovation_ratio }
    }
}
