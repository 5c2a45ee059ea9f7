//! Closes a loop once the last views fit one older place again and again, and no other that the drift allows.

use std::collections::BTreeMap;

use super::atlas::{Atlas, Link};
use super::recognition::{Expectation, Recognition, SAME_PLACE, across_loop};
use super::trail::Trail;
use crate::Pose;
use crate::estimator::window::Window;

/// The patches that are searched with each view: as a rule, and if many are in reach or a loop awaits its proof.
const SEARCHED: [usize; 2] = [2, 5];
/// A short loop that moves the robot by less than these metres and radians needs no proof.
const SMALL_CORRECTION: [f64; 2] = [0.5, 0.15];
/// The views with which any other must be found.
const CONFIRMATIONS: u32 = 3;
/// Another place with this share of a loop's support starts its proof again.
const RIVAL: f64 = 0.85;
/// The views within which a rival must turn up, where too many patches are in reach to try them all.
const LONGEST_PROOF: u64 = 12;

struct Proposal {
    /// Where it puts the trail's frame in the map.
    frame: Pose,
    /// The round in which it came up, and the rounds that have found it.
    since: u64,
    found: u32,
    /// The most that it has had.
    support: f64,
}

#[derive(Default)]
pub struct Loops {
    round: u64,
    /// The round in which each patch was last searched.
    searched: BTreeMap<usize, u64>,
    proposal: Option<Proposal>,
}

impl Loops {
    /// Where a loop that awaits its proof puts the base in the map.
    pub fn proposed(&self, trail: &Trail) -> Option<Pose> {
        self.proposal.as_ref().map(|proposal| proposal.frame.compose(&trail.pose))
    }

    /// `unsure` are the patches that the robot may be in, but where a fit alone would not find its place.
    pub fn close(
        &mut self,
        atlas: &Atlas,
        trail: &Trail,
        mut unsure: Vec<Expectation>,
        window: &Window,
    ) -> Option<Link> {
        self.round += 1;
        // The nearest to the likeliest place each time, and the others in turn.
        let proposed = self.proposed(trail);
        let frame = |index: usize| window.patch_pose(atlas.entries[index].keys);
        let hint = |expected: &Expectation| proposed.map(|base| base.seen_from(&frame(expected.index)));
        unsure.sort_by_cached_key(|expected| {
            let pose = hint(expected).unwrap_or(expected.pose);
            pose.x.hypot(pose.y).to_bits()
        });
        unsure.get_mut(1..)?.sort_by_key(|expected| self.searched.get(&expected.index).copied());
        let (surroundings, mut latest) = (trail.surroundings(), None);
        for expected in
            unsure.iter().take(SEARCHED[usize::from(proposed.is_some() || unsure.len() > 2 * SEARCHED[1])])
        {
            self.searched.insert(expected.index, self.round);
            let Recognition::Found(link, support) =
                across_loop(atlas, &surroundings, expected, hint(expected))
            else {
                continue;
            };
            if expected.is_narrow() && link.found.pose.is_near(&expected.pose, SMALL_CORRECTION) {
                return Some(link);
            }
            let (base, since) = (frame(link.index).compose(&link.found.pose), self.round);
            let new = Proposal { frame: base.compose(&trail.pose.inverse()), since, found: 1, support };
            match &mut self.proposal {
                Some(old) if old.frame.compose(&trail.pose).is_near(&base, SAME_PLACE) => {
                    let found = old.found + u32::from(latest.replace(link).is_none());
                    *old = Proposal { since: old.since, found, support: support.max(old.support), ..new };
                }
                Some(old) if support < RIVAL * old.support => {}
                Some(old) if support < old.support => (old.since, old.found) = (since, 1),
                _ => (self.proposal, latest) = (Some(new), Some(link)),
            }
        }
        let is_tried = |since: u64, other: &Expectation| {
            self.searched.get(&other.index).is_some_and(|round| *round >= since)
        };
        let is_proven = |it: &Proposal| {
            it.found >= CONFIRMATIONS
                && (self.round >= it.since + LONGEST_PROOF
                    || unsure.iter().all(|other| is_tried(it.since, other)))
        };
        let proven = latest.filter(|_| self.proposal.as_ref().is_some_and(is_proven));
        // One that is not found again is forgotten in time, since the trail drifts too.
        self.proposal.take_if(|it| proven.is_some() || self.round > it.since + 10 * u64::from(it.found));
        proven
    }
}
