//! Adding and taking out sightings, and the landmarks that they are of.

use nalgebra::{DMatrix, Matrix2};

use super::Window;
use super::border::{Home, Kind};
use super::chart::YAW;
use crate::sensor::{Key, SightingFactor};

/// Metres within which two merged landmarks are held together.
const MERGE_STDDEV: f64 = 1e-3;

impl Window {
    /// Adds a landmark, if there is room. A sighting of it must follow.
    pub fn add_landmark(&mut self, position: [f64; 2], tentative: bool) -> Option<Key> {
        self.border.has_room(true).then(|| {
            let key = self.border.insert(Kind::Landmark, position, Home::Border);
            self.border.usage[key].tentative = tentative;
            self.border.occupy(key);
            key
        })
    }

    pub fn confirm(&mut self, key: Key) {
        self.border.usage[key].tentative = false;
        for sighting in self.take_sightings(|sighting| sighting.landmark == key && sighting.is_muted) {
            self.add_sighting(sighting.muted(false));
        }
    }

    pub fn sightings(&self) -> impl Iterator<Item = &SightingFactor> {
        self.keyframes.iter().flat_map(|keyframe| &keyframe.measurements.sightings)
    }

    pub fn sightings_in_window(&self, key: Key) -> u32 {
        self.border.usage[key].in_window
    }

    /// Whether nothing says where a landmark is: no sighting, no marginal prior and no loaded map.
    pub fn is_unfounded(&self, key: Key) -> bool {
        let usage = &self.border.usage[key];
        matches!(usage.home, Home::Border) && usage.in_window == 0 && !usage.in_prior
    }

    #[cfg(test)]
    pub fn has_passive_map(&self) -> bool {
        !self.border.passive.is_empty()
    }

    #[cfg(test)]
    pub fn set_idle_allowance(&mut self, allowance: usize) {
        self.border.idle_allowance = allowance;
    }

    /// Adds a sighting whose time was admitted, unless the border has no room for its landmark.
    pub fn add_sighting(&mut self, sighting: SightingFactor) -> bool {
        if !self.activate(sighting.landmark) {
            return false;
        }
        let index = self.index(sighting.time);
        let usage = &mut self.border.usage[sighting.landmark];
        (usage.in_window, usage.last_seen) = (usage.in_window + 1, usage.last_seen.max(sighting.time));
        self.tolerance.adapt(&sighting.model);
        self.keyframes[index].measurements.sightings.push(sighting);
        self.touch(index);
        true
    }

    pub fn take_sightings(&mut self, is_wanted: impl Fn(&SightingFactor) -> bool) -> Vec<SightingFactor> {
        let mut taken = Vec::new();
        for index in 0..self.keyframes.len() {
            let (before, sightings) = (taken.len(), &mut self.keyframes[index].measurements.sightings);
            taken.extend(sightings.extract_if(.., |sighting| is_wanted(sighting)));
            if taken.len() > before {
                self.touch(index);
            }
        }
        for sighting in &taken {
            self.border.usage[sighting.landmark].in_window -= 1;
        }
        taken
    }

    /// Takes a landmark that has no sighting in the window out of the map.
    pub fn retire(&mut self, key: Key) {
        self.border.retire(key);
    }

    /// Tells the marginal prior that two landmarks are within `stddev` of each other, if both have room.
    pub fn tie(&mut self, duplicate: Key, original: Key, stddev: f64) -> bool {
        if !(self.activate(duplicate) && self.activate(original)) {
            return false;
        }
        if self.border.usage[duplicate].in_prior {
            let [[ax, ay], [bx, by]] = [duplicate, original].map(|key| self.border.variables[key].value);
            let [a, b] = [duplicate, original].map(|key| 6 + self.border.column(key));
            // Their difference is taken in the oldest state's frame, or it would tell the map's heading.
            let rows = [1.0, 0.0, -1.0, 0.0, ay - by, 0.0, 1.0, 0.0, -1.0, bx - ax];
            let rows = DMatrix::from_row_slice(2, 5, &rows) / stddev;
            self.add_to_prior(&[a, a + 1, b, b + 1, YAW], &rows, [(bx - ax) / stddev, (by - ay) / stddev]);
            self.border.usage[original].in_prior = true;
        }
        true
    }

    /// Makes `duplicate` one with `original`, keeping all that is known of both.
    pub fn merge(&mut self, duplicate: Key, original: Key) -> bool {
        if !self.tie(duplicate, original, MERGE_STDDEV) {
            return false;
        }
        for sighting in self.take_sightings(|sighting| sighting.landmark == duplicate) {
            self.add_sighting(SightingFactor { landmark: original, ..sighting });
        }
        self.retire(duplicate);
        true
    }

    /// Brings a landmark into the border with what is known of it, unless it is held still.
    pub(super) fn activate(&mut self, key: Key) -> bool {
        let home = self.border.usage[key].home;
        if self.border.variables[key].column.is_some() || matches!(home, Home::Fixed) {
            return true;
        }
        if !self.border.has_room(!matches!(home, Home::Passive(_))) {
            return false;
        }
        let column = self.border.free_column();
        let (columns, rows) = match home {
            Home::Surveyed(covariance) => {
                let factor = Matrix2::from_row_slice(&covariance).cholesky();
                let Some(whitener) = factor.and_then(|factor| factor.l().try_inverse()) else { return false };
                self.border.usage[key].home = Home::Border;
                (vec![6 + column, 7 + column], DMatrix::from_column_slice(2, 2, whitener.as_slice()))
            }
            Home::Passive(index) => {
                let points = self.border.points();
                let Ok((position, rows)) = self.border.passive.activate(index, column, &points) else {
                    return false;
                };
                (self.border.variables[key].value, self.border.usage[key].home) = (position, Home::Anchor);
                ((6..6 + rows.ncols()).collect(), rows)
            }
            // It lost its every sighting and then its column; the next one places it anew.
            Home::Border | Home::Anchor | Home::Fixed => {
                self.border.occupy(key);
                self.touch(0);
                return true;
            }
        };
        self.border.occupy(key);
        self.border.usage[key].in_prior = true;
        self.add_to_prior(&columns, &rows, [0.0; 2]);
        true
    }

    /// Adds two whitened rows over some of the marginal prior's variables.
    pub(super) fn add_to_prior(&mut self, variables: &[usize], rows: &DMatrix<f64>, residual: [f64; 2]) {
        self.prior.widen(self.border.width());
        for (row, residual) in rows.row_iter().zip(residual) {
            let mut dense = vec![0.0; 6 + self.border.width()];
            variables.iter().zip(&row).for_each(|(&at, slope)| dense[at] += slope);
            self.prior.add_dense_row(&dense, residual);
        }
        self.touch(0);
    }
}
