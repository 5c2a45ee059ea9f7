//! Times an update together with the work on the messages that went into it.

use std::time::{Duration, Instant};

/// Starts paused.
#[derive(Default)]
pub struct Stopwatch {
    elapsed: Duration,
    running_since: Option<Instant>,
}

impl Stopwatch {
    pub fn resume(&mut self) {
        self.running_since.get_or_insert_with(Instant::now);
    }

    pub fn pause(&mut self) {
        self.elapsed += self.running_since.take().map_or(Duration::ZERO, |since| since.elapsed());
    }

    /// How long it has run since the last lap.
    pub fn lap(&mut self) -> Duration {
        if let Some(since) = &mut self.running_since {
            let now = Instant::now();
            self.elapsed += now - std::mem::replace(since, now);
        }
        std::mem::take(&mut self.elapsed)
    }
}
