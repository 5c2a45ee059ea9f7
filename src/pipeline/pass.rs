//! One stretch of forward-running time: everything that a reset forgets.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use super::diagnosis::Diagnosis;
use super::map_link::MapLinker;
use super::scans::Scans;
use super::warnings::{DropWarnings, HealthWatch};
use super::{Frames, Listener, MountedScan, Output};
use crate::estimator::Map;
use crate::input::counters::InputLog;
use crate::input::imu::GyroReader;
use crate::input::message::{Header, InitialPoseMessage, Message, OdometryMessage};
use crate::input::mounts::{Mounting, Mounts, fallback};
use crate::input::odometry::OdometryReader;
use crate::input::order::{PATIENCE, Wait};
use crate::input::pose_fix;
use crate::input::reasons::NOT_ON_ROBOT;
use crate::input::sightings::{SightingReader, Vantage};
use crate::input::stamped::Stamped;
use crate::input::table::Input;
use crate::input::timeline::Timeline;
use crate::input::transforms::bare;
use crate::{Estimator, EstimatorError, Params, Reason, Time};

/// What outlives a reset.
#[derive(Default)]
pub struct Context {
    pub params: Params,
    /// Whether the whole run is kept for `finish`, as it is offline.
    pub recording: bool,
    /// The newest time of arrival.
    pub now: Duration,
    pub mounts: Mounts,
    /// The frames that others have placed in the map on `/tf` since the last update.
    pub placed_by_others: HashSet<String>,
    pub log: InputLog,
    pub warnings: DropWarnings,
}

pub struct Pass {
    pub estimator: Estimator,
    pub timeline: Timeline,
    pub frames: Arc<Frames>,
    /// Whether the estimator has been given anything since the last update.
    pub has_news: bool,
    /// The first stamp, and the stamp beyond which the next update is due.
    schedule: Option<(Time, Time)>,
    odometry: OdometryReader,
    /// Whether the odometry so far, if any, came from `/tf`.
    odometry_from_tf: Option<bool>,
    gyro: GyroReader,
    map_linker: MapLinker,
    sightings: SightingReader,
    /// The first message that no transform placed. Only the start of a run waits for a missing one.
    first_unplaced: Option<Wait>,
    pub scans: Scans,
    health: HealthWatch,
    diagnosis: Diagnosis,
}

impl Pass {
    pub fn new(context: &Context, map: &Map) -> Result<Self, EstimatorError> {
        Ok(Self {
            estimator: Estimator::for_pipeline(&context.params, map, context.recording)?,
            timeline: Timeline::new(context.params.window),
            frames: Arc::new(Frames::new(&context.params.frames, None)),
            has_news: false,
            schedule: None,
            odometry: OdometryReader::default(),
            odometry_from_tf: None,
            gyro: GyroReader::default(),
            map_linker: MapLinker::default(),
            sightings: SightingReader::default(),
            first_unplaced: None,
            scans: Scans::default(),
            health: HealthWatch::default(),
            diagnosis: Diagnosis::default(),
        })
    }

    /// Hands the estimator every message that need not wait, updating on the way as the stamps ask.
    /// With `flush`, none waits. Only the last output is of interest, except that a burst shows its progress.
    pub fn feed(&mut self, flush: bool, context: &mut Context, listener: &mut dyn Listener) {
        let mut latest = None;
        while let Some(next) = self.next_message(flush, context) {
            let (input, count) = (next.input, next.message.count());
            if input.row().is_sensor {
                self.map_linker.start.get_or_insert(Wait::from(&next));
                if self.update_is_due(next.stamp, context) {
                    let earlier = latest.replace(self.update(context));
                    if let Some(earlier) = earlier.filter(|_| self.timeline.order.is_in_burst()) {
                        listener.output(earlier);
                    }
                }
            }
            self.has_news = true;
            let outcome = match next.message {
                Message::Odometry(odometry) => self.feed_odometry(&odometry, context),
                Message::InitialPose(pose) => self.feed_initial_pose(&pose, context),
                message => self.feed_mounted(message, context),
            };
            if let Err(reason) = outcome {
                context.log.counters[input].drop(reason, count);
            }
            self.feed_scans(false, context);
        }
        latest.into_iter().for_each(|output| listener.output(output));
    }

    pub fn update(&mut self, context: &mut Context) -> Output {
        self.estimator.update();
        self.has_news = false;
        let snapshot = self.estimator.snapshot();
        let (mut map_link, mut scan) = (None, None);
        if let Some(trajectory) = &snapshot.trajectory {
            map_link = self.map_linker.update(trajectory, &self.odometry, &self.frames, context);
            scan = self.scans.newest_until(trajectory.end());
        }
        context.placed_by_others.clear();
        let oldest_of_use = self.timeline.order.released().unwrap_or_default().after(-context.params.window);
        context.mounts.tree.forget_before(oldest_of_use);

        let InputLog { counters, notices } = &mut context.log;
        let counters = counters.with(&snapshot.health);
        self.health.review(&snapshot.health, notices);
        let rejections = context.params.scan.enabled.then_some(&self.scans.reader.rejections);
        self.diagnosis.review(&snapshot.health, rejections, notices);
        context.warnings.review(&counters, context.params.scan.walls, notices.elapsed());
        Output {
            snapshot,
            frames: Arc::clone(&self.frames),
            map_link,
            scan,
            lidars: self.scans.reader.timings(),
            counters,
            notices: notices.list(),
        }
    }

    fn next_message(&mut self, flush: bool, context: &mut Context) -> Option<Stamped> {
        let (now, longest) = (context.now, self.timeline.order.transform_wait());
        self.timeline.order.pop((!flush).then_some(now), |next| {
            let header = next.message.header().filter(|_| next.input != Input::Odometry)?;
            match context.mounts.of(&next.message, &self.frames) {
                Some(Mounting::Fixed(_)) => None,
                Some(Mounting::Moving(chain) | Mounting::World(chain)) => {
                    let slowest = chain.slowest()?;
                    let behind = next.stamp.since(slowest.newest());
                    let has_stopped = behind > longest && now > slowest.heard + PATIENCE;
                    (behind + next.message.span() > 0.0 && !has_stopped).then(|| next.into())
                }
                None if bare(&header.frame).is_empty() => None,
                None => Some(*self.first_unplaced.get_or_insert(next.into())),
            }
        })
    }

    fn update_is_due(&mut self, stamp: Time, context: &mut Context) -> bool {
        let period = 1.0 / context.params.publish_rate;
        // Messages that jitter about a multiple of the period belong to the same update.
        let slack = 0.01 * period;
        let (first, due) = self.schedule.get_or_insert_with(|| (stamp, stamp.after(slack)));
        if stamp <= *due {
            return false;
        }
        let next = first.after(((stamp.since(*first) - slack) / period).ceil() * period + slack);
        context.log.notices.advance(next.since(*due).max(0.0));
        *due = next;
        true
    }

    fn feed_odometry(&mut self, message: &OdometryMessage, context: &mut Context) -> Result<(), Reason> {
        let Context { params, mounts, log, .. } = context;
        // The two sources may differ in their frames and in their poses.
        if self.odometry_from_tf.replace(message.from_tf) != Some(message.from_tf) {
            self.frames = Arc::new(Frames::new(&params.frames, Some(message)));
            self.odometry = OdometryReader::default();
        }
        let (base, child) = (&self.frames.base, bare(&message.child_frame));
        let mounting = if child == base { None } else { mounts.find(base, child) };
        let child_on_base =
            mounting.and_then(|mounting| Some(mounting.at(message.header.stamp).ok()?.planar));
        let odometry = self.odometry.read(message, child_on_base, params, &mut log.notices)?;
        if params.scan.enabled {
            self.scans.reader.push_odometry(&odometry);
        }
        self.gyro.note_odometry(&odometry);
        self.estimator.add_odometry(odometry);
        Ok(())
    }

    fn feed_initial_pose(&mut self, pose: &InitialPoseMessage, context: &mut Context) -> Result<(), Reason> {
        // The fix is applied at the newest measurement, so the trajectory must reach that far.
        self.estimator.update();
        let motion = self.estimator.snapshot().trajectory;
        self.estimator.set_pose(pose_fix::read(pose, &context.params, motion.as_ref())?);
        context.log.counters[Input::InitialPose].used += 1;
        Ok(())
    }

    /// Takes a message of any sensor that is mounted on the base.
    fn feed_mounted(&mut self, message: Message, context: &mut Context) -> Result<(), Reason> {
        let Context { params, mounts, log, .. } = context;
        let Some(&Header { stamp, ref frame }) = message.header() else { return Ok(()) };
        // TF may have shown only since the message came whose sensor it is.
        if matches!(message, Message::Points(_)) && self.frames.is_elsewhere(frame, &mounts.tree) {
            return Err(NOT_ON_ROBOT);
        }
        let pose = params.sensor.pose.filter(|_| message.input() != Input::Imu);
        let by_tf = mounts.of(&message, &self.frames).filter(|tf| pose.is_none() || tf.at(stamp).is_ok());
        let mounting = match by_tf {
            Some(mounting) => mounting,
            None => Mounting::Fixed(fallback(pose, &message, &self.frames, &mut log.notices)?),
        };
        let vantage = Vantage { stamp, mounting, params, is_laser_scan: false };
        let Self { estimator, sightings, scans, gyro, .. } = self;
        let mount = || vantage.mounting.at(stamp);
        match message {
            Message::Landmarks(seen) => estimator.add_scan(sightings.read(&seen.observations, &vantage, log)),
            Message::Points(seen) => estimator.add_scan(sightings.read_points(&seen.points, &vantage, log)),
            Message::Scan(scan) => scans.reader.push(MountedScan { scan, mount: mount()? }, params),
            Message::Imu(imu) => estimator.add_gyro(gyro.read(&imu, &mount()?, params)?),
            _ => {}
        }
        Ok(())
    }
}
