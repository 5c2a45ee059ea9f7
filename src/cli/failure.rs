//! What a command refuses, and why it did not finish.

use crate::io::FileError;
use crate::{EstimatorError, ParamError};

#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    /// The command line itself is wrong.
    #[error("{0}")]
    Usage(String),
    /// A parameter given on the command line, or at odds with another.
    #[error(transparent)]
    Param(#[from] ParamError),
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Estimator(#[from] EstimatorError),
}

/// Parses a flag's number within a range.
pub(super) fn between(least: f64, greatest: f64) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        let number = text.parse().ok().filter(|number| (least..=greatest).contains(number));
        number.ok_or_else(|| format!("not a number from {least} to {greatest}"))
    }
}
