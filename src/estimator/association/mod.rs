//! Decides which landmark each sighting is of, and keeps the map's set of landmarks right.
//!
//! A sighting that fits no mapped landmark starts a tentative one. What becomes of that covers every
//! case: it is confirmed as a new landmark, replaces one that has moved, shows together with others
//! where a lost robot is, or expires as clutter.

mod catalogue;
mod commit;
mod drift;
mod duplicates;
mod fit_history;
mod loops;
mod matching;
mod noise;
mod pairing;
mod pattern;
mod relocalize;
mod tentative;

pub use catalogue::{Catalogue, Role};
pub use duplicates::LandmarkMap;

#[cfg(feature = "ros")]
pub use catalogue::FIRST_ASSIGNED_ID;

use super::reasons::{AMBIGUOUS, NOT_IN_MAP, OUTLIER, SOLVE_FAILED, TOO_LATE};
use super::window::Window;
use super::{Landmark, Localization};
use crate::params::LossKind;
use crate::sensor::{Key, RangeBearing, SightingFactor, Viewpoint};
use crate::solver::NotDefinite;
use crate::{Params, Pose, Reason, Sighting, Tally, Time};

/// Seconds between scans from which they count as slow.
const SLOW_SCANS: f64 = 0.7;

/// A sighting of the scan at hand.
#[derive(Clone, Copy)]
struct ScanSighting {
    sighting: SightingFactor,
    from: Viewpoint,
    /// The mapped landmark with its id.
    same_id: Option<Key>,
    assignment: Assignment,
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

#[derive(Default)]
pub struct Associator {
    pub catalogue: Catalogue,
    /// All but `received`.
    pub tally: Tally,
    /// The sightings that were dropped although they might fit a better trajectory. Kept only when recording.
    pub leftovers: Option<Vec<(SightingFactor, Reason)>>,
    pub corrections: Corrections,
    pub localization: Localization,
    /// While searching: the motion that takes the estimate into the loaded map, once it is known.
    pub found: Option<Pose>,
    /// The variance of sightings over what is stated, at least 1, from their scatter between scans.
    pub noise_scale: f64,
    /// The sightings of the map in the last scan that had any.
    pub last_accepted: Vec<SightingFactor>,
    pub odometer: drift::Odometer,
    fixed: bool,
    searching: bool,
    /// In standard deviations; `None` takes every id at its word.
    outlier_gate: Option<f64>,
    match_gate: f64,
    confirmations: u32,
    scans: u32,
    last_scan: Option<Time>,
    /// A running mean of the seconds between scans.
    scan_period: f64,
    /// The last two of those gaps, as one alone may be a silence.
    scan_gaps: [f64; 2],
    /// Sightings of mapped landmarks so far.
    accepted: u64,
    fit_history: fit_history::FitHistory,
    next_loop_search: Time,
    next_search: Time,
    /// Things per square metre, judged by the last scan that needed matching.
    density: f64,
    /// The landmarks with no id that were confirmed last, oldest first.
    newcomers: Vec<Key>,
    /// Where the round of checks for duplicates has got to.
    duplicate_cursor: Key,
    items: Vec<ScanSighting>,
}

impl Associator {
    /// Loads `map` into `window`. While `searching`, the window's frame is not yet the map's.
    pub fn new(
        params: &Params,
        map: &[Landmark],
        window: &mut Window,
        searching: bool,
        recording: bool,
    ) -> Self {
        let mut catalogue = Catalogue::default();
        for landmark in map {
            let covariance = (!params.map.fixed).then(|| landmark.prior_covariance(params.map.stddev));
            let key = window.load_landmark([landmark.x, landmark.y], covariance);
            catalogue.insert(key, Role::Mapped { id: landmark.id, assigned: false }, true);
        }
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
            scan_period: 0.1,
            fit_history: fit_history::FitHistory::new(window.start()),
            next_loop_search: window.start(),
            next_search: window.start(),
            ..Self::default()
        }
    }

    /// Takes one scan into the window. Every sighting is accounted for, even on an error.
    pub fn add_scan(&mut self, window: &mut Window, sightings: &[Sighting]) -> Result<(), NotDefinite> {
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
        self.expire(window, time);
        self.screen_by_id(window, &mut items);
        if let Err(failure) = self.decide(window, &mut items) {
            self.tally.drop(SOLVE_FAILED, items.len() as u64);
            return Err(failure);
        }
        self.commit(window, &mut items);
        self.relocalize(window, time);
        let newest = self.newcomers.last().copied();
        self.confirm(window, time);
        let closed = if self.newcomers.last().copied() == newest { Ok(()) } else { self.close_loop(window) };
        let outcome = closed.and_then(|()| self.merge_duplicates(window, &items));
        self.items = items;
        outcome
    }

    fn admit(&mut self, window: &mut Window, sightings: &[Sighting], items: &mut Vec<ScanSighting>) {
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
            let (Sighting { time, id, .. }, model) = (*sighting, RangeBearing::new(sighting));
            let sighting = SightingFactor { time, landmark: 0, model, id, scan: self.scans };
            let same_id = id.and_then(|id| self.catalogue.claim(id));
            items.push(ScanSighting { sighting, from, same_id, assignment: Assignment::Open });
        }
    }

    fn note_scan(&mut self, time: Time) {
        let since = self.last_scan.map_or(0.0, |last| time.since(last));
        if since > 0.0 {
            self.scan_gaps = [since, if self.scan_gaps[0] > 0.0 { self.scan_gaps[0] } else { since }];
            self.scan_period += 0.3 * (since.min(2.0) - self.scan_period);
        }
        self.last_scan = Some(self.last_scan.map_or(time, |last| last.max(time)));
    }

    /// Whether scans come so seldom that waiting for one more costs a second or so.
    fn scans_are_slow(&self) -> bool {
        self.scan_gaps.iter().all(|gap| *gap > SLOW_SCANS)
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
            trusting || entry.is_established() || matches!(entry.role, Role::Mapped { assigned: true, .. })
        })
    }
}
