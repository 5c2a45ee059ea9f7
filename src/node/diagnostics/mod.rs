//! `/diagnostics`: one status for each input, and one for the estimator.

mod estimator;
mod inputs;

use std::collections::VecDeque;
use std::fmt::Display;
use std::time::{Duration, Instant};

use r2r::QosProfile;
use r2r::diagnostic_msgs::msg::{DiagnosticArray, DiagnosticStatus, KeyValue};

use super::queue::DeliveryQueue;
use super::shared::{Shared, Traffic, Workload};
use super::{convert, outputs};
use crate::input::push_bounded;
use crate::input::table::PerInput;
use crate::pipeline::Counters;
use crate::{Health, Tally, Time};

/// On the wall clock, so that a missing or paused `/clock` can be reported.
const PERIOD: Duration = Duration::from_secs(1);
/// Rates and levels are judged over this many periods.
const MEMORY: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    Ok,
    Warn,
    Error,
}

/// The counts at one moment.
#[derive(Default)]
struct Totals {
    now: Option<Time>,
    traffic: PerInput<Traffic>,
    counters: Counters,
    health: Health,
}

/// One status in the making.
#[derive(Default)]
struct Report {
    findings: Vec<(Level, String)>,
    values: Vec<KeyValue>,
}

impl Report {
    fn find(&mut self, level: Level, text: impl Into<String>) {
        self.findings.push((level, text.into()));
    }

    fn warn(&mut self, text: impl Into<String>) {
        self.find(Level::Warn, text);
    }

    fn value(&mut self, key: &str, value: impl Display) {
        self.values.push(KeyValue { key: key.to_owned(), value: convert::text(&value.to_string()) });
    }

    fn measure(&mut self, key: &str, value: Option<f64>) {
        self.value(key, value.map_or_else(|| "unknown".to_owned(), |value| format!("{value:.3}")));
    }

    fn tally(&mut self, prefix: &str, tally: &Tally) {
        self.value(&format!("{prefix}received"), tally.received);
        self.value(&format!("{prefix}used"), tally.used);
        self.value(&format!("{prefix}waiting"), tally.waiting());
        self.value(&format!("{prefix}dropped"), tally.dropped_total());
        for (reason, count) in &tally.dropped {
            self.value(&format!("{prefix}dropped.{}", reason.name), count);
        }
    }

    /// The message holds every finding, the worst first.
    fn finish(mut self, node: &str, part: &str) -> DiagnosticStatus {
        self.findings.sort_by_key(|(level, _)| std::cmp::Reverse(*level));
        let texts: Vec<_> = self.findings.iter().map(|(_, text)| text.as_str()).collect();
        DiagnosticStatus {
            level: self.findings.first().map_or(Level::Ok, |(level, _)| *level) as u8,
            name: format!("{}: {part}", node.trim_start_matches('/')),
            message: if texts.is_empty() { "ok".to_owned() } else { convert::text(&texts.join(" | ")) },
            hardware_id: node.to_owned(),
            values: self.values,
        }
    }
}

pub struct Diagnostics {
    publisher: r2r::Publisher<DiagnosticArray>,
    history: VecDeque<Totals>,
    /// The messages shed when the log last said so.
    shed_logged: Option<(Instant, u64)>,
}

impl Diagnostics {
    pub fn new(node: &mut r2r::Node) -> r2r::Result<Self> {
        let publisher = node.create_publisher("/diagnostics", QosProfile::default())?;
        Ok(Self { publisher, history: VecDeque::new(), shed_logged: None })
    }

    pub async fn run(mut self, shared: &Shared, queue: &DeliveryQueue) {
        // Out of step with the outputs, so as not to delay one.
        tokio::time::sleep(PERIOD / 4).await;
        let mut interval = tokio::time::interval(PERIOD);
        interval.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Skip);
        loop {
            interval.tick().await;
            self.publish(shared, queue.len());
        }
    }

    fn publish(&mut self, shared: &Shared, queue_depth: usize) {
        let (output, params) = (shared.output(), shared.params());
        let mut totals = Totals {
            now: shared.clock.now(),
            traffic: shared.traffic.borrow().clone(),
            counters: output.counters.clone(),
            health: output.snapshot.health.clone(),
        };
        self.log_shedding(&totals);
        inputs::credit_tf(&params, &mut totals, self.history.back());
        let mut workload = Workload::default();
        shared.workload.send_modify(|live| {
            workload = live.clone();
            live.updates.clear();
        });

        outputs::send_if_read(&self.publisher, || {
            let first = Totals::default();
            let before = self.history.front().unwrap_or(&first);
            let mut whole = estimator::report(shared, &output, &totals, before);
            estimator::add_workload(&mut whole, &mut workload, queue_depth);
            let reports = inputs::reports(&params, &totals, before).into_iter().chain([("estimator", whole)]);
            DiagnosticArray {
                header: convert::header(totals.now.unwrap_or_default(), ""),
                status: reports.map(|(part, report)| report.finish(&shared.name, part)).collect(),
            }
        });
        push_bounded(&mut self.history, MEMORY, totals);
    }

    fn log_shedding(&mut self, totals: &Totals) {
        let shed = totals.traffic.iter().map(|traffic| traffic.shed).sum();
        let is_news =
            |(when, logged): (Instant, u64)| shed > logged && when.elapsed() > PERIOD * MEMORY as u32;
        if shed > 0 && self.shed_logged.is_none_or(is_news) {
            tracing::warn!("{shed} messages shed so far: {}", inputs::SHED_ADVICE);
            self.shed_logged = Some((Instant::now(), shed));
        }
    }
}
