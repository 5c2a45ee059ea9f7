//! How far each sensor is to be believed: it corrects and weighs measurements before they enter the window.
//!
//! Nothing here reads a residual that has been through a gate or shared with another sensor. Readings are held
//! against their neighbours, sightings against the others of their scan, and the odometry against the motion that
//! two scans show. So a fault is seen even when it is bad enough to get every sighting refused.

mod agility;
mod bias;
mod mismatch;
mod odometry_noise;
mod ranges;
mod reckoning;
mod regressors;
mod screen;
mod sighting_noise;
mod slip;
mod wheels;

use std::collections::VecDeque;

use agility::Agility;
pub use mismatch::ScanPose;
use mismatch::{Scan, Witness};
use odometry_noise::OdometryNoise;
use ranges::Ranges;
use screen::Screen;
use sighting_noise::SightingNoise;
pub use sighting_noise::{OCTAVES, octave};
use slip::Slip;
use wheels::Wheels;

use super::association::Associator;
use super::batch::Problem;
use super::reasons::{SPIKE, TOO_LATE};
use super::window::Window;
use crate::params::LossKind;
use crate::prior::Prior;
use crate::sensor::{Estimate, Factor, GYRO, Key, ODOMETRY, PerSensor, Reading, SightingFactor, Viewpoint};
use crate::solver::NotDefinite;
use crate::{Params, Sighting, Tally, Time};

/// Errors that persist are measured over a few seconds, and count this many times since they outlast those.
const PERSISTING: f64 = 2.0;
/// The most scans that wait for the odometry of their time.
const MAX_WAITING: usize = 50;

/// A landmark's key and when it was first seen, since keys are used again.
type LandmarkName = (Key, Time);

/// A sighting whose landmark is known.
pub struct Identified<'a> {
    pub sighting: &'a SightingFactor,
    pub from: &'a Viewpoint,
    pub landmark: LandmarkName,
    /// How many sightings the landmark's position rests on, unless it is tentative.
    pub support: Option<u32>,
    pub is_accepted: bool,
}

#[derive(Clone)]
pub struct Trust {
    pub slip: Slip,
    agility: Agility,
    is_robust: bool,
    calibrates: bool,
    adapts: bool,
    screens: PerSensor<Screen>,
    sighting_noise: SightingNoise,
    ranges: Ranges,
    wheels: Wheels,
    odometry_noise: OdometryNoise,
    waiting: VecDeque<Witness>,
    /// The time of the last scan whose walls were matched.
    matched: Option<Time>,
    /// Scans since the last solve, on which no landmark's position rests yet.
    unsolved: u32,
}

impl Trust {
    /// Gives `prior` the Qc to start with.
    pub fn new(params: &Params, prior: &mut Prior) -> Self {
        let is_robust = params.robust.kind != LossKind::None;
        let calibrates = is_robust && params.calibration.enabled;
        // A prior that is stiffer along one of the map's axes prefers some headings, and would bend the
        // calibration of turning to reach them.
        let agility = Agility::new(params.prior.qc, calibrates && prior.has_map_velocity());
        *prior.qc_mut() = agility.qc;
        Self {
            sighting_noise: SightingNoise::new(params),
            ranges: Ranges::default(),
            slip: Slip::default(),
            agility,
            is_robust,
            calibrates,
            adapts: is_robust && params.adapt_noise,
            screens: PerSensor::default(),
            wheels: Wheels::new(&params.calibration),
            odometry_noise: OdometryNoise::new(params),
            waiting: VecDeque::new(),
            matched: None,
            unsolved: 0,
        }
    }

    /// Takes a reading whose stamp was admitted. One that may be a spike waits for the next.
    pub fn add_reading(&mut self, window: &mut Window, reading: &Reading, tallies: &mut PerSensor<Tally>) {
        let tally = &mut tallies[reading.sensor()];
        if !self.adapts {
            return self.accept(window, *reading, tally);
        }
        let verdict = self.screens[reading.sensor()].push(reading, self.agility.qc);
        tally.drop(SPIKE, verdict.spikes);
        match verdict.confirmed {
            Some(earlier) if window.admit(earlier.time) => self.accept(window, earlier, tally),
            Some(_) => tally.drop(TOO_LATE, 1),
            None => {}
        }
        if !verdict.is_held {
            self.accept(window, *reading, tally);
        }
    }

    /// Ends the run, and with it the wait of any reading for its successor.
    pub fn close(&mut self, tallies: &mut PerSensor<Tally>) {
        for held in self.screens.0.iter_mut().filter_map(|screen| screen.held.take()) {
            tallies[held.sensor()].drop(SPIKE, 1);
        }
    }

    /// After a failed solve: forgets the recent measurements, and keeps what was learnt of the sightings and
    /// of the calibration.
    pub fn start_over(&mut self, tallies: &mut PerSensor<Tally>) {
        self.close(tallies);
        (self.screens, self.waiting) = Default::default();
        self.wheels.start_over();
        self.odometry_noise.forget();
    }

    fn accept(&mut self, window: &mut Window, mut reading: Reading, tally: &mut Tally) {
        let (sensor, screen) = (reading.sensor(), &self.screens[reading.sensor()]);
        if *sensor == ODOMETRY.sensor && self.is_robust {
            let (drift, slip) = (
                self.odometry_noise.drift_for(&reading, screen.is_smooth()),
                self.slip.density(reading.time),
            );
            reading = self.wheels.correct(window, &reading, screen.variance(), drift, slip);
        } else {
            for model in sensor.calibration.iter().filter(|_| self.calibrates) {
                window.extend_calibration(model, reading.time, model.prior());
            }
            for (weight, shown) in reading.weight.iter_mut().zip(screen.variance()) {
                *weight = weight.min(shown.sqrt().recip());
            }
        }
        if *sensor == GYRO.sensor && self.adapts {
            self.odometry_noise.note_gyro(&reading, window, &self.wheels);
        }
        window.add_reading(reading);
        tally.used += 1;
    }

    /// Precedes `weigh` for the sightings of a scan.
    pub fn expect_scan(&mut self, window: &mut Window, scan: &[Sighting]) {
        self.compare_scans(window);
        if self.calibrates {
            self.ranges.look_at(scan, window);
        }
    }

    /// A sighting's factor, but for its landmark and the number of its scan.
    pub fn weigh(&self, sighting: &Sighting) -> SightingFactor {
        let mut factor = self.sighting_noise.weigh(sighting);
        self.ranges.correct(&mut factor, sighting);
        factor
    }

    /// Follows `Associator::take_scan`.
    pub fn note_scan<'a>(&mut self, window: &Window, associator: &'a Associator) {
        let identified = associator.identified();
        if !self.is_robust || identified.clone().next().is_none() {
            return;
        }
        self.slip.stamp_stddev = associator.stamp_stddev();
        if self.adapts {
            let as_solved = |seen: Identified<'a>| Identified {
                support: seen.support.map(|all| all.saturating_sub(self.unsolved)),
                ..seen
            };
            self.sighting_noise.learn(identified.clone().map(as_solved), window, associator.noise_scale);
            self.unsolved += 1;
            // Where most of the scan fits, the rest are outliers and say nothing against the odometry.
            let fits =
                2 * identified.clone().filter(|seen| seen.is_accepted).count() > identified.clone().count();
            let witnesses = identified.filter(|seen| seen.is_accepted || !fits);
            // A few landmarks add nothing to what the walls show of the motion.
            if self.matched.is_none_or(|matched| window.end().since(matched) > 1.0) {
                self.await_odometry(Witness::Landmarks(
                    witnesses.map(|seen| (seen.landmark, *seen.sighting)).collect(),
                ));
            }
        }
    }

    /// Follows `Walls::add_sweep`.
    pub fn note_pose(&mut self, pose: ScanPose) {
        if self.adapts {
            self.matched = Some(pose.time);
            self.await_odometry(Witness::Walls(pose));
        }
    }

    fn await_odometry(&mut self, witness: Witness) {
        self.waiting.push_back(witness);
        self.waiting.drain(..self.waiting.len().saturating_sub(MAX_WAITING));
    }

    /// Holds the odometry against each scan that it has reached.
    pub fn compare_scans(&mut self, window: &mut Window) {
        while self
            .waiting
            .front()
            .is_some_and(|scan| scan.time().is_none_or(|time| self.wheels.reaches(time)))
        {
            let Some(scan) = self.waiting.pop_front().and_then(|seen| Scan::new(&seen, &self.wheels)) else {
                continue;
            };
            self.odometry_noise.learn(&scan, &self.wheels);
            for (group, since) in self.slip.test(scan, &self.wheels, self.odometry_noise.in_use, window) {
                self.recalibrate(window, group, since);
            }
        }
        self.agility.allow(self.slip.take_motion());
    }

    fn recalibrate(&mut self, window: &mut Window, group: usize, since: Time) {
        if self.calibrates {
            self.wheels.recalibrate(window, group, since);
            self.odometry_noise.forget();
        }
    }

    /// From `time` on, the sightings are stamped so many seconds later.
    pub fn retime(&self, window: &mut Window, time: Time, seconds: f64) {
        let model = ODOMETRY.sensor.calibration[2];
        if window.newest_piece(model).is_some() {
            // The change need not be true of every sensor.
            let step = Estimate { value: [-seconds, 0.0], variance: [seconds * seconds; 2] };
            window.begin_piece(model, time.max(window.start()), (step, 1.0));
        }
    }

    /// Revises the odometry in the window by what has come since. Precedes the solve, after which the states up to
    /// `horizon` leave.
    pub fn review(&mut self, window: &mut Window, horizon: Time) {
        self.compare_scans(window);
        self.wheels.review(window, horizon, self.odometry_noise.in_use);
    }

    /// Gives a whole run the noise that was learnt by its end, and the largest Qc that it needed.
    pub fn weigh_in_hindsight(&self, problem: &mut Problem, associator: &mut Associator) {
        *problem.model.prior.qc_mut() = self.agility.peak;
        let leftovers = associator.leftovers.iter_mut().flatten().map(|(seen, _)| seen);
        let sightings = problem.measurements.sightings.iter_mut().chain(leftovers);
        sightings.for_each(|seen| self.sighting_noise.weigh_anew(seen));
    }

    /// Takes up what the solve has found, and solves again if that changes the problem.
    pub fn follow(&mut self, window: &mut Window) -> Result<(), NotDefinite> {
        self.unsolved = 0;
        self.wheels.follow(window);
        self.ranges.follow(window);
        if let Some(group) = self.wheels.beyond_prior(window).or(self.odometry_noise.bias.wrong()) {
            self.recalibrate(window, group, window.start());
        } else {
            self.wheels.suit_veer_to_speed(window);
        }
        if self.adapts {
            self.agility.follow(window);
        }
        window.solve()
    }
}
