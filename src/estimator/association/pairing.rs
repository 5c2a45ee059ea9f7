//! Finds the landmarks that a scan's open sightings may be of, and has them matched.

use std::f64::consts::{PI, TAU};

use super::evidence::{DECISIVE, crowding};
use super::jitter::map_rates;
use super::matching::{Gates, Pairing, Verdict, match_jointly, prediction_variance};
use super::{Assignment, Associator, ScanSighting};
use crate::Time;
use crate::estimator::reasons::{AMBIGUOUS, OUTLIER};
use crate::estimator::window::{Belief, Neighbourhood, StateBelief, Window};
use crate::geometry::distance;
use crate::sensor::{Key, Viewpoint};
use crate::solver::NotDefinite;

/// Landmarks tried for one sighting, and for one scan.
const CHOICES: usize = 6;
const MAX_LANDMARKS: usize = 200;
/// Matches that are enough to fix a pose.
const ANCHORS: usize = 4;
/// A new id this many standard deviations from a landmark that the scan missed may be a wrong id.
const SHADOW: f64 = 4.0;
/// Log-likelihood that an id adds to a pairing: enough for any uncertainty in the pose.
const ID_REWARD: f64 = 30.0;
/// And what a tentative landmark adds, since a wrong match with one is undone when it expires.
const TENTATIVE_REWARD: f64 = 4.0;
/// The odds against the odometry's being wrong altogether between two scans.
const SLIP: f64 = DECISIVE + 2.0;
/// It must also explain this many times as much, since stepping back along a row brings a few more into view.
const SLIP_RATIO: f64 = 1.5;
/// Sightings that are too many to fit by chance, even with the pose free.
const MANY: usize = 6;

/// Which sightings are matched to which landmarks; each round takes what the earlier ones left.
#[derive(Clone, Copy, PartialEq)]
enum Round {
    ById,
    Anonymous,
    Tentative,
}

/// The belief about one scan.
struct Scene {
    time: Time,
    keys: Vec<Key>,
    belief: Belief,
    map_velocity: bool,
    /// Whether the scan is too small for a joint compatibility test.
    few_in_view: bool,
}

/// The place of `key` in `keys`, to which it is added if need be.
fn place_of(key: Key, keys: &mut Vec<Key>) -> usize {
    keys.iter().position(|&known| known == key).unwrap_or_else(|| {
        keys.push(key);
        keys.len() - 1
    })
}

impl Associator {
    /// Settles every sighting that is still open, or leaves it open to start a tentative landmark.
    pub(super) fn decide(
        &mut self,
        window: &mut Window,
        items: &mut [ScanSighting],
    ) -> Result<(), NotDefinite> {
        self.spot_new_ids(window, items);
        if items.iter().all(|item| item.assignment != Assignment::Open) {
            return Ok(());
        }
        let (first, last) = (items[0].sighting.time, items[items.len() - 1].sighting.time);
        let time = first.after(last.since(first) / 2.0);
        let mut pose = window.state_belief(time)?;
        self.jitter.widen(&mut pose, map_rates(window, time));
        for item in items.iter_mut() {
            item.from = Viewpoint::new(window.pose(item.sighting.time));
        }
        let reach = items.iter().map(|item| item.sighting.model.range).fold(1.0, f64::max);
        self.area = PI * reach * reach;
        self.density = items.len() as f64 / self.area;

        let points: Vec<_> = items.iter().map(|item| item.sighting.model.point(&item.from)).collect();
        for (item, point) in items.iter_mut().zip(&points).filter(|(item, _)| item.sighting.id.is_none()) {
            item.crowding = crowding(*point, &points, self.widest_stddev(item));
        }

        let mut slipped = items.to_vec();
        let score = self.explain(window, &pose, time, items, self.jitter.stddev() > 0.0);
        let left =
            items.iter().filter(|item| item.sighting.id.is_none() && item.landmark().is_none()).count();
        let fitted = self.last_accepted.first().map_or(self.explained, |seen| seen.time);
        let seconds = time.since(fitted).abs().max(self.scan_gaps[0]).max(self.scan_gaps[1]);
        let is_lost = |key: &Key| {
            let entry = &self.catalogue.entries[*key];
            time.since(entry.last_seen) <= self.patience()
                && items.iter().all(|item| item.landmark() != Some(*key))
        };
        let [here, _] = items[0].sighting.model.sight_line(&items[0].from);
        let lost = || window.nearby(here, reach, MAX_LANDMARKS).into_iter().filter(is_lost).count();
        // What is still tentative may be clutter, so it takes more of that.
        let is_strange = left >= MANY && 2 * left > items.len() && seconds <= self.patience();
        let may_gain = left >= 2 && SLIP_RATIO * (items.len() - left) as f64 <= items.len() as f64;
        if may_gain && self.outlier_gate.is_some() && (is_strange || lost() >= 2) {
            // The odometry may have been wrong altogether since the map last fitted.
            let (_, [x, y, turn]) = window.rates(time);
            let qc = window.model.prior.qc();
            let variance = |speed: f64, qc: f64| seconds * seconds * (speed * speed + qc * seconds);
            let (planar, turning) = (variance(x.hypot(y), qc[0].max(qc[1])), variance(turn, qc[2]));
            [planar, planar, turning]
                .into_iter()
                .enumerate()
                .for_each(|(i, more)| pose.covariance[(i, i)] += more);
            if self.explain(window, &pose, time, &mut slipped, true) > SLIP_RATIO * score.max(0.0) + SLIP {
                items.copy_from_slice(&slipped);
            }
        }
        Ok(())
    }

    /// Matches the open sightings, and returns the log-likelihood ratio against their all being new.
    fn explain(
        &self,
        window: &Window,
        pose: &StateBelief,
        time: Time,
        items: &mut [ScanSighting],
        is_loose: bool,
    ) -> f64 {
        let (mut keys, mut score): (Vec<Key>, _) = (Vec::new(), 0.0);
        let mut options: Vec<(Round, usize, usize)> = Vec::new();
        let (map, tentative) = (window.neighbourhood(), window.positions(&self.catalogue.tentative));
        for (index, item) in items.iter().enumerate().filter(|(_, item)| item.assignment == Assignment::Open)
        {
            for (round, key) in self.choices((&map, &tentative), item, pose, is_loose) {
                if keys.len() < MAX_LANDMARKS || keys.contains(&key) {
                    options.push((round, index, place_of(key, &mut keys)));
                }
            }
        }
        let (belief, map_velocity) = (window.belief(pose, &keys), window.model.prior.has_map_velocity());
        let scene = Scene { time, keys, belief, map_velocity, few_in_view: items.len() < 3 };
        let (mut matched, mut of_all) = (Vec::new(), None);
        if is_loose {
            // Along a row, the mapped landmarks alone always fit best a few steps back, where more of them are.
            matched.extend(
                options.iter().map(|&(round, at, place)| self.pairing(&scene, round, &items[at], at, place)),
            );
            let (verdicts, score) =
                match_jointly(items.len(), &matched, &scene.belief, self.gates(&scene, Round::Tentative));
            matched.retain(|it| verdicts[it.subject] == Verdict::Matched(it.landmark));
            of_all = Some(score);
        }
        for round in [Round::ById, Round::Anonymous, Round::Tentative] {
            let is_open = |index: usize| items[index].assignment == Assignment::Open;
            let open = options.iter().filter(|&&(of, index, _)| of == round && is_open(index));
            let mut pairings: Vec<_> =
                open.map(|&(_, at, place)| self.pairing(&scene, round, &items[at], at, place)).collect();
            if pairings.is_empty() {
                continue;
            }
            // A few of the earlier matches hold this round to the pose that they showed.
            let (own, gates) = (pairings.len(), self.gates(&scene, round));
            let anchors = matched.iter().step_by(matched.len().div_ceil(ANCHORS).max(1));
            pairings.extend(anchors.map(|anchor| Pairing { reward: ID_REWARD, ..*anchor }));
            let (verdicts, with_anchors) = match_jointly(items.len(), &pairings, &scene.belief, gates);
            score += with_anchors - match_jointly(items.len(), &pairings[own..], &scene.belief, gates).1;
            settle(&scene, &verdicts, items);
            pairings.truncate(own);
            matched.extend(
                pairings.into_iter().filter(|it| verdicts[it.subject] == Verdict::Matched(it.landmark)),
            );
        }
        of_all.unwrap_or(score)
    }

    /// An id that is new makes a landmark at once, unless it looks like a known one under a wrong id.
    fn spot_new_ids(&self, window: &Window, items: &mut [ScanSighting]) {
        for index in 0..items.len() {
            let item = &items[index];
            let is_open = item.same_id.is_none() && item.assignment == Assignment::Open && !self.searching;
            let Some(id) = item.sighting.id.filter(|_| is_open) else { continue };
            let model = &item.sighting.model;
            let is_shadow = |key: Key| {
                self.catalogue.entries[key].is_established()
                    && items.iter().all(|other| other.same_id != Some(key))
                    && model.linearise(&item.from, window.position(key)).squared()
                        < SHADOW * SHADOW * self.noise_scale
            };
            let radius = SHADOW * self.widest_stddev(item);
            let near = || window.nearby(model.point(&item.from), radius, CHOICES).into_iter();
            if self.outlier_gate.is_none() || !near().any(is_shadow) {
                items[index].assignment = Assignment::New(id);
            }
        }
    }

    /// Metres between the things around a sighting.
    pub(super) fn spacing(&self, item: &ScanSighting) -> f64 {
        item.crowding.max(self.density).sqrt().recip()
    }

    pub(super) fn widest_stddev(&self, item: &ScanSighting) -> f64 {
        item.sighting.model.widest_stddev() * self.noise_scale.sqrt()
    }

    /// The landmarks that a sighting may be of, given the map and where each tentative one is.
    fn choices(
        &self,
        (map, tentative): (&Neighbourhood, &[[f64; 2]]),
        item: &ScanSighting,
        pose: &StateBelief,
        is_loose: bool,
    ) -> Vec<(Round, Key)> {
        let (point, range) = (item.sighting.model.point(&item.from), item.sighting.model.range);
        let variance =
            pose.covariance[(0, 0)] + pose.covariance[(1, 1)] + range * range * pose.covariance[(2, 2)];
        // The landmark's own variance is taken to be like the pose's, and at least that of one sighting.
        let radius = self.wide_gate() * (2.0 * (variance + self.widest_stddev(item).powi(2))).sqrt();
        let (round, mapped) = match (self.searching, item.sighting.id) {
            (false, None) => {
                let is_wary = is_loose || self.is_refuted(item.sighting.time);
                let mut near = map.nearby(point, radius, CHOICES);
                near.retain(|&key| !(is_wary && self.is_across_open_loop(key, self.spacing(item))));
                (Round::Anonymous, near)
            }
            (searching, _) => (Round::ById, Vec::from_iter(item.same_id.filter(|_| !searching))),
        };
        let claim = |key: Key| self.catalogue.trial(key).map(|trial| trial.claim);
        let alike =
            tentative.iter().zip(&self.catalogue.tentative).map(|(at, &key)| (distance(*at, point), key));
        let mut alike: Vec<_> =
            alike.filter(|&(apart, key)| apart <= radius && claim(key) == Some(item.sighting.id)).collect();
        alike.sort_by(|a, b| a.0.total_cmp(&b.0));
        let tentative = alike.into_iter().take(CHOICES).map(|(_, key)| (Round::Tentative, key));
        mapped.into_iter().map(|key| (round, key)).chain(tentative).collect()
    }

    fn gates(&self, scene: &Scene, round: Round) -> Gates {
        let accept = self.match_gate.powi(2);
        match (round, self.outlier_gate) {
            (Round::ById, Some(gate)) => {
                Gates { accept: gate * gate, reject: gate * gate, is_cautious: false }
            }
            (Round::Tentative, _) => Gates { accept, reject: accept, is_cautious: false },
            // A fixed map takes a lone landmark on trust, as there may be no other. Elsewhere, a match that is
            // passed over leaves a tentative landmark, which `recognise` finds later.
            _ => Gates {
                accept,
                reject: self.wide_gate().powi(2),
                is_cautious: !(self.fixed && scene.few_in_view),
            },
        }
    }

    /// Standard deviations beyond which a sighting with no id is surely not of a landmark.
    pub(super) fn wide_gate(&self) -> f64 {
        self.outlier_gate.unwrap_or(0.0).max(1.5 * self.match_gate)
    }

    /// The log-likelihood ratio of a perfect fit, with this noise in metres, against something unmapped.
    fn reward(&self, stddev: [f64; 2]) -> f64 {
        let by_chance = self.density * TAU * stddev[0] * stddev[1] * self.noise_scale;
        f64::max(-by_chance.ln(), self.match_gate.powi(2) / 2.0 + 0.5)
    }

    fn pairing(
        &self,
        scene: &Scene,
        round: Round,
        item: &ScanSighting,
        subject: usize,
        place: usize,
    ) -> Pairing {
        let (model, state) = (&item.sighting.model, &scene.belief.state);
        let factor = model.linearise_flat(&item.from, scene.belief.positions[place]);
        let (sin, cos) = if scene.map_velocity { (0.0, 1.0) } else { state[2].sin_cos() };
        // A sighting made at another time than the belief's also depends on the rates.
        let lag = item.sighting.time.since(scene.time);
        let rows = [0, 1].map(|row| {
            let ([x, y], yaw) = (factor.by_landmark[row], factor.by_yaw[row]);
            [-x, -y, yaw, -lag * (x * cos + y * sin), -lag * (y * cos - x * sin), lag * yaw, x, y]
        });
        let jacobian =
            std::array::from_fn(|at| (if at < 6 { at } else { at + 2 * place }, [rows[0][at], rows[1][at]]));
        let (stddev, id_gate) = (model.point_stddev(), self.gates(scene, Round::ById).accept);
        let (claim, reward) = match (item.sighting.id, round) {
            // An id vouches for the pairing, and a scan may hold the same id twice.
            (Some(_), _) => (subject + MAX_LANDMARKS, ID_REWARD + id_gate / 2.0),
            (None, Round::Tentative) => (place, self.reward(stddev) + TENTATIVE_REWARD),
            (None, _) => (place, self.reward(stddev)),
        };
        let (landmark, residual, noise, looseness) = (place, factor.residual, [self.noise_scale; 2], 1.0);
        let by_chance = item.crowding.max(self.density) * TAU * stddev[0] * stddev[1] * self.noise_scale;
        let bonus = if item.sighting.id.is_some() { 0.0 } else { reward + by_chance.ln() };
        let mut pairing =
            Pairing { subject, landmark, claim, residual, jacobian, noise, looseness, reward, bonus };
        // An error in heading moves the point along an arc, which leaves the linear model's tangent.
        let bend = model.range * scene.belief.covariance[(2, 2)] / 2.0;
        if bend > 0.1 * stddev[0] {
            let across = prediction_variance(&pairing, &scene.belief)[1].max(0.0) * stddev[1] * stddev[1];
            let bend = bend.min(across / (2.0 * model.range));
            pairing.noise = stddev.map(|stddev| self.noise_scale + (bend / stddev).powi(2));
            pairing.looseness = (pairing.noise[0] * pairing.noise[1]).sqrt() / self.noise_scale;
            if round == Round::Anonymous {
                // A fit that may be this loose is that much likelier by chance.
                pairing.reward -= pairing.looseness.ln();
            }
        }
        pairing
    }
}

fn settle(scene: &Scene, verdicts: &[Verdict], items: &mut [ScanSighting]) {
    for (item, verdict) in
        items.iter_mut().zip(verdicts).filter(|(item, _)| item.assignment == Assignment::Open)
    {
        item.assignment = match *verdict {
            Verdict::Matched(place) => Assignment::Of(scene.keys[place]),
            Verdict::Ambiguous if item.sighting.id.is_some() => Assignment::Dropped(OUTLIER),
            Verdict::Ambiguous => Assignment::Dropped(AMBIGUOUS),
            Verdict::Unmatched => Assignment::Open,
        };
    }
}
