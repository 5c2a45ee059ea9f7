//! `gp_steam train`.

use std::path::{Path, PathBuf};

use super::failure::Failure;
use super::replay::{BagArgs, Replay};
use super::score::TruthArgs;
use super::{console, summary};
use crate::io::{FileError, InFile, params_file};
use crate::params::PriorKind;
use crate::pipeline::{Finished, Notice};
use crate::sensor::{Axis, SENSORS};
use crate::training::LEAST_QC;
use crate::{GroundTruth, Training, TrainingError};

#[derive(clap::Args)]
pub(super) struct TrainArgs {
    /// The parameter file to write
    #[arg(short, long, value_name = "FILE.yaml")]
    out: PathBuf,
    #[command(flatten)]
    bag: BagArgs,
    #[command(flatten)]
    truth: TruthArgs,
}

pub(super) fn run(args: &TrainArgs) -> Result<(), Failure> {
    // Whatever can be refused is refused before the long part.
    let start = args.bag.params()?;
    let mut replay = Replay::open(&args.bag, &start)?;
    let truth = args.truth.load()?.map(|reference| GroundTruth {
        poses: reference.truth.poses,
        has_heading: reference.truth.has_heading,
        offset: reference.offset,
    });
    let inputs =
        replay.chosen.bag.paths().chain(args.truth.truth.clone()).chain([PathBuf::from(&start.map.load)]);
    check_destination(&args.out, inputs)?;

    let (spinner, mut iterations, mut last_output) = (console::spinner("training"), 0, None);
    let mut faults = Vec::new();
    let outcome = crate::train(
        &start,
        truth.as_ref(),
        |params| {
            let Finished { estimator, last, .. } = spinner.suspend(|| replay.run(params))?.finished;
            // Later runs have noise that may hide a fault.
            if last_output.is_none() {
                let is_fault =
                    |notice: &&Notice| SENSORS.iter().all(|sensor| sensor.noise_notice != notice.name);
                faults = last.notices.iter().filter(is_fault).map(summary::in_words).collect();
            }
            last_output = Some(last);
            Ok(estimator)
        },
        || {
            iterations += 1;
            spinner.set_message(format!("iteration {iterations}"));
        },
    );
    drop(spinner);
    faults.iter().for_each(|fault| tracing::warn!("{fault}"));
    let training = outcome.map_err(|failure| {
        let Failure::Training(error) = failure else { return failure };
        Failure::File(match (error, &args.truth.truth, &last_output) {
            (error @ TrainingError::TooLittleTruth(_), Some(path), _) => FileError::new(path, error),
            (TrainingError::Estimator(error), _, Some(last)) => {
                FileError::new(&args.bag.bag, summary::explain_failure(&error, last))
            }
            (error, ..) => FileError::new(&args.bag.bag, error),
        })
    })?;
    params_file::save(&args.out, &training.params)?;

    replay.notes().for_each(|note| tracing::info!("{note}"));
    replay.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
    if !training.converged {
        tracing::warn!("the values had not settled; train again from this file, or on a longer run");
    }
    let [along, _, turning] = training.params.prior.qc;
    if along.min(turning) <= LEAST_QC {
        tracing::warn!(
            "the robot hardly changed its speed or its turn, so prior.qc may be too small for other runs"
        );
    }
    if start.initial_pose.is_some() {
        tracing::info!("the file keeps this run's initial_pose; change it for a run that starts elsewhere");
    }
    print(&training);
    console::say(format_args!("parameters: {}", args.out.display()));
    Ok(())
}

fn check_destination(out: &Path, mut inputs: impl Iterator<Item = PathBuf>) -> Result<(), FileError> {
    let is_input = |out: PathBuf| inputs.any(|input| input.canonicalize().is_ok_and(|input| out == input));
    if out.is_dir() {
        return Err(FileError::new(out, "is a folder; --out names the parameter file to write"));
    } else if out.canonicalize().is_ok_and(is_input) {
        return Err(FileError::new(out, "is an input of this training; choose another --out"));
    }
    let absolute = std::path::absolute(out).in_file(out)?;
    let folder = absolute.parent().unwrap_or(&absolute);
    let usable = std::fs::create_dir_all(folder).and_then(|()| tempfile::tempfile_in(folder));
    usable.map(drop).map_err(|error| format!("cannot be written: {error}")).in_file(out)
}

fn print(training: &Training) {
    let prior = &training.params.prior;
    let line = |name: &str, value: String| console::say(format_args!("{name:<26}{value}"));
    line("prior.qc", format!("{:?}", prior.qc));
    if prior.kind == PriorKind::Matern {
        line("prior.length_scale", format!("{} s", prior.length_scale));
    }
    let values = training.params.entries();
    for Axis { parameter: name, unit, .. } in SENSORS.iter().flat_map(|sensor| sensor.axes) {
        let Some((_, stddev)) = values.iter().find(|(known, _)| known == name) else { continue };
        let inflation = training.inflation.iter().find(|(known, _)| known == name).map(|(_, factor)| *factor);
        let remark = match inflation {
            None => " (not measured, so unchanged)".to_owned(),
            Some(factor) if factor >= 1.05 => {
                format!(" ({factor:.1} times the scatter, as its errors persist)")
            }
            Some(_) => String::new(),
        };
        line(name, format!("{stddev} {unit}{remark}"));
    }
    for found in &training.calibration {
        line(found.name, summary::with_stddev(found));
    }
    if let Some(position) = training.truth_position_stddev {
        let heading = training.truth_heading_stddev.map(|heading| format!(", {heading:.5} rad"));
        line("noise of the truth", format!("{position:.5} m{}", heading.unwrap_or_default()));
    }
    if let Some(nees) = training.nees {
        line("NEES on this run", format!("{nees:.2} after a rigid fit, where 3 is honest"));
    }
}
