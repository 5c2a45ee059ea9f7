//! Where every stage of the input writes down what it dropped and noticed.

use super::message::Message;
use super::notices::Notices;
use super::table::{Input, PerInput};
use crate::{Reason, Tally};

/// From message to estimate, over the whole life of the pipeline.
#[derive(Clone, Debug, Default)]
pub struct Accounts {
    /// Messages.
    pub odometry: Tally,
    /// Single sightings, from `landmarks` and from `scan`.
    pub sightings: Tally,
    /// Messages.
    pub scans: Tally,
    /// Single transforms, on `/tf_static` and on `/tf`.
    pub transforms: Tally,
    pub moving_transforms: Tally,
    pub initial_poses: Tally,
    /// How many messages of each sensor were made from transforms on `/tf`.
    pub from_tf: PerInput<u64>,
    /// Times that the clock jumped back, or `reset` was called.
    pub resets: u64,
}

impl Accounts {
    /// Each tally, with its key in the summary and the words for what it counts.
    pub fn tallies(&self) -> [(&'static str, &'static str, &Tally); 6] {
        [
            ("odometry", "odometry messages", &self.odometry),
            ("sightings", "sightings", &self.sightings),
            ("scans", "scans", &self.scans),
            ("transforms", "static transforms", &self.transforms),
            ("moving_transforms", "transforms on /tf", &self.moving_transforms),
            ("initial_poses", "initial poses", &self.initial_poses),
        ]
    }

    /// The clock's ticks are not counted.
    pub fn of(&mut self, input: Input) -> Option<&mut Tally> {
        match input {
            Input::Odometry => Some(&mut self.odometry),
            Input::Landmarks => Some(&mut self.sightings),
            Input::Scan => Some(&mut self.scans),
            Input::StaticTransforms => Some(&mut self.transforms),
            Input::Transforms => Some(&mut self.moving_transforms),
            Input::InitialPose => Some(&mut self.initial_poses),
            Input::Clock => None,
        }
    }
}

#[derive(Debug, Default)]
pub struct Books {
    /// Lacks what the estimators in use have done with their share.
    pub accounts: Accounts,
    pub notices: Notices,
}

impl Books {
    pub fn receive(&mut self, message: &Message) {
        if let Some(tally) = self.accounts.of(message.input()) {
            tally.received += message.count();
        }
    }

    pub fn drop(&mut self, message: &Message, reason: Reason) {
        if let Some(tally) = self.accounts.of(message.input()) {
            tally.drop(reason, message.count());
        }
    }
}
