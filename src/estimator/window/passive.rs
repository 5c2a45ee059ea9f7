//! The passive landmarks, which are out of the window's solve, as in Guivant and Nebot's compressed filter.
//!
//! This holds the joint Gaussian of the border and of one past state as of the last global update. Since then
//! the window has touched only some of those variables, the anchors, which stay in its border. The rest
//! depend on new data through the anchors alone, so they follow exactly and only when asked for.

use nalgebra::{DMatrix, DVector, Matrix2};

use super::chart::{Chart, YAW, chord};
use super::panels::Panels;
use crate::solver::NotDefinite;

/// One number that is both in the stored Gaussian and in the border.
#[derive(Clone, Copy, Debug)]
pub struct Anchor {
    pub index: usize,
    pub column: usize,
}

#[derive(Debug, Default)]
pub struct PassiveMap {
    /// Of the anchors.
    pub chart: Chart,
    /// The past state, then two entries for each variable.
    mean: Vec<f64>,
    /// For each pair of entries, whether it is not a point of the map.
    is_scalar: Vec<bool>,
    pub covariance: Panels,
    /// The past state comes first.
    pub anchors: Vec<Anchor>,
    /// L⁻¹ for the anchors' covariance LLᵀ. Working through it keeps twice the digits that its inverse would.
    pub whitener: DMatrix<f64>,
    /// Indices whose variables are gone.
    free: Vec<usize>,
}

/// Some passive landmarks, given where the anchors are now.
pub struct Conditional {
    pub mean: Vec<[f64; 2]>,
    /// Two rows a landmark. Its error is `basis · embedding · (the anchors' error)`, plus its own.
    pub basis: DMatrix<f64>,
    pub embedding: DMatrix<f64>,
}

impl Conditional {
    /// The matrix that, between `basis` and its transpose, brings the stored covariance up to date.
    pub fn core(&self, anchors_covariance: &DMatrix<f64>) -> DMatrix<f64> {
        let mut core = &self.embedding * anchors_covariance * self.embedding.transpose();
        for at in 0..anchors_covariance.nrows() {
            core[(at, at)] -= 1.0;
        }
        core
    }
}

/// A variable of the marginal prior that is stored at a global update.
pub struct Stored {
    pub index: usize,
    /// Its row in the prior's covariance.
    pub row: usize,
    pub value: f64,
}

impl PassiveMap {
    pub fn is_empty(&self) -> bool {
        self.anchors.is_empty()
    }

    pub fn size(&self) -> usize {
        self.mean.len()
    }

    pub fn stored_position(&self, index: usize) -> [f64; 2] {
        [self.mean[index], self.mean[index + 1]]
    }

    /// The furthest that an anchored landmark has moved since the global update.
    pub fn drift(&self, border: &[f64]) -> f64 {
        let landmarks =
            self.chart.planar.iter().filter(|&&at| at >= 6).flat_map(|&at| &self.anchors[at..at + 2]);
        let moves = landmarks.map(|anchor| (border[anchor.column] - self.mean[anchor.index]).abs());
        moves.fold(0.0, f64::max) * std::f64::consts::SQRT_2
    }

    /// How far the anchors have moved since the global update, given the values of the border.
    fn displacement(&self, border: &[f64]) -> DVector<f64> {
        let moves = self.anchors.iter().map(|anchor| border[anchor.column] - self.mean[anchor.index]);
        DVector::from_iterator(self.anchors.len(), moves)
    }

    /// How far the variable at `index` moves under its `step`, where the reference heading turns by `turn`.
    fn chord(&self, index: usize, step: [f64; 2], turn: f64) -> [f64; 2] {
        if self.is_scalar[index / 2] { step } else { chord(step, turn) }
    }

    /// The means of `conditional` alone, for far less work.
    pub fn means(&self, indices: &[usize], border: &[f64]) -> Vec<[f64; 2]> {
        let mut step = self.displacement(border);
        self.chart.step(step.as_mut_slice());
        let gains = self.whitener.tr_mul(&(&self.whitener * &step));
        let follow = |index: usize| -> f64 {
            self.anchors
                .iter()
                .zip(&gains)
                .map(|(anchor, gain)| self.covariance.get(index, anchor.index) * gain)
                .sum()
        };
        let place = |&index: &usize| {
            let [x, y] = self.chord(index, [follow(index), follow(index + 1)], step[YAW]);
            [self.mean[index] + x, self.mean[index + 1] + y]
        };
        indices.iter().map(place).collect()
    }

    /// The landmarks at `indices`, given the values of the border.
    pub fn conditional(&self, indices: &[usize], border: &[f64]) -> Conditional {
        let (count, mut step) = (self.anchors.len(), self.displacement(border));
        let shear = self.chart.shear(step.as_slice());
        self.chart.step(step.as_mut_slice());

        let mut embedding = self.whitener.clone().insert_row(count, 0.0);
        embedding.view_mut((0, YAW), (count, 1)).column_mut(0).gemv(-1.0, &self.whitener, &shear, 1.0);
        embedding[(count, YAW)] = 1.0;

        let cross = DMatrix::from_fn(2 * indices.len(), count, |row, anchor| {
            self.covariance.get(indices[row / 2] + row % 2, self.anchors[anchor].index)
        });
        let whitened = cross * self.whitener.transpose();
        let steps = &whitened * (&self.whitener * &step);
        let mut basis = whitened.insert_column(count, 0.0);
        let place = |(at, &index): (usize, &usize)| {
            let [x, y] = self.chord(index, [steps[2 * at], steps[2 * at + 1]], step[YAW]);
            if !self.is_scalar[index / 2] {
                (basis[(2 * at, count)], basis[(2 * at + 1, count)]) = (-y, x);
            }
            [self.mean[index] + x, self.mean[index + 1] + y]
        };
        Conditional { mean: indices.iter().enumerate().map(place).collect(), basis, embedding }
    }

    /// Makes a landmark an anchor at `column`. Returns where it is given `border`, and the whitened
    /// rows, over all anchors, of the factor that ties it to the others.
    pub fn activate(
        &mut self,
        index: usize,
        column: usize,
        border: &[f64],
    ) -> Result<([f64; 2], DMatrix<f64>), NotDefinite> {
        let count = self.anchors.len();
        let Conditional { mean, basis, embedding } = self.conditional(&[index], border);
        let whitened = basis.columns(0, count);
        let own = Matrix2::from_fn(|i, j| {
            self.covariance.get(index + i, index + j) - whitened.row(i).dot(&whitened.row(j))
        });
        let own = own.cholesky().and_then(|factor| factor.l().try_inverse()).ok_or(NotDefinite)?;
        let rows = |gain: DMatrix<f64>| {
            DMatrix::from_fn(2, count + 2, |i, j| match j.checked_sub(count) {
                Some(j) => own[(i, j)],
                None => -own[(i, 0)] * gain[(0, j)] - own[(i, 1)] * gain[(1, j)],
            })
        };
        let added = rows(whitened * &self.whitener);
        self.whitener.resize_mut(count + 2, count + 2, 0.0);
        self.whitener.rows_mut(count, 2).copy_from(&added);
        self.chart.planar.extend((!self.is_scalar[index / 2]).then_some(count));
        self.anchors.extend([0, 1].map(|axis| Anchor { index: index + axis, column: column + axis }));
        Ok((mean[0], rows(&basis * embedding)))
    }

    /// An index for a variable that the next `absorb` stores.
    pub fn allot(&mut self, is_planar: bool) -> usize {
        let index = self.free.pop().unwrap_or_else(|| {
            self.mean.resize(self.mean.len().max(6) + 2, 0.0);
            self.covariance.grow(self.mean.len());
            self.mean.len() - 2
        });
        self.is_scalar.resize(self.mean.len() / 2, false);
        self.is_scalar[index / 2] = !is_planar;
        index
    }

    /// Frees the index of a variable that is not an anchor.
    pub fn release(&mut self, index: usize) {
        self.free.push(index);
    }

    /// Brings everything up to date with the marginal prior, whose covariance `prior` has the anchors at
    /// `anchor_rows`, and stores the prior's own variables.
    pub fn absorb(&mut self, border: &[f64], prior: &DMatrix<f64>, anchor_rows: &[usize], stored: &[Stored]) {
        self.mean.resize(self.mean.len().max(6), 0.0);
        self.is_scalar.resize(self.mean.len() / 2, false);
        self.covariance.grow(self.mean.len());
        if !self.is_empty() {
            let everything: Vec<usize> = (0..self.mean.len()).step_by(2).collect();
            let conditional = self.conditional(&everything, border);
            let with_anchors = prior.select_rows(anchor_rows);
            let core = conditional.core(&with_anchors.select_columns(anchor_rows));
            self.covariance.add_low_rank(&conditional.basis, &core);
            self.mean = conditional.mean.into_flattened();
            let crosses = conditional.basis * (conditional.embedding * with_anchors);
            for variable in stored {
                for (other, &value) in crosses.column(variable.row).iter().enumerate() {
                    self.covariance.set(variable.index, other, value);
                }
            }
        }
        for variable in stored {
            self.mean[variable.index] = variable.value;
            for other in stored {
                self.covariance.set(variable.index, other.index, prior[(variable.row, other.row)]);
            }
        }
    }
}
