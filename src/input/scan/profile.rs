//! A scan as a row of hits that no seam cuts through an object.

use std::f64::consts::TAU;
use std::ops::Range;

use crate::geometry::wrap;
use crate::input::message::{Observation, ScanMessage};
use crate::params::ScanParams;

/// Beams beside an edge that may be lost, or return a mix of two surfaces.
const EDGE_BEAMS: usize = 3;

/// A beam that hit something.
#[derive(Clone, Copy, Debug)]
pub struct Hit {
    /// Counts on past the last beam where a full circle wraps round.
    pub beam: usize,
    pub range: f64,
    pub intensity: f32,
}

pub struct Profile<'a> {
    scan: &'a ScanMessage,
    params: &'a ScanParams,
    /// Without those that go round a second time.
    beams: usize,
    full_circle: bool,
    /// Radians between beams.
    pub step: f64,
    pub hits: Vec<Hit>,
}

impl<'a> Profile<'a> {
    pub fn new(scan: &'a ScanMessage, params: &'a ScanParams) -> Self {
        let step = f64::from(scan.angle_increment).abs();
        let per_turn = (TAU / step).round() as usize;
        let beams = scan.ranges.len().min(per_turn);
        let hit = |beam| Some(Hit { beam, range: scan.range(beam)?, intensity: scan.intensity(beam) });
        let hits = (0..beams).filter_map(hit).collect();
        let mut profile = Self { scan, params, beams, full_circle: beams == per_turn, step, hits };
        if profile.full_circle {
            let wrapped = profile.first_break();
            profile.hits[..wrapped].iter_mut().for_each(|hit| hit.beam += beams);
            profile.hits.rotate_left(wrapped);
        }
        profile
    }

    /// The stretches of `hits` that are `wanted` and lie on one surface.
    pub fn clusters(&self, wanted: impl Fn(&Hit) -> bool) -> Vec<Range<usize>> {
        let mut clusters: Vec<Range<usize>> = Vec::new();
        for (index, hit) in self.hits.iter().enumerate().filter(|(_, hit)| wanted(hit)) {
            match clusters.last_mut() {
                Some(last) if self.joined(&self.hits[last.end - 1], hit) => last.end = index + 1,
                _ => clusters.push(index..index + 1),
            }
        }
        clusters
    }

    /// The hits before and after a cluster, however many beams away.
    pub fn neighbours(&self, cluster: &Range<usize>) -> impl Iterator<Item = &Hit> {
        let count = self.hits.len();
        let wraps = self.full_circle && cluster.len() < count;
        let before = cluster.start.checked_sub(1).or(wraps.then(|| count - 1));
        let after = (cluster.end < count).then_some(cluster.end).or(wraps.then_some(0));
        [before, after].into_iter().flatten().map(|index| &self.hits[index])
    }

    /// Whether the object may go on unseen past its first and its last hit: behind a nearer one, or off the scan.
    pub fn hidden_ends(&self, cluster: &Range<usize>) -> [bool; 2] {
        let (first, last) = (&self.hits[cluster.start], &self.hits[cluster.end - 1]);
        // The two sides of the seam are a whole sweep apart in time, so a moving robot leaves a gap there.
        let closed = self.full_circle && self.scan.beam_period() == 0.0;
        if !closed && (first.beam % self.beams == 0 || (last.beam + 1) % self.beams == 0) {
            return [true; 2];
        }
        let hides = |edge: &Hit, beam: usize| {
            let range = self.scan.ranges[beam % self.beams];
            let returned = range > 0.0 || range == f32::NEG_INFINITY;
            returned && f64::from(range) < edge.range - self.depth_step(edge.range)
        };
        // An edge beam is often lost, so the one beyond it is asked as well.
        let reach = if self.full_circle { 2 } else { 2.min(first.beam).min(self.beams - 1 - last.beam) };
        [
            (1..=reach).any(|away| hides(first, first.beam + self.beams - away)),
            (1..=reach).any(|away| hides(last, last.beam + away)),
        ]
    }

    /// Whether, on each side of a cluster, one of the next few beams has hit something beyond `range`, and none
    /// before it something nearer than the cluster's end.
    pub fn is_passed(&self, cluster: &Range<usize>, range: f64) -> bool {
        let count = self.hits.len();
        let passes = |end: usize, stride: usize| {
            let is_beside = |hit: &&Hit| {
                let apart = hit.beam.abs_diff(self.hits[end].beam);
                apart.min(if self.full_circle { self.beams - apart } else { apart }) <= EDGE_BEAMS
            };
            let beyond = (1..=EDGE_BEAMS).map(|away| &self.hits[(end + away * stride) % count]);
            beyond
                .take_while(|hit| is_beside(hit) && hit.range > self.hits[end].range)
                .any(|hit| hit.range > range)
        };
        passes(cluster.start, count - 1) && passes(cluster.end - 1, 1)
    }

    /// Whether the sensor could have seen a surface at this range.
    pub fn reaches(&self, range: f64) -> bool {
        self.scan.range_max <= 0.0 || self.scan.range_max.is_nan() || range < f64::from(self.scan.range_max)
    }

    /// The direction halfway between the cluster's ends, and the angle that its beams cover.
    pub fn extent(&self, cluster: &Range<usize>) -> (f64, f64) {
        let (first, last) = (&self.hits[cluster.start], &self.hits[cluster.end - 1]);
        let across = wrap(self.angle(last) - self.angle(first));
        (self.angle(first) + across / 2.0, (last.beam - first.beam + 1) as f64 * self.step)
    }

    /// A hit's position in a frame whose x axis points in `direction`.
    pub fn point(&self, hit: &Hit, direction: f64) -> [f64; 2] {
        let (sin, cos) = (self.angle(hit) - direction).sin_cos();
        [hit.range * cos, hit.range * sin]
    }

    /// A sighting at the time of the cluster's beams. `variance` is along and across the line of sight, in m².
    pub fn observe(
        &self,
        cluster: &Range<usize>,
        range: f64,
        bearing: f64,
        variance: [f64; 2],
    ) -> Observation {
        let ends = [cluster.start, cluster.end - 1].map(|index| self.hits[index].beam % self.beams);
        // What a real object and a real beam differ from the model by does not average away.
        let floor = [0.5, 0.25].map(|share| (share * self.params.range_stddev).powi(2));
        let torn = ends[1] < ends[0] && self.scan.beam_period() != 0.0;
        let [along, across] = [0, 1].map(|i| (variance[i] + floor[i]) * if torn { 4.0 } else { 1.0 });
        Observation {
            id: -1,
            range,
            bearing: wrap(bearing),
            range_variance: along,
            bearing_variance: across / (range * range),
            time_offset: (ends[0] + ends[1]) as f64 / 2.0 * self.scan.beam_period(),
        }
    }

    /// Where the ring of hits may be cut: at a step in range or, on one closed wall, off the reflectors.
    fn first_break(&self) -> usize {
        let find = |apart: &dyn Fn(&Hit, &Hit) -> bool| {
            self.hits.windows(2).position(|pair| apart(&pair[0], &pair[1])).map(|index| index + 1)
        };
        let closed = matches!(self.hits[..], [first, .., last] if first.beam + self.beams - last.beam <= 2);
        find(&|a, b| !self.joined(a, b))
            .or_else(|| find(&|a, b| closed && !self.is_bright(a) && !self.is_bright(b)))
            .unwrap_or(0)
    }

    pub fn is_bright(&self, hit: &Hit) -> bool {
        f64::from(hit.intensity) >= self.params.reflector_intensity
    }

    fn angle(&self, hit: &Hit) -> f64 {
        self.scan.angle((hit.beam % self.beams) as f64)
    }

    /// One lost beam between two hits does not part them.
    fn joined(&self, hit: &Hit, next: &Hit) -> bool {
        next.beam - hit.beam <= 2
            && (next.range - hit.range).abs() <= self.depth_step(hit.range.min(next.range))
    }

    /// The most that the range changes from one beam to the next at the edge of the thickest pole.
    fn depth_step(&self, range: f64) -> f64 {
        let radius = self.params.max_radius;
        (2.0 * radius * range * self.step).sqrt().min(radius) + 4.0 * self.params.range_stddev
    }
}
