//! Expectation-maximisation of positive parameters, accelerated.
//!
//! Plain EM averages each variance with its old value, in the share that the data leave undetermined, and
//! crawls where that share is large. Leaving that share out (MacKay's update) has the same fixed point, and a
//! secant along each parameter takes up the remaining slack.

use std::ops::{AddAssign, RangeInclusive};

const MAX_ITERATIONS: usize = 60;
/// The most that a logarithm changes in one iteration.
const LONGEST_STEP: f64 = 3.0;
/// Iterations after which that halves whenever a parameter turns back.
const FREE_ITERATIONS: usize = 8;
const GAINS: RangeInclusive<f64> = 0.25..=8.0;
/// A step in a logarithm counts as none below a tenth of its standard error, kept within these.
const TOLERANCES: RangeInclusive<f64> = 0.02..=0.1;

/// What the data say of one variance. Half of `observed − expected` is the derivative of the log
/// marginal likelihood by that variance's logarithm.
#[derive(Clone, Copy, Debug, Default)]
pub struct Evidence {
    /// The sum of the squared whitened residuals that it governs.
    pub observed: f64,
    /// What that sum would be if the variance were right: their number, less what the fit absorbs.
    pub expected: f64,
}

impl AddAssign for Evidence {
    fn add_assign(&mut self, other: Self) {
        self.observed += other.observed;
        self.expected += other.expected;
    }
}

impl Evidence {
    /// The logarithm of the factor that the variance is too small by; zero if nothing is known.
    pub fn shortfall(&self) -> f64 {
        let is_known = self.expected > 0.0 && self.observed.is_finite();
        if is_known { (self.observed / self.expected).max(1e-12).ln() } else { 0.0 }
    }
}

/// Moves `values`, each within its limits, to where the evidence balances. Returns whether they got there.
/// The last call of `weigh` is at the values that are left.
pub fn ascend<const N: usize, E>(
    values: &mut [f64; N],
    limits: &[RangeInclusive<f64>; N],
    mut weigh: impl FnMut(&[f64; N]) -> Result<[Evidence; N], E>,
) -> Result<bool, E> {
    let within = |value: f64, limits: &RangeInclusive<f64>| value.clamp(*limits.start(), *limits.end());
    *values = std::array::from_fn(|at| within(values[at], &limits[at]));
    let (mut gains, mut last_steps, mut last_shortfalls) = ([1.0; N], [0.0; N], [0.0; N]);
    let mut longest = [LONGEST_STEP; N];
    for iteration in 1..=MAX_ITERATIONS {
        let evidence = weigh(values)?;
        let (mut next, mut has_settled) = (*values, true);
        for at in 0..N {
            let shortfall = evidence[at].shortfall();
            if last_steps[at] != 0.0 {
                let slope = (last_shortfalls[at] - shortfall) / last_steps[at];
                gains[at] = within(1.0 / f64::max(slope, 0.5 / gains[at]), &GAINS);
            }
            // Far from the balance, the other parameters' moves swamp the secant.
            if shortfall.abs() > 1.0 {
                gains[at] = f64::min(gains[at], 1.0);
            }
            // Where the evidence is steep, as at the edge of significance, this closes in on the balance.
            if shortfall * last_steps[at] < 0.0 && iteration > FREE_ITERATIONS {
                longest[at] /= 2.0;
            }
            let step = (gains[at] * shortfall).clamp(-longest[at], longest[at]);
            next[at] = within(values[at] * step.exp(), &limits[at]);
            (last_steps[at], last_shortfalls[at]) = ((next[at] / values[at]).ln(), shortfall);
            let standard_error = (2.0 / evidence[at].expected.max(1e-9)).sqrt();
            has_settled &= last_steps[at].abs() < within(0.1 * standard_error, &TOLERANCES);
        }
        if has_settled || iteration == MAX_ITERATIONS {
            return Ok(has_settled);
        }
        *values = next;
    }
    Ok(false)
}
