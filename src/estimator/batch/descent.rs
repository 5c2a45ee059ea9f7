//! Gauss-Newton over a whole run.

use std::time::{Duration, Instant};

use super::Problem;
use super::system::{Step, System};
use crate::estimator::descent::{line_search, retry_damped};
use crate::solver::NotDefinite;

const MAX_ITERATIONS: usize = 60;
/// The solve has converged when the cost falls by less than this, absolutely plus relatively.
const TOLERANCE: [f64; 2] = [1e-6, 1e-7];

/// Gets each iteration's cost and the time that it took.
pub type Report<'a> = &'a mut dyn FnMut(f64, Duration);

impl Problem {
    pub fn advance(&mut self, step: &Step, share: f64) {
        for (knot, step) in self.knots.iter_mut().zip(&step.states) {
            knot.state += step * share;
        }
        self.advance_variables(step, share);
    }

    pub(super) fn advance_variables(&mut self, step: &Step, share: f64) {
        for (key, step) in &step.variables {
            let value = &mut self.variables[*key].value;
            *value = [value[0] + share * step.x, value[1] + share * step.y];
        }
    }

    /// Moves the states and variables to the minimum. Returns the system, solved at or very near it,
    /// for its covariances.
    pub fn minimise(&mut self, report: Report) -> Result<System, NotDefinite> {
        let mut system = System::new(self);
        let mut descend = |damping| self.descend(&mut system, damping, report);
        descend(0.0).or_else(|_| retry_damped(descend)).map(|()| system)
    }

    /// `damping` is added to each state's diagonal.
    fn descend(&mut self, system: &mut System, damping: f64, report: Report) -> Result<(), NotDefinite> {
        let tolerance = |cost: f64| TOLERANCE[0] + TOLERANCE[1] * cost;
        let (mut step, mut last_cost) = (Step::default(), f64::INFINITY);
        for iteration in 0..MAX_ITERATIONS {
            let (started, mut taken) = (Instant::now(), None);
            let cost = if iteration == 0 {
                system.linearise(self, damping)?
            } else {
                let move_to = |share: f64| match taken.replace(share) {
                    None => system.step_and_linearise(self, &mut step, damping),
                    Some(taken) => {
                        self.advance(&step, share - taken);
                        system.linearise(self, damping)
                    }
                };
                line_search(last_cost + tolerance(last_cost), move_to)?.unwrap_or(last_cost)
            };
            system.solve_borders()?;
            report(cost, started.elapsed());
            if last_cost - cost <= tolerance(cost) {
                break;
            }
            last_cost = cost;
        }
        Ok(())
    }
}
