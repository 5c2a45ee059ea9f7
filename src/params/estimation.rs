//! Parameters of the estimator itself.

use serde::{Deserialize, Serialize};

use super::group;

/// The motion priors.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum PriorKind {
    /// White noise on acceleration in the robot's frame; nonlinear.
    BodyVelocity,
    /// White noise on acceleration in the map's frame; linear.
    WorldVelocity,
    /// Matérn 3/2 about the starting pose; linear.
    Matern,
}

/// The robust losses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum LossKind {
    /// Plain least squares, and no gate.
    None,
    /// Linear beyond the scale.
    Huber,
    /// Logarithmic beyond the scale.
    Cauchy,
    /// Bounded beyond the scale.
    GemanMcclure,
}

group! {
    /// The `prior.*` parameters.
    PriorParams {
        /// Which prior.
        kind: PriorKind = PriorKind::BodyVelocity,
        /// Diagonal of the power spectral density, in m²/s³, m²/s³ and rad²/s³.
        qc: [f64; 3] = [0.1, 0.01, 1.0],
        /// The Matérn kernel's length scale in seconds.
        length_scale: f64 = 60.0,
    }
}

group! {
    /// The `knots.*` parameters.
    KnotParams {
        /// Seconds between states; 0 puts one at every measurement time.
        spacing: f64 = 0.1,
        /// Keep states only where the innovations ask for them.
        adaptive: bool = false,
    }
}

group! {
    /// The `robust.*` parameters.
    RobustParams {
        /// Which loss.
        kind: LossKind = LossKind::Huber,
        /// Standard deviations at which the loss leaves the parabola.
        scale: f64 = 3.0,
        /// Standard deviations of innovation beyond which an identified sighting is an outlier.
        gate: f64 = 6.0,
    }
}

group! {
    /// The `association.*` parameters.
    AssociationParams {
        /// Standard deviations of innovation within which a sighting may match a landmark.
        gate: f64 = 3.5,
        /// Sightings that confirm a new landmark.
        confirmations: u32 = 5,
    }
}

group! {
    /// The `calibration.*` parameters.
    CalibrationParams {
        /// Whether calibration values are estimated. They never are with `robust.kind: none`.
        enabled: bool = true,
        /// Where the estimate starts, or stays if it is not enabled: the odometry's speed over the true one.
        speed_scale: f64 = 1.0,
        /// The same for its yaw rate over the true one.
        yaw_rate_scale: f64 = 1.0,
        /// The same for the radians that it turns too far to the left for each metre driven.
        yaw_per_metre: f64 = 0.0,
        /// The same for the direction in which the base moves when the odometry says straight ahead.
        travel_angle: f64 = 0.0,
        /// The same for the seconds by which its stamps are later than the sightings'.
        odometry_delay: f64 = 0.0,
    }
}
