//! How much evidence moves the timeline. The more a mistake would cost, the more is asked for.

use super::{Input, Stream, Time, Timeline};

const DAY: f64 = 86_400.0;
/// The fewest messages that prove a leap of more than a day, however far apart they are.
const WITNESSES: usize = 10;
/// A timeline longer than this many seconds never yields to a topic that was not on it.
const ESTABLISHED: f64 = 10.0;

impl Timeline {
    /// Whether the topic's held sequence has advanced for long enough, unopposed, to be the true time.
    pub(super) fn is_proven(&self, sensor: Input, clock: Option<Time>) -> bool {
        let stream = &self.streams[sensor];
        let (Some(from), Some(last)) = (stream.unopposed_from, stream.held.last_stamp()) else {
            return false;
        };
        let unanimous = self.streams.iter().all(|other| !self.dissents(other, last));
        let lead = self.held_lead(sensor);
        let on_the_clock = clock.is_some_and(|clock| last.since(clock).abs() < 1.0);
        if unanimous && on_the_clock && lead.is_none_or(|lead| lead > 0.0) {
            return true;
        }
        let needed = match lead {
            // Where the topics disagree from the start, the odometry's clock is the one that TF needs.
            None if unanimous || sensor == Input::Odometry => 0.0,
            None => 1.0,
            Some(lead) if lead > DAY && stream.held.len() < WITNESSES => f64::INFINITY,
            Some(lead) if lead > DAY => 3.0,
            Some(lead) if lead > 0.0 && unanimous => 0.2,
            Some(lead) if lead > 0.0 => self.leap(),
            Some(_) if !self.went_back(sensor) => self.age() + 1.0,
            Some(_) if unanimous => 1.0,
            Some(_) => 5.0,
        };
        last.since(from) > needed
    }

    /// Whether the held sequence is only a topic that is late, and already longer than any proof it could give.
    pub(super) fn is_hopeless(&self, sensor: Input) -> bool {
        let held = &self.streams[sensor].held;
        let span = held.first_stamp().zip(held.last_stamp()).map_or(0.0, |(first, last)| last.since(first));
        let behind = self.held_lead(sensor).is_some_and(|lead| lead < 0.0);
        behind && !self.went_back(sensor) && self.age() > ESTABLISHED && span > 2.0
    }

    /// Whether a topic is live, and somewhere else than at `stamp`.
    fn dissents(&self, stream: &Stream, stamp: Time) -> bool {
        match (stream.held.last_stamp(), stream.newest.zip(self.now)) {
            (Some(last), _) => last.since(stamp).abs() > self.rewind(),
            (None, Some((newest, now))) => now.since(newest) <= self.leap() + self.rewind(),
            (None, None) => false,
        }
    }

    /// Whether the topic's own stamps jumped back, which those of a topic that is only late never do.
    fn went_back(&self, sensor: Input) -> bool {
        let stream = &self.streams[sensor];
        stream.newest.zip(stream.held.first_stamp()).is_some_and(|(newest, first)| newest.since(first) > 1.0)
    }

    fn age(&self) -> f64 {
        self.now.map_or(0.0, |now| now.since(self.start))
    }
}
