//! Where the sensor sees, and how often it finds a landmark that is there. Both are learnt from the sightings.

use std::f64::consts::{PI, TAU};

use crate::estimator::trust::{OCTAVES, octave};

const SECTORS: usize = 16;
/// Anything may be hidden for a while, so no landmark is surer than this to be seen.
pub const SUREST: f64 = 0.8;

/// The lines of sight from one point that have been clear: the span of bearings in each sector, and their reach.
#[derive(Clone, Debug, Default)]
pub struct Fan([Sector; SECTORS]);

#[derive(Clone, Copy, Debug, Default)]
struct Sector {
    bearings: [f32; 2],
    reach: f32,
}

fn polar([x, y]: [f64; 2]) -> (usize, f32, f32) {
    let bearing = y.atan2(x) + PI;
    ((bearing / TAU * SECTORS as f64) as usize % SECTORS, bearing as f32, x.hypot(y) as f32)
}

impl Fan {
    pub fn widen(&mut self, point: [f64; 2]) {
        let (at, bearing, range) = polar(point);
        let Sector { bearings: [from, to], reach } = self.0[at];
        let bearings = if reach > 0.0 { [from.min(bearing), to.max(bearing)] } else { [bearing; 2] };
        self.0[at] = Sector { bearings, reach: reach.max(range) };
    }

    /// How far the view has reached in the direction of `point`.
    pub fn reach_towards(&self, point: [f64; 2]) -> f64 {
        let (at, bearing, _) = polar(point);
        let Sector { bearings: [from, to], reach } = self.0[at];
        if (from..=to).contains(&bearing) { reach.into() } else { 0.0 }
    }
}

/// Points are relative to the sensor, along the base's axes.
#[derive(Clone, Debug, Default)]
pub struct FieldOfView {
    fan: Fan,
    /// The least and the greatest range of any sighting.
    ranges: Option<[f64; 2]>,
    /// By range: how often a landmark in view was found, and how often it was looked for.
    counts: [(f64, f64); OCTAVES],
}

impl FieldOfView {
    pub fn widen(&mut self, point: [f64; 2]) {
        let range = point[0].hypot(point[1]);
        self.ranges = Some(self.ranges.map_or([range; 2], |[near, far]| [near.min(range), far.max(range)]));
        self.fan.widen(point);
    }

    pub fn reach(&self) -> f64 {
        self.ranges.map_or(0.0, |[_, far]| far)
    }

    pub fn contains(&self, point: [f64; 2]) -> bool {
        self.ranges.is_some_and(|[near, far]| (near..=far).contains(&point[0].hypot(point[1])))
            && self.fan.reach_towards(point) > 0.0
    }

    pub fn learn(&mut self, point: [f64; 2], is_found: bool) {
        let (found, tried) = &mut self.counts[octave(point[0].hypot(point[1]))];
        (*found, *tried) = (*found + f64::from(is_found), *tried + 1.0);
    }

    /// The evidence against a landmark at `point` if a scan has not seen it.
    pub fn miss(&self, point: [f64; 2]) -> f64 {
        let (found, tried) = self.counts[octave(point[0].hypot(point[1]))];
        if self.contains(point) { -(1.0 - SUREST.min((found + 1.0) / (tried + 2.0))).ln() } else { 0.0 }
    }
}
