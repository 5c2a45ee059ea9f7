//! `report.html`: one page with no script and nothing to fetch.

mod chart;
mod markup;
mod plan;

use std::iter::empty;
use std::path::Path;

use super::outcome::{Mode, Outcome};
use super::score::{Accuracy, Errors, Frame, Score};
use super::summary::{self, Timing};
use crate::geometry::distance;
use crate::io::{FileError, atomic};
use crate::sensor::SENSORS;
use crate::{Calibration, Params, State};
use chart::Charts;
use markup::{escape, figure, table};

const STYLE: &str = include_str!("style.css");
const MAX_STATES: usize = 20_000;

pub(super) fn save(path: &Path, outcome: &Outcome) -> Result<(), FileError> {
    let trajectory = &outcome.solution.trajectory;
    let times = || trajectory.times(trajectory.start(), outcome.params.trajectory.step.min(0.1));
    let stride = times().count().div_ceil(MAX_STATES).max(1);
    let states: Vec<State> = times().step_by(stride).filter_map(|time| trajectory.state(time)).collect();
    let charts =
        Charts { start: trajectory.start(), seconds: trajectory.end().since(trajectory.start()).max(0.1) };

    let frames = &outcome.last.frames;
    let units = format!("Metres, of {} in {}.", frames.base, frames.map);
    let body = [
        notices(outcome),
        headlines(outcome, &states),
        section("Trajectory and map", &units, &plan::draw(outcome, &states)),
        outcome.truth.as_ref().map_or(String::new(), |(_, score)| errors(score, charts)),
        calibration(outcome, charts),
        velocities(&states, charts),
        residuals(outcome, charts),
        inputs(outcome),
        parameters(&outcome.params),
    ];
    let bag = escape(&outcome.bag.to_string_lossy());
    let mode = if outcome.mode == Mode::Batch { "Batch" } else { "Sliding-window" };
    atomic::write(path, |out| {
        writeln!(out, "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">")?;
        writeln!(out, "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">")?;
        writeln!(out, "<title>gp_steam: {bag}</title>\n<style>\n{STYLE}</style></head><body>")?;
        writeln!(out, "<h1>{bag}</h1><p>{mode} estimate by gp_steam {}</p>", env!("CARGO_PKG_VERSION"))?;
        writeln!(out, "{}</body></html>", body.concat())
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
    let (times, what) = match outcome.mode {
        Mode::Window => (&outcome.trace.updates, "median update".to_owned()),
        Mode::Batch => (&solution.iterations, format!("each of {} iterations", solution.iterations.len())),
    };
    cards.push((format!("{} ms", figure(Timing::of(times).median)), what));
    let card = |(value, what): &(String, String)| format!("<div><b>{value}</b>{what}</div>");
    format!("<div class=\"cards\">{}</div>\n", cards.iter().map(card).collect::<String>())
}

fn notices(outcome: &Outcome) -> String {
    let paragraph = |text: String| format!("<p class=\"notice\">{}</p>\n", escape(&text));
    summary::notices(outcome).iter().map(summary::in_words).map(paragraph).collect()
}

fn errors(score: &Score, charts: Charts) -> String {
    let rows = |(name, accuracy): (&'static str, Accuracy)| {
        [("after a rigid fit", accuracy.aligned), ("unaligned", accuracy.unaligned)].map(|(how, errors)| {
            let Errors { position_rmse, position_median, position_p90, position_max, heading_rmse } = errors;
            let heading = heading_rmse.unwrap_or(f64::NAN);
            let figures = [position_rmse, position_median, position_p90, position_max, heading];
            [format!("{name}, {how}")].into_iter().chain(figures.map(figure)).collect()
        })
    };
    let estimates =
        [("smoothed", score.smoothed)].into_iter().chain(score.newest.map(|newest| ("newest", newest)));
    let head = ["estimate", "RMSE, m", "median, m", "90%, m", "largest, m", "heading RMSE, rad"];
    let mut content = table(&head, 1..6, estimates.flat_map(rows));

    let (deviations, nees) = (&score.deviations, &score.nees);
    let titles = ["x error, m", "y error, m", "heading error, rad"];
    for (axis, title) in titles.iter().enumerate().take(nees.degrees_of_freedom) {
        let errors = deviations.iter().map(|deviation| (deviation.time, deviation.error[axis]));
        content +=
            &charts.series(title, errors, deviations.iter().map(|at| (at.time, 3.0 * at.stddev[axis])));
    }
    let title = format!("NEES: mean {}, where {} is honest", figure(nees.mean), nees.degrees_of_freedom);
    content += &charts.series(&title, deviations.iter().filter_map(|at| Some((at.time, at.nees?))), empty());
    let frame = match nees.frame {
        Frame::Map => "The truth is taken as it is, in the loaded map's frame.",
        Frame::FirstPose => {
            "The truth is laid on the first pose, to which a new map's covariance is relative."
        }
        Frame::RigidFit => "The truth is laid by the rigid fit, so the envelope is only a rough guide.",
    };
    let shown = "The plots show the smoothed estimate's error within its own ±3σ, against seconds.";
    section("Error", &format!("{shown} {frame}"), &content)
}

fn calibration(outcome: &Outcome, charts: Charts) -> String {
    let chart = |last: &Calibration| {
        let history = outcome.trace.calibration.iter().filter_map(|(time, all)| {
            all.iter().find(|then| then.name == last.name).map(|then| (*time, then.value, 2.0 * then.stddev))
        });
        charts.estimate(&format!("{}: {}", last.name, summary::with_stddev(last)), history)
    };
    let content: String = outcome.solution.health.calibration.iter().map(chart).collect();
    section("Calibration", "Each value as the window found it, within ±2σ, against seconds.", &content)
}

fn velocities(states: &[State], charts: Charts) -> String {
    let titles = ["forward, m/s", "leftward, m/s", "yaw rate, rad/s"];
    let chart = |axis: usize| {
        charts.series(titles[axis], states.iter().map(|at| (at.time, at.velocity[axis])), empty())
    };
    section("Velocity", "In the robot's frame, against seconds.", &[0, 1, 2].map(chart).concat())
}

fn residuals(outcome: &Outcome, charts: Charts) -> String {
    let mut content = String::new();
    for sensor in SENSORS.iter().rev() {
        for (at, axis) in sensor.axes.iter().enumerate() {
            let name = format!("{}, {}", sensor.name, axis.name);
            content += &charts.residuals(&name, outcome.solution.residuals(sensor.name, at).into_iter());
        }
    }
    let explanation = "Measurement minus estimate, in stated standard deviations: the middle 68% dark, the extremes \
        light. A histogram wider than the curve means that the sensor is noisier than stated.";
    section("Residuals", explanation, &content)
}

fn inputs(outcome: &Outcome) -> String {
    let tallies = outcome.counters.tallies().map(|(kind, _, tally)| (kind.replace('_', " "), tally));
    let totals = tallies.clone().filter(|(_, tally)| tally.received > 0).map(|(kind, tally)| {
        vec![kind, tally.received.to_string(), tally.used.to_string(), tally.dropped_total().to_string()]
    });
    let drops = tallies.flat_map(|(kind, tally)| {
        tally.dropped.iter().map(move |(reason, count)| {
            vec![kind.clone(), count.to_string(), reason.name.to_owned(), reason.advice.to_owned()]
        })
    });
    let content = table(&["input", "received", "used", "dropped"], 1..4, totals)
        + &table(&["input", "dropped", "reason", "cause and remedy"], 1..2, drops);
    let topics: Vec<_> = outcome.replay.sources().iter().map(|source| source.topic.name.as_str()).collect();
    section("Used and dropped", &format!("From {}.", topics.join(", ")), &content)
}

fn parameters(params: &Params) -> String {
    let rows =
        params.changes().map(|(name, value, default)| vec![name, value.to_string(), default.to_string()]);
    let content = table(&["name", "value", "default"], 0..0, rows);
    section("Parameters", "Those that differ from the defaults.", &content)
}
