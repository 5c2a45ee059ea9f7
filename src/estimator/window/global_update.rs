//! The compressed filter's global update, which moves the landmarks that are out of view to the passive map.

use nalgebra::{DMatrix, DVector};

use super::border::{Border, Home};
use super::chart::Chart;
use super::passive::{Anchor, Stored};
use crate::sensor::Key;
use crate::solver::{BorderVector, NotDefinite, SchurComplement, Vector6};

impl Border {
    /// Whether a global update, whose cost grows with the square of the map, is worth the narrower border.
    pub fn is_crowded(&self) -> bool {
        let idle = self.slots.iter().filter(|slot| slot.is_none_or(|key| self.usage[key].in_window == 0));
        idle.count() > self.idle_allowance.saturating_add(self.passive.size() / 200)
    }

    /// Brings the passive map up to date with the marginal prior, and takes idle variables out of that.
    /// The oldest state becomes the map's past state: the caller parks it in the first six columns.
    /// Nothing is changed on an error.
    pub fn update_globally(
        &mut self,
        prior: &mut SchurComplement,
        oldest: &Vector6,
        oldest_step: &Vector6,
    ) -> Result<(), NotDefinite> {
        let keys = || self.slots.iter().flatten().copied();
        let (busy, idle): (Vec<Key>, Vec<Key>) = keys().partition(|&key| self.usage[key].in_window > 0);
        let informed =
            |keys: &[Key]| keys.iter().copied().filter(|&key| self.usage[key].in_prior).collect::<Vec<_>>();
        let (staying, leaving) = (informed(&busy), informed(&idle));

        // The prior's informed rows: the oldest state, what stays, what leaves, the old past state.
        let border_rows =
            staying.iter().chain(&leaving).flat_map(|&key| [0, 1].map(|axis| self.column(key) + axis));
        let rows: Vec<usize> =
            (0..6).chain(border_rows.chain(0..self.first_column()).map(|column| 6 + column)).collect();
        let (kept, gone) = (6 + 2 * staying.len(), rows.len() - 6 - 2 * staying.len());
        let (matrix, rhs) = prior.to_dense();
        let (matrix, rhs) = (matrix.select_rows(&rows).select_columns(&rows), rhs.select_rows(&rows));
        let covariance = matrix.clone().cholesky().ok_or(NotDefinite)?.inverse();
        let factor = covariance.view((0, 0), (kept, kept)).cholesky().ok_or(NotDefinite)?.unpack();
        let whitener = factor.solve_lower_triangular(&DMatrix::identity(kept, kept)).ok_or(NotDefinite)?;
        let among_gone = matrix.view((kept, kept), (gone, gone)).cholesky().ok_or(NotDefinite)?;
        let coupling = matrix.view((kept, 0), (gone, kept)).clone_owned();
        let settling = among_gone.solve(&rhs.rows(kept, gone).clone_owned());
        let marginal = matrix.view((0, 0), (kept, kept)) - coupling.transpose() * among_gone.solve(&coupling);
        let marginal_rhs = rhs.rows(0, kept) - coupling.tr_mul(&settling);

        // What leaves is stored where it is likeliest, given what stays at its linearisation point.
        let mut border = self.points();
        for (row, step) in rows[kept..].iter().zip(&settling) {
            border[row - 6] += step;
        }
        let row_of = |column: usize| rows.iter().position(|&row| row == 6 + column).ok_or(NotDefinite);
        let anchor_rows = self.passive.anchors.iter().map(|anchor| row_of(anchor.column));
        let anchor_rows = anchor_rows.collect::<Result<Vec<_>, _>>()?;
        let mut stored: Vec<Stored> =
            (0..6).map(|row| Stored { index: row, row, value: oldest[row] }).collect();
        for (at, &key) in staying.iter().chain(&leaving).enumerate() {
            if !self.usage[key].retired {
                let (index, row, column) = (self.store_index(key), 6 + 2 * at, self.column(key));
                let entry = |i: usize| Stored { index: index + i, row: row + i, value: border[column + i] };
                stored.extend([0, 1].map(entry));
            }
        }
        self.passive.absorb(&border, &covariance, &anchor_rows, &stored);

        let anchors =
            stored[..kept].iter().enumerate().map(|(column, stored)| Anchor { index: stored.index, column });
        let mut chart = Chart::of_states(1, self.map_velocity);
        let landmarks = (6..).step_by(2).zip(&staying).filter(|(_, key)| self.usage[**key].kind.is_planar());
        chart.planar.extend(landmarks.map(|(at, _)| at));
        (self.passive.anchors, self.passive.chart, self.passive.whitener) =
            (anchors.collect(), chart, whitener);
        let fresh = busy.iter().copied().filter(|&key| !self.usage[key].in_prior);
        let slots = staying.iter().copied().chain(fresh).collect();
        self.rearrange(slots, &idle, oldest, oldest_step);

        let size = 6 + self.width();
        let (mut matrix, mut rhs) = (DMatrix::zeros(size, size), DVector::zeros(size));
        let place = |row: usize| if row < 6 { row } else { row + 6 };
        for row in 0..kept {
            rhs[place(row)] = marginal_rhs[row];
            for column in 0..kept {
                matrix[(place(row), place(column))] = marginal[(row, column)];
            }
        }
        prior.set_dense(&matrix, &rhs);
        Ok(())
    }

    fn store_index(&mut self, key: Key) -> usize {
        let index = if let Home::Passive(index) = self.usage[key].home {
            index
        } else {
            self.passive.allot(self.usage[key].kind.is_planar())
        };
        self.usage[key].home = Home::Passive(index);
        index
    }

    /// Lays the border out anew: the past state, then `slots`.
    fn rearrange(&mut self, slots: Vec<Key>, idle: &[Key], past: &Vector6, past_step: &Vector6) {
        let mut steps = BorderVector::default();
        (0..6).for_each(|column| steps.set(column, past_step[column]));
        for (slot, &key) in slots.iter().enumerate() {
            (0..2).for_each(|axis| steps.set(6 + 2 * slot + axis, self.steps.get(self.column(key) + axis)));
            self.variables[key].column = Some(6 + 2 * slot as u32);
        }
        for &key in idle {
            (self.variables[key].column, self.usage[key].in_prior) = (None, false);
            if self.usage[key].retired {
                self.retire(key);
            }
        }
        for (variable, usage) in self.variables.by_key.iter_mut().zip(&self.usage) {
            if let (None, Home::Passive(index)) = (variable.column, usage.home) {
                variable.value = self.passive.stored_position(index);
            }
        }
        (self.slots, self.steps, self.past) = (slots.into_iter().map(Some).collect(), steps, *past);
        self.index.take();
    }
}
