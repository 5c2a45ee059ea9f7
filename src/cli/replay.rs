//! Feeds a bag through the node's pipeline.

use std::collections::HashMap;
use std::mem::{replace, take};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::console;
use super::dead_reckoning::DeadReckoning;
use super::failure::{Failure, between};
use super::stretch::Stretch;
use crate::input::message::Message;
use crate::input::table::PerInput;
use crate::io::bag::{self, Bag, Choice, Remap, Source, Undecodable};
use crate::io::{FileError, InFile, map_file, params_file};
use crate::pipeline::{Finished, Listener, Output, Pipeline};
use crate::{Landmark, ParamError, Params, Pose, Time};

/// Seconds between two records beyond which every wait has long ended.
const LONGEST_GAP: f64 = 3600.0;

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

/// An open bag with its topics chosen, which can be run any number of times.
pub(super) struct Replay {
    path: PathBuf,
    bag: Bag,
    stretch: Stretch,
    /// What `map.load` names, or empty.
    pub map: Vec<Landmark>,
    choice: Choice,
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
    /// The pipeline's time for each update, with that for the messages that went into it.
    pub updates: Vec<Duration>,
    pub dead_reckoning: DeadReckoning,
    pub undecodable: Vec<Undecodable>,
    /// The pass through a looping bag that `newest` and `dead_reckoning` are of, and the other passes.
    pass: u64,
    other_passes: HashMap<u64, (Vec<(Time, Pose)>, DeadReckoning)>,
}

impl Replay {
    pub fn open(args: &BagArgs, params: &Params) -> Result<Self, Failure> {
        let load = &params.map.load;
        let map = if load.is_empty() { Vec::new() } else { map_file::load(Path::new(load))? };
        let bag = Bag::open(&args.bag)?;
        let choice = bag::choose(&bag.topics, &args.remap, params);
        let choice = choice.map_err(|problem| with_damage(problem, &bag)).in_file(&args.bag)?;
        let stretch = Stretch::new(args.start, args.duration);
        Ok(Self { path: args.bag.clone(), bag, stretch, map, choice, remarks: Vec::new() })
    }

    pub fn sources(&self) -> &[Source] {
        &self.choice.sources
    }

    /// What a user might not expect of the choice of topics.
    pub fn notes(&self) -> impl Iterator<Item = &String> {
        self.choice.notes.iter().chain(&self.remarks)
    }

    /// Damage that was found in the bag and passed over.
    pub fn warnings(&self) -> &[String] {
        &self.bag.warnings
    }

    pub fn run(&mut self, params: &Params) -> Result<Replayed, Failure> {
        let mut params = params.clone();
        params.odometry.source = self.choice.odometry_source.unwrap_or(params.odometry.source);
        let mut pipeline = Pipeline::recording(&params, self.map.clone())?;
        let mut watch = Watch::new(self.stretch, params.window);
        let total =
            self.sources().iter().fold(0_u64, |total, source| total.saturating_add(source.topic.count));
        let (bar, mut count) = (console::bar("reading", total), 0);
        let (mut arrival, mut last_recorded) = (Duration::ZERO, None::<Time>);
        let undecodable = self.bag.read(&self.choice.sources, |message, recorded| {
            count += 1;
            if count % 64 == 0 {
                bar.set_position(count);
            }
            // Summed, since the recorder's clock may have been set back.
            let step = last_recorded.replace(recorded).map_or(0.0, |last| recorded.since(last));
            arrival += Duration::from_secs_f64(step.clamp(0.0, LONGEST_GAP));
            if !matches!(message, Message::InitialPose(_)) || watch.stretch.is_under_way() {
                watch.from_tf = matches!(message, Message::Transforms(_));
                watch.timed(|watch| pipeline.push([message], arrival, watch));
            }
            if watch.stretch.is_over() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        drop(bar);

        let remarks = self.choice.remarks(&self.bag.topics, &params, |sensor| watch.is_on_tf[sensor]);
        let checked = remarks.and_then(|remarks| watch.stretch.emptiness().map_or(Ok(remarks), Err));
        self.remarks =
            checked.map_err(|problem| FileError::new(&self.path, with_damage(problem, &self.bag)))?;

        let finished = watch.timed(|watch| pipeline.finish(watch));
        let mut trace = Trace { undecodable, ..watch.trace };
        trace.note(&finished.last);
        trace.updates.push(watch.busy);
        trace.turn_to(finished.pass);
        Ok(Replayed { finished, trace })
    }
}

fn with_damage(problem: String, bag: &Bag) -> String {
    [vec![problem], bag.warnings.clone()].concat().join("; ")
}

/// Keeps the trace while the pipeline works.
struct Watch {
    trace: Trace,
    stretch: Stretch,
    window: f64,
    /// Whether the message in hand is from `/tf`, and which sensors have had measurements there.
    from_tf: bool,
    is_on_tf: PerInput<bool>,
    /// The pipeline's time since the last update, up to `resumed`.
    busy: Duration,
    resumed: Instant,
}

impl Watch {
    fn new(stretch: Stretch, window: f64) -> Self {
        let (trace, from_tf, is_on_tf, busy) = Default::default();
        Self { trace, stretch, window, from_tf, is_on_tf, busy, resumed: Instant::now() }
    }

    fn timed<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        self.resumed = Instant::now();
        let result = work(self);
        self.busy += self.resumed.elapsed();
        result
    }
}

impl Listener for Watch {
    fn output(&mut self, output: Output) {
        self.trace.note(&output);
        drop(output);
        let now = Instant::now();
        self.trace.updates.push(take(&mut self.busy) + (now - replace(&mut self.resumed, now)));
    }

    fn wants(&mut self, reading: &Message) -> bool {
        self.is_on_tf[reading.input()] |= self.from_tf;
        let admitted = reading.header().is_some_and(|header| self.stretch.admits(header.stamp, self.window));
        if let (true, Message::Odometry(odometry)) = (admitted, reading) {
            self.trace.dead_reckoning.follow(odometry);
        }
        admitted
    }
}

impl Trace {
    fn turn_to(&mut self, pass: u64) {
        if pass != self.pass {
            let record = (take(&mut self.newest), take(&mut self.dead_reckoning));
            self.other_passes.insert(replace(&mut self.pass, pass), record);
            (self.newest, self.dead_reckoning) = self.other_passes.remove(&pass).unwrap_or_default();
        }
    }

    fn note(&mut self, output: &Output) {
        self.turn_to(output.counters.resets);
        if let Some(state) = output.snapshot.trajectory.as_ref().map(crate::Trajectory::newest)
            && self.newest.last().is_none_or(|(time, _)| *time < state.time)
        {
            self.newest.push((state.time, state.pose));
        }
    }
}
