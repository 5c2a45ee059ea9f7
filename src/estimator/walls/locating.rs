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
/// Views that must see through the map's walls, with none fitting it in between, for the robot to be elsewhere.
const REFUTED_VIEWS: u32 = 5;
/// Views after which a robot that is mapping takes the ground to be new: as a rule, and if either its pose is in
/// doubt or other places fit.
const NEW_GROUND: [usize; 2] = [12, 40];
/// The most patches that are kept only to follow the robot by.
const MAX_AIDS: usize = 200;

#[derive(Default)]
pub struct Adrift {
    /// Whether the estimate is too vague to go by, or the scans contradict it.
    pub has_no_pose: bool,
    since: Option<Time>,
    search: Option<GlobalSearch>,
    /// Where the last search put the trail's frame in the map.
    proposal: Option<Pose>,
    is_ambiguous: bool,
}

/// Where the base is in the map, at a time.
pub struct Located(pub Time, pub Pose);

impl Walls {
    /// Forgets where the robot is among the patches: because the trajectory was `cut` at a time, or with no cut
    /// because the scans contradict it.
    pub(super) fn cast_off(&mut self, cut: Option<Time>) {
        self.close_patch();
        (self.local, self.trail, self.loops, self.refuted) = Default::default();
        (self.stretch, self.fitted_share) = (self.stretch + 1, 0.0);
        for entry in &mut self.atlas.entries {
            if !entry.is_in_map() || (cut.is_some() && entry.born >= cut) {
                entry.standing = Standing::Dropped;
            }
        }
        let has_map = self.atlas.entries.iter().any(|entry| entry.is_in_map());
        self.adrift = has_map.then(|| Adrift { has_no_pose: cut.is_none(), ..Adrift::default() });
    }

    /// That of a patch which is made now.
    pub(super) fn new_standing(&self) -> Standing {
        match self.adrift {
            _ if self.fixed || self.searching => Standing::Aid,
            Some(_) => Standing::Adrift,
            None => Standing::Mapped,
        }
    }

    /// Frees what dropped patches hold, so that a robot can run for ever. A recording keeps all for the batch solve.
    pub(super) fn tidy(&mut self, window: &mut Window) {
        if self.sweeps.is_some() {
            return;
        }
        let aids = self
            .atlas
            .entries
            .iter_mut()
            .enumerate()
            .rev()
            .filter(|(_, entry)| entry.standing == Standing::Aid);
        let old = aids.skip(MAX_AIDS).filter(|(index, _)| self.local.frame_in(*index).is_none());
        old.for_each(|(_, entry)| entry.standing = Standing::Dropped);
        for entry in self.atlas.entries.iter_mut().filter(|entry| entry.standing == Standing::Dropped) {
            if !entry.patch.views.is_empty() && window.retire_patch(entry.keys) {
                entry.patch = Patch::default();
            }
        }
    }

    /// Takes a view that fits no patch of the map. Returns whether so many have seen through the walls of a fixed
    /// one that the robot is elsewhere, and not just on new ground.
    pub(super) fn has_strayed(&mut self, candidates: &[Candidate], scan: &Scan) -> bool {
        let alone = Patch::new([scan.view.clone()].into());
        let refutes = |it: &Candidate| {
            let entry = &self.atlas.entries[it.index];
            entry.is_in_map() && entry.patch.compare(&alone, &it.pose).is_refuted()
        };
        self.refuted += u32::from(candidates.iter().any(refutes));
        self.fixed && self.adrift.is_none() && self.refuted >= REFUTED_VIEWS
    }

    /// Notes that the robot is tied to the map again.
    pub(super) fn moor(&mut self) {
        self.refuted = 0;
        if self.adrift.take().is_some() {
            let adrift = self.atlas.entries.iter_mut().filter(|entry| entry.standing == Standing::Adrift);
            adrift.for_each(|entry| entry.standing = Standing::Mapped);
        }
    }

    /// What the walls say of the robot's place, if they say anything.
    pub fn localization(&self, now: Time) -> Option<Localization> {
        if self.defers_to_landmarks {
            return None;
        }
        let Some(adrift) = &self.adrift else {
            let is_tracked = self.trail.time.is_some_and(|last| now.since(last) < GRACE);
            return (is_tracked && !self.searching).then_some(Localization::Tracking);
        };
        let is_doubted = adrift.has_no_pose || self.fixed || self.refuted > 0;
        let is_overdue =
            self.searching || (is_doubted && adrift.since.is_some_and(|since| now.since(since) >= GRACE));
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
        if let Recognition::Found(link, _) = recognition {
            let then = pose_of(&self.atlas, link.index).compose(&link.found.pose);
            let frame = *adrift.proposal.insert(then.compose(&from.inverse()));
            let is_repeated =
                earlier.is_some_and(|earlier| earlier.compose(&from).is_near(&then, SAME_PLACE));
            return is_repeated.then(|| Located(now, frame.compose(&self.trail.pose)));
        }
        let is_doubted = adrift.has_no_pose || self.refuted > 0;
        let is_new = self.trail.views_so_far >= NEW_GROUND[usize::from(is_doubted || adrift.is_ambiguous)]
            && !(is_doubted && adrift.is_ambiguous);
        if is_new && !(self.fixed || self.searching) {
            self.moor();
        }
        None
    }
}
