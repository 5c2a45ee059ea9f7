//! The fixed-lag smoother, from one known or provisional start: its update, and what it keeps.

use std::sync::Arc;

use super::assembly::Model;
use super::association::Associator;
use super::event::Event;
use super::fallback::Fallback;
use super::finish::Recording;
use super::loaded_map::Tables;
use super::noise_fit::NoiseFit;
use super::reasons::{SOLVE_FAILED, TOO_LATE};
use super::trajectory::{Contents, History};
use super::trust::Trust;
use super::walls::{Located, Walls};
use super::window::{Posterior, Window};
use super::{FOUND_VARIANCE, Landmark, Map, Trajectory};
use crate::prior::Prior;
use crate::sensor::{Factor, Loss, PerSensor, Viewpoint};
use crate::solver::NotDefinite;
use crate::walls::Sweep;
use crate::{Params, PoseFix, Tally, Time};

/// Seconds of data taken in between two solves at the most, so that each starts from a good guess.
const LONGEST_STRIDE: f64 = 0.5;
/// Seconds between refreshes of the published map: at the least, and per landmark.
const MAP_REFRESH: f64 = 1.0;
const MAP_REFRESH_PER_LANDMARK: f64 = 2.5e-3;
/// A map up to this size is also refreshed as soon as it gains or loses a landmark.
const SMALL_MAP: usize = 200;

pub struct Smoother {
    pub window: Window,
    pub associator: Associator,
    pub walls: Option<Walls>,
    pub trust: Trust,
    pub history: History,
    pub recording: Option<Recording>,
    /// As of the last update that succeeded.
    pub trajectory: Option<Trajectory>,
    pub map: Map,
    /// Of the readings, without `received`. The associator counts the sightings.
    pub tallies: PerSensor<Tally>,
    pub noise_fit: NoiseFit,
    pub recoveries: u64,
    pub started_at: Time,
    /// From before the last loop closure, while that may yet prove wrong.
    pub fallback: Option<Box<Fallback>>,
    params: Params,
    /// The time and the catalogue's revision at the last refresh of `map`.
    map_as_of: (Time, u64),
}

impl Smoother {
    /// Starts at `fix`; with none, in a frame of its own, to search for the robot in `map`.
    pub fn new(
        params: &Params,
        map: &Map,
        tables: Tables,
        start: Time,
        fix: Option<PoseFix>,
        recording: bool,
    ) -> Self {
        let anchor = fix.unwrap_or(PoseFix::new(crate::Pose::default(), [0.0; 3]));
        let mut prior = Prior::new(&params.prior, anchor.pose);
        let trust = Trust::new(params, &mut prior);
        let model = Model { prior, loss: Loss::new(&params.robust) };
        let mut window = Window::new(params, model, tables.border, start, &anchor);
        Self {
            associator: Associator::new(params, tables.catalogue, start, fix.is_none(), recording),
            walls: params.scan.walls.then(|| Walls::new(params, map, &mut window, fix.is_none(), recording)),
            window,
            trust,
            history: History::default(),
            recording: recording.then(Recording::default),
            trajectory: None,
            map: map.clone(),
            tallies: PerSensor::default(),
            noise_fit: NoiseFit::default(),
            recoveries: 0,
            started_at: start,
            fallback: None,
            params: params.clone(),
            map_as_of: (start, u64::MAX),
        }
    }

    /// All but the walls, the recording and the fallback.
    pub(super) fn copy(&self) -> Self {
        Self {
            window: self.window.clone(),
            associator: self.associator.clone(),
            walls: None,
            trust: self.trust.clone(),
            history: self.history.clone(),
            recording: None,
            trajectory: self.trajectory.clone(),
            map: self.map.clone(),
            tallies: self.tallies.clone(),
            noise_fit: self.noise_fit.clone(),
            fallback: None,
            params: self.params.clone(),
            ..*self
        }
    }

    pub fn into_tables(self) -> Tables {
        Tables { border: self.window.into_border(), catalogue: self.associator.catalogue }
    }

    /// Takes in `events`, which are in order, with as many updates as they need and one at the least.
    /// It stops early once the robot is found in the map.
    pub fn advance(&mut self, mut events: &[Event]) {
        loop {
            let (end, mut has_moved_on) = (self.window.end(), false);
            let fits = |event: &&Event| {
                let was_moved_on = has_moved_on;
                has_moved_on |= event.end() > end;
                !was_moved_on || event.start().since(end) <= LONGEST_STRIDE
            };
            let (stride, rest) = events.split_at(events.iter().take_while(fits).count());
            self.keep_for_fallback(stride);
            let mut outcome = self.update(stride);
            // If even the second of these fails, the last good trajectory stays.
            for keep_prior in [true, false] {
                outcome = outcome.or_else(|_| {
                    self.recover(keep_prior);
                    self.update(&[])
                });
            }
            self.fall_back_if_refuted();
            events = rest;
            if events.is_empty() || self.associator.found.is_some() {
                return;
            }
        }
    }

    /// One update of the estimate.
    fn update(&mut self, events: &[Event]) -> Result<(), NotDefinite> {
        // 1. Extend the trajectory along the prior's mean (the paper's equation 9) to each measurement,
        //    associate the sightings with landmarks, and add the factors.
        for (at, event) in events.iter().enumerate() {
            self.add(event, &events[at + 1..]);
            if self.associator.found.is_some() {
                return Ok(());
            }
        }
        let horizon = self.window.horizon(self.associator.in_doubt_since().unwrap_or(self.window.end()));
        self.trust.review(&mut self.window, horizon);
        // 2. Run Gauss-Newton (equation 19), by sparse Cholesky factorisation (equations 62 and 63).
        self.window.solve()?;
        self.associator.learn_noise(&self.window);
        self.trust.follow(&mut self.window)?;
        self.refresh_map();
        // 3. Drop the keytimes that the innovations do not ask for.
        self.window.thin(horizon)?;
        // 4. Recover the covariances from the Cholesky factor.
        let mut posterior = self.window.posterior(horizon)?;
        // 5. Marginalise the states up to the horizon, which are then final.
        let prior = self.window.model.prior;
        for covariance in posterior.leaving.drain(..) {
            let left = self.window.marginalise_oldest()?;
            self.noise_fit.add(&left.factors, &prior, left.variables, &covariance.from);
            self.associator.discard_unconfirmed(&left.unconfirmed);
            if let Some(recording) = &mut self.recording {
                recording.push(left.keyframe, left.span.interval.from);
            }
            self.history.push(&prior, left.span, covariance);
        }
        // This is free unless the border was laid out anew, in which case its covariance is needed again.
        self.window.solve()?;
        // 6. Hand out the trajectory, which answers queries by interpolation (equation 30).
        self.publish(posterior);
        Ok(())
    }

    fn add(&mut self, event: &Event, rest: &[Event]) {
        if let Some(sensor) = event.sensor() {
            self.window.note_arrival(sensor, event.end());
        }
        match event {
            Event::Acceleration(time, acceleration) if self.window.admit(*time) => {
                self.window.set_acceleration(*time, *acceleration)
            }
            Event::Reading(reading) if self.window.admit(reading.time) => {
                self.trust.add_reading(&mut self.window, reading, &mut self.tallies)
            }
            Event::Acceleration(..) | Event::Reading(_) => event.discard(&mut self.tallies, TOO_LATE),
            Event::Scan(sightings) => {
                self.trust.expect_scan(&mut self.window, sightings);
                let factors = sightings.iter().map(|sighting| self.trust.weigh(sighting));
                match self
                    .associator
                    .match_scan(&mut self.window, factors)
                    .and_then(|()| self.take_scan(rest))
                {
                    Ok(()) => self.trust.note_scan(&self.window, &self.associator),
                    Err(_) => self.recover(true),
                }
            }
            Event::Sweep(sweep) => self.add_sweep(sweep),
            Event::Retimed(time, seconds) => self.trust.retime(&mut self.window, *time, *seconds),
            Event::Pose(_, fix) => self.associator.set_pose(&mut self.window, fix),
        }
    }

    fn add_sweep(&mut self, sweep: &Arc<Sweep>) {
        let Some(walls) = &mut self.walls else { return };
        self.trust.compare_scans(&mut self.window);
        match walls.add_sweep(&mut self.window, sweep) {
            Ok(shown) => shown.into_iter().for_each(|pose| self.trust.note_pose(pose)),
            Err(_) => return self.recover(true),
        }
        if let Some(Located(time, pose)) = walls.locate(&self.window) {
            let motion = pose.compose(&self.window.pose(time).inverse());
            self.associator.place(&mut self.window, motion, FOUND_VARIANCE);
        } else if let Some(localization) = walls.localization(self.window.end()) {
            self.associator.defer_to(localization, self.window.end());
        }
    }

    fn publish(&mut self, Posterior { recent, newest, oldest, .. }: Posterior) {
        self.associator.odometer.advance(newest.pose);
        self.recording.iter_mut().for_each(|recording| recording.note_pieces(&self.window));
        let kept_from = newest.time.after(-self.params.trajectory.history.max(self.params.window));
        while let Some(chunk) = self.history.pop_before(kept_from) {
            if let Some(recording) = &mut self.recording {
                recording.archive.push(chunk);
            }
        }
        let start = self.history.start().unwrap_or(oldest.time).max(kept_from).min(oldest.time);
        let (prior, history, horizon) =
            (self.window.model.prior, self.history.clone(), self.params.trajectory.horizon);
        let contents = Contents { prior, history, recent, start, horizon, newest, smoothed: oldest };
        self.trajectory = Some(Trajectory(Arc::new(contents)));
    }

    fn refresh_map(&mut self) {
        let (now, revision, size) =
            (self.window.end(), self.associator.catalogue.revision, self.map.landmarks.len());
        let is_due = now.since(self.map_as_of.0) >= MAP_REFRESH.max(MAP_REFRESH_PER_LANDMARK * size as f64);
        if !self.params.map.fixed && (is_due || (size <= SMALL_MAP && revision != self.map_as_of.1)) {
            (self.map, self.map_as_of) = (self.current_map(), (now, revision));
        }
    }

    /// The map as of the last solve.
    pub fn current_map(&self) -> Map {
        if self.params.map.fixed {
            return self.map.clone();
        }
        let (ids, keys): (Vec<i32>, Vec<_>) = self.associator.listed().unzip();
        let landmarks = ids.into_iter().zip(self.window.marginals(&keys));
        Map {
            landmarks: landmarks
                .map(|(id, ([x, y], covariance))| Landmark { id, x, y, covariance })
                .collect(),
            patches: self
                .walls
                .as_ref()
                .map_or_else(|| self.map.patches.clone(), |walls| walls.map(&self.window)),
        }
    }

    fn recover(&mut self, keep_prior: bool) {
        self.recoveries += u64::from(keep_prior);
        self.trust.start_over(&mut self.tallies);
        self.associator.start_over(&mut self.window);
        let pose =
            self.trajectory.as_ref().map_or_else(|| self.window.first_mean(), |good| good.newest().pose);
        let dropped = self.window.start_over(pose, keep_prior, |key| {
            let id = self.associator.catalogue.entries.get(key)?.id()?;
            let known = &self.map.landmarks
                [self.map.landmarks.binary_search_by_key(&id, |landmark| landmark.id).ok()?];
            Some(([known.x, known.y], known.prior_covariance(self.params.map.stddev)))
        });
        for reading in dropped {
            self.tallies[reading.sensor()].used -= 1;
            self.tallies[reading.sensor()].drop(SOLVE_FAILED, 1);
        }
    }

    pub fn sight_lines(&self) -> Vec<[[f64; 2]; 2]> {
        let mut lines = Vec::new();
        let groups = self.associator.last_accepted.chunk_by(|a, b| a.time == b.time);
        for group in groups.filter(|group| self.window.end().since(group[0].time) < 1.0) {
            let from = Viewpoint::new(self.window.pose(group[0].time));
            lines.extend(group.iter().map(|sighting| sighting.model.sight_line(&from)));
        }
        lines
    }
}
