//! A sighting of a patch of the map: the base's pose in the patch's frame, as matching a scan has measured it.

use nalgebra::{Matrix3, Vector3};

use super::factor::MAX_VARIABLES;
use super::{Axis, Factor, Key, Linearised, Loss, OperatingPoint, Sensor, Variables};
use crate::geometry::wrap;
use crate::prior::pose_of;
use crate::{Pose, Time};

const fn axis(name: &'static str) -> Axis {
    Axis { name, unit: "", parameter: "", variance: 1e-10..=1e4 }
}

/// Its axes are those of each match's own information.
pub static WALLS: Sensor = Sensor {
    name: "scans",
    noise_notice: "",
    axes: &[axis("best direction"), axis("second direction"), axis("worst direction")],
    calibration: &[],
};

/// The border variables of a patch's pose. The heading is the first entry of its pair, and the second is unused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PatchKeys {
    pub position: Key,
    pub heading: Key,
}

impl PatchKeys {
    pub fn both(self) -> [Key; 2] {
        [self.position, self.heading]
    }

    pub fn pose(self, value: impl Fn(Key) -> [f64; 2]) -> Pose {
        let [[x, y], [yaw, _]] = self.both().map(value);
        Pose::new(x, y, yaw)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct PatchSighting {
    pub time: Time,
    pub patch: PatchKeys,
    pose: Pose,
    /// Orthogonal directions of x, y and yaw in the frame of `pose`, and what was added along each.
    axes: [Vector3<f64>; 3],
    shifts: [f64; 3],
    weight: [f64; 3],
    stated_weight: [f64; 3],
}

impl PatchSighting {
    /// `information` is that of a small motion in the frame of `pose`, and may be singular.
    pub fn new(time: Time, patch: PatchKeys, pose: Pose, information: Matrix3<f64>) -> Self {
        let (mut axes, mut weight) = ([Vector3::x(), Vector3::y(), Vector3::z()], [0.0; 3]);
        if let Some(eigen) = information.try_symmetric_eigen(1e-12, 50) {
            let mut order = [0, 1, 2];
            order.sort_by(|a, b| eigen.eigenvalues[*b].total_cmp(&eigen.eigenvalues[*a]));
            axes = order.map(|at| eigen.eigenvectors.column(at).into());
            // Less than this is what rounding leaves of nothing.
            weight = order
                .map(|at| eigen.eigenvalues[at])
                .map(|value| if value > 1e-3 { value.sqrt() } else { 0.0 });
        }
        Self { time, patch, pose, axes, shifts: [0.0; 3], weight, stated_weight: weight }
    }
}

impl Factor for PatchSighting {
    fn sensor(&self) -> &'static Sensor {
        &WALLS
    }

    fn time(&self) -> Time {
        self.time
    }

    fn weights(&self) -> &[f64] {
        &self.weight
    }

    fn weights_mut(&mut self) -> &mut [f64] {
        &mut self.weight
    }

    fn stated_weights(&self) -> &[f64] {
        &self.stated_weight
    }

    fn shift(&mut self, axis: usize, by: f64) {
        self.shifts[axis] += by;
    }

    /// A match has been verified, and one that closes a loop starts far from the estimate.
    fn loss(&self, chosen: Loss) -> Loss {
        chosen.convex()
    }

    fn keys(&self, _: &Variables) -> [Option<Key>; MAX_VARIABLES] {
        [Some(self.patch.position), Some(self.patch.heading), None]
    }

    fn linearise(&self, at: &OperatingPoint, variables: &Variables) -> Linearised {
        let (base, patch) = (pose_of(&at.state), self.patch.pose(|key| variables[key].value));
        let expected = patch.compose(&self.pose);
        let error = expected.inverse().compose(&base);
        let (error, arm) =
            (Vector3::new(error.x, error.y, wrap(error.yaw)), [base.x - patch.x, base.y - patch.y]);
        let mut linearised = Linearised { keys: self.keys(variables), ..Linearised::default() };
        for (index, axis) in self.axes.iter().enumerate() {
            let row = axis * self.weight[index];
            let [x, y] = expected.rotate([row.x, row.y]);
            linearised.residual[index] = self.shifts[index] * self.weight[index] - row.dot(&error);
            linearised.by_state[index] = [x, y, row.z, 0.0, 0.0, 0.0];
            linearised.by_variable[index] = [[-x, -y], [x * arm[1] - y * arm[0] - row.z, 0.0], [0.0; 2]];
        }
        linearised
    }
}
