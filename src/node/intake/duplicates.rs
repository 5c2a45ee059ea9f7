//! Tells a message that came by two subscriptions from one that was sent twice.

use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hash, Hasher};

use crate::input::message::{Message, Placement, PointsMessage};
use crate::input::push_bounded;
use crate::input::table::BURST;

#[derive(Default)]
pub struct DuplicateFilter {
    /// Whether there is more than one subscription.
    pub expected: bool,
    /// Each recent message's fingerprint, and a bit for each subscription that has delivered it.
    recent: VecDeque<(u64, u8)>,
}

impl DuplicateFilter {
    pub fn is_new(&mut self, subscription: usize, message: &Message) -> bool {
        let (print, bit) = (fingerprint(message), 1 << subscription);
        if self.expected
            && let Some((_, seen)) = self.recent.iter_mut().rfind(|(p, seen)| *p == print && seen & bit == 0)
        {
            *seen |= bit;
            return false;
        }
        // Two copies cannot arrive further apart than a subscription's backlog.
        push_bounded(&mut self.recent, BURST, (print, bit));
        true
    }
}

fn fingerprint(message: &Message) -> u64 {
    let mut hasher = DefaultHasher::new();
    let bits = |pose: &Placement| (pose.position.map(f64::to_bits), pose.quaternion.map(f64::to_bits));
    let first_point =
        |seen: &PointsMessage| seen.points.first().map(|first| first.position.map(f64::to_bits));
    message.header().hash(&mut hasher);
    match message {
        Message::Odometry(odometry) => odometry.twist.map(f64::to_bits).hash(&mut hasher),
        Message::Landmarks(seen) => {
            seen.observations.first().map(|first| (first.id, first.range.to_bits())).hash(&mut hasher);
        }
        Message::Points(seen) => first_point(seen).hash(&mut hasher),
        Message::PointsByFrame(groups) => {
            groups.iter().for_each(|seen| (&seen.header, first_point(seen)).hash(&mut hasher));
        }
        Message::Imu(imu) => imu.angular_velocity.map(f64::to_bits).hash(&mut hasher),
        Message::Scan(_) => {}
        Message::StaticTransforms(links) | Message::Transforms(links) => {
            for link in links {
                (&link.header, &link.child_frame, bits(&link.transform)).hash(&mut hasher);
            }
        }
        Message::InitialPose(initial) => (&initial.header, bits(&initial.pose)).hash(&mut hasher),
        Message::Clock(now) => now.hash(&mut hasher),
    }
    hasher.finish()
}
