//! The sliding-window estimator, the batch smoother, and what they hand out.

mod association;
mod batch;
mod factors;
mod finish;
mod innovation;
mod loaded_map;
mod outputs;
mod reasons;
mod run;
#[cfg(test)]
pub(crate) mod tests;
mod trajectory;
mod window;

use std::sync::Arc;

pub use loaded_map::MAX_LANDMARKS;
pub use outputs::{EstimatorError, Health, Landmark, Localization, Residual, Snapshot, Solution};
use run::{Input, Run};
pub use trajectory::{State, Status, Trajectory};

#[cfg(feature = "ros")]
pub(crate) use association::FIRST_ASSIGNED_ID;
pub(crate) use batch::{Marginal, Problem, Step, System};
pub(crate) use factors::{Knot, Model, Restart, SNAP, Stage};
pub(crate) use reasons::ORDINARY;
pub(crate) use trajectory::{Span, SpanCovariance};

use crate::sensor::WheelSpeeds;
use crate::{Odometry, Params, Pose, PoseFix, Sighting, Tally, Time};

/// Values and standard deviations are refused beyond this, and times beyond half the clock's range.
const LARGEST: f64 = 1e9;
const LATEST: u64 = i64::MAX as u64 / 2;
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
    loaded: Arc<[Landmark]>,
    recording: bool,
    /// The pose at the first stamp; `None` while it is being searched for in the loaded map.
    start: Option<PoseFix>,
    run: Option<Run>,
    pending: Vec<(Time, Input)>,
    /// The inputs so far, for as long as the run may have to start again: until its first state leaves
    /// the window, as an earlier stamp may yet arrive, and while the robot is being searched for.
    opening: Option<Vec<(Time, Input)>>,
    /// What was received, and what was dropped before it reached the run.
    odometry: Tally,
    sightings: Tally,
}

impl Estimator {
    /// `map` is the map to start from, or empty.
    pub fn new(params: &Params, map: &[Landmark]) -> Result<Self, EstimatorError> {
        params.validate()?;
        let loaded = loaded_map::checked(map, params.map.fixed)?;
        let variance =
            if map.is_empty() { [0.0; 3] } else { params.initial_pose_stddev.map(|stddev| stddev * stddev) };
        let pose = params.initial_pose.map(Pose::from).or(map.is_empty().then(Pose::default));
        Ok(Self {
            params: params.clone(),
            loaded,
            recording: false,
            start: pose.map(|pose| PoseFix::new(pose, variance)),
            run: None,
            pending: Vec::new(),
            opening: Some(Vec::new()),
            odometry: Tally::default(),
            sightings: Tally::default(),
        })
    }

    /// Like `new`, but keeps the whole run for `finish` or `finish_batch`.
    pub fn recording(params: &Params, map: &[Landmark]) -> Result<Self, EstimatorError> {
        Ok(Self { recording: true, ..Self::new(params, map)? })
    }

    /// Any order is fine; what is older than the window is dropped and counted.
    pub fn add_odometry(&mut self, mut odometry: Odometry) {
        self.odometry.received += 1;
        for (velocity, variance) in odometry.velocity.iter_mut().zip(odometry.variance) {
            *velocity = if variance == f64::INFINITY { 0.0 } else { *velocity };
        }
        if is_usable(odometry.time, &odometry.velocity)
            && odometry.variance.iter().all(|variance| *variance > 0.0)
        {
            self.pending.push((odometry.time, Input::Odometry(WheelSpeeds::new(&odometry))));
        } else {
            self.odometry.drop(reasons::UNUSABLE, 1);
        }
    }

    /// The sightings of one scan of one sensor.
    pub fn add_scan(&mut self, sightings: &[Sighting]) {
        let is_sound = |Sighting { time, range, bearing, variance, mount, .. }: &&Sighting| {
            is_usable(*time, &[*range, *bearing, variance[0], variance[1], mount.x, mount.y, mount.yaw])
                && range.min(variance[0]).min(variance[1]) > 0.0
        };
        let mut scan = Vec::with_capacity(sightings.len());
        scan.extend(
            sightings
                .iter()
                .filter(is_sound)
                .map(|sighting| Sighting { id: sighting.id.filter(|id| *id >= 0), ..*sighting }),
        );
        scan.sort_by_key(|sighting| sighting.time);
        self.sightings.received += sightings.len() as u64;
        self.sightings.drop(reasons::UNUSABLE, (sightings.len() - scan.len()) as u64);
        if let Some(first) = scan.first() {
            self.pending.push((first.time, Input::Scan(scan)));
        }
    }

    /// A known input to the prior, such as the commanded acceleration, in the frame of the prior's
    /// velocity. It holds from the state at or before `time` until the next one is given.
    pub fn add_acceleration(&mut self, time: Time, acceleration: [f64; 3]) {
        if is_usable(time, &acceleration) {
            self.pending.push((time, Input::Acceleration(acceleration)));
        }
    }

    /// Puts the robot at `fix` as of the newest measurement, or the first if there is none yet.
    /// A fix that is not finite is ignored.
    pub fn set_pose(&mut self, fix: PoseFix) {
        if !fix.pose.is_finite()
            || fix.pose.x.abs().max(fix.pose.y.abs()) > LARGEST
            || fix.variance.iter().any(|variance| variance.is_nan())
        {
            return;
        }
        self.take_pending();
        match (&self.run, self.start) {
            (None, _) => self.start = Some(fix),
            (Some(run), None) => self
                .start_in_map(fix.pose.compose(&run.window.pose(run.window.end()).inverse()), fix.variance),
            (Some(run), Some(_)) => self.pending.push((run.window.end(), Input::Pose(fix))),
        }
    }

    /// Takes in what was added, solves, and slides the window. Call it about ten times per second of data.
    pub fn update(&mut self) {
        self.take_pending();
        let Some(run) = &mut self.run else { return };
        run.update();
        if self.start.is_some() && run.history.len() > 0 {
            self.opening = None;
        } else if let (None, false, Some(opening)) = (self.start, self.recording, &mut self.opening) {
            for (_, input) in opening.extract_if(.., |(time, _)| *time < run.window.start()) {
                match input {
                    Input::Odometry(_) => self.odometry.drop(reasons::NOT_LOCALIZED, 1),
                    Input::Scan(scan) => self.sightings.drop(reasons::NOT_LOCALIZED, scan.len() as u64),
                    Input::Acceleration(_) | Input::Pose(_) => {}
                }
            }
        }
    }

    /// The estimate as of the last update.
    pub fn snapshot(&self) -> Snapshot {
        let health = self.health();
        match self.located_run() {
            Some(run) => Snapshot {
                trajectory: run.trajectory.clone(),
                map: run.map.clone(),
                sight_lines: run.sight_lines(),
                health,
            },
            None => Snapshot { trajectory: None, map: self.loaded.clone(), sight_lines: Vec::new(), health },
        }
    }

    /// The map as of the last update, sorted by id.
    pub fn map(&self) -> Vec<Landmark> {
        self.located_run().map_or_else(|| self.loaded.to_vec(), Run::current_map)
    }

    fn located_run(&self) -> Option<&Run> {
        self.run.as_ref().filter(|_| self.start.is_some())
    }

    fn health(&self) -> Health {
        let localization = self.run.as_ref().map_or(Localization::Waiting, |run| run.associator.localization);
        let mut health =
            self.located_run().map_or_else(|| Health { localization, ..Health::default() }, Run::health);
        for (tally, own) in [(&mut health.odometry, &self.odometry), (&mut health.sightings, &self.sightings)]
        {
            tally.received = own.received;
            own.dropped.iter().for_each(|&(reason, count)| tally.drop(reason, count));
        }
        health
    }

    fn take_pending(&mut self) {
        while let Some(earliest) = self.pending.iter().map(|(time, _)| *time).min() {
            if let (Some(run), true) = (&self.run, self.opening.is_some()) {
                let reach = run.window.end().after(-self.params.window);
                let is_earlier = |(time, _): &(Time, Input)| (reach..run.window.start()).contains(time);
                if run.history.len() == 0
                    && earliest < run.window.start()
                    && self.pending.iter().any(is_earlier)
                {
                    self.replay(reach);
                }
            }
            let mut inputs = std::mem::take(&mut self.pending);
            let Some(first) = inputs.iter().map(|(time, _)| *time).min() else { return };
            // A scan goes after the odometry up to its last sighting, which helps to match it.
            inputs.sort_by_key(|(time, input)| match input {
                Input::Scan(scan) => (scan.last().map_or(*time, |last| last.time), true),
                _ => (*time, matches!(input, Input::Pose(_))),
            });
            let run = self.run.get_or_insert_with(|| {
                Run::new(&self.params, &self.loaded, first, self.start, self.recording)
            });
            for (time, input) in inputs.drain(..) {
                if run.associator.found.is_none() {
                    run.take(time, &input);
                }
                if let Some(opening) = &mut self.opening {
                    opening.push((time, input));
                }
            }
            self.pending = inputs;
            if let Some(motion) = run.associator.found {
                self.start_in_map(motion, FOUND_VARIANCE);
            }
        }
    }

    /// Queues the opening inputs for a new run. Pending ones from before `reach` are too late for it too.
    fn replay(&mut self, reach: Time) {
        let mut inputs = self.opening.replace(Vec::new()).unwrap_or_default();
        inputs.append(&mut self.pending);
        for (time, input) in inputs {
            match input {
                Input::Odometry(_) if time < reach => self.odometry.drop(reasons::TOO_LATE, 1),
                Input::Scan(scan) if time < reach => {
                    self.sightings.drop(reasons::TOO_LATE, scan.len() as u64)
                }
                _ if time < reach => {}
                _ => self.pending.push((time, input)),
            }
        }
        self.run = None;
    }

    /// Ends the search: runs the opening inputs again, from where `motion` takes their first pose.
    fn start_in_map(&mut self, motion: Pose, variance: [f64; 3]) {
        let Some(run) = &self.run else { return };
        let (first, pose) = if self.recording {
            (run.started_at, Pose::default())
        } else {
            (run.window.start(), run.window.pose(run.window.start()))
        };
        // Dead reckoning from there to where the robot was found adds its own doubt.
        let drift = run
            .trajectory
            .as_ref()
            .filter(|_| self.recording)
            .map(|trajectory| trajectory.newest().pose_covariance);
        let variance =
            std::array::from_fn(|axis| variance[axis] + drift.map_or(0.0, |drift| drift[axis][axis]));
        let pose = motion.compose(&pose);
        self.start = Some(PoseFix::new(Pose::new(pose.x, pose.y, crate::geometry::wrap(pose.yaw)), variance));
        self.replay(first);
    }
}

fn is_usable(time: Time, values: &[f64]) -> bool {
    time.nanos().unsigned_abs() < LATEST && values.iter().all(|value| value.abs() <= LARGEST)
}
