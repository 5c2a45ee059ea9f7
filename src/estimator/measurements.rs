//! A collection of factors of every kind.

use super::knot::Knot;
use crate::Time;
use crate::sensor::{Factor, PatchSighting, Reading, SightingFactor};

/// Sightings are kept apart, since association moves them between landmarks and assembly fuses them.
#[derive(Clone, Debug, Default)]
pub struct Measurements {
    pub readings: Vec<Reading>,
    pub sightings: Vec<SightingFactor>,
    pub patch_sightings: Vec<PatchSighting>,
}

#[derive(Clone, Copy, Default)]
pub struct MeasurementSlice<'a> {
    pub readings: &'a [Reading],
    pub sightings: &'a [SightingFactor],
    pub patch_sightings: &'a [PatchSighting],
}

impl Measurements {
    pub fn all(&self) -> MeasurementSlice<'_> {
        let Self { readings, sightings, patch_sightings } = self;
        MeasurementSlice { readings, sightings, patch_sightings }
    }

    /// In the order of `MeasurementSlice::factors`.
    pub fn factors_mut(&mut self) -> impl Iterator<Item = &mut dyn Factor> {
        let readings = self.readings.iter_mut().map(|reading| reading as &mut dyn Factor);
        let of_patches = self.patch_sightings.iter_mut().map(|sighting| sighting as &mut dyn Factor);
        readings
            .chain(self.sightings.iter_mut().map(|sighting| sighting as &mut dyn Factor))
            .chain(of_patches)
    }

    pub fn extend(&mut self, other: &Self) {
        self.readings.extend(&other.readings);
        self.sightings.extend(&other.sightings);
        self.patch_sightings.extend(&other.patch_sightings);
    }

    pub fn clear(&mut self) {
        self.readings.clear();
        self.sightings.clear();
        self.patch_sightings.clear();
    }

    pub fn truncate(&mut self, [readings, sightings, patch_sightings]: [usize; 3]) {
        self.readings.truncate(readings);
        self.sightings.truncate(sightings);
        self.patch_sightings.truncate(patch_sightings);
    }

    /// Moves those that do not come before `knot` to `later`.
    pub fn split_into(&mut self, knot: &Knot, later: &mut Self) {
        later.readings.extend(self.readings.extract_if(.., |reading| !knot.is_after(reading.time)));
        later.sightings.extend(self.sightings.extract_if(.., |sighting| !knot.is_after(sighting.time)));
        later
            .patch_sightings
            .extend(self.patch_sightings.extract_if(.., |sighting| !knot.is_after(sighting.time)));
    }

    pub fn sort(&mut self) {
        self.readings.sort_by_key(|reading| reading.time);
        self.sightings.sort_by_key(|sighting| sighting.time);
        self.patch_sightings.sort_by_key(|sighting| sighting.time);
    }

    /// How many of each kind come before `knot`, or with none in all. Follows `sort`.
    pub fn count_before(&self, knot: Option<&Knot>) -> [usize; 3] {
        let is_before = |time| knot.is_none_or(|knot| knot.is_after(time));
        let readings = self.readings.partition_point(|reading| is_before(reading.time));
        let sightings = self.sightings.partition_point(|sighting| is_before(sighting.time));
        [readings, sightings, self.patch_sightings.partition_point(|sighting| is_before(sighting.time))]
    }

    /// Those between two such counts.
    #[inline]
    pub fn slice(&self, from: [usize; 3], to: [usize; 3]) -> MeasurementSlice<'_> {
        MeasurementSlice {
            readings: &self.readings[from[0]..to[0]],
            sightings: &self.sightings[from[1]..to[1]],
            patch_sightings: &self.patch_sightings[from[2]..to[2]],
        }
    }
}

impl<'a> MeasurementSlice<'a> {
    pub fn factors(self) -> impl Iterator<Item = &'a dyn Factor> + Clone {
        let readings = self.readings.iter().map(|reading| reading as &dyn Factor);
        let of_patches = self.patch_sightings.iter().map(|sighting| sighting as &dyn Factor);
        readings.chain(self.sightings.iter().map(|sighting| sighting as &dyn Factor)).chain(of_patches)
    }

    /// Sorted, and each once.
    pub fn times(self) -> Vec<Time> {
        let mut times: Vec<Time> = self.factors().map(Factor::time).collect();
        times.sort();
        times.dedup();
        times
    }
}
