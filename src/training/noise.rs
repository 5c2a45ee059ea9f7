//! The evidence on the sensors' noise, taken as white.

use super::ascent::Evidence;
use super::motion::{Hyperparameters, MotionEvidence};
use crate::estimator::{Marginal, Problem, System};
use crate::prior::Interpolation;
use crate::sensor::{Axis, OperatingPoint, SENSORS, Sensor};
use crate::solver::Vector6;

/// A channel is one axis of one sensor. Every sensor has room for three.
pub const CHANNELS: usize = 3 * SENSORS.len();

pub fn channel(sensor: &Sensor, axis: usize) -> usize {
    3 * sensor.index() + axis
}

pub fn axis_of(channel: usize) -> Option<&'static Axis> {
    SENSORS[channel / 3].axes.get(channel % 3)
}

/// The evidence on the motion and on each channel, from a `system` that is solved at `problem`'s minimum.
pub fn weigh(
    problem: &Problem,
    system: &mut System,
    motion: Hyperparameters,
) -> ([Evidence; 4], [Evidence; CHANNELS]) {
    let prior = problem.model.prior;
    let (mut of_motion, mut of_noise) = (MotionEvidence::new(prior, motion), [Evidence::default(); CHANNELS]);
    let mut segments: Vec<_> =
        system.segments.iter().map(|segment| (segment.states.end, segment.end_column())).collect();
    // The covariance of the span's end with each column of the border.
    let mut end_with_border: Vec<Vector6> = Vec::new();
    system.covariances(|Marginal { index, span, sweep, border, variables }| {
        if let Some((_, parked)) = segments.pop_if(|(end, _)| *end == index + 1) {
            let column = |column| Vector6::from_fn(|row, _| border.entry(parked + row, column));
            end_with_border = (0..parked).map(column).collect();
        }
        let (knot, next) = (&problem.knots[index], &problem.knots[index + 1]);
        if next.restart.is_none() {
            let interval = knot.interval(next);
            let of_prior = prior.factor(&interval);
            of_motion.add(&interval, &of_prior, &span);
            let mut last: Option<(_, Option<Interpolation>, _)> = None;
            for factor in problem.factors(index).measurements.factors() {
                let time = factor.time();
                last.take_if(|(then, ..)| *then != time);
                let (_, between, at) = last.get_or_insert_with(|| {
                    let between = (!knot.is_at(time))
                        .then(|| prior.interpolate(&interval, &of_prior, time.since(knot.time)));
                    let state = between.as_ref().map_or(knot.state, |between| between.mean);
                    (time, between, OperatingPoint::new(&prior, state))
                });
                let (rows, mut entries) = (factor.linearise(at, variables), Default::default());
                for (row, _) in factor.weights().iter().enumerate().filter(|(_, weight)| **weight > 0.0) {
                    let by_state = Vector6::from(rows.by_state[row]);
                    let (from, to) =
                        between.as_ref().map_or((by_state, None), |between| between.by_ends(&by_state));
                    let (to, by_border) =
                        (to.unwrap_or_default(), rows.by_column(row, variables, &mut entries));
                    let mut leverage = from.dot(&(&span.from * &from + 2.0 * (&span.cross * &to)))
                        + to.dot(&(&span.to * &to));
                    for &(column, slope) in by_border {
                        let with_states =
                            from.dot(&sweep.with_border(column)) + to.dot(&end_with_border[column]);
                        let own = by_border.iter().map(|&(other, by)| by * border.entry(column, other));
                        leverage += slope * (2.0 * with_states + own.sum::<f64>());
                    }
                    of_noise[channel(factor.sensor(), row)] += evidence(rows.residual[row], leverage);
                }
            }
        }
        for (column, covariance) in end_with_border.iter_mut().enumerate() {
            *covariance = sweep.with_border(column);
        }
    });
    (of_motion.sums, of_noise)
}

/// From a whitened residual and its leverage, which is the variance of its whitened prediction.
pub fn evidence(residual: f64, leverage: f64) -> Evidence {
    Evidence { observed: residual * residual, expected: 1.0 - leverage.clamp(0.0, 1.0) }
}
