//! A large symmetric matrix that grows without being copied, and takes changes of low rank a part at a time.

use std::sync::Arc;

use nalgebra::{DMatrix, DMatrixView, DVector};

const WIDTH: usize = 128;
/// A panel is brought up to date once it lacks this many terms. With fewer, fetching it takes longer than the sums.
const LEAST_RANK: usize = 32;
/// The work that is outstanding is spread over about this many calls.
const SPREAD: usize = 32;

/// Columns of the upper triangle, down to the diagonal.
#[derive(Clone, Debug)]
struct Panel {
    /// Shared with a copy of the window until it changes.
    values: Arc<DMatrix<f64>>,
    /// How many of the terms are in `values`.
    applied: usize,
}

/// The matrix is the panels plus the signed square of each term that they lack.
#[derive(Clone, Debug, Default)]
pub struct Panels {
    panels: Vec<Panel>,
    /// One column of `size()` entries for each sign.
    terms: Vec<f64>,
    signs: Vec<f64>,
}

impl Panels {
    fn size(&self) -> usize {
        self.panels.len() * WIDTH
    }

    fn terms(&self) -> DMatrixView<'_, f64> {
        DMatrixView::from_slice(&self.terms, self.size(), self.signs.len())
    }

    /// New rows and columns are zero.
    pub fn grow(&mut self, size: usize) {
        while self.size() < size {
            let (rows, applied) = (self.size() + WIDTH, self.signs.len());
            self.terms = self.terms().resize_vertically(rows, 0.0).data.into();
            self.panels.push(Panel { values: DMatrix::zeros(rows, WIDTH).into(), applied });
        }
    }

    pub fn get(&self, row: usize, column: usize) -> f64 {
        let (row, column) = (row.min(column), row.max(column));
        let Panel { values, applied } = &self.panels[column / WIDTH];
        let terms = self.terms.chunks_exact(self.size()).zip(&self.signs).skip(*applied);
        values[(row, column % WIDTH)] + terms.map(|(term, sign)| sign * term[row] * term[column]).sum::<f64>()
    }

    /// The rows and columns at `indices`, which ascend.
    pub fn select(&self, indices: &[usize]) -> DMatrix<f64> {
        let terms = self.terms().select_rows(indices).transpose();
        let mut selected = DMatrix::zeros(indices.len(), indices.len());
        for (j, &column) in indices.iter().enumerate() {
            let Panel { values, applied } = &self.panels[column / WIDTH];
            let terms = terms.rows_range(*applied..);
            let signed = terms.column(j).component_mul(&DVector::from_row_slice(&self.signs[*applied..]));
            for (i, &row) in indices[..=j].iter().enumerate() {
                let value = values[(row, column % WIDTH)] + terms.column(i).dot(&signed);
                (selected[(i, j)], selected[(j, i)]) = (value, value);
            }
        }
        selected
    }

    pub fn column(&self, index: usize) -> DVector<f64> {
        let (own, terms) = (index / WIDTH, self.terms());
        let signed = terms.row(index).transpose().component_mul(&DVector::from_row_slice(&self.signs));
        let mut column = DVector::zeros(self.size());
        for (at, Panel { values, applied }) in self.panels.iter().enumerate().skip(own) {
            let rows = if at == own { 0 } else { at * WIDTH }..values.nrows();
            let mut part = column.rows_range_mut(rows.clone());
            if at == own {
                part.copy_from(&values.column(index % WIDTH));
            } else {
                part.tr_copy_from(&values.row(index));
            }
            part.gemv(1.0, &terms.view_range(rows, *applied..), &signed.rows_range(*applied..), 1.0);
        }
        column
    }

    /// Zeroes a row and its column.
    pub fn clear(&mut self, index: usize) {
        let size = self.size();
        self.terms.iter_mut().skip(index).step_by(size).for_each(|entry| *entry = 0.0);
        Arc::make_mut(&mut self.panels[index / WIDTH].values).fill_column(index % WIDTH, 0.0);
        self.panels[index / WIDTH..]
            .iter_mut()
            .for_each(|panel| Arc::make_mut(&mut panel.values).fill_row(index, 0.0));
    }

    /// Adds `sign · factor · factorᵀ` to the leading rows and columns.
    pub fn add_square(&mut self, factor: &DMatrix<f64>, sign: f64) {
        for column in factor.column_iter() {
            self.terms.extend_from_slice(column.as_slice());
            self.signs.push(sign);
            self.terms.resize(self.size() * self.signs.len(), 0.0);
        }
    }

    /// Does a share of the sums that `add_square` has put off, in the panels that are furthest behind.
    pub fn catch_up(&mut self) {
        let (size, count) = (self.size(), self.signs.len());
        if count < LEAST_RANK {
            return;
        }
        let work = |panel: &Panel| panel.values.nrows() * (count - panel.applied);
        let mut budget = self.panels.iter().map(work).sum::<usize>() / SPREAD;
        while let Some(panel) = self.panels.iter_mut().min_by_key(|panel| panel.applied)
            && count - panel.applied >= LEAST_RANK
            && budget > 0
        {
            budget = budget.saturating_sub(work(panel));
            let (rows, rank) = (panel.values.nrows(), count - panel.applied);
            let terms = DMatrixView::from_slice(&self.terms[size * panel.applied..], size, rank);
            let signed = |k: usize, j: usize| self.signs[panel.applied + k] * terms[(rows - WIDTH + j, k)];
            let signed = DMatrix::from_fn(rank, WIDTH, signed);
            Arc::make_mut(&mut panel.values).gemm(1.0, &terms.rows(0, rows), &signed, 1.0);
            panel.applied = count;
        }
        let done = self.panels.iter().map(|panel| panel.applied).min().unwrap_or(count);
        self.terms.drain(..size * done);
        self.signs.drain(..done);
        self.panels.iter_mut().for_each(|panel| panel.applied -= done);
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::testing::seeded;

    #[test]
    fn it_reads_as_the_dense_matrix_however_far_it_has_caught_up() {
        let mut random = seeded(1);
        let (mut panels, mut dense, mut was_uneven) = (Panels::default(), DMatrix::zeros(0, 0), false);
        for size in (10..400).step_by(7) {
            panels.grow(size);
            dense.resize_mut(size, size, 0.0);
            let factor =
                DMatrix::from_fn(size, random.random_range(1..30), |_, _| random.random::<f64>() - 0.5);
            let (sign, cleared) = (if random.random() { 1.0 } else { -1.0 }, random.random_range(0..size));
            panels.add_square(&factor, sign);
            dense += &factor * factor.transpose() * sign;
            panels.clear(cleared);
            dense.fill_row(cleared, 0.0);
            dense.fill_column(cleared, 0.0);
            panels.catch_up();
            was_uneven |= panels.panels.iter().any(|panel| panel.applied > 0);

            let some: Vec<usize> = (random.random_range(0..5)..size).step_by(9).collect();
            assert!((panels.select(&some) - dense.select_rows(&some).select_columns(&some)).amax() < 1e-12);
            for &at in &some {
                assert!((panels.column(at).rows(0, size) - dense.column(at)).amax() < 1e-12);
                assert!((panels.get(at, size / 2) - dense[(at, size / 2)]).abs() < 1e-12);
            }
        }
        assert!(was_uneven && panels.signs.len() < 200);
    }
}
