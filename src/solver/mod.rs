//! Solves the paper's equation 62: a block-tridiagonal trajectory with a border of landmarks and calibration.
//!
//! A `SchurComplement` takes in factors and eliminates states from first to last, leaving one `CholeskyRow` each.
//! What remains over the border is solved by `BorderFactor`, or for many segments at once by `SparseSystem`.
//! The rows then give the steps and, through a `Sweep`, the covariances.

mod block;
mod border;
mod dense;
mod row;
mod schur;
pub mod simd;
mod sparse;

pub use block::{Block, Vector6};
pub use border::{BorderCovariance, BorderFactor, BorderVector};
pub use row::{CholeskyRow, Shortcut, Sweep};
pub use schur::SchurComplement;
pub use sparse::{Slot, SparseSystem};

/// The normal equations were not positive definite, or not finite.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NotDefinite;
