//! A simulated run, and ways to spoil it.

use std::ops::Range;
use std::time::Duration;

use super::kit::*;
use crate::sim::Simulation;

/// The stamp this many seconds into a run.
pub fn at(seconds: f64) -> Time {
    SimConfig::default().start.after(seconds)
}

/// Seconds into the run at which a sensor's message or a moving transform is stamped; 0 for any other.
pub fn seconds(message: &Message) -> f64 {
    let header = match message {
        Message::Transforms(links) => links.first().map(|link| &link.header),
        _ => message.header(),
    };
    header.map_or(0.0, |header| header.stamp.since(at(0.0)))
}

pub fn header(stamp: Time, frame: &str) -> Header {
    Header { stamp, frame: frame.into() }
}

pub fn is_odometry(message: &Message) -> bool {
    message.input() == Input::Odometry
}

pub fn pose_of(odometry: &OdometryMessage) -> Pose {
    let Placement { position: [x, y, _], quaternion: [.., z, w] } = odometry.pose;
    Pose::new(x, y, 2.0 * z.atan2(w))
}

#[derive(Clone)]
pub struct Run {
    /// The first holds the static transforms.
    pub messages: Vec<Message>,
    pub truth: Vec<(Time, Pose)>,
    pub landmarks: Vec<Landmark>,
    pub params: Params,
    pub loaded_map: Vec<Landmark>,
    /// Seconds between arrivals. It starts as the mean of the simulated robot's.
    pub pace: f64,
}

impl Run {
    pub fn lasting(seconds: f64) -> Self {
        Self::simulate(&SimConfig::default(), seconds)
    }

    pub fn simulate(config: &SimConfig, seconds: f64) -> Self {
        let simulation = Simulation::new(config);
        let landmarks = simulation.landmarks().to_vec();
        let events = simulation.take_while(|event| event.time <= at(seconds));
        let (messages, mut truth): (Vec<_>, Vec<_>) =
            events.map(|event| (event.message, (event.time, event.truth))).unzip();
        truth.dedup_by_key(|(time, _)| *time);
        let mut params = Params::default();
        params.scan.enabled = config.lidar;
        let pace = 1.0 / (config.odometry_rate + config.sensor_rate);
        Self { messages, truth, landmarks, params, loaded_map: Vec::new(), pace }
    }

    pub fn truth_at(&self, time: Time) -> Pose {
        self.truth[self.truth.partition_point(|(known, _)| *known <= time).max(1) - 1].1
    }

    pub fn with(mut self, change: impl FnOnce(&mut Params)) -> Self {
        change(&mut self.params);
        self
    }

    /// For comparisons to rounding: what is learnt of the sensors depends a little on when the updates fall.
    pub fn without_learning(self) -> Self {
        self.with(|params| (params.calibration.enabled, params.adapt_noise) = (false, false))
    }

    pub fn odometry(mut self, mut change: impl FnMut(f64, &mut OdometryMessage)) -> Self {
        for message in &mut self.messages {
            if let Message::Odometry(odometry) = message {
                change(odometry.header.stamp.since(at(0.0)), odometry);
            }
        }
        self
    }

    pub fn landmark_messages(mut self, mut change: impl FnMut(f64, &mut LandmarksMessage)) -> Self {
        for message in &mut self.messages {
            if let Message::Landmarks(landmarks) = message {
                change(landmarks.header.stamp.since(at(0.0)), landmarks);
            }
        }
        self
    }

    pub fn sightings(self, mut change: impl FnMut(f64, &mut Observation)) -> Self {
        self.landmark_messages(|t, message| message.observations.iter_mut().for_each(|seen| change(t, seen)))
    }

    pub fn without(mut self, input: Input, during: Range<f64>) -> Self {
        self.messages.retain(|message| message.input() != input || !during.contains(&seconds(message)));
        self
    }

    pub fn without_odometry(self, during: Range<f64>) -> Self {
        self.without(Input::Odometry, during)
    }

    pub fn without_landmarks(self, during: Range<f64>) -> Self {
        self.without(Input::Landmarks, during)
    }

    /// Everything after `from` seconds happens `step` seconds later.
    pub fn stepped(mut self, from: f64, step: f64) -> Self {
        let stamps = self.messages.iter_mut().filter_map(Message::header_mut).map(|header| &mut header.stamp);
        let stamps = stamps.chain(self.truth.iter_mut().map(|(time, _)| time));
        for stamp in stamps.filter(|stamp| **stamp > at(from)) {
            *stamp = stamp.after(step);
        }
        self
    }

    /// Cuts a stretch out, so that the robot is carried from its start to its end in no time.
    pub fn carried(mut self, from: f64, to: f64) -> Self {
        self.truth.retain(|(time, _)| *time <= at(from) || *time > at(to));
        let cut = from + 0.001..to + 0.001;
        self.without_odometry(cut.clone()).without_landmarks(cut).stepped(to, from - to)
    }

    /// Each message arrives this many seconds after its stamp.
    pub fn delayed(mut self, mut delay: impl FnMut(&Message) -> f64) -> Self {
        self.messages.sort_by_cached_key(|message| at(seconds(message) + delay(message)));
        self
    }

    /// One input's messages arrive this many seconds after their stamps.
    pub fn late(self, input: Input, delay: f64) -> Self {
        self.delayed(|message| if message.input() == input { delay } else { 0.0 })
    }

    /// Adds a message before the first one stamped at `t` or later.
    pub fn inserting(mut self, t: f64, message: Message) -> Self {
        let index = self.messages.iter().position(|message| seconds(message) >= t).unwrap();
        self.messages.insert(index, message);
        self
    }

    /// A copy of the first odometry message with another stamp.
    pub fn odometry_stamped(&self, stamp: Time) -> Message {
        let mut message = self.messages.iter().find(|message| is_odometry(message)).unwrap().clone();
        message.header_mut().unwrap().stamp = stamp;
        message
    }

    pub fn live(&self) -> Player {
        self.player(Pipeline::new(&self.params, self.loaded_map[..].into()).unwrap())
    }

    pub fn player(&self, pipeline: Pipeline) -> Player {
        Player { pipeline, pace: self.pace, now: Duration::ZERO }
    }

    /// What a live pipeline hands out for the whole run.
    pub fn outputs(&self) -> Vec<Output> {
        self.live().play(&self.messages)
    }

    pub fn solve(&self) -> Outcome {
        Outcome::of(self)
    }
}

/// A pipeline whose messages arrive one by one, at a steady pace.
pub struct Player {
    pub pipeline: Pipeline,
    pub pace: f64,
    now: Duration,
}

impl Player {
    pub fn play<'a>(&mut self, messages: impl IntoIterator<Item = &'a Message>) -> Vec<Output> {
        let mut outputs = Vec::new();
        self.play_with(messages, |output| outputs.push(output));
        outputs
    }

    pub fn play_with<'a>(
        &mut self,
        messages: impl IntoIterator<Item = &'a Message>,
        mut take: impl FnMut(Output),
    ) {
        for message in messages {
            // Only the sensors set the pace.
            if message.header().is_some() {
                self.now += Duration::from_secs_f64(self.pace);
            }
            self.pipeline.push([message.clone()], self.now, &mut take);
        }
    }

    /// The estimate after so many seconds in which nothing arrives.
    pub fn wait(&mut self, seconds: f64) -> Output {
        self.now += Duration::from_secs_f64(seconds);
        self.pipeline.wait_until(self.now, &mut drop);
        self.update()
    }

    pub fn update(&mut self) -> Output {
        self.pipeline.update()
    }
}
