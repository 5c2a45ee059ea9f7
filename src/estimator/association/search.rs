//! Searches the map for a pattern of points. A large map takes several scans, each of which does a bounded count of
//! work, so that no update is long and a replay gives the same result.

use std::collections::BTreeSet;
use std::sync::Arc;

use nalgebra::Complex;

use super::pattern::{Alignment, Pair, ScenePoint};
use crate::Pose;
use crate::estimator::places::{Grid, Place, Survey};
use crate::estimator::window::Window;
use crate::geometry::distance;
use crate::sensor::Key;

/// Pairs of points that are each tried against every like pair in the map.
const BASES: usize = 3;
/// The most like pairs that are tried from one landmark.
const PARTNERS: usize = 200;
/// Any two points fit somewhere.
pub const FEWEST: usize = 3;
/// A motion is refined unless so many others have put more points on landmarks.
const CONTENDERS: usize = 200;
/// The best motions so far, which are refined anew at the next scan.
const LEADS: usize = 100;
/// Squares and places that one scan may look at, which takes a few milliseconds; and what a fit counts for.
const WORK: usize = 300_000;
const WORK_PER_FIT: usize = 500;

/// The landmarks that points may be of.
pub struct Places {
    estimated: Grid,
    /// The same by key, which is an order that holds from scan to scan.
    by_key: Vec<Place>,
    survey: Arc<Survey>,
    /// The loaded landmarks that are no longer where `survey` has them.
    changed: BTreeSet<Key>,
}

impl Places {
    /// All of the map but the points themselves.
    pub fn new(window: &Window, points: &[ScenePoint]) -> Self {
        let by_key = window.estimated_places(|key| points.iter().all(|point| point.key != key));
        let (survey, changed) = window.survey();
        Self {
            estimated: Grid::new(by_key.clone()),
            by_key,
            survey: survey.clone(),
            changed: changed.clone(),
        }
    }

    /// As `Grid::visit`.
    #[inline]
    pub fn visit(&self, point: [f64; 2], radius: f64, mut visit: impl FnMut(&Place)) -> usize {
        self.estimated.visit(point, radius, &mut visit)
            + self.survey.grid.visit(point, radius, |place| {
                if !self.changed.contains(&place.data) {
                    visit(place);
                }
            })
    }

    /// The place at `cursor`, and the cursor after it.
    fn at(&self, cursor: Cursor) -> Option<([f64; 2], Cursor)> {
        match self.by_key.get(self.by_key.partition_point(|place| place.data < cursor.key)) {
            Some(place) => Some((*place.geom(), Cursor { key: place.data + 1, ..cursor })),
            None => {
                let place = self.survey.grid.places.get(cursor.surveyed)?;
                Some((*place.geom(), Cursor { surveyed: cursor.surveyed + 1, ..cursor }))
            }
        }
    }

    /// Each point with the nearest landmark that is still free, within so many tolerances.
    fn pair_up(&self, points: &[ScenePoint], motion: &Pose, slack: f64) -> Vec<Pair> {
        let (mut pairs, motion): (Vec<Pair>, _) = (Vec::new(), Motion::from(motion));
        for point in points {
            let (moved, mut nearest) = (motion.apply(point.position), None::<(f64, Place)>);
            self.visit(moved, slack * point.tolerance, |place| {
                let apart = distance(*place.geom(), moved);
                let is_free = pairs.iter().all(|(_, taken)| taken.data != place.data);
                if is_free && nearest.is_none_or(|(least, _)| apart < least) {
                    nearest = Some((apart, *place));
                }
            });
            pairs.extend(nearest.map(|(_, place)| (*point, place)));
        }
        if pairs.len() < FEWEST { Vec::new() } else { pairs }
    }
}

/// A rigid motion as complex numbers, which needs no trigonometry.
struct Motion {
    turn: Complex<f64>,
    shift: Complex<f64>,
}

fn complex([x, y]: [f64; 2]) -> Complex<f64> {
    Complex::new(x, y)
}

impl From<&Pose> for Motion {
    fn from(pose: &Pose) -> Self {
        Self { turn: Complex::new(pose.yaw.cos(), pose.yaw.sin()), shift: complex([pose.x, pose.y]) }
    }
}

impl Motion {
    /// The one that takes two points closest to two others.
    fn between(from: [[f64; 2]; 2], to: [[f64; 2]; 2]) -> Self {
        let ([a, b], [c, d]) = (from.map(complex), to.map(complex));
        let turn = (d - c) * (b - a).conj();
        let turn = turn / turn.norm_sqr().sqrt();
        Self { turn, shift: (c + d - turn * (a + b)) / 2.0 }
    }

    fn apply(&self, point: [f64; 2]) -> [f64; 2] {
        let moved = self.turn * complex(point) + self.shift;
        [moved.re, moved.im]
    }
}

/// The next estimated landmark to try, and the next loaded one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Cursor {
    key: Key,
    surveyed: usize,
}

/// One pass over the map.
#[derive(Clone, Debug, Default)]
pub struct Search {
    cursor: Cursor,
    leads: Vec<Pose>,
    /// How many motions have put each number of points on landmarks.
    tried: Vec<usize>,
}

impl Search {
    pub fn has_begun(&self) -> bool {
        self.cursor != Cursor::default()
    }

    /// Goes on with the points of a new scan, of which those to start from come first. Gives the fits at the end.
    pub fn advance(&mut self, points: &[ScenePoint], places: &Places) -> Option<Vec<Alignment>> {
        let refine = |motion: Pose| {
            Alignment::refine(motion, points.len(), |motion, slack| places.pair_up(points, motion, slack))
        };
        let bases = bases(points);
        let mut fits: Vec<Alignment> = self.leads.iter().copied().filter_map(refine).collect();
        let spans: Vec<_> = bases
            .iter()
            .map(|[a, b]| (distance(a.position, b.position), a.tolerance.max(b.tolerance)))
            .collect();
        let reach = spans.iter().map(|(apart, slack)| apart + slack).fold(0.0, f64::max);
        let (mut work, mut neighbours) = (0, Vec::new());
        self.tried.resize(self.tried.len().max(points.len() + 1), 0);
        while let Some((here, next)) = places.at(self.cursor) {
            if work > WORK {
                self.keep_leads(fits);
                return None;
            }
            self.cursor = next;
            neighbours.clear();
            work += places.visit(here, reach, |place| neighbours.push(*place.geom()));
            let alike = neighbours.iter().flat_map(|&there| {
                let (apart, bases) = (distance(here, there), bases.iter().zip(&spans));
                bases
                    .filter(move |(_, (span, slack))| (apart - span).abs() <= *slack)
                    .map(move |(base, _)| (base, there))
            });
            for ([a, b], there) in alike.take(PARTNERS) {
                let motion = Motion::between([a.position, b.position], [here, there]);
                if self.is_contender(points, &motion, places, &mut work) {
                    let Motion { turn, shift } = motion;
                    fits.extend(refine(Pose::new(shift.re, shift.im, turn.im.atan2(turn.re))));
                    work += WORK_PER_FIT;
                }
            }
        }
        Some(fits)
    }

    /// Whether enough points fall near landmarks for the motion to be among the best.
    fn is_contender(
        &mut self,
        points: &[ScenePoint],
        motion: &Motion,
        places: &Places,
        work: &mut usize,
    ) -> bool {
        let (mut needed, mut better) = (points.len(), self.tried[points.len()]);
        while needed > FEWEST && better < CONTENDERS {
            needed -= 1;
            better += self.tried[needed];
        }
        let mut hits = points.len();
        for point in points {
            let mut is_hit = false;
            *work += places.visit(motion.apply(point.position), 2.0 * point.tolerance, |_| is_hit = true);
            hits -= usize::from(!is_hit);
            if hits < needed {
                return false;
            }
        }
        self.tried[hits] += 1;
        true
    }

    fn keep_leads(&mut self, mut fits: Vec<Alignment>) {
        fits.sort_by(|a, b| b.evidence.total_cmp(&a.evidence));
        self.leads = fits.iter().take(LEADS).map(|fit| fit.motion).collect();
    }
}

/// Each of the first points with its nearest neighbour that gives a heading, as short pairs have the fewest
/// look-alikes. They have no point in common while that can be, so that one unmapped thing does not spoil all.
fn bases(points: &[ScenePoint]) -> Vec<[ScenePoint; 2]> {
    let mut chosen: Vec<[ScenePoint; 2]> = Vec::new();
    for allowed in 0..2 {
        for a in points {
            let uses =
                |point: &ScenePoint| chosen.iter().flatten().filter(|used| used.key == point.key).count();
            let apart = |b: &&ScenePoint| distance(a.position, b.position);
            let others = points
                .iter()
                .filter(|b| uses(a) + uses(b) <= allowed && apart(b) > 2.0 * (a.tolerance + b.tolerance));
            let nearest =
                others.min_by(|b, c| apart(b).total_cmp(&apart(c))).filter(|_| chosen.len() < BASES);
            chosen.extend(nearest.map(|b| [*a, *b]));
        }
    }
    chosen
}
