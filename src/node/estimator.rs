//! `gp_steam_node`: builds the threads, and takes them down in order.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{Builder, JoinHandle};

use r2r::QosProfile;
use r2r::gp_steam::srv::QueryTrajectory;

use super::arguments::Arguments;
use super::diagnostics::Diagnostics;
use super::intake::Intake;
use super::maps::{self, MapKeeper};
use super::outputs::{Outputs, grid, keep_map_published};
use super::parameters;
use super::process::{self, NodeError};
use super::services::{self, ServiceGroup};
use super::shared::Shared;
use super::solver::Solver;
use crate::Params;
use crate::estimator::Map;
use crate::io::map_file;

pub fn run() -> Result<(), NodeError> {
    let arguments = Arguments::of_process()?;
    let runtime = process::runtime()?;
    let interruption = process::interruption(&runtime)?;
    let mut node = process::create_node("gp_steam")?;
    let name = node.fully_qualified_name()?;
    let (params, use_sim_time) = arguments.params(&name)?;
    maps::check_destination(&params)?;
    let map = if params.map.load.is_empty() {
        Map::default()
    } else {
        map_file::load_whole(Path::new(&params.map.load))?
    };
    let changed = parameters::differences(&params, &Params::default());

    let shared = Arc::new(Shared::new(name, params, use_sim_time));
    let (solver, handle) = Solver::new(map, shared.clone())?;
    let outputs = Outputs::new(&mut node)?;
    let diagnostics = Diagnostics::new(&mut node)?;
    let map_topic =
        node.create_publisher("landmark_map", QosProfile::default().keep_last(1).transient_local())?;
    let grid_topic = shared.params().scan.walls.then(|| grid::publisher(&mut node)).transpose()?;
    let mut intake = Intake::new(node, &arguments, shared.clone(), handle.clone())?;

    let (queries, commands) = (ServiceGroup::<Arc<Shared>>::new(), ServiceGroup::new());
    queries.offer::<QueryTrajectory::Service>(&mut intake, "~/query_trajectory", |shared, request| {
        services::query(shared, request)
    })?;
    parameters::offer(&queries, &mut intake)?;
    services::offer_commands(&commands, &mut intake, handle.clone())?;

    let stop = Arc::new(AtomicBool::new(false));
    spawn("solver", move || solver.run())?;
    let intake = spawn("intake", {
        let (runtime, stop) = (tokio::runtime::Builder::new_current_thread().build()?, stop.clone());
        move || intake.run(&runtime, &stop)
    })?;
    let queries = spawn("queries", {
        let mut shared = shared.clone();
        move || queries.run(&mut shared, |_| {})
    })?;
    let commands = spawn("commands", {
        let mut keeper = MapKeeper::new(shared.clone(), handle.clone());
        move || {
            commands.run(&mut keeper, MapKeeper::save_if_due);
            keeper.keep_up_to_date()
        }
    })?;

    let clock = if use_sim_time { "/clock" } else { "system time" };
    tracing::info!("running on {clock}; parameters that differ from the defaults: {changed}");
    runtime.block_on(async {
        tokio::select! {
            () = interruption => {}
            () = outputs.run(&shared, &handle) => {}
            () = keep_map_published(map_topic, &shared) => {}
            () = grid::keep_published(grid_topic, &shared) => {}
            () = diagnostics.run(&shared, &handle.queue) => {}
        }
    });

    // The service threads stop once the intake has ended, and the last thing they do is save the map.
    stop.store(true, Ordering::Relaxed);
    let _node = join(intake)?;
    join(queries)?;
    join(commands)?.map_err(NodeError::Map)
}

fn spawn<T: Send + 'static>(
    name: &str,
    work: impl FnOnce() -> T + Send + 'static,
) -> std::io::Result<JoinHandle<T>> {
    Builder::new().name(name.to_owned()).spawn(work)
}

fn join<T>(thread: JoinHandle<T>) -> std::io::Result<T> {
    let name = thread.thread().name().unwrap_or_default().to_owned();
    thread.join().map_err(|_| std::io::Error::other(format!("the {name} thread failed")))
}
