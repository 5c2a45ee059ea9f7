//! Finding the map's landmarks by where they are.

use std::collections::BTreeSet;
use std::sync::Arc;

use rstar::RTree;

use super::Window;
use super::border::{Home, Usage};
use crate::estimator::places::{Place, Survey};
use crate::geometry::distance;
use crate::sensor::Key;

/// The map as of one solve, for many questions.
pub struct Neighbourhood<'a> {
    window: &'a Window,
    in_border: Vec<Place>,
    outside: &'a RTree<Place>,
    /// Passive landmarks have moved at most about as far as their anchors since `outside` was built.
    drift: f64,
}

impl Neighbourhood<'_> {
    /// Up to `limit` landmarks that may lie within `radius` of `point`, nearest first.
    pub fn nearby(&self, point: [f64; 2], radius: f64, limit: usize) -> Vec<Key> {
        let (window, mut found) = (self.window, Vec::new());
        let measure = |place: &Place| (distance(*place.geom(), point), place.data);
        let mut search = |tree: &RTree<Place>, reach: f64, is_there: &dyn Fn(Key) -> bool| {
            if tree.size() > 0 && point[0].is_finite() && point[1].is_finite() {
                let within =
                    tree.nearest_neighbor_iter(&point).map(measure).take_while(|near| near.0 <= reach);
                found.extend(within.filter(|(_, key)| is_there(*key)).take(limit));
            }
        };
        search(&window.border.survey.tree, radius, &|key| !window.border.changed.contains(&key));
        search(self.outside, radius + self.drift, &|key| window.is_outside(key));
        found.extend(self.in_border.iter().map(measure).filter(|(apart, _)| *apart <= radius));
        found.sort_by(|a, b| a.0.total_cmp(&b.0));
        found.into_iter().take(limit).map(|(_, key)| key).collect()
    }
}

impl Window {
    pub fn neighbourhood(&self) -> Neighbourhood<'_> {
        let (border, place) = (&self.border, |key: Key| Place::new(self.rough_position(key), key));
        let outside =
            border.index.get_or_init(|| RTree::bulk_load(self.estimated_places(|key| self.is_outside(key))));
        let in_border = border.slots.iter().flatten().copied().filter(|&key| self.is_mapped(key));
        let drift = if outside.size() > 0 { border.passive.drift(&border.points()) } else { 0.0 };
        Neighbourhood { window: self, in_border: in_border.map(place).collect(), outside, drift }
    }

    /// Has the passive landmarks indexed anew, since they are about to move far.
    pub fn forget_places(&mut self) {
        self.border.index.take();
    }

    /// `Neighbourhood::nearby`, for one question.
    pub fn nearby(&self, point: [f64; 2], radius: f64, limit: usize) -> Vec<Key> {
        self.neighbourhood().nearby(point, radius, limit)
    }

    /// The loaded landmarks as they were loaded, and those that have since been refined or taken away.
    pub fn survey(&self) -> (&Arc<Survey>, &BTreeSet<Key>) {
        (&self.border.survey, &self.border.changed)
    }

    /// The landmarks of the map that are not as they were loaded.
    pub fn estimated_landmarks(&self) -> impl Iterator<Item = Key> {
        let added = self.border.survey.tree.size()..self.border.usage.len();
        self.border.changed.iter().copied().chain(added).filter(|&key| self.is_mapped(key))
    }

    /// Where the wanted ones of `estimated_landmarks` are now, in the order of their keys.
    pub fn estimated_places(&self, is_wanted: impl Fn(Key) -> bool) -> Vec<Place> {
        let keys: Vec<Key> = self.estimated_landmarks().filter(|&key| is_wanted(key)).collect();
        self.positions(&keys).into_iter().zip(keys).map(|(at, key)| Place::new(at, key)).collect()
    }

    fn is_mapped(&self, key: Key) -> bool {
        let Usage { kind, retired, tentative, .. } = self.border.usage[key];
        kind.is_landmark() && !retired && !tentative
    }

    fn is_outside(&self, key: Key) -> bool {
        self.is_mapped(key) && matches!(self.border.usage[key].home, Home::Passive(_) | Home::Surveyed(_))
    }
}
