//! The ROS 2 programs. They move messages; what a message means is the pipeline's business.
//!
//! ```text
//! intake ─ queue ─ solver ─ newest output ─┬─ outputs, diagnostics
//!                     └── reset, save      └─ queries
//! ```

mod arguments;
mod clock;
mod convert;
mod diagnostics;
mod estimator;
mod intake;
mod maps;
mod outputs;
mod parameters;
mod process;
mod queue;
mod robot;
mod services;
mod shared;
mod solver;
mod stop;

use std::process::ExitCode;

/// The whole of `gp_steam_node`.
pub fn run_estimator() -> ExitCode {
    process::exit_code(estimator::run())
}

/// The whole of `gp_steam_sim`.
pub fn run_robot() -> ExitCode {
    process::exit_code(robot::run())
}
