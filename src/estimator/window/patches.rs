//! Adding patches of the map and sightings of them, and reading where they are.

use nalgebra::{Matrix3, SMatrix};

use super::border::{Home, Kind};
use super::{StateBelief, Window};
use crate::prior::pose_of;
use crate::sensor::{PatchKeys, PatchSighting};
use crate::{Pose, Time};

impl Window {
    /// Adds a loaded patch: held still, or else with these variances of its position and its heading.
    pub fn load_patch(&mut self, pose: Pose, variance: Option<[f64; 2]>) -> PatchKeys {
        let home = |at: usize| variance.map_or(Home::Fixed, |of| Home::Surveyed([of[at], 0.0, 0.0, of[at]]));
        self.insert_patch(pose, [home(0), home(1)])
    }

    /// Adds a patch, if there is room. A sighting that fixes its whole pose must follow.
    pub fn add_patch(&mut self, pose: Pose) -> Option<PatchKeys> {
        self.border.has_room(true).then(|| {
            let patch = self.insert_patch(pose, [Home::Border; 2]);
            patch.both().into_iter().for_each(|key| self.border.occupy(key));
            patch
        })
    }

    fn insert_patch(&mut self, pose: Pose, homes: [Home; 2]) -> PatchKeys {
        PatchKeys {
            position: self.border.insert(Kind::PatchPosition, [pose.x, pose.y], homes[0]),
            heading: self.border.insert(Kind::PatchHeading, [pose.yaw, 0.0], homes[1]),
        }
    }

    /// Adds a sighting whose time was admitted, unless the border has no room for its patch.
    pub fn add_patch_sighting(&mut self, sighting: PatchSighting) -> bool {
        if !sighting.patch.both().into_iter().all(|key| self.activate(key)) {
            return false;
        }
        sighting.patch.both().into_iter().for_each(|key| self.border.usage[key].in_window += 1);
        let index = self.index(sighting.time);
        self.keyframes[index].measurements.patch_sightings.push(sighting);
        self.touch(index);
        true
    }

    /// Takes a patch out of the solve for good, unless the window still has a sighting of it.
    pub fn retire_patch(&mut self, patch: PatchKeys) -> bool {
        let is_idle = self.border.usage[patch.position].in_window == 0;
        patch.both().into_iter().filter(|_| is_idle).for_each(|key| self.border.retire(key));
        is_idle
    }

    pub fn take_cut(&mut self) -> Option<Time> {
        self.cut.take()
    }

    pub fn is_cut_after(&self, time: Time) -> bool {
        self.keyframes.range(self.index(time) + 1..).any(|keyframe| keyframe.knot.restart.is_some())
    }

    /// What was matched from a cut on is of the wrong place.
    pub(super) fn note_cut(&mut self, from: Time) {
        self.cut = Some(self.cut.map_or(from, |earlier| earlier.min(from)));
        for index in self.index(from)..self.keyframes.len() {
            let sightings = &mut self.keyframes[index].measurements.patch_sightings;
            let dropped: Vec<_> = sightings.extract_if(.., |sighting| sighting.time >= from).collect();
            for key in dropped.iter().flat_map(|sighting| sighting.patch.both()) {
                self.border.usage[key].in_window -= 1;
                self.touch(index);
            }
        }
    }

    pub fn patch_pose(&self, patch: PatchKeys) -> Pose {
        patch.pose(|key| self.position(key))
    }

    /// `patch_pose` for many at once.
    pub fn patch_poses(&self, patches: impl Iterator<Item = PatchKeys>) -> Vec<Pose> {
        let values = self.positions(&Vec::from_iter(patches.flat_map(PatchKeys::both)));
        values.chunks_exact(2).map(|pair| Pose::new(pair[0][0], pair[0][1], pair[1][0])).collect()
    }

    /// The covariance of the state's pose in each patch's frame.
    pub fn covariances_in_patches(&self, state: &StateBelief, patches: &[PatchKeys]) -> Vec<Matrix3<f64>> {
        let belief = self.belief(state, &Vec::from_iter(patches.iter().flat_map(|patch| patch.both())));
        let base = pose_of(&belief.state);
        let of = |at: usize| {
            let ([x, y], [yaw, _]) = (belief.positions[2 * at], belief.positions[2 * at + 1]);
            let ([ahead, left], (sin, cos)) =
                (Pose::new(x, y, yaw).inverse().transform([base.x, base.y]), yaw.sin_cos());
            let by = SMatrix::<f64, 3, 6>::from_rows(&[
                [cos, sin, 0.0, -cos, -sin, left].into(),
                [-sin, cos, 0.0, sin, -cos, -ahead].into(),
                [0.0, 0.0, 1.0, 0.0, 0.0, -1.0].into(),
            ]);
            let place = |index: usize| if index < 3 { index } else { 3 + 4 * at + index };
            by * SMatrix::<f64, 6, 6>::from_fn(|i, j| belief.covariance[(place(i), place(j))])
                * by.transpose()
        };
        (0..patches.len()).map(of).collect()
    }
}
