//! Matches every scan of a run again, against all patches, once the whole trajectory is known.

use std::sync::Arc;

use nalgebra::Matrix2;

use super::atlas::{Atlas, Candidate, LocalMap, Standing, is_enough};
use super::trail::Trail;
use super::{Scan, Walls, loaded_variance};
use crate::estimator::batch::{BorderPrior, Problem};
use crate::prior::pose_of;
use crate::sensor::PatchSighting;
use crate::walls::{Patch, PlacedPatch, Sweep};
use crate::{Params, Pose};

/// The patches that a view is tied to.
const LINKS: usize = 6;

/// The base's pose at a sweep, and its motion from there after so many seconds.
fn motion_at<'a>(problem: &'a Problem, sweep: &'a Sweep) -> (Pose, impl Fn(f64) -> Pose + Copy + 'a) {
    let base = pose_of(&problem.mean(sweep.time));
    (base, move |lag: f64| pose_of(&problem.mean(sweep.time.after(lag))).seen_from(&base))
}

impl Walls {
    pub fn has_sweeps(&self) -> bool {
        self.sweeps.as_ref().is_some_and(|sweeps| !sweeps.is_empty())
    }

    /// What is known of the `loaded` patches beforehand.
    pub fn priors(&self, loaded: &[PlacedPatch], params: &Params) -> Vec<BorderPrior> {
        let [position, heading] = loaded_variance(params);
        let prior = |key, mean: [f64; 2], variance: f64| BorderPrior {
            key,
            mean: mean.into(),
            covariance: Matrix2::identity() * variance,
            earlier: None,
        };
        let both = self.atlas.entries.iter().zip(loaded).map(|(entry, PlacedPatch { pose, .. })| {
            [
                prior(entry.keys.position, [pose.x, pose.y], position),
                prior(entry.keys.heading, [pose.yaw, 0.0], heading),
            ]
        });
        both.flatten().collect()
    }

    fn poses_in(&self, problem: &Problem) -> Vec<Pose> {
        self.atlas.entries.iter().map(|entry| entry.keys.pose(|key| problem.variables[key].value)).collect()
    }

    /// Places each view by the problem's trajectory, and returns the map.
    pub fn redraw(&mut self, problem: &Problem) -> Arc<[PlacedPatch]> {
        let poses = self.poses_in(problem);
        for (entry, frame) in
            self.atlas.entries.iter_mut().zip(&poses).filter(|(entry, _)| !entry.sweeps.is_empty())
        {
            let view = |sweep: &Arc<Sweep>| {
                let (base, motion) = motion_at(problem, sweep);
                sweep.view(motion).moved(&base.seen_from(frame))
            };
            entry.patch = Patch::new(entry.sweeps.iter().map(view).collect());
        }
        self.atlas.placed(&poses)
    }

    /// Replaces the problem's sightings of patches.
    pub fn rematch(&mut self, problem: &mut Problem) {
        self.redraw(problem);
        let (poses, mut sightings) = (self.poses_in(problem), Vec::<PatchSighting>::new());
        let (mut local, mut trail) = (LocalMap::default(), Trail::default());
        for sweep in self.sweeps.iter().flatten() {
            let (base, expected) = motion_at(problem, sweep);
            let mut scan = Scan::new(sweep, expected);
            trail.pose = base;
            if trail.is_new_view(&sweep.mount) {
                trail.add_view(&sweep.mount, &scan.view);
                let candidate = |index: usize| Candidate {
                    index,
                    pose: base.seen_from(&poses[index]),
                    is_new: local.frame_in(index).is_none(),
                };
                let candidates: Vec<_> =
                    self.atlas.around(&poses, &base).into_iter().map(candidate).collect();
                let links = self.atlas.link(&candidates, &scan, LINKS);
                sightings.extend(links.iter().map(|link| self.atlas.sighting_of(sweep.time, link)));
                local =
                    LocalMap::new(&Vec::from_iter(links.iter().map(|link| (link.index, poses[link.index]))));
            }
            let Some(primary) = local.primary() else { continue };
            let predicted = base.seen_from(&poses[primary]);
            let found = local.with_matcher(&self.atlas, |matcher| matcher.fit(&scan.hits, predicted));
            if is_enough(&found, &scan.hits) {
                sightings.extend(local.sightings(&self.atlas, &mut scan, &found, expected));
            }
        }
        // Each patch keeps the pose of its first view, whatever its walls leave open.
        for (entry, frame) in
            self.atlas.entries.iter().zip(&poses).filter(|(entry, _)| entry.standing != Standing::Loaded)
        {
            let time = entry.sweeps[0].time;
            sightings.push(Atlas::first_sighting(
                entry.keys,
                time,
                pose_of(&problem.mean(time)).seen_from(frame),
                true,
            ));
        }
        problem.measurements.patch_sightings = sightings;
        problem.reindex();
    }
}
