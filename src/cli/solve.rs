//! `gp_steam solve`.

use std::fs;
use std::path::{Path, PathBuf};

use super::failure::Failure;
use super::outcome::{Mode, Outcome};
use super::replay::{BagArgs, Replay, Replayed};
use super::score::{MapScore, Reference, TruthArgs};
use super::{console, report, summary};
use crate::Solution;
use crate::estimator::Map;
use crate::io::{FileError, InFile, map_file, trajectory_file};
use crate::pipeline::Finished;
use crate::walls::Grid;

#[derive(clap::Args)]
pub(super) struct SolveArgs {
    /// The folder for the results
    #[arg(short, long, value_name = "DIR")]
    out: PathBuf,
    /// Which estimator
    #[arg(long, value_enum, default_value_t = Mode::Batch)]
    mode: Mode,
    #[command(flatten)]
    bag: BagArgs,
    #[command(flatten)]
    truth: TruthArgs,
    /// A surveyed map to score the estimated map against
    #[arg(long, value_name = "FILE.yaml")]
    truth_map: Option<PathBuf>,
}

pub(super) fn run(args: &SolveArgs) -> Result<(), Failure> {
    // Whatever can be refused is refused before the long part.
    let params = args.bag.params()?;
    let mut replay = Replay::open(&args.bag, &params)?;
    let reference = args.truth.load()?;
    let survey = args.truth_map.as_deref().map(map_file::load).transpose()?;
    prepare_folder(&args.out)?;

    let Replayed { finished: Finished { estimator, last, counters, .. }, mut trace } = replay.run(&params)?;
    let solution = match args.mode {
        Mode::Window => estimator.finish(),
        Mode::Batch => {
            trace.newest.clear();
            let spinner = console::spinner("smoothing");
            estimator.finish_batch(|number, cost| {
                spinner.set_message(format!("iteration {number}, cost {cost:.2}"))
            })
        }
    };
    let solution =
        solution.map_err(|error| summary::explain_failure(&error, &last)).in_file(&args.bag.bag)?;

    let score = |reference: Reference| {
        let score = reference.score(&solution.trajectory, &trace.newest, !replay.chosen.map.is_empty());
        score.map(|score| (reference, score))
    };
    // Truth that does not fit the run is a failure, but no reason to lose the solution.
    let (truth, unscored) = match reference.map(score).transpose() {
        Ok(truth) => (truth, None),
        Err(error) => (None, Some(error)),
    };
    let survey = survey.map(|survey| {
        let fit = truth.as_ref().map(|(_, score)| score.smoothed.fit);
        // The ids that the estimator assigns differ from run to run.
        let are_given = trace.has_ids || !replay.chosen.map.is_empty();
        let has_ids = are_given && params.landmarks.use_ids && !params.scan.enabled;
        let score = MapScore::new(&solution.map, &survey, has_ids, fit);
        (survey, score)
    });
    let (bag, counters) = (args.bag.bag.clone(), counters.with(&solution.health));
    let grid = Grid::of_map(&solution.patches);
    let outcome = Outcome {
        bag,
        mode: args.mode,
        params,
        replay,
        trace,
        last,
        counters,
        solution,
        grid,
        truth,
        survey,
    };
    write_files(&args.out, &outcome)?;
    if let Some(error) = unscored {
        return Err(error.into());
    }
    summary::print(&outcome);
    console::say(format_args!("report: {}", args.out.join("report.html").display()));
    Ok(())
}

fn prepare_folder(out: &Path) -> Result<(), FileError> {
    let usable = fs::create_dir_all(out).and_then(|()| tempfile::tempfile_in(out));
    usable.map(drop).map_err(|error| format!("cannot be the folder for the results: {error}")).in_file(out)
}

fn write_files(out: &Path, outcome: &Outcome) -> Result<(), FileError> {
    let Outcome { params, solution: Solution { trajectory, map, patches, .. }, grid, .. } = outcome;
    let map = &Map { landmarks: map[..].into(), patches: patches.clone() };
    let is_rerun = out.join("summary.json").exists();
    let times = || trajectory.times(trajectory.start(), params.trajectory.step);
    let poses = times().filter_map(|time| Some((time, trajectory.pose(time)?)));
    trajectory_file::save_tum(&out.join("trajectory.tum"), poses)?;
    trajectory_file::save_states(&out.join("states.csv"), times().filter_map(|time| trajectory.state(time)))?;
    let newest = out.join("newest.tum");
    match outcome.mode {
        Mode::Window => trajectory_file::save_tum(&newest, outcome.trace.newest.iter().copied())?,
        Mode::Batch if is_rerun => remove_stale(&newest)?,
        Mode::Batch => {}
    }
    if grid.is_none() && summary::had_walls(&out.join("summary.json")) {
        ["grid.yaml", "grid.png"].iter().try_for_each(|name| remove_stale(&out.join(name)))?;
    }
    if !is_rerun {
        set_aside(&out.join("map.yaml"))?;
    }
    map_file::save_with_grid(&out.join("map.yaml"), map, grid.as_ref())?;
    summary::save(&out.join("summary.json"), outcome)?;
    report::save(&out.join("report.html"), outcome)?;
    if !params.map.save.is_empty() {
        let path = Path::new(&params.map.save);
        map_file::set_aside_larger(path, map)?;
        map_file::save_with_grid(path, map, grid.as_ref())?;
    }
    Ok(())
}

/// An earlier solve's file would pass for part of this result.
fn remove_stale(path: &Path) -> Result<(), FileError> {
    if path.exists() { fs::remove_file(path).in_file(path) } else { Ok(()) }
}

/// A map that no earlier solve wrote may be a survey.
fn set_aside(map: &Path) -> Result<(), FileError> {
    let free = (1..).map(|number| map.with_extension(format!("{number}.yaml"))).find(|name| !name.exists());
    if let Some(free) = free.filter(|_| map.is_file()) {
        fs::rename(map, &free).in_file(map)?;
        tracing::warn!("the {} that was there is kept as {}", map.display(), free.display());
    }
    Ok(())
}
