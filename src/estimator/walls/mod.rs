//! Walls and furniture as landmarks.
//!
//! The views from a few metres of the way make a patch, whose pose is a border variable like a landmark's position.
//! Matching a scan against a patch is a sighting of it. New patches are made only on new ground.

mod atlas;
mod locating;
mod loops;
mod mapping;
mod recognition;
mod refine;
mod tracking;
mod trail;

use std::sync::Arc;

use atlas::{Atlas, Entry, FEWEST_HITS, LocalMap, Standing};
use locating::Adrift;
pub use locating::Located;
use loops::Loops;
use tracking::Verdict;
use trail::Trail;

use super::Map;
use super::reasons::{MAP_FULL, NO_MATCH, SOLVE_FAILED, TOO_LATE};
use super::trust::ScanPose;
use super::window::Window;
use crate::solver::NotDefinite;
use crate::walls::{Hit, Patch, PlacedPatch, Sweep, View};
use crate::{Params, Pose, Reason, Tally, Time};

/// Seconds after which even a robot at rest looks for other patches to match.
const REVIEW_PERIOD: f64 = 1.0;
/// Metres of uncertainty up to which a match alone places a view, whatever the odometry says.
const SHARP: f64 = 0.05;
/// Metres from a loaded patch's origin at which its walls are as uncertain as `map.stddev` says.
const PATCH_ARM: f64 = 5.0;

pub struct Walls {
    /// Without `received`.
    pub tally: Tally,
    atlas: Atlas,
    local: LocalMap,
    /// The base's pose in the local map at the last scan, and the share of the last matched scan that fitted.
    pose: Pose,
    fitted_share: f64,
    trail: Trail,
    /// Counts the stretches of the trail in which every scan was matched.
    stretch: u32,
    /// The patch that is taking views.
    open: Option<usize>,
    reviewed: Option<Time>,
    /// The patch further off that was last considered for a loop.
    considered: usize,
    loops: Loops,
    adrift: Option<Adrift>,
    /// Kept only when recording.
    sweeps: Option<Vec<Arc<Sweep>>>,
    /// The views that have seen through the map's walls since one last fitted them.
    refuted: u32,
    /// Whether the loaded map has only landmarks, so that the walls cannot say where in it the robot is.
    defers_to_landmarks: bool,
    fixed: bool,
    searching: bool,
    least_variance: f64,
}

/// A sweep, deskewed.
struct Scan<'a> {
    sweep: &'a Arc<Sweep>,
    view: View,
    hits: Vec<Hit>,
}

impl<'a> Scan<'a> {
    fn new(sweep: &'a Arc<Sweep>, motion: impl Fn(f64) -> Pose) -> Self {
        let view = sweep.view(motion);
        Self { sweep, hits: sweep.hits(&view), view }
    }
}

/// Of a loaded patch's position and heading.
fn loaded_variance(params: &Params) -> [f64; 2] {
    [params.map.stddev, params.map.stddev / PATCH_ARM].map(|stddev| (stddev * stddev).max(1e-8))
}

impl Walls {
    /// Loads `map` into `window`. While `searching`, the window's frame is not yet the map's.
    pub fn new(
        params: &Params,
        Map { landmarks, patches: map }: &Map,
        window: &mut Window,
        searching: bool,
        recording: bool,
    ) -> Self {
        let load = |PlacedPatch { pose, views }: &PlacedPatch| Entry {
            keys: window.load_patch(*pose, (!params.map.fixed).then_some(loaded_variance(params))),
            patch: Patch::new(views.clone()),
            standing: Standing::Loaded,
            born: None,
            sweeps: Vec::new(),
        };
        let least_variance = params.scan.range_stddev.powi(2);
        Self {
            tally: Tally::default(),
            atlas: Atlas {
                entries: map.iter().map(load).collect(),
                variance: least_variance.max(0.02 * 0.02),
                has_odometry: false,
            },
            local: LocalMap::default(),
            pose: Pose::default(),
            fitted_share: 0.0,
            trail: Trail::default(),
            stretch: 0,
            open: None,
            reviewed: None,
            considered: 0,
            loops: Loops::default(),
            adrift: (!map.is_empty()).then(Adrift::default),
            defers_to_landmarks: map.is_empty() && !landmarks.is_empty(),
            refuted: 0,
            sweeps: recording.then(Vec::new),
            fixed: params.map.fixed,
            searching,
            least_variance,
        }
    }

    /// Takes one sweep into the window, and returns the pose that it shows. It is accounted for even on an error.
    pub fn add_sweep(
        &mut self,
        window: &mut Window,
        sweep: &Arc<Sweep>,
    ) -> Result<Option<ScanPose>, NotDefinite> {
        match self.take(window, sweep) {
            Ok(shown) => {
                self.tally.used += 1;
                Ok(shown)
            }
            Err(reason) => {
                self.tally.drop(reason, 1);
                if reason == SOLVE_FAILED { Err(NotDefinite) } else { Ok(None) }
            }
        }
    }

    fn take(&mut self, window: &mut Window, sweep: &Arc<Sweep>) -> Result<Option<ScanPose>, Reason> {
        if ![sweep.start(), sweep.time, sweep.end()].into_iter().all(|time| window.admit(time)) {
            return Err(TOO_LATE);
        }
        if let Some(cut) = window.take_cut() {
            self.cast_off(Some(cut));
        }
        if window.is_cut_after(sweep.start()) {
            return Err(NO_MATCH);
        }
        self.atlas.has_odometry = window.has_odometry();
        // 1. Place each beam by the trajectory at its own time.
        window.solve()?;
        let (time, base) = (sweep.time, window.pose(sweep.time));
        let mut scan = Scan::new(sweep, |lag| window.pose(time.after(lag)).seen_from(&base));
        if (scan.hits.len() as f64) < FEWEST_HITS {
            return Err(NO_MATCH);
        }
        self.sweeps.iter_mut().for_each(|sweeps| sweeps.push(sweep.clone()));
        // 2. Match it against the patches around the robot together.
        let shown = self.follow(window, &mut scan)?;
        // 3. Now and then, tie it to each of them, look for loops, and add it to the map.
        let is_new_view = self.trail.is_new_view(&sweep.mount) || self.local.members.is_empty();
        if is_new_view {
            self.trail.add_view(&sweep.mount, &scan.view);
        }
        let mut is_used = shown.is_some();
        if is_new_view || self.reviewed.is_none_or(|last| time.since(last) >= REVIEW_PERIOD) {
            self.reviewed = Some(time);
            is_used |= self.review(window, &scan, is_new_view, shown.is_some())? && is_new_view;
        }
        if is_used { Ok(shown) } else { Err(NO_MATCH) }
    }

    /// Adds what the local map says of the scan's pose, and deskews the scan by that.
    fn follow(&mut self, window: &mut Window, scan: &mut Scan) -> Result<Option<ScanPose>, Reason> {
        let Some(primary) = self.local.primary() else { return Ok(None) };
        let time = scan.sweep.time;
        let (predicted, coasted) =
            (self.estimate_in(window, primary, time), self.pose.compose(&self.trail.coast(time)));
        let mut found = match self.track(&scan.view, &scan.hits, predicted, coasted) {
            Verdict::Fits(found) => found,
            Verdict::Unknown => {
                self.stretch += 1;
                self.move_to(time, predicted);
                return Ok(None);
            }
            Verdict::Elsewhere => {
                self.cast_off(None);
                return Ok(None);
            }
        };
        found.pose = found.pose_near(&predicted, 1.0);
        let base = window.pose(time);
        let sightings = self
            .local
            .sightings(&self.atlas, scan, &found, |lag| window.pose(time.after(lag)).seen_from(&base));
        if !sightings.into_iter().all(|sighting| window.add_patch_sighting(sighting)) {
            return Err(MAP_FULL);
        }
        window.solve()?;
        self.move_to(time, found.pose_near(&self.estimate_in(window, primary, time), SHARP));
        Ok(Some(ScanPose {
            time,
            stretch: self.stretch,
            pose: self.trail.pose,
            covariance: found.covariance(),
        }))
    }

    /// The base's pose in one patch, by the window.
    fn estimate_in(&self, window: &Window, index: usize, time: Time) -> Pose {
        window.pose(time).seen_from(&window.patch_pose(self.atlas.entries[index].keys))
    }

    fn move_to(&mut self, time: Time, pose: Pose) {
        self.trail.advance(time, &std::mem::replace(&mut self.pose, pose).inverse().compose(&pose));
    }

    /// The patches of the map, as of the last solve.
    pub fn map(&self, window: &Window) -> Arc<[PlacedPatch]> {
        self.atlas.placed(&self.atlas.poses(window))
    }
}
