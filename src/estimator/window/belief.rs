//! Reading landmarks, wherever they live, with their covariances.

use std::cell::OnceCell;

use nalgebra::DMatrix;

use super::Window;
use super::border::Home;
use super::chart::{YAW, chord};
use super::passive::Conditional;
use crate::Time;
use crate::estimator::trajectory::SpanCovariance;
use crate::sensor::Key;
use crate::solver::{Block, NotDefinite, Vector6};

/// Passive landmarks whose covariances are worked out together, which is as many as stay in the cache.
const AT_ONCE: usize = 60;

/// One state's Gaussian, and its covariance with each column of the border.
pub struct StateBelief {
    mean: Vector6,
    pub covariance: Block,
    with_border: Vec<Vector6>,
}

/// The joint Gaussian of one state and some landmarks.
pub struct Belief {
    pub state: Vector6,
    pub positions: Vec<[f64; 2]>,
    /// Over the state, then the landmarks.
    pub covariance: DMatrix<f64>,
}

impl Window {
    /// A variable's present estimate.
    pub fn position(&self, key: Key) -> [f64; 2] {
        match self.passive_index(key) {
            Some(index) => self.border.passive.means(&[index], &self.border_estimate())[0],
            None => self.rough_position(key),
        }
    }

    /// `position`, but for a passive landmark as of the last global update.
    pub(super) fn rough_position(&self, key: Key) -> [f64; 2] {
        let (variable, steps) = (&self.border.variables[key], &self.border.steps);
        let Some(column) = variable.column.map(|column| column as usize) else { return variable.value };
        let turn = if self.border.usage[key].kind.is_planar() { self.keyframes[0].step[YAW] } else { 0.0 };
        let [x, y] = chord([steps.get(column), steps.get(column + 1)], turn);
        [variable.value[0] + x, variable.value[1] + y]
    }

    /// The joint belief over a state and the landmarks `keys`. The window must not have changed since `of_state`.
    pub fn belief(&self, of_state: &StateBelief, keys: &[Key]) -> Belief {
        let StateBelief { mean: state, covariance: own, with_border } = of_state;
        let border = &*self.factorisation.covariance;
        let mut covariance = DMatrix::zeros(6 + 2 * keys.len(), 6 + 2 * keys.len());
        let mut set = |row: usize, column: usize, value: f64| {
            (covariance[(row, column)], covariance[(column, row)]) = (value, value);
        };
        (0..6).for_each(|row| (0..=row).for_each(|column| set(row, column, own[(row, column)])));

        let mut positions: Vec<_> = keys.iter().map(|&key| self.rough_position(key)).collect();
        // Each scalar as its row in the belief, with its border column or its passive index.
        let (mut active, mut passive) = (Vec::new(), Vec::new());
        for (row, &key) in (6..).step_by(2).zip(keys) {
            match (self.border.variables[key].column, self.border.usage[key].home) {
                (Some(column), _) => active.extend([0, 1].map(|axis| (row + axis, column as usize + axis))),
                (None, Home::Passive(index)) => passive.extend([0, 1].map(|axis| (row + axis, index + axis))),
                (None, Home::Surveyed(own)) => (0..4).for_each(|at| set(row + at / 2, row + at % 2, own[at])),
                (None, Home::Fixed | Home::Border | Home::Anchor) => {}
            }
        }
        for (i, &(row, column)) in active.iter().enumerate() {
            (0..6).for_each(|at| set(row, at, with_border[column][at]));
            active[..=i].iter().for_each(|&(other, at)| set(row, other, border.entry(column, at)));
        }
        if !passive.is_empty() {
            passive.sort_by_key(|(_, index)| *index);
            let indices: Vec<usize> = passive.iter().map(|(_, index)| *index).collect();
            let Conditional { mean, gain } =
                self.conditional(&Vec::from_iter(indices.iter().copied().step_by(2)));
            let by_rows = gain.transpose();
            let with_active = border.to_dense(by_rows.nrows()) * &by_rows;
            let with_state =
                DMatrix::from_fn(6, with_border.len(), |at, column| with_border[column][at]) * by_rows;
            let mut among = self.border.passive.covariance.select(&indices);
            among.gemm(1.0, &gain, &with_active, 1.0);
            for (i, &(row, _)) in passive.iter().enumerate() {
                positions[(row - 6) / 2] = mean[i / 2];
                (0..6).for_each(|at| set(row, at, with_state[(at, i)]));
                active.iter().for_each(|&(other, column)| set(row, other, with_active[(column, i)]));
                passive[..=i].iter().enumerate().for_each(|(j, &(other, _))| set(row, other, among[(j, i)]));
            }
        }
        Belief { state: *state, positions, covariance }
    }

    /// `position` for many at once.
    pub fn positions(&self, keys: &[Key]) -> Vec<[f64; 2]> {
        let indices: Vec<usize> = keys.iter().filter_map(|&key| self.passive_index(key)).collect();
        let means = || self.border.passive.means(&indices, &self.border_estimate());
        let mut passive = (!indices.is_empty()).then(means).into_iter().flatten();
        let mut exact = |key: Key| self.passive_index(key).and_then(|_| passive.next());
        keys.iter().map(|&key| exact(key).unwrap_or_else(|| self.rough_position(key))).collect()
    }

    /// `position` for every variable, by key.
    pub fn all_positions(&self) -> Vec<[f64; 2]> {
        self.positions(&Vec::from_iter(0..self.border.usage.len()))
    }

    /// Each variable's value and own covariance as of the last solve; one that is held still has none.
    pub fn marginals(&self, keys: &[Key]) -> Vec<([f64; 2], Option<[f64; 4]>)> {
        let square = |entry: &dyn Fn(usize, usize) -> f64| {
            let mixed = entry(0, 1);
            Some([entry(0, 0), mixed, mixed, entry(1, 1)])
        };
        let border = &self.factorisation.covariance;
        let own = |key: Key| match (self.border.variables[key].column, self.border.usage[key].home) {
            (Some(at), _) => square(&|i, j| border.entry(at as usize + i, at as usize + j)),
            (None, Home::Surveyed(covariance)) => Some(covariance),
            (None, _) => None,
        };
        let mut marginals: Vec<_> = keys.iter().map(|&key| (self.rough_position(key), own(key))).collect();
        let passive = keys.iter().enumerate().filter_map(|(at, &key)| Some((at, self.passive_index(key)?)));
        let (places, indices): (Vec<usize>, Vec<usize>) = passive.unzip();
        let (values, dense) = (self.border_estimate(), OnceCell::new());
        for (places, indices) in places.chunks(AT_ONCE).zip(indices.chunks(AT_ONCE)) {
            let Conditional { mean, gain } = self.border.passive.conditional(indices, &values);
            let with_border = &gain * dense.get_or_init(|| border.to_dense(values.len()));
            for (at, (&place, &index)) in places.iter().zip(indices).enumerate() {
                let own = |i, j| self.border.passive.covariance.get(index + i, index + j);
                let entry = |i, j| own(i, j) + with_border.row(2 * at + i).dot(&gain.row(2 * at + j));
                marginals[place] = (mean[at], square(&entry));
            }
        }
        marginals
    }

    /// The state at `time`, given all that has been added.
    pub fn state_belief(&mut self, time: Time) -> Result<StateBelief, NotDefinite> {
        self.predict()?;
        let index = self.index(time).min(self.keyframes.len() - 2);
        let (span, width) = (self.span(index), self.border.width());
        let (sweep, border) = (&mut self.factorisation.sweep, &*self.factorisation.covariance);
        sweep.restart(border);
        self.keyframes.range(index + 1..).rev().for_each(|keyframe| sweep.step(&keyframe.row));
        let to = sweep.marginal(border);
        let mut with_border: Vec<Vector6> = (0..width).map(|column| sweep.with_border(column)).collect();
        if time.since(span.end) > -1e-4 {
            return Ok(StateBelief { mean: span.interval.to, covariance: to, with_border });
        }
        let ends = SpanCovariance::step(sweep, &self.keyframes[index].row, border, to);
        let between = span.interpolate(&self.model.prior, time.max(span.start));
        for (column, with) in with_border.iter_mut().enumerate() {
            *with = &between.lambda * &sweep.with_border(column) + &between.psi * &*with;
        }
        Ok(StateBelief { mean: between.mean, covariance: ends.interpolate(&between), with_border })
    }

    fn passive_index(&self, key: Key) -> Option<usize> {
        if let Home::Passive(index) = self.border.usage[key].home { Some(index) } else { None }
    }

    /// Passive landmarks, given the border's present estimate.
    fn conditional(&self, indices: &[usize]) -> Conditional {
        self.border.passive.conditional(indices, &self.border_estimate())
    }

    fn border_estimate(&self) -> Vec<f64> {
        let border = (0..self.border.width()).map(|column| self.border.steps.get(column));
        let mut moved: Vec<f64> = self.keyframes[0].step.iter().copied().chain(border).collect();
        self.border.chart().displacement(&mut moved);
        self.border.points().iter().zip(&moved[6..]).map(|(at, by)| at + by).collect()
    }
}
