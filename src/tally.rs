//! What became of each input.

/// Why an input was dropped. Each module declares the reasons it drops for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reason {
    /// The key in `summary.json` and `/diagnostics`.
    pub name: &'static str,
    /// The cause and the remedy, in one sentence.
    pub advice: &'static str,
}

/// Declares reasons, each as its constant, its name and its advice.
macro_rules! reasons {
    ($($constant:ident $name:literal: $advice:literal;)*) => {
        $(pub const $constant: crate::Reason = crate::Reason { name: $name, advice: $advice };)*
    };
}
pub(crate) use reasons;

/// Counts for one kind of input: each one received is used, dropped or still waiting.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Tally {
    /// Inputs handed in.
    pub received: u64,
    /// Inputs that are part of the estimate.
    pub used: u64,
    /// Inputs left out, by reason.
    pub dropped: Vec<(Reason, u64)>,
}

impl Tally {
    /// Inputs left out for any reason.
    pub fn dropped_total(&self) -> u64 {
        self.dropped.iter().map(|(_, count)| count).sum()
    }

    /// Inputs left out for the reason called `name`.
    pub fn dropped_for(&self, name: &str) -> u64 {
        self.dropped.iter().find(|(reason, _)| reason.name == name).map_or(0, |(_, count)| *count)
    }

    /// Inputs held until more is known.
    pub fn waiting(&self) -> u64 {
        self.received.saturating_sub(self.used + self.dropped_total())
    }

    /// Adds what a later step did with inputs that are already counted here as received.
    pub(crate) fn include(&mut self, later: &Self) {
        self.used += later.used;
        later.dropped.iter().for_each(|&(reason, count)| self.drop(reason, count));
    }

    /// Counts as used one input that had been dropped for `reason`.
    pub(crate) fn restore(&mut self, reason: Reason) {
        for (_, count) in self.dropped.iter_mut().filter(|(known, _)| known.name == reason.name) {
            *count -= 1;
        }
        self.dropped.retain(|(_, count)| *count > 0);
        self.used += 1;
    }

    /// Counts one input whose outcome is known on arrival.
    pub(crate) fn count(&mut self, outcome: Result<(), Reason>) {
        self.received += 1;
        match outcome {
            Ok(()) => self.used += 1,
            Err(reason) => self.drop(reason, 1),
        }
    }

    pub(crate) fn drop(&mut self, reason: Reason, count: u64) {
        match self.dropped.iter_mut().find(|(known, _)| known.name == reason.name) {
            Some((_, total)) => *total += count,
            None if count > 0 => self.dropped.push((reason, count)),
            None => {}
        }
    }
}
