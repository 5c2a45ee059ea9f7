//! A `SchurComplement` as one dense system, over its current state followed by the border.

use nalgebra::{DMatrix, DVector};

use super::SchurComplement;
use super::block::{Block, Vector6};
use super::simd::Lane;

impl SchurComplement {
    /// The state's part of a vector, and the border's.
    fn split(&self, vector: &[f64]) -> (Vector6, Vec<Lane>) {
        let mut lanes = vec![Lane::ZERO; self.current.border.len()];
        vector[6..].iter().enumerate().for_each(|(at, value)| lanes[at / 4][at % 4] = *value);
        (Vector6::from_column_slice(&vector[..6]), lanes)
    }

    /// Adds one whitened row, but not its cost.
    pub fn add_dense_row(&mut self, row: &[f64], residual: f64) {
        let (by_state, by_border) = self.split(row);
        self.current.own.add_outer_product(&by_state, &by_state);
        self.current.rhs += by_state * residual;
        for (tile, slopes) in self.current.border.iter_mut().zip(&by_border) {
            tile.iter_mut().zip(&by_state).for_each(|(lane, by)| lane.add_scaled(slopes, *by));
        }
        self.border.add_dense_row(&by_border, residual);
    }

    /// The matrix times a vector that has been split.
    fn times(&self, (state, border): &(Vector6, Vec<Lane>)) -> (Vector6, Vec<Lane>) {
        let own = Block::from_fn(|row, column| self.current.own[(row.min(column), row.max(column))]);
        let (mut of_state, mut of_border) = (&own * state, self.border.times(border));
        for ((tile, lane), product) in self.current.border.iter().zip(border).zip(&mut of_border) {
            for (row, coupling) in tile.iter().enumerate() {
                of_state[row] += coupling.dot(lane);
                product.add_scaled(coupling, state[row]);
            }
        }
        (of_state, of_border)
    }

    /// Writes the equations in new variables. The old ones are these plus `step`, less `shear` times the new entry
    /// `along` of the state, at which `shear` is zero.
    pub fn move_origin(&mut self, step: &DVector<f64>, shear: &DVector<f64>, along: usize) {
        let dot = |a: &(Vector6, Vec<Lane>), b: &(Vector6, Vec<Lane>)| {
            a.0.dot(&b.0) + a.1.iter().zip(&b.1).map(|(a, b)| a.dot(b)).sum::<f64>()
        };
        let (step, shear) = (self.split(step.as_slice()), self.split(shear.as_slice()));
        let (pushed, sheared) = (self.times(&step), self.times(&shear));
        let mut rhs = (self.current.rhs, std::mem::take(&mut self.border.rhs));
        self.cost += dot(&step, &pushed) / 2.0 - dot(&step, &rhs);
        rhs.0 -= pushed.0;
        rhs.1.iter_mut().zip(&pushed.1).for_each(|(lane, pushed)| lane.add_scaled(pushed, -1.0));
        rhs.0[along] -= dot(&shear, &rhs);
        (self.current.rhs, self.border.rhs) = rhs;

        for (at, value) in sheared.0.iter().enumerate() {
            self.current.own[(at, along)] -= value;
            self.current.own[(along, at)] -= value;
        }
        self.current.own[(along, along)] += dot(&shear, &sheared);
        for (tile, lane) in self.current.border.iter_mut().zip(&sheared.1) {
            tile[along].add_scaled(lane, -1.0);
        }
    }

    /// The matrix and the right-hand side.
    pub fn to_dense(&self) -> (DMatrix<f64>, DVector<f64>) {
        let size = 6 + self.width;
        let mut matrix = DMatrix::zeros(size, size);
        for column in 0..size {
            for row in 0..=column {
                let value = match (row.checked_sub(6), column.checked_sub(6)) {
                    (Some(row), Some(column)) => self.border.entry(row, column),
                    (None, Some(column)) => self.current.coupling(row, column),
                    (_, None) => self.current.own[(row, column)],
                };
                (matrix[(row, column)], matrix[(column, row)]) = (value, value);
            }
        }
        let rhs = self.current.rhs.iter().copied().chain((0..self.width).map(|row| self.border.rhs(row)));
        (matrix, DVector::from_iterator(size, rhs))
    }

    /// The inverse of `to_dense`; the cost is kept.
    pub fn set_dense(&mut self, matrix: &DMatrix<f64>, rhs: &DVector<f64>) {
        let cost = self.cost;
        self.clear();
        self.resize(rhs.len() - 6);
        self.cost = cost;
        self.current.own = Block::from_fn(|row, column| matrix[(row.min(column), row.max(column))]);
        self.current.rhs = Vector6::from_fn(|row, _| rhs[row]);
        for column in 0..self.width {
            self.border.rhs[column / 4][column % 4] = rhs[6 + column];
            for row in 0..6 {
                self.current.border[column / 4][row][column % 4] = matrix[(row, 6 + column)];
            }
            for row in 0..=column {
                self.border.add(row, column, matrix[(6 + row, 6 + column)]);
            }
        }
    }
}
