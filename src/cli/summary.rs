//! `summary.json`, and the same in brief for the terminal.

use std::path::Path;
use std::time::Duration;

use serde::Serialize;
use serde_json::{Map, Value, json};

use super::console;
use super::outcome::{Mode, Outcome};
use super::score::{Accuracy, Nees, mean, quantile};
use crate::input::table::Input;
use crate::io::{FileError, atomic};
use crate::pipeline::{Counters, Notice, Output};
use crate::sensor::SENSORS;
use crate::{Calibration, EstimatorError};

const VERSION: u32 = 1;

/// Milliseconds.
#[derive(Serialize)]
pub(super) struct Timing {
    pub median: f64,
    pub mean: f64,
    pub p99: f64,
    pub max: f64,
}

impl Timing {
    pub fn of(times: &[Duration]) -> Self {
        let mut sorted: Vec<f64> = times.iter().map(|time| time.as_secs_f64() * 1e3).collect();
        sorted.sort_unstable_by(f64::total_cmp);
        let [median, p99, max] = [0.5, 0.99, 1.0].map(|share| quantile(&sorted, share));
        Self { median, mean: mean(sorted.into_iter()), p99, max }
    }
}

/// Its text, marked if it no longer held at the end.
pub(super) fn in_words(notice: &Notice) -> String {
    format!("{}{}", if notice.active { "" } else { "for a time, " }, notice.text)
}

/// The notices of the bag, the truth and the pipeline.
pub(super) fn notices(outcome: &Outcome) -> Vec<Notice> {
    let mut notices = Vec::new();
    let mut add = |name, text| notices.push(Notice { name, text, active: true });
    outcome.replay.notes().for_each(|note| add("topics", note.clone()));
    outcome.replay.warnings().iter().for_each(|warning| add("bag_damage", warning.clone()));
    outcome.trace.undecodable.iter().for_each(|failed| add("undecodable", failed.to_string()));
    if let resets @ 1.. = outcome.counters.resets {
        let result = "the result is that of the longest pass";
        add("restarts", format!("restarts after the stamps jumped back: {resets}; {result}"));
    }
    if let recoveries @ 1.. = outcome.solution.health.recoveries {
        add(
            "recoveries",
            format!("solves that failed, after which the last good estimate was kept: {recoveries}"),
        );
    }
    if let Some(skipped @ 1..) = outcome.truth.as_ref().map(|(reference, _)| reference.truth.skipped) {
        add("truth_gaps", format!("rows of the truth without a usable pose are left out: {skipped}"));
    }
    notices.extend_from_slice(&outcome.last.notices);
    notices
}

pub(super) fn save(path: &Path, outcome: &Outcome) -> Result<(), FileError> {
    let Outcome { solution, counters, trace, last, .. } = outcome;
    let (trajectory, health) = (&solution.trajectory, &solution.health);
    let counts = counters.tallies().map(|(name, _, tally)| {
        let dropped = object(tally.dropped.iter().map(|(reason, count)| (reason.name, json!(count))));
        (name, json!({"received": tally.received, "used": tally.used, "dropped": dropped}))
    });
    let reasons = counters.tallies().flat_map(|(.., tally)| &tally.dropped);
    let topics =
        outcome.replay.sources().iter().map(|source| (source.input.name(), json!(source.topic.name)));
    let estimate = |of: &Calibration| (of.name, json!({"value": of.value, "stddev": of.stddev}));
    let notice = |Notice { name, text, active }| json!({"name": name, "text": text, "active": active});
    let mut summary = json!({
        "version": VERSION,
        "gp_steam": env!("CARGO_PKG_VERSION"),
        "bag": outcome.bag.to_string_lossy(),
        "mode": outcome.mode,
        "topics": object(topics),
        "frames": {"map": last.frames.map, "odom": last.frames.odom, "base": last.frames.base},
        "start": trajectory.start().nanos() as f64 / 1e9,
        "duration": trajectory.end().since(trajectory.start()),
        "states": trajectory.knot_count(),
        "landmarks": solution.map.len(),
        "patches": solution.patches.len(),
        "cost": solution.cost,
        "counts": object(counts),
        "undecodable": object(trace.undecodable.iter().map(|failed| (&*failed.topic, json!(failed.count)))),
        "advice": object(reasons.map(|(reason, _)| (reason.name, json!(reason.advice)))),
        "notices": Value::from_iter(notices(outcome).into_iter().map(notice)),
        "calibration": object(health.calibration.iter().map(estimate)),
        "lidars": last.lidars,
        "health": {
            "localization": format!("{:?}", health.localization).to_lowercase(),
            "recoveries": health.recoveries,
            "relocalizations": health.relocalizations,
            "moved_landmarks": health.moved_landmarks,
            "merged_landmarks": health.merged_landmarks,
            "slip_seconds": health.slip_seconds,
            "resets": counters.resets,
        },
        "parameters": outcome.params,
    });
    for sensor in SENSORS.into_iter().filter(|sensor| sensor.has_stated_noise()) {
        summary["health"][format!("{}_innovation_ratio", sensor.singular())] =
            json!(health.innovation_ratio(sensor));
    }
    match outcome.mode {
        Mode::Window => {
            summary["updates"] = json!(trace.updates.len());
            summary["update_ms"] = json!(Timing::of(&trace.updates));
        }
        Mode::Batch => {
            summary["iterations"] = json!(solution.iterations.len());
            summary["iteration_ms"] = json!(Timing::of(&solution.iterations).median);
            summary["covariance_ms"] = json!(1e3 * solution.covariance_time.as_secs_f64());
        }
    }
    if let Some((_, score)) = &outcome.truth {
        summary["errors"] = json!(score);
    }
    if let Some((_, score)) = &outcome.survey {
        summary["errors"]["map"] = json!(score);
    }
    atomic::write(path, |out| writeln!(out, "{summary:#}"))
}

/// Whether `path` is the summary of a solve whose map had walls.
pub(super) fn had_walls(path: &Path) -> bool {
    let summary = std::fs::read(path).ok().and_then(|bytes| serde_json::from_slice::<Value>(&bytes).ok());
    summary.is_some_and(|summary| summary["patches"].as_u64() > Some(0))
}

fn object<'a>(entries: impl IntoIterator<Item = (&'a str, Value)>) -> Map<String, Value> {
    entries.into_iter().map(|(key, value)| (key.to_owned(), value)).collect()
}

/// Adds what the inputs say of why there is no solution, since no summary will.
pub(super) fn explain_failure(error: &EstimatorError, last: &Output) -> String {
    let notices = last.notices.iter().filter(|notice| notice.active).map(|notice| notice.text.clone());
    [error.to_string()].into_iter().chain(notices).chain(drops(&last.counters)).collect::<Vec<_>>().join("; ")
}

fn drops(counters: &Counters) -> impl Iterator<Item = String> + '_ {
    counters.tallies().flat_map(|(kind, _, tally)| {
        tally.dropped.iter().map(move |(reason, count)| {
            format!("{kind}: {count} of {} dropped as {}: {}", tally.received, reason.name, reason.advice)
        })
    })
}

pub(super) fn print(outcome: &Outcome) {
    for notice in notices(outcome) {
        match notice.name {
            "topics" => tracing::info!("{}", in_words(&notice)),
            _ => tracing::warn!("{}", in_words(&notice)),
        }
    }
    let found = outcome.last.lidars.iter().filter(|lidar| lidar.beam_order.is_some());
    found.for_each(|lidar| tracing::info!("{lidar}"));
    drops(&outcome.counters).for_each(|line| tracing::warn!("{line}"));

    let Outcome { solution, counters, .. } = outcome;
    console::say(format_args!(
        "solved {:.1} s: {} states and {} landmarks from {} odometry messages and {} sightings",
        solution.trajectory.end().since(solution.trajectory.start()),
        solution.trajectory.knot_count(),
        solution.map.len(),
        counters[Input::Odometry].used,
        counters[Input::Landmarks].used,
    ));
    if outcome.params.scan.walls {
        let (patches, scans) = (solution.patches.len(), counters[Input::Scan].used);
        console::say(format_args!("walls: {patches} patches from {scans} scans"));
    }
    for found in &solution.health.calibration {
        console::say(format_args!("{}: {}", found.name, with_stddev(found)));
    }
    if let Some((_, score)) = &outcome.truth {
        print_accuracy("smoothed", &score.smoothed);
        score.newest.inspect(|newest| print_accuracy("newest", newest));
        let Nees { mean, degrees_of_freedom, .. } = score.nees;
        if mean.is_finite() {
            console::say(format_args!("mean NEES {mean:.2}, where {degrees_of_freedom} is honest"));
        }
    }
    if let Some((survey, score)) = &outcome.survey {
        let error =
            score.rmse.or(score.rmse_own_fit).map_or(String::new(), |rmse| format!(", RMSE {rmse:.4} m"));
        let (matched, surveyed, extra) = (score.matched, survey.len(), score.extra);
        console::say(format_args!("map: {matched} of {surveyed} surveyed landmarks, {extra} extra{error}"));
    }
}

pub(super) fn with_stddev(Calibration { unit, value, stddev, .. }: &Calibration) -> String {
    format!("{value:.5} ± {stddev:.5} {unit}").trim_end().to_owned()
}

fn print_accuracy(name: &str, Accuracy { aligned, unaligned, .. }: &Accuracy) {
    let heading = aligned.heading_rmse.map_or(String::new(), |rmse| format!(" and {rmse:.4} rad"));
    console::say(format_args!(
        "{name}: RMSE {:.4} m{heading} after a rigid fit (median {:.4} m, 90% {:.4} m); {:.4} m unaligned",
        aligned.position_rmse, aligned.position_median, aligned.position_p90, unaligned.position_rmse,
    ));
}
