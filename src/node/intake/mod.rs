//! The thread that spins the node and feeds the solver.
//!
//! r2r silently drops messages once ten wait in a stream, and a spin takes one message a subscription.
//! So the subscribers are tasks on the spinning thread, and all of them run between any two spins.

mod duplicates;
mod topic;

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use futures::future::{BoxFuture, FutureExt};
use futures::{Stream, StreamExt};
use r2r::QosProfile;
use tokio::task::{LocalSet, spawn_local, yield_now};

use self::topic::Topic;
use super::arguments::Arguments;
use super::queue::{Delivery, MAX_BYTES, MAX_MESSAGES};
use super::shared::Shared;
use super::solver::SolverHandle;
use crate::input::message::Message;
use crate::input::table::Input;

/// A spin cannot be woken, so this bounds how late the thread sees a new publisher or the end.
const SPIN: Duration = Duration::from_millis(50);
/// A rest after each delivery, so that a 1 kHz sensor does not cost a wake-up for every message.
const GATHER: Duration = Duration::from_millis(4);
const SURVEY: Duration = Duration::from_millis(100);

/// What the subscribers have taken since the last delivery.
#[derive(Default)]
pub struct Inbox {
    messages: Vec<Message>,
    /// Copies included.
    arrivals: usize,
    bytes: usize,
}

impl Inbox {
    fn add(&mut self, message: Option<Message>) {
        self.arrivals += 1;
        self.bytes += message.as_ref().map_or(0, Message::payload_bytes);
        self.messages.extend(message);
    }

    /// A delivery is shed whole, so it must be a small part of the queue.
    fn is_full(&self) -> bool {
        self.arrivals >= MAX_MESSAGES / 8 || self.bytes >= MAX_BYTES / 8
    }
}

pub struct Intake {
    node: r2r::Node,
    shared: Arc<Shared>,
    solver: SolverHandle,
    topics: Vec<Topic>,
    tasks: Vec<BoxFuture<'static, ()>>,
}

impl Intake {
    pub fn new(
        mut node: r2r::Node,
        arguments: &Arguments,
        shared: Arc<Shared>,
        solver: SolverHandle,
    ) -> r2r::Result<Self> {
        // A topic that is on by default can be turned off and on while the node runs.
        let is_read = |&input: &Input| match input {
            Input::Clock => shared.clock.is_simulated(),
            _ => !input.is_opt_in() || (input.row().turned_off)(&shared.params()).is_none(),
        };
        let topics =
            Input::all().filter(is_read).map(|input| Topic::open(input, &mut node, arguments, &shared));
        let topics = topics.collect::<Result<_, _>>()?;
        Ok(Self { node, shared, solver, topics, tasks: Vec::new() })
    }

    /// Offers a service; `accept` runs on this thread and must hand the request on at once.
    pub fn serve<T: r2r::WrappedServiceTypeSupport + 'static>(
        &mut self,
        name: &str,
        accept: impl Fn(r2r::ServiceRequest<T>) + Send + 'static,
    ) -> r2r::Result<()> {
        let requests = self.node.create_service::<T>(name, QosProfile::services_default().keep_last(100))?;
        self.tasks.push(for_each(requests, accept).boxed());
        Ok(())
    }

    /// Returns the node, which the other threads need in order to log until they have ended.
    pub fn run(mut self, runtime: &tokio::runtime::Runtime, stop: &AtomicBool) -> r2r::Node {
        LocalSet::new().block_on(runtime, async {
            self.tasks.drain(..).for_each(|task| drop(spawn_local(task)));
            let inbox = Rc::default();
            let mut next_survey = Instant::now();
            while !stop.load(Ordering::Relaxed) {
                if Instant::now() >= next_survey {
                    for topic in &mut self.topics {
                        topic.survey(&mut self.node, &self.shared, &inbox).await;
                    }
                    next_survey = Instant::now() + SURVEY;
                }
                let drained = self.gather(&inbox, SPIN).await;
                if self.forward(inbox.take().messages) && drained {
                    std::thread::sleep(GATHER);
                }
            }
            self.gather(&inbox, Duration::ZERO).await;
            self.forward(inbox.take().messages);
        });
        self.node
    }

    /// Spins until nothing more comes, which gives true, or until the inbox is full.
    async fn gather(&mut self, inbox: &RefCell<Inbox>, mut patience: Duration) -> bool {
        while !inbox.borrow().is_full() {
            let before = inbox.borrow().arrivals;
            self.node.spin_once(std::mem::take(&mut patience));
            yield_now().await;
            if inbox.borrow().arrivals == before {
                return true;
            }
        }
        false
    }

    /// Hands on the messages as they came; their order is the pipeline's business. Whether there were any.
    fn forward(&self, mut messages: Vec<Message>) -> bool {
        messages.retain(|message| !self.shared.is_echo(message));
        let any = !messages.is_empty();
        let mut clock = None;
        for message in &messages {
            if let Message::Clock(now) = message {
                clock = Some(*now);
            }
            let now = clock.or_else(|| self.shared.clock.now());
            self.shared.note_traffic(message.input(), |traffic| {
                traffic.messages += 1;
                traffic.last_arrival = now;
            });
        }
        // These are sent only once, so they must not be shed. Transforms go first, and a pose last.
        for transforms in messages.extract_if(.., |message| message.input() == Input::StaticTransforms) {
            self.solver.push_unsheddable(transforms);
        }
        let poses: Vec<_> =
            messages.extract_if(.., |message| message.input() == Input::InitialPose).collect();
        self.solver.queue.push(Delivery { messages, arrival: self.shared.started.elapsed() }, |shed| {
            self.shared.note_traffic(shed.input(), |traffic| traffic.shed += 1);
        });
        poses.into_iter().for_each(|pose| self.solver.push_unsheddable(pose));
        // Last, so that the output which this sets off finds the measurements already queued.
        clock.inspect(|&now| self.shared.clock.set(now));
        any
    }
}

async fn for_each<T>(mut stream: impl Stream<Item = T> + Unpin, mut act: impl FnMut(T)) {
    while let Some(item) = stream.next().await {
        act(item);
    }
}
