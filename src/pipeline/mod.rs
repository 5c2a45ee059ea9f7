//! Everything between a decoded message and a snapshot, shared by the node and the command line.

mod diagnosis;
#[cfg_attr(not(feature = "ros"), allow(dead_code, reason = "only the node runs live"))]
mod live;
#[cfg_attr(not(feature = "ros"), allow(dead_code, reason = "only the node publishes TF"))]
mod map_link;
mod output;
mod pass;
mod reception;
mod scans;
#[cfg(test)]
mod tests;
mod warnings;

use std::time::Duration;

#[cfg(any(test, feature = "ros"))]
pub use self::map_link::ChildPlacement;
use self::map_link::MapLink;
pub use self::output::{Finished, Output};
use self::pass::{Context, Pass};
#[cfg(feature = "ros")]
pub use self::warnings::TOLERATED_DROPS;
use crate::estimator::Map;
pub use crate::input::counters::Counters;
pub use crate::input::frames::Frames;
use crate::input::message::Message;
pub use crate::input::notices::Notice;
use crate::input::order::PATIENCE;
use crate::input::reasons::{OTHER_PASS, RESET};
pub use crate::input::scan::MountedScan;
use crate::input::sim_clock::SimClock;
use crate::{Estimator, EstimatorError, Health, Params};

/// With no sensor message for this long, none is coming to confirm a stamp or a lidar's beam order.
const QUIET: Duration = Duration::from_secs(2);

/// Whoever drives a pipeline. A closure that takes outputs is one.
pub trait Listener {
    /// Takes the result of an update that the stamps asked for.
    fn output(&mut self, output: Output);

    /// Is shown each reading of a sensor, those made from `/tf` too, and may have it passed over uncounted.
    fn wants(&mut self, _reading: &Message, _from_tf: bool) -> bool {
        true
    }
}

impl<F: FnMut(Output)> Listener for F {
    fn output(&mut self, output: Output) {
        self(output);
    }
}

/// The estimator of a pass that has ended, and its last output.
type EndedPass = (Estimator, Output);

/// Reads no clock: it is told when each message arrived. Logs throttled warnings for what it drops.
pub struct Pipeline {
    context: Context,
    loaded_map: Map,
    pass: Pass,
    /// While recording, the longest of the passes that have ended.
    longest: Option<EndedPass>,
    clock: SimClock,
    /// How many messages have been given a place in time.
    sequence: u64,
    /// The arrival of the last sensor message.
    heard: Duration,
    has_odometry_topic: bool,
}

impl Pipeline {
    /// Keeps the whole run for `finish`.
    pub fn recording(params: &Params, map: Map) -> Result<Self, EstimatorError> {
        Self::start(params, map, true)
    }

    fn start(params: &Params, loaded_map: Map, recording: bool) -> Result<Self, EstimatorError> {
        let context = Context { params: params.clone(), recording, ..Context::default() };
        Ok(Self {
            pass: Pass::new(&context, &loaded_map)?,
            context,
            loaded_map,
            longest: None,
            clock: SimClock::default(),
            sequence: 0,
            heard: Duration::ZERO,
            has_odometry_topic: false,
        })
    }

    /// Takes the messages that arrived together, `arrival` after any fixed moment. Whenever the stamps pass a
    /// multiple of `1 / publish_rate` from the first, it first updates with all that came before.
    pub fn push(
        &mut self,
        messages: impl IntoIterator<Item = Message>,
        arrival: Duration,
        listener: &mut dyn Listener,
    ) {
        self.wait_until(arrival, listener);
        messages.into_iter().for_each(|message| self.receive(message, listener));
        self.pass.feed(false, &mut self.context, listener);
    }

    /// Says that nothing has arrived up to `now`, which ends the waits that are over by then.
    pub fn wait_until(&mut self, now: Duration, listener: &mut dyn Listener) {
        let before = self.context.now;
        if now <= before {
            return;
        }
        self.context.now = now;
        let ends_silence_of = |length| before < self.heard + length && self.heard + length <= now;
        if ends_silence_of(QUIET) {
            self.pass.timeline.settle(&mut self.context.log);
            self.pass.feed(false, &mut self.context, listener);
            self.pass.feed_scans(true, &mut self.context);
        }
        // The wait for odometry shows only in an update.
        self.pass.has_news |= ends_silence_of(PATIENCE);
        self.pass.feed(false, &mut self.context, listener);
    }

    /// Back to the state at start-up; the transforms and the counters are kept.
    pub fn reset(&mut self, listener: &mut dyn Listener) {
        let next = match Pass::new(&self.context, &self.loaded_map) {
            Ok(next) => next,
            Err(error) => {
                return self.context.log.notices.raise("reset_failed", || format!("cannot reset: {error}"));
            }
        };
        let last = self.end_pass(listener);
        let estimator = std::mem::replace(&mut self.pass, next).estimator;
        let counters = &mut self.context.log.counters;
        counters.resets += 1;
        if self.context.recording {
            self.longest = Some(keep_longer(self.longest.take(), (estimator, last), counters));
        } else {
            counters.join(&last.snapshot.health, |total, share| {
                total.include(share);
                total.drop(RESET, share.waiting());
            });
        }
    }

    /// Releases whatever is still held, and hands over the estimator to be finished.
    pub fn finish(mut self, listener: &mut dyn Listener) -> Finished {
        self.pass.timeline.settle(&mut self.context.log);
        let last = self.end_pass(listener);
        let Context { mut log, mut warnings, params, .. } = self.context;
        let (estimator, mut last) = keep_longer(self.longest, (self.pass.estimator, last), &mut log.counters);
        let pass = last.counters.resets;
        last.counters = log.counters.with(&last.snapshot.health);
        last.notices = log.notices.list();
        warnings.review(&last.counters, params.scan.walls, log.notices.elapsed());
        Finished { estimator, pass, last, counters: log.counters }
    }

    fn end_pass(&mut self, listener: &mut dyn Listener) -> Output {
        self.pass.timeline.close(&mut self.context.log);
        self.pass.feed(true, &mut self.context, listener);
        self.pass.feed_scans(true, &mut self.context);
        self.pass.update(&mut self.context)
    }
}

/// The pass with more measurements, or the earlier of equals; the other's are written off.
fn keep_longer(earlier: Option<EndedPass>, later: EndedPass, counters: &mut Counters) -> EndedPass {
    let Some(earlier) = earlier else { return later };
    let length = |health: &Health| health.sensors.iter().map(|sensor| sensor.tally.received).sum::<u64>();
    let later_wins = length(&later.1.snapshot.health) > length(&earlier.1.snapshot.health);
    let (kept, lost) = if later_wins { (later, earlier) } else { (earlier, later) };
    counters.join(&lost.1.snapshot.health, |total, share| total.drop(OTHER_PASS, share.received));
    kept
}
