//! The sliding-window estimator, the batch smoother, and what they hand out.

mod assembly;
mod association;
mod batch;
mod descent;
mod event;
mod fallback;
mod finish;
mod health;
mod innovation;
mod knot;
mod loaded_map;
mod measurements;
mod noise_fit;
mod outputs;
mod places;
mod reasons;
mod smoother;
#[cfg(test)]
pub(crate) mod tests;
mod trajectory;
mod trust;
mod walls;
mod window;

use event::Event;
pub use health::{Calibration, Health, Localization, SensorHealth};
pub use loaded_map::MAX_LANDMARKS;
use loaded_map::Tables;
pub use outputs::{EstimatorError, Landmark, Residual, Snapshot, Solution};
use smoother::Smoother;
pub use trajectory::{State, Status, Trajectory};

pub(crate) use assembly::Model;
#[cfg(feature = "ros")]
pub(crate) use association::FIRST_ASSIGNED_ID;
pub(crate) use batch::{Marginal, Problem, Step, System};
pub(crate) use knot::{Knot, Restart};
pub(crate) use loaded_map::Map;
pub(crate) use measurements::Measurements;
pub(crate) use reasons::ORDINARY;
pub(crate) use trajectory::{Span, SpanCovariance};

use crate::sensor::{Factor, ODOMETRY, PerSensor, Reading, SIGHTINGS, WALLS};
use crate::walls::Sweep;
use crate::{GyroRate, Odometry, Params, Pose, PoseFix, Sighting, Tally, Time};

/// Values and standard deviations are refused beyond this, and times beyond half the clock's range.
const LARGEST: f64 = 1e9;
const LATEST: u64 = i64::MAX as u64 / 2;
/// Seconds below which a change of the sightings' timing is a driver's rounding.
const LEAST_RETIMING: f64 = 1e-3;
/// The variances of a pose that was found from a few landmarks.
const FOUND_VARIANCE: [f64; 3] = [0.09, 0.09, 0.02];

/// Estimates the trajectory and the map over a sliding window. It reads no clock.
///
/// ```
/// use gp_steam::{Estimator, Odometry, Params, Sighting, Time};
///
/// let mut estimator = Estimator::new(&Params::default(), &[])?;
/// for step in 0..20 {
///     let (time, x) = (Time::from_nanos(step * 100_000_000), 0.1 * step as f64);
///     estimator.add_odometry(Odometry::new(time, [1.0, 0.0, 0.0], [1e-3; 3]));
///     estimator.add_scan(&[Sighting::new(time, Some(7), 5.0 - x, 0.0, [1e-3; 2])]);
///     estimator.update();
/// }
/// let trajectory = estimator.snapshot().trajectory.expect("there were measurements");
/// let state = trajectory.state(Time::from_nanos(1_250_000_000)).expect("it is in range");
/// assert!((state.pose.x - 1.25).abs() < 1e-3);
/// # Ok::<(), gp_steam::EstimatorError>(())
/// ```
pub struct Estimator {
    params: Params,
    loaded: Map,
    /// For the next smoother, while there is none.
    tables: Tables,
    recording: bool,
    /// The pose at the first stamp; `None` while it is being searched for in the loaded map.
    start: Option<PoseFix>,
    smoother: Option<Smoother>,
    pending: Vec<Event>,
    /// The events so far, for as long as the smoother may have to start again: until its first state leaves
    /// the window, as an earlier stamp may yet arrive, and while the robot is being searched for.
    opening: Option<Vec<Event>>,
    /// What was received, and what was dropped before it reached the smoother.
    tallies: PerSensor<Tally>,
}

impl Estimator {
    /// `map` is the map to start from, or empty. Parameters that the estimator
    /// [does not read](Params::unused_by_estimator) are named in a `tracing` warning.
    pub fn new(params: &Params, map: &[Landmark]) -> Result<Self, EstimatorError> {
        let unused = params.unused_by_estimator().join(", ");
        if !unused.is_empty() {
            tracing::warn!("the estimator does not read {unused}; apply such parameters to what you give it");
        }
        Self::for_pipeline(params, &map.into(), false)
    }

    /// Like `new`, but keeps the whole run for `finish` or `finish_batch`.
    pub fn recording(params: &Params, map: &[Landmark]) -> Result<Self, EstimatorError> {
        Ok(Self { recording: true, ..Self::new(params, map)? })
    }

    /// For a pipeline, which reads the other parameters itself.
    pub(crate) fn for_pipeline(params: &Params, map: &Map, recording: bool) -> Result<Self, EstimatorError> {
        params.validate()?;
        let loaded = loaded_map::checked(map, params)?;
        let variance =
            if map.is_empty() { [0.0; 3] } else { params.initial_pose_stddev.map(|stddev| stddev * stddev) };
        let pose = params.initial_pose.map(Pose::from).or(map.is_empty().then(Pose::default));
        Ok(Self {
            params: params.clone(),
            tables: Tables::new(&loaded.landmarks, params),
            loaded,
            recording,
            start: pose.map(|pose| PoseFix::new(pose, variance)),
            smoother: None,
            pending: Vec::new(),
            opening: Some(Vec::new()),
            tallies: PerSensor::default(),
        })
    }

    /// Any order is fine; what is older than the window is dropped and counted. In a dense scene the window may
    /// reach back as little as a second before the slowest sensor.
    pub fn add_odometry(&mut self, odometry: Odometry) {
        self.add_reading(Reading::new(&ODOMETRY, odometry.time, &odometry.velocity, &odometry.variance));
    }

    /// The same for a gyro, whose bias is estimated as `gyro_bias` in [`Health::calibration`].
    pub fn add_gyro(&mut self, gyro: GyroRate) {
        self.add_reading(gyro.reading());
    }

    pub(crate) fn add_reading(&mut self, reading: Reading) {
        self.tallies[reading.sensor()].received += 1;
        if is_usable(reading.time, [reading.measured, reading.weight].as_flattened()) {
            self.pending.push(Event::Reading(reading));
        } else {
            self.tallies[reading.sensor()].drop(reasons::UNUSABLE, 1);
        }
    }

    /// The sightings of one scan of one sensor.
    pub fn add_scan(&mut self, sightings: &[Sighting]) {
        let is_sound = |Sighting { time, range, bearing, variance, mount, .. }: &&Sighting| {
            is_usable(*time, &[*range, *bearing, variance[0], variance[1], mount.x, mount.y, mount.yaw])
                && range.min(variance[0]).min(variance[1]) > 0.0
        };
        let checked = |sighting: &Sighting| Sighting { id: sighting.id.filter(|id| *id >= 0), ..*sighting };
        let mut scan = Vec::with_capacity(sightings.len());
        scan.extend(sightings.iter().filter(is_sound).map(checked));
        scan.sort_by_key(|sighting| sighting.time);
        self.tallies[&SIGHTINGS].received += sightings.len() as u64;
        self.tallies[&SIGHTINGS].drop(reasons::UNUSABLE, (sightings.len() - scan.len()) as u64);
        self.pending.extend((!scan.is_empty()).then_some(Event::Scan(scan)));
    }

    /// A laser scan, for its walls.
    pub(crate) fn add_sweep(&mut self, sweep: Sweep) {
        self.tallies[&WALLS].received += 1;
        if is_usable(sweep.time, &[sweep.mount.x, sweep.mount.y, sweep.mount.yaw]) {
            self.pending.push(Event::Sweep(sweep.into()));
        } else {
            self.tallies[&WALLS].drop(reasons::UNUSABLE, 1);
        }
    }

    /// Says that from `time` on, sightings are stamped so many seconds later than they were. That changes the
    /// odometry's delay, which is counted from them.
    pub(crate) fn retime_sightings(&mut self, time: Time, seconds: f64) {
        if seconds.abs() >= LEAST_RETIMING {
            self.pending.push(Event::Retimed(time, seconds));
        }
    }

    /// A known input to the prior, such as the commanded acceleration, in the frame of the prior's
    /// velocity. It holds from the state at or before `time` until the next one is given.
    pub fn add_acceleration(&mut self, time: Time, acceleration: [f64; 3]) {
        if is_usable(time, &acceleration) {
            self.pending.push(Event::Acceleration(time, acceleration));
        }
    }

    /// Puts the robot at `fix` as of the newest measurement, or the first if there is none yet.
    /// A fix that is not finite is ignored.
    pub fn set_pose(&mut self, fix: PoseFix) {
        let is_placed = fix.pose.is_finite() && fix.pose.x.abs().max(fix.pose.y.abs()) <= LARGEST;
        if !is_placed || fix.variance.iter().any(|variance| variance.is_nan()) {
            return;
        }
        self.update();
        match (self.smoother.as_ref().map(|smoother| &smoother.window), self.start) {
            (None, _) => self.start = Some(fix),
            (Some(window), None) => {
                self.start_in_map(fix.pose.compose(&window.pose(window.end()).inverse()), fix.variance)
            }
            (Some(window), Some(_)) => self.pending.push(Event::Pose(window.end(), fix)),
        }
    }

    /// Takes in what was added, solves, and slides the window. Call it about ten times per second of data.
    pub fn update(&mut self) {
        self.take_pending();
        let Some(smoother) = &self.smoother else { return };
        if self.start.is_some() && smoother.history.len() > 0 {
            self.opening = None;
        } else if let (None, false, Some(opening)) = (self.start, self.recording, &mut self.opening) {
            let lost = opening.extract_if(.., |event| event.start() < smoother.window.start());
            lost.for_each(|event| event.discard(&mut self.tallies, reasons::NOT_LOCALIZED));
        }
    }

    /// The estimate as of the last update.
    pub fn snapshot(&self) -> Snapshot {
        let smoother = self.located();
        let Map { landmarks, patches } = smoother.map_or(&self.loaded, |smoother| &smoother.map).clone();
        Snapshot {
            trajectory: smoother.and_then(|smoother| smoother.trajectory.clone()),
            map: landmarks,
            patches,
            sight_lines: smoother.map_or_else(Vec::new, Smoother::sight_lines),
            health: self.health(),
        }
    }

    /// The map as of the last update, sorted by id.
    pub fn map(&self) -> Vec<Landmark> {
        self.whole_map().landmarks.to_vec()
    }

    /// The same with its walls.
    pub(crate) fn whole_map(&self) -> Map {
        self.located().map_or_else(|| self.loaded.clone(), Smoother::current_map)
    }

    fn located(&self) -> Option<&Smoother> {
        self.smoother.as_ref().filter(|_| self.start.is_some())
    }

    fn take_pending(&mut self) {
        while !self.pending.is_empty() {
            if let (Some(smoother), true) = (&self.smoother, self.opening.is_some()) {
                let missed = smoother.window.end().after(-self.params.window)..smoother.window.start();
                let is_missed = |event: &Event| missed.contains(&event.start());
                if smoother.history.len() == 0 && self.pending.iter().any(is_missed) {
                    self.replay(missed.start);
                }
            }
            let Some(first) = self.pending.iter().map(Event::start).min() else { return };
            // A scan goes after the readings up to its last sighting, which help to match it.
            self.pending.sort_by_key(|event| {
                (event.end(), matches!(event, Event::Scan(_) | Event::Sweep(_) | Event::Pose(..)))
            });
            let smoother = self.smoother.get_or_insert_with(|| {
                let tables = std::mem::take(&mut self.tables);
                Smoother::new(&self.params, &self.loaded, tables, first, self.start, self.recording)
            });
            smoother.advance(&self.pending);
            match &mut self.opening {
                Some(opening) => opening.append(&mut self.pending),
                None => self.pending.clear(),
            }
            if let Some(motion) = smoother.associator.found {
                self.start_in_map(motion, FOUND_VARIANCE);
            }
        }
    }

    /// Queues the opening events for a new smoother. Pending ones from before `reach` are too late for it too.
    fn replay(&mut self, reach: Time) {
        self.pending.splice(..0, self.opening.replace(Vec::new()).unwrap_or_default());
        let late = self.pending.extract_if(.., |event| event.start() < reach);
        late.for_each(|event| event.discard(&mut self.tallies, reasons::TOO_LATE));
        if let Some(smoother) = self.smoother.take() {
            self.tables = smoother.into_tables().restored(&self.loaded.landmarks, &self.params);
        }
    }

    /// Ends the search: runs the opening events again, from where `motion` takes their first pose.
    fn start_in_map(&mut self, motion: Pose, variance: [f64; 3]) {
        let Some(smoother) = &self.smoother else { return };
        let (first, pose) = if self.recording {
            (smoother.started_at, Pose::default())
        } else {
            (smoother.window.start(), smoother.window.pose(smoother.window.start()))
        };
        // Dead reckoning from there to where the robot was found adds its own variance.
        let reckoned = smoother.trajectory.as_ref().filter(|_| self.recording);
        let drift = reckoned.map(|trajectory| trajectory.newest().pose_covariance).unwrap_or_default();
        let variance = std::array::from_fn(|axis| variance[axis] + drift[axis][axis]);
        let pose = motion.compose(&pose);
        self.start = Some(PoseFix::new(Pose::new(pose.x, pose.y, crate::geometry::wrap(pose.yaw)), variance));
        self.replay(first);
    }
}

fn is_usable(time: Time, values: &[f64]) -> bool {
    time.nanos().unsigned_abs() < LATEST && values.iter().all(|value| value.abs() <= LARGEST)
}
