//! The one interface through which every measurement is used.

use std::cell::OnceCell;

use super::{Key, Loss, Sensor, Variables, Viewpoint};
use crate::Time;
use crate::prior::{Prior, pose_of};
use crate::solver::Vector6;

/// The most border variables that one factor depends on.
pub const MAX_VARIABLES: usize = 3;

/// A measurement y = g(x(t), border variables) + noise, as in the paper's equation 2.
pub trait Factor {
    fn sensor(&self) -> &'static Sensor;
    fn time(&self) -> Time;
    /// One over the standard deviation that each axis is given; zero where nothing was measured.
    fn weights(&self) -> &[f64];
    fn weights_mut(&mut self) -> &mut [f64];
    /// The same as the sensor stated it.
    fn stated_weights(&self) -> &[f64];
    /// Adds to what was measured on one axis.
    fn shift(&mut self, axis: usize, by: f64);
    /// The loss that it takes where `chosen` is the user's choice.
    fn loss(&self, chosen: Loss) -> Loss;
    /// The border variables that it depends on.
    fn keys(&self, variables: &Variables) -> [Option<Key>; MAX_VARIABLES];
    fn linearise(&self, at: &OperatingPoint, variables: &Variables) -> Linearised;
}

/// The state at a measurement's time, about which it is linearised.
pub struct OperatingPoint<'a> {
    pub prior: &'a Prior,
    pub state: Vector6,
    viewpoint: OnceCell<Viewpoint>,
}

impl<'a> OperatingPoint<'a> {
    #[inline(always)]
    pub fn new(prior: &'a Prior, state: Vector6) -> Self {
        Self { prior, state, viewpoint: OnceCell::new() }
    }

    #[inline]
    pub fn viewpoint(&self) -> &Viewpoint {
        self.viewpoint.get_or_init(|| Viewpoint::new(pose_of(&self.state)))
    }
}

/// A factor's rows of y − g and of G, whitened. Rows beyond the sensor's axes are zero.
#[derive(Clone, Copy, Debug, Default)]
pub struct Linearised {
    /// Measured minus predicted.
    pub residual: [f64; 3],
    /// The prediction's derivatives by the state, and by the variables `keys`.
    pub by_state: [[f64; 6]; 3],
    pub by_variable: [[[f64; 2]; MAX_VARIABLES]; 3],
    pub keys: [Option<Key>; MAX_VARIABLES],
}

impl Linearised {
    #[inline(always)]
    pub fn squared(&self) -> f64 {
        self.residual.iter().map(|residual| residual * residual).sum()
    }

    /// The residual of `factor`, which these rows are of, in its stated standard deviations.
    #[inline(always)]
    pub fn stated_residual(&self, factor: &dyn Factor) -> [f64; 3] {
        let (mut residual, weights) = (self.residual, factor.weights().iter().zip(factor.stated_weights()));
        for (residual, (given, stated)) in residual.iter_mut().zip(weights) {
            *residual *= if given == stated { 1.0 } else { stated / given };
        }
        residual
    }

    /// One row's derivative by each border column that it touches, written to the start of `entries`.
    #[inline(always)]
    pub fn by_column<'a>(
        &self,
        row: usize,
        variables: &Variables,
        entries: &'a mut [(usize, f64); 2 * MAX_VARIABLES],
    ) -> &'a [(usize, f64)] {
        let mut count = 0;
        for (key, &[x, y]) in self.keys.iter().zip(&self.by_variable[row]) {
            if let Some(column) = key.and_then(|key| variables[key].column).map(|column| column as usize) {
                (entries[count], count) = ((column, x), count + usize::from(x != 0.0));
                (entries[count], count) = ((column + 1, y), count + usize::from(y != 0.0));
            }
        }
        &entries[..count]
    }
}
