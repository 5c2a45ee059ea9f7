//! The life of calibration values in the window. A piece enters the marginal prior with the first reading that
//! falls on it, and is marginalised once the window has passed it. A constant's one piece is never passed.

use nalgebra::DMatrix;

use super::Window;
use super::border::{Home, Kind};
use crate::Time;
use crate::estimator::Calibration;
use crate::sensor::CalibrationModel;

impl Window {
    /// Begins a new piece at `time`, if the last one is over.
    pub(super) fn extend_calibration(&mut self, model: &'static CalibrationModel, time: Time) {
        let last = self.border.variables.pieces_of(model).last().copied();
        let since = last.map(|(start, _)| time.since(start));
        if since.is_some_and(|since| since < model.piece_length(self.length)) {
            return;
        }
        let (share, variance) = model.transition(since);
        let offset = last.map_or(0.0, |(_, key)| self.border.variables[key].value[0] - model.nominal);
        let key = self.border.insert(Kind::Piece(model), [model.nominal + share * offset, 0.0], Home::Border);
        self.border.occupy(key);
        (self.border.usage[key].in_window, self.border.usage[key].in_prior) = (1, true);
        self.border.variables.pieces_of(model).push((time, key));

        let (column, weight) = (6 + self.border.column(key), variance.sqrt().recip());
        let columns = [column, column + 1, last.map_or(column, |(_, key)| 6 + self.border.column(key))];
        let rows = DMatrix::from_row_slice(2, 3, &[weight, 0.0, -share * weight, 0.0, 1.0, 0.0]);
        self.add_to_prior(&columns, &rows, [0.0; 2]);
    }

    /// Marginalises the pieces that end before the oldest state.
    pub(super) fn retire_past_pieces(&mut self) {
        let (oldest, mut past) = (&self.keyframes[0].knot, Vec::new());
        for (_, pieces) in &mut self.border.variables.pieces {
            let count = pieces.partition_point(|(start, _)| oldest.is_after(*start)).saturating_sub(1);
            past.extend(pieces.drain(..count).map(|(_, key)| key));
        }
        for key in past {
            // The passive map depends on an anchor, so that waits for the next global update.
            if matches!(self.border.usage[key].home, Home::Border) {
                let (mut matrix, mut rhs) = self.prior.to_dense();
                for at in [6, 7].map(|first| first + self.border.column(key)) {
                    let (column, pivot) = (matrix.column(at).clone_owned(), matrix[(at, at)]);
                    rhs -= &column * (rhs[at] / pivot);
                    matrix.ger(-1.0 / pivot, &column, &column, 1.0);
                    matrix.fill_row(at, 0.0);
                    matrix.fill_column(at, 0.0);
                    rhs[at] = 0.0;
                }
                self.prior.set_dense(&matrix, &rhs);
                self.border.usage[key].in_prior = false;
                self.touch(0);
            }
            self.border.usage[key].in_window = 0;
            self.border.retire(key);
        }
    }

    /// The start and the present estimate of every piece in the window.
    pub fn pieces(&self) -> impl Iterator<Item = (&'static CalibrationModel, Time, f64)> {
        self.border.variables.pieces.iter().flat_map(move |(model, pieces)| {
            pieces.iter().map(move |&(start, key)| (*model, start, self.position(key)[0]))
        })
    }

    /// Each calibration value at the newest measurement, as of the last solve.
    pub fn calibration(&self) -> Vec<Calibration> {
        let newest = self.border.variables.pieces.iter().filter_map(|(model, pieces)| {
            let &(start, key) = pieces.last()?;
            let ([value, _], covariance) = self.marginals(&[key])[0];
            Some(Calibration::new(model, (value, covariance?[0]), self.end.since(start), self.length))
        });
        newest.collect()
    }
}
