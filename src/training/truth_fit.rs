//! The paper's training: the prior's parameters by the marginal likelihood (equation 42) of noisy true poses.

use std::ops::RangeInclusive;

use super::ascent::{Evidence, ascend};
use super::fit::joined;
use super::motion::{self, Hyperparameters, MotionEvidence, retuned};
use super::noise::evidence;
use super::truth::TruePose;
use crate::PoseFix;
use crate::estimator::{Knot, Model, Restart, SpanCovariance, StateFactors};
use crate::prior::pose_of;
use crate::solver::{
    Block, BorderCovariance, BorderVector, CholeskyRow, NotDefinite, SchurComplement, Sweep, Vector6,
};

/// Of the variances of the truth's position and heading, and where they start.
const LIMITS: [RangeInclusive<f64>; 2] = [1e-9..=1e4, 1e-9..=1.0];
const FIRST_VARIANCE: f64 = 1e-4;
/// The chain is broken at a gap of more than this many seconds, and this many of the truth's usual periods.
const GAP: f64 = 1.0;
const GAP_PERIODS: f64 = 2.5;
const MAX_STEPS: usize = 8;
/// Gauss-Newton ends when the cost changes by less than this for each state.
const TOLERANCE: f64 = 1e-5;

/// A state at each true pose, measured by that pose alone.
pub struct TruthFit {
    model: Model,
    pub knots: Vec<Knot>,
    poses: Vec<[f64; 3]>,
    rows: Vec<CholeskyRow>,
}

impl TruthFit {
    /// `truth` has at least two poses.
    pub fn new(model: Model, truth: &[TruePose]) -> Self {
        let mut periods: Vec<_> = truth.windows(2).map(|pair| pair[1].time.since(pair[0].time)).collect();
        periods.sort_by(f64::total_cmp);
        let gap = GAP.max(GAP_PERIODS * periods[periods.len() / 2]);
        let knot = |(at, &TruePose { time, pose, velocity }): (usize, &TruePose)| {
            let restarts = at == 0 || time.since(truth[at - 1].time) > gap;
            Knot {
                time,
                state: model.prior.state(pose, velocity),
                restart: restarts.then(|| Box::new(Restart::at(&PoseFix::new(pose, [100.0; 3])))),
                ..Knot::default()
            }
        };
        Self {
            model,
            knots: truth.iter().enumerate().map(knot).collect(),
            poses: truth.iter().map(|TruePose { pose, .. }| [pose.x, pose.y, pose.yaw]).collect(),
            rows: vec![CholeskyRow::default(); truth.len()],
        }
    }

    /// Learns `motion`. Returns the variances of the truth's position and heading, and whether all settled.
    pub fn learn(
        &mut self,
        motion: &mut Hyperparameters,
        progress: &mut dyn FnMut(),
    ) -> Result<([f64; 2], bool), NotDefinite> {
        let mut values: [f64; 6] = joined(motion, &[FIRST_VARIANCE; 2]);
        let has_settled = ascend(&mut values, &joined(&motion::LIMITS, &LIMITS), |values| {
            progress();
            self.weigh(values)
        })?;
        motion.copy_from_slice(&values[..4]);
        Ok(([values[4], values[5]], has_settled))
    }

    /// The evidence on the motion and on the variances of the truth's position and heading, at these values.
    pub fn weigh(&mut self, values: &[f64; 6]) -> Result<[Evidence; 6], NotDefinite> {
        let [x, y, yaw, length_scale, position, heading] = *values;
        let (motion, variance) = ([x, y, yaw, length_scale], [position, position, heading]);
        self.model.prior = retuned(self.model.prior, motion);
        let mut last_cost = f64::INFINITY;
        for _ in 0..MAX_STEPS {
            let cost = self.step(variance)?;
            if (std::mem::replace(&mut last_cost, cost) - cost).abs() < TOLERANCE * self.knots.len() as f64 {
                break;
            }
        }

        let (prior, border, mut sweep) = (self.model.prior, BorderCovariance::default(), Sweep::default());
        let (mut of_motion, mut of_noise) = (MotionEvidence::new(prior, motion), [Evidence::default(); 2]);
        sweep.restart(&border);
        let mut later = Block::ZERO;
        for (index, knot) in self.knots.iter().enumerate().rev() {
            let ends = SpanCovariance::step(&mut sweep, &self.rows[index], &border, later);
            later = ends.from;
            if let Some(next) = self.knots.get(index + 1).filter(|next| next.restart.is_none()) {
                let interval = knot.interval(next);
                of_motion.add(&interval, &prior.factor(&interval), &ends);
            }
            for (axis, variance) in variance.into_iter().enumerate() {
                let residual = (self.poses[index][axis] - knot.state[axis]) / variance.sqrt();
                of_noise[axis / 2] += evidence(residual, ends.from[(axis, axis)] / variance);
            }
        }
        Ok(joined(&of_motion.sums, &of_noise))
    }

    /// One step of Gauss-Newton. Returns the cost before it.
    fn step(&mut self, variance: [f64; 3]) -> Result<f64, NotDefinite> {
        let mut schur = SchurComplement::default();
        for (index, knot) in self.knots.iter().enumerate() {
            let factors =
                StateFactors { knot, next: self.knots.get(index + 1), measurements: Default::default() };
            self.model.assemble(&factors, &Default::default(), &mut schur);
            let pose = pose_of(&knot.state);
            for (axis, estimate) in [pose.x, pose.y, pose.yaw].into_iter().enumerate() {
                let residual = self.poses[index][axis] - estimate;
                schur.current.own[(axis, axis)] += 1.0 / variance[axis];
                schur.current.rhs[axis] += residual / variance[axis];
                schur.cost += 0.5 * residual * residual / variance[axis];
            }
            schur.eliminate(&mut self.rows[index])?;
        }
        let (mut step, border) = (Vector6::zeros(), BorderVector::default());
        for (knot, row) in self.knots.iter_mut().zip(&self.rows).rev() {
            step = row.substitute(&step, &border);
            knot.state += step;
        }
        Ok(schur.cost)
    }
}
