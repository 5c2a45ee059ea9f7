//! An occupancy grid, drawn from views by counting how often each cell was hit and how often seen through.

use nalgebra::Vector2;

use super::patch::PlacedPatch;
use super::view::View;
use crate::Pose;

/// Metres per cell of the map for navigation, as is usual with Nav2.
const RESOLUTION: f64 = 0.05;
/// A larger map gets coarser cells.
const MAX_CELLS: f64 = 16e6;
/// A cell is occupied unless it was seen through this many times as often as it was hit.
const OVERRULED: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Occupancy {
    Unknown,
    Free,
    Occupied,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Grid {
    /// The lower left corner of the first cell.
    pub corner: [f64; 2],
    /// Metres per cell.
    pub resolution: f64,
    pub width: usize,
    pub height: usize,
    /// Row by row, from the lowest y.
    pub cells: Vec<Occupancy>,
}

/// The views that hit a cell and that saw through it, and the last one that did either.
#[derive(Clone, Copy, Default)]
struct Votes {
    hits: u16,
    passes: u16,
    last: u32,
}

impl Grid {
    /// The map for navigation; `None` if there is nothing to draw.
    pub fn of_map(patches: &[PlacedPatch]) -> Option<Self> {
        // Views are in single precision, which would not resolve a wall at UTM coordinates.
        let [x, y] = [patches.first()?.pose.x, patches[0].pose.y].map(|along| 1e3 * (along / 1e3).round());
        let near = |pose: Pose| Pose::new(pose.x - x, pose.y - y, pose.yaw);
        let views = patches.iter().flat_map(|patch| patch.views.iter().map(|view| (near(patch.pose), view)));
        let grid = Self::draw(views, RESOLUTION);
        Some(Self { corner: [grid.corner[0] + x, grid.corner[1] + y], ..grid })
            .filter(|grid| !grid.cells.is_empty())
    }

    /// One unknown cell, which takes the place of a map that has been reset.
    #[cfg(feature = "ros")]
    pub fn blank() -> Self {
        Self {
            corner: [0.0; 2],
            resolution: RESOLUTION,
            width: 1,
            height: 1,
            cells: vec![Occupancy::Unknown],
        }
    }

    /// Each view comes with the pose of the frame that it is in.
    pub(super) fn draw<'a>(views: impl Iterator<Item = (Pose, &'a View)>, resolution: f64) -> Self {
        let views: Vec<View> = views.map(|(pose, view)| view.moved(&pose)).collect();
        let mut grid = Self::around(&views, resolution);
        let mut votes = vec![Votes::default(); grid.width * grid.height];
        for (number, view) in (1..).zip(&views) {
            grid.vote(view, number, &mut votes);
        }
        let judge = |votes: &Votes| match (votes.hits, votes.passes) {
            (0, 0) => Occupancy::Unknown,
            (hits, passes) if OVERRULED * u32::from(hits) < passes.into() || hits == 0 => Occupancy::Free,
            _ => Occupancy::Occupied,
        };
        grid.cells = votes.iter().map(judge).collect();
        grid
    }

    /// A grid with room for the views, and no cells yet.
    fn around(views: &[View], resolution: f64) -> Self {
        let (mut low, mut high) = ([f64::INFINITY; 2], [f64::NEG_INFINITY; 2]);
        for point in views.iter().flat_map(|view| view.points.iter().chain([&view.origin])) {
            low = [0, 1].map(|axis| low[axis].min(point[axis].into()));
            high = [0, 1].map(|axis| high[axis].max(point[axis].into()));
        }
        let size = [0, 1].map(|axis| high[axis] - low[axis]);
        if !(size[0] + size[1]).is_finite() {
            return Self { resolution, ..Self::default() };
        }
        let mut resolution = resolution;
        while size.iter().map(|side| side / resolution + 5.0).product::<f64>() > MAX_CELLS {
            resolution *= 2.0;
        }
        let [width, height] = size.map(|side| (side / resolution) as usize + 5);
        let corner = low.map(|low| ((low / resolution).floor() - 1.0) * resolution);
        Self { corner, resolution, width, height, cells: Vec::new() }
    }

    fn vote(&self, view: &View, number: u32, votes: &mut [Votes]) {
        let mut cast = |at: Vector2<f64>, is_hit: bool| {
            if let Some(cell) =
                self.index(at).map(|index| &mut votes[index]).filter(|cell| cell.last != number)
            {
                let count = if is_hit { &mut cell.hits } else { &mut cell.passes };
                (*count, cell.last) = (count.saturating_add(1), number);
            }
        };
        (0..view.points.len()).for_each(|index| cast(view.point(index), true));
        for (index, hit) in view.hits().enumerate() {
            let ray = view.point(index) - view.origin();
            let Some(along) = ray.try_normalize(0.0) else { continue };
            // A beam that grazes its wall runs through the wall's cells, and must not wear them away.
            let incidence = hit.map_or(0.2, |hit| hit.normal.dot(&along).abs());
            let steps = (ray.norm() - self.resolution / incidence) / self.resolution;
            (0..steps as usize)
                .for_each(|step| cast(view.origin() + along * (step as f64 * self.resolution), false));
        }
    }

    /// The upper right corner of the last cell.
    pub fn far_corner(&self) -> [f64; 2] {
        [
            self.corner[0] + self.width as f64 * self.resolution,
            self.corner[1] + self.height as f64 * self.resolution,
        ]
    }

    /// The column and the row of a point, which may lie outside.
    #[inline]
    pub(super) fn locate(&self, at: Vector2<f64>) -> [f64; 2] {
        [0, 1].map(|axis| (at[axis] - self.corner[axis]) / self.resolution)
    }

    #[inline]
    fn index(&self, at: Vector2<f64>) -> Option<usize> {
        let [column, row] = self.locate(at);
        let is_inside = column >= 0.0 && row >= 0.0 && column < self.width as f64 && row < self.height as f64;
        is_inside.then(|| row as usize * self.width + column as usize)
    }

    /// Whether any of the eight cells around one is occupied.
    pub(super) fn is_beside_wall(&self, index: usize) -> bool {
        let rows = [index.wrapping_sub(self.width), index, index + self.width];
        let mut around = rows.into_iter().flat_map(|at| [at.wrapping_sub(1), at, at.wrapping_add(1)]);
        around.any(|at| self.cells.get(at) == Some(&Occupancy::Occupied))
    }

    pub(super) fn is_free(&self, at: Vector2<f64>) -> bool {
        self.index(at).is_some_and(|index| self.cells[index] == Occupancy::Free)
    }

    /// Whether a point is in free space, and clear of any wall.
    pub(super) fn is_clear(&self, at: Vector2<f64>) -> bool {
        self.index(at)
            .is_some_and(|index| self.cells[index] == Occupancy::Free && !self.is_beside_wall(index))
    }
}
