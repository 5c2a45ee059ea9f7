//! Recognises older parts of the map in the last views: across a loop, and anywhere when the robot is lost.

use std::f64::consts::PI;

use nalgebra::{Matrix3, Vector3};

use super::atlas::{Atlas, Link};
use crate::Pose;
use crate::geometry::wrap;
use crate::walls::{Agreement, Match, Patch, Region, SEARCH_REACH, search};

/// Drift may have this many times the variance that the estimate allows, since scans share their errors.
const DRIFT: f64 = 16.0;
/// Radians of uncertainty in heading at which a lidar's bias, which adds up faster than noise, has doubled that.
const BIAS_TAKES_OVER: f64 = 0.02;
/// Metres and radians that are allowed besides.
const LEAST_DRIFT: [f64; 2] = [0.05, 0.01];
/// The χ² within which a drift is believed.
const GATE: f64 = 14.0;
/// Metres and radians of such drift at which its usual size is still within the reach of a fit.
const SURE: [f64; 2] = [0.8, 0.2];
/// The share of the views that must lie on a patch's surfaces: across a loop; and with no idea of the place,
/// from a few views and from a whole stretch. Corridors look alike, and the robot may not be in the map at all.
const LOOP_SHARE: f64 = 0.3;
const ANYWHERE_SHARE: [f64; 2] = [0.75, 0.6];
const STRETCH: usize = 8;
/// Another place with this share of the best one's support is a rival.
const RIVAL: f64 = 0.6;
/// The surfels of the views that are fitted to a patch.
const FITTED: usize = 250;
/// Fits within these metres and radians are of one place.
pub const SAME_PLACE: [f64; 2] = [0.3, 0.1];
/// Patches that a search of the whole map covers with each scan, and the places that it then verifies.
const PATCHES_PER_SCAN: usize = 6;
const VERIFIED: usize = 16;

/// Where the estimate has the base in one patch's frame.
#[derive(Clone, Copy)]
pub struct Expectation {
    pub index: usize,
    pub pose: Pose,
    /// The covariance of the drift that is allowed for.
    drift: Matrix3<f64>,
}

impl Expectation {
    /// `is_drift` says that the covariance has built up by matching scans, and is not that of a given pose.
    pub fn new(index: usize, pose: Pose, covariance: Matrix3<f64>, is_drift: bool) -> Self {
        let [metres, radians] = LEAST_DRIFT.map(|stddev| stddev * stddev);
        let excess =
            if is_drift { DRIFT * (1.0 + (covariance.m33 / BIAS_TAKES_OVER.powi(2)).min(9.0)) } else { 1.0 };
        Self {
            index,
            pose,
            drift: covariance * excess + Matrix3::from_diagonal(&[metres, metres, radians].into()),
        }
    }

    /// Metres and radians by which it may be off.
    fn reach(&self) -> [f64; 2] {
        [self.drift.m11 + self.drift.m22, self.drift.m33].map(|variance| (GATE * variance).sqrt())
    }

    /// Whether a fit from there would find the right place.
    pub fn is_sure(&self) -> bool {
        self.reach()[0] < SURE[0] && self.reach()[1] < SURE[1]
    }

    /// Whether one search covers all that it allows, and whether not even a few do.
    pub fn is_narrow(&self) -> bool {
        self.reach()[0] < SEARCH_REACH
    }

    pub fn is_vague(&self) -> bool {
        self.reach()[0] > 2.0 * SEARCH_REACH
    }

    /// Whether the base may be within the patch.
    pub fn may_overlap(&self) -> bool {
        self.pose.x.hypot(self.pose.y) < SEARCH_REACH + self.reach()[0]
    }

    pub fn allows(&self, pose: &Pose) -> bool {
        let off = Vector3::new(pose.x - self.pose.x, pose.y - self.pose.y, wrap(pose.yaw - self.pose.yaw));
        self.drift.cholesky().is_some_and(|factor| off.dot(&factor.solve(&off)) < GATE)
    }
}

/// A place with what speaks for and against it.
#[derive(Clone, Copy)]
struct Place {
    link: Link,
    /// In a frame that all rivals share.
    pose: Pose,
    agreement: Agreement,
}

pub enum Recognition {
    /// With its support.
    Found(Link, f64),
    Ambiguous,
    Nowhere,
}

impl Place {
    fn verify(atlas: &Atlas, link: Link, frame: &Pose, surroundings: &Patch) -> Self {
        let agreement = atlas.entries[link.index].patch.compare(surroundings, &link.found.pose);
        Self { link, pose: frame.compose(&link.found.pose), agreement }
    }

    fn has(&self, support: f64) -> bool {
        self.agreement.support() >= support
            && !self.agreement.is_disputed()
            && !self.agreement.is_disputed_in_detail()
    }
}

/// Where more of the views overlap a patch is not thereby the likelier place, so any second one that fits is a rival.
fn decide(places: &[Place], share: f64) -> Recognition {
    let fitting = places.iter().filter(|place| place.has(share));
    let Some(best) = fitting.max_by(|a, b| a.agreement.support().total_cmp(&b.agreement.support())) else {
        return Recognition::Nowhere;
    };
    let is_rival = |other: &Place| {
        other.has(RIVAL * best.agreement.support()) && !other.pose.is_near(&best.pose, SAME_PLACE)
    };
    if places.iter().any(is_rival) {
        Recognition::Ambiguous
    } else {
        Recognition::Found(best.link, best.agreement.support())
    }
}

/// Looks for `surroundings` in one patch, as far as the robot may have drifted. `hint` is a place to try.
pub fn across_loop(
    atlas: &Atlas,
    surroundings: &Patch,
    expected: &Expectation,
    hint: Option<Pose>,
) -> Recognition {
    let [_, turn] = expected.reach();
    let centre = if expected.is_narrow() { expected.pose } else { Pose::new(0.0, 0.0, expected.pose.yaw) };
    let region = Region { centre, turn, allows: &|pose| expected.allows(pose) };
    let starts = search(&atlas.entries[expected.index].patch, surroundings, &region, 4).into_iter();
    let hits = surroundings.sample(FITTED);
    let places = starts.map(|(_, start)| start).chain([expected.pose]).chain(hint).map(|start| {
        // In a bare corridor all places are then one, which says nothing of the way along it.
        let found = atlas.fit(expected.index, &hits, start);
        let link = Link {
            index: expected.index,
            found: Match { pose: found.pose_near(&expected.pose, 1.0), ..found },
        };
        Place::verify(atlas, link, &Pose::default(), surroundings)
    });
    decide(&Vec::from_iter(places.filter(|place| expected.allows(&place.pose))), LOOP_SHARE)
}

/// A search of the whole map, which is spread over many scans.
pub struct GlobalSearch {
    surroundings: Patch,
    /// The base's pose on the trail when it began.
    pub from: Pose,
    next_patch: usize,
    /// The best so far, each with its score and its patch.
    starts: Vec<(u8, usize, Pose)>,
    places: Vec<Place>,
}

impl GlobalSearch {
    pub fn new(surroundings: Patch, from: Pose) -> Self {
        Self { surroundings, from, next_patch: 0, starts: Vec::new(), places: Vec::new() }
    }

    /// Does one scan's share of the work, and gives the result once there is one.
    pub fn step(&mut self, atlas: &Atlas, pose_of: impl Fn(&Atlas, usize) -> Pose) -> Option<Recognition> {
        if self.next_patch < atlas.entries.len() {
            let region = Region { centre: Pose::default(), turn: PI, allows: &|_| true };
            let entries = atlas.entries.iter().enumerate().skip(self.next_patch);
            let mut mapped = entries.filter(|(_, entry)| entry.is_in_map());
            for (index, entry) in mapped.by_ref().take(PATCHES_PER_SCAN) {
                let found = search(&entry.patch, &self.surroundings, &region, 3);
                self.starts.extend(found.into_iter().map(|(score, pose)| (score, index, pose)));
            }
            self.starts.sort_by_key(|(score, ..)| std::cmp::Reverse(*score));
            self.starts.truncate(VERIFIED);
            self.next_patch = mapped.next().map_or(usize::MAX, |(index, _)| index);
            return None;
        }
        for (_, index, start) in self.starts.drain(..self.starts.len().min(PATCHES_PER_SCAN)) {
            let link = Link { index, found: atlas.fit(index, &self.surroundings.sample(FITTED), start) };
            self.places.push(Place::verify(atlas, link, &pose_of(atlas, index), &self.surroundings));
        }
        self.starts.is_empty().then(|| {
            decide(&self.places, ANYWHERE_SHARE[usize::from(self.surroundings.views.len() >= STRETCH)])
        })
    }
}
