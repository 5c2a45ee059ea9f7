//! The patches of the map, and which of them a scan is matched against.

use std::sync::Arc;

use nalgebra::Matrix3;

use super::Scan;
use crate::estimator::window::Window;
use crate::geometry::{arc, distance};
use crate::sensor::{PatchKeys, PatchSighting};
use crate::walls::{Hit, Match, Matcher, Patch, PlacedPatch, Sweep, Target};
use crate::{Pose, Time};

/// The patches that are tried for one scan, and the metres within which their origins lie.
const CANDIDATES: usize = 20;
pub const NEAR: f64 = 8.0;
/// What a hit is still worth to a further patch once one has shown its surface.
const SEEN_AGAIN: f64 = 0.5;
/// The fewest hits that make a match.
pub const FEWEST_HITS: f64 = 8.0;
/// Metres and radians of error that all hits of a scan share: against the patches around it together, and against
/// one of them. The second is larger, since successive scans share it too.
const SCAN_ERROR: [f64; 2] = [0.003, 0.0005];
const LINK_ERROR: [f64; 2] = [0.03, 0.008];
/// A sweep that takes time is matched as a whole, and enters the estimate in this many sectors, each at its own time.
const SECTORS: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    Loaded,
    Mapped,
    /// Made only to follow the robot by: in a fixed map, and in the frame of a search.
    Aid,
    /// Made while the robot's place in the map was in doubt.
    Adrift,
    /// Made in what turned out to be the wrong place, or no longer needed.
    Dropped,
}

pub struct Entry {
    pub keys: PatchKeys,
    pub patch: Patch,
    pub standing: Standing,
    /// The time of its first view, unless it was loaded.
    pub born: Option<Time>,
    /// The sweep of each view. Kept only when recording.
    pub sweeps: Vec<Arc<Sweep>>,
}

/// A match of a scan with one patch, in that patch's frame.
#[derive(Clone, Copy, Debug)]
pub struct Link {
    pub index: usize,
    pub found: Match,
}

/// A patch that a scan may match.
#[derive(Clone, Copy)]
pub struct Candidate {
    pub index: usize,
    /// Of the base in its frame.
    pub pose: Pose,
    /// Whether the last scan was not matched against it, so that a match has to be verified.
    pub is_new: bool,
}

#[derive(Default)]
pub struct Atlas {
    pub entries: Vec<Entry>,
    /// Of a near hit about a straight wall.
    pub variance: f64,
    pub has_odometry: bool,
}

impl Atlas {
    pub fn poses(&self, window: &Window) -> Vec<Pose> {
        window.patch_poses(self.entries.iter().map(|entry| entry.keys))
    }

    /// The patches of the map, given the pose of every entry.
    pub fn placed(&self, poses: &[Pose]) -> Arc<[PlacedPatch]> {
        let mapped = self.entries.iter().zip(poses).filter(|(entry, _)| entry.is_in_map());
        mapped.map(|(entry, &pose)| PlacedPatch { pose, views: entry.patch.views.clone() }).collect()
    }

    /// The patches nearest to `base`.
    pub fn around(&self, poses: &[Pose], base: &Pose) -> Vec<usize> {
        let apart = |index: &usize| distance([poses[*index].x, poses[*index].y], [base.x, base.y]);
        let is_kept = |index: &usize| self.entries[*index].standing != Standing::Dropped;
        let mut near: Vec<usize> =
            (0..poses.len()).filter(is_kept).filter(|index| apart(index) < NEAR).collect();
        near.sort_by(|a, b| apart(a).total_cmp(&apart(b)));
        // The robot's own patches must not crowd out the loaded ones.
        let (loaded, own): (Vec<_>, Vec<_>) =
            near.iter().partition(|index| self.entries[**index].standing == Standing::Loaded);
        loaded.into_iter().take(CANDIDATES).chain(own.into_iter().take(CANDIDATES)).collect()
    }

    /// Matches a scan with up to `count` of the candidates, which together show as much of it as can be.
    pub fn link(&self, candidates: &[Candidate], Scan { view, hits, .. }: &Scan, count: usize) -> Vec<Link> {
        let sample: Vec<&Hit> = hits.iter().step_by(hits.len().div_ceil(48).max(1)).collect();
        let shown = |candidate: &Candidate| {
            let surface = self.entries[candidate.index].patch.surface();
            let is_shown = |hit: Hit| surface.nearest(hit.at, hit.normal).is_some();
            (*candidate, Vec::from_iter(sample.iter().map(|hit| is_shown(hit.moved(&candidate.pose)))))
        };
        let mut left: Vec<_> = candidates.iter().map(shown).collect();
        let (mut worth, mut links, alone) =
            (vec![1.0; sample.len()], Vec::new(), Patch::new([view.clone()].into()));
        for _ in 0..2 * count {
            let gain = |shown: &[bool]| {
                shown.iter().zip(&worth).map(|(is, worth)| f64::from(*is) * worth).sum::<f64>()
            };
            let best = (0..left.len()).rev().max_by(|a, b| gain(&left[*a].1).total_cmp(&gain(&left[*b].1)));
            let Some((Candidate { index, pose, is_new }, shown)) =
                best.filter(|_| links.len() < count).map(|at| left.remove(at))
            else {
                break;
            };
            let (patch, found) = (&self.entries[index].patch, self.fit(index, hits, pose));
            if is_enough(&found, hits) && !(is_new && patch.compare(&alone, &found.pose).is_disputed()) {
                worth.iter_mut().zip(shown).filter(|(_, is)| *is).for_each(|(worth, _)| *worth *= SEEN_AGAIN);
                links.push(Link { index, found });
            }
        }
        links
    }

    /// Fits hits to one patch, from a pose in its frame.
    pub fn fit(&self, index: usize, hits: &[Hit], start: Pose) -> Match {
        let targets = [Target { surface: self.entries[index].patch.surface(), frame: Pose::default() }];
        Matcher { targets: &targets, variance: self.variance, is_wary: self.has_odometry }.fit(hits, start)
    }

    pub fn sighting_of(&self, time: Time, Link { index, found }: &Link) -> PatchSighting {
        PatchSighting::new(
            time,
            self.entries[*index].keys,
            found.pose,
            found.loosened(LINK_ERROR).information,
        )
    }

    /// The sighting by which a new patch has its frame: the base is at `pose` in it. If a match with older patches
    /// has placed the base, this carries the error between them and the new one.
    pub fn first_sighting(keys: PatchKeys, time: Time, pose: Pose, is_matched: bool) -> PatchSighting {
        let [metres, radians] =
            if is_matched { LINK_ERROR } else { SCAN_ERROR }.map(|stddev| stddev.powi(-2));
        PatchSighting::new(time, keys, pose, Matrix3::from_diagonal(&[metres, metres, radians].into()))
    }
}

impl Entry {
    pub fn is_in_map(&self) -> bool {
        matches!(self.standing, Standing::Loaded | Standing::Mapped)
    }
}

/// Whether so much of a scan fits that it is no chance.
pub fn is_enough(found: &Match, hits: &[Hit]) -> bool {
    found.fitted >= FEWEST_HITS.max(0.2 * hits.len() as f64)
}

/// The patches around the robot, taken as one rigid map in the frame of the first.
#[derive(Default)]
pub struct LocalMap {
    /// Each with the pose of that frame in its own.
    pub members: Vec<(usize, Pose)>,
}

impl LocalMap {
    /// Each patch comes with its pose in the map.
    pub fn new(patches: &[(usize, Pose)]) -> Self {
        Self {
            members: patches
                .iter()
                .map(|(index, pose)| (*index, pose.inverse().compose(&patches[0].1)))
                .collect(),
        }
    }

    pub fn primary(&self) -> Option<usize> {
        self.members.first().map(|(index, _)| *index)
    }

    pub fn frame_in(&self, index: usize) -> Option<Pose> {
        self.members.iter().find(|(member, _)| *member == index).map(|(_, frame)| *frame)
    }

    pub fn with_matcher<T>(&self, atlas: &Atlas, work: impl FnOnce(Matcher) -> T) -> T {
        let target =
            |&(index, frame): &(usize, Pose)| Target { surface: atlas.entries[index].patch.surface(), frame };
        work(Matcher {
            targets: &Vec::from_iter(self.members.iter().map(target)),
            variance: atlas.variance,
            is_wary: atlas.has_odometry,
        })
    }

    /// What a match says of the trajectory. `scan` was deskewed by the `expected` motion, which the match corrects.
    pub fn sightings(
        &self,
        atlas: &Atlas,
        scan: &mut Scan,
        found: &Match,
        expected: impl Fn(f64) -> Pose,
    ) -> Vec<PatchSighting> {
        let (sweep, motion) = (scan.sweep, |lag: f64| arc(found.twist, lag).compose(&expected(lag)));
        let keys = atlas.entries[self.members[0].0].keys;
        let sighting = |lag: f64, found: Match| {
            PatchSighting::new(
                sweep.time.after(lag),
                keys,
                found.pose,
                found.loosened(SCAN_ERROR).information,
            )
        };
        if sweep.duration == 0.0 {
            return vec![sighting(0.0, *found)];
        }
        *scan = Scan::new(sweep, motion);
        let of_sector = |sector: &[Hit]| {
            let lag = sector.iter().map(|hit| hit.lag).sum::<f64>() / sector.len() as f64;
            let (moved, back) = (motion(lag), motion(lag).inverse());
            let hits: Vec<Hit> = sector.iter().map(|hit| Hit { lag: 0.0, ..hit.moved(&back) }).collect();
            let own = self.with_matcher(atlas, |matcher| matcher.measure(&hits, found.pose.compose(&moved)));
            sighting(lag, own)
        };
        scan.hits.chunks(scan.hits.len().div_ceil(SECTORS).max(1)).map(of_sector).collect()
    }
}
