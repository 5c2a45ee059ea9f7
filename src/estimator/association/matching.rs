//! Matches the sightings of one scan to landmarks, one to one, by joint compatibility (Neira and Tardós, 2001).
//!
//! A hypothesis grows one pairing at a time, and every other pairing's innovation is conditioned on it,
//! so each pairing is gated on the full joint covariance. Every plausible pairing that no hypothesis
//! holds yet seeds another, up to a bound. Only what all the likely hypotheses agree on is matched.

use std::cell::OnceCell;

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
/// After this many pairings, one whose ellipse is within this ratio of the sensor's own says next to nothing of the
/// others, and they are not conditioned on it. That keeps a dense scan from taking cubic time.
const FOUNDING: usize = 8;
const TELLING_AREA: f64 = 1.25;
/// A pairing whose χ² is this many times the widest gate is not brought back by further pairings.
const HOPELESS: f64 = 2.0;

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
    /// The squared Mahalanobis length.
    fn squared(&self) -> f64 {
        let (s, r, determinant) = (&self.covariance, &self.residual, self.covariance.determinant());
        let weighted = s.m22 * r.x * r.x - 2.0 * s.m12 * r.x * r.y + s.m11 * r.y * r.y;
        if determinant > 0.0 { weighted / determinant } else { f64::INFINITY }
    }

    /// The ellipse's area over the sensor's own.
    fn area(&self, noise: [f64; 2]) -> f64 {
        (self.covariance.determinant() / (noise[0] * noise[1])).sqrt()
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
    belief: &'a Belief,
    /// Each pairing's Jacobian times the belief's covariance, once it is needed.
    spread: Vec<OnceCell<Vec<Vector2<f64>>>>,
    alone: Vec<Innovation>,
    gates: Gates,
}

fn columns(pairing: &Pairing) -> impl Iterator<Item = (usize, Vector2<f64>)> {
    pairing.jacobian.iter().map(|&(row, values)| (row, values.into()))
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
    fn new(pairings: &'a [Pairing], belief: &'a Belief, gates: Gates) -> Self {
        let fits = pairings.iter().map(|pairing| {
            let innovation = alone(pairing, belief);
            (innovation.squared(), pairing, innovation)
        });
        let mut fits: Vec<_> = fits.filter(|(squared, ..)| *squared <= gates.reject).collect();
        fits.sort_by(|a, b| a.0.total_cmp(&b.0));
        fits.truncate(MAX_PAIRINGS);
        Self {
            pairings: fits.iter().map(|fit| fit.1).collect(),
            belief,
            spread: vec![OnceCell::new(); fits.len()],
            alone: fits.iter().map(|fit| fit.2).collect(),
            gates,
        }
    }

    fn spread(&self, index: usize) -> &[Vector2<f64>] {
        self.spread[index].get_or_init(|| {
            let mut rows = vec![Vector2::zeros(); self.belief.covariance.nrows()];
            for (column, values) in columns(self.pairings[index]) {
                let entries = self.belief.covariance.column(column);
                rows.iter_mut().zip(entries.as_slice()).for_each(|(row, entry)| *row += values * *entry);
            }
            rows
        })
    }

    /// What taking a pairing adds to the log-likelihood, if it passes the gate.
    fn gain(&self, index: usize, innovation: &Innovation) -> Option<f64> {
        let squared = innovation.open.then(|| innovation.squared())?;
        (squared <= self.gates.accept).then(|| {
            let width = innovation.area(self.pairings[index].noise).ln();
            let caution = (CAUTION * (width - SHARP_AREA.ln())).clamp(0.0, MOST_CAUTION);
            self.pairings[index].reward
                - squared / 2.0
                - width
                - if self.gates.is_cautious { caution } else { 0.0 }
        })
    }

    /// Grows a hypothesis from `seed`, always by the pairing that gains most.
    fn grow(&self, seed: usize) -> Hypothesis {
        let mut rest = self.alone.clone();
        let (mut crosses, mut gains, mut open) = (Vec::new(), Vec::new(), Vec::from_iter(0..rest.len()));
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
            let chosen = self.pairings[index];
            for &other in &open {
                rest[other].open = self.pairings[other].subject != chosen.subject
                    && self.pairings[other].claim != chosen.claim;
            }
            if taken.len() <= FOUNDING || rest[index].area(chosen.noise) > TELLING_AREA {
                crosses.push(self.condition(&mut rest, index, &whitener, &crosses));
                gains.clear();
                gains.extend(open.iter().filter_map(|&other| Some((other, self.gain(other, &rest[other])?))));
            }
            open.retain(|&other| rest[other].open);
            gains.retain(|&(other, _)| rest[other].open);
            next = gains.iter().copied().max_by(|a, b| a.1.total_cmp(&b.1));
        }
        taken.truncate(best.0);
        Hypothesis { taken, score: best.1, rest }
    }

    /// Conditions the open innovations on that of `index`. Returns each one's covariance with that, once whitened;
    /// `earlier` holds the same for the pairings that they have been conditioned on before.
    fn condition(
        &self,
        rest: &mut [Innovation],
        index: usize,
        whitener: &Matrix2<f64>,
        earlier: &[Vec<Matrix2<f64>>],
    ) -> Vec<Matrix2<f64>> {
        let (spread, whitened) = (self.spread(index), whitener * rest[index].residual);
        let mut crosses = vec![Matrix2::zeros(); rest.len()];
        for (other, innovation) in rest.iter_mut().enumerate().filter(|(_, innovation)| innovation.open) {
            let direct: Matrix2<f64> =
                columns(self.pairings[other]).map(|(at, values)| values * spread[at].transpose()).sum();
            let explained: Matrix2<f64> =
                earlier.iter().map(|with| with[other] * with[index].transpose()).sum();
            let cross = (direct - explained) * whitener.transpose();
            innovation.residual -= cross * whitened;
            innovation.covariance -= cross * cross.transpose();
            innovation.open = innovation.squared() <= HOPELESS * self.gates.reject;
            crosses[other] = cross;
        }
        crosses
    }

    fn hypotheses(&self) -> Vec<Hypothesis> {
        let alone = self.alone.iter().enumerate();
        let mut seeds: Vec<_> =
            alone.filter_map(|(at, innovation)| Some((at, self.gain(at, innovation)?))).collect();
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
        let (squared, area) = (innovation.squared(), innovation.area(pairing.noise));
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
        } else if is_placed || search.alone[index].area(pairing.noise) * pairing.looseness <= SHARP_AREA {
            verdicts[pairing.subject] = Verdict::Ambiguous;
        }
    }
    (verdicts, best.score - best.taken.iter().map(|&index| search.pairings[index].bonus).sum::<f64>())
}
