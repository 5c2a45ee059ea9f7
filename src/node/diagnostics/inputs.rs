//! The status of each input.

use super::{Level, Report, Totals};
use crate::input::reasons::DISABLED;
use crate::input::table::Input;
use crate::node::shared::Traffic;
use crate::pipeline::TOLERATED_DROPS;
use crate::{Params, Reason, Tally, Time};

pub const SHED_ADVICE: &str = "input comes faster than the solver can take it, so the oldest is shed; \
                               lower the input's rate, shorten window or widen knots.spacing";
/// Seconds without a message after which an input counts as silent.
const SILENCE: f64 = 3.0;
/// With this many recently dropped and none used, the input is of no use at all.
const HOPELESS_DROPS: u64 = 20;

fn age(traffic: &Traffic, now: Option<Time>) -> Option<f64> {
    Some(now?.since(traffic.last_arrival?).max(0.0))
}

pub fn is_silent(traffic: &Traffic, now: Option<Time>) -> bool {
    age(traffic, now).is_some_and(|age| age > SILENCE)
}

/// Gives a sensor whose measurements come on `/tf` the traffic that they make there, in place of its topic's.
pub fn credit_tf(params: &Params, totals: &mut Totals, last: Option<&Totals>) {
    let tf = totals.traffic[Input::Transforms].clone();
    for sensor in Input::sensors() {
        let (row, messages) = (sensor.row(), totals.counters.from_tf[sensor]);
        let own = Some(&totals.traffic[sensor]).filter(|_| (row.turned_off)(params).is_none());
        let is_expected = (row.expected_on_tf)(params) && own.is_none_or(|own| own.publishers == 0);
        if own.is_none_or(|own| own.messages == 0) && (messages > 0 || is_expected) {
            let last_arrival = match last.map(|last| &last.traffic[sensor]) {
                Some(last) if last.messages == messages => last.last_arrival,
                _ => tf.last_arrival.filter(|_| messages > 0),
            };
            // One of the publishers is this node.
            let publishers = tf.publishers.saturating_sub(1);
            totals.traffic[sensor] = Traffic { publishers, messages, last_arrival, ..tf.clone() };
        }
    }
}

pub fn reports(params: &Params, totals: &Totals, before: &Totals) -> Vec<(&'static str, Report)> {
    let subscribed = Input::sensors().filter(|&sensor| !totals.traffic[sensor].topic.is_empty());
    let report = |sensor: Input| {
        let is_needed = match sensor {
            Input::Landmarks => !params.scan.enabled,
            _ => (sensor.row().turned_off)(params).is_none() || (sensor.row().expected_on_tf)(params),
        };
        let mut report = transport(sensor, is_needed, totals, before);
        report.tally("", &totals.counters[sensor]);
        // Among walls, most of what looks like a pole for a moment is none.
        if !(sensor == Input::Landmarks && params.scan.walls && totals.traffic[sensor].messages == 0) {
            judge_drops(&mut report, &totals.counters[sensor], &before.counters[sensor]);
        }
        (sensor.name(), report)
    };
    subscribed.map(report).collect()
}

fn transport(sensor: Input, is_needed: bool, totals: &Totals, before: &Totals) -> Report {
    let (traffic, earlier) = (&totals.traffic[sensor], &before.traffic[sensor]);
    let span = totals.now.zip(before.now).map(|(now, then)| now.since(then)).filter(|&span| span > 0.0);
    let (topic, age) = (&traffic.topic, age(traffic, totals.now));
    let mut report = Report::default();
    report.value("topic", topic);
    report.value("publishers", traffic.publishers);
    report.value("messages", traffic.messages);
    report.value("shed", traffic.shed);
    let recent = traffic.messages.saturating_sub(earlier.messages);
    report.measure("rate_hz", span.map(|span| recent as f64 / span));
    report.measure("age_s", age);

    if traffic.shed > earlier.shed {
        report.find(Level::Error, SHED_ADVICE);
    }
    match (traffic.messages, traffic.publishers, &traffic.wrong_type) {
        _ if !is_needed => {}
        (_, 0, Some(other)) => {
            report.find(Level::Error, format!("{topic} carries {other}, which is the wrong type; remap it"));
        }
        (0, 0, None) => report.warn(format!("waiting for {topic}, which nobody publishes; remap it")),
        (0, ..) => report.warn(format!("waiting for the first message on {topic}")),
        _ if is_silent(traffic, totals.now) => {
            let age = age.unwrap_or_default();
            report.warn(format!("{topic} has been silent for {age:.0} s; check its driver"));
        }
        _ => {}
    }
    report
}

fn judge_drops(report: &mut Report, tally: &Tally, before: &Tally) {
    let unwanted = tally.dropped.iter().filter(|(why, _)| *why != DISABLED);
    let recent = unwanted.map(|(why, count)| (why, count.saturating_sub(before.dropped_for(why.name))));
    let Some((reason, _)) = recent.clone().max_by_key(|(_, count)| *count) else { return };
    let dropped: u64 = recent.map(|(_, count)| count).sum();
    let used = tally.used.saturating_sub(before.used);
    let share = dropped as f64 / (dropped + used).max(1) as f64;
    if share > TOLERATED_DROPS {
        let level = if used == 0 && dropped >= HOPELESS_DROPS { Level::Error } else { Level::Warn };
        let Reason { name, advice, .. } = reason;
        report.find(level, format!("{:.0}% dropped, mostly as {name}: {advice}", 100.0 * share));
    }
}
