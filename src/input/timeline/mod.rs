//! Decides which stamps to believe.
//!
//! A message that does not fit the timeline is held in its topic's held sequence. If the topic returns to the
//! timeline, the held sequence was a glitch. If the held sequence keeps advancing while the timeline stands still, the timeline
//! moves to it: forward after a pause or a clock step, back when a bag loops. If both advance alike, the
//! topic is on another clock.

mod freeze;
mod offset;
mod proof;

use self::freeze::FreezeWatch;
use self::offset::{OffsetWatch, describe};
use super::counters::InputLog;
use super::order::Order;
use super::reasons::{FROZEN, OTHER_CLOCK, STAMP_AHEAD, TOO_LATE, ZERO_STAMP};
use super::stamped::{Queue, Stamped};
use super::table::{Input, PerInput};
use crate::Time;

/// The longest pause, in seconds, that is taken for a slow sensor's period.
const SLOWEST: f64 = 30.0;
/// Seconds beyond which a difference in stamps is no backlog.
const FAR: f64 = 300.0;
/// Seconds of the timeline after which a steady difference, or a held sequence's silence, means something.
const PATIENCE: f64 = 3.0;

#[derive(Debug, Default)]
struct Stream {
    /// The newest stamp believed.
    newest: Option<Time>,
    held: Queue,
    /// The held sequence's first stamp since the timeline last moved.
    unopposed_from: Option<Time>,
    /// The timeline's time when the held sequence last grew.
    grew_at: Option<Time>,
    offset: OffsetWatch,
    on_other_clock: bool,
    freeze: FreezeWatch,
}

#[derive(Debug)]
pub struct Timeline {
    streams: PerInput<Stream>,
    window: f64,
    start: Time,
    /// The newest stamp believed.
    now: Option<Time>,
    /// The longest recent step of `now`.
    pace: f64,
    /// Where believed messages go.
    pub order: Order,
}

impl Timeline {
    pub fn new(window: f64) -> Self {
        let order = Order::new(window);
        Self { streams: Default::default(), window, start: Time::default(), now: None, pace: 0.0, order }
    }

    /// Takes a message. Returns how many seconds time has gone back, if it has; see `take_rewound`.
    pub fn admit(&mut self, message: Stamped, clock: Option<Time>, log: &mut InputLog) -> Option<f64> {
        let (sensor, stamp) = (message.input, message.stamp);
        if stamp.nanos() <= 0 {
            log.drop(&message.message, ZERO_STAMP);
            self.report_zero(sensor, stamp, log);
            return None;
        }
        if self.streams[sensor].freeze.is_frozen(&message) {
            log.drop(&message.message, FROZEN);
            log.notices.raise("frozen_stamp", || {
                let topic = sensor.name();
                format!("`{topic}` keeps sending messages stamped {stamp}, which are dropped; check that sensor's clock")
            });
            return None;
        }
        let steady = self.watch_offset(sensor, stamp, log);
        let reach = if steady { self.window } else { self.rewind() };
        // While messages wait for their turn, a topic may be far behind the others, but never behind itself.
        let reached = self.order.released().max(self.streams[sensor].newest).unwrap_or(self.start);
        let fits =
            self.now.is_some_and(|now| stamp.since(now) <= self.leap() && reached.since(stamp) <= reach);
        if fits {
            self.streams[sensor].on_other_clock = false;
            if !self.held_is_near(sensor) {
                self.give_up_held(sensor, log);
            }
            self.accept(message);
        } else if self.streams[sensor].on_other_clock {
            for message in self.streams[sensor].held.drain().chain([message]) {
                log.drop(&message.message, OTHER_CLOCK);
            }
        } else {
            self.hold(message, log);
            if self.is_proven(sensor, clock) {
                match self.held_lead(sensor) {
                    Some(lead) if lead < 0.0 => return Some(-lead),
                    _ => self.believe(sensor),
                }
            }
        }
        self.review_held(log);
        self.order.heard(sensor);
        None
    }

    /// The held messages that lie behind the timeline, in order of arrival: the start of the next pass.
    pub fn take_rewound(&mut self) -> Vec<Stamped> {
        let mut messages = Vec::new();
        for sensor in Input::sensors() {
            if self.held_lead(sensor).is_some_and(|lead| lead < 0.0) {
                messages.extend(self.streams[sensor].held.drain());
            }
        }
        messages.sort_by_key(|message| message.sequence);
        messages
    }

    /// No more input is coming for now: believes what is plausible and has not been contradicted.
    pub fn settle(&mut self, log: &mut InputLog) {
        for sensor in Input::sensors() {
            while !self.streams[sensor].held.is_empty()
                && self.streams[sensor].unopposed_from.is_some()
                && self.held_lead(sensor).is_none_or(|lead| (0.0..=2.0 * SLOWEST).contains(&lead))
            {
                self.believe(sensor);
                self.review_held(log);
            }
        }
    }

    /// Gives up on everything held.
    pub fn close(&mut self, log: &mut InputLog) {
        for sensor in Input::sensors() {
            self.give_up_held(sensor, log);
        }
    }

    pub fn newest(&self) -> PerInput<Option<Time>> {
        PerInput::from_fn(|input| self.streams[input].newest)
    }

    /// Seconds ahead of the timeline that a stamp is believed on sight.
    fn leap(&self) -> f64 {
        1.0 + 2.0 * self.pace
    }

    /// Seconds behind the timeline beyond which a stamp may be the start of another pass.
    fn rewind(&self) -> f64 {
        self.window.clamp(1.0, 5.0)
    }

    /// Seconds from the timeline to the start of the held sequence.
    fn held_lead(&self, sensor: Input) -> Option<f64> {
        Some(self.streams[sensor].held.first_stamp()?.since(self.now?))
    }

    /// Whether the held sequence merely overtook its neighbours, so that the timeline will soon reach it.
    fn held_is_near(&self, sensor: Input) -> bool {
        self.held_lead(sensor).is_some_and(|lead| (0.0..=self.rewind()).contains(&lead))
    }

    /// The topic furthest along the timeline, other than `except`.
    fn leader(&self, except: Option<Input>) -> Option<(Input, Time)> {
        let others = Input::sensors().filter(|&sensor| Some(sensor) != except);
        others.filter_map(|sensor| Some((sensor, self.streams[sensor].newest?))).max_by_key(|pair| pair.1)
    }

    fn accept(&mut self, message: Stamped) {
        let (sensor, stamp) = (message.input, message.stamp);
        if self.now < Some(stamp) {
            let step = self.now.map_or(0.0, |now| stamp.since(now));
            self.pace = step.min(SLOWEST).max(0.7 * self.pace);
            self.now = Some(stamp);
        }
        if self.streams[sensor].newest < Some(stamp) {
            self.streams[sensor].newest = Some(stamp);
            for other in Input::sensors().filter(|&other| other != sensor) {
                self.streams[other].unopposed_from = None;
            }
        }
        self.order.push(message);
    }

    fn hold(&mut self, message: Stamped, log: &mut InputLog) {
        let (sensor, stamp) = (message.input, message.stamp);
        let stream = &self.streams[sensor];
        let longest_step = if self.now.is_some() { FAR } else { SLOWEST };
        let steps = -self.rewind()..=longest_step;
        if stream.held.last_stamp().is_some_and(|last| !steps.contains(&stamp.since(last))) {
            let ahead = stream.held.first_stamp() > Some(self.now.unwrap_or(stamp));
            self.shed(sensor, usize::MAX, ahead, log);
        }
        let stream = &mut self.streams[sensor];
        if stream.held.is_empty() {
            stream.unopposed_from = None;
        }
        stream.unopposed_from.get_or_insert(stamp);
        stream.grew_at = self.now;
        stream.held.push(message);
        while self.streams[sensor].held.is_full() || self.is_hopeless(sensor) {
            self.shed(sensor, 1, self.held_lead(sensor).is_none_or(|lead| lead > 0.0), log);
        }
    }

    /// Moves the timeline to the start of the held sequence.
    fn believe(&mut self, sensor: Input) {
        let held = &mut self.streams[sensor].held;
        let Some(first) = held.pop() else { return };
        if self.now.is_none() {
            self.start = first.stamp;
            self.pace = held.first_stamp().map_or(0.0, |next| next.since(self.start).clamp(0.0, SLOWEST));
        }
        self.accept(first);
    }

    /// Takes in the held sequences that the timeline has reached, and gives up on those that it never will.
    fn review_held(&mut self, log: &mut InputLog) {
        for sensor in Input::sensors() {
            while self.held_lead(sensor).is_some_and(|lead| (-self.rewind()..=self.leap()).contains(&lead)) {
                self.believe(sensor);
            }
            let (Some(lead), Some(now)) = (self.held_lead(sensor), self.now) else { continue };
            let silence = now.since(self.streams[sensor].grew_at.unwrap_or(self.start));
            if silence > PATIENCE && !(0.0..=FAR).contains(&lead) {
                self.give_up_held(sensor, log);
            }
        }
    }

    fn give_up_held(&mut self, sensor: Input, log: &mut InputLog) {
        if !self.streams[sensor].held.is_empty() {
            self.shed(sensor, usize::MAX, self.held_lead(sensor).is_none_or(|lead| lead > 0.0), log);
        }
    }

    /// Lets go of the held sequence's first `count` messages. Late ones are still used if the window has room.
    fn shed(&mut self, sensor: Input, count: usize, ahead: bool, log: &mut InputLog) {
        let leader = self.leader(Some(sensor)).or(self.leader(None));
        let oldest_of_use = self.order.released().map(|released| released.after(-self.window));
        for message in self.streams[sensor].held.drain().take(count) {
            if !ahead && oldest_of_use.is_some_and(|oldest| message.stamp >= oldest) {
                self.order.push(message);
                continue;
            }
            log.drop(&message.message, if ahead { STAMP_AHEAD } else { TOO_LATE });
            let Some((other, time)) = leader else { continue };
            log.notices.raise("stray_stamp", || {
                let fact = describe(sensor.name(), message.stamp.since(time), other.name());
                format!("a message on {fact} and was dropped; if this goes on, check that sensor's clock")
            });
        }
    }

    /// Whether the topic keeps a steady distance from the others; marks it if that makes it unusable.
    fn watch_offset(&mut self, sensor: Input, stamp: Time, log: &mut InputLog) -> bool {
        let Some((other, time)) = self.leader(Some(sensor)) else { return false };
        let (lead, stream) = (stamp.since(time), &mut self.streams[sensor]);
        let stranger = stream.newest.is_none();
        let steady = stream.offset.steady_for(stamp, time) >= if stranger { 0.5 } else { PATIENCE };
        // A topic that was in step and is now a little ahead may be a backlog with a gap in it.
        stream.on_other_clock |=
            steady && (lead < -self.window || lead > if stranger { self.window } else { FAR });
        // In a burst, topics that share a clock may keep a steady distance too.
        let is_telling = stream.on_other_clock || !self.order.is_in_burst();
        if steady && is_telling && lead.abs() > self.window / 2.0 + 1.0 {
            log.notices.raise("clock_offset", || {
                let fact = describe(sensor.name(), lead, other.name());
                format!("{fact}; synchronise the computers' clocks and set use_sim_time alike on every node")
            });
        }
        steady
    }

    fn report_zero(&self, sensor: Input, stamp: Time, log: &mut InputLog) {
        let leader = self.leader(Some(sensor));
        // The text is kept while a notice lasts, so the one that can name the difference has its own name.
        log.notices.raise(if leader.is_some() { "unstamped_topic" } else { "zero_stamp" }, || {
            let fact = leader.map_or_else(
                || format!("`{}` is not stamped", sensor.name()),
                |(other, time)| describe(sensor.name(), stamp.since(time), other.name()),
            );
            format!(
                "{fact}: its header.stamp is zero or less; stamp each message with the time it was measured"
            )
        });
    }
}
