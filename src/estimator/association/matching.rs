//! Matches the sightings of one scan to landmarks, one to one, by joint compatibility (Neira and Tardós, 2001).
//!
//! A hypothesis grows one pairing at a time, and every other pairing's innovation is conditioned on it,
//! so each pairing is gated on the full joint covariance. Every plausible pairing that no hypothesis
//! holds yet seeds another, up to a bound. Only what all the likely hypotheses agree on is matched.

use nalgebra::{Matrix2, Vector2};

use super::evidence::DECISIVE;
use crate::estimator::window::Belief;

const MAX_HYPOTHESES: usize = 16;
/// The most pairings that enter the joint search; those that fit best alone are kept.
const MAX_PAIRINGS: usize = 256;
/// A hypothesis within this log-likelihood of the best one is a real alternative.
const RIVAL_MARGIN: f64 = 2.5;
/// An innovation ellipse up to this many times the sensor's own in area says that the landmark is just there.
const SHARP_AREA: f64 = 8.0;
/// A wider fit may be chance, and a wrong one bends the whole map. The evidence that it must have to spare rises
/// with the log of its area at this rate, until it is more than decisive.
const CAUTION: f64 = 3.0;
const MOST_CAUTION: f64 = 1.5 * DECISIVE;

/// A sighting, the subject, that may be of a known landmark.
pub struct Pairing {
    pub subject: usize,
    /// Its place in the belief.
    pub landmark: usize,
    /// Two pairings exclude each other if they share a subject, or if they share this.
    pub claim: usize,
    /// Whitened.
    pub residual: [f64; 2],
    /// The columns of the prediction's Jacobian that are not zero, by row of the belief.
    pub jacobian: [(usize, [f64; 2]); 8],
    /// The variance of the whitened noise.
    pub noise: [f64; 2],
    /// By how much that noise is wider in area than the sensor's own, to allow for the linearisation.
    pub looseness: f64,
    /// The log-likelihood ratio of a perfect fit against something unmapped.
    pub reward: f64,
    /// The part of that which only says that the match is worth trying, and is no evidence.
    pub bonus: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// With the landmark's place in the belief.
    Matched(usize),
    Ambiguous,
    /// Nothing known fits, or the pose is so uncertain that anything might.
    Unmatched,
}

#[derive(Clone, Copy, Debug)]
pub struct Gates {
    /// Squared standard deviations within which a pairing may be taken.
    pub accept: f64,
    /// And beyond which the sighting is surely of something else.
    pub reject: f64,
    /// Whether a wrong match could not be undone.
    pub is_cautious: bool,
}

/// A pairing's innovation, given the pairings taken so far.
#[derive(Clone, Copy)]
struct Innovation {
    residual: Vector2<f64>,
    covariance: Matrix2<f64>,
    open: bool,
}

impl Innovation {
    /// The squared Mahalanobis length, and the ellipse's area over the sensor's own.
    fn measure(&self, noise: [f64; 2]) -> (f64, f64) {
        let (s, r) = (&self.covariance, &self.residual);
        let determinant = s.m11 * s.m22 - s.m12 * s.m21;
        if determinant <= 0.0 {
            return (f64::INFINITY, 1.0);
        }
        let squared = (s.m22 * r.x * r.x - 2.0 * s.m12 * r.x * r.y + s.m11 * r.y * r.y) / determinant;
        (squared, (determinant / (noise[0] * noise[1])).sqrt())
    }
}

struct Hypothesis {
    taken: Vec<usize>,
    score: f64,
    /// Every pairing's innovation at the end.
    rest: Vec<Innovation>,
}

struct Search<'a> {
    pairings: Vec<&'a Pairing>,
    /// Each pairing's Jacobian times the belief's covariance.
    spread: Vec<Vec<Vector2<f64>>>,
    alone: Vec<Innovation>,
    gates: Gates,
}

fn columns(pairing: &Pairing) -> impl Iterator<Item = (usize, Vector2<f64>)> {
    let filled = pairing.jacobian.iter().filter(|(_, values)| *values != [0.0; 2]);
    filled.map(|&(row, values)| (row, values.into()))
}

fn alone(pairing: &Pairing, belief: &Belief) -> Innovation {
    let mut covariance = Matrix2::from_diagonal(&pairing.noise.into());
    for (i, left) in columns(pairing) {
        let right: Vector2<f64> = columns(pairing).map(|(j, right)| right * belief.covariance[(j, i)]).sum();
        covariance += left * right.transpose();
    }
    Innovation { residual: pairing.residual.into(), covariance, open: true }
}

/// The variance of the whitened prediction, along and across the line of sight.
pub fn prediction_variance(pairing: &Pairing, belief: &Belief) -> [f64; 2] {
    let covariance = alone(pairing, belief).covariance;
    [covariance.m11 - pairing.noise[0], covariance.m22 - pairing.noise[1]]
}

impl<'a> Search<'a> {
    fn new(pairings: &'a [Pairing], belief: &Belief, gates: Gates) -> Self {
        let fits = pairings.iter().map(|pairing| {
            let innovation = alone(pairing, belief);
            (innovation.measure(pairing.noise).0, pairing, innovation)
        });
        let mut fits: Vec<_> = fits.filter(|(squared, ..)| *squared <= gates.reject).collect();
        fits.sort_by(|a, b| a.0.total_cmp(&b.0));
        fits.truncate(MAX_PAIRINGS);
        let spread = |pairing: &Pairing| {
            let mut rows = vec![Vector2::zeros(); belief.covariance.nrows()];
            for (column, values) in columns(pairing) {
                let entries = belief.covariance.column(column);
                rows.iter_mut().zip(&entries).for_each(|(row, entry)| *row += values * *entry);
            }
            rows
        };
        Self {
            pairings: fits.iter().map(|fit| fit.1).collect(),
            spread: fits.iter().map(|fit| spread(fit.1)).collect(),
            alone: fits.iter().map(|fit| fit.2).collect(),
            gates,
        }
    }

    /// What taking a pairing adds to the log-likelihood, if it passes the gate.
    fn gain(&self, index: usize, innovation: &Innovation) -> Option<f64> {
        let (squared, area) = innovation.measure(self.pairings[index].noise);
        let caution = (CAUTION * (area / SHARP_AREA).ln()).clamp(0.0, MOST_CAUTION);
        let width = area.ln() + if self.gates.is_cautious { caution } else { 0.0 };
        (innovation.open && squared <= self.gates.accept)
            .then(|| self.pairings[index].reward - squared / 2.0 - width)
    }

    /// The pairings that pass the gate, each with its gain.
    fn gains(&self, innovations: &[Innovation]) -> impl Iterator<Item = (usize, f64)> {
        innovations.iter().enumerate().filter_map(|(at, innovation)| Some((at, self.gain(at, innovation)?)))
    }

    /// Grows a hypothesis from `seed`, always by the pairing that gains most.
    fn grow(&self, seed: usize) -> Hypothesis {
        let mut rest = self.alone.clone();
        // For each pairing taken, every pairing's covariance with its whitened innovation.
        let mut crosses: Vec<Vec<Matrix2<f64>>> = Vec::new();
        let (mut taken, mut score, mut best) = (Vec::new(), 0.0, (0, 0.0));
        let mut next = self.gain(seed, &rest[seed]).map(|gain| (seed, gain));
        while let Some((index, gain)) = next {
            let factor = rest[index].covariance.cholesky();
            let Some(whitener) = factor.and_then(|factor| factor.l().try_inverse()) else { break };
            taken.push(index);
            score += gain;
            if score > best.1 {
                best = (taken.len(), score);
            }
            let (chosen, whitened) = (self.pairings[index], whitener * rest[index].residual);
            let mut cross = vec![Matrix2::zeros(); rest.len()];
            for (other, innovation) in rest.iter_mut().enumerate() {
                innovation.open &= self.pairings[other].subject != chosen.subject
                    && self.pairings[other].claim != chosen.claim;
                if innovation.open {
                    let direct: Matrix2<f64> =
                        columns(chosen).map(|(at, values)| self.spread[other][at] * values.transpose()).sum();
                    let explained: Matrix2<f64> =
                        crosses.iter().map(|earlier| earlier[other] * earlier[index].transpose()).sum();
                    cross[other] = (direct - explained) * whitener.transpose();
                    innovation.residual -= cross[other] * whitened;
                    innovation.covariance -= cross[other] * cross[other].transpose();
                }
            }
            crosses.push(cross);
            next = self.gains(&rest).max_by(|a, b| a.1.total_cmp(&b.1));
        }
        taken.truncate(best.0);
        Hypothesis { taken, score: best.1, rest }
    }

    fn hypotheses(&self) -> Vec<Hypothesis> {
        let mut seeds: Vec<_> = self.gains(&self.alone).collect();
        seeds.sort_by(|a, b| b.1.total_cmp(&a.1));
        let mut hypotheses: Vec<Hypothesis> = Vec::new();
        for (seed, _) in seeds {
            let is_held = |known: &Hypothesis| known.taken.contains(&seed);
            if hypotheses.len() < MAX_HYPOTHESES && !hypotheses.iter().any(is_held) {
                hypotheses.push(self.grow(seed));
            }
        }
        hypotheses.retain(|hypothesis| !hypothesis.taken.is_empty());
        hypotheses.sort_by(|a, b| b.score.total_cmp(&a.score));
        hypotheses
    }
}

/// A verdict for each of `subjects` subjects, and the best hypothesis's log-likelihood ratio.
pub fn match_jointly(
    subjects: usize,
    pairings: &[Pairing],
    belief: &Belief,
    gates: Gates,
) -> (Vec<Verdict>, f64) {
    let search = Search::new(pairings, belief, gates);
    let hypotheses = search.hypotheses();
    let mut verdicts = vec![Verdict::Unmatched; subjects];
    let rest = hypotheses.first().map_or(&search.alone, |best| &best.rest);
    for (pairing, innovation) in search.pairings.iter().zip(rest) {
        let (squared, area) = innovation.measure(pairing.noise);
        if innovation.open && squared <= gates.reject && area * pairing.looseness <= SHARP_AREA {
            verdicts[pairing.subject] = Verdict::Ambiguous;
        }
    }
    let Some(best) = hypotheses.first() else { return (verdicts, 0.0) };
    let likely = || hypotheses.iter().take_while(|other| other.score >= best.score - RIVAL_MARGIN);
    let is_agreed = |index: &usize| likely().all(|other| other.taken.contains(index));
    let is_placed = best.taken.iter().any(is_agreed);
    for &index in likely().flat_map(|hypothesis| &hypothesis.taken) {
        let pairing = search.pairings[index];
        if is_agreed(&index) {
            verdicts[pairing.subject] = Verdict::Matched(pairing.landmark);
        } else if is_placed || search.alone[index].measure(pairing.noise).1 * pairing.looseness <= SHARP_AREA
        {
            verdicts[pairing.subject] = Verdict::Ambiguous;
        }
    }
    (verdicts, best.score - best.taken.iter().map(|&index| search.pairings[index].bonus).sum::<f64>())
}
