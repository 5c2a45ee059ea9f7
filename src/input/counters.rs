//! What became of every input, and what was noticed on the way.

use std::ops::{Index, IndexMut};

use super::message::Message;
use super::notices::Notices;
use super::table::{Input, PerInput};
use crate::{Health, Reason, Tally};

/// From message to estimate, over the whole life of the pipeline. `Input::Landmarks` counts single sightings,
/// those from scans too, and the inputs of TF count single transforms.
#[derive(Clone, Debug, Default)]
pub struct Counters {
    tallies: PerInput<Tally>,
    /// How many messages of each sensor were made from transforms on `/tf`.
    pub from_tf: PerInput<u64>,
    /// Times that the clock jumped back, or `reset` was called.
    pub resets: u64,
}

impl Counters {
    /// Each tally, with its key in the summary and the words for what it counts.
    pub fn tallies(&self) -> impl Iterator<Item = (&'static str, &'static str, &Tally)> + Clone {
        let rows = Input::all().map(Input::row).filter(|row| !row.counted.0.is_empty());
        rows.map(|row| (row.counted.0, row.counted.1, &self[row.input]))
    }

    /// Calls `join` with each total here and an estimator's share of it, which is already counted as received.
    pub fn join(&mut self, health: &Health, join: impl Fn(&mut Tally, &Tally)) {
        for sensor in &health.sensors {
            let inputs = Input::all().filter(|input| input.row().counted.0 == sensor.name);
            inputs.for_each(|input| join(&mut self[input], &sensor.tally));
        }
    }

    /// These counts with what an estimator did with its share.
    pub fn with(&self, health: &Health) -> Self {
        let mut whole = self.clone();
        whole.join(health, Tally::include);
        whole
    }
}

impl Index<Input> for Counters {
    type Output = Tally;

    fn index(&self, input: Input) -> &Tally {
        &self.tallies[input]
    }
}

impl IndexMut<Input> for Counters {
    fn index_mut(&mut self, input: Input) -> &mut Tally {
        &mut self.tallies[input]
    }
}

#[derive(Debug, Default)]
pub struct InputLog {
    /// Lacks what the estimators in use have done with their share.
    pub counters: Counters,
    pub notices: Notices,
}

impl InputLog {
    pub fn receive(&mut self, message: &Message) {
        self.counters[message.input()].received += message.count();
    }

    pub fn drop(&mut self, message: &Message, reason: Reason) {
        self.counters[message.input()].drop(reason, message.count());
    }
}
