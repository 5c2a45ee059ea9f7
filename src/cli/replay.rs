//! Feeds a bag through the node's pipeline.

use std::collections::HashMap;
use std::mem::{replace, swap};
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::Duration;

use super::console;
use super::dead_reckoning::DeadReckoning;
use super::failure::{Failure, between};
use super::stretch::Stretch;
use crate::input::message::Message;
use crate::input::table::PerInput;
use crate::io::bag::{Remap, Source, Undecodable};
use crate::io::params_file;
use crate::io::replay::ChosenBag;
use crate::pipeline::{Finished, Listener, Output};
use crate::stopwatch::Stopwatch;
use crate::{Calibration, ParamError, Params, Pose, Time};

/// Which bag, which part of it, and with what parameters.
#[derive(clap::Args)]
pub(super) struct BagArgs {
    /// A ROS 2 bag: its folder, or one .mcap or .db3 file
    pub bag: PathBuf,
    /// A ROS parameter file; a later one overrides an earlier
    #[arg(long, value_name = "FILE")]
    params_file: Vec<PathBuf>,
    /// Set a parameter, over any file
    #[arg(short, long = "param", value_name = "NAME:=VALUE")]
    param: Vec<String>,
    /// Read an input from another topic, as in odom:=/wheel/odom
    #[arg(short, long, value_name = "INPUT:=TOPIC")]
    remap: Vec<Remap>,
    /// The node whose section of a parameter file applies, as in /robot1/gp_steam
    #[arg(long, value_name = "NAME")]
    node: Option<String>,
    /// Seconds to skip, counted from the first stamp
    #[arg(long, value_name = "S", value_parser = between(0.0, 1e9), allow_negative_numbers = true)]
    start: Option<f64>,
    /// Seconds to use from there [default: to the end]
    #[arg(long, value_name = "S", value_parser = between(0.001, 1e9), allow_negative_numbers = true)]
    duration: Option<f64>,
}

impl BagArgs {
    /// The defaults, then each file, then each `-p`.
    pub fn params(&self) -> Result<Params, Failure> {
        let mut params = Params::default();
        for path in &self.params_file {
            params_file::apply(&mut params, path, self.node.as_deref())?;
        }
        for assignment in &self.param {
            params_file::apply_override(&mut params, assignment)?;
        }
        params.validate()?;
        if params.map.fixed && params.map.load.is_empty() {
            return Err(ParamError::new("map.fixed", "true needs a map; set map.load to its file").into());
        }
        Ok(params)
    }
}

/// A bag, and the part of it that is wanted.
pub(super) struct Replay {
    pub chosen: ChosenBag,
    stretch: Stretch,
    /// What the last run was made of.
    remarks: Vec<String>,
}

/// A bag that has been through the pipeline, whose estimator is ready to be finished.
pub(super) struct Replayed {
    pub finished: Finished,
    pub trace: Trace,
}

/// What was seen on the way.
#[derive(Default)]
pub(super) struct Trace {
    /// The newest estimate at each update.
    pub newest: Vec<(Time, Pose)>,
    /// The calibration, about once a second.
    pub calibration: Vec<(Time, Vec<Calibration>)>,
    /// The pipeline's time for each update, with that for the messages that went into it.
    pub updates: Vec<Duration>,
    pub dead_reckoning: DeadReckoning,
    pub undecodable: Vec<Undecodable>,
    /// Whether any sighting came with an id.
    pub has_ids: bool,
    /// The pass through a looping bag that the records above are of, and the other passes.
    pass: u64,
    other_passes: HashMap<u64, Trace>,
}

impl Replay {
    pub fn open(args: &BagArgs, params: &Params) -> Result<Self, Failure> {
        let chosen = ChosenBag::open(&args.bag, params, &args.remap)?;
        Ok(Self { chosen, stretch: Stretch::new(args.start, args.duration), remarks: Vec::new() })
    }

    pub fn sources(&self) -> &[Source] {
        &self.chosen.choice.sources
    }

    /// What a user might not expect of the choice of topics.
    pub fn notes(&self) -> impl Iterator<Item = &String> {
        self.chosen.choice.notes.iter().chain(&self.remarks)
    }

    /// Damage that was found in the bag and passed over.
    pub fn warnings(&self) -> &[String] {
        &self.chosen.bag.warnings
    }

    pub fn run(&mut self, params: &Params) -> Result<Replayed, Failure> {
        let mut pipeline = self.chosen.pipeline(params)?;
        let mut watch = Watch::new(self.stretch, params.window);
        let total =
            self.sources().iter().fold(0_u64, |total, source| total.saturating_add(source.topic.count));
        let (bar, mut count) = (console::bar("reading", total), 0);
        let undecodable = self.chosen.bag.read(&self.chosen.choice.sources, |message, arrival| {
            count += 1;
            if count % 64 == 0 {
                bar.set_position(count);
            }
            if !matches!(message, Message::InitialPose(_)) || watch.stretch.is_under_way() {
                watch.timed(|watch| pipeline.push([message], arrival, watch));
            }
            if watch.stretch.is_over() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        drop(bar);

        let remarks =
            self.chosen.choice.remarks(&self.chosen.bag.topics, params, |sensor| watch.is_on_tf[sensor]);
        let checked = remarks.and_then(|remarks| watch.stretch.emptiness().map_or(Ok(remarks), Err));
        self.remarks = checked.map_err(|problem| self.chosen.failure(problem))?;

        let finished = watch.timed(|watch| pipeline.finish(watch));
        let mut trace = Trace { undecodable, ..watch.trace };
        trace.note(finished.pass, &finished.last);
        trace.updates.push(watch.stopwatch.lap());
        Ok(Replayed { finished, trace })
    }
}

/// Keeps the trace while the pipeline works.
struct Watch {
    trace: Trace,
    stretch: Stretch,
    window: f64,
    /// Which sensors have had measurements on `/tf`.
    is_on_tf: PerInput<bool>,
    /// Runs while the pipeline works.
    stopwatch: Stopwatch,
}

impl Watch {
    fn new(stretch: Stretch, window: f64) -> Self {
        let (trace, is_on_tf, stopwatch) = Default::default();
        Self { trace, stretch, window, is_on_tf, stopwatch }
    }

    fn timed<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        self.stopwatch.resume();
        let result = work(self);
        self.stopwatch.pause();
        result
    }
}

impl Listener for Watch {
    fn output(&mut self, output: Output) {
        self.trace.note(output.counters.resets, &output);
        drop(output);
        self.trace.updates.push(self.stopwatch.lap());
    }

    fn wants(&mut self, reading: &Message, from_tf: bool) -> bool {
        self.is_on_tf[reading.input()] |= from_tf;
        let admitted = reading.header().is_some_and(|header| self.stretch.admits(header.stamp, self.window));
        match reading {
            _ if !admitted => {}
            Message::Odometry(odometry) => self.trace.dead_reckoning.follow(odometry),
            Message::Landmarks(seen) => {
                self.trace.has_ids |= seen.observations.iter().any(|seen| seen.id >= 0)
            }
            Message::Points(seen) => self.trace.has_ids |= seen.points.iter().any(|point| point.id >= 0),
            _ => {}
        }
        admitted
    }
}

impl Trace {
    fn turn_to(&mut self, pass: u64) {
        if pass != self.pass {
            let mut other = self.other_passes.remove(&pass).unwrap_or_default();
            swap(&mut self.newest, &mut other.newest);
            swap(&mut self.calibration, &mut other.calibration);
            swap(&mut self.dead_reckoning, &mut other.dead_reckoning);
            self.other_passes.insert(replace(&mut self.pass, pass), other);
        }
    }

    fn note(&mut self, pass: u64, output: &Output) {
        self.turn_to(pass);
        if let Some(state) = output.snapshot.trajectory.as_ref().map(crate::Trajectory::newest)
            && self.newest.last().is_none_or(|(time, _)| *time < state.time)
        {
            self.newest.push((state.time, state.pose));
            if self.calibration.last().is_none_or(|(time, _)| state.time.since(*time) >= 1.0) {
                self.calibration.push((state.time, output.snapshot.health.calibration.clone()));
            }
        }
    }
}
