//! Landmarks that can be looked up by where they are.

use std::ops::Range;

use rstar::RTree;
use rstar::primitives::GeomWithData;
use rustc_hash::FxHashMap;

use super::Landmark;
use crate::geometry::distance;
use crate::sensor::Key;

/// Landmarks whose neighbours are measured to size the squares.
const SAMPLES: usize = 15;
/// Squares are stored in tiles with a side of two to this power, so that a run of places is a compact area.
const TILE: u32 = 4;

/// A mapped landmark, with its key as `data`.
pub type Place = GeomWithData<[f64; 2], Key>;

/// The landmarks of a loaded map, whose keys are their places in it. A large one takes longer to index than an
/// update may last, so that is done before the first.
#[derive(Debug, Default)]
pub struct Survey {
    pub tree: RTree<Place>,
    pub grid: Grid,
}

impl Survey {
    pub fn new(map: &[Landmark]) -> Self {
        let places: Vec<_> = map.iter().enumerate().map(|(key, it)| Place::new([it.x, it.y], key)).collect();
        Self { grid: Grid::new(places.clone()), tree: RTree::bulk_load(places) }
    }
}

/// Squares that hold about one landmark each. For a small radius that is ten times faster than a tree.
#[derive(Debug, Default)]
pub struct Grid {
    pub places: Vec<Place>,
    squares_per_metre: f64,
    squares: FxHashMap<[i32; 2], Range<u32>>,
}

impl Grid {
    pub fn new(mut places: Vec<Place>) -> Self {
        let spacing = |sample: &Place| {
            let apart = places.iter().map(|place| distance(*place.geom(), *sample.geom()));
            apart.filter(|&apart| apart > 0.0).fold(f64::INFINITY, f64::min)
        };
        let mut spacings: Vec<f64> = places.iter().step_by(places.len() / SAMPLES + 1).map(spacing).collect();
        let squares_per_metre = crate::statistics::median(&mut spacings).map_or(1.0, |metres| 0.5 / metres);
        let mut grid = Self { squares_per_metre, ..Self::default() };
        places.sort_by_cached_key(|place| {
            let square = grid.square(*place.geom());
            (square.map(|along| along >> TILE), square)
        });
        for (at, place) in (0..).zip(&places) {
            let square = grid.square(*place.geom());
            grid.squares.entry(square).or_insert(at..at).end = at + 1;
        }
        Self { places, ..grid }
    }

    #[inline]
    fn square(&self, point: [f64; 2]) -> [i32; 2] {
        // Shifted to the positive side, where truncation rounds down.
        point.map(|along| (along * self.squares_per_metre + 1e9) as i32)
    }

    /// Visits the places within `radius` of `point`. Returns how many squares and places it has looked at.
    #[inline]
    pub fn visit(&self, [x, y]: [f64; 2], radius: f64, mut visit: impl FnMut(&Place)) -> usize {
        let mut look_at = |places: &[Place]| {
            let is_within = |place: &&Place| {
                (place.geom()[0] - x).powi(2) + (place.geom()[1] - y).powi(2) <= radius * radius
            };
            places.iter().filter(is_within).for_each(&mut visit);
            places.len()
        };
        let across = 2.0 * radius * self.squares_per_metre + 1.0;
        if across * across >= self.squares.len() as f64 {
            return look_at(&self.places);
        }
        let ([left, bottom], [right, top]) =
            (self.square([x - radius, y - radius]), self.square([x + radius, y + radius]));
        let mut work = 0;
        for column in left..=right {
            for row in bottom..=top {
                let held = self.squares.get(&[column, row]);
                work +=
                    1 + held.map_or(0, |held| look_at(&self.places[held.start as usize..held.end as usize]));
            }
        }
        work
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::testing::seeded;

    #[test]
    fn the_grid_finds_what_a_look_at_every_place_finds() {
        let mut random = seeded(2);
        for (count, extent, origin) in [(0, 1.0, 0.0), (1, 1.0, 0.0), (500, 0.5, 9e8), (3000, 200.0, 0.0)] {
            let mut point = || [0; 2].map(|_| origin + random.random_range(-extent..extent));
            let places: Vec<_> = (0..count).map(|key| Place::new(point(), key)).collect();
            let grid = Grid::new(places.clone());
            for share in (0..200).map(|step| 1.04_f64.powi(-step) * 3.0) {
                let (centre, radius, mut found) = (point(), share * extent, Vec::new());
                grid.visit(centre, radius, |place| found.push(place.data));
                found.sort_unstable();
                let within = places.iter().filter(|place| distance(*place.geom(), centre) <= radius);
                assert_eq!(found, Vec::from_iter(within.map(|place| place.data)));
            }
        }
    }
}
