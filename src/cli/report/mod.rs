//! `report.html`: one page with no script and nothing to fetch.

mod chart;
mod markup;
mod plan;

use std::iter::empty;
use std::path::Path;

use super::outcome::{Mode, Outcome};
use super::score::{Accuracy, Frame, Score};
use super::summary::{self, Timing};
use crate::geometry::distance;
use crate::io::{FileError, atomic};
use crate::sensor::SENSORS;
use crate::{Calibration, Params, State};
use chart::Timeline;
use markup::{escape, figure, table};

const MAX_STATES: usize = 20_000;

pub(super) fn save(path: &Path, outcome: &Outcome) -> Result<(), FileError> {
    let trajectory = &outcome.solution.trajectory;
    let times = || trajectory.times(trajectory.start(), outcome.params.trajectory.step.min(0.1));
    let stride = times().count().div_ceil(MAX_STATES).max(1);
    let states: Vec<State> = times().step_by(stride).filter_map(|time| trajectory.state(time)).collect();
    let timeline =
        Timeline { start: trajectory.start(), seconds: trajectory.end().since(trajectory.start()).max(0.1) };

    let frames = &outcome.last.frames;
    let sections = [
        section(
            "Trajectory and map",
            &format!("Metres, of {} in {}.", frames.base, frames.map),
            &plan::draw(outcome, &states),
        ),
        outcome.truth.as_ref().map_or(String::new(), |(_, score)| errors(score, timeline)),
        velocities(&states, timeline),
        residuals(outcome, timeline),
        inputs(outcome),
        parameters(&outcome.params),
    ];
    let bag = escape(&outcome.bag.to_string_lossy());
    let mode = if outcome.mode == Mode::Batch { "Batch" } else { "Sliding-window" };
    atomic::write(path, |out| {
        writeln!(out, "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">")?;
        writeln!(out, "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">")?;
        writeln!(
            out,
            "<title>gp_steam: {bag}</title>\n<style>\n{}</style></head><body>",
            include_str!("style.css")
        )?;
        writeln!(out, "<h1>{bag}</h1><p>{mode} estimate by gp_steam {}</p>", env!("CARGO_PKG_VERSION"))?;
        writeln!(
            out,
            "{}{}{}</body></html>",
            headlines(outcome, &states),
            notices(outcome),
            sections.concat()
        )
    })
}

fn section(title: &str, explanation: &str, content: &str) -> String {
    if content.is_empty() {
        return String::new();
    }
    format!("<section><h2>{title}</h2><p>{}</p>\n{content}</section>\n", escape(explanation))
}

fn headlines(outcome: &Outcome, states: &[State]) -> String {
    let solution = &outcome.solution;
    let steps = states
        .windows(2)
        .map(|pair| distance([pair[0].pose.x, pair[0].pose.y], [pair[1].pose.x, pair[1].pose.y]));
    let seconds = solution.trajectory.end().since(solution.trajectory.start());
    let mut cards = vec![
        (format!("{} s", figure(seconds)), format!("{} m driven", figure(steps.sum()))),
        (solution.map.len().to_string(), "landmarks".to_owned()),
    ];
    if let Some((_, score)) = &outcome.truth {
        let errors = score.smoothed.aligned;
        cards.push((format!("{} m", figure(errors.position_rmse)), "position RMSE, fitted".into()));
        cards.extend(
            errors.heading_rmse.map(|rmse| (format!("{} rad", figure(rmse)), "heading RMSE, fitted".into())),
        );
    }
    if let Some(rmse) = outcome.survey.as_ref().and_then(|(_, score)| score.rmse.or(score.rmse_own_fit)) {
        cards.push((format!("{} m", figure(rmse)), "map RMSE, fitted".into()));
    }
    for Calibration { name, unit, value, stddev, .. } in &solution.health.calibration {
        cards.push((format!("{} {unit}", figure(*value)), format!("{name}, ± {}", figure(*stddev))));
    }
    let (times, what) = match outcome.mode {
        Mode::Window => (&outcome.trace.updates, "median update".to_owned()),
        Mode::Batch => (&solution.iterations, format!("each of {} iterations", solution.iterations.len())),
    };
    cards.push((format!("{} ms", figure(Timing::of(times).median)), what));
    let card = |(value, what): &(String, String)| format!("<div><b>{value}</b>{what}</div>");
    format!("<div class=\"cards\">{}</div>\n", cards.iter().map(card).collect::<String>())
}

fn notices(outcome: &Outcome) -> String {
    let notice =
        |notice: &summary::Notice| format!("<p class=\"notice\">{}</p>\n", escape(&notice.to_string()));
    summary::notices(outcome).iter().map(notice).collect()
}

fn errors(score: &Score, timeline: Timeline) -> String {
    let rows = |(name, accuracy): (&'static str, Accuracy)| {
        [("after a rigid fit", accuracy.aligned), ("unaligned", accuracy.unaligned)].map(|(how, errors)| {
            let heading = errors.heading_rmse.unwrap_or(f64::NAN);
            let figures = [
                errors.position_rmse,
                errors.position_median,
                errors.position_p90,
                errors.position_max,
                heading,
            ];
            [format!("{name}, {how}")].into_iter().chain(figures.map(figure)).collect()
        })
    };
    let estimates =
        [("smoothed", score.smoothed)].into_iter().chain(score.newest.map(|newest| ("newest", newest)));
    let head = ["estimate", "RMSE, m", "median, m", "90%, m", "largest, m", "heading RMSE, rad"];
    let mut content = table(&head, 1..6, estimates.flat_map(rows));

    let (deviations, nees) = (&score.deviations, &score.nees);
    for (axis, title) in
        ["x error, m", "y error, m", "heading error, rad"].iter().enumerate().take(nees.degrees_of_freedom)
    {
        let errors = deviations.iter().map(|deviation| (deviation.time, deviation.error[axis]));
        content +=
            &timeline.series(title, errors, deviations.iter().map(|at| (at.time, 3.0 * at.stddev[axis])));
    }
    let title = format!("NEES: mean {}, where {} is honest", figure(nees.mean), nees.degrees_of_freedom);
    content +=
        &timeline.series(&title, deviations.iter().filter_map(|at| Some((at.time, at.nees?))), empty());
    let frame = match nees.frame {
        Frame::Map => "The truth is taken as it is, in the loaded map's frame.",
        Frame::FirstPose => {
            "The truth is laid on the first pose, to which a new map's covariance is relative."
        }
        Frame::RigidFit => "The truth is laid by the rigid fit, so the envelope is only a rough guide.",
    };
    section(
        "Error",
        &format!("The plots show the smoothed estimate's error within its own ±3σ, against seconds. {frame}"),
        &content,
    )
}

fn velocities(states: &[State], timeline: Timeline) -> String {
    let titles = ["forward, m/s", "leftward, m/s", "yaw rate, rad/s"];
    let chart = |axis: usize| {
        timeline.series(titles[axis], states.iter().map(|at| (at.time, at.velocity[axis])), empty())
    };
    section("Velocity", "In the robot's frame, against seconds.", &[0, 1, 2].map(chart).concat())
}

fn residuals(outcome: &Outcome, timeline: Timeline) -> String {
    let mut content = String::new();
    for sensor in SENSORS.iter().rev() {
        for (at, axis) in sensor.axes.iter().enumerate() {
            let name = format!("{}, {}", sensor.name, axis.name);
            content += &timeline.residuals(&name, outcome.solution.residuals(sensor.name, at).into_iter());
        }
    }
    let explanation = "Measurement minus estimate, in stated standard deviations: the middle 68% dark, the extremes \
        light. A histogram wider than the curve means that the sensor is noisier than stated.";
    section("Residuals", explanation, &content)
}

fn inputs(outcome: &Outcome) -> String {
    let tallies = outcome.counters.tallies().map(|(kind, _, tally)| (kind, tally));
    let totals = tallies.clone().filter(|(_, tally)| tally.received > 0).map(|(kind, tally)| {
        vec![
            kind.replace('_', " "),
            tally.received.to_string(),
            tally.used.to_string(),
            tally.dropped_total().to_string(),
        ]
    });
    let mut content = table(&["input", "received", "used", "dropped"], 1..4, totals);
    let mut drops = Vec::new();
    for (kind, tally) in tallies {
        let row = |(reason, count): &(crate::Reason, u64)| {
            vec![kind.replace('_', " "), count.to_string(), reason.name.to_owned(), reason.advice.to_owned()]
        };
        drops.extend(tally.dropped.iter().map(row));
    }
    if !drops.is_empty() {
        content += &table(&["input", "dropped", "reason", "cause and remedy"], 1..2, drops);
    }
    let topics: Vec<_> = outcome.replay.sources().iter().map(|source| source.topic.name.as_str()).collect();
    section("Used and dropped", &format!("From {}.", topics.join(", ")), &content)
}

fn parameters(params: &Params) -> String {
    let rows =
        params.changes().map(|(name, value, default)| vec![name, value.to_string(), default.to_string()]);
    let rows: Vec<_> = rows.collect();
    let content =
        if rows.is_empty() { String::new() } else { table(&["name", "value", "default"], 0..0, rows) };
    section("Parameters", "Those that differ from the defaults.", &content)
}
