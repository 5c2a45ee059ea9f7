//! Spots `/clock` jumping back.
//!
//! The clock and the sensors are separate topics, so either may show a jump first. The clock never
//! vetoes a stamp: a bag's player publishes the time of recording, which need not be that of the stamps.

use super::table::{Input, PerInput};
use crate::Time;

/// Seconds that the clock must go back for it to be a jump.
const JUMP: f64 = 0.5;

#[derive(Debug, Default)]
pub struct SimClock {
    now: Option<Time>,
    before: Option<Time>,
    /// The stamps have already shown the jump that the clock is about to.
    jump_handled: bool,
    /// Where each topic was when the clock jumped, until the topic follows it.
    left_at: PerInput<Option<Time>>,
}

impl SimClock {
    pub fn now(&self) -> Option<Time> {
        self.now
    }

    /// Takes a tick, and returns how many seconds it went back if that calls for a reset.
    pub fn tick(&mut self, time: Time) -> Option<f64> {
        let (before, last) = (self.before, self.now.replace(time)?);
        self.before = Some(last);
        // Coming back from a single wild tick is no jump.
        let jumped = last.since(time) > JUMP && before.is_none_or(|before| time < before);
        if jumped {
            self.before = Some(time);
        }
        (jumped && !std::mem::take(&mut self.jump_handled)).then(|| last.since(time))
    }

    pub fn stamps_jumped_first(&mut self) {
        self.jump_handled = self.now.is_some();
    }

    pub fn expect_stragglers(&mut self, newest: PerInput<Option<Time>>) {
        self.left_at = newest;
    }

    /// Whether a message was still on its way when the clock jumped back.
    pub fn is_straggler(&mut self, sensor: Input, stamp: Time) -> bool {
        let left_at = &mut self.left_at[sensor];
        let ahead_of_clock = self.now.is_some_and(|now| stamp.since(now) > JUMP);
        *left_at = left_at.filter(|&left_at| ahead_of_clock && stamp.since(left_at) > -JUMP);
        left_at.is_some()
    }
}
