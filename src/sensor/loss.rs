//! Robust losses.

use crate::params::{LossKind, RobustParams};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Loss {
    kind: LossKind,
    scale: f64,
}

impl Loss {
    pub const PLAIN: Self = Self { kind: LossKind::None, scale: 1.0 };

    pub fn new(params: &RobustParams) -> Self {
        Self { kind: params.kind, scale: params.scale }
    }

    /// The nearest convex loss, which cannot lock on to a poor first guess.
    pub fn convex(self) -> Self {
        if self.kind == LossKind::None { self } else { Self { kind: LossKind::Huber, ..self } }
    }

    /// The cost of a residual of this squared whitened length, and its weight in the normal equations.
    #[inline(always)]
    pub fn weigh(&self, squared: f64) -> (f64, f64) {
        let is_plain = self.kind == LossKind::None
            || (self.kind == LossKind::Huber && squared <= self.scale * self.scale);
        if is_plain { (0.5 * squared, 1.0) } else { self.weigh_robustly(squared) }
    }

    #[cold]
    fn weigh_robustly(&self, squared: f64) -> (f64, f64) {
        let knee = self.scale * self.scale;
        match self.kind {
            LossKind::Huber => {
                let length = squared.sqrt();
                (self.scale * length - 0.5 * knee, self.scale / length)
            }
            LossKind::None => (0.5 * squared, 1.0),
            LossKind::Cauchy => (0.5 * knee * (squared / knee).ln_1p(), knee / (knee + squared)),
            LossKind::GemanMcclure => {
                let share = knee / (knee + squared);
                // A weight of nothing would leave a landmark with only such sightings undetermined.
                (0.5 * squared * share, (share * share).max(1e-8))
            }
        }
    }
}
