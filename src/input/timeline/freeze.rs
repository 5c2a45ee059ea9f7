//! Spots a sensor whose stamps stand still while its messages keep coming.
//!
//! All such messages would fall on one moment of the trajectory, which would then never leave the window.

use std::collections::VecDeque;
use std::time::Duration;

use crate::Time;
use crate::input::push_bounded;
use crate::input::stamped::Stamped;

/// Stamps within this many seconds count as one, since some drivers nudge a stamp to keep it distinct.
const MOMENT: f64 = 1e-3;
/// How many moments are remembered, for sensors that share a topic.
const MOMENTS: usize = 8;
/// Messages that share a stamp for a reason, such as the tags of one image, come within this time.
const TOGETHER: Duration = Duration::from_secs(1);
/// Except for a few, from slower sensors that share a trigger and a topic.
const STRAGGLERS: u32 = 4;
/// And they are no more than this: a 1 kHz sensor on a simulator's 10 Hz clock sends 100.
const MOST: u32 = 250;

#[derive(Debug)]
struct Moment {
    stamp: Time,
    first_arrival: Duration,
    messages: u32,
}

#[derive(Debug, Default)]
pub struct FreezeWatch(VecDeque<Moment>);

impl FreezeWatch {
    pub fn is_frozen(&mut self, &Stamped { stamp, arrival, .. }: &Stamped) -> bool {
        if let Some(moment) = self.0.iter_mut().rfind(|moment| stamp.since(moment.stamp).abs() < MOMENT) {
            moment.messages = moment.messages.saturating_add(1);
            let together = arrival <= moment.first_arrival + TOGETHER;
            return moment.messages > if together { MOST } else { STRAGGLERS };
        }
        push_bounded(&mut self.0, MOMENTS, Moment { stamp, first_arrival: arrival, messages: 1 });
        false
    }
}
