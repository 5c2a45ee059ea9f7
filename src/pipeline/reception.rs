//! What becomes of each message on arrival: it is refused, takes effect at once, or gets a place in time.

use super::pass::Context;
use super::{Listener, Pipeline};
use crate::input::message::{Header, Message, PointsMessage, TransformMessage};
use crate::input::points::MAX_SIGHTINGS;
use crate::input::reasons::{BAD_FRAME, BAD_SCAN, DISABLED, NOT_ON_ROBOT, RESET, TOO_LARGE, WORLD_FRAME};
use crate::input::stamped::Stamped;
use crate::input::table::Input;
use crate::input::tf_measurements::{self, Tags, tag_id};
use crate::input::transforms::{MAX_FRAME_NAME, MAX_TRANSFORMS, bare};
use crate::params::OdometrySource;
use crate::{Reason, Time};

/// The most beams in one scan.
pub const MAX_BEAMS: usize = 100_000;

impl Pipeline {
    pub(super) fn receive(&mut self, message: Message, listener: &mut dyn Listener) {
        match message {
            Message::StaticTransforms(transforms) => self.take_static_transforms(&transforms),
            Message::Transforms(transforms) => self.take_transforms(&transforms, listener),
            Message::Clock(time) => self.take_clock(time, listener),
            // An empty message, as another node sends when it changes the topic's type, is no fault.
            _ if message.count() == 0 && message.header() == Some(&Header::default()) => {}
            Message::PointsByFrame(groups) => {
                groups.into_iter().for_each(|points| self.receive(Message::Points(points), listener));
            }
            // Its own stamp may be zero, so it goes after all that has come so far.
            Message::InitialPose(_) => {
                self.context.log.receive(&message);
                let message = self.stamped(message, self.pass.timeline.order.newest());
                self.pass.timeline.order.push(message);
            }
            Message::Odometry(_)
            | Message::Landmarks(_)
            | Message::Points(_)
            | Message::Scan(_)
            | Message::Imu(_) => {
                self.has_odometry_topic |= matches!(message, Message::Odometry(_));
                self.take_reading(message, false, listener);
            }
        }
    }

    fn take_reading(&mut self, mut message: Message, from_tf: bool, listener: &mut dyn Listener) {
        if !listener.wants(&message) {
            return;
        }
        let (row, params) = (message.input().row(), &self.context.params);
        let is_turned_off = !from_tf && (row.turned_off)(params).is_some();
        let Some(header) = message.header_mut() else { return };
        if header.stamp.nanos() > 0 {
            header.stamp = header.stamp.after(-(row.delay)(params));
        }
        let stamp = header.stamp;
        self.context.log.receive(&message);
        self.context.log.counters.from_tf[row.input] += u64::from(from_tf);
        match if is_turned_off { Err(DISABLED) } else { self.screen(&message, stamp) } {
            Ok(()) => {
                self.heard = self.context.now;
                let message = self.stamped(message, stamp);
                self.admit(message, listener);
            }
            Err(reason) => self.context.log.drop(&message, reason),
        }
    }

    /// Refuses what must not even move the timeline.
    fn screen(&mut self, message: &Message, stamp: Time) -> Result<(), Reason> {
        let frame = message.header().map_or("", |header| &header.frame);
        match message {
            Message::Odometry(odometry) if odometry.child_frame.len() > MAX_FRAME_NAME => Err(BAD_FRAME),
            Message::Points(PointsMessage { refused: Some((reason, _)), .. }) => Err(*reason),
            // They would only hand the estimate back to itself.
            Message::Points(_) if bare(frame) == self.pass.frames.map => Err(WORLD_FRAME),
            Message::Scan(scan) if scan.ranges.len().max(scan.intensities.len()) > MAX_BEAMS => {
                Err(TOO_LARGE)
            }
            Message::Scan(scan) if !scan.has_angles() => Err(BAD_SCAN),
            _ if message.count() > MAX_SIGHTINGS as u64 => Err(TOO_LARGE),
            _ if frame.len() > MAX_FRAME_NAME => Err(BAD_FRAME),
            _ if self.clock.is_straggler(message.input(), stamp) => Err(RESET),
            _ => Ok(()),
        }
    }

    fn stamped(&mut self, message: Message, stamp: Time) -> Stamped {
        self.sequence += 1;
        Stamped { input: message.input(), message, stamp, arrival: self.context.now, sequence: self.sequence }
    }

    fn admit(&mut self, message: Stamped, listener: &mut dyn Listener) {
        if let Some(seconds) = self.pass.timeline.admit(message, self.clock.now(), &mut self.context.log) {
            self.clock.stamps_jumped_first();
            self.start_over("the stamps", seconds, listener);
        }
    }

    fn take_clock(&mut self, time: Time, listener: &mut dyn Listener) {
        if let Some(seconds) = self.clock.tick(time) {
            self.clock.expect_stragglers(self.pass.timeline.newest());
            self.start_over("/clock", seconds, listener);
        }
    }

    /// Resets, and plays what has already arrived of the next pass as if it had come to a new pipeline.
    fn start_over(&mut self, witness: &str, seconds: f64, listener: &mut dyn Listener) {
        let outcome = if self.context.recording {
            "only the longest pass is solved; split the bag to solve another"
        } else {
            "starting over; unless a bag looped or a simulator restarted, check what steps the clock"
        };
        let notices = &mut self.context.log.notices;
        notices.raise("time_jumped_back", || format!("{witness} jumped back by {seconds:.1} s: {outcome}"));
        let rewound = self.pass.timeline.take_rewound();
        self.reset(listener);
        for message in rewound {
            self.admit(message, listener);
            self.pass.feed(false, &mut self.context, listener);
        }
    }

    fn take_static_transforms(&mut self, transforms: &[TransformMessage]) {
        for transform in transforms {
            self.context.log.counters[Input::StaticTransforms]
                .count(self.context.mounts.tree.insert_static(transform));
        }
    }

    fn take_transforms(&mut self, transforms: &[TransformMessage], listener: &mut dyn Listener) {
        let mut tags = Tags::default();
        for transform in transforms {
            let Context { params, mounts, .. } = &self.context;
            let outcome = match tag_id(&transform.child_frame, &params.landmarks.tf_prefix) {
                None => self.take_transform(transform, listener),
                // All robots may share `/tf`.
                Some(_) if self.pass.frames.is_elsewhere(&transform.header.frame, &mounts.tree) => {
                    Err(NOT_ON_ROBOT)
                }
                Some(id) => {
                    tags.add(id, transform);
                    Ok(())
                }
            };
            self.context.log.counters[Input::Transforms].count(outcome);
        }
        tags.0.into_iter().for_each(|image| self.take_reading(Message::Points(image), true, listener));
    }

    fn take_transform(
        &mut self,
        transform: &TransformMessage,
        listener: &mut dyn Listener,
    ) -> Result<(), Reason> {
        let (context, frames) = (&mut self.context, &self.pass.frames);
        // Another's estimate stays out of the tree, where it could displace the odometry.
        if bare(&transform.header.frame) == frames.map {
            let child = bare(&transform.child_frame);
            if child.len() <= MAX_FRAME_NAME && context.placed_by_others.len() < MAX_TRANSFORMS {
                context.placed_by_others.insert(child.to_owned());
            }
            return Ok(());
        }
        let (params, tree) = (&context.params, &mut context.mounts.tree);
        tree.insert_moving(transform, context.now)?;
        let gives_odometry = match params.odometry.source {
            OdometrySource::Auto => !self.has_odometry_topic,
            source => source == OdometrySource::Tf,
        };
        if params.odometry.enabled
            && gives_odometry
            && let Some(odometry) = tf_measurements::odometry(transform, frames, &params.frames, tree)
        {
            self.take_reading(Message::Odometry(Box::new(odometry)), true, listener);
        }
        Ok(())
    }
}
