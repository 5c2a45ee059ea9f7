//! The identity of each landmark: its id, and whether it is part of the map yet.

use std::collections::BTreeMap;

use super::evidence::DECISIVE;
use super::view::Fan;
use crate::geometry::distance;
use crate::sensor::{Key, RangeBearing, SightingFactor};
use crate::{Landmark, Time};

/// Ids that the estimator assigns count up from here. If a sensor uses one of them, the landmark is renumbered.
pub const FIRST_ASSIGNED_ID: i32 = 1_000_000;
/// Sightings after which a landmark is taken to be where it was seen.
pub const ESTABLISHED: u32 = 3;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Role {
    Mapped {
        id: i32,
        assigned: bool,
    },
    /// Seen, but not yet confirmed. It takes part in the solve, and can be undone.
    Tentative(Trial),
    Merged {
        into: Key,
    },
    #[default]
    Gone,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Trial {
    /// The id that its sightings carry.
    pub claim: Option<i32>,
    pub born: Time,
    /// How many sightings of the map had been accepted by then.
    pub accepted_before: u64,
    /// And how many of them were of the mapped landmark with the claimed id.
    pub same_id_support: u32,
}

#[derive(Clone, Debug, Default)]
pub struct Entry {
    pub role: Role,
    /// Sightings accepted.
    pub support: u32,
    pub loaded: bool,
    /// For a loaded landmark, both start before all time.
    pub first_seen: Time,
    pub last_seen: Time,
    /// The number of the last scan that saw it.
    pub last_scan: u32,
    /// Metres of noise in a typical sighting of it.
    pub stddev: f64,
    /// The whitened residual of its last sighting, accepted or not, and when that was.
    pub last_residual: ([f64; 2], Time),
    /// Close neighbours that were seen in one scan with it, and so are no duplicates.
    pub distinct: Vec<Key>,
    /// Only for one that the estimator has named.
    pub views: Option<Box<Views>>,
}

/// Where the sensor was, relative to a landmark, when it saw it and when it did not.
#[derive(Clone, Debug, Default)]
pub struct Views {
    clear: Fan,
    seen_from: [f64; 2],
    missed_from: [f64; 2],
    /// The evidence that it has gone, since it was last seen.
    absence: f64,
}

impl Entry {
    fn unseen() -> Self {
        let never = Time::from_nanos(i64::MIN);
        Self { first_seen: never, last_seen: never, last_residual: ([0.0; 2], never), ..Self::default() }
    }

    pub fn id(&self) -> Option<i32> {
        if let Role::Mapped { id, .. } = self.role { Some(id) } else { None }
    }

    /// Whether its id is the estimator's own.
    pub fn is_assigned(&self) -> bool {
        matches!(self.role, Role::Mapped { assigned: true, .. })
    }

    /// Whether it has been missed again and again. The longer it has stood, the more that takes.
    pub fn is_absent(&self) -> bool {
        self.views
            .as_ref()
            .is_some_and(|views| views.absence > DECISIVE * (1.0 + f64::from(self.support.max(1)).ln()))
    }

    /// Whether the line of sight from a place relative to it is known to be clear.
    pub fn is_visible_from(&self, from: [f64; 2]) -> bool {
        self.views.as_ref().is_some_and(|views| from[0].hypot(from[1]) <= views.clear.reach_towards(from))
    }

    pub fn is_established(&self) -> bool {
        self.loaded || self.support >= ESTABLISHED
    }

    pub fn note_sighting(&mut self, time: Time, model: &RangeBearing) {
        if self.support == 0 && !self.loaded {
            self.first_seen = time;
        }
        self.support = self.support.saturating_add(1);
        self.last_seen = self.last_seen.max(time);
        let [along, across] = model.point_stddev();
        self.stddev += ((along + across) / 2.0 - self.stddev) / f64::from(self.support.min(20));
    }
}

#[derive(Clone, Debug, Default)]
pub struct Catalogue {
    pub entries: Vec<Entry>,
    pub tentative: Vec<Key>,
    by_id: BTreeMap<i32, Key>,
    assigned: i32,
    /// Counts every change to the set of landmarks.
    pub revision: u64,
}

impl Catalogue {
    /// Starts anew in the same memory, with a loaded map, whose ids ascend and whose keys are its places.
    pub fn load(&mut self, map: &[Landmark]) {
        let entry = |landmark: &Landmark| Entry {
            role: Role::Mapped { id: landmark.id, assigned: false },
            loaded: true,
            ..Entry::unseen()
        };
        let by_id = map.iter().enumerate().map(|(key, landmark)| (landmark.id, key)).collect();
        self.entries.clear();
        self.entries.extend(map.iter().map(entry));
        *self = Self { entries: std::mem::take(&mut self.entries), by_id, ..Self::default() };
    }

    pub fn find(&self, id: i32) -> Option<Key> {
        self.by_id.get(&id).copied()
    }

    /// The mapped landmarks, in the order of their ids.
    pub fn mapped(&self) -> impl ExactSizeIterator<Item = (i32, Key)> {
        self.by_id.iter().map(|(id, key)| (*id, *key))
    }

    pub fn trial(&self, key: Key) -> Option<Trial> {
        if let Role::Tentative(trial) = self.entries[key].role { Some(trial) } else { None }
    }

    /// The landmark that a sensor means by `id`. One that was only assigned that id gives it up.
    pub fn claim(&mut self, id: i32) -> Option<Key> {
        let key = self.find(id)?;
        if self.entries[key].role == (Role::Mapped { id, assigned: true }) {
            let fresh = self.fresh_id();
            self.set_role(key, Role::Mapped { id: fresh, assigned: true });
            return None;
        }
        Some(key)
    }

    pub fn fresh_id(&mut self) -> i32 {
        loop {
            self.assigned += 1;
            if self.find(FIRST_ASSIGNED_ID - 1 + self.assigned).is_none() {
                return FIRST_ASSIGNED_ID - 1 + self.assigned;
            }
        }
    }

    /// Assigns none of the ids that a later state of this catalogue has, since those have been published.
    pub fn skip_ids_of(&mut self, later: &Self) {
        self.assigned = later.assigned;
    }

    /// Enters the landmark that the window has just given `key`.
    pub fn insert(&mut self, key: Key, role: Role) {
        // The keys in between are those of calibration values.
        self.entries.resize_with(self.entries.len().max(key + 1), Entry::unseen);
        self.entries[key] = Entry::unseen();
        self.set_role(key, role);
    }

    pub fn set_role(&mut self, key: Key, role: Role) {
        match std::mem::replace(&mut self.entries[key].role, role) {
            Role::Mapped { id, .. } => self.revision += u64::from(self.by_id.remove(&id).is_some()),
            Role::Tentative(_) => self.tentative.retain(|&other| other != key),
            Role::Merged { .. } | Role::Gone => {}
        }
        match role {
            Role::Mapped { id, .. } => self.revision += u64::from(self.by_id.insert(id, key).is_none()),
            Role::Tentative(_) => self.tentative.push(key),
            Role::Merged { .. } | Role::Gone => {}
        }
    }

    /// Notes that a sensor at `from`, relative to the landmark, has seen it.
    pub fn note_view(&mut self, key: Key, from: [f64; 2]) {
        self.revision += u64::from(self.entries[key].is_absent());
        let views = self.entries[key].views.get_or_insert_default();
        views.clear.widen(from);
        (views.seen_from, views.missed_from, views.absence) = (from, from, 0.0);
    }

    /// Notes that it has not. That counts only along a line of sight that is known to be clear, and once in each
    /// place other than where it was last seen from: the robot may have stopped behind something.
    pub fn note_miss(&mut self, key: Key, from: [f64; 2], resolution: f64, evidence: f64) {
        let (was_absent, is_clear) = (self.entries[key].is_absent(), self.entries[key].is_visible_from(from));
        let Some(views) = &mut self.entries[key].views else { return };
        if distance(from, views.seen_from) <= resolution
            || (is_clear && distance(from, views.missed_from) > resolution)
        {
            (views.missed_from, views.absence) = (from, views.absence + evidence);
        }
        self.revision += u64::from(self.entries[key].is_absent() != was_absent);
    }

    /// The landmark that `key` has become through merges.
    pub fn resolve(&self, mut key: Key) -> Key {
        while let Role::Merged { into } = self.entries[key].role {
            key = into;
        }
        key
    }

    pub fn follow_merges(&self, sightings: &mut [SightingFactor]) {
        sightings.iter_mut().for_each(|sighting| sighting.landmark = self.resolve(sighting.landmark));
    }

    pub fn are_distinct(&self, a: Key, b: Key) -> bool {
        let lists = |a: Key, b: Key| self.entries[a].distinct.iter().any(|&other| self.resolve(other) == b);
        lists(a, b) || lists(b, a)
    }
}
