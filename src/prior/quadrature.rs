//! Gauss–Legendre rules on 0…1 that also integrate part of the way.

use std::f64::consts::PI;
use std::sync::LazyLock;

use nalgebra::DMatrix;

/// Exact to degree five, which covers Q of a straight path.
pub static SHORT: LazyLock<Rule<3>> = LazyLock::new(Rule::new);
/// Good to about a millionth for a full turn.
pub static LONG: LazyLock<Rule<12>> = LazyLock::new(Rule::new);

#[derive(Debug)]
pub struct Rule<const N: usize> {
    pub nodes: [f64; N],
    pub weights: [f64; N],
    /// CholeskyRow i holds the weights that integrate from 0 to node i.
    pub to_node: [[f64; N]; N],
    /// `weights_to(s) / s` in powers of 2s − 1, highest first.
    powers: [[f64; N]; N],
}

impl<const N: usize> Rule<N> {
    fn new() -> Self {
        let roots: [f64; N] = std::array::from_fn(|i| legendre_root(N, i));
        let nodes = roots.map(|root| (root + 1.0) / 2.0);
        let vandermonde = DMatrix::from_fn(N, N, |i, power| roots[i].powi(power as i32));
        let to_powers = vandermonde.try_inverse().expect("the roots are distinct");
        let mean_of_powers = DMatrix::from_fn(N, N, |i, power| {
            let next = power as i32 + 1;
            (roots[i].powi(next) - (-1f64).powi(next)) / (2.0 * f64::from(next) * nodes[i])
        });
        let powers = &to_powers * mean_of_powers * &to_powers;
        let powers = std::array::from_fn(|row| std::array::from_fn(|node| powers[(N - 1 - row, node)]));
        let rule = Self { nodes, weights: [0.0; N], to_node: [[0.0; N]; N], powers };
        Self { weights: rule.weights_to(1.0), to_node: nodes.map(|node| rule.weights_to(node)), ..rule }
    }

    /// The weights that integrate, from 0 to `end`, the polynomial through values at the nodes.
    #[inline(always)]
    pub fn weights_to(&self, end: f64) -> [f64; N] {
        let mut weights = [0.0; N];
        for coefficients in &self.powers {
            for (weight, coefficient) in weights.iter_mut().zip(coefficients) {
                *weight = *weight * (2.0 * end - 1.0) + coefficient;
            }
        }
        weights.map(|weight| weight * end)
    }
}

/// The `index`-th root of a Legendre polynomial from the left, by Newton's method.
fn legendre_root(degree: usize, index: usize) -> f64 {
    let mut x = -(PI * (index as f64 + 0.75) / (degree as f64 + 0.5)).cos();
    for _ in 0..8 {
        let (lower, value) = (1..degree).map(|n| n as f64).fold((1.0, x), |(lower, value), n| {
            (value, ((2.0 * n + 1.0) * x * value - n * lower) / (n + 1.0))
        });
        x -= value * (x * x - 1.0) / (degree as f64 * (x * value - lower));
    }
    x
}
