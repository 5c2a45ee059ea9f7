//! One lidar's scans, held back while their timing is unknown and that matters.

use std::collections::VecDeque;

use super::MountedScan;
use super::handover::{Handover, NEGLIGIBLE};
use super::inference::{Given, Inference};
use super::reckoning::Reckoning;
use super::timing::{BeamTimes, LidarTiming, Order, Stamp};
use crate::Time;

/// The most scans and beams that are held, whatever their stamps say.
const MAX_HELD: [usize; 2] = [200, 500_000];

pub struct Lidar {
    pub frame: String,
    inference: Inference,
    held: VecDeque<MountedScan>,
    /// Radians of uncertainty that are borne without holding scans.
    tolerance: f64,
    /// The most radians since holding began that an unknown order, and an unknown stamp, leave open.
    uncertainties: [f64; 2],
    /// Radians turned during the first sweep whose motion was known.
    first_turn: Option<f64>,
    /// The newest scan, while the odometry has not shown whether the robot began to turn during it.
    early: Option<BeamTimes>,
    handover: Handover,
    /// Seconds by which the middle of the last scan was put later than it was stated to be.
    pub offset: f64,
    sweep: f64,
    /// The order and the stamp that were given or last logged.
    announced: (Option<Order>, Option<Stamp>),
}

impl Lidar {
    pub fn new(frame: &str, given: Given) -> Self {
        Self {
            frame: frame.to_owned(),
            inference: Inference::new(given),
            held: VecDeque::new(),
            tolerance: NEGLIGIBLE[1],
            uncertainties: [0.0; 2],
            first_turn: None,
            early: None,
            handover: Handover::default(),
            offset: 0.0,
            sweep: 0.0,
            announced: (given.order, None),
        }
    }

    pub fn push(&mut self, scan: MountedScan, given: Given, odometry: &Reckoning, range_stddev: f64) {
        if given != self.inference.given {
            *self = Self { held: std::mem::take(&mut self.held), ..Self::new(&self.frame, given) };
        }
        let stated = BeamTimes::stated(&scan.scan);
        let is_first = std::mem::replace(&mut self.sweep, stated.sweep()) == 0.0;
        self.inference.push(&scan, odometry, range_stddev);
        let reached = odometry.span().map(|(_, newest)| newest.since(stated.first));
        // The very first scan waits for any motion; a later one only if it has come ahead of its own sweep.
        let is_early = reached.map_or(is_first, |reached| (-self.sweep..self.sweep / 2.0).contains(&reached));
        let is_unsettled = !self.inference.knows_order() || self.inference.doubts_stamp();
        self.early = (is_early && is_unsettled).then_some(stated);
        self.note_turn(stated, odometry);
        self.held.push_back(scan);
    }

    /// The next scan that need not wait, with its beams' true times, and the metres and radians by which
    /// those may misplace a sighting. None waits for more than `patience` seconds before `now`.
    pub fn pop(&mut self, now: Time, patience: f64, odometry: &Reckoning) -> Option<(MountedScan, [f64; 2])> {
        let is_reached = |early: &mut BeamTimes| {
            odometry.span().is_some_and(|(_, end)| end.since(early.first) >= early.sweep())
        };
        if let Some(stated) = self.early.take_if(is_reached) {
            self.note_turn(stated, odometry);
        }
        let beams = self.held.iter().map(|held| held.scan.ranges.len()).sum::<usize>();
        let is_full = self.held.len() >= MAX_HELD[0] || beams >= MAX_HELD[1];
        let must_go = is_full || now.since(self.held.front()?.scan.header.stamp) >= patience;
        let is_early = self.early.is_some() && self.held.len() == 1;
        if !must_go && (self.uncertainty() > self.tolerance || is_early) {
            return None;
        }
        if self.uncertainty() > self.tolerance {
            // The wait was in vain: this motion does not show the timing, and only a much sharper one may.
            self.tolerance = 2.0 * self.uncertainty();
        }
        self.uncertainties = [0.0; 2];
        let next = self.held.pop_front()?;
        let inference = &self.inference;
        let (stated, choice) = (BeamTimes::stated(&next.scan), (inference.choice().0, inference.phase()));
        let (times, stddev) =
            self.handover.apply(stated, choice, inference.knows_order(), inference.motion(odometry));
        self.offset = times.middle().since(stated.middle());
        self.announce();
        Some((next.retimed(times), stddev))
    }

    pub fn timing(&self) -> LidarTiming {
        let (order, stamp) = self.inference.choice();
        let stamp_was_found =
            self.inference.knows_stamp() && !self.inference.given.stamp && order != Order::Simultaneous;
        LidarTiming {
            frame: self.frame.clone(),
            beam_order: self.inference.knows_order().then_some(order),
            stamp: stamp_was_found.then_some(stamp),
            sweep: self.sweep,
        }
    }

    fn note_turn(&mut self, stated: BeamTimes, odometry: &Reckoning) {
        let motion = self.inference.motion(odometry);
        let Some((_, newest)) = motion.span() else { return };
        let end = newest.min(stated.first.after(stated.sweep()));
        let turn = motion.between(end.after(-stated.sweep()), end).yaw;
        // At a steady yaw rate, a wrong stamp only turns the whole map.
        let change = turn - *self.first_turn.get_or_insert(turn);
        self.uncertainties = [self.uncertainties[0].max(turn.abs()), self.uncertainties[1].max(change.abs())];
    }

    /// Radians by which the plausible hypotheses disagree on a held sighting.
    fn uncertainty(&self) -> f64 {
        match (self.inference.knows_order(), self.inference.doubts_stamp()) {
            (false, _) => self.uncertainties[0],
            (true, true) => self.uncertainties[1],
            (true, false) => 0.0,
        }
    }

    /// Logs what has been found since the last time.
    fn announce(&mut self) {
        let timing = self.timing();
        let found = (timing.beam_order, timing.stamp);
        if std::mem::replace(&mut self.announced, found) != found {
            tracing::info!("{timing}");
        }
    }
}
