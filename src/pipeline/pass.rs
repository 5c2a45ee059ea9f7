//! One stretch of forward-running time: everything that a reset forgets.

use std::collections::VecDeque;
use std::sync::Arc;

use super::warnings::{DropWarnings, HealthWatch};
use super::{Frames, MAX_SIGHTINGS, MountedScan, Output, ledger};
use crate::geometry::wrap;
use crate::input::books::Books;
use crate::input::message::{Observation, OdometryMessage};
use crate::input::mounts::{Mount, Mounts, fallback};
use crate::input::odometry::OdometryReader;
use crate::input::reasons::TOO_LARGE;
use crate::input::scan::ScanReader;
use crate::input::sightings::SightingReader;
use crate::input::stamped::{Queue, Reading, Stamped};
use crate::input::timeline::Timeline;
use crate::input::transforms::bare;
use crate::{Estimator, Params, Pose, Time, Trajectory};

/// The most scans that wait for the trajectory to reach their last beam.
const RECENT_SCANS: usize = 16;

/// What outlives a reset.
pub struct Context {
    pub params: Params,
    pub mounts: Mounts,
    pub books: Books,
    pub warnings: DropWarnings,
}

pub struct Pass {
    pub estimator: Estimator,
    pub timeline: Timeline,
    /// The resets before it.
    pub number: u64,
    /// The first stamp, and the stamp beyond which the next update is due.
    schedule: Option<(Time, Time)>,
    frames: Arc<Frames>,
    odometry: OdometryReader,
    newest_odometry: Option<Time>,
    map_to_odom: Option<Pose>,
    sightings: SightingReader,
    /// Messages that wait for their sensor's transform.
    unmounted: Queue,
    /// When the wait for transforms began.
    waiting_since: Option<Time>,
    scan_reader: ScanReader,
    scans: VecDeque<Arc<MountedScan>>,
    health: HealthWatch,
}

impl Pass {
    pub fn new(estimator: Estimator, context: &Context) -> Self {
        Self {
            estimator,
            timeline: Timeline::new(context.params.window),
            number: context.books.accounts.resets,
            schedule: None,
            frames: Arc::new(Frames::new(&context.params.frames, None)),
            odometry: OdometryReader::default(),
            newest_odometry: None,
            map_to_odom: None,
            sightings: SightingReader::default(),
            unmounted: Queue::default(),
            waiting_since: None,
            scan_reader: ScanReader::default(),
            scans: VecDeque::new(),
            health: HealthWatch::default(),
        }
    }

    pub fn holds_messages(&self) -> bool {
        !self.timeline.is_empty() || !self.unmounted.is_empty() || self.scan_reader.holds_scans()
    }

    /// Hands the estimator every message that need not wait, updating on the way as the stamps ask.
    /// With `flush`, none waits for a slower topic.
    pub fn feed(&mut self, flush: bool, context: &mut Context) -> Option<Output> {
        let mut output = None;
        self.feed_unmounted(false, context);
        while let Some(message) = self.timeline.merge.pop(flush) {
            if self.update_is_due(message.stamp(), context) {
                output = Some(self.update(context));
            }
            match &message.reading {
                Reading::Odometry(odometry) => self.feed_odometry(odometry, context),
                _ => self.unmounted.push(message),
            }
            self.feed_unmounted(false, context);
        }
        output
    }

    pub fn update(&mut self, context: &mut Context) -> Output {
        self.estimator.update();
        let snapshot = self.estimator.snapshot();
        let scan = snapshot.trajectory.as_ref().and_then(|trajectory| {
            self.follow_odometry(trajectory);
            self.newest_covered_scan(trajectory.end())
        });
        let Books { accounts, notices } = &mut context.books;
        let mut accounts = accounts.clone();
        ledger::include(&mut accounts, &snapshot.health);
        self.health.review(&snapshot.health, notices);
        context.warnings.review(&accounts, notices.elapsed());
        Output {
            map_to_odom: self.map_to_odom.filter(|_| snapshot.trajectory.is_some()),
            snapshot,
            frames: Arc::clone(&self.frames),
            newest_odometry: self.newest_odometry,
            scan,
            lidars: self.scan_reader.timings(),
            accounts,
            notices: notices.list(),
        }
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
        context.books.notices.advance(next.since(*due).max(0.0));
        *due = next;
        true
    }

    fn feed_odometry(&mut self, message: &OdometryMessage, context: &mut Context) {
        let Context { params, mounts, books, .. } = context;
        if self.newest_odometry.is_none() {
            self.frames = Arc::new(Frames::new(&params.frames, Some(message)));
        }
        self.newest_odometry = self.newest_odometry.max(Some(message.header.stamp));
        let (base, child) = (&self.frames.base, bare(&message.child_frame));
        let child_on_base =
            if child == base { None } else { mounts.find(base, child).map(|mount| mount.planar) };
        match self.odometry.read(message, child_on_base, params, &mut books.notices) {
            Ok(odometry) => {
                self.scan_reader.push_odometry(&odometry);
                self.estimator.add_odometry(odometry);
            }
            Err(reason) => books.accounts.odometry.drop(reason, 1),
        }
    }

    /// Hands over the sightings and scans whose mount is known or has been awaited long enough, or all.
    pub fn feed_unmounted(&mut self, flush: bool, context: &mut Context) {
        while let Some(message) = self.unmounted.front() {
            let (base, frame) = (&self.frames.base, &message.header().frame);
            let mount = match context.mounts.find(base, frame) {
                Some(mount) => mount,
                None => {
                    let since = *self.waiting_since.get_or_insert(message.stamp());
                    let waited = self.timeline.merge.released().map_or(0.0, |now| now.since(since));
                    // Short enough that what has waited is still inside the window.
                    let patient = waited < (0.6 * context.params.window).min(3.0) && !bare(frame).is_empty();
                    if patient && !flush && !self.unmounted.is_full() {
                        break;
                    }
                    fallback(context.params.sensor.pose, base, frame, &mut context.books.notices)
                }
            };
            match self.unmounted.pop() {
                Some(Stamped { reading: Reading::Landmarks(message), .. }) => {
                    self.feed_sightings(message.header.stamp, &message.observations, &mount, context);
                }
                Some(Stamped { reading: Reading::Scan(scan), .. }) => {
                    self.scan_reader.push(MountedScan { scan, mount }, false, &context.params);
                }
                _ => {}
            }
        }
        let mut is_backlog = false;
        while let Some((scan, found)) = self.scan_reader.pop(flush, &context.params) {
            // Each of the scans that were held is matched against an estimate that includes those before it.
            if std::mem::replace(&mut is_backlog, true) {
                self.estimator.update();
            }
            self.feed_scan(scan, found, context);
        }
    }

    fn feed_sightings(&mut self, stamp: Time, seen: &[Observation], mount: &Mount, context: &mut Context) {
        let sightings = self.sightings.read(stamp, seen, mount, &context.params, &mut context.books);
        if !sightings.is_empty() {
            self.estimator.add_scan(sightings);
        }
    }

    fn feed_scan(&mut self, mounted: MountedScan, mut found: Vec<Observation>, context: &mut Context) {
        let Context { params, books, .. } = context;
        let MountedScan { scan, mount } = &mounted;
        if params.scan.reflector_intensity > 0.0 && !scan.has_intensities() {
            books.notices.raise("no_intensities", || {
                "`scan` has no intensities, so no reflector can be found; turn them on in the driver"
                    .to_owned()
            });
        }
        books.accounts.scans.used += 1;
        books.accounts.sightings.received += found.len() as u64;
        books.accounts.sightings.drop(TOO_LARGE, found.len().saturating_sub(MAX_SIGHTINGS) as u64);
        found.truncate(MAX_SIGHTINGS);
        self.feed_sightings(scan.header.stamp, &found, mount, context);
        if self.scans.len() == RECENT_SCANS {
            self.scans.pop_front();
        }
        self.scans.push_back(Arc::new(mounted));
    }

    fn newest_covered_scan(&mut self, end: Time) -> Option<Arc<MountedScan>> {
        let covered = self.scans.iter().rposition(|scan| scan.end() <= end)?;
        self.scans.drain(..covered);
        self.scans.front().cloned()
    }

    /// Compares the estimate with the odometry's pose at the same instant, so that motion cancels.
    fn follow_odometry(&mut self, trajectory: &Trajectory) {
        if let Some((time, in_odom)) = self.odometry.pose_before(trajectory.end())
            && let Some(in_map) = trajectory.pose(time)
        {
            let pose = in_map.compose(&in_odom.inverse());
            self.map_to_odom = Some(Pose::new(pose.x, pose.y, wrap(pose.yaw)));
        }
    }
}
