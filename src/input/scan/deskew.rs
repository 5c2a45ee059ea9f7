//! Placing each beam by the pose at its own time.

use nalgebra::Point3;

use super::timing::BeamTimes;
use crate::input::message::ScanMessage;
use crate::input::mounts::Mount;
use crate::walls::Sweep;
use crate::{Time, Trajectory};

/// A scan with its sensor's mount, for deskewing.
#[derive(Debug)]
pub struct MountedScan {
    pub scan: ScanMessage,
    pub mount: Mount,
}

impl MountedScan {
    /// x, y, z and intensity of each valid beam in the map frame, placed by the pose at its own time.
    #[cfg_attr(not(feature = "ros"), allow(dead_code, reason = "only the node deskews"))]
    pub fn deskew(&self, trajectory: &Trajectory) -> Vec<[f32; 4]> {
        let scan = &self.scan;
        let place = |beam: usize| {
            let range = scan.range(beam)?;
            let (sin, cos) = scan.angle(beam as f64).sin_cos();
            let on_base = self.mount.spatial * Point3::new(range * cos, range * sin, 0.0);
            let [x, y] = trajectory.pose(self.time(beam))?.transform([on_base.x, on_base.y]);
            Some([x as f32, y as f32, on_base.z as f32, scan.intensity(beam)])
        };
        (0..scan.ranges.len()).filter_map(place).collect()
    }

    /// The hits on the floor plan. `None` if the sensor's plane is too steep for that.
    pub fn sweep(&self) -> Option<Sweep> {
        let (scan, mount) = (&self.scan, &self.mount);
        let hit = |beam: usize| {
            let (range, bearing) = mount.project(scan.range(beam)?, scan.angle(beam as f64));
            let at = mount.planar.transform([range * bearing.cos(), range * bearing.sin()]);
            Some((at, beam as f64 * scan.beam_period()))
        };
        (!mount.is_tilted())
            .then(|| Sweep::new(scan.header.stamp, mount.planar, (0..scan.ranges.len()).filter_map(hit)))
    }

    /// When the sweep ended.
    pub fn end(&self) -> Time {
        self.time(0).max(self.time(self.scan.ranges.len().saturating_sub(1)))
    }

    pub(super) fn retimed(mut self, times: BeamTimes) -> Self {
        (self.scan.header.stamp, self.scan.time_increment) = (times.first, times.increment as f32);
        self
    }

    fn time(&self, beam: usize) -> Time {
        BeamTimes::stated(&self.scan).of(beam as f64)
    }
}
