//! The compressed filter's global update, which moves the landmarks that are out of view to the passive map.

use nalgebra::{DMatrix, DVector};

use super::border::{Border, Home};
use super::chart::{Chart, YAW};
use super::passive::{Division, Member};
use crate::sensor::Key;
use crate::solver::{BorderVector, NotDefinite, SchurComplement, Vector6};

impl Border {
    /// Whether a global update, after which the window is factored anew, is worth the narrower border.
    pub fn is_crowded(&self) -> bool {
        let idle = self.slots.iter().filter(|slot| slot.is_none_or(|key| self.usage[key].in_window == 0));
        idle.count() > self.idle_allowance
    }

    /// Marginalises the idle variables out of the prior, and leaves their Gaussian given the rest in the passive map.
    /// The oldest state becomes the map's past state: the caller parks it in the first six columns.
    /// Nothing is changed on an error.
    pub fn update_globally(
        &mut self,
        prior: &mut SchurComplement,
        oldest: &Vector6,
        oldest_step: &Vector6,
    ) -> Result<(), NotDefinite> {
        let keys = self.slots.iter().flatten().copied();
        let (busy, idle): (Vec<Key>, Vec<Key>) = keys.partition(|&key| self.usage[key].in_window > 0);
        let (anchors, fresh): (Vec<Key>, Vec<Key>) = busy.iter().partition(|&&key| self.usage[key].in_prior);
        let leaving: Vec<Key> = idle.iter().copied().filter(|&key| self.usage[key].in_prior).collect();
        let columns = |keys: &[Key]| -> Vec<usize> {
            keys.iter().flat_map(|&key| [0, 1].map(|axis| self.column(key) + axis)).collect()
        };
        let (staying, mut going) = (columns(&anchors), columns(&leaving));
        going.extend(0..self.first_column());

        // The prior's rows are the oldest state's, and then the border's.
        let kept: Vec<usize> = (0..6).chain(staying.iter().map(|column| 6 + column)).collect();
        let gone: Vec<usize> = going.iter().map(|column| 6 + column).collect();
        let (matrix, rhs) = prior.to_dense();
        let (of_kept, of_gone) = (matrix.select_columns(&kept), matrix.select_columns(&gone));
        let factor = of_gone.select_rows(&gone).cholesky().ok_or(NotDefinite)?.unpack();
        let identity = DMatrix::identity(gone.len(), gone.len());
        let whitener = factor.solve_lower_triangular(&identity).ok_or(NotDefinite)?;
        let (coupling, pull) = (&whitener * of_kept.select_rows(&gone), &whitener * rhs.select_rows(&gone));
        let mut marginal = of_kept.select_rows(&kept);
        marginal.gemm(-1.0, &coupling.transpose(), &coupling, 1.0);
        let marginal_rhs = rhs.select_rows(&kept) - coupling.tr_mul(&pull);

        // What leaves is stored where it is likeliest, given what stays at its linearisation point.
        let (spread, mut border, mut settling) = (whitener.transpose(), self.points(), vec![0.0; rhs.len()]);
        for (&column, step) in going.iter().zip(&(&spread * pull)) {
            (border[column], settling[6 + column]) = (border[column] + step, *step);
        }
        let mut gain = -(&spread * coupling);
        gain.column_mut(YAW).axpy(1.0, &self.chart().shear(&settling).select_rows(&gone), 1.0);

        let member = |key: Key| Member { key, is_planar: self.usage[key].kind.is_planar() };
        let living = leaving.iter().zip((0..).step_by(2)).filter(|(key, _)| !self.usage[**key].retired);
        let joining = living.map(|(&key, at)| (member(key), at)).collect();
        let mut chart = Chart::of_states(1, self.map_velocity);
        let points = (6..).step_by(2).zip(&anchors).filter(|(_, key)| member(**key).is_planar);
        chart.planar.extend(points.map(|(column, _)| column));
        let past = (*oldest).into();
        self.passive.absorb(&border, Division { staying, going, gain, spread, joining, past, chart });
        anchors.iter().for_each(|&key| self.usage[key].home = Home::Anchor);
        self.rearrange([anchors, fresh].concat(), &idle, oldest, oldest_step);

        let size = 6 + self.width();
        let widened = marginal.insert_rows(6, 6, 0.0).insert_columns(6, 6, 0.0);
        let widened_rhs: DVector<f64> = marginal_rhs.insert_rows(6, 6, 0.0);
        prior.set_dense(&widened.resize(size, size, 0.0), &widened_rhs.resize_vertically(size, 0.0));
        Ok(())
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
            let usage = &mut self.usage[key];
            (self.variables[key].column, usage.in_prior, usage.home) = (None, false, Home::Border);
            if usage.retired {
                self.retire(key);
            }
        }
        for (key, index, value) in self.passive.members() {
            (self.variables[key].value, self.usage[key].home) = (value, Home::Passive(index));
        }
        (self.slots, self.steps, self.past) = (slots.into_iter().map(Some).collect(), steps, *past);
        self.index.take();
    }
}
