//! What the node's threads show each other. Every lock here is held only to copy or swap a value.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use tokio::sync::watch;

use super::clock::Clock;
use super::process::lock;
use crate::input::message::{Message, TransformMessage};
use crate::input::push_bounded;
use crate::input::table::{BURST, Input, PerInput};
use crate::pipeline::Output;
use crate::{Params, Time};

/// What the transport has seen of one input.
#[derive(Clone, Debug, Default)]
pub struct Traffic {
    pub topic: String,
    pub publishers: usize,
    /// The type of a publisher that sends something else on this topic.
    pub wrong_type: Option<String>,
    pub messages: u64,
    /// Messages that the queue gave up because the solver was behind.
    pub shed: u64,
    /// On the node's clock.
    pub last_arrival: Option<Time>,
}

#[derive(Clone, Debug, Default)]
pub struct Workload {
    /// Milliseconds for each update since the diagnostics last took them.
    pub updates: Vec<f64>,
    pub panics: u64,
    pub last_panic: Option<(Instant, String)>,
}

pub struct Shared {
    /// Fully qualified.
    pub name: String,
    pub clock: Clock,
    /// Times of arrival count from here.
    pub started: Instant,
    pub params: watch::Sender<Arc<Params>>,
    pub output: watch::Sender<Arc<Output>>,
    pub traffic: watch::Sender<PerInput<Traffic>>,
    pub workload: watch::Sender<Workload>,
    /// Why the last save to `map.save` failed, if it did.
    pub save_failure: watch::Sender<Option<String>>,
    /// What the node has sent on `/tf` and not yet heard back.
    own_transforms: Mutex<VecDeque<TransformMessage>>,
}

impl Shared {
    pub fn new(name: String, params: Params, use_sim_time: bool) -> Self {
        Self {
            name,
            clock: Clock::new(use_sim_time),
            started: Instant::now(),
            params: watch::Sender::new(Arc::new(params)),
            output: watch::Sender::default(),
            traffic: watch::Sender::default(),
            workload: watch::Sender::default(),
            save_failure: watch::Sender::default(),
            own_transforms: Mutex::default(),
        }
    }

    pub fn params(&self) -> Arc<Params> {
        self.params.borrow().clone()
    }

    pub fn output(&self) -> Arc<Output> {
        self.output.borrow().clone()
    }

    pub fn note_traffic(&self, input: Input, change: impl FnOnce(&mut Traffic)) {
        self.traffic.send_modify(|traffic| change(&mut traffic[input]));
    }

    /// r2r does not say who sent a message, so the node knows its own transforms by their content.
    pub fn expect_echo(&self, transform: TransformMessage) {
        push_bounded(&mut lock(&self.own_transforms), BURST, transform);
    }

    pub fn is_echo(&self, message: &Message) -> bool {
        let Message::Transforms(heard) = message else { return false };
        let mut own = lock(&self.own_transforms);
        let place = own.iter().position(|sent| std::slice::from_ref(sent) == heard);
        place.and_then(|place| own.remove(place)).is_some()
    }
}
