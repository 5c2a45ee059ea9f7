//! How well recent scans have fitted.

use crate::Time;

/// Below this share of sightings that fit, the robot may be somewhere else.
pub const POOR_SHARE: f64 = 1.0 / 3.0;
/// A scan in which this many sightings fit the map, and two thirds of all, pins the robot down.
const GOOD_FIT: usize = 3;
/// A fit that is lost within this many scans of a good one has collapsed, rather than faded.
const COLLAPSE_SCANS: u32 = 3;
/// Seconds for which a collapse holds up new landmarks, while the robot is searched for.
const COLLAPSE_LASTS: f64 = 2.5;
/// The variance, in rad², from which the heading counts as unknown.
const UNKNOWN_HEADING: f64 = 0.25;

#[derive(Clone, Copy, Debug, Default)]
pub struct FitHistory {
    /// When a sighting last fitted the map.
    pub last_fit: Time,
    /// When a scan was last explained at all, if only by tentative landmarks.
    pub last_explained: Time,
    /// A running share of the sightings that fit the map.
    share: f64,
    scans_since_good: u32,
    collapsed_at: Option<Time>,
}

impl FitHistory {
    pub fn new(now: Time) -> Self {
        let (last_fit, last_explained) = (now, now);
        Self { last_fit, last_explained, share: 1.0, scans_since_good: u32::MAX, collapsed_at: None }
    }

    /// Notes a scan of `count` sightings, of which some were `mapped`, and more `known` in any way.
    pub fn note(&mut self, now: Time, count: usize, mapped: usize, known: usize) {
        self.share += 0.5 * (mapped as f64 / count as f64 - self.share);
        self.scans_since_good = self.scans_since_good.saturating_add(1);
        if mapped >= GOOD_FIT && 3 * mapped >= 2 * count {
            (self.scans_since_good, self.collapsed_at) = (0, None);
        } else if self.is_poor() && self.scans_since_good <= COLLAPSE_SCANS {
            self.collapsed_at.get_or_insert(now);
        }
        if mapped > 0 {
            self.last_fit = self.last_fit.max(now);
        }
        if count < GOOD_FIT || known as f64 > POOR_SHARE * count as f64 {
            self.last_explained = self.last_explained.max(now);
        }
    }

    /// Not knowing the heading any more is as good as having been carried, however slowly the fit faded.
    pub fn note_heading_variance(&mut self, now: Time, heading_variance: f64) {
        if heading_variance > UNKNOWN_HEADING && self.is_poor() {
            self.collapsed_at.get_or_insert(now);
        }
    }

    pub fn is_poor(&self) -> bool {
        self.share <= POOR_SHARE
    }

    /// Whether a good fit vanished all at once a moment ago, as when the robot is carried.
    pub fn has_collapsed(&self, now: Time) -> bool {
        self.is_poor() && self.collapsed_at.is_some_and(|then| now.since(then) < COLLAPSE_LASTS)
    }
}
