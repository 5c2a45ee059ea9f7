//! How well the odometry agrees with the motion between scans, under one hypothesis of their stamps.
//!
//! A wrong wheel radius or a late twist looks like a wrong stamp for a while, and repeats in every pair of
//! scans. So these errors are unknowns of a linear regression, and are marginalised out.

use nalgebra::{Matrix3x4, Matrix4, Vector3, Vector4};

/// The prior standard deviations of the scales of speed and yaw rate, and of the yaw rate's bias in rad/s.
pub const SCALE_STDDEV: f64 = 0.05;
const BIAS_STDDEV: f64 = 0.02;
/// The prior mean and standard deviation of the odometry's lag, in sweeps. A twist is a mean over the past,
/// so it is often late and never early.
pub const LAG: f64 = 0.15;

/// One pair of scans. Each vector is x, y and yaw.
#[derive(Clone, Copy, Debug)]
pub struct Discrepancy {
    /// The motion that the scans show, less that of odometry that lags by `LAG`.
    pub residual: Vector3<f64>,
    pub stddev: Vector3<f64>,
    pub reckoned: Vector3<f64>,
    /// How `reckoned` changes if the lag is twice that.
    pub by_lag: Vector3<f64>,
    pub seconds: f64,
}

impl Discrepancy {
    /// Whitened, with each unknown in units of its prior standard deviation.
    fn regression(&self) -> Agreement {
        let scaled = SCALE_STDDEV * self.reckoned;
        let columns = [
            Vector3::new(scaled.x, scaled.y, 0.0),
            Vector3::z() * scaled.z,
            Vector3::z() * BIAS_STDDEV * self.seconds,
            self.by_lag,
        ];
        let jacobian = Matrix3x4::from_columns(&columns.map(|column| column.component_div(&self.stddev)));
        let residual = self.residual.component_div(&self.stddev);
        Agreement {
            information: jacobian.transpose() * jacobian,
            vector: jacobian.transpose() * residual,
            squares: residual.norm_squared(),
        }
    }
}

/// The normal equations.
#[derive(Clone, Copy, Debug, Default)]
struct Agreement {
    information: Matrix4<f64>,
    vector: Vector4<f64>,
    squares: f64,
}

impl Agreement {
    fn add(&mut self, one: &Self, weight: f64) {
        self.information += weight * one.information;
        self.vector += weight * one.vector;
        self.squares += weight * one.squares;
    }

    /// The negative log-likelihood of its pairs, but for a term that the hypotheses share.
    fn cost(&self) -> f64 {
        let factor = (self.information + Matrix4::identity()).cholesky();
        factor.map_or(f64::NAN, |factor| (self.squares - self.vector.dot(&factor.solve(&self.vector))) / 2.0)
    }
}

/// The test between a stamp at the sweep's start and one at its end.
#[derive(Clone, Copy, Debug, Default)]
pub struct StampTest {
    agreements: [Agreement; 2],
    pairs: u32,
}

impl StampTest {
    /// Returns both negative log-likelihoods so far, and the number of pairs.
    pub fn add(&mut self, discrepancies: [Discrepancy; 2]) -> ([f64; 2], u32) {
        let pair = discrepancies.map(|discrepancy| discrepancy.regression());
        // A pair that fits neither is wheel slip or a bad fit: Cauchy's weight. Pairs overlap, so each is half.
        let least = pair[0].cost().min(pair[1].cost());
        if least.is_finite() {
            for (agreement, one) in self.agreements.iter_mut().zip(&pair) {
                agreement.add(one, 0.5 / (1.0 + least / 3.0));
            }
            self.pairs = self.pairs.saturating_add(1);
        }
        (self.agreements.map(|agreement| agreement.cost()), self.pairs)
    }
}
