//! Decides which landmark each sighting is of, and keeps the map's set of landmarks right.
//!
//! A sighting that fits no mapped landmark starts a tentative one. What becomes of that covers every
//! case: it is confirmed as a new landmark, replaces one that has moved, shows together with others
//! where a lost robot is, or expires as clutter.

mod absence;
mod catalogue;
mod commit;
mod correction;
mod drift;
mod duplicates;
mod evidence;
mod jitter;
mod jump;
mod matching;
mod noise;
mod pairing;
mod pattern;
mod probation;
mod recognition;
mod search;
mod tentative;
mod view;

pub use catalogue::{Catalogue, Role};
pub use duplicates::LandmarkMap;
pub use jump::Detour;
pub use probation::{Closure, Probation};

#[cfg(feature = "ros")]
pub use catalogue::FIRST_ASSIGNED_ID;

use super::Localization;
use super::reasons::{AMBIGUOUS, NOT_IN_MAP, OUTLIER, SOLVE_FAILED, TOO_LATE};
use super::trust::Identified;
use super::window::Window;
use crate::params::LossKind;
use crate::sensor::{Key, SightingFactor, Viewpoint};
use crate::solver::NotDefinite;
use crate::{Params, Pose, Reason, Tally, Time};

/// A sighting of the scan at hand.
#[derive(Clone, Copy)]
struct ScanSighting {
    sighting: SightingFactor,
    from: Viewpoint,
    /// The mapped landmark with its id.
    same_id: Option<Key>,
    assignment: Assignment,
    /// The scan's sightings per square metre around it, once it needs matching.
    crowding: f64,
}

impl ScanSighting {
    fn landmark(&self) -> Option<Key> {
        if let Assignment::Of(key) = self.assignment { Some(key) } else { None }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Assignment {
    Open,
    Of(Key),
    /// The first sighting of a new id.
    New(i32),
    Dropped(Reason),
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Corrections {
    pub relocalizations: u64,
    pub moved: u64,
    pub merged: u64,
}

#[derive(Clone, Default)]
pub struct Associator {
    pub catalogue: Catalogue,
    /// All but `received`.
    pub tally: Tally,
    /// The sightings that were dropped although they might fit a better trajectory. Kept only when recording.
    pub leftovers: Option<Vec<(SightingFactor, Reason)>>,
    pub corrections: Corrections,
    /// For a batch solve to take out. Kept only when recording.
    pub detours: Vec<Detour>,
    pub localization: Localization,
    /// While searching: the motion that takes the estimate into the loaded map, once it is known.
    pub found: Option<Pose>,
    /// The variance of sightings over what is stated, at least 1, from their scatter between scans.
    pub noise_scale: f64,
    /// The sightings of the map in the last scan that had any.
    pub last_accepted: Vec<SightingFactor>,
    pub odometer: drift::Odometer,
    /// The loop that the last scan has shown, until it is closed.
    pub closure: Option<Closure>,
    /// The test of the last loop that was closed, and the time up to which loops have been found to be wrong.
    pub probation: Option<Probation>,
    pub refuted_until: Option<Time>,
    fixed: bool,
    searching: bool,
    /// In standard deviations; `None` takes every id at its word.
    outlier_gate: Option<f64>,
    match_gate: f64,
    confirmations: u32,
    scans: u32,
    last_scan: Option<Time>,
    /// The seconds between the last three scans, as one gap alone may be a silence.
    scan_gaps: [f64; 2],
    /// Sightings of mapped landmarks so far.
    accepted: u64,
    view: view::FieldOfView,
    doubt: absence::Doubt,
    jitter: jitter::Jitter,
    last_jump: Option<jump::Jump>,
    /// When most of a scan was last matched, if only to tentative landmarks.
    explained: Time,
    /// When the map was last searched by shape, and whether a landmark has been confirmed since.
    searched: Time,
    has_news: bool,
    /// Whether the last scan missed many landmarks from before an open loop.
    expects_loop: bool,
    /// The search by shape that is under way.
    search: Option<search::Search>,
    /// When the walls last said where the robot is or is not, which then needs no search by shape.
    deferred: Option<Time>,
    /// Square metres in view, and things per square metre, judged by the last scan that needed matching.
    area: f64,
    density: f64,
    /// The landmarks with no id that were confirmed last, oldest first.
    newcomers: Vec<Key>,
    /// Where the round of checks for duplicates has got to.
    duplicate_cursor: Key,
    items: Vec<ScanSighting>,
}

impl Associator {
    /// While `searching`, the window's frame is not yet the map's.
    pub fn new(params: &Params, catalogue: Catalogue, start: Time, searching: bool, recording: bool) -> Self {
        Self {
            catalogue,
            leftovers: recording.then(Vec::new),
            localization: if searching { Localization::Searching } else { Localization::Tracking },
            noise_scale: 1.0,
            fixed: params.map.fixed,
            searching,
            outlier_gate: (params.robust.kind != LossKind::None).then_some(params.robust.gate),
            match_gate: params.association.gate,
            confirmations: params.association.confirmations,
            explained: start,
            ..Self::default()
        }
    }

    /// Matches one scan to the landmarks. `take_scan` must follow, unless there is an error, on which every sighting
    /// is accounted for.
    pub fn match_scan(
        &mut self,
        window: &mut Window,
        sightings: impl Iterator<Item = SightingFactor>,
    ) -> Result<(), NotDefinite> {
        let mut items = std::mem::take(&mut self.items);
        let paused = window.end();
        self.admit(window, sightings, &mut items);
        let Some(time) = items.iter().map(|item| item.sighting.time).max() else { return Ok(()) };
        let known =
            items.iter().filter_map(|item| Some(SightingFactor { landmark: item.same_id?, ..item.sighting }));
        let sees_map = !self.searching && known.clone().next().is_some();
        if sees_map && window.guess_across_pause(paused, time, known) {
            items.iter_mut().for_each(|item| item.from = Viewpoint::new(window.pose(item.sighting.time)));
        }
        self.note_scan(time);
        self.expire(window, time, self.scans, items.len());
        self.screen_by_id(window, &mut items);
        if let Err(failure) = self.decide(window, &mut items) {
            self.tally.drop(SOLVE_FAILED, items.len() as u64);
            return Err(failure);
        }
        self.items = items;
        Ok(())
    }

    /// Gives up the scan that has been matched.
    pub fn abandon_scan(&mut self) {
        std::mem::take(&mut self.items).into_iter().for_each(|item| self.discard(item.sighting, AMBIGUOUS));
    }

    /// Takes the scan that has been matched into the window.
    pub fn take_scan(&mut self, window: &mut Window) -> Result<(), NotDefinite> {
        let mut items = std::mem::take(&mut self.items);
        let Some(time) = items.iter().map(|item| item.sighting.time).max() else { return Ok(()) };
        let is_timed = self.outlier_gate.is_some() && items.iter().all(|item| item.sighting.id.is_none());
        if is_timed {
            self.restamp(window, &mut items);
        }
        self.weigh_scan(window, &mut items);
        self.commit(window, &mut items);
        self.keep_for_restamp(if is_timed { &items } else { &[] });
        let outcome = self.review(window, &items, time);
        self.items = items;
        outcome
    }

    /// Tests the map and the robot's place against the scan that has just been taken in.
    fn review(&mut self, window: &mut Window, items: &[ScanSighting], now: Time) -> Result<(), NotDefinite> {
        let is_lost =
            matches!(self.localization, Localization::Lost | Localization::Ambiguous) && !self.searching;
        if is_lost
            && self.fixed
            && now.since(self.explained) > 2.0 * self.patience()
            && !window.has_odometry()
        {
            self.forget_motion(window);
        }
        let relocalizations = self.corrections.relocalizations;
        self.confirm(window, now);
        self.newcomers.retain(|&key| self.catalogue.entries[key].id().is_some());
        self.recognise(window, items)?;
        if self.closure.is_some() {
            return Ok(());
        }
        if relocalizations == self.corrections.relocalizations {
            self.merge_duplicates(window, items)?;
        }
        // What the next scan would find expired goes now, so that the window is factored anew once and not twice.
        self.expire(window, now.after(self.scan_period()), self.scans.wrapping_add(1), items.len());
        Ok(())
    }

    fn admit(
        &mut self,
        window: &mut Window,
        sightings: impl Iterator<Item = SightingFactor>,
        items: &mut Vec<ScanSighting>,
    ) {
        items.clear();
        self.scans = self.scans.wrapping_add(1);
        for sighting in sightings {
            let from = match items.last() {
                Some(last) if last.sighting.time == sighting.time => last.from,
                _ if window.admit(sighting.time) => Viewpoint::new(window.pose(sighting.time)),
                _ => {
                    self.tally.drop(TOO_LATE, 1);
                    continue;
                }
            };
            let sighting = SightingFactor { scan: self.scans, ..sighting };
            let same_id = sighting.id.and_then(|id| self.catalogue.claim(id));
            items.push(ScanSighting { sighting, from, same_id, assignment: Assignment::Open, crowding: 0.0 });
        }
    }

    /// The sightings of the last scan whose landmark is known, by its id if the gate refused it.
    pub fn identified(&self) -> impl Iterator<Item = Identified<'_>> + Clone {
        self.items.iter().filter(|item| !item.sighting.is_muted).filter_map(|item| {
            let matched = item.landmark();
            let key = self.catalogue.resolve(item.same_id.filter(|_| !self.searching).or(matched)?);
            let entry = &self.catalogue.entries[key];
            let support = if entry.loaded { u32::MAX } else { entry.support };
            let (sighting, from, landmark) = (&item.sighting, &item.from, (key, entry.first_seen));
            Some(Identified {
                sighting,
                from,
                landmark,
                support: entry.id().map(|_| support),
                is_accepted: matched.is_some_and(|matched| self.catalogue.resolve(matched) == key),
            })
        })
    }

    fn note_scan(&mut self, time: Time) {
        let since = self.last_scan.map_or(0.0, |last| time.since(last));
        if since > 0.0 {
            self.jitter.note_gap(since);
            self.scan_gaps = [since, if self.scan_gaps[0] > 0.0 { self.scan_gaps[0] } else { since }];
        }
        self.last_scan = Some(self.last_scan.map_or(time, |last| last.max(time)));
    }

    fn scan_period(&self) -> f64 {
        self.scan_gaps[0].min(self.scan_gaps[1])
    }

    /// Whether scans come so seldom that this one may have left the window before two more have come.
    fn is_last_chance(&self, window: &Window) -> bool {
        2.0 * self.scan_period() >= window.length()
    }

    /// Settles the identified sightings that need no covariance: nearly all, on most runs.
    fn screen_by_id(&self, window: &Window, items: &mut [ScanSighting]) {
        let mut all_fit = true;
        for item in items.iter_mut() {
            match (item.sighting.id, item.same_id) {
                (Some(_), None) if self.fixed => item.assignment = Assignment::Dropped(NOT_IN_MAP),
                (Some(_), Some(key)) if !self.searching => {
                    let factor = item.sighting.model.linearise(&item.from, window.position(key));
                    let limit =
                        self.outlier_gate.map_or(f64::INFINITY, |gate| gate * gate * self.noise_scale);
                    all_fit &= factor.squared() <= limit;
                }
                _ => {}
            }
        }
        if all_fit && !self.searching {
            for item in items {
                item.assignment = item.same_id.map_or(item.assignment, Assignment::Of);
            }
        }
    }

    /// Forgets the window's sightings, ahead of `Window::start_over`.
    pub fn start_over(&mut self, window: &mut Window) {
        self.expire_all(window);
        self.withdraw(window.take_sightings(|_| true), SOLVE_FAILED);
    }

    /// The landmarks to be shown. Once outliers are about, one that was seen only once or twice may be one.
    pub fn listed(&self) -> impl Iterator<Item = (i32, Key)> {
        let suspect = self.tally.dropped_for(OUTLIER.name) + self.tally.dropped_for(AMBIGUOUS.name);
        let trusting = self.outlier_gate.is_none() || 200 * suspect <= self.tally.used;
        self.catalogue.mapped().filter(move |&(_, key)| {
            let entry = &self.catalogue.entries[key];
            !entry.is_absent() && (trusting || entry.is_established() || entry.is_assigned())
        })
    }
}
