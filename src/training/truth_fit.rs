//! The paper's training: the prior's parameters by the marginal likelihood (equation 42) of noisy true poses.

use super::ascent::{Evidence, ascend};
use super::fit::joined;
use super::motion::{self, Hyperparameters, MotionEvidence, retuned};
use super::noise::evidence;
use super::truth::TruePose;
use crate::PoseFix;
use crate::estimator::{Knot, Marginal, Measurements, Model, Problem, Restart};
use crate::sensor::{Axis, Loss, MotionSensor, Prediction, Reading, Sensor};
use crate::solver::NotDefinite;
use crate::statistics::median;

/// Where the variances of the truth's position and heading start.
const FIRST_VARIANCE: f64 = 1e-4;
/// The chain is broken at a gap of more than this many seconds, and this many of the truth's usual periods.
const GAP: f64 = 1.0;
const GAP_PERIODS: f64 = 2.5;

const METRES: Axis = Axis { name: "position", unit: "m", parameter: "", variance: 1e-9..=1e4 };
const RADIANS: Axis = Axis { name: "heading", unit: "rad", parameter: "", variance: 1e-9..=1.0 };
/// The truth, as a sensor of the pose.
static TRUTH: MotionSensor = MotionSensor {
    sensor: Sensor { name: "truth", noise_notice: "", axes: &[METRES, METRES, RADIANS], calibration: &[] },
    predict: |at, _, _| [0, 1, 2].map(|axis| Prediction::of_state(at, axis)),
};

/// A state at each true pose, measured by that pose alone.
pub struct TruthFit(pub Problem);

impl TruthFit {
    /// `truth` has at least two poses.
    pub fn new(model: Model, truth: &[TruePose]) -> Self {
        let mut periods: Vec<_> = truth.windows(2).map(|pair| pair[1].time.since(pair[0].time)).collect();
        let gap = GAP.max(GAP_PERIODS * median(&mut periods).unwrap_or_default());
        let knot = |(at, &TruePose { time, pose, velocity }): (usize, &TruePose)| {
            let restarts = at == 0 || time.since(truth[at - 1].time) > gap;
            let restart = restarts.then(|| Box::new(Restart::at(&PoseFix::new(pose, [100.0; 3]))));
            Knot { time, state: model.prior.state(pose, velocity), restart, ..Knot::default() }
        };
        let reading = |TruePose { time, pose, .. }: &TruePose| {
            Reading::new(&TRUTH, *time, &[pose.x, pose.y, pose.yaw], &[1.0; 3])
        };
        let measurements =
            Measurements { readings: truth.iter().map(reading).collect(), ..Measurements::default() };
        let knots = truth.iter().enumerate().map(knot).collect();
        Self(Problem::new(Model { loss: Loss::PLAIN, ..model }, knots, measurements, Default::default()))
    }

    /// Learns `motion`. Returns the variances of the truth's position and heading, and whether all settled.
    pub fn learn(
        &mut self,
        motion: &mut Hyperparameters,
        progress: &mut dyn FnMut(),
    ) -> Result<([f64; 2], bool), NotDefinite> {
        let mut values: [f64; 6] = joined(motion, &[FIRST_VARIANCE; 2]);
        let limits = joined(&motion::LIMITS, &[METRES.variance, RADIANS.variance]);
        let has_settled = ascend(&mut values, &limits, |values| {
            progress();
            self.weigh(values)
        })?;
        motion.copy_from_slice(&values[..4]);
        Ok(([values[4], values[5]], has_settled))
    }

    /// The evidence on the motion and on the variances of the truth's position and heading, at these values.
    pub fn weigh(&mut self, values: &[f64; 6]) -> Result<[Evidence; 6], NotDefinite> {
        let [x, y, yaw, length_scale, position, heading] = *values;
        let (problem, motion) = (&mut self.0, [x, y, yaw, length_scale]);
        let weight = [position, position, heading].map(|variance| variance.sqrt().recip());
        problem.model.prior = retuned(problem.model.prior, motion);
        problem.measurements.readings.iter_mut().for_each(|reading| reading.weight = weight);
        let mut system = problem.minimise(&mut |_, _| {})?;

        let Problem { model: Model { prior, .. }, knots, measurements, .. } = &*problem;
        let (mut of_motion, mut of_noise) = (MotionEvidence::new(*prior, motion), [Evidence::default(); 2]);
        system.covariances(|Marginal { index, span, .. }| {
            if knots[index + 1].restart.is_none() {
                let interval = knots[index].interval(&knots[index + 1]);
                of_motion.add(&interval, &prior.factor(&interval), &span);
            }
            let first = (index == 0).then_some((0, &span.from));
            for (at, covariance) in [(index + 1, &span.to)].into_iter().chain(first) {
                for (axis, weight) in weight.into_iter().enumerate() {
                    let residual =
                        (measurements.readings[at].measured[axis] - knots[at].state[axis]) * weight;
                    of_noise[axis / 2] += evidence(residual, covariance[(axis, axis)] * weight * weight);
                }
            }
        });
        Ok(joined(&of_motion.sums, &of_noise))
    }
}
