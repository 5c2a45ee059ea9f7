//! Solves a ROS 2 bag in batch and saves the map, with no ROS installed.
//!
//!     cargo run --example bag_to_map -- BAG MAP.yaml [NAME:=VALUE]...

use std::error::Error;
use std::path::Path;

use gp_steam::Params;
use gp_steam::io::{map_file, params_file, replay_bag};

fn main() -> Result<(), Box<dyn Error>> {
    // Dropped input and other faults are reported as `tracing` warnings.
    tracing_subscriber::fmt::init();
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [bag, map, settings @ ..] = &arguments[..] else { return Err("give a bag and a map file".into()) };
    let mut params = Params::default();
    for setting in settings {
        params_file::apply_override(&mut params, setting)?;
    }

    let estimator = replay_bag(Path::new(bag), &params, &[])?;
    let solution = estimator.finish_batch(|iteration, cost| println!("iteration {iteration}: cost {cost:.1}"))?;
    map_file::save(Path::new(map), &solution.map)?;
    println!("saved {} landmarks to {map}", solution.map.len());
    Ok(())
}
