//! Closes a loop whose landmarks were mapped a second time.
//!
//! After a long way round, one landmark coming into view says too little, and is mapped anew; so is
//! the next. Together these newcomers say enough, and are matched to the older map like one wide scan.

use super::Associator;
use super::matching::{Gates, Pairing, Verdict, match_jointly};
use super::pairing::place_of;
use super::pattern::{self, Found, Quorum};
use super::relocalize::CHANCE_WHEN_MAPPING;
use crate::estimator::window::Window;
use crate::geometry::distance;
use crate::sensor::Key;
use crate::solver::NotDefinite;

const MAX_NEWCOMERS: usize = 14;
/// Older landmarks tried for each.
const CHOICES: usize = 8;
/// Fewer landmarks than this line up by chance too often.
const FEWEST_MATCHES: usize = 3;
/// By shape alone it takes more, and more than fit anywhere else by a lead that no regular grid gives.
const FEWEST_BY_SHAPE: usize = 7;
const LEAD: usize = 4;
/// Seconds between searches by shape, per landmark, which bounds their share of the work.
const SEARCH_INTERVAL_PER_LANDMARK: f64 = 0.01;

impl Associator {
    pub(super) fn close_loop(&mut self, window: &mut Window) -> Result<(), NotDefinite> {
        self.newcomers.retain(|&key| self.catalogue.entries[key].id().is_some());
        self.newcomers.drain(..self.newcomers.len().saturating_sub(MAX_NEWCOMERS));
        if self.newcomers.len() < FEWEST_MATCHES {
            return Ok(());
        }
        window.solve()?;
        let mut pairs = self.pairs_by_covariance(window)?;
        if pairs.len() < FEWEST_MATCHES {
            pairs = self.pairs_by_shape(window);
        }
        if pairs.len() >= FEWEST_MATCHES { self.join(window, &pairs) } else { Ok(()) }
    }

    /// For a drift that is wider than the landmarks' spacing, or than the covariance says.
    fn pairs_by_shape(&mut self, window: &Window) -> Vec<(Key, Key)> {
        let size = self.catalogue.mapped().len();
        let points: Vec<_> = self.newcomers.iter().map(|&key| self.scene_point(window, key)).collect();
        let needed = pattern::fewest_convincing(&points, size, FEWEST_BY_SHAPE, CHANCE_WHEN_MAPPING);
        let Some(needed) = needed.filter(|_| window.end() >= self.next_loop_search) else {
            return Vec::new();
        };
        self.next_loop_search = window.end().after(SEARCH_INTERVAL_PER_LANDMARK * size as f64);
        let older = self.places(window, |key| !self.newcomers.contains(key));
        let Found::Once(fit) = pattern::by_shape(&points, older, Quorum { needed, lead: LEAD }) else {
            return Vec::new();
        };
        let pairs: Vec<_> = fit.pairs.iter().map(|(point, place)| (point.key, place.data)).collect();
        let is_drift = |&(new, old): &(Key, Key)| {
            self.duplicate_of(new, old) == Some((new, old)) && self.may_have_drifted(window, new, old)
        };
        if pairs.iter().all(is_drift) { pairs } else { Vec::new() }
    }

    fn pairs_by_covariance(&self, window: &mut Window) -> Result<Vec<(Key, Key)>, NotDefinite> {
        let (mut keys, mut options) = (self.newcomers.clone(), Vec::new());
        for (subject, (position, covariance)) in window.marginals(&self.newcomers).into_iter().enumerate() {
            let (key, variance) = (self.newcomers[subject], covariance.map_or(0.0, |own| own[0] + own[3]));
            let radius = self.match_gate * variance.sqrt() + self.resolution(key);
            let near = window.nearby(position, radius, CHOICES + MAX_NEWCOMERS);
            let is_older = |other: &Key| {
                !self.newcomers.contains(other) && self.duplicate_of(key, *other) == Some((key, *other))
            };
            for other in near.into_iter().filter(is_older).take(CHOICES) {
                options.push((subject, place_of(other, &mut keys)));
            }
        }
        if options.len() < FEWEST_MATCHES {
            return Ok(Vec::new());
        }

        let state = window.state_belief(window.end())?;
        let belief = window.belief(&state, &keys);
        let pairing = |&(subject, place): &(usize, usize)| {
            // Errors that repeat from scan to scan do not average out, as the covariance assumes.
            let stddev = self.catalogue.entries[keys[subject]].stddev / 2.0;
            let mut jacobian = [(0, [0.0; 2]); 8];
            for (at, first, slope) in [(0, 6 + 2 * place, 1.0 / stddev), (2, 6 + 2 * subject, -1.0 / stddev)]
            {
                (jacobian[at], jacobian[at + 1]) = ((first, [slope, 0.0]), (first + 1, [0.0, slope]));
            }
            let residual =
                [0, 1].map(|axis| (belief.positions[subject][axis] - belief.positions[place][axis]) / stddev);
            let (noise, reward) = ([self.noise_scale; 2], self.reward([stddev; 2]));
            let (landmark, claim) = (place, place);
            Pairing { subject, landmark, claim, residual, jacobian, noise, looseness: 1.0, reward }
        };
        let pairings: Vec<Pairing> = options.iter().map(pairing).collect();
        let gates = Gates { accept: self.match_gate.powi(2), reject: self.match_gate.powi(2), caution: 1.0 };
        let verdicts = match_jointly(self.newcomers.len(), &pairings, &belief, gates);
        let matched = verdicts.into_iter().enumerate().filter_map(|(subject, verdict)| match verdict {
            Verdict::Matched(place) => Some((keys[subject], keys[place])),
            Verdict::Ambiguous | Verdict::Unmatched => None,
        });
        Ok(matched.collect())
    }

    /// What goes into the marginal prior is never relinearised, so the pairs are first drawn together loosely.
    fn join(&mut self, window: &mut Window, pairs: &[(Key, Key)]) -> Result<(), NotDefinite> {
        let gap =
            pairs.iter().map(|&(a, b)| distance(window.position(a), window.position(b))).fold(0.0, f64::max);
        for share in [0.2, 0.03] {
            for &(duplicate, original) in pairs {
                window.tie(duplicate, original, (share * gap).max(0.01));
            }
            window.solve()?;
        }
        for &(duplicate, original) in pairs {
            if window.merge(duplicate, original) {
                self.note_merge(duplicate, original);
            }
        }
        window.solve()
    }
}
