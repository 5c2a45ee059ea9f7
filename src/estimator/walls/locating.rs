//! Finds the robot when the patches that it is making are not tied to the map: at the start, or after it was moved.

use super::atlas::{Atlas, Candidate, Standing};
use super::recognition::{GlobalSearch, Recognition, SAME_PLACE};
use super::{Scan, Walls};
use crate::estimator::Localization;
use crate::estimator::window::Window;
use crate::walls::Patch;
use crate::{Pose, Time};

/// Seconds that a search near the estimate has, before the robot counts as lost.
const GRACE: f64 = 2.0;
/// Views that must see through a fixed map's walls, with none fitting it in between, before the robot counts as lost.
const REFUTED_VIEWS: u32 = 5;
/// Views after which a robot that is mapping takes the ground to be new.
const NEW_GROUND: usize = 40;

#[derive(Default)]
pub struct Adrift {
    since: Option<Time>,
    search: Option<GlobalSearch>,
    /// Where the last search put the trail's frame in the map.
    proposal: Option<Pose>,
    is_ambiguous: bool,
}

/// Where the base is in the map, at a time.
pub struct Located(pub Time, pub Pose);

impl Walls {
    /// Forgets where the robot is among the patches.
    pub(super) fn cast_off(&mut self) {
        self.close_patch();
        (self.local, self.trail, self.loops) = Default::default();
        (self.stretch, self.fitted_share) = (self.stretch + 1, 0.0);
        // In a fixed map the robot's own patches are only an aid, and may lie in the wrong place.
        let aids =
            self.atlas.entries.iter_mut().filter(|entry| self.fixed && entry.standing == Standing::Mapped);
        aids.for_each(|entry| entry.standing = Standing::Dropped);
        self.settle(Standing::Dropped);
        self.adrift = self.atlas.entries.iter().any(|entry| entry.is_in_map()).then(Adrift::default);
    }

    /// Whether a match with this patch shows that the robot knows its place.
    pub(super) fn anchors(&self, index: usize) -> bool {
        self.atlas.entries[index].standing == Standing::Loaded
            || (self.atlas.entries[index].is_in_map() && !self.fixed)
    }

    /// Takes a view that fits no loaded patch. Returns whether so many have seen through the walls of a fixed map
    /// that the robot is elsewhere, and not just on new ground.
    pub(super) fn has_strayed(&mut self, candidates: &[Candidate], scan: &Scan) -> bool {
        let alone = Patch::new([scan.view.clone()].into());
        let refutes = |it: &Candidate| {
            self.anchors(it.index)
                && self.atlas.entries[it.index].patch.compare(&alone, &it.pose).is_refuted()
        };
        self.refuted += u32::from(self.fixed && self.adrift.is_none() && candidates.iter().any(refutes));
        self.refuted >= REFUTED_VIEWS && std::mem::take(&mut self.refuted) > 0
    }

    /// Notes that the robot is tied to the map again.
    pub(super) fn moor(&mut self) {
        self.refuted = 0;
        if self.adrift.take().is_some() {
            self.settle(Standing::Mapped);
        }
    }

    fn settle(&mut self, standing: Standing) {
        let adrift = self.atlas.entries.iter_mut().filter(|entry| entry.standing == Standing::Adrift);
        adrift.for_each(|entry| entry.standing = standing);
    }

    /// What the walls say of the robot's place, if they say anything.
    pub fn localization(&self, now: Time) -> Option<Localization> {
        let Some(adrift) = &self.adrift else {
            let is_tracked = self.trail.time.is_some_and(|last| now.since(last) < GRACE);
            return (is_tracked && !self.searching).then_some(Localization::Tracking);
        };
        let is_overdue = self.searching || adrift.since.is_some_and(|since| now.since(since) >= GRACE);
        let alone = if self.searching { Localization::Searching } else { Localization::Lost };
        is_overdue.then_some(if adrift.is_ambiguous { Localization::Ambiguous } else { alone })
    }

    /// Takes the search of the whole map one step on. Follows `add_sweep`.
    pub fn locate(&mut self, window: &Window) -> Option<Located> {
        let (adrift, now) = (self.adrift.as_mut()?, self.trail.time?);
        if now.since(*adrift.since.get_or_insert(now)) < GRACE / 2.0 && !self.searching {
            return None;
        }
        let search = adrift
            .search
            .get_or_insert_with(|| GlobalSearch::new(self.trail.surroundings(), self.trail.pose));
        let pose_of = |atlas: &Atlas, index: usize| window.patch_pose(atlas.entries[index].keys);
        let (recognition, from) = (search.step(&self.atlas, pose_of)?, search.from);
        let earlier = adrift.proposal.take();
        (adrift.search, adrift.is_ambiguous) = (None, matches!(recognition, Recognition::Ambiguous));
        if let Recognition::Found(link) = recognition {
            let then = pose_of(&self.atlas, link.index).compose(&link.found.pose);
            let frame = *adrift.proposal.insert(then.compose(&from.inverse()));
            let is_repeated =
                earlier.is_some_and(|earlier| earlier.compose(&from).is_near(&then, SAME_PLACE));
            return is_repeated.then(|| Located(now, frame.compose(&self.trail.pose)));
        }
        if !(self.fixed || self.searching || adrift.is_ambiguous) && self.trail.views_so_far >= NEW_GROUND {
            self.moor();
        }
        None
    }
}
