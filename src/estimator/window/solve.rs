//! Gauss-Newton over the window, refactoring only the part that changed.

use std::collections::VecDeque;
use std::sync::Arc;

use nalgebra::DVector;

use super::chart::YAW;
use super::shortcuts::Shortcuts;
use super::{Window, factors_of};
use crate::estimator::descent::{line_search, retry_damped};
use crate::sensor::{Key, Linearised, RangeBearing};
use crate::solver::{
    BorderCovariance, BorderFactor, BorderVector, CholeskyRow, NotDefinite, SchurComplement, Sweep, Vector6,
};

const MAX_ITERATIONS: usize = 12;
/// Seconds at the new end that every solve relinearises and refactors.
const TAIL: f64 = 0.25;
/// Steps of old states and of the border within this many tolerances wait for the next solve to relinearise them.
/// In a dense scene some young landmark always takes one, and that solve factors the whole window anyway.
const DEFERRED: f64 = 3.0;
/// Steps within this many tolerances are safe to take without checking the cost.
const TRUSTED: f64 = 10.0;
/// A rise in cost this small is the linearisation's own error, not divergence.
const COST_SLACK: f64 = 0.5;

/// How far an estimate may stray from its linearisation point: half of what a sighting can tell,
/// so that robust weights are taken at about the right residual.
#[derive(Clone, Copy, Debug)]
pub struct Tolerance {
    metres: f64,
    radians: f64,
    /// One over the noise with which each rate is measured, other than by the wheels.
    rate_weights: [f64; 3],
}

impl Default for Tolerance {
    fn default() -> Self {
        Self { metres: 0.01, radians: 0.005, rate_weights: [0.0; 3] }
    }
}

impl Tolerance {
    pub fn adapt(&mut self, sighting: &RangeBearing) {
        self.metres += 0.02 * ((0.5 / sighting.weight[0]).clamp(0.003, 0.05) - self.metres);
        self.radians += 0.02 * ((0.5 / sighting.weight[1]).clamp(0.001, 0.01) - self.radians);
    }

    /// A gyro tells the yaw rate far better than any sighting does.
    pub fn adapt_to_rates(&mut self, reading: &Linearised) {
        for (axis, weight) in self.rate_weights.iter_mut().enumerate() {
            *weight = reading.by_state.iter().fold(0.98 * *weight, |most, row| most.max(row[3 + axis].abs()));
        }
    }

    /// One over the tolerance of each entry of a state. Rates that are not measured well matter only through
    /// a fraction of a second of motion.
    fn weights(&self) -> Vector6 {
        let (planar, turn, [x, y, yaw]) = (self.metres.recip(), self.radians.recip(), self.rate_weights);
        Vector6::new(planar, planar, turn, x.max(0.1 * planar), y.max(0.1 * planar), yaw.max(0.05 * turn))
    }
}

/// What has changed since the last solve.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Staleness {
    Solved,
    /// Only states and readings of motion.
    Motion,
    Anything,
}

/// The window's factor, apart from the rows that its keyframes hold.
#[derive(Clone, Default)]
pub struct Factorisation {
    /// The Schur complement on reaching keyframe `checkpoint_at`; the forward pass resumes from it.
    checkpoint: SchurComplement,
    /// Zero where there is no checkpoint but the marginal prior itself.
    pub checkpoint_at: usize,
    pub shortcuts: Shortcuts,
    schur: SchurComplement,
    border: BorderFactor,
    /// The next step over the border, until it is known to be finite.
    trial: BorderVector,
    pub covariance: Arc<BorderCovariance>,
    pub sweep: Sweep,
    spare_rows: SpareRows,
    /// Where marginalising writes the row that nothing needs again.
    pub discarded_row: CholeskyRow,
    /// Whether the next solve is to relinearise the whole window.
    is_due: bool,
    /// Of the newest state's x, y and yaw.
    pub newest_variance: [f64; 3],
}

impl Factorisation {
    pub fn invalidate_from(&mut self, index: usize) {
        if index < self.checkpoint_at {
            self.checkpoint_at = 0;
        }
    }

    /// Notes that the oldest keyframe has been marginalised.
    pub fn shift(&mut self) {
        self.checkpoint_at = self.checkpoint_at.saturating_sub(1);
        self.shortcuts.shift();
    }
}

/// The value in `shared` to be written over, without copying it if a snapshot still reads it.
pub fn overwrite<T: Clone + Default>(shared: &mut Arc<T>) -> &mut T {
    if Arc::strong_count(shared) > 1 {
        *shared = Arc::default();
    }
    Arc::make_mut(shared)
}

/// Rows that snapshots were still reading when they were replaced. Allocating anew takes longer than filling one.
#[derive(Clone, Default)]
struct SpareRows(VecDeque<Arc<CholeskyRow>>);

impl SpareRows {
    const MOST: usize = 64;

    /// As the free function, with the oldest spare in place of a new row.
    fn overwrite<'a>(&mut self, row: &'a mut Arc<CholeskyRow>) -> &'a mut CholeskyRow {
        if Arc::strong_count(row) > 1 {
            let is_due =
                self.0.len() >= Self::MOST || self.0.front().is_some_and(|old| Arc::strong_count(old) == 1);
            let spare = if is_due { self.0.pop_front() } else { None };
            self.0.push_back(std::mem::replace(row, spare.unwrap_or_default()));
        }
        overwrite(row)
    }
}

impl Window {
    /// Brings the estimate and the border's covariance up to date.
    pub fn solve(&mut self) -> Result<(), NotDefinite> {
        if self.staleness == Staleness::Solved {
            return Ok(());
        }
        // A pass over the whole window may as well start from the estimate. But the marginal prior is carried there by
        // the oldest state's heading, which after a restart says nothing of it.
        let is_whole =
            std::mem::take(&mut self.factorisation.is_due) || self.factorisation.checkpoint_at == 0;
        let is_tied = self.keyframes[0].knot.restart.is_none();
        let deferred = if is_tied { DEFERRED } else { 1.0 };
        if is_whole && is_tied {
            self.relinearise_all();
        } else {
            self.relinearise_tail();
        }
        if self.pass().is_err() {
            self.damp()?;
        }
        for iteration in 1..=MAX_ITERATIONS {
            let (settled, tail) = self.drift();
            self.factorisation.is_due = settled > 1.0;
            if settled <= deferred && tail <= 1.0 {
                break;
            } else if iteration == MAX_ITERATIONS {
                if settled.max(tail) > TRUSTED {
                    self.forget_steps();
                }
            } else if settled <= deferred && tail <= TRUSTED {
                self.relinearise_tail();
                self.pass()?;
            } else if !self.guarded_step(settled.max(tail) <= TRUSTED)? {
                break;
            }
        }
        let Factorisation { border, covariance, .. } = &mut self.factorisation;
        border.invert(overwrite(covariance));
        self.staleness = Staleness::Solved;
        Ok(())
    }

    /// Brings the states up to date. Readings of motion alone say next to nothing of the border, so if nothing else
    /// has come since the last solve, that is left as it is.
    pub(super) fn predict(&mut self) -> Result<(), NotDefinite> {
        if self.staleness == Staleness::Motion {
            self.relinearise_tail();
            let is_done = self.eliminate_states().is_ok() && self.substitute(false).is_ok();
            if is_done && self.drift().1 <= TRUSTED {
                return Ok(());
            }
        }
        self.solve()
    }

    /// Linearises and factors from the checkpoint on, then substitutes back through the whole window.
    fn pass(&mut self) -> Result<(), NotDefinite> {
        self.eliminate_states()?;
        let Factorisation { schur, border, trial, .. } = &mut self.factorisation;
        border.solve(&schur.border, trial)?;
        self.substitute(true)
    }

    fn eliminate_states(&mut self) -> Result<(), NotDefinite> {
        // Odometry that is stamped early puts states beyond the newest measurement, where the next scan will fall.
        let last = self.keyframes[self.keyframes.len() - 1].knot.time;
        let next_checkpoint = self.index(last.after(-TAIL).min(self.end));
        let Factorisation { checkpoint, checkpoint_at, schur, shortcuts, spare_rows, .. } =
            &mut self.factorisation;
        let first = *checkpoint_at;
        if first == 0 {
            shortcuts.clear();
        }
        schur.copy_from(if first == 0 { &self.prior } else { checkpoint });
        schur.widen(self.border.width());
        for index in first..self.keyframes.len() {
            if index == next_checkpoint && index > first {
                schur.flush_faint_couplings();
                checkpoint.copy_from(schur);
                *checkpoint_at = index;
            }
            self.model.assemble(&factors_of(&self.keyframes, index), &self.border.variables, schur);
            schur.eliminate(spare_rows.overwrite(&mut self.keyframes[index].row))?;
        }
        Ok(())
    }

    /// Gives each state its step, for the border's trial step or else for the one that it has.
    fn substitute(&mut self, is_trial: bool) -> Result<(), NotDefinite> {
        let Factorisation { schur, trial, .. } = &mut self.factorisation;
        let border = if is_trial { &*trial } else { &self.border.steps };
        let newest = self.keyframes[self.keyframes.len() - 1].row.substitute(&Vector6::zeros(), border);
        // Any infinity or NaN in the equations has reached the cost or the last state by now.
        if !(schur.cost + newest.sum()).is_finite() {
            return Err(NotDefinite);
        }
        let mut later = Vector6::zeros();
        for keyframe in self.keyframes.iter_mut().rev() {
            later = keyframe.row.substitute(&later, border);
            keyframe.step = later;
        }
        if is_trial {
            std::mem::swap(&mut self.border.steps, trial);
        }
        Ok(())
    }

    /// The largest step in tolerances: up to the checkpoint with the border, and after it.
    fn drift(&self) -> (f64, f64) {
        let (border, metres) = (&self.border, self.tolerance.metres);
        let past = (0..border.first_column()).step_by(2).map(|column| (column, metres));
        let own = |&key: &Key| {
            (border.column(key), border.usage[key].kind.small_step(metres, self.tolerance.radians))
        };
        let size = |(at, small): (usize, f64)| {
            border.steps.get(at).abs().max(border.steps.get(at + 1).abs()) / small
        };
        let mut drift =
            [past.chain(border.slots.iter().flatten().map(own)).map(size).fold(0.0, f64::max), 0.0];
        let weights = self.tolerance.weights();
        for (index, keyframe) in self.keyframes.iter().enumerate() {
            let part = &mut drift[usize::from(index > self.factorisation.checkpoint_at)];
            // Steps are finite, so this can do without the care that `max` takes of NaN.
            let larger = |most: f64, size: &f64| if size.abs() > most { size.abs() } else { most };
            *part = keyframe.step.component_mul(&weights).as_slice().iter().fold(*part, larger);
        }
        drift.into()
    }

    fn relinearise_tail(&mut self) {
        self.relinearise_from(self.factorisation.checkpoint_at + 1);
    }

    fn relinearise_from(&mut self, first: usize) {
        for index in first..self.keyframes.len() {
            self.keyframes[index].knot.state = self.estimate(index);
            self.keyframes[index].step = Vector6::zeros();
        }
    }

    /// Moves every linearisation point to its estimate, and carries the marginal prior along.
    fn relinearise_all(&mut self) {
        let width = self.border.width();
        let border = (0..width).map(|column| self.border.steps.get(column));
        let step = DVector::from_iterator(6 + width, self.keyframes[0].step.iter().copied().chain(border));
        let (chart, mut displacement) = (self.border.chart(), step.clone());
        chart.displacement(displacement.as_mut_slice());
        let shear = chart.shear(displacement.as_slice());

        self.prior.widen(width);
        self.prior.move_origin(&step, &shear, YAW);

        self.border.displace(&displacement.as_slice()[6..]);
        self.relinearise_from(0);
        self.touch(0);
    }

    /// Takes the step, or as much of it as lowers the cost. Returns whether any of it did.
    fn guarded_step(&mut self, trusted: bool) -> Result<bool, NotDefinite> {
        if trusted {
            self.relinearise_all();
            return self.pass().map(|()| true);
        }
        let (cost, prior, points) = (self.factorisation.schur.cost, self.prior.clone(), self.border.points());
        let states: Vec<_> =
            self.keyframes.iter().map(|keyframe| (keyframe.knot.state, keyframe.step)).collect();
        let steps = self.border.steps.clone();
        let lowered = line_search(cost + COST_SLACK, |share| {
            self.prior.copy_from(&prior);
            self.border.set_points(&points);
            for column in 0..points.len() {
                self.border.steps.set(column, share * steps.get(column));
            }
            for (keyframe, (state, step)) in self.keyframes.iter_mut().zip(&states) {
                (keyframe.knot.state, keyframe.step) = (*state, step * share);
            }
            self.relinearise_all();
            self.pass().map(|()| self.factorisation.schur.cost)
        })?;
        if lowered.is_none() {
            self.forget_steps();
        }
        Ok(lowered.is_some())
    }

    /// Keeps the linearisation point as the estimate.
    pub(super) fn forget_steps(&mut self) {
        self.border.steps.clear();
        for keyframe in &mut self.keyframes {
            keyframe.step = Vector6::zeros();
        }
    }

    /// The damping goes into the marginal prior, where it also serves the solves that follow.
    fn damp(&mut self) -> Result<(), NotDefinite> {
        self.damped_solves += 1;
        self.prior.widen(self.border.width());
        let (mut matrix, rhs) = self.prior.to_dense();
        let diagonal = matrix.diagonal();
        retry_damped(|damping| {
            matrix.set_diagonal(&diagonal.map(|entry| if entry == 0.0 { 0.0 } else { entry + damping }));
            self.prior.set_dense(&matrix, &rhs);
            self.touch(0);
            self.pass()
        })
    }
}
