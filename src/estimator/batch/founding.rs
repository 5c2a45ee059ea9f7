//! Makes landmarks of the leftover sightings that agree with each other better than clutter would.
//!
//! That finds what was in view too briefly to be confirmed, and takes back a wrong merge, whose outliers agree.

use std::collections::{BTreeMap, HashMap};
use std::f64::consts::{PI, TAU};

use nalgebra::{Matrix2, Vector2};
use rstar::RTree;
use rstar::primitives::GeomWithData;

use super::Problem;
use super::reassociate::index;
use crate::estimator::association::Associator;
use crate::estimator::reasons::MAP_FULL;
use crate::prior::pose_of;
use crate::sensor::{SightingFactor, Viewpoint};
use crate::{Params, Pose, Reason};

/// A leftover, with its place among all of them.
struct Stray {
    at: usize,
    sighting: SightingFactor,
    from: Viewpoint,
}

/// The scans that had sightings with no id.
struct Scans {
    /// The sensor's position, with the scan's number and the base's heading.
    sensors: RTree<GeomWithData<[f64; 2], (u32, f64)>>,
    reach: f64,
    /// Per square metre in view and per scan.
    landmarks: f64,
    clutter: f64,
}

/// Strays that may be of one landmark, by the number of their scan.
struct Cluster<'a> {
    members: BTreeMap<u32, &'a Stray>,
    centre: [f64; 2],
    /// The logarithm of their density if they are, wherever it may stand.
    likelihood: f64,
}

/// Returns how many landmarks it made.
pub fn found_landmarks(problem: &mut Problem, associator: &mut Associator, params: &Params) -> usize {
    let mut leftovers = associator.leftovers.take().unwrap_or_default();
    let strays = strays(problem, &leftovers);
    let (mut is_used, mut count) = (vec![false; leftovers.len()], 0);
    for (centre, members) in convincing_clusters(problem, associator, &strays, params.association.gate) {
        let landmark = problem.variables.push(centre);
        associator.found(landmark, members.iter().map(|&at| &leftovers[at]));
        for at in members {
            problem.measurements.sightings.push(SightingFactor { landmark, ..leftovers[at].0 });
            is_used[at] = true;
        }
        count += 1;
    }
    let mut is_used = is_used.into_iter();
    leftovers.retain(|_| is_used.next() == Some(false));
    associator.leftovers = Some(leftovers);
    count
}

/// Where hardly any of a scan fits the map, it is the pose that is in doubt, so its leftovers place nothing.
fn strays(problem: &Problem, leftovers: &[(SightingFactor, Reason)]) -> Vec<Stray> {
    let open =
        leftovers.iter().enumerate().filter(|(_, (seen, reason))| seen.id.is_none() && *reason != MAP_FULL);
    let mut left_and_used: HashMap<u32, [usize; 2]> = HashMap::new();
    open.clone().for_each(|(_, (seen, _))| left_and_used.entry(seen.scan).or_default()[0] += 1);
    for seen in &problem.measurements.sightings {
        left_and_used.entry(seen.scan).and_modify(|[_, used]| *used += 1);
    }
    let is_placed = |[left, used]: [usize; 2]| left <= 2 * used.max(1);
    open.filter(|(_, (seen, _))| is_placed(left_and_used[&seen.scan]))
        .map(|(at, &(sighting, _))| Stray {
            at,
            sighting,
            from: Viewpoint::new(pose_of(&problem.mean(sighting.time))),
        })
        .collect()
}

/// The centre of each, and its members' places among the leftovers.
fn convincing_clusters(
    problem: &Problem,
    associator: &Associator,
    strays: &[Stray],
    gate: f64,
) -> Vec<([f64; 2], Vec<usize>)> {
    if strays.len() < 2 {
        return Vec::new();
    }
    let (scans, scale) = (Scans::new(problem, strays), associator.noise_scale);
    let mapped = index(problem, associator);
    let points =
        RTree::bulk_load(strays.iter().map(|stray| GeomWithData::new(stray.point(), stray)).collect());
    let (mut is_tried, mut found) = (vec![false; strays[strays.len() - 1].at + 1], Vec::new());
    // The most precise come first, since they tell close neighbours apart.
    let mut seeds: Vec<_> = strays.iter().collect();
    seeds.sort_by(|a, b| a.sighting.model.widest_stddev().total_cmp(&b.sighting.model.widest_stddev()));
    let limit = gate * gate * scale;
    for seed in seeds {
        if is_tried[seed.at] {
            continue;
        }
        let radius = (2.0 * limit).sqrt() * seed.sighting.model.widest_stddev();
        let near: Vec<_> = points
            .locate_within_distance(seed.point(), 4.0 * radius * radius)
            .map(|near| near.data)
            .collect();
        let untried = || near.iter().copied().filter(|stray| !is_tried[stray.at]);
        // The seed's own error doubles the variance at first.
        let cluster = Cluster::gather(untried(), seed.point(), 2.0 * limit, scale)
            .and_then(|first| Cluster::gather(untried(), first.centre, limit, scale));
        let Some(Cluster { members, centre, likelihood }) = cluster else { continue };
        members.values().for_each(|stray| is_tried[stray.at] = true);

        let is_mapped = mapped.nearest_neighbor(&centre).is_some_and(|nearest| {
            members.values().map(|stray| stray.squared(*nearest.geom())).sum::<f64>()
                <= limit * members.len() as f64
        });
        // Something that walks past leaves more strays beside any few that agree.
        let beside =
            (near.len() - members.len()) as f64 / (3.0 * PI * radius * radius * members.len() as f64);
        let evidence =
            scans.landmarks.ln() + likelihood - members.len() as f64 * scans.clutter.max(beside).ln();
        let others = scans.around(centre).filter(|(scan, _)| !members.contains_key(scan));
        if !is_mapped && associator.outweighs_misses(evidence, others.map(|(_, point)| point)) {
            found.push((centre, members.values().map(|stray| stray.at).collect()));
        }
    }
    found
}

impl Stray {
    fn point(&self) -> [f64; 2] {
        self.sighting.model.point(&self.from)
    }

    fn squared(&self, landmark: [f64; 2]) -> f64 {
        self.sighting.model.linearise_flat(&self.from, landmark).squared()
    }
}

impl<'a> Cluster<'a> {
    /// Of each scan's best fit to `guess` within a χ² of `limit`, if there are two. `scale` is that of the variances.
    fn gather(
        near: impl Iterator<Item = &'a Stray>,
        guess: [f64; 2],
        limit: f64,
        scale: f64,
    ) -> Option<Self> {
        let mut members = BTreeMap::new();
        for stray in near.filter(|stray| stray.squared(guess) <= limit) {
            let best = members.entry(stray.sighting.scan).or_insert(stray);
            if stray.squared(guess) < best.squared(guess) {
                *best = stray;
            }
        }
        let (mut information, mut pull, mut likelihood) = (Matrix2::zeros(), Vector2::zeros(), 0.0);
        for Stray { sighting, from, .. } in members.values() {
            let (rows, [along, across]) =
                (sighting.model.linearise_flat(from, guess), sighting.model.point_stddev());
            let transposed = Matrix2::from(rows.by_landmark);
            information += transposed * transposed.transpose() / scale;
            pull += transposed * Vector2::from(rows.residual) / scale;
            likelihood -= rows.squared() / (2.0 * scale) + (TAU * along * across * scale).ln();
        }
        let step = information.try_inverse().filter(|_| members.len() >= 2)? * pull;
        likelihood += step.dot(&pull) / 2.0 + (TAU / information.determinant().sqrt()).ln();
        Some(Self { members, centre: (Vector2::from(guess) + step).into(), likelihood })
    }
}

impl Scans {
    fn new(problem: &Problem, strays: &[Stray]) -> Self {
        let used = problem.measurements.sightings.iter().filter(|seen| seen.id.is_none());
        let (base, mut sensors, mut reach) = (Viewpoint::new(Pose::default()), BTreeMap::new(), 0.0_f64);
        let (mut count, mut sum, mut squares) = (0.0, Vector2::zeros(), Vector2::zeros());
        for SightingFactor { time, model, scan, .. } in used.chain(strays.iter().map(|stray| &stray.sighting))
        {
            let [origin, point] = model.sight_line(&base);
            sensors.entry(*scan).or_insert_with(|| {
                let pose = pose_of(&problem.mean(*time));
                GeomWithData::new(pose.transform(origin), (*scan, pose.yaw))
            });
            let point = Vector2::from(point);
            (count, sum, squares) = (count + 1.0, sum + point, squares + point.component_mul(&point));
            reach = reach.max(model.range);
        }
        // The area in view is taken to be that of a rectangle over which the sightings would spread as far.
        let variance = squares / count - sum.component_mul(&sum) / (count * count);
        let searched = 12.0 * variance.product().sqrt() * sensors.len() as f64;
        Self {
            sensors: RTree::bulk_load(sensors.into_values().collect()),
            reach,
            landmarks: (count - strays.len() as f64) / searched,
            clutter: strays.len() as f64 / searched,
        }
    }

    /// Each scan within reach of `point`, and where that lies from its sensor, along the base's axes.
    fn around(&self, point: [f64; 2]) -> impl Iterator<Item = (u32, [f64; 2])> {
        self.sensors.locate_within_distance(point, self.reach * self.reach).map(move |sensor| {
            let (&[x, y], (scan, yaw)) = (sensor.geom(), sensor.data);
            (scan, Pose::new(x, y, yaw).inverse().transform(point))
        })
    }
}
