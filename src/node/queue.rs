//! The bounded channel from the subscribers to the solver.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, bounded};

use crate::input::message::Message;

pub const MAX_MESSAGES: usize = 12_000;
pub const MAX_BYTES: usize = 16 << 20;

/// Messages that were found waiting together.
pub struct Delivery {
    pub messages: Vec<Message>,
    /// Since the node started.
    pub arrival: Duration,
}

impl Delivery {
    fn bytes(&self) -> usize {
        self.messages.iter().map(Message::payload_bytes).sum()
    }
}

/// When it is full the oldest messages give way, so that the estimate stays about the present.
#[derive(Clone)]
pub struct DeliveryQueue {
    sender: Sender<Delivery>,
    receiver: Receiver<Delivery>,
    messages: Arc<AtomicUsize>,
    bytes: Arc<AtomicUsize>,
}

impl DeliveryQueue {
    pub fn new() -> Self {
        let (sender, receiver) = bounded(MAX_MESSAGES);
        Self { sender, receiver, messages: Arc::default(), bytes: Arc::default() }
    }

    /// Never waits. `shed` is shown each message that gives way.
    pub fn push(&self, delivery: Delivery, mut shed: impl FnMut(&Message)) {
        if delivery.messages.is_empty() {
            return;
        }
        self.messages.fetch_add(delivery.messages.len(), Ordering::Relaxed);
        self.bytes.fetch_add(delivery.bytes(), Ordering::Relaxed);
        while (self.len() > MAX_MESSAGES || self.bytes.load(Ordering::Relaxed) > MAX_BYTES)
            && let Some(oldest) = self.pop()
        {
            oldest.messages.iter().for_each(&mut shed);
        }
        // There is room, since each delivery counts for at least one message.
        self.sender.send(delivery).ok();
    }

    pub fn pop(&self) -> Option<Delivery> {
        let delivery = self.receiver.try_recv().ok()?;
        self.messages.fetch_sub(delivery.messages.len(), Ordering::Relaxed);
        self.bytes.fetch_sub(delivery.bytes(), Ordering::Relaxed);
        Some(delivery)
    }

    /// In messages.
    pub fn len(&self) -> usize {
        self.messages.load(Ordering::Relaxed)
    }

    /// Makes `select` wake when there is something to pop.
    pub fn watch<'a>(&'a self, select: &mut crossbeam_channel::Select<'a>) {
        select.recv(&self.receiver);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Time;
    use crate::input::message::ScanMessage;

    fn alone(message: Message) -> Delivery {
        Delivery { messages: vec![message], arrival: Duration::ZERO }
    }

    #[test]
    fn the_oldest_messages_give_way() {
        let (queue, mut shed) = (DeliveryQueue::new(), Vec::new());
        let clock = |index: usize| Message::Clock(Time::from_nanos(index as i64));
        (0..MAX_MESSAGES + 2).for_each(|index| queue.push(alone(clock(index)), |old| shed.push(old.clone())));
        assert_eq!(shed, [clock(0), clock(1)]);
        assert_eq!(queue.pop().unwrap().messages, [clock(2)]);
    }

    #[test]
    fn large_messages_are_bounded_by_their_size() {
        let (queue, mut shed) = (DeliveryQueue::new(), 0);
        let scan = Message::Scan(ScanMessage { ranges: vec![1.0; MAX_BYTES / 16], ..ScanMessage::default() });
        (0..10).for_each(|_| queue.push(alone(scan.clone()), |_| shed += 1));
        assert_eq!((queue.len(), shed), (4, 6));
    }
}
