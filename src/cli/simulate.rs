//! `gp_steam simulate`.

use std::fs;
use std::io;
use std::path::PathBuf;

use super::console;
use super::failure::{Failure, between};
use crate::io::bag::BagWriter;
use crate::io::{FileError, InFile, atomic, map_file, trajectory_file};
use crate::sim::lidar::Driver;
use crate::sim::{SimConfig, Simulation};

#[derive(clap::Args)]
pub(super) struct SimulateArgs {
    /// The folder for bag/, truth.tum and map.yaml, none of which may exist yet
    #[arg(short, long, value_name = "DIR")]
    out: PathBuf,
    /// The same seed gives the same run
    #[arg(long, value_name = "N", default_value_t = SimConfig::default().seed)]
    seed: u64,
    /// Seconds to drive
    #[arg(long, value_name = "S", default_value_t = 60.0, value_parser = between(0.1, 1e6), allow_negative_numbers = true)]
    duration: f64,
    /// How many landmarks; the area grows with them
    #[arg(long, value_name = "N", default_value_t = SimConfig::default().landmarks as u32, allow_negative_numbers = true)]
    #[arg(value_parser = clap::value_parser!(u32).range(0..=crate::estimator::MAX_LANDMARKS as i64))]
    landmarks: u32,
    /// Record a spinning lidar among poles and walls; solve it with -p scan.enabled:=true
    #[arg(long, group = "scans")]
    lidar: bool,
    /// Record that lidar among rooms and corridors with no poles; solve it with -p scan.enabled:=true -p scan.walls:=true
    #[arg(long, group = "scans")]
    walls: bool,
    /// The driver whose beam order and stamps the lidar imitates
    #[arg(long, value_name = "NAME", value_enum, default_value_t, requires = "scans")]
    lidar_driver: Driver,
}

pub(super) fn run(args: &SimulateArgs) -> Result<(), Failure> {
    let [bag, truth, map] = ["bag", "truth.tum", "map.yaml"].map(|name| args.out.join(name));
    if let Some(taken) = [&bag, &truth, &map].into_iter().find(|path| path.symlink_metadata().is_ok()) {
        return Err(FileError::new(taken, "exists already; remove it, or choose another --out").into());
    }
    fs::create_dir_all(&args.out).in_file(&args.out)?;

    let SimulateArgs { seed, duration, lidar, walls, lidar_driver, .. } = *args;
    let landmarks = args.landmarks as usize;
    let config = SimConfig {
        seed,
        landmarks,
        lidar: lidar || walls,
        walls,
        lidar_driver,
        gyro: true,
        ..SimConfig::default()
    };
    let simulation = Simulation::new(&config);
    let true_map = simulation.landmarks().to_vec();
    let mut writer = BagWriter::create(&bag)?;
    let (bar, end) = (console::bar("driving", duration as u64), config.start.after(duration));
    atomic::write(&truth, |out| {
        let mut written = None;
        for event in simulation.take_while(|event| event.time <= end) {
            writer.write(event.time, &event.message).map_err(io::Error::other)?;
            if written.replace(event.time) != Some(event.time) {
                trajectory_file::write_pose(out, event.time, event.truth)?;
                bar.set_position(event.time.since(config.start) as u64);
            }
        }
        Ok(())
    })?;
    writer.finish()?;
    map_file::save(&map, &true_map)?;
    drop(bar);
    let scene = if walls { "rooms and corridors".to_owned() } else { format!("{landmarks} landmarks") };
    console::say(format_args!("wrote {duration} s among {scene} to {}", args.out.display()));
    Ok(())
}
