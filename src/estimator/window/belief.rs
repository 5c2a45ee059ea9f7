//! Reading landmarks, wherever they live, with their covariances.

use nalgebra::DMatrix;
use rstar::RTree;
use rstar::primitives::GeomWithData;

use super::Window;
use super::border::{Home, Usage};
use super::chart::{YAW, chord};
use super::passive::Conditional;
use crate::Time;
use crate::estimator::trajectory::SpanCovariance;
use crate::geometry::distance;
use crate::sensor::Key;
use crate::solver::{Block, NotDefinite, Vector6};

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
    fn rough_position(&self, key: Key) -> [f64; 2] {
        let (variable, steps) = (&self.border.variables[key], &self.border.steps);
        let Some(column) = variable.column.map(|column| column as usize) else { return variable.value };
        let turn = if self.border.usage[key].kind.is_planar() { self.keyframes[0].step[YAW] } else { 0.0 };
        let [x, y] = chord([steps.get(column), steps.get(column + 1)], turn);
        [variable.value[0] + x, variable.value[1] + y]
    }

    /// Up to `limit` landmarks of the map that may lie within `radius` of `point`, nearest first.
    pub fn nearby(&self, point: [f64; 2], radius: f64, limit: usize) -> Vec<Key> {
        let border = &self.border;
        let is_mapped = |key: Key| {
            let Usage { kind, retired, tentative, .. } = border.usage[key];
            kind.is_landmark() && !retired && !tentative
        };
        let is_outside = |key: Key| {
            is_mapped(key)
                && border.variables[key].column.is_none()
                && !matches!(border.usage[key].home, Home::Border)
        };
        let index = border.index.get_or_init(|| {
            let outside = (0..border.usage.len()).filter(|&key| is_outside(key));
            RTree::bulk_load(outside.map(|key| GeomWithData::new(border.variables[key].value, key)).collect())
        });
        let mut found: Vec<(f64, Key)> = Vec::new();
        if index.size() > 0 && point[0].is_finite() && point[1].is_finite() {
            // Passive landmarks have moved about as far as their anchors since the index was built.
            let reach = radius + border.passive.drift(&border.points());
            let nearest = index.nearest_neighbor_iter(&point);
            let near = nearest.map(|entry| (distance(*entry.geom(), point), entry.data));
            let within = near.take_while(|(apart, _)| *apart <= reach);
            found.extend(within.filter(|(_, key)| is_outside(*key)).take(limit));
        }
        let active = border.slots.iter().flatten().filter(|&&key| is_mapped(key));
        let near = active.map(|&key| (distance(self.rough_position(key), point), key));
        found.extend(near.filter(|(apart, _)| *apart <= radius));
        found.sort_by(|a, b| a.0.total_cmp(&b.0));
        found.into_iter().take(limit).map(|(_, key)| key).collect()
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
                (None, Home::Fixed | Home::Border) => {}
            }
        }
        for &(row, column) in &active {
            (0..6).for_each(|at| set(row, at, with_border[column][at]));
            active.iter().for_each(|&(other, at)| set(row, other, border.entry(column, at)));
        }
        if !passive.is_empty() {
            let indices: Vec<usize> = passive.iter().step_by(2).map(|(_, index)| *index).collect();
            let (conditional, anchors) = (self.conditional(&indices), &self.border.passive.anchors);
            let core = conditional.core(&self.anchors_covariance());
            let change = &conditional.basis * core * conditional.basis.transpose();
            let others = DMatrix::from_fn(anchors.len(), 6 + active.len(), |anchor, other| {
                match other.checked_sub(6) {
                    Some(at) => border.entry(anchors[anchor].column, active[at].1),
                    None => with_border[anchors[anchor].column][other],
                }
            });
            let crosses = conditional.basis * conditional.embedding * others;
            for (i, &(row, index)) in passive.iter().enumerate() {
                positions[(row - 6) / 2] = conditional.mean[i / 2];
                let others = (0..6).chain(active.iter().map(|(row, _)| *row));
                others.enumerate().for_each(|(j, other)| set(row, other, crosses[(i, j)]));
                for (j, &(other, at)) in passive.iter().enumerate() {
                    set(row, other, self.border.passive.covariance.get(index, at) + change[(i, j)]);
                }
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
        let square =
            |entry: &dyn Fn(usize, usize) -> f64| Some([entry(0, 0), entry(0, 1), entry(0, 1), entry(1, 1)]);
        let border = &self.factorisation.covariance;
        let own = |key: Key| match (self.border.variables[key].column, self.border.usage[key].home) {
            (Some(at), _) => square(&|i, j| border.entry(at as usize + i, at as usize + j)),
            (None, Home::Surveyed(covariance)) => Some(covariance),
            (None, _) => None,
        };
        let mut marginals: Vec<_> = keys.iter().map(|&key| (self.rough_position(key), own(key))).collect();
        let passive = keys.iter().enumerate().filter_map(|(at, &key)| Some((at, self.passive_index(key)?)));
        let (places, indices): (Vec<usize>, Vec<usize>) = passive.unzip();
        if !indices.is_empty() {
            let conditional = self.conditional(&indices);
            let right = conditional.basis.transpose();
            let left = conditional.core(&self.anchors_covariance()) * &right;
            for (at, (place, index)) in places.into_iter().zip(indices).enumerate() {
                let stored = |i, j| self.border.passive.covariance.get(index + i, index + j);
                let entry = |i, j| stored(i, j) + left.column(2 * at + i).dot(&right.column(2 * at + j));
                marginals[place] = (conditional.mean[at], square(&entry));
            }
        }
        marginals
    }

    /// Solves, and gives the state at `time`.
    pub fn state_belief(&mut self, time: Time) -> Result<StateBelief, NotDefinite> {
        self.solve()?;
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
        match (self.border.variables[key].column, self.border.usage[key].home) {
            (None, Home::Passive(index)) => Some(index),
            _ => None,
        }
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

    fn anchors_covariance(&self) -> DMatrix<f64> {
        let (anchors, border) = (&self.border.passive.anchors, &self.factorisation.covariance);
        let count = anchors.len();
        DMatrix::from_fn(count, count, |i, j| border.entry(anchors[i].column, anchors[j].column))
    }
}
