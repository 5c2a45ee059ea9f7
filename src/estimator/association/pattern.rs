//! Finds the rigid motions that lay a few landmarks on to the map, and how well each of them fits.

use std::f64::consts::{LN_2, TAU};

use super::evidence::any_of;
use crate::Pose;
use crate::estimator::places::Place;
use crate::geometry::distance;
use crate::sensor::Key;

/// A point's error may be this many times its stated one.
const SCALES: [f64; 3] = [0.5, 1.0, 2.0];

pub type Pair = (ScenePoint, Place);

/// A landmark that is tentative or new.
#[derive(Clone, Copy, Debug)]
pub struct ScenePoint {
    pub key: Key,
    pub position: [f64; 2],
    /// Metres that it is from its mapped landmark after a right fit: typically, and at the most.
    pub stddev: f64,
    pub tolerance: f64,
    /// How many places per square metre it would fit by chance.
    pub chance: f64,
}

#[derive(Clone, Debug)]
pub struct Alignment {
    pub motion: Pose,
    /// Each point that fits, with its mapped landmark.
    pub pairs: Vec<Pair>,
    /// Of the points' being in the map over their being new, integrated over the motions around this one.
    /// It is in square metres and radians, and so wants a prior density.
    pub evidence: f64,
}

impl Alignment {
    /// Fits a motion to the pairs that `pair_up` gives within so many tolerances. `count` is that of all points.
    pub fn refine(mut motion: Pose, count: usize, pair_up: impl Fn(&Pose, f64) -> Vec<Pair>) -> Option<Self> {
        // Two points fix the heading poorly, so the first look is a generous one.
        for slack in [2.0, 1.0] {
            let ends: Vec<_> = pair_up(&motion, slack)
                .iter()
                .map(|(point, place)| (point.position, *place.geom()))
                .collect();
            motion = (ends.len() >= 2).then(|| Pose::fit(&ends))?;
        }
        let mut pairs = pair_up(&motion, 2.0);
        let residual = |(point, place): &Pair| distance(motion.transform(point.position), *place.geom());
        let weights = || pairs.iter().map(|(point, _)| (point.stddev.powi(-2), point.position));
        let total: f64 = weights().map(|(weight, _)| weight).sum();
        let centre = [0, 1].map(|i| weights().map(|(weight, at)| weight * at[i]).sum::<f64>() / total);
        let inertia: f64 = weights().map(|(weight, at)| weight * distance(at, centre).powi(2)).sum();
        let at_scale = |scale: f64| {
            let odds = |pair: &Pair| {
                let variance = (scale * pair.0.stddev).powi(2);
                (-residual(pair).powi(2) / (2.0 * variance)).exp() / (TAU * variance * pair.0.chance)
            };
            let volume = (TAU * scale * scale).powf(1.5) / (total * (inertia + 1.0).sqrt());
            pairs.iter().map(|pair| odds(pair).ln_1p()).sum::<f64>() + (volume / SCALES.len() as f64).ln()
        };
        // Each point is as likely to be in the map as not.
        let evidence = any_of(SCALES.map(at_scale)) - LN_2 * count as f64;
        pairs.retain(|pair| residual(pair) <= pair.0.tolerance);
        (pairs.len() >= 2 && evidence.is_finite()).then_some(Self { motion, pairs, evidence })
    }

    /// Whether both say the same, as they do if they share two pairs.
    pub fn agrees_with(&self, other: &Self) -> bool {
        let is_shared = |(point, place): &&Pair| {
            other.pairs.iter().any(|(a, b)| (a.key, b.data) == (point.key, place.data))
        };
        self.pairs.iter().filter(is_shared).count() >= 2
    }
}

/// The motion that takes the first points on to the second, if they are as far apart.
fn align(a: &ScenePoint, b: &ScenePoint, [at_a, at_b]: [[f64; 2]; 2]) -> Option<Pose> {
    let (apart, slack) = (distance(a.position, b.position), a.tolerance.max(b.tolerance));
    // Points closer than their own noise give no heading.
    let is_alike = (apart - distance(at_a, at_b)).abs() <= slack && apart > slack;
    is_alike.then(|| Pose::fit(&[(a.position, at_a), (b.position, at_b)]))
}

/// For points whose ids name their places, some of them wrongly.
pub fn by_ids(points: &[Pair]) -> Vec<Alignment> {
    let pair_up = |motion: &Pose, slack: f64| {
        let fits = |(point, place): &&Pair| {
            distance(motion.transform(point.position), *place.geom()) <= slack * point.tolerance
        };
        points.iter().filter(fits).copied().collect()
    };
    let bases = (0..points.len()).flat_map(|a| (0..a).map(move |b| (&points[a], &points[b])));
    let motions = bases.filter_map(|(a, b)| align(&a.0, &b.0, [*a.1.geom(), *b.1.geom()]));
    motions.filter_map(|motion| Alignment::refine(motion, points.len(), pair_up)).collect()
}
