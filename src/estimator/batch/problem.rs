//! A whole run: its states, its measurements and its border variables.

use std::time::Duration;

use nalgebra::{Matrix2, Vector2};

use crate::Time;
use crate::estimator::assembly::{Model, StateFactors};
use crate::estimator::knot::{Knot, SNAP};
use crate::estimator::measurements::Measurements;
use crate::estimator::trajectory::locate;
use crate::estimator::{Calibration, Health, Map, Residual, Solution, Trajectory};
use crate::sensor::{
    CalibrationModel, Estimate, Factor, Key, Linearised, ODOMETRY, PerSensor, Piece, SIGHTINGS, Variables,
};
use crate::solver::Vector6;

/// What is known of a border variable beforehand: it is `mean + share·earlier`, with this covariance.
#[derive(Clone, Copy, Debug)]
pub struct BorderPrior {
    pub key: Key,
    pub mean: Vector2<f64>,
    pub covariance: Matrix2<f64>,
    /// The key of the piece before, and its share.
    pub earlier: Option<(Key, f64)>,
}

#[derive(Clone, Debug)]
pub struct Problem {
    pub model: Model,
    /// At least two, in order. Call `reindex` after changing their times, or the measurements.
    pub knots: Vec<Knot>,
    pub measurements: Measurements,
    /// None has a column. A landmark that no sighting is of takes no part.
    pub variables: Variables,
    pub priors: Vec<BorderPrior>,
    /// The keys below this are held still.
    pub held: Key,
    /// Where each state's measurements start, and where the last one's end.
    starts: Vec<[usize; 3]>,
}

impl Problem {
    pub fn new(model: Model, knots: Vec<Knot>, measurements: Measurements, variables: Variables) -> Self {
        let (priors, held, starts) = Default::default();
        let mut problem = Self { model, knots, measurements, variables, priors, held, starts };
        problem.reindex();
        problem
    }

    /// Adds the next piece of a calibration value, with a first guess and a key of its own.
    pub fn add_piece(&mut self, model: &'static CalibrationModel, piece: Piece, guess: [f64; 2]) {
        let (key, Estimate { value, variance }) = (self.variables.push(guess), piece.prior);
        let pieces = self.variables.pieces_of(model);
        let earlier = pieces.last().filter(|_| piece.share != 0.0).map(|last| (last.key, piece.share));
        pieces.push(Piece { key, ..piece });
        let covariance = Matrix2::from_diagonal(&variance.into());
        self.priors.push(BorderPrior { key, mean: value.into(), covariance, earlier });
    }

    /// Each calibration value at `end`, given the variables' covariances by key.
    pub fn calibration(&self, end: Time, window: f64, covariances: &[Option<[f64; 4]>]) -> Vec<Calibration> {
        Calibration::all(end, window, |model| {
            let piece = self.variables.newest_piece(model)?;
            let [first, _, _, second] = covariances[piece.key]?;
            Some((
                piece.start,
                Estimate { value: self.variables[piece.key].value, variance: [first, second] },
            ))
        })
    }

    /// Sorts the measurements and gives each to its state.
    pub fn reindex(&mut self) {
        self.measurements.sort();
        let ends = (1..=self.knots.len()).map(|next| self.measurements.count_before(self.knots.get(next)));
        self.starts = [[0; 3]].into_iter().chain(ends).collect();
    }

    #[inline]
    pub fn factors(&self, index: usize) -> StateFactors<'_> {
        let measurements = self.measurements.slice(self.starts[index], self.starts[index + 1]);
        StateFactors { knot: &self.knots[index], next: self.knots.get(index + 1), measurements }
    }

    /// The state that a measurement at `time` sees.
    pub fn mean(&self, time: Time) -> Vector6 {
        let snapped = Time::from_nanos(time.nanos() + SNAP);
        let index = locate(self.knots.len(), |index| self.knots[index].time, snapped);
        let (knot, next) = (&self.knots[index], self.knots.get(index + 1));
        StateFactors { knot, next, measurements: Default::default() }.state_at(&self.model.prior, time)
    }

    /// Calls `visit` with every measurement and its linearisation, each sensor's in order of time.
    pub fn linearise(&self, mut visit: impl FnMut(&dyn Factor, &Linearised)) {
        for index in 0..self.knots.len() {
            self.factors(index).linearise(&self.model.prior, &self.variables, &mut visit);
        }
    }

    /// The whitened residuals of every measurement.
    pub fn residuals(&self) -> PerSensor<Vec<[f64; 3]>> {
        let mut residuals = PerSensor::<Vec<_>>::default();
        self.linearise(|factor, rows| residuals[factor.sensor()].push(rows.residual));
        residuals
    }

    /// The result at the present states and variables, with its cost and residuals.
    pub fn solution(&self, trajectory: Trajectory, map: Map, health: Health) -> Solution {
        let mut cost = 0.0;
        for (span, _) in trajectory.0.history.iter().filter(|(span, _)| span.continuous) {
            let factor = self.model.prior.factor(&span.interval);
            cost += factor.residual.dot(&(&factor.information * &factor.residual)) / 2.0;
        }
        let (mut other_residuals, mut sighting_residuals) = (PerSensor::<Vec<_>>::default(), Vec::new());
        self.linearise(|factor, rows| {
            cost += factor.loss(self.model.loss).weigh(rows.squared()).0;
            let (time, whitened @ [first, second, _]) = (factor.time(), rows.stated_residual(factor));
            if *factor.sensor() == SIGHTINGS {
                sighting_residuals.push(Residual { time, whitened: [first, second] });
            } else {
                other_residuals[factor.sensor()].push(Residual { time, whitened });
            }
        });
        Solution {
            trajectory,
            map: map.landmarks.to_vec(),
            patches: map.patches,
            health,
            cost,
            iterations: Vec::new(),
            covariance_time: Duration::ZERO,
            odometry_residuals: std::mem::take(&mut other_residuals[&ODOMETRY.sensor]),
            sighting_residuals,
            other_residuals,
        }
    }
}
