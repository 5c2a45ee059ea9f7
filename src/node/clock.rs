//! ROS time: the system's, or what `/clock` last said.

use std::time::{Duration, SystemTime};

use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use crate::Time;

/// How long before each output the solver is asked to update. The output does not wait for it.
const LEAD: Duration = Duration::from_millis(3);

/// Wall time without a change after which `/clock` counts as standing still.
const STILL: Duration = Duration::from_millis(250);

pub fn from_system(time: SystemTime) -> Time {
    Time::from_nanos(time.duration_since(SystemTime::UNIX_EPOCH).map_or(0, |since| since.as_nanos() as i64))
}

pub struct Clock {
    /// Present under `use_sim_time`, and then empty until `/clock` arrives.
    simulated: Option<watch::Sender<Option<Time>>>,
}

impl Clock {
    pub fn new(use_sim_time: bool) -> Self {
        Self { simulated: use_sim_time.then(|| watch::Sender::new(None)) }
    }

    pub fn is_simulated(&self) -> bool {
        self.simulated.is_some()
    }

    pub fn now(&self) -> Option<Time> {
        self.simulated.as_ref().map_or_else(|| Some(from_system(SystemTime::now())), |time| *time.borrow())
    }

    pub fn set(&self, now: Time) {
        if let Some(time) = &self.simulated {
            // A paused player repeats its time.
            time.send_if_modified(|time| time.replace(now) != Some(now));
        }
    }

    pub fn ticker(&self) -> Ticker {
        match &self.simulated {
            Some(time) => Ticker::Simulated { clock: time.subscribe(), last: None },
            None => Ticker::Steady { last: Instant::now() },
        }
    }
}

pub enum Wakeup {
    /// An output is due.
    Due,
    /// `/clock` has run, and now stands still.
    ClockStopped,
}

/// Paces the outputs. Ticks that were missed are not made up for.
pub enum Ticker {
    Steady { last: Instant },
    Simulated { clock: watch::Receiver<Option<Time>>, last: Option<Time> },
}

impl Ticker {
    /// Ends `period` seconds after the last tick, or soon if `/clock` has stopped. Calls `prepare` shortly before.
    pub async fn tick(&mut self, period: f64, prepare: impl FnOnce()) -> Wakeup {
        let lead = LEAD.min(Duration::from_secs_f64(period / 2.0));
        match self {
            Self::Steady { last } => {
                let due = (*last + Duration::from_secs_f64(period)).max(Instant::now());
                sleep_until(due - lead).await;
                prepare();
                sleep_until(due).await;
                *last = due;
            }
            Self::Simulated { clock, last } => {
                *last = loop {
                    let due = clock.borrow_and_update().and_then(|now| simulated_tick(*last, now, period));
                    if due.is_some() {
                        break due;
                    }
                    match timeout(STILL, clock.changed()).await {
                        Ok(Err(_)) => return std::future::pending().await,
                        Err(_) if last.is_some() => {
                            prepare();
                            return Wakeup::ClockStopped;
                        }
                        _ => {}
                    }
                };
                prepare();
                sleep(lead).await;
            }
        }
        Wakeup::Due
    }
}

/// The nominal time of the tick that is due at `now`, if one is.
fn simulated_tick(last: Option<Time>, now: Time, period: f64) -> Option<Time> {
    let Some(last) = last else { return Some(now) };
    // A clock at the output's own rate may run a little early, and must still give a tick each time.
    match now.since(last) / period {
        periods if !(-0.5..2.0).contains(&periods) => Some(now),
        periods if periods >= 0.75 => Some(last.after(period)),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn count_ticks(clock: impl Iterator<Item = f64>) -> usize {
        let mut last = None;
        let ticks = clock.filter_map(|seconds| {
            simulated_tick(last, Time::default().after(seconds), 0.1).inspect(|&tick| last = Some(tick))
        });
        ticks.count()
    }

    #[test]
    fn ticks_follow_any_clock_at_the_stated_rate() {
        assert_eq!(count_ticks((0..100).map(|i| f64::from(i) * 0.1 - f64::from(i % 2) * 0.01)), 100);
        assert_eq!(count_ticks((0..=400).map(|i| f64::from(i) / 40.0)), 101);
        assert_eq!(count_ticks([5.0, 5.0, 5.0, 1.0, 1.1].into_iter()), 3);
    }
}
