//! One input's topic, heard whatever its publishers' quality of service, and whichever of its types they send.
//!
//! A reliable subscription hears no best-effort publisher, and a best-effort one loses bursts. So a topic
//! starts reliable, and gets a best-effort subscription as well once such a publisher appears.
//!
//! A process can subscribe to a topic with only one type. So a topic starts with its input's first, and changes
//! to another when that is all that is published.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::StreamExt;
use futures::stream::BoxStream;
use r2r::QosProfile;
use r2r::qos::ReliabilityPolicy;
use tokio::task::{JoinHandle, spawn_local, yield_now};

use super::duplicates::DuplicateFilter;
use super::{Inbox, for_each};
use crate::input::message::Message;
use crate::input::table::{Input, MessageType};
use crate::node::arguments::Arguments;
use crate::node::convert;
use crate::node::process::lock;
use crate::node::shared::Shared;

/// `None` stands for a message that came twice, which still shows that there may be more to take.
type Subscription = BoxStream<'static, Option<Message>>;

/// How long the node's own message may take to reach it.
const LOOPBACK: Duration = Duration::from_millis(20);

pub struct Topic {
    input: Input,
    resolved: String,
    kind: MessageType,
    /// Of the subscriptions; empty in the middle of a change of type.
    profiles: Vec<QosProfile>,
    unspawned: Vec<Subscription>,
    subscribers: Vec<JoinHandle<()>>,
    duplicates: Arc<Mutex<DuplicateFilter>>,
}

impl Topic {
    pub fn open(
        input: Input,
        node: &mut r2r::Node,
        arguments: &Arguments,
        shared: &Shared,
    ) -> r2r::Result<Self> {
        let resolved = arguments.resolve(&shared.name, input.row().topic);
        shared.note_traffic(input, |traffic| traffic.topic.clone_from(&resolved));
        let (kind, (profiles, unspawned, subscribers, duplicates)) =
            (input.row().types[0], Default::default());
        let mut topic = Self { input, resolved, kind, profiles, unspawned, subscribers, duplicates };
        topic.subscribe(node, kind).map(|()| topic)
    }

    /// Looks at who publishes the topic, and subscribes as they need.
    pub async fn survey(&mut self, node: &mut r2r::Node, shared: &Shared, inbox: &Rc<RefCell<Inbox>>) {
        if let Err(error) = self.adapt(node, shared).await {
            tracing::error!("cannot hear a publisher of {}: {error}", self.resolved);
        }
        for subscription in self.unspawned.drain(..) {
            let inbox = inbox.clone();
            let subscriber = for_each(subscription, move |message| inbox.borrow_mut().add(message));
            self.subscribers.push(spawn_local(subscriber));
        }
    }

    async fn adapt(&mut self, node: &mut r2r::Node, shared: &Shared) -> r2r::Result<()> {
        let Ok(publishers) = node.get_publishers_info_by_topic(&self.resolved, false) else { return Ok(()) };
        let offered = publishers.iter().filter_map(|publisher| self.input.type_called(&publisher.topic_type));
        let wanted = offered.min_by_key(|&kind| (kind != self.kind, kind)).unwrap_or(self.kind);
        if wanted != self.kind || self.profiles.is_empty() {
            self.unsubscribe(node).await?;
            self.subscribe(node, wanted)?;
            tracing::info!("{} carries {}", self.resolved, wanted.name());
        }
        let (fitting, others): (Vec<_>, Vec<_>) =
            publishers.into_iter().partition(|publisher| publisher.topic_type == self.kind.name());
        shared.note_traffic(self.input, |traffic| {
            traffic.publishers = fitting.len();
            traffic.wrong_type = others.into_iter().next().map(|other| other.topic_type);
        });
        if fitting.iter().any(|publisher| is_best_effort(&publisher.qos_profile))
            && !self.profiles.iter().any(is_best_effort)
        {
            self.add(node, self.kind, self.reliable().best_effort())?;
            tracing::info!("{} has a best-effort publisher; listening to it too", self.resolved);
        }
        Ok(())
    }

    fn subscribe(&mut self, node: &mut r2r::Node, kind: MessageType) -> r2r::Result<()> {
        let profiles = match self.input {
            // Only the first gets what was sent before the node started; only the second hears most bags.
            Input::StaticTransforms => vec![self.reliable().transient_local(), self.reliable()],
            Input::Clock => vec![self.reliable().best_effort()],
            _ => vec![self.reliable()],
        };
        profiles.into_iter().try_for_each(|profile| self.add(node, kind, profile))?;
        self.kind = kind;
        Ok(())
    }

    /// r2r ends a subscription only when a message comes for a stream that was dropped. Nobody else publishes
    /// this type here, so the node sends itself an empty one.
    async fn unsubscribe(&mut self, node: &mut r2r::Node) -> r2r::Result<()> {
        (self.profiles, self.unspawned, self.duplicates) = Default::default();
        for subscriber in self.subscribers.drain(..) {
            subscriber.abort();
            subscriber.await.ok();
        }
        let publisher =
            node.create_publisher_untyped(self.input.row().topic, self.kind.name(), QosProfile::default())?;
        let sent = publisher.publish(serde_json::json!({}));
        node.spin_once(LOOPBACK);
        yield_now().await;
        node.destroy_publisher_untyped(publisher);
        sent
    }

    fn reliable(&self) -> QosProfile {
        QosProfile::default().keep_last(self.input.row().backlog)
    }

    fn add(&mut self, node: &mut r2r::Node, kind: MessageType, profile: QosProfile) -> r2r::Result<()> {
        let (number, duplicates) = (self.profiles.len(), self.duplicates.clone());
        lock(&duplicates).expected = number > 0;
        let messages = convert::subscribe(node, self.input, kind, profile.clone())?;
        let messages =
            messages.map(move |message| lock(&duplicates).is_new(number, &message).then_some(message));
        self.profiles.push(profile);
        self.unspawned.push(messages.boxed());
        Ok(())
    }
}

fn is_best_effort(profile: &QosProfile) -> bool {
    profile.reliability == ReliabilityPolicy::BestEffort
}
