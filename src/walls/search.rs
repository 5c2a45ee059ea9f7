//! Finds where a set of views may lie in a patch, by trying every pose on a coarse grid (Olson's correlative matching).

use std::f64::consts::PI;

use nalgebra::{Rotation2, Vector2};

use super::grid::{Grid, Occupancy};
use super::patch::Patch;
use super::view::Hit;
use crate::Pose;

/// Metres between the positions that are tried, which is within the reach of a fit.
pub const CELL: f64 = 0.2;
/// The positions along each axis.
const SIDE: usize = 32;
const BLOCK: usize = 4;
/// Metres along each axis up to which one search reaches.
pub const SEARCH_REACH: f64 = CELL * (SIDE / 2) as f64;
/// The points that are tried, whose scores add up within a byte.
const POINTS: usize = 84;
/// Radians between the headings: one cell at a usual range.
const TURN: f64 = 0.035;
/// Poses closer than this, in metres and radians, are one place.
const SAME_PLACE: [f64; 2] = [0.5, 0.15];

/// The poses within `SEARCH_REACH` and `turn` radians of `centre` that `allows` is true of.
pub struct Region<'a> {
    pub centre: Pose,
    pub turn: f64,
    pub allows: &'a dyn Fn(&Pose) -> bool,
}

/// The best `count` places in `patch` for the frame of `query`, each with its score.
pub fn search(patch: &Patch, query: &Patch, region: &Region, count: usize) -> Vec<(u8, Pose)> {
    let Region { centre, turn, allows } = *region;
    let corner = Vector2::new(centre.x, centre.y) - Vector2::repeat(SEARCH_REACH);
    let (scores, hits) = (Scores::new(patch.grid()), query.sample(POINTS));
    let (steps, mut peaks) = ((turn.min(PI) / TURN).ceil() as i32, Vec::new());
    // Unknown ground alone gives one for each point.
    let (unknown, mut best) = (hits.len() as u8, 0);
    let halfway = |best: u8| unknown.midpoint(best.max(unknown));
    for yaw in (-steps..=steps).map(|step| centre.yaw + f64::from(step) * TURN) {
        let sums = scores.correlate(&hits, corner, yaw);
        // One from each block of positions, so that a corridor gives rivals all along it.
        for (band, rows) in sums.chunks_exact(BLOCK).enumerate() {
            let highest: [u8; SIDE] =
                std::array::from_fn(|column| rows.iter().fold(0, |most, row| row[column].max(most)));
            for (block, highest) in highest.chunks_exact(BLOCK).enumerate() {
                let (column, score) = (0..BLOCK)
                    .map(|at| (block * BLOCK + at, highest[at]))
                    .max_by_key(|cell| cell.1)
                    .unwrap_or_default();
                if score <= halfway(best) {
                    continue;
                }
                let row = band * BLOCK + rows.iter().position(|row| row[column] == score).unwrap_or_default();
                let pose = Pose::new(corner.x + column as f64 * CELL, corner.y + row as f64 * CELL, yaw);
                if allows(&pose) {
                    peaks.push((score, pose));
                    best = best.max(score);
                }
            }
        }
    }
    peaks.retain(|(score, _)| *score > halfway(best));
    peaks.sort_by_key(|(score, _)| std::cmp::Reverse(*score));
    let mut places: Vec<(u8, Pose)> = Vec::new();
    for (score, pose) in peaks {
        if places.len() < count && !places.iter().any(|(_, place)| place.is_near(&pose, SAME_PLACE)) {
            places.push((score, pose));
        }
    }
    places
}

/// A grid as the score of a point in each cell, with a margin of `SIDE` cells.
struct Scores<'a> {
    grid: &'a Grid,
    width: usize,
    values: Vec<u8>,
}

impl<'a> Scores<'a> {
    fn new(grid: &'a Grid) -> Self {
        let width = grid.width + 2 * SIDE;
        let mut values = vec![1; width * (grid.height + 2 * SIDE)];
        let padded = |index: usize| (index / grid.width + SIDE) * width + index % grid.width + SIDE;
        let cells = |kind| {
            grid.cells.iter().enumerate().filter(move |(_, cell)| **cell == kind).map(|(at, _)| padded(at))
        };
        cells(Occupancy::Free).for_each(|at| values[at] = 0);
        for at in cells(Occupancy::Occupied) {
            [at - width, at - 1, at + 1, at + width].into_iter().for_each(|beside| values[beside] = 2);
        }
        cells(Occupancy::Occupied).for_each(|at| values[at] = 3);
        Self { grid, width, values }
    }

    /// The sum of the hits' scores at each position from `corner` on, for one heading.
    fn correlate(&self, hits: &[Hit], corner: Vector2<f64>, yaw: f64) -> [[u8; SIDE]; SIDE] {
        let (rotation, mut sums) = (Rotation2::new(yaw), [[0_u8; SIDE]; SIDE]);
        for hit in hits {
            let [column, row] = self.grid.locate(rotation * hit.at + corner).map(|at| at + SIDE as f64);
            if column < 0.0
                || row < 0.0
                || column as usize > self.grid.width + SIDE
                || row as usize > self.grid.height + SIDE
            {
                sums.as_flattened_mut().iter_mut().for_each(|sum| *sum += 1);
                continue;
            }
            let first = row as usize * self.width + column as usize;
            for (row, sums) in sums.iter_mut().enumerate() {
                let Some(&values) = self.values[first + row * self.width..].first_chunk::<SIDE>() else {
                    break;
                };
                *sums = std::array::from_fn(|at| sums[at].wrapping_add(values[at]));
            }
        }
        sums
    }
}
