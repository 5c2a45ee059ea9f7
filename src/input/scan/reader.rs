//! Scans to sightings, with the true times of their beams.

use std::collections::VecDeque;

use super::inference::Given;
use super::lidar::Lidar;
use super::reckoning::Reckoning;
use super::timing::{BeamTimes, LidarTiming, Order};
use super::{MountedScan, Rejections, find_landmarks};
use crate::input::message::Observation;
use crate::input::transforms::bare;
use crate::params::BeamOrder;
use crate::{Odometry, Params, Time};

/// The most frames whose timing is searched for.
const MAX_LIDARS: usize = 8;
/// The longest that a scan is held: in seconds, and as a share of the window, inside which it must arrive.
const MAX_HOLD: [f64; 2] = [2.0, 0.4];
/// The variance of a speed or a yaw rate beyond which it says nothing.
const UNMEASURED: f64 = 1e3;

/// Push scans and odometry in the order of their arrival, and after each, `pop` until there is nothing.
#[derive(Default)]
pub struct ScanReader {
    pub rejections: Rejections,
    /// Seconds by which the scans' times have been put later, as more became known, since this was last taken.
    pub retimed: f64,
    odometry: Reckoning,
    lidars: Vec<Lidar>,
    /// Scans whose times are taken as they are.
    ready: VecDeque<MountedScan>,
    /// The stamp of the last message.
    now: Time,
}

impl ScanReader {
    pub fn push_odometry(&mut self, odometry: &Odometry) {
        self.now = odometry.time;
        if odometry.variance[0].max(odometry.variance[2]) < UNMEASURED {
            self.odometry.push(odometry.time, odometry.velocity);
        }
    }

    pub fn push(&mut self, mut scan: MountedScan, params: &Params) {
        self.now = scan.scan.header.stamp;
        if !params.scan.beam_times {
            scan.scan.time_increment = 0.0;
        }
        let order = match params.scan.beam_order {
            BeamOrder::Auto => None,
            BeamOrder::Stated => Some(Order::Stated),
            BeamOrder::Reversed => Some(Order::Reversed),
        };
        // With its delay taken off, the stamp is known to be the sweep's start.
        let given = Given { order, stamp: params.scan.delay != 0.0 };
        // A driver that states a negative increment has already said that it measures backwards.
        if scan.scan.beam_period() <= 0.0 {
            return self.ready.push_back(scan);
        }
        let frame = bare(&scan.scan.header.frame);
        let index = self.lidars.iter().position(|lidar| lidar.frame == frame).unwrap_or(self.lidars.len());
        if index == MAX_LIDARS {
            let times = BeamTimes::stated(&scan.scan).corrected(order.unwrap_or_default(), 0.0);
            return self.ready.push_back(scan.retimed(times));
        } else if index == self.lidars.len() {
            self.lidars.push(Lidar::new(frame, given));
        }
        self.lidars[index].push(scan, given, &self.odometry, params.scan.range_stddev);
    }

    /// The next scan that need not wait, and its landmarks; with `flush`, none need. Its stamp and
    /// `time_increment` then mean what the message's definition says.
    pub fn pop(&mut self, flush: bool, params: &Params) -> Option<(MountedScan, Vec<Observation>)> {
        let patience = if flush { f64::NEG_INFINITY } else { MAX_HOLD[0].min(MAX_HOLD[1] * params.window) };
        let released = |lidar: &mut Lidar| {
            let (before, scan) = (lidar.offset, lidar.pop(self.now, patience, &self.odometry)?);
            self.retimed += lidar.offset - before;
            Some(scan)
        };
        let ready = self.ready.pop_front().map(|scan| (scan, [0.0; 2]));
        let (scan, [shift, turn]) = ready.or_else(|| self.lidars.iter_mut().find_map(released))?;
        let mut found = find_landmarks(&scan.scan, &params.scan, &mut self.rejections);
        for seen in &mut found {
            seen.range_variance += shift * shift;
            seen.bearing_variance += (shift / seen.range).powi(2) + turn * turn;
        }
        Some((scan, found))
    }

    /// Of each frame whose scans state a positive `time_increment`.
    pub fn timings(&self) -> Vec<LidarTiming> {
        self.lidars.iter().map(Lidar::timing).collect()
    }
}
