//! The life of calibration values in the window. A piece enters the marginal prior with the first reading that
//! falls on it, and is marginalised once the window has passed it. A constant's one piece is never passed.

use nalgebra::DMatrix;

use super::Window;
use super::border::{Home, Kind};
use crate::Time;
use crate::sensor::{CalibrationModel, Estimate, Factor, Key, ODOMETRY, Piece, Reading};

impl Window {
    /// Begins a new piece at `time`, if the last one is over. The first starts from `first`.
    pub fn extend_calibration(&mut self, model: &'static CalibrationModel, time: Time, first: Estimate) {
        match self.border.variables.pieces_of(model).last().map(|last| time.since(last.start)) {
            None => self.begin_piece(model, time, (first, 0.0)),
            Some(since) if since >= model.piece_length(self.length) => {
                self.begin_piece(model, time, model.transition(since))
            }
            Some(_) => {}
        }
    }

    /// Begins a piece at `time`, or just after the last one began, with this `Piece::prior` and `Piece::share`.
    pub fn begin_piece(
        &mut self,
        model: &'static CalibrationModel,
        time: Time,
        (prior, share): (Estimate, f64),
    ) {
        let last = self.border.variables.pieces_of(model).last().copied();
        let start = last.map_or(time, |last| time.max(last.start.after(1e-6)));
        let carried = last.map_or([0.0; 2], |last| self.border.variables[last.key].value);
        let mean = [0, 1].map(|i| prior.value[i] + share * carried[i]);
        let key = self.border.insert(Kind::Piece(model), mean, Home::Border);
        self.border.occupy(key);
        (self.border.usage[key].in_window, self.border.usage[key].in_prior) = (1, true);
        self.border.variables.pieces_of(model).push(Piece { start, key, prior, share });

        let [own, earlier] = [key, last.map_or(key, |last| last.key)].map(|key| 6 + self.border.column(key));
        let [x, y] = prior.variance.map(|variance| variance.sqrt().recip());
        let rows = DMatrix::from_row_slice(2, 4, &[x, 0.0, -share * x, 0.0, 0.0, y, 0.0, -share * y]);
        self.add_to_prior(&[own, own + 1, earlier, earlier + 1], &rows, [0.0; 2]);
    }

    /// Changes the prior variance of one entry of a constant's newest piece.
    pub fn revise_prior(&mut self, model: &'static CalibrationModel, entry: usize, variance: f64) {
        let Some(piece) = self.border.variables.pieces_of(model).last_mut() else { return };
        let more = variance.recip() - std::mem::replace(&mut piece.prior.variance[entry], variance).recip();
        let (key, mean) = (piece.key, piece.prior.value[entry]);
        self.prior.widen(self.border.width());
        let ((mut matrix, mut rhs), at) = (self.prior.to_dense(), 6 + self.border.column(key) + entry);
        matrix[(at, at)] += more;
        rhs[at] += more * (mean - self.border.variables[key].value[entry]);
        self.prior.set_dense(&matrix, &rhs);
        self.touch(0);
    }

    /// Lets `revise` change the odometry from a time on.
    pub fn revise_odometry(&mut self, from: Time, revise: impl FnMut(&mut Reading)) {
        let first = self.index(from);
        let readings = self.keyframes.range_mut(first..).flat_map(|at| &mut at.measurements.readings);
        readings.filter(|at| *at.sensor() == ODOMETRY.sensor && at.time >= from).for_each(revise);
        self.touch_motion(first);
    }

    /// The start and the length of the interval that holds `time`; after the last state, the length is zero.
    pub fn interval_around(&self, time: Time) -> (Time, f64) {
        self.interval(self.index(time))
    }

    fn interval(&self, index: usize) -> (Time, f64) {
        let start = self.keyframes[index].knot.time;
        (start, self.keyframes.get(index + 1).map_or(0.0, |next| next.knot.time.since(start)))
    }

    /// The start, the length and the odometry of each interval that has any, from the one that holds `from` on.
    pub fn odometry_by_interval(
        &mut self,
        from: Time,
    ) -> impl Iterator<Item = (Time, f64, Vec<&mut Reading>)> {
        let first = self.index(from);
        self.touch_motion(first);
        let intervals: Vec<_> = (first..self.keyframes.len()).map(|index| self.interval(index)).collect();
        self.keyframes.range_mut(first..).zip(intervals).filter_map(|(keyframe, (start, length))| {
            let is_odometry = |at: &&mut Reading| *at.sensor() == ODOMETRY.sensor && at.is_any_measured();
            let readings: Vec<_> = keyframe.measurements.readings.iter_mut().filter(is_odometry).collect();
            (!readings.is_empty()).then_some((start, length, readings))
        })
    }

    /// Marginalises the pieces that end before the oldest state.
    pub(super) fn retire_past_pieces(&mut self) {
        let (oldest, mut past) = (&self.keyframes[0].knot, Vec::new());
        for (_, pieces) in &mut self.border.variables.pieces {
            let count = pieces.partition_point(|piece| oldest.is_after(piece.start)).saturating_sub(1);
            past.extend(pieces.drain(..count).map(|piece| piece.key));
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

    /// Every piece in the window, with its present value.
    pub fn pieces(&self) -> impl Iterator<Item = (&'static CalibrationModel, Piece, [f64; 2])> {
        self.border.variables.pieces.iter().flat_map(move |(model, pieces)| {
            pieces.iter().map(move |piece| (*model, *piece, self.position(piece.key)))
        })
    }

    /// A model's newest piece, with its present value.
    pub fn newest_piece(&self, model: &CalibrationModel) -> Option<(Piece, [f64; 2])> {
        self.border.variables.newest_piece(model).map(|piece| (*piece, self.position(piece.key)))
    }

    /// The newest piece's start, and its estimate as of the last solve; `None` if there is none.
    pub fn calibration(&self, model: &CalibrationModel) -> Option<(Time, Estimate)> {
        let piece = self.border.variables.newest_piece(model)?;
        Some((piece.start, self.estimate_of(piece.key)))
    }

    fn estimate_of(&self, key: Key) -> Estimate {
        let (column, covariance) = (self.border.column(key), &self.factorisation.covariance);
        Estimate {
            value: self.position(key),
            variance: [column, column + 1].map(|at| covariance.entry(at, at)),
        }
    }
}
