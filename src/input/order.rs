//! Decides in which order messages reach the estimator, and how long one waits for another.
//!
//! Messages go on by stamp, and at once unless that would cost data: one waits for the transform that places it,
//! and none gets so far ahead of a sensor that is merely behind that the sensor would fall out of the window.
//! Outside a burst, a sensor that has fallen silent holds nothing up.
//!
//! Every rule here is a function of the stamps and of the times of arrival. A bag records both, so it replays
//! the node's decisions.

use std::time::Duration;

use super::stamped::{Queue, Stamped};
use super::table::{Input, PerInput};
use crate::Time;

/// The longest wait for something that does not come. Fast DDS may take three seconds to discover a
/// publisher, or to resend a message.
pub const PATIENCE: Duration = Duration::from_secs(4);
/// A sensor is in a burst once its stamps have gained `BURST_GAIN` seconds on this many times real time.
/// Slower than that, a bag is only being played fast, and a sensor that is not heard is silent.
const BURST_SPEED: f64 = 30.0;
const BURST_GAIN: f64 = 1.5;
/// The most seconds that one message adds to the gain, so that the end of a pause is no burst.
const LONGEST_STEP: f64 = 1.0;

/// When a wait began, by the stamps and by the times of arrival.
#[derive(Clone, Copy, Debug)]
pub struct Wait {
    pub stamp: Time,
    pub arrival: Duration,
}

impl From<&Stamped> for Wait {
    fn from(message: &Stamped) -> Self {
        Self { stamp: message.stamp, arrival: message.arrival }
    }
}

#[derive(Debug, Default)]
struct Channel {
    queue: Queue,
    /// A sensor's newest stamp, and when it last delivered.
    newest: Option<Time>,
    heard: Duration,
    gain: f64,
    /// The newest stamp that came in a burst.
    burst_end: Option<Time>,
    was_late: bool,
    /// While it keeps delivering late, the others wait for it until their stamps pass this.
    awaited_until: Option<Time>,
}

#[derive(Debug)]
pub struct ReorderBuffer {
    channels: PerInput<Channel>,
    window: f64,
    newest: Time,
    released: Option<Time>,
}

impl ReorderBuffer {
    pub fn new(window: f64) -> Self {
        Self { channels: PerInput::default(), window, newest: Time::default(), released: None }
    }

    /// The newest stamp taken in.
    pub fn newest(&self) -> Time {
        self.newest
    }

    /// The newest stamp of a sensor that was handed on.
    pub fn released(&self) -> Option<Time> {
        self.released
    }

    pub fn is_in_burst(&self) -> bool {
        self.channels.iter().any(|channel| channel.burst_end.is_some() && channel.burst_end >= self.released)
    }

    /// Seconds of stamps for which a transform is awaited: few enough that what waits stays inside the window.
    pub fn transform_wait(&self) -> f64 {
        (0.6 * self.window).min(3.0)
    }

    pub fn push(&mut self, message: Stamped) {
        let channel = &mut self.channels[message.input];
        if message.input.row().is_sensor {
            let step = channel.newest.map_or(0.0, |newest| message.stamp.since(newest));
            let silence = message.arrival.saturating_sub(channel.heard).as_secs_f64();
            let kept = channel.gain - BURST_SPEED * silence;
            channel.gain = kept.clamp(0.0, 2.0 * BURST_GAIN) + step.clamp(0.0, LONGEST_STEP);
            (channel.newest, channel.heard) = (channel.newest.max(Some(message.stamp)), message.arrival);
            if channel.gain > BURST_GAIN {
                channel.burst_end = channel.newest;
            }
            self.newest = self.newest.max(message.stamp);
        }
        channel.queue.push(message);
    }

    /// Judges whether `sensor`, which has just delivered, is behind the others.
    pub fn heard(&mut self, sensor: Input) {
        let channel = &mut self.channels[sensor];
        let Some(own) = channel.newest else { return };
        let lag = self.newest.since(own);
        let of_use = self.released.is_none_or(|released| released.since(own) < self.window);
        let late = of_use && lag > self.window / 2.0;
        // A single slow message is no reason to stall.
        let awaited = late && (channel.was_late || lag > self.window);
        channel.awaited_until = awaited.then(|| self.newest.after(lag));
        channel.was_late = late;
    }

    /// The oldest message that need not wait at the time of arrival `now`. With no such time, none need.
    /// `awaits_transform` tells since when a message has lacked the transform that places it, if it does.
    pub fn pop(
        &mut self,
        now: Option<Duration>,
        mut awaits_transform: impl FnMut(&Stamped) -> Option<Wait>,
    ) -> Option<Stamped> {
        let now = now.filter(|_| !self.channels.iter().any(|channel| channel.queue.is_full()));
        let (mut ready, mut unplaced): (Option<&Stamped>, Option<&Stamped>) = (None, None);
        for front in self.channels.iter().filter_map(|channel| channel.queue.front()) {
            let waits =
                now.is_some_and(|now| awaits_transform(front).is_some_and(|wait| self.lasts(wait, now)));
            let oldest = if waits { &mut unplaced } else { &mut ready };
            *oldest = oldest.filter(|oldest| oldest.stamp <= front.stamp).or(Some(front));
        }
        let next = ready?;
        if unplaced.is_some_and(|unplaced| next.stamp.since(unplaced.stamp) > self.transform_wait())
            || now.is_some_and(|now| self.overtakes_a_sensor(next, now))
        {
            return None;
        }
        let (input, stamp) = (next.input, next.stamp);
        if input.row().is_sensor {
            self.released = self.released.max(Some(stamp));
        }
        self.channels[input].queue.pop()
    }

    /// In real time the stamps end a wait for a transform. When they run much faster, they would end it
    /// before the middleware has had its time.
    fn lasts(&self, wait: Wait, now: Duration) -> bool {
        let (by_stamps, by_arrival) = (self.newest.since(wait.stamp), now.saturating_sub(wait.arrival));
        by_arrival < PATIENCE
            && (by_stamps < self.transform_wait() || by_stamps > 2.0 * by_arrival.as_secs_f64())
    }

    /// Whether the message is over half a window ahead of a sensor whose messages are still to come.
    ///
    /// A backlog is read one message a topic in turn, so one sensor keeps delivering late. What the middleware
    /// lost it resends topic by topic, so in a burst a sensor may also not be heard at all for a while.
    fn overtakes_a_sensor(&self, message: &Stamped, now: Duration) -> bool {
        let in_burst = Some(message.stamp) <= self.channels[message.input].burst_end;
        self.channels.iter().any(|channel| {
            let Some(own) = channel.newest.filter(|&own| message.stamp.since(own) > self.window / 2.0) else {
                return false;
            };
            // The start of a burst has gone on before it is known for one.
            let kept_up = self.released.is_none_or(|at| at.since(own) < self.window.max(2.0 * BURST_GAIN));
            let delivers_late = channel.awaited_until.is_some_and(|until| self.newest < until);
            (delivers_late || (in_burst && kept_up)) && now < channel.heard.max(message.arrival) + PATIENCE
        })
    }
}
