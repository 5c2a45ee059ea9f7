//! Looks at every sighting again once the whole trajectory is known.

use std::collections::{HashMap, HashSet};
use std::f64::consts::TAU;

use rstar::RTree;

use super::Problem;
use super::founding::found_landmarks;
use crate::estimator::association::{Associator, Detour, LandmarkMap};
use crate::estimator::places::Place;
use crate::estimator::reasons::OUTLIER;
use crate::geometry::distance;
use crate::params::LossKind;
use crate::prior::pose_of;
use crate::sensor::{Key, MEDIAN_SQUARED_RESIDUAL, SightingFactor, Viewpoint};
use crate::solver::NotDefinite;
use crate::statistics::median;
use crate::{Params, Pose};

/// A second landmark within this much more χ² makes a sighting ambiguous.
const RIVAL_MARGIN: f64 = 5.0;

pub type Index = RTree<Place>;

/// Merges duplicates, drops outliers, takes in what now fits and makes landmarks of the rest where it agrees.
/// Returns how many changes it made.
pub fn reassociate(
    problem: &mut Problem,
    associator: &mut Associator,
    params: &Params,
) -> Result<usize, NotDefinite> {
    let mut changes = merge_duplicates(problem, associator)?
        + drop_outliers(problem, associator, params)
        + adopt_leftovers(problem, associator, params);
    if !params.map.fixed && params.robust.kind != LossKind::None {
        changes += found_landmarks(problem, associator, params);
    }
    problem.reindex();
    Ok(changes)
}

/// Puts back each stretch that a relocalization moved in error. Its sightings are matched anew with the leftovers.
pub fn take_out_detours(problem: &mut Problem, associator: &mut Associator) {
    for Detour { jump, end } in std::mem::take(&mut associator.detours) {
        let [first, last] = [jump.cut, end].map(|cut| problem.knots.partition_point(|knot| knot.time < cut));
        for knot in &mut problem.knots[first..last] {
            knot.displace(&problem.model.prior, jump.motion.inverse());
        }
        // The heading may have gained whole turns on the way out and back.
        let turns = (problem.knots[last].state[2] - problem.knots[last - 1].state[2]) / TAU;
        for knot in problem.knots[last..].iter_mut().filter(|_| turns.round() != 0.0) {
            knot.displace(&problem.model.prior, Pose::new(0.0, 0.0, -TAU * turns.round()));
        }
        (problem.knots[first].restart, problem.knots[last].restart) = (None, None);
        let seen = problem.measurements.sightings.extract_if(.., |seen| (jump.cut..end).contains(&seen.time));
        associator.withdraw(seen.collect(), OUTLIER);
        associator.corrections.relocalizations -= 2;
        problem.reindex();
    }
}

/// The mapped landmarks that a sighting may be given to.
pub fn index(problem: &Problem, associator: &Associator) -> Index {
    let seen: HashSet<Key> =
        problem.measurements.sightings.iter().map(|sighting| sighting.landmark).collect();
    let is_placed = |key: &Key| seen.contains(key) || associator.catalogue.entries[*key].loaded;
    let keys = associator.catalogue.mapped().map(|(_, key)| key).filter(is_placed);
    RTree::bulk_load(keys.map(|key| Place::new(problem.variables[key].value, key)).collect())
}

impl LandmarkMap for (&Problem, Index) {
    fn position(&self, key: Key) -> [f64; 2] {
        self.0.variables[key].value
    }

    fn nearby(&self, point: [f64; 2], radius: f64, limit: usize) -> Vec<Key> {
        let nearest = self.1.nearest_neighbor_iter(&point).take(limit);
        nearest.take_while(|near| distance(*near.geom(), point) <= radius).map(|near| near.data).collect()
    }

    /// Every loop has closed by now. The sightings follow once all merges are known.
    fn merge_if_sure(&mut self, _: Key, _: Key, _: f64) -> Result<bool, NotDefinite> {
        Ok(true)
    }
}

fn merge_duplicates(problem: &mut Problem, associator: &mut Associator) -> Result<usize, NotDefinite> {
    if problem.measurements.sightings.iter().all(|sighting| sighting.id.is_some()) {
        return Ok(0);
    }
    let before = associator.corrections.merged;
    associator.merge_all_duplicates(&mut (&*problem, index(problem, associator)))?;
    associator.catalogue.follow_merges(&mut problem.measurements.sightings);
    Ok((associator.corrections.merged - before) as usize)
}

/// The variance of the sightings over what is stated, at least 1, by their median.
fn noise_scale(mut squares: Vec<f64>) -> f64 {
    median(&mut squares).map_or(1.0, |median| (median / MEDIAN_SQUARED_RESIDUAL).max(1.0))
}

fn drop_outliers(problem: &mut Problem, associator: &mut Associator, params: &Params) -> usize {
    let mut squares = Vec::with_capacity(problem.measurements.sightings.len());
    for group in problem.measurements.sightings.chunk_by(|a, b| a.time == b.time) {
        let from = Viewpoint::new(pose_of(&problem.mean(group[0].time)));
        let rows =
            group.iter().map(|seen| seen.model.linearise(&from, problem.variables[seen.landmark].value));
        squares.extend(rows.map(|rows| rows.squared()));
    }
    associator.noise_scale = noise_scale(squares.clone());
    if params.robust.kind == LossKind::None {
        return 0;
    }
    let (limit, mut squares) = (params.robust.gate.powi(2) * associator.noise_scale, squares.into_iter());
    let is_outlier = |_: &mut SightingFactor| squares.next().is_some_and(|squared| squared > limit);
    let outliers: Vec<_> = problem.measurements.sightings.extract_if(.., is_outlier).collect();
    let count = outliers.len();
    associator.withdraw(outliers, OUTLIER);
    count
}

fn adopt_leftovers(problem: &mut Problem, associator: &mut Associator, params: &Params) -> usize {
    let mut leftovers = associator.leftovers.take().unwrap_or_default();
    leftovers.sort_by_key(|(sighting, _)| sighting.time);
    let index = if leftovers.is_empty() { Index::new() } else { index(problem, associator) };
    let mut taken: HashSet<(u32, Key)> = HashSet::new();
    // A landmark that was moved has had several places under one id.
    let mut places: HashMap<i32, Vec<Key>> = HashMap::new();
    for sighting in problem.measurements.sightings.iter().filter(|_| !leftovers.is_empty()) {
        match sighting.id {
            Some(id) if places.get(&id).is_some_and(|keys| keys.contains(&sighting.landmark)) => {}
            Some(id) => places.entry(id).or_default().push(sighting.landmark),
            None => drop(taken.insert((sighting.scan, sighting.landmark))),
        }
    }

    let before = problem.measurements.sightings.len();
    for (sighting, reason) in std::mem::take(&mut leftovers) {
        let from = Viewpoint::new(pose_of(&problem.mean(sighting.time)));
        let nearest = || index.nearest_neighbor_iter(&sighting.model.point(&from)).take(4);
        let (keys, gate): (Vec<Key>, f64) = match sighting.id {
            Some(id) => (places.get(&id).cloned().unwrap_or_default(), params.robust.gate),
            None => (nearest().map(|near| near.data).collect(), params.association.gate),
        };
        let squared = |key: Key| sighting.model.linearise(&from, problem.variables[key].value).squared();
        let mut fits: Vec<_> =
            keys.into_iter().map(|key| (squared(key) / associator.noise_scale, key)).collect();
        fits.sort_by(|a, b| a.0.total_cmp(&b.0));
        let is_clear = |best: &&(f64, Key)| {
            best.0 <= gate * gate && fits.get(1).is_none_or(|second| second.0 > best.0 + RIVAL_MARGIN)
        };
        let best = fits.first().filter(is_clear);
        match best.filter(|best| sighting.id.is_some() || taken.insert((sighting.scan, best.1))) {
            Some(&(_, landmark)) => {
                problem.measurements.sightings.push(SightingFactor { landmark, ..sighting });
                associator.catalogue.entries[landmark].note_sighting(sighting.time, &sighting.model);
                associator.tally.restore(reason);
            }
            None => leftovers.push((sighting, reason)),
        }
    }
    associator.leftovers = Some(leftovers);
    problem.measurements.sightings.len() - before
}
