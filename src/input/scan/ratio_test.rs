//! A sequential likelihood-ratio test between a few hypotheses.

/// The log-likelihood by which a rival must lead to be acted on: 20 to 1.
const LIKELY: f64 = 3.0;
/// The lead over every rival that ends the test: 20,000 to 1.
const CERTAIN: f64 = 10.0;
/// The most that one observation counts, since it may be a bad fit or a passer-by.
const MOST: f64 = CERTAIN / 3.0;
/// What is kept of the past at each observation. Where the hypotheses cannot be told apart, noise and small
/// biases would otherwise add up to certainty.
const MEMORY: f64 = 0.95;

/// The first hypothesis holds until another is likelier.
#[derive(Clone, Copy, Debug)]
pub struct RatioTest<const N: usize> {
    /// Negative log-likelihoods.
    costs: [f64; N],
    choice: usize,
    likely: bool,
    overturned: bool,
    certain: bool,
}

impl<const N: usize> Default for RatioTest<N> {
    fn default() -> Self {
        Self { costs: [0.0; N], choice: 0, likely: false, overturned: false, certain: false }
    }
}

impl<const N: usize> RatioTest<N> {
    pub fn given(choice: usize) -> Self {
        Self { choice, likely: true, overturned: choice > 0, certain: true, ..Self::default() }
    }

    /// Takes one observation's negative log-likelihood under each hypothesis.
    pub fn add(&mut self, costs: [f64; N]) {
        let added = relative(costs, MOST);
        self.decide(std::array::from_fn(|i| MEMORY * self.costs[i] + added[i]));
    }

    /// Takes the negative log-likelihoods of all `count` observations, where those are not independent.
    pub fn replace(&mut self, costs: [f64; N], count: u32) {
        self.decide(relative(costs, f64::from(count) * MOST));
    }

    fn decide(&mut self, costs: [f64; N]) {
        if self.certain || costs.iter().any(|cost| cost.is_nan()) {
            return;
        }
        self.costs = costs;
        for rival in 0..N {
            if self.lead_over(rival) < -LIKELY {
                self.choice = rival;
            }
        }
        let rivals = (0..N).filter(|&rival| rival != self.choice);
        let lead = rivals.map(|rival| self.lead_over(rival)).fold(f64::INFINITY, f64::min);
        self.likely |= lead > LIKELY;
        self.overturned |= self.lead_over(0) > CERTAIN;
        self.certain = lead > CERTAIN;
    }

    pub fn choice(&self) -> usize {
        self.choice
    }

    /// The same, where the first hypothesis holds until it is certainly wrong.
    pub fn cautious_choice(&self) -> usize {
        if self.overturned { self.choice } else { 0 }
    }

    /// Whether the choice rests on evidence.
    pub fn is_likely(&self) -> bool {
        self.likely
    }

    pub fn is_certain(&self) -> bool {
        self.certain
    }

    fn lead_over(&self, rival: usize) -> f64 {
        self.costs[rival] - self.costs[self.choice]
    }
}

/// Each cost above the least, up to `most`.
fn relative<const N: usize>(costs: [f64; N], most: f64) -> [f64; N] {
    let least = costs.into_iter().fold(f64::INFINITY, f64::min);
    costs.map(|cost| (cost - least).clamp(0.0, most))
}
