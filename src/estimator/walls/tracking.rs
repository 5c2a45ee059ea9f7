//! Follows the robot from scan to scan in the patches around it.

use super::Walls;
use super::atlas::is_enough;
use crate::Pose;
use crate::walls::{Hit, Match, Patch, Region, View, search};

/// The share of the last scan's fit below which other starts are tried, and below which the robot may be elsewhere.
const AS_WELL: f64 = 0.9;
const FAR_WORSE: f64 = 0.6;
/// Metres ahead and radians to the left by which the odometry may be off in one scan: about the reach of a fit.
const DETOURS: [[f64; 2]; 6] =
    [[0.0, 0.12], [0.0, -0.12], [0.25, 0.0], [-0.25, 0.0], [0.0, 0.3], [0.0, -0.3]];
/// Metres and radians within which the robot is looked for when none of those fits.
const ASTRAY: [f64; 2] = [1.0, 0.8];
/// Scans over which the lidar's noise is averaged.
const NOISE_MEMORY: f64 = 50.0;

pub enum Verdict {
    Fits(Match),
    /// The scan shows too little of the local map.
    Unknown,
    /// The scan sees through the local map's walls.
    Elsewhere,
}

impl Walls {
    /// `predicted` and `coasted` are by the estimate and by the last scans, in the local map's frame.
    pub(super) fn track(&mut self, view: &View, hits: &[Hit], predicted: Pose, coasted: Pose) -> Verdict {
        let expected = self.fitted_share * hits.len() as f64;
        let primary = &self.atlas.entries[self.local.members[0].0].patch;
        let (best, is_elsewhere) = self.local.with_matcher(&self.atlas, |matcher| {
            let few: Vec<Hit> = hits.iter().step_by(hits.len().div_ceil(50)).copied().collect();
            let better = |best: Match, starts: &mut dyn Iterator<Item = Pose>| {
                let trial =
                    starts.map(|start| matcher.fit(&few, start)).max_by(|a, b| a.fitted.total_cmp(&b.fitted));
                let trial = trial.map(|trial| matcher.polish(hits, trial.pose));
                trial.filter(|trial| AS_WELL.sqrt() * trial.fitted > best.fitted).unwrap_or(best)
            };
            let mut best = matcher.fit(hits, predicted);
            if best.fitted < AS_WELL * expected || !best.pose.is_near(&coasted, [0.1, 0.05]) {
                let detours =
                    DETOURS.iter().map(|[ahead, turn]| predicted.compose(&Pose::new(*ahead, 0.0, *turn)));
                best = better(best, &mut detours.chain([coasted]));
            }
            if best.fitted >= FAR_WORSE * expected {
                return (best, false);
            }
            let alone = Patch::new([view.clone()].into());
            let region = Region {
                centre: predicted,
                turn: ASTRAY[1],
                allows: &|pose| pose.is_near(&predicted, ASTRAY),
            };
            best = better(best, &mut search(primary, &alone, &region, 4).into_iter().map(|(_, pose)| pose));
            (best, best.fitted < FAR_WORSE * expected && primary.compare(&alone, &best.pose).is_refuted())
        });
        if is_elsewhere {
            return Verdict::Elsewhere;
        } else if !is_enough(&best, hits) {
            return Verdict::Unknown;
        }
        self.fitted_share = best.fitted / hits.len() as f64;
        let learnt = self.atlas.variance * (1.0 + (best.scatter - 1.0) / NOISE_MEMORY);
        self.atlas.variance = learnt.clamp(self.least_variance, self.least_variance.max(0.05 * 0.05));
        Verdict::Fits(best)
    }
}
