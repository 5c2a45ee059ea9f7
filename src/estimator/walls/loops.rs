//! Closes a loop once the last views fit one older place again and again, and no other that the drift allows.

use std::collections::BTreeMap;

use super::atlas::{Atlas, Link};
use super::recognition::{Expectation, Recognition, SAME_PLACE, across_loop};
use super::trail::Trail;
use crate::Pose;
use crate::estimator::window::Window;

/// The patches that are searched with each view: as a rule, and while a loop awaits its proof.
const SEARCHED: [usize; 2] = [2, 5];
/// A short loop that moves the robot by less than these metres and radians needs no proof.
const SMALL_CORRECTION: [f64; 2] = [0.5, 0.15];
/// The views with which any other must be found.
const CONFIRMATIONS: u32 = 3;

struct Proposal {
    /// Where it puts the trail's frame in the map.
    frame: Pose,
    /// The round in which it came up, and the rounds that have found it.
    since: u64,
    found: u32,
}

#[derive(Default)]
pub struct Loops {
    round: u64,
    /// The round in which each patch was last searched.
    searched: BTreeMap<usize, u64>,
    proposal: Option<Proposal>,
}

impl Loops {
    /// `unsure` are the patches that the robot may be in, but where a fit alone would not find its place.
    pub fn close(
        &mut self,
        atlas: &Atlas,
        trail: &Trail,
        mut unsure: Vec<Expectation>,
        window: &Window,
    ) -> Option<Link> {
        self.round += 1;
        // The nearest each time, and the others in turn.
        unsure.sort_by(|a, b| a.distance().total_cmp(&b.distance()));
        unsure.get_mut(1..)?.sort_by_key(|expected| self.searched.get(&expected.index).copied());
        let (surroundings, mut latest) = (trail.surroundings(), None);
        for expected in unsure.iter().take(SEARCHED[usize::from(self.proposal.is_some())]) {
            self.searched.insert(expected.index, self.round);
            let Recognition::Found(link) = across_loop(atlas, &surroundings, expected) else { continue };
            if expected.is_narrow() && link.found.pose.is_near(&expected.pose, SMALL_CORRECTION) {
                return Some(link);
            }
            let base = window.patch_pose(atlas.entries[link.index].keys).compose(&link.found.pose);
            let agrees = |proposal: &Proposal| proposal.frame.compose(&trail.pose).is_near(&base, SAME_PLACE);
            let earlier = self.proposal.take().filter(agrees);
            let (since, found) =
                earlier.map_or((self.round, 1), |it| (it.since, it.found + u32::from(latest.is_none())));
            self.proposal = Some(Proposal { frame: base.compose(&trail.pose.inverse()), since, found });
            latest = Some(link);
        }
        let is_tried = |since: u64, other: &Expectation| {
            self.searched.get(&other.index).is_some_and(|round| *round >= since)
        };
        let is_proven =
            |it: &Proposal| it.found >= CONFIRMATIONS && unsure.iter().all(|other| is_tried(it.since, other));
        let proven = latest.filter(|_| self.proposal.as_ref().is_some_and(is_proven));
        // One that is not found again is forgotten in time, since the trail drifts too.
        self.proposal.take_if(|it| proven.is_some() || self.round > it.since + 10 * u64::from(it.found));
        proven
    }
}
