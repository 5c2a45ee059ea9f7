//! The estimator as a whole, on drives whose truth is known.

mod association;
mod building;
mod calibration;
mod consistency;
mod dense;
pub(crate) mod drive;
pub mod factors;
mod founding;
mod keytimes;
mod pauses;
mod queries;
mod recovery;
mod robots;
mod walls;
mod window;
