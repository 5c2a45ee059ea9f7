//! The window's border variables: their kinds, and whether each is held still, in the solve, or passive.

use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};

use rstar::RTree;

use super::chart::Chart;
use super::passive::PassiveMap;
use crate::Time;
use crate::estimator::places::{Place, Survey};
use crate::sensor::{CalibrationModel, Key, Variables};
use crate::solver::{BorderVector, Vector6};

/// The most landmarks in the border, which bounds the work of one update.
const MAX_ACTIVE: usize = 500;
/// The most landmarks with a joint covariance, which takes 16·n² bytes.
const MAX_ESTIMATED: usize = 5_000;

#[derive(Clone, Copy, Debug)]
pub enum Kind {
    /// Turns with the map, and lives until it is retired.
    Landmark,
    /// The two halves of a patch's pose, which live for ever. A heading gains the map's turn, and does not swing with it.
    PatchPosition,
    PatchHeading,
    /// Does not turn with the map, and lives while a measurement may still fall on it.
    Piece(&'static CalibrationModel),
}

impl Kind {
    pub fn is_landmark(self) -> bool {
        matches!(self, Self::Landmark)
    }

    pub fn is_piece(self) -> bool {
        matches!(self, Self::Piece(_))
    }

    /// Whether it is a point of the map.
    pub fn is_planar(self) -> bool {
        matches!(self, Self::Landmark | Self::PatchPosition)
    }

    /// A step that needs no new linearisation, given those of a position and of a heading.
    pub fn small_step(self, metres: f64, radians: f64) -> f64 {
        match self {
            Self::Landmark | Self::PatchPosition => metres,
            Self::PatchHeading => radians,
            Self::Piece(model) => 0.1 * model.stddev[0],
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Home {
    Fixed,
    /// Loaded with this covariance, independent of all else, and not yet seen.
    Surveyed([f64; 4]),
    /// Only in the border; with no column, it is gone.
    Border,
    /// In the border, and the passive map depends on it.
    Anchor,
    /// At this index of the passive map.
    Passive(usize),
}

#[derive(Clone, Copy, Debug)]
pub struct Usage {
    pub kind: Kind,
    pub home: Home,
    /// A landmark's sightings in the window; 1 for a piece that is alive.
    pub in_window: u32,
    /// The newest sighting of a landmark; the end of time for the other kinds.
    pub last_seen: Time,
    /// Whether the marginal prior says anything about it.
    pub in_prior: bool,
    pub tentative: bool,
    /// No longer of use, though the marginal prior may need it until the next global update.
    pub retired: bool,
}

#[derive(Clone, Default)]
pub struct Border {
    pub variables: Variables,
    pub usage: Vec<Usage>,
    /// Who has each pair of columns from `first_column` on.
    pub slots: Vec<Option<Key>>,
    /// The linearisation point of the passive map's past state, in the columns before that.
    pub past: Vector6,
    /// From the border's linearisation point to its estimate.
    pub steps: BorderVector,
    pub passive: PassiveMap,
    /// Whether the last state left the window with a global update.
    pub has_just_updated: bool,
    /// Idle slots that the border may carry.
    pub idle_allowance: usize,
    /// The loaded landmarks, and those of them that have been in the border or are gone.
    pub survey: Arc<Survey>,
    pub changed: BTreeSet<Key>,
    /// The others that were outside the border when it was built, which is on demand after a global update.
    pub index: OnceLock<RTree<Place>>,
    /// Keys of tentative landmarks that came to nothing, and of past pieces.
    pub unused_keys: Vec<Key>,
    pub map_velocity: bool,
}

impl Border {
    /// Starts anew in the same memory, with the landmarks of `survey`: each held still, or else with a covariance.
    pub fn load(&mut self, map: impl Iterator<Item = ([f64; 2], Option<[f64; 4]>)>) {
        let Self { survey, mut usage, variables: Variables { mut by_key, .. }, .. } = std::mem::take(self);
        usage.clear();
        by_key.clear();
        let variables = Variables { by_key, ..Variables::default() };
        *self = Self { idle_allowance: 20, usage, variables, survey, ..Self::default() };
        for (position, covariance) in map {
            self.insert(Kind::Landmark, position, covariance.map_or(Home::Fixed, Home::Surveyed));
        }
    }

    pub fn first_column(&self) -> usize {
        if self.passive.is_empty() { 0 } else { 6 }
    }

    pub fn width(&self) -> usize {
        self.first_column() + 2 * self.slots.len()
    }

    /// The column of a variable that is in the border.
    pub fn column(&self, key: Key) -> usize {
        self.variables[key].column.map_or(0, |column| column as usize)
    }

    /// The layout of the oldest state followed by the border.
    pub fn chart(&self) -> Chart {
        let mut chart = Chart::of_states(1 + self.first_column() / 6, self.map_velocity);
        let points = self.slots.iter().flatten().filter(|&&key| self.usage[key].kind.is_planar());
        chart.planar.extend(points.map(|&key| 6 + self.column(key)));
        chart
    }

    /// The border's linearisation point, by column.
    pub fn points(&self) -> Vec<f64> {
        let slots = self.slots.iter().flat_map(|slot| slot.map_or([0.0; 2], |key| self.variables[key].value));
        self.past.iter().copied().take(self.first_column()).chain(slots).collect()
    }

    pub fn set_points(&mut self, points: &[f64]) {
        let (past, slots) = points.split_at(self.first_column());
        self.past.as_mut_slice()[..past.len()].copy_from_slice(past);
        for (slot, point) in self.slots.iter().zip(slots.chunks_exact(2)) {
            if let Some(key) = *slot {
                self.variables[key].value = [point[0], point[1]];
            }
        }
    }

    /// Moves the linearisation point to the estimate, which is `displacement` away.
    pub fn displace(&mut self, displacement: &[f64]) {
        let mut points = self.points();
        points.iter_mut().zip(displacement).for_each(|(point, moved)| *point += moved);
        self.set_points(&points);
        self.steps.clear();
    }

    /// Empties the border and the passive map, and ends every piece. `release_uninformed` must follow.
    pub fn forget_prior(&mut self) {
        for (variable, usage) in self.variables.by_key.iter_mut().zip(&mut self.usage) {
            (variable.column, usage.in_window, usage.in_prior) = (None, 0, false);
            if matches!(usage.home, Home::Anchor | Home::Passive(_)) {
                usage.home = Home::Border;
            }
        }
        let usage = &self.usage;
        self.unused_keys.extend(self.slots.iter().flatten().filter(|&&key| usage[key].kind.is_piece()));
        self.variables.pieces.clear();
        (self.slots, self.passive) = (Vec::new(), PassiveMap::default());
    }

    /// Makes the landmarks that the marginal prior says nothing of independent, as `known` gives them.
    pub fn release_uninformed(&mut self, known: impl Fn(Key) -> Option<([f64; 2], [f64; 4])>) {
        let first_column = self.first_column();
        for (key, (variable, usage)) in self.variables.by_key.iter_mut().zip(&mut self.usage).enumerate() {
            if !usage.kind.is_piece() && matches!(usage.home, Home::Border) && !usage.in_prior {
                if let Some(column) = variable.column.take() {
                    self.slots[(column as usize - first_column) / 2] = None;
                }
                // A patch must keep its place among its neighbours, or later matches would tear the map.
                let variance =
                    if usage.kind.is_landmark() { 1.0 } else { usage.kind.small_step(0.02, 0.004).powi(2) };
                let (position, covariance) =
                    known(key).unwrap_or((variable.value, [variance, 0.0, 0.0, variance]));
                (variable.value, usage.home) = (position, Home::Surveyed(covariance));
            }
        }
        self.index.take();
    }

    pub fn insert(&mut self, kind: Kind, value: [f64; 2], home: Home) -> Key {
        let last_seen = Time::from_nanos(if kind.is_landmark() { i64::MIN } else { i64::MAX });
        let usage =
            Usage { kind, home, in_window: 0, last_seen, in_prior: false, tentative: false, retired: false };
        let Some(key) = self.unused_keys.pop() else {
            self.usage.push(usage);
            return self.variables.push(value);
        };
        (self.variables[key].value, self.usage[key]) = (value, usage);
        key
    }

    fn free_slot(&self) -> usize {
        self.slots.iter().position(Option::is_none).unwrap_or(self.slots.len())
    }

    /// Whether one more landmark fits, which may be `new` to the joint covariance.
    pub fn has_room(&self, is_new: bool) -> bool {
        let slot = self.free_slot();
        slot < MAX_ACTIVE && !(is_new && self.passive.count() + slot >= MAX_ESTIMATED)
    }

    /// The column that `occupy` gives next.
    pub fn free_column(&self) -> usize {
        self.first_column() + 2 * self.free_slot()
    }

    fn note_change(&mut self, key: Key) {
        self.changed.extend((key < self.survey.tree.size()).then_some(key));
    }

    pub fn occupy(&mut self, key: Key) {
        self.note_change(key);
        let (slot, column) = (self.free_slot(), self.free_column());
        self.slots.resize(self.slots.len().max(slot + 1), None);
        (self.slots[slot], self.variables[key].column) = (Some(key), Some(column as u32));
        (0..2).for_each(|axis| self.steps.set(column + axis, 0.0));
    }

    /// Gives up a variable that no factor in the window depends on. While the marginal prior still does, it
    /// keeps its columns.
    pub fn retire(&mut self, key: Key) {
        self.note_change(key);
        let (first_column, usage) = (self.first_column(), &mut self.usage[key]);
        usage.retired = true;
        if usage.in_prior {
            return;
        }
        if let Some(column) = self.variables[key].column.take() {
            self.slots[(column as usize - first_column) / 2] = None;
        }
        if let Home::Passive(index) = usage.home {
            self.passive.release(index);
            usage.home = Home::Border;
        }
        if usage.tentative || usage.kind.is_piece() {
            self.unused_keys.push(key);
        }
    }
}
