//! One input's topic, heard whatever its publishers' quality of service, and whichever of its types they send.
//!
//! A reliable subscription hears no best-effort publisher, and a best-effort one loses bursts. So a topic
//! starts reliable, and gets a best-effort subscription as well once such a publisher appears.
//!
//! A process can subscribe to a topic with only one type, and r2r cannot take a subscription back. So an input
//! of several types is not subscribed until a publisher shows which it is.

use std::sync::{Arc, Mutex, PoisonError};

use futures::StreamExt;
use futures::stream::BoxStream;
use r2r::QosProfile;
use r2r::qos::ReliabilityPolicy;

use super::twins::Twins;
use crate::input::message::Message;
use crate::input::table::{Input, MessageType};
use crate::node::arguments::Arguments;
use crate::node::convert;
use crate::node::shared::Shared;

/// `None` stands for a message that came twice, which still shows that there may be more to take.
pub type Subscription = BoxStream<'static, Option<Message>>;

pub struct Topic {
    input: Input,
    resolved: String,
    kind: Option<MessageType>,
    profiles: Vec<QosProfile>,
    /// Subscriptions that have no task yet.
    pub unspawned: Vec<Subscription>,
    twins: Arc<Mutex<Twins>>,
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
        let (profiles, unspawned, twins) = Default::default();
        let mut topic = Self { input, resolved, kind: None, profiles, unspawned, twins };
        if let &[only] = input.row().types {
            topic.subscribe(node, only)?;
        }
        Ok(topic)
    }

    pub fn is_subscribed(&self) -> bool {
        self.kind.is_some()
    }

    /// Looks at who publishes the topic, and subscribes as they need.
    pub fn survey(&mut self, node: &mut r2r::Node, shared: &Shared) {
        let Ok(publishers) = node.get_publishers_info_by_topic(&self.resolved, false) else { return };
        let offered = publishers.iter().filter_map(|publisher| self.input.type_called(&publisher.topic_type));
        let kind = self.kind.or(offered.min());
        let (fitting, others): (Vec<_>, Vec<_>) = publishers
            .into_iter()
            .partition(|publisher| kind.is_some_and(|kind| publisher.topic_type == kind.name()));
        let wants_best_effort = fitting.iter().any(|publisher| is_best_effort(&publisher.qos_profile));
        if let Some(Err(error)) = kind.map(|kind| self.adapt(node, kind, wants_best_effort)) {
            tracing::error!("cannot hear a publisher of {}: {error}", self.resolved);
        }
        shared.note_traffic(self.input, |traffic| {
            traffic.publishers = fitting.len();
            traffic.wrong_type = others.into_iter().next().map(|other| other.topic_type);
        });
    }

    fn adapt(&mut self, node: &mut r2r::Node, kind: MessageType, wants_best_effort: bool) -> r2r::Result<()> {
        if !self.is_subscribed() {
            self.subscribe(node, kind)?;
            tracing::info!("{} carries {}", self.resolved, kind.name());
        }
        if wants_best_effort && !self.profiles.iter().any(is_best_effort) {
            self.add(node, kind, self.reliable().best_effort())?;
            tracing::info!("{} has a best-effort publisher; listening to it too", self.resolved);
        }
        Ok(())
    }

    fn subscribe(&mut self, node: &mut r2r::Node, kind: MessageType) -> r2r::Result<()> {
        self.kind = Some(kind);
        let profiles = match self.input {
            // Only the first gets what was sent before the node started; only the second hears most bags.
            Input::StaticTransforms => vec![self.reliable().transient_local(), self.reliable()],
            Input::Clock => vec![self.reliable().best_effort()],
            _ => vec![self.reliable()],
        };
        profiles.into_iter().try_for_each(|profile| self.add(node, kind, profile))
    }

    fn reliable(&self) -> QosProfile {
        QosProfile::default().keep_last(self.input.row().backlog)
    }

    fn add(&mut self, node: &mut r2r::Node, kind: MessageType, profile: QosProfile) -> r2r::Result<()> {
        let (number, twins) = (self.profiles.len(), self.twins.clone());
        self.profiles.push(profile.clone());
        twins.lock().unwrap_or_else(PoisonError::into_inner).expected = number > 0;
        let messages = convert::subscribe(node, self.input, kind, profile)?.map(move |message| {
            twins.lock().unwrap_or_else(PoisonError::into_inner).is_new(number, &message).then_some(message)
        });
        self.unspawned.push(messages.boxed());
        Ok(())
    }
}

fn is_best_effort(profile: &QosProfile) -> bool {
    profile.reliability == ReliabilityPolicy::BestEffort
}
