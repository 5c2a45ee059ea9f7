//! The batch smoother: the whole run at once, started from the window's result.

mod descent;
mod founding;
mod keytimes;
mod problem;
mod reassociate;
mod segments;
mod system;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::{Duration, Instant};

pub use problem::{BorderPrior, Problem};
pub use system::{Marginal, Step, System};

use super::association::Associator;
use super::trajectory::History;
use super::walls::Walls;
use crate::Params;
use crate::solver::NotDefinite;

/// How often the sightings are looked at again, each time with a solve after it.
const MAX_ROUNDS: usize = 3;
/// How often the scans are matched again with the walls that the last solve gave.
const REMATCHES: usize = 2;

pub struct Smoothed {
    pub history: History,
    /// Of each variable that took part, by key.
    pub covariances: Vec<Option<[f64; 4]>>,
    pub iterations: Vec<Duration>,
    pub covariance_time: Duration,
}

pub fn smooth(
    problem: &mut Problem,
    associator: &mut Associator,
    walls: Option<&mut Walls>,
    params: &Params,
    progress: &mut dyn FnMut(usize, f64),
) -> Result<Smoothed, NotDefinite> {
    let mut iterations = Vec::new();
    let mut report = |cost, took| {
        iterations.push(took);
        progress(iterations.len(), cost);
    };
    reassociate::take_out_detours(problem, associator);
    let loss = problem.model.loss;
    problem.model.loss = loss.convex();
    let mut system = problem.minimise(&mut report)?;
    if let Some(walls) = walls.filter(|walls| walls.has_sweeps()) {
        for _ in 0..REMATCHES {
            drop(system);
            walls.rematch(problem);
            system = problem.minimise(&mut report)?;
        }
    }
    if params.knots.adaptive {
        drop(system);
        system = problem.adapt_keytimes(&params.knots, &mut report)?;
    }
    problem.model.loss = loss;
    for round in 0..MAX_ROUNDS {
        let changes = reassociate::reassociate(problem, associator, params)?;
        if changes == 0 && (round > 0 || loss == loss.convex()) {
            break;
        }
        drop(system);
        system = problem.minimise(&mut report)?;
    }

    let started = Instant::now();
    let mut spans = Vec::with_capacity(problem.knots.len());
    let covariances = system.covariances(|marginal| spans.push(Arc::new(marginal.span)));
    let (covariance_time, mut history) = (started.elapsed(), History::default());
    for (span, covariance) in problem.spans(&params.knots).zip(spans.into_iter().rev()) {
        history.push(&problem.model.prior, span, covariance);
    }
    Ok(Smoothed { history, covariances, iterations, covariance_time })
}
