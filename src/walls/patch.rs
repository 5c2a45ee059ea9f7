//! A patch of the map: the views from a few metres of the way, in a frame of their own.

use std::sync::{Arc, OnceLock};

use nalgebra::Matrix2;

use super::grid::Grid;
use super::search::CELL;
use super::surface::{Surface, Surfel};
use super::view::{Hit, View};
use crate::Pose;

/// Metres from its surface within which a hit agrees with a patch. That allows for the patch's own distortion.
const AGREES: f64 = 0.08;

/// A patch as it is handed out and saved.
#[derive(Clone, Debug, PartialEq)]
pub struct PlacedPatch {
    /// Of its frame in the map.
    pub pose: Pose,
    pub views: Arc<[View]>,
}

/// What is derived from the views is made on demand, so that a large map loads at once.
#[derive(Debug, Default)]
pub struct Patch {
    pub views: Arc<[View]>,
    surface: OnceLock<Surface>,
    grid: OnceLock<Grid>,
}

/// How two sets of views bear each other out, in surfels.
#[derive(Clone, Copy, Debug, Default)]
pub struct Agreement {
    /// Of the one that is tested, and those of them that lie on the other's surfaces.
    pub total: usize,
    pub agreeing: usize,
    /// Those of them that lie where the other has seen free space, and the other's that lie in its free space.
    pub intruding: usize,
    pub missing: usize,
    /// The sums of nnᵀ over the normals of those that agree, and of the others that lie in any free cell.
    normals: [Matrix2<f64>; 2],
}

impl Agreement {
    fn conflicts(&self) -> usize {
        self.intruding + self.missing
    }

    /// The share that agrees, less the share that conflicts.
    pub fn support(&self) -> f64 {
        (self.agreeing as f64 - self.conflicts() as f64) / self.total.max(1) as f64
    }

    /// Whether more conflicts than people and doors explain.
    pub fn is_disputed(&self) -> bool {
        4 * self.conflicts() > self.agreeing
    }

    /// The same for the surfaces that fix the least certain direction. In a corridor those are a few door frames
    /// and boxes, which the side walls would outvote.
    pub fn is_disputed_in_detail(&self) -> bool {
        let eigen = self.normals[0].symmetric_eigen();
        let axis = eigen.eigenvectors.column(eigen.eigenvalues.imin());
        let [agreeing, conflicting] = self.normals.map(|normals| axis.dot(&(normals * axis)));
        conflicting > (agreeing / 2.0).max(3.0)
    }

    /// Whether more walls are seen through than are seen. Something that blocks the view cannot do that.
    pub fn is_refuted(&self) -> bool {
        self.missing > self.agreeing.max(10)
    }
}

impl Patch {
    pub fn new(views: Arc<[View]>) -> Self {
        Self { views, ..Self::default() }
    }

    pub fn add(&mut self, view: View) {
        if let Some(surface) = self.surface.get_mut() {
            view.hits().flatten().for_each(|hit| surface.add(&hit, self.views.len()));
        }
        self.views = self.views.iter().cloned().chain([view]).collect();
        self.grid.take();
    }

    /// Frees what can be derived again. The surface then comes back without the things that have moved away.
    pub fn release(&mut self) {
        *self = Self::new(self.views.clone());
    }

    pub fn surface(&self) -> &Surface {
        self.surface.get_or_init(|| {
            let mut surface = Surface::default();
            for (number, view) in self.views.iter().enumerate() {
                view.hits()
                    .flatten()
                    .filter(|hit| !self.grid().is_clear(hit.at))
                    .for_each(|hit| surface.add(&hit, number));
            }
            surface
        })
    }

    pub(super) fn grid(&self) -> &Grid {
        self.grid.get_or_init(|| Grid::draw(self.views.iter().map(|view| (Pose::default(), view)), CELL))
    }

    /// At most so many of its surfels, evenly chosen.
    pub fn sample(&self, most: usize) -> Vec<Hit> {
        let surfels = &self.surface().surfels;
        surfels.iter().step_by(surfels.len().div_ceil(most).max(1)).map(|surfel| surfel.mean).collect()
    }

    /// Whether a hit, given in this patch's frame, lies on one of its surfaces.
    pub fn explains(&self, hit: &Hit) -> bool {
        let nearest = self.surface().nearest(hit.at, hit.normal);
        nearest.is_some_and(|near| near.mean.normal.dot(&(near.mean.at - hit.at)).abs() < AGREES)
    }

    /// Tests `other`, whose frame is at `pose` in this one's.
    pub fn compare(&self, other: &Self, pose: &Pose) -> Agreement {
        let (mut agreement, back) = (Agreement::default(), pose.inverse());
        for hit in other.surface().surfels.iter().map(|surfel| surfel.mean.moved(pose)) {
            agreement.total += 1;
            let square = hit.normal * hit.normal.transpose();
            if self.explains(&hit) {
                agreement.agreeing += 1;
                agreement.normals[0] += square;
            } else if self.grid().is_free(hit.at) {
                agreement.normals[1] += square;
                agreement.intruding += usize::from(self.grid().is_clear(hit.at));
            }
        }
        for Surfel { mean, .. } in &self.surface().surfels {
            let hit = mean.moved(&back);
            if other.grid().is_free(hit.at) && !other.explains(&hit) {
                agreement.normals[1] += mean.normal * mean.normal.transpose();
                agreement.missing += usize::from(other.grid().is_clear(hit.at));
            }
        }
        agreement
    }
}
