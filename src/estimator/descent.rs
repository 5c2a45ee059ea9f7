//! What keeps Gauss-Newton from failing, in the window and in batch.

use crate::solver::NotDefinite;

/// The shares of a step that are tried in turn.
const SHARES: [f64; 4] = [1.0, 0.4, 0.1, 0.02];
/// What is added to the diagonal in turn.
const DAMPING: [f64; 6] = [1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2];

/// Backtracks until the cost is at most `limit`, and returns that cost. `move_to` goes to a share of the step
/// and gives the cost there. If no share will do, it is left at the start, and there is no cost to return.
pub fn line_search(
    limit: f64,
    mut move_to: impl FnMut(f64) -> Result<f64, NotDefinite>,
) -> Result<Option<f64>, NotDefinite> {
    let cost = SHARES.into_iter().find_map(|share| move_to(share).ok().filter(|cost| *cost <= limit));
    if cost.is_some() { Ok(cost) } else { move_to(0.0).map(|_| None) }
}

/// Rounding can eat the last information on a pose that is uncertain by kilometres. After a solve has failed,
/// this tries it again with ever more damping.
pub fn retry_damped(solve: impl FnMut(f64) -> Result<(), NotDefinite>) -> Result<(), NotDefinite> {
    DAMPING.into_iter().map(solve).find(Result::is_ok).unwrap_or(Err(NotDefinite))
}
