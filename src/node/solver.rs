//! The thread that owns the pipeline.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Select, Sender, TryRecvError, bounded};
use tokio::sync::watch;

use super::process::guarded;
use super::queue::{Delivery, DeliveryQueue};
use super::shared::Shared;
use crate::estimator::Map;
use crate::input::message::{Message, TransformMessage};
use crate::input::transforms::MAX_TRANSFORMS;
use crate::pipeline::{Listener, Output, Pipeline};
use crate::stopwatch::Stopwatch;
use crate::{EstimatorError, Params};

/// After this long without input, what has come so far is taken in even if no output is due.
const IDLE: Duration = Duration::from_millis(100);
/// The longest that a command waits for the measurements that came before it.
const CATCH_UP: Duration = Duration::from_secs(2);
const MAX_TIMINGS: usize = 10_000;

/// These bypass the queue of measurements, and are never shed.
enum SolverCommand {
    /// An output is about to be published.
    Update,
    Push(Message),
    Reset(Sender<()>),
    Map(Sender<Map>),
}

/// The thread ends when the last handle is dropped.
#[derive(Clone)]
pub struct SolverHandle {
    pub queue: DeliveryQueue,
    commands: Sender<SolverCommand>,
}

impl SolverHandle {
    pub fn request_update(&self) {
        // A solver with a full list of commands is updating anyway.
        self.commands.try_send(SolverCommand::Update).ok();
    }

    pub fn push_unsheddable(&self, message: Message) {
        self.commands.send(SolverCommand::Push(message)).ok();
    }

    pub fn reset(&self) -> Option<()> {
        self.ask(SolverCommand::Reset)
    }

    pub fn map(&self) -> Option<Map> {
        self.ask(SolverCommand::Map)
    }

    /// `None` if the solver panicked over it.
    fn ask<T>(&self, command: impl FnOnce(Sender<T>) -> SolverCommand) -> Option<T> {
        let (reply, answer) = bounded(1);
        self.commands.send(command(reply)).ok()?;
        answer.recv().ok()
    }
}

/// What a new pipeline needs to stand in for one that panicked.
struct InitialState {
    map: Map,
    /// By child frame. They are sent only once.
    transforms: HashMap<String, TransformMessage>,
}

impl InitialState {
    fn remember(&mut self, transforms: &[TransformMessage]) {
        let room = MAX_TRANSFORMS.saturating_sub(self.transforms.len());
        let keyed = transforms.iter().take(room).map(|link| (link.child_frame.clone(), link.clone()));
        self.transforms.extend(keyed);
    }

    fn pipeline(&self, params: &Params) -> Result<Pipeline, EstimatorError> {
        let mut pipeline = Pipeline::new(params, self.map.clone())?;
        let transforms = Message::StaticTransforms(self.transforms.values().cloned().collect());
        pipeline.push([transforms], Duration::ZERO, &mut drop);
        Ok(pipeline)
    }
}

pub struct Solver {
    initial: InitialState,
    pipeline: Pipeline,
    shared: Arc<Shared>,
    outlet: Outlet,
    params: watch::Receiver<Arc<Params>>,
    queue: DeliveryQueue,
    commands: Receiver<SolverCommand>,
    /// Something was pushed that the newest output does not account for.
    stale: bool,
    update_requested: bool,
}

impl Solver {
    pub fn new(map: Map, shared: Arc<Shared>) -> Result<(Self, SolverHandle), EstimatorError> {
        let initial = InitialState { map, transforms: HashMap::new() };
        let pipeline = initial.pipeline(&shared.params())?;
        let (sender, commands) = bounded(256);
        let handle = SolverHandle { queue: DeliveryQueue::new(), commands: sender };
        let (params, queue) = (shared.params.subscribe(), handle.queue.clone());
        let mut outlet = Outlet { shared: shared.clone(), stopwatch: Stopwatch::default() };
        outlet.stopwatch.resume();
        let solver = Self {
            initial,
            pipeline,
            shared,
            outlet,
            params,
            queue,
            commands,
            stale: true,
            update_requested: true,
        };
        Ok((solver, handle))
    }

    pub fn run(mut self) {
        while self.survive(Self::step).unwrap_or(true) {}
    }

    /// Runs `work`; if that panics, resets and says so.
    fn survive<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> Option<T> {
        let cause = match guarded(|| work(self)) {
            Ok(result) => return Some(result),
            Err(cause) => cause,
        };
        tracing::error!(
            "the solver failed and was reset to its state at start-up; please report this: {cause}"
        );
        self.shared.workload.send_modify(|workload| {
            workload.panics += 1;
            workload.last_panic = Some((Instant::now(), cause));
        });
        self.shared.output.send_replace(Arc::default());
        // `Pipeline::reset` would first finish with the very state that failed.
        if let Ok(Ok(pipeline)) = guarded(|| self.initial.pipeline(&self.shared.params())) {
            self.pipeline = pipeline;
        }
        None
    }

    /// Does one thing, or waits for one. False when it is time to end.
    fn step(&mut self) -> bool {
        match self.commands.try_recv() {
            Ok(command) => self.obey(command),
            Err(TryRecvError::Disconnected) => return false,
            Err(TryRecvError::Empty) => match self.queue.pop() {
                Some(delivery) => self.deliver(delivery),
                None if std::mem::take(&mut self.update_requested) || !self.wait() => self.update(),
                None => {}
            },
        }
        true
    }

    fn wait(&mut self) -> bool {
        let mut select = Select::new();
        select.recv(&self.commands);
        self.queue.watch(&mut select);
        self.outlet.stopwatch.pause();
        let is_ready = select.ready_timeout(IDLE).is_ok();
        self.outlet.stopwatch.resume();
        is_ready
    }

    fn obey(&mut self, command: SolverCommand) {
        match command {
            SolverCommand::Update => self.update_requested = true,
            SolverCommand::Push(message) => {
                match &message {
                    Message::StaticTransforms(transforms) => self.initial.remember(transforms),
                    _ => self.catch_up(),
                }
                // A message that has bypassed the queue says nothing of when those in it arrived.
                self.deliver(Delivery { messages: vec![message], arrival: Duration::ZERO });
            }
            SolverCommand::Reset(reply) => {
                self.catch_up();
                self.pipeline.reset(&mut self.outlet);
                self.stale = true;
                self.update();
                reply.send(()).ok();
            }
            SolverCommand::Map(reply) => {
                self.catch_up();
                self.update();
                reply.send(self.pipeline.map()).ok();
            }
        }
    }

    fn catch_up(&mut self) {
        let (start, mut left) = (Instant::now(), self.queue.len());
        while left > 0
            && start.elapsed() < CATCH_UP
            && let Some(delivery) = self.queue.pop()
        {
            left = left.saturating_sub(delivery.messages.len());
            self.deliver(delivery);
        }
    }

    fn deliver(&mut self, Delivery { messages, arrival }: Delivery) {
        if self.params.has_changed().unwrap_or(false) {
            let params = self.params.borrow_and_update().clone();
            self.pipeline.retune(&params);
        }
        self.stale = true;
        self.pipeline.push(messages, arrival, &mut self.outlet);
    }

    fn update(&mut self) {
        let now = self.shared.started.elapsed();
        if self.queue.len() == 0 {
            self.pipeline.wait_until(now, &mut self.outlet);
        }
        if self.pipeline.has_news() {
            self.outlet.output(self.pipeline.update());
        } else {
            if self.stale {
                self.shared.output.send_replace(Arc::new(self.pipeline.update()));
            }
            // Or hours of `/tf` with no measurement would be charged to the next update.
            self.outlet.stopwatch.lap();
        }
        self.stale = false;
    }
}

/// Shows each output to the other threads, and notes how long the solver worked on it.
struct Outlet {
    shared: Arc<Shared>,
    /// Paused only while the solver waits.
    stopwatch: Stopwatch,
}

impl Listener for Outlet {
    fn output(&mut self, output: Output) {
        self.shared.output.send_replace(Arc::new(output));
        let elapsed = self.stopwatch.lap();
        self.shared.workload.send_modify(|workload| {
            if workload.updates.len() < MAX_TIMINGS {
                workload.updates.push(elapsed.as_secs_f64() * 1e3);
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::params::ScanParams;
    use crate::sim::{SimConfig, Simulation};

    #[test]
    fn a_panic_resets_the_solver_and_it_carries_on() {
        let shared = Arc::new(Shared::new("/gp_steam".into(), Params::default(), false));
        let (mut solver, _handle) = Solver::new(Map::default(), shared.clone()).unwrap();
        let mut drive = Simulation::new(&SimConfig::default());
        let mut span_after_driving = |solver: &mut Solver| {
            for event in drive.by_ref().take(200) {
                let arrival = Duration::from_secs_f64(event.time.since(SimConfig::default().start));
                match event.message {
                    transforms @ Message::StaticTransforms(_) => solver.obey(SolverCommand::Push(transforms)),
                    message => solver.deliver(Delivery { messages: vec![message], arrival }),
                }
            }
            solver.update();
            shared.output().snapshot.trajectory.as_ref().map(|path| (path.start(), path.end())).unwrap()
        };
        let before = span_after_driving(&mut solver);

        assert_eq!(solver.survive(|_| -> () { panic!("a bug") }), None);
        assert!(shared.output().snapshot.trajectory.is_none());
        assert_eq!(shared.workload.borrow().last_panic.as_ref().unwrap().1, "a bug");
        assert!(span_after_driving(&mut solver).0 >= before.1);
    }

    #[test]
    fn an_updates_time_covers_the_scans_before_it_but_no_waiting() {
        // So slow that no output is due while the scans are taken in.
        let params = Params {
            publish_rate: 0.01,
            scan: ScanParams { enabled: true, ..Default::default() },
            ..Params::default()
        };
        let shared = Arc::new(Shared::new("/gp_steam".into(), params, false));
        let (mut solver, _handle) = Solver::new(Map::default(), shared.clone()).unwrap();
        let config = SimConfig { lidar: true, ..SimConfig::default() };
        let events = Simulation::new(&config).take_while(|event| event.time < config.start.after(0.9));
        let messages = events.map(|event| event.message).collect();
        solver.update();

        let start = Instant::now();
        solver.deliver(Delivery { messages, arrival: Duration::ZERO });
        let mut working = start.elapsed();
        assert!(!solver.wait());
        let resumed = Instant::now();
        solver.update();
        working += resumed.elapsed();

        let [milliseconds] = shared.workload.borrow().updates[..] else { panic!("not one update") };
        let counted = Duration::from_secs_f64(milliseconds / 1e3);
        assert!(counted > working * 3 / 4 && counted < working + IDLE / 2, "{counted:?} of {working:?}");
    }
}
