//! The part of a bag that `--start` and `--duration` choose.

use crate::Time;

/// Measurements in a row that must be well past the end, since a few may just have wild stamps.
const BEYOND: u32 = 1000;

#[derive(Clone, Copy, Default)]
pub(super) struct Stretch {
    start: Option<f64>,
    duration: Option<f64>,
    first: Option<Time>,
    /// Seconds after `first`.
    furthest: f64,
    inside: bool,
    any_admitted: bool,
    beyond: u32,
}

impl Stretch {
    pub fn new(start: Option<f64>, duration: Option<f64>) -> Self {
        Self { start, duration, inside: start.is_none_or(|start| start == 0.0), ..Self::default() }
    }

    /// Whether a measurement belongs to it. Late ones are awaited for `patience` seconds past its end.
    pub fn admits(&mut self, stamp: Time, patience: f64) -> bool {
        let first = self.first.get_or_insert(stamp);
        // A first stamp of zero followed by a date was never set.
        if first.nanos() == 0 && stamp.since(*first) > 1e6 {
            *first = stamp;
        }
        self.furthest = self.furthest.max(stamp.since(*first));
        let start = first.after(self.start.unwrap_or_default());
        let end = self.duration.map(|duration| start.after(duration));
        self.inside = (self.start.is_none() || stamp >= start) && end.is_none_or(|end| stamp < end);
        self.any_admitted |= self.inside;
        self.beyond = if end.is_some_and(|end| stamp > end.after(patience)) { self.beyond + 1 } else { 0 };
        self.inside
    }

    /// Whether the last measurement belonged to it, for messages whose own stamps may be zero.
    pub fn is_under_way(&self) -> bool {
        self.inside
    }

    pub fn is_over(&self) -> bool {
        self.beyond > BEYOND
    }

    /// Why it held no measurement, if it held none.
    pub fn emptiness(&self) -> Option<String> {
        let span = self.furthest;
        (!self.any_admitted).then(|| match self.first {
            Some(_) => format!("no measurement within --start and --duration; the stamps span {span:.1} s"),
            None => "no measurement can be read".to_owned(),
        })
    }
}
