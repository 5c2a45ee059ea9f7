//! With each new view: ties the robot to the patches around it, and maps what is new.

use super::atlas::{Atlas, Candidate, Entry, Link, LocalMap, NEAR, Standing};
use super::recognition::Expectation;
use super::{Scan, Walls};
use crate::estimator::reasons::MAP_FULL;
use crate::estimator::window::Window;
use crate::geometry::distance;
use crate::solver::NotDefinite;
use crate::walls::{Hit, Patch};
use crate::{Pose, Reason, Time};

/// The patches that a view is tied to.
const LINKS: usize = 4;
/// The patches further off that are considered for a loop with each view, in turn.
const CONSIDERED: usize = 12;
/// The share of a view that must be new for a new patch.
const NEW_SHARE: f64 = 0.2;
/// Metres from its origin up to which a patch takes views, and the most views. Drift within that is negligible.
const PATCH_RADIUS: f64 = 2.0;
const MAX_VIEWS: usize = 24;

impl Walls {
    /// Returns whether the scan has been of use.
    pub(super) fn review(
        &mut self,
        window: &mut Window,
        scan: &Scan,
        is_new_view: bool,
        is_tracked: bool,
    ) -> Result<bool, Reason> {
        let time = scan.sweep.time;
        let expected = self.expect(window, time)?;
        let candidate = |expected: &Expectation| {
            let tracked = self
                .local
                .frame_in(expected.index)
                .filter(|_| is_tracked)
                .map(|frame| frame.compose(&self.pose));
            let pose = tracked.or(expected.is_sure().then_some(expected.pose))?;
            Some(Candidate { index: expected.index, pose, is_new: tracked.is_none() })
        };
        let candidates: Vec<_> = expected.iter().filter_map(candidate).collect();
        let mut links = self.atlas.link(&candidates, scan, LINKS);
        let unsure =
            expected.iter().filter(|expected| candidate(expected).is_none() && expected.may_overlap());
        let mut unsure: Vec<_> = unsure.copied().collect();
        if let Some(adrift) = self.adrift.as_mut().filter(|_| expected.iter().any(Expectation::is_vague)) {
            // Among so many places one would fit by chance, so that is left to the search of the whole map.
            adrift.has_no_pose = true;
            unsure.clear();
        }
        links.extend(self.loops.close(&self.atlas, &self.trail, unsure, window));

        // A robot at rest would tell the same again and again.
        let is_news = |link: &Link| is_new_view || self.local.frame_in(link.index).is_none();
        links.retain(|link| !is_news(link) || window.add_patch_sighting(self.atlas.sighting_of(time, link)));
        window.solve()?;
        if links.iter().any(|link| self.atlas.entries[link.index].is_in_map()) {
            self.moor();
        } else if is_new_view && self.has_strayed(&candidates, scan) {
            self.cast_off(None);
            return Ok(false);
        }
        self.tidy(window);
        let added = if is_new_view { self.add_view(window, scan, &links, is_tracked) } else { Ok(()) };
        let members = self
            .open
            .into_iter()
            .chain(links.iter().map(|link| link.index).filter(|at| Some(*at) != self.open));
        let members: Vec<_> =
            members.map(|index| (index, window.patch_pose(self.atlas.entries[index].keys))).collect();
        let Some(&(primary, frame)) = members.first() else { return added.map(|()| false) };
        self.pose = match self.local.frame_in(primary) {
            Some(frame) if is_tracked => frame.compose(&self.pose),
            _ if is_tracked => window
                .patch_pose(self.atlas.entries[self.local.members[0].0].keys)
                .compose(&self.pose)
                .seen_from(&frame),
            _ => window.pose(time).seen_from(&frame),
        };
        self.local = LocalMap::new(&members);
        added.map(|()| true)
    }

    /// The base in the patches around it, in those that it is being matched against, and in a few further off.
    fn expect(&mut self, window: &mut Window, time: Time) -> Result<Vec<Expectation>, NotDefinite> {
        let state = window.state_belief(time)?;
        let (poses, base) = (self.atlas.poses(window), window.pose(time));
        let apart = |index: usize| distance([poses[index].x, poses[index].y], [base.x, base.y]);
        let mut indices = self.atlas.around(&poses, &base);
        indices.extend(self.local.members.iter().map(|(index, _)| *index));
        indices.extend(
            self.loops.proposed(&self.trail).iter().flat_map(|place| self.atlas.around(&poses, place)),
        );
        let reach = NEAR + 10.0 * (state.covariance[(0, 0)] + state.covariance[(1, 1)]).sqrt();
        let in_turn = (1..=poses.len()).map(|step| (self.considered + step) % poses.len());
        let further = in_turn.filter(|at| {
            apart(*at) < reach
                && self.atlas.entries[*at].standing != Standing::Dropped
                && !indices.contains(at)
        });
        let further: Vec<usize> = further.take(CONSIDERED).collect();
        self.considered = further.last().copied().unwrap_or(self.considered);
        indices.extend(further);
        indices.sort_unstable();
        indices.dedup();
        indices.retain(|index| !(self.searching && self.atlas.entries[*index].standing == Standing::Loaded));

        if self.adrift.is_none() {
            let far =
                self.atlas.entries.iter_mut().enumerate().filter(|(index, _)| apart(*index) > 2.0 * NEAR);
            far.for_each(|(_, entry)| entry.patch.release());
        }
        let keys: Vec<_> = indices.iter().map(|index| self.atlas.entries[*index].keys).collect();
        let covariances = window.covariances_in_patches(&state, &keys);
        let expect = |(index, covariance)| {
            Expectation::new(index, base.seen_from(&poses[index]), covariance, self.adrift.is_none())
        };
        Ok(indices.into_iter().zip(covariances).map(expect).collect())
    }

    /// Gives the view to the open patch, or to a new one if it shows new ground.
    fn add_view(
        &mut self,
        window: &mut Window,
        scan: &Scan,
        links: &[Link],
        is_tracked: bool,
    ) -> Result<(), Reason> {
        let in_open = self.open.and_then(|open| Some(self.local.frame_in(open)?.compose(&self.pose)));
        if let Some((open, pose)) = self.open.zip(in_open) {
            let entry = &mut self.atlas.entries[open];
            if is_tracked && pose.x.hypot(pose.y) < PATCH_RADIUS && entry.patch.views.len() < MAX_VIEWS {
                entry.patch.add(scan.view.moved(&pose));
                entry.sweeps.extend(self.sweeps.is_some().then(|| scan.sweep.clone()));
                return Ok(());
            }
        }
        let closed = self.close_patch();
        // The patch that has just been closed has seen all this from a step away, and says nothing of what is ahead.
        let older = links.iter().filter(|link| Some(link.index) != closed);
        let is_known = |hit: &&Hit| {
            older
                .clone()
                .any(|link| self.atlas.entries[link.index].patch.explains(&hit.moved(&link.found.pose)))
        };
        let is_close =
            older.clone().any(|link| link.found.pose.x.hypot(link.found.pose.y) < 2.0 * PATCH_RADIUS);
        let known = scan.hits.iter().filter(is_known).count();
        if is_close && known as f64 >= (1.0 - NEW_SHARE) * scan.hits.len() as f64 {
            return Ok(());
        }
        let keys = window.add_patch(window.pose(scan.sweep.time)).ok_or(MAP_FULL)?;
        window.add_patch_sighting(Atlas::first_sighting(keys, scan.sweep.time, Pose::default(), is_tracked));
        self.open = Some(self.atlas.entries.len());
        self.atlas.entries.push(Entry {
            keys,
            patch: Patch::new([scan.view.clone()].into()),
            standing: self.new_standing(),
            born: Some(scan.sweep.time),
            sweeps: Vec::from_iter(self.sweeps.is_some().then(|| scan.sweep.clone())),
        });
        Ok(())
    }

    pub(super) fn close_patch(&mut self) -> Option<usize> {
        self.open.take().inspect(|open| self.atlas.entries[*open].patch.release())
    }
}
