//! Conditions that a person should know of, and how often the log repeats them.

/// Seconds of data after which a condition that has not been seen again has passed.
const LAPSE: f64 = 10.0;

/// A condition that a person should know of, such as a missing transform.
#[derive(Clone, Debug)]
pub struct Notice {
    pub name: &'static str,
    /// Names the cause and the remedy.
    pub text: String,
    /// False once the condition has passed.
    pub active: bool,
}

/// Lets a warning through at once, then after pauses that double from 10 s to 10 minutes of data.
#[derive(Clone, Copy, Debug, Default)]
pub struct Throttle {
    next: f64,
    pause: f64,
}

impl Throttle {
    pub fn allows(&mut self, elapsed: f64) -> bool {
        let due = elapsed >= self.next;
        if due {
            self.pause = (2.0 * self.pause).clamp(10.0, 600.0);
            self.next = elapsed + self.pause;
        }
        due
    }
}

#[derive(Debug)]
struct Entry {
    notice: Notice,
    seen: f64,
    throttle: Throttle,
}

#[derive(Debug, Default)]
pub struct Notices {
    entries: Vec<Entry>,
    elapsed: f64,
}

impl Notices {
    /// Says that the condition holds now. `text` is called only when someone will read it.
    pub fn raise(&mut self, name: &'static str, text: impl FnOnce() -> String) {
        self.note(name, true, text);
    }

    /// The same for a text with a running total, which must not stay as it was last logged.
    pub fn restate(&mut self, name: &'static str, text: String) {
        let notice = self.note(name, true, || text.clone());
        notice.text = text;
    }

    /// Logs and lists a condition whose present state `Health` already shows; it is never active.
    pub fn mention(&mut self, name: &'static str, text: impl FnOnce() -> String) {
        self.note(name, false, text);
    }

    fn note(&mut self, name: &'static str, active: bool, text: impl FnOnce() -> String) -> &mut Notice {
        let index = self.entries.iter().position(|entry| entry.notice.name == name).unwrap_or_else(|| {
            let notice = Notice { name, text: String::new(), active: false };
            self.entries.push(Entry { notice, seen: 0.0, throttle: Throttle::default() });
            self.entries.len() - 1
        });
        let entry = &mut self.entries[index];
        let log = entry.throttle.allows(self.elapsed);
        if log || (active && !entry.notice.active) {
            entry.notice.text = text();
        }
        if log {
            tracing::warn!("{}", entry.notice.text);
        }
        entry.notice.active = active;
        entry.seen = self.elapsed;
        &mut entry.notice
    }

    /// Seconds of data so far; unlike the stamps, it never goes back.
    pub fn elapsed(&self) -> f64 {
        self.elapsed
    }

    pub fn advance(&mut self, seconds: f64) {
        self.elapsed += seconds;
        for entry in &mut self.entries {
            entry.notice.active &= self.elapsed - entry.seen <= LAPSE;
        }
    }

    pub fn list(&self) -> Vec<Notice> {
        self.entries.iter().map(|entry| entry.notice.clone()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lasting_fault_is_logged_ever_more_seldom() {
        let mut throttle = Throttle::default();
        let logged: Vec<_> = (0..2000).filter(|&second| throttle.allows(f64::from(second))).collect();
        assert_eq!(logged, [0, 10, 30, 70, 150, 310, 630, 1230, 1830]);
    }

    #[test]
    fn a_notice_lapses_and_returns_with_fresh_text() {
        let mut notices = Notices::default();
        notices.raise("fault", || "first".into());
        notices.raise("fault", || unreachable!("nobody reads this"));
        notices.advance(LAPSE + 1.0);
        assert!(!notices.list()[0].active);
        notices.raise("fault", || "second".into());
        assert!(notices.list()[0].active && notices.list()[0].text == "second");
    }
}
