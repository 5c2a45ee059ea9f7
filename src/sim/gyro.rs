//! The simulated gyro. It is mounted upside down, and has a bias that drifts.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::noise;
use crate::input::message::{Header, ImuMessage, Placement};
use crate::sensor::GYRO_BIAS;

pub const MOUNT: Placement = Placement { position: [0.0, 0.0, 0.1], quaternion: [1.0, 0.0, 0.0, 0.0] };
/// rad/s about the base's vertical axis.
pub const FIRST_BIAS: f64 = 0.02;
const STDDEV: f64 = 0.005;

pub struct Gyro {
    /// Its own, so that the other sensors read the same with and without it.
    rng: ChaCha8Rng,
    period: f64,
    bias: f64,
}

impl Gyro {
    pub fn new(seed: u64, period: f64) -> Self {
        Self { rng: ChaCha8Rng::seed_from_u64(!seed), period, bias: FIRST_BIAS }
    }

    pub fn read(&mut self, header: Header, yaw_rate: f64) -> ImuMessage {
        self.bias += noise(&mut self.rng, GYRO_BIAS.drift * self.period.sqrt());
        ImuMessage {
            header,
            angular_velocity: [0.0, 0.0, -yaw_rate - self.bias]
                .map(|rate| rate + noise(&mut self.rng, STDDEV)),
            covariance: std::array::from_fn(|at| if at % 4 == 0 { STDDEV * STDDEV } else { 0.0 }),
        }
    }
}
