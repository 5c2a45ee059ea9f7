//! The status of the estimator.

use std::time::Duration;

use super::{Level, Report, Totals, inputs};
use crate::Calibration;
use crate::Localization::{Ambiguous, Lost, Searching, Tracking, Waiting};
use crate::input::table::Input;
use crate::node::shared::{Shared, Workload};
use crate::pipeline::Output;
use crate::sensor::{SENSORS, Sensor};
use crate::statistics::median;

/// Innovations this many times larger or smaller than predicted mean that the stated noise is wrong.
const NOISE_TOO_LOW: f64 = 2.0;
const NOISE_TOO_HIGH: f64 = 0.2;
const PANIC_MEMORY: Duration = Duration::from_secs(60);
const LONG_QUEUE: usize = 2_000;

pub fn report(shared: &Shared, output: &Output, totals: &Totals, before: &Totals) -> Report {
    let (mut report, health) = (Report::default(), &totals.health);
    judge_localization(&mut report, totals);
    match totals.now {
        None => report.warn("waiting for /clock, since use_sim_time is set; play the bag with --clock"),
        now if now == before.now => report.find(Level::Ok, "/clock is paused"),
        _ => {}
    }
    for notice in output.notices.iter().filter(|notice| notice.active) {
        report.warn(&notice.text);
    }
    for lidar in output.lidars.iter().filter(|lidar| lidar.beam_order.is_some()) {
        report.value("lidar_timing", lidar);
    }
    if health.recoveries > before.health.recoveries {
        report.warn("a solve failed and the last good estimate was kept; check the noise parameters");
    }
    if let Some(failure) = &*shared.save_failure.borrow() {
        report.find(Level::Error, failure);
    }

    let newest = output.snapshot.trajectory.as_ref().map(|trajectory| trajectory.end());
    report.measure("estimate_age_s", totals.now.zip(newest).map(|(now, newest)| now.since(newest)));
    report.value("landmarks", output.snapshot.map.len());
    report.value("patches", output.snapshot.patches.len());
    for sensor in SENSORS.iter().filter(|sensor| sensor.has_stated_noise()) {
        judge_noise(&mut report, sensor, health.innovation_ratio(sensor));
    }
    for Calibration { name, value, stddev, .. } in &health.calibration {
        report.value(&format!("calibration.{name}.value"), format_args!("{value:.6}"));
        report.value(&format!("calibration.{name}.stddev"), format_args!("{stddev:.6}"));
    }
    report.value("resets", totals.counters.resets);
    report.value("recoveries", health.recoveries);
    report.value("relocalizations", health.relocalizations);
    report.value("moved_landmarks", health.moved_landmarks);
    report.value("merged_landmarks", health.merged_landmarks);
    report.value("slip_seconds", format!("{:.1}", health.slip_seconds));
    for input in [Input::StaticTransforms, Input::Transforms, Input::InitialPose] {
        report.tally(&format!("{}.", input.row().counted.0), &totals.counters[input]);
    }
    report
}

fn judge_localization(report: &mut Report, totals: &Totals) {
    let sensors = Input::sensors().map(|sensor| &totals.traffic[sensor]);
    let heard: Vec<_> = sensors.clone().filter(|traffic| traffic.messages > 0).collect();
    if !heard.is_empty() && heard.iter().all(|traffic| inputs::is_silent(traffic, totals.now)) {
        report.find(Level::Error, "every input is silent, so the pose is out of date");
    }
    let topics = sensors.map(|traffic| traffic.topic.as_str());
    let topics: Vec<_> = topics.filter(|topic| !topic.is_empty()).collect();
    let waiting = format!("waiting for a usable measurement on {}", topics.join(" or "));
    let (name, level, text) = match totals.health.localization {
        Waiting => ("waiting", Level::Warn, waiting.as_str()),
        Searching => (
            "searching",
            Level::Warn,
            "looking for the robot in the map; show it landmarks or send initialpose",
        ),
        Ambiguous => (
            "ambiguous",
            Level::Warn,
            "the landmarks in view fit several places; drive on or send initialpose",
        ),
        Tracking => ("tracking", Level::Ok, "tracking"),
        Lost => ("lost", Level::Error, "sightings no longer fit the map; send initialpose or check the map"),
    };
    report.value("localization", name);
    report.find(level, text);
}

fn judge_noise(report: &mut Report, sensor: &Sensor, ratio: Option<f64>) {
    let (kind, group) = (sensor.singular(), sensor.group());
    report.measure(&format!("{kind}_innovation_ratio"), ratio);
    let (level, ratio, remedy) = match ratio {
        Some(ratio) if ratio > NOISE_TOO_LOW => (Level::Warn, ratio, "raise"),
        Some(ratio) if ratio < NOISE_TOO_HIGH => (Level::Ok, ratio, "you may lower"),
        _ => return,
    };
    let cause = format!("{kind} innovations are {ratio:.2} times the stated noise");
    let advice = format!("{remedy} {group}.*_stddev or the messages' variances, or run gp_steam train");
    report.find(level, format!("{cause}; {advice}"));
}

pub fn add_workload(report: &mut Report, workload: &mut Workload, queue_depth: usize) {
    report.value("updates", workload.updates.len());
    report.measure("update_ms_median", median(&mut workload.updates));
    report.measure("update_ms_max", workload.updates.iter().copied().reduce(f64::max));
    report.value("queue_depth", queue_depth);
    report.value("panics", workload.panics);
    if queue_depth > LONG_QUEUE {
        report.warn(format!("the solver is {queue_depth} messages behind; lower the input's rate"));
    }
    if let Some((_, cause)) = workload.last_panic.as_ref().filter(|(when, _)| when.elapsed() < PANIC_MEMORY) {
        report.find(Level::Error, format!("the solver failed and was reset; please report this: {cause}"));
    }
}
