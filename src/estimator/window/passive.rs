//! The passive landmarks, which are out of the window's solve, as in Guivant and Nebot's compressed filter.
//!
//! This holds their Gaussian given the anchors: one past state, and the variables that were in the border with them.
//! New measurements touch only the border, so the passive landmarks follow exactly, and only when asked for.

use std::collections::BTreeSet;

use nalgebra::{DMatrix, DVector, Matrix2};

use super::chart::{Chart, YAW, chord};
use super::panels::Panels;
use crate::sensor::Key;
use crate::solver::NotDefinite;
use crate::solver::simd::dispatch;

#[derive(Clone, Copy, Debug)]
pub struct Member {
    pub key: Key,
    /// Whether it is a point of the map.
    pub is_planar: bool,
}

#[derive(Clone, Debug, Default)]
pub struct PassiveMap {
    /// The anchors' values, by border column, at which the members are at `mean`. The past state comes first.
    reference: Vec<f64>,
    /// Of the anchors.
    chart: Chart,
    /// Each member has two entries of `mean`, from an even index. Places that are free hold `None`.
    members: Vec<Option<Member>>,
    free: BTreeSet<usize>,
    mean: Vec<f64>,
    /// The derivative of `mean` by each column of the border, which is zero but for anchors.
    gain: DMatrix<f64>,
    /// Given the anchors.
    pub covariance: Panels,
}

/// Some passive variables, given where the anchors are now.
pub struct Conditional {
    pub mean: Vec<[f64; 2]>,
    /// Two rows for each. Its error is this times the border's, plus its own.
    pub gain: DMatrix<f64>,
}

/// How a global update divides the border. The columns that go are `gain · (the new border's error)`, plus
/// `spread` times unit noise.
pub struct Division {
    /// The old columns that stay, and those that go.
    pub staying: Vec<usize>,
    pub going: Vec<usize>,
    pub gain: DMatrix<f64>,
    pub spread: DMatrix<f64>,
    /// The new members, each with the place of its first column in `going`.
    pub joining: Vec<(Member, usize)>,
    /// The new past state, and the chart of that and of what stays.
    pub past: [f64; 6],
    pub chart: Chart,
}

impl PassiveMap {
    /// Whether there has been no global update yet.
    pub fn is_empty(&self) -> bool {
        self.reference.is_empty()
    }

    /// Each member's key and index, and its value as of the last global update.
    pub fn members(&self) -> impl Iterator<Item = (Key, usize, [f64; 2])> {
        let places = (0..).step_by(2).zip(&self.members);
        places.filter_map(|(at, member)| Some((member.as_ref()?.key, at, [self.mean[at], self.mean[at + 1]])))
    }

    pub fn count(&self) -> usize {
        self.members.len() - self.free.len()
    }

    /// The furthest that an anchored landmark has moved since the global update, given the border's values.
    pub fn drift(&self, border: &[f64]) -> f64 {
        let landmarks = self.chart.planar.iter().filter(|&&at| at >= 6).flat_map(|&at| [at, at + 1]);
        let moves = landmarks.map(|column| (border[column] - self.reference[column]).abs());
        moves.fold(0.0, f64::max) * std::f64::consts::SQRT_2
    }

    fn displacement(&self, border: &[f64]) -> DVector<f64> {
        DVector::from_fn(self.reference.len(), |column, _| border[column] - self.reference[column])
    }

    fn step(&self, border: &[f64]) -> DVector<f64> {
        let mut step = self.displacement(border);
        self.chart.step(step.as_mut_slice());
        step
    }

    fn is_planar(&self, index: usize) -> bool {
        self.members[index / 2].is_some_and(|member| member.is_planar)
    }

    /// The value at `index` after its `step`, where the reference heading turns by `turn`.
    fn moved(&self, index: usize, step: [f64; 2], turn: f64) -> [f64; 2] {
        let [x, y] = if self.is_planar(index) { chord(step, turn) } else { step };
        [self.mean[index] + x, self.mean[index + 1] + y]
    }

    /// The means of `conditional` alone.
    pub fn means(&self, indices: &[usize], border: &[f64]) -> Vec<[f64; 2]> {
        let (step, mut steps) = (self.step(border), vec![[0.0; 2]; indices.len()]);
        for (gains, by) in self.gain.as_slice().chunks_exact(self.mean.len().max(1)).zip(&step) {
            for ([x, y], &index) in steps.iter_mut().zip(indices) {
                (*x, *y) = (*x + gains[index] * by, *y + gains[index + 1] * by);
            }
        }
        indices.iter().zip(steps).map(|(&index, own)| self.moved(index, own, step[YAW])).collect()
    }

    /// The members at `indices`, given the border's values.
    pub fn conditional(&self, indices: &[usize], border: &[f64]) -> Conditional {
        let mut entries = Vec::with_capacity(2 * indices.len() * border.len());
        for gains in self.gain.as_slice().chunks_exact(self.mean.len().max(1)) {
            indices.iter().for_each(|&index| entries.extend([gains[index], gains[index + 1]]));
        }
        let mut gain = DMatrix::from_vec(2 * indices.len(), self.gain.ncols(), entries);
        let mean = self.follow(indices, &mut gain, border);
        Conditional { mean, gain: gain.resize_horizontally(border.len(), 0.0) }
    }

    /// Where the members at `indices` are, given the border's values. Their rows of the gain are carried there.
    fn follow(&self, indices: &[usize], gain: &mut DMatrix<f64>, border: &[f64]) -> Vec<[f64; 2]> {
        let (step, shear) = (self.step(border), self.chart.shear(self.displacement(border).as_slice()));
        let (steps, sheared) = (&*gain * &step, &*gain * shear);
        gain.column_mut(YAW).axpy(-1.0, &sheared, 1.0);
        let place = |(row, &index): (usize, &usize)| {
            let [x, y] = self.moved(index, [steps[row], steps[row + 1]], step[YAW]);
            if self.is_planar(index) {
                gain[(row, YAW)] -= y - self.mean[index + 1];
                gain[(row + 1, YAW)] += x - self.mean[index];
            }
            [x, y]
        };
        (0..).step_by(2).zip(indices).map(place).collect()
    }

    /// Makes a member an anchor at `column`. Returns where it is given `border`, and the two whitened rows, over the
    /// border, of the factor that ties it to the other anchors. Nothing is changed on an error.
    pub fn activate(
        &mut self,
        index: usize,
        column: usize,
        border: &[f64],
    ) -> Result<([f64; 2], DMatrix<f64>), NotDefinite> {
        let with_others = DMatrix::from_columns(&[index, index + 1].map(|at| self.covariance.column(at)));
        let own = Matrix2::from_fn(|i, j| with_others[(index + i, j)]);
        let whitener = own.cholesky().and_then(|factor| factor.l().try_inverse()).ok_or(NotDefinite)?;
        let whitener = DMatrix::from_column_slice(2, 2, whitener.as_slice());
        // The rows that give its own error, from its derivative by the others.
        let innovation = |gain: DMatrix<f64>, width: usize| {
            let mut rows = (-gain).resize_horizontally(width.max(column + 2), 0.0);
            rows.columns_mut(column, 2).fill_with_identity();
            &whitener * rows
        };
        let Conditional { mean, gain } = self.conditional(&[index], border);
        let stored = innovation(self.gain.rows(index, 2).into(), self.gain.ncols());

        let factor = with_others.rows(0, self.mean.len()) * whitener.transpose();
        self.gain = std::mem::take(&mut self.gain).resize_horizontally(stored.ncols(), 0.0);
        let (first, second) = factor.as_slice().split_at(self.mean.len());
        let columns = self.gain.as_mut_slice().chunks_exact_mut(first.len()).zip(stored.column_iter());
        dispatch!(|_isa| for (gains, by) in columns {
            let (a, b) = (by[0], by[1]);
            for ((gain, first), second) in gains.iter_mut().zip(first).zip(second) {
                *gain += a * first + b * second;
            }
        });
        self.covariance.add_square(&factor, -1.0);
        self.reference.resize(stored.ncols(), 0.0);
        self.reference[column..column + 2].copy_from_slice(&self.mean[index..index + 2]);
        self.chart.planar.extend(self.is_planar(index).then_some(column));
        self.release(index);
        Ok((mean[0], innovation(gain, border.len())))
    }

    pub fn release(&mut self, index: usize) {
        self.members[index / 2] = None;
        self.free.insert(index / 2);
    }

    /// Takes in the variables that leave the border, whose values before it is divided are `border`.
    pub fn absorb(&mut self, border: &[f64], division: Division) {
        let Division { staying, going, gain: by_kept, spread, joining, past, chart } = division;
        let (mut old, rows) = (std::mem::take(&mut self.gain), self.mean.len());
        if rows > 0 {
            let everyone: Vec<usize> = (0..rows).step_by(2).collect();
            self.mean = self.follow(&everyone, &mut old, border).into_flattened();
        }
        let indices: Vec<usize> = joining.iter().map(|(member, _)| self.enter(*member)).collect();
        let of_columns = |columns: &[usize], first: usize| {
            let mut gain = DMatrix::zeros(self.mean.len(), first + columns.len());
            for (new, &column) in (first..).zip(columns).filter(|(_, column)| **column < old.ncols()) {
                gain.column_mut(new).as_mut_slice()[..rows].copy_from_slice(old.column(column).as_slice());
            }
            indices.iter().for_each(|&index| gain.rows_mut(index, 2).fill(0.0));
            gain
        };
        let (mut gain, mut by_going) = (of_columns(&staying, 6), of_columns(&going, 0));
        for (&index, &(_, at)) in indices.iter().zip(&joining) {
            by_going.view_mut((index, at), (2, 2)).fill_with_identity();
            self.mean[index..index + 2].copy_from_slice(&border[going[at]..going[at] + 2]);
        }
        gain.gemm(1.0, &by_going, &by_kept, 1.0);
        self.covariance.add_square(&(by_going * spread), 1.0);
        self.reference = past.into_iter().chain(staying.iter().map(|&column| border[column])).collect();
        (self.gain, self.chart) = (gain, chart);
    }

    /// Gives a new member an index, at which the covariance is zero.
    fn enter(&mut self, member: Member) -> usize {
        let Some(place) = self.free.pop_first() else {
            self.members.push(Some(member));
            self.mean.extend([0.0; 2]);
            self.covariance.grow(self.mean.len());
            return self.mean.len() - 2;
        };
        self.members[place] = Some(member);
        [2 * place, 2 * place + 1].into_iter().for_each(|index| self.covariance.clear(index));
        2 * place
    }
}
