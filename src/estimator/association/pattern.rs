//! Finds the rigid motion that lays a few landmarks in view on to the map.

use rstar::RTree;
use rstar::primitives::GeomWithData;

use crate::Pose;
use crate::geometry::{distance, wrap};
use crate::sensor::Key;

/// Pairs of points in view that are each tried against every like pair in the map.
const BASES: usize = 3;
/// Neighbours of a landmark that are tried as the other end of such a pair.
const NEIGHBOURS: usize = 200;

/// A mapped landmark, with its key as `data`.
pub type Place = GeomWithData<[f64; 2], Key>;

/// A landmark that is tentative or new.
#[derive(Clone, Copy, Debug)]
pub struct ScenePoint {
    pub key: Key,
    pub position: [f64; 2],
    /// Metres that it may be from its mapped landmark, after the fit.
    pub tolerance: f64,
}

#[derive(Clone, Debug)]
pub struct Alignment {
    pub motion: Pose,
    /// Each point that fits, with its mapped landmark.
    pub pairs: Vec<(ScenePoint, Place)>,
}

/// What a fit must show to be believed.
#[derive(Clone, Copy)]
pub struct Quorum {
    /// Scene points that fit.
    pub needed: usize,
    /// How many more than fit anywhere else.
    pub lead: usize,
}

pub enum Found {
    Nowhere,
    Once(Alignment),
    Ambiguous,
}

impl Alignment {
    /// Fits a motion to `pairs`, then to the pairs that `pair_up` gives for that motion.
    fn refine(pairs: &[(ScenePoint, Place)], pair_up: impl Fn(&Pose) -> Vec<(ScenePoint, Place)>) -> Self {
        let fit = |pairs: &[(ScenePoint, Place)]| {
            Pose::fit(&pairs.iter().map(|(point, place)| (point.position, *place.geom())).collect::<Vec<_>>())
        };
        let pairs = pair_up(&fit(pairs));
        Self { motion: fit(&pairs), pairs }
    }

    fn agrees_with(&self, other: &Self) -> bool {
        let same = |(point, _): &(ScenePoint, Place)| {
            distance(self.motion.transform(point.position), other.motion.transform(point.position))
                <= 2.0 * point.tolerance
        };
        self.pairs.iter().all(same) && wrap(self.motion.yaw - other.motion.yaw).abs() < 0.5
    }
}

/// The best fit so far, and the most pairs of any that disagrees with it.
#[derive(Default)]
struct Ranking {
    best: Option<Alignment>,
    runner_up: usize,
}

impl Ranking {
    fn best_count(&self) -> usize {
        self.best.as_ref().map_or(0, |best| best.pairs.len())
    }

    fn offer(&mut self, fit: Alignment) {
        if self.best.as_ref().is_some_and(|best| !best.agrees_with(&fit)) {
            self.runner_up = self.runner_up.max(fit.pairs.len().min(self.best_count()));
        }
        if fit.pairs.len() > self.best_count() {
            self.best = Some(fit);
        }
    }

    fn verdict(self, Quorum { needed, lead }: Quorum) -> Found {
        match self.best.filter(|best| best.pairs.len() >= needed) {
            Some(best) if self.runner_up + lead <= best.pairs.len() => Found::Once(best),
            Some(_) => Found::Ambiguous,
            None => Found::Nowhere,
        }
    }
}

/// The motion that takes the first points on to the second, if they are as far apart.
fn align(a: &ScenePoint, b: &ScenePoint, [at_a, at_b]: [[f64; 2]; 2]) -> Option<Pose> {
    let (apart, slack) = (distance(a.position, b.position), a.tolerance.max(b.tolerance));
    // Points closer than their own noise give no heading.
    let is_alike = (apart - distance(at_a, at_b)).abs() <= slack && apart > slack;
    is_alike.then(|| Pose::fit(&[(a.position, at_a), (b.position, at_b)]))
}

/// Finds the motion from points whose ids name their places, some of them wrongly. At least `fewest` must fit.
pub fn by_ids(points: &[(ScenePoint, Place)], fewest: usize) -> Found {
    let pair_up = |motion: &Pose| {
        let fits = |(point, place): &&(ScenePoint, Place)| {
            distance(motion.transform(point.position), *place.geom()) <= point.tolerance
        };
        points.iter().filter(fits).copied().collect::<Vec<_>>()
    };
    let mut ranking = Ranking::default();
    for (a, b) in (0..points.len()).flat_map(|a| (0..a).map(move |b| (&points[a], &points[b]))) {
        if let Some(motion) = align(&a.0, &b.0, [*a.1.geom(), *b.1.geom()]) {
            ranking.offer(Alignment::refine(&pair_up(&motion), pair_up));
        }
    }
    ranking.verdict(Quorum { needed: fewest.max(points.len().div_ceil(2)), lead: 1 })
}

/// Finds the motion from the pattern alone.
pub fn by_shape(points: &[ScenePoint], places: Vec<Place>, quorum: Quorum) -> Found {
    let places = RTree::bulk_load(places);
    let pair_up = |motion: &Pose, slack: f64, wanted: usize| {
        let mut pairs: Vec<(ScenePoint, Place)> = Vec::new();
        for (at, point) in points.iter().enumerate() {
            if pairs.len() + points.len() - at < wanted {
                break;
            }
            let moved = motion.transform(point.position);
            let near = places.locate_within_distance(moved, (slack * point.tolerance).powi(2));
            let free = near.filter(|place| pairs.iter().all(|(_, taken)| taken.data != place.data));
            let nearest =
                free.min_by(|a, b| distance(*a.geom(), moved).total_cmp(&distance(*b.geom(), moved)));
            pairs.extend(nearest.map(|place| (*point, *place)));
        }
        pairs
    };
    let bases = bases(points);
    let span = |[a, b]: &[ScenePoint; 2]| distance(a.position, b.position) + a.tolerance.max(b.tolerance);
    let reach = bases.iter().map(span).fold(0.0, f64::max);
    let mut ranking = Ranking::default();
    for here in places.iter().map(|place| *place.geom()) {
        for there in places.locate_within_distance(here, reach * reach).take(NEIGHBOURS) {
            for motion in bases.iter().filter_map(|[a, b]| align(a, b, [here, *there.geom()])) {
                // Two points fix the heading poorly, so the first look is a generous one.
                let wanted = quorum.needed.max(ranking.best_count()) + 1 - quorum.lead;
                let rough = pair_up(&motion, 2.0, wanted);
                if rough.len() >= wanted {
                    ranking.offer(Alignment::refine(&rough, |motion| pair_up(motion, 1.0, 0)));
                }
            }
        }
    }
    ranking.verdict(quorum)
}

/// The fewest points, from `fewest` up, that would fit by chance at no more than `allowed` places in a
/// map of `size` landmarks as dense as the points.
pub fn fewest_convincing(points: &[ScenePoint], size: usize, fewest: usize, allowed: f64) -> Option<usize> {
    let count = points.len() as f64;
    let distances = points.iter().flat_map(|a| points.iter().map(|b| distance(a.position, b.position)));
    let extent = distances.fold(1e-3, f64::max);
    let tolerance = points.iter().map(|point| point.tolerance).sum::<f64>() / count;
    let hit = (count * (2.0 * tolerance / extent).powi(2)).min(1.0);
    let pairs = size as f64 * count * 8.0 * tolerance / extent;
    let chance = |fitting: usize| {
        (2..fitting).fold(pairs, |chance, taken| chance * hit * (count - taken as f64) / (taken - 1) as f64)
    };
    (fewest..=points.len()).find(|&fitting| chance(fitting) <= allowed)
}

/// Short pairs of points that have few points in common, so that one unmapped thing does not spoil all.
fn bases(points: &[ScenePoint]) -> Vec<[ScenePoint; 2]> {
    let apart = |[a, b]: &[ScenePoint; 2]| distance(a.position, b.position);
    let all = (0..points.len()).flat_map(|a| (0..a).map(move |b| [points[a], points[b]]));
    let mut pairs: Vec<_> =
        all.filter(|pair| apart(pair) > 2.0 * pair[0].tolerance.max(pair[1].tolerance)).collect();
    // Longer pairs fix the heading better, but have more look-alikes among a landmark's neighbours.
    pairs.sort_by(|a, b| apart(a).total_cmp(&apart(b)));
    let middle = pairs.len() / 4;
    pairs.rotate_left(middle);
    let mut chosen: Vec<[ScenePoint; 2]> = Vec::new();
    for allowed in 0..2 {
        for pair in &pairs {
            let shared =
                chosen.iter().flatten().filter(|used| pair.iter().any(|point| point.key == used.key)).count();
            if chosen.len() < BASES && shared <= allowed {
                chosen.push(*pair);
            }
        }
    }
    chosen
}
