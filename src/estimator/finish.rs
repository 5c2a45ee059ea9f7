//! Ends a run, with the window's result or with a batch solve.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::batch::{self, BorderPrior, Problem};
use super::knot::Knot;
use super::measurements::Measurements;
use super::trajectory::Chunk;
use super::window::{Keyframe, Window};
use super::{Estimator, EstimatorError, Landmark, Localization, Map, Solution, Trajectory};
use crate::Time;
use crate::sensor::{CalibrationModel, Key, Piece, Variable, Variables};
use crate::solver::{NotDefinite, Vector6};

impl From<NotDefinite> for EstimatorError {
    fn from(_: NotDefinite) -> Self {
        Self::SolveFailed
    }
}

type Pieces = BTreeMap<(Time, &'static str), (&'static CalibrationModel, Piece, [f64; 2])>;

/// Everything that has left the window, each state and piece at its last estimate.
#[derive(Debug, Default)]
pub struct Recording {
    knots: Vec<Knot>,
    measurements: Measurements,
    pieces: Pieces,
    /// The history that is too old for snapshots.
    pub archive: Vec<Chunk>,
}

/// How far a recording had got.
pub struct RecordingMark {
    knots: usize,
    measurements: [usize; 3],
    pieces: Pieces,
    archive: usize,
}

impl Recording {
    pub fn mark(&self) -> RecordingMark {
        let (knots, archive) = (self.knots.len(), self.archive.len());
        RecordingMark {
            knots,
            measurements: self.measurements.count_before(None),
            pieces: self.pieces.clone(),
            archive,
        }
    }

    pub fn back_to(mut self, mark: RecordingMark) -> Self {
        self.knots.truncate(mark.knots);
        self.measurements.truncate(mark.measurements);
        self.archive.truncate(mark.archive);
        Self { pieces: mark.pieces, ..self }
    }

    pub fn push(&mut self, keyframe: &Keyframe, state: Vector6) {
        self.knots.push(Knot { state, ..keyframe.knot.clone() });
        self.measurements.extend(&keyframe.measurements);
    }

    pub fn note_pieces(&mut self, window: &Window) {
        self.pieces.extend(
            window.pieces().map(|(model, piece, value)| ((piece.start, model.name), (model, piece, value))),
        );
    }
}

impl Estimator {
    /// Ends the run with the window's result: each state as it left the window.
    /// Unless the estimator was `recording`, that covers only the kept history.
    pub fn finish(mut self) -> Result<Solution, EstimatorError> {
        let (problem, last, archive) = self.close()?;
        let mut history = last.0.history.clone();
        history.restore(archive);
        for (span, covariance) in last.0.recent.spans.iter().zip(last.0.recent.covariances()) {
            history.push(&problem.model.prior, *span, Arc::new(*covariance));
        }
        let trajectory =
            Trajectory::finished(problem.model.prior, history, last.end(), self.params.trajectory.horizon);
        Ok(problem.solution(trajectory.ok_or(EstimatorError::NoData)?, self.whole_map(), self.health()))
    }

    /// Ends the run with a batch solve started from the window's result.
    /// `progress` gets the iteration's number and the cost.
    pub fn finish_batch(mut self, mut progress: impl FnMut(usize, f64)) -> Result<Solution, EstimatorError> {
        let (mut problem, end) = self.batch_problem()?;
        let Some(smoother) = &mut self.smoother else { return Err(EstimatorError::NoData) };
        let batch::Smoothed { history, mut covariances, iterations, covariance_time } = batch::smooth(
            &mut problem,
            &mut smoother.associator,
            smoother.walls.as_mut(),
            &self.params,
            &mut progress,
        )?;
        let trajectory =
            Trajectory::finished(problem.model.prior, history, end, self.params.trajectory.horizon);
        for (covariance, unseen) in covariances.iter_mut().zip(self.loaded.landmarks.iter()) {
            covariance.get_or_insert(unseen.prior_covariance(self.params.map.stddev));
        }
        let landmark = |(id, key): (i32, Key)| {
            let [x, y] = problem.variables[key].value;
            Some(Landmark { id, x, y, covariance: Some(covariances[key]?) })
        };
        let map = if self.params.map.fixed {
            self.loaded.clone()
        } else {
            let patches = smoother
                .walls
                .as_mut()
                .map_or_else(|| self.loaded.patches.clone(), |walls| walls.redraw(&problem));
            Map { landmarks: smoother.associator.listed().filter_map(landmark).collect(), patches }
        };
        let calibration = problem.calibration(end, self.params.window, &covariances);
        let health = super::Health { calibration, ..self.health() };
        let solution = problem.solution(trajectory.ok_or(EstimatorError::NoData)?, map, health);
        Ok(Solution { iterations, covariance_time, ..solution })
    }

    /// The whole run as a batch problem at the window's result, and the last measurement's time.
    pub(crate) fn batch_problem(&mut self) -> Result<(Problem, Time), EstimatorError> {
        if !self.recording {
            return Err(EstimatorError::NotRecording);
        }
        let (mut problem, last, _) = self.close()?;
        if let Some(smoother) = &mut self.smoother {
            smoother.trust.weigh_in_hindsight(&mut problem, &mut smoother.associator);
        }
        Ok((problem, last.end()))
    }

    /// Settles whatever is open, and gathers the run: as a problem, and as the last trajectory with its past.
    fn close(&mut self) -> Result<(Problem, Trajectory, Vec<Chunk>), EstimatorError> {
        self.update();
        let smoother = self.smoother.as_mut().ok_or(EstimatorError::NoData)?;
        if self.start.is_none() {
            let ambiguous = smoother.associator.localization == Localization::Ambiguous;
            return Err(EstimatorError::NotLocalized { ambiguous });
        }
        smoother.trust.close(&mut smoother.tallies);
        smoother.associator.expire_all(&mut smoother.window);
        smoother.associator.merge_all_duplicates(&mut smoother.window)?;
        smoother.advance(&[]);
        let last = smoother.trajectory.clone().ok_or(EstimatorError::SolveFailed)?;

        let (window, catalogue) = (&smoother.window, &smoother.associator.catalogue);
        let mut recording = smoother.recording.take().unwrap_or_default();
        window.keyframes().for_each(|(keyframe, state)| recording.push(keyframe, state));
        recording.note_pieces(window);
        catalogue.follow_merges(&mut recording.measurements.sightings);
        let by_key =
            window.all_positions().into_iter().map(|value| Variable { value, column: None }).collect();
        let variables = Variables { by_key, ..Variables::default() };
        let mut problem = Problem::new(window.model, recording.knots, recording.measurements, variables);
        // The loaded landmarks have the first keys, and the loaded patches the next.
        if self.params.map.fixed {
            problem.held = self.loaded.landmarks.len()
                + smoother.walls.as_ref().map_or(0, |_| 2 * self.loaded.patches.len());
        } else if let Some(walls) = &smoother.walls {
            problem.priors.extend(walls.priors(&self.loaded.patches, &self.params));
        }
        for (key, landmark) in self.loaded.landmarks.iter().enumerate().skip(problem.held) {
            let (mean, covariance) =
                ([landmark.x, landmark.y].into(), landmark.prior_covariance(self.params.map.stddev));
            let covariance = nalgebra::Matrix2::from_row_slice(&covariance);
            problem.priors.push(BorderPrior { key, mean, covariance, earlier: None });
        }
        for (model, piece, value) in recording.pieces.into_values() {
            problem.add_piece(model, piece, value);
        }
        Ok((problem, last, recording.archive))
    }
}
