//! Messages on their way to the estimator, and the queue that holds them.

use std::collections::VecDeque;
use std::time::Duration;

use super::message::Message;
use super::table::Input;
use crate::Time;

/// Bytes at which a queue is full.
const QUEUE_BYTES: usize = 8 << 20;

/// A message with its place in time.
#[derive(Debug)]
pub struct Stamped {
    pub message: Message,
    pub input: Input,
    pub stamp: Time,
    /// When it reached the node, or the recorder.
    pub arrival: Duration,
    /// Its place in the order of arrival.
    pub sequence: u64,
}

impl Stamped {
    fn bytes(&self) -> usize {
        size_of::<Self>() + self.message.payload_bytes()
    }
}

/// First in, first out. Its owner sheds or releases messages while it `is_full`.
#[derive(Debug, Default)]
pub struct Queue {
    messages: VecDeque<Stamped>,
    bytes: usize,
}

impl Queue {
    pub fn push(&mut self, message: Stamped) {
        self.bytes += message.bytes();
        self.messages.push_back(message);
    }

    pub fn pop(&mut self) -> Option<Stamped> {
        self.messages.pop_front().inspect(|message| self.bytes -= message.bytes())
    }

    pub fn drain(&mut self) -> impl Iterator<Item = Stamped> {
        std::iter::from_fn(|| self.pop())
    }

    pub fn front(&self) -> Option<&Stamped> {
        self.messages.front()
    }

    pub fn first_stamp(&self) -> Option<Time> {
        self.front().map(|message| message.stamp)
    }

    pub fn last_stamp(&self) -> Option<Time> {
        self.messages.back().map(|message| message.stamp)
    }

    pub fn len(&self) -> usize {
        self.messages.len()
    }

    pub fn is_empty(&self) -> bool {
        self.messages.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.bytes > QUEUE_BYTES
    }
}
