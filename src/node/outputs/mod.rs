//! The publishers. They read the newest output and never wait for the solver.

pub mod grid;
mod markers;
mod tf;

use std::sync::Arc;
use std::time::Duration;

use r2r::geometry_msgs::msg::PoseWithCovarianceStamped;
use r2r::gp_steam::msg::LandmarkMap;
use r2r::nav_msgs::msg::{Odometry, Path};
use r2r::sensor_msgs::msg::{PointCloud2, PointField};
use r2r::tf2_msgs::msg::TFMessage;
use r2r::visualization_msgs::msg::MarkerArray;
use r2r::{Publisher, QosProfile, WrappedTypesupport};

use super::clock::Wakeup;
use super::convert;
use super::process::guarded;
use super::shared::Shared;
use super::solver::SolverHandle;
use crate::input::table::Input;
use crate::pipeline::{MountedScan, Output};
use crate::{Landmark, Params, State, Time, Trajectory};

const MAX_PATH_POSES: usize = 2_000;
const MAP_POLL: Duration = Duration::from_millis(100);

pub fn send<T: WrappedTypesupport + 'static>(publisher: &Publisher<T>, message: &T) {
    if let Err(error) = publisher.publish(message) {
        tracing::error!("could not publish a {}: {error}", std::any::type_name::<T>());
    }
}

fn readers<T: WrappedTypesupport + 'static>(publisher: &Publisher<T>) -> usize {
    publisher.get_inter_process_subscription_count().unwrap_or_default()
}

pub fn is_read<T: WrappedTypesupport + 'static>(publisher: &Publisher<T>) -> bool {
    readers(publisher) > 0
}

pub fn send_if_read<T: WrappedTypesupport + 'static>(publisher: &Publisher<T>, build: impl FnOnce() -> T) {
    if is_read(publisher) {
        send(publisher, &build());
    }
}

/// Tells an estimate that has taken in more from one that was only made again.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Progress {
    end: Option<Time>,
    resets: u64,
    used: [u64; 5],
    has_map_link: bool,
}

impl Progress {
    fn of(output: &Output) -> Self {
        let counters = &output.counters;
        Self {
            end: output.snapshot.trajectory.as_ref().map(Trajectory::end),
            resets: counters.resets,
            used: [Input::Odometry, Input::Imu, Input::Landmarks, Input::Scan, Input::InitialPose]
                .map(|input| counters[input].used),
            has_map_link: output.map_link.is_some(),
        }
    }
}

/// What was seen at the last look while the clock stood still.
struct Standstill {
    progress: Progress,
    /// The readers of `trajectory` and `markers`, once this estimate has been drawn.
    readers: Option<[usize; 2]>,
}

pub struct Outputs {
    pose: Publisher<PoseWithCovarianceStamped>,
    pose_smoothed: Publisher<PoseWithCovarianceStamped>,
    odometry: Publisher<Odometry>,
    tf: Publisher<TFMessage>,
    trajectory: Publisher<Path>,
    markers: Publisher<MarkerArray>,
    scan_deskewed: Publisher<PointCloud2>,
    correction: tf::Correction,
    drawing: markers::Drawing,
    last_scan: Option<Arc<MountedScan>>,
    had_estimate: bool,
    published: Progress,
    standstill: Option<Standstill>,
}

impl Outputs {
    pub fn new(node: &mut r2r::Node) -> r2r::Result<Self> {
        let depth = |depth| QosProfile::default().keep_last(depth);
        Ok(Self {
            pose: node.create_publisher("pose", depth(10))?,
            pose_smoothed: node.create_publisher("pose_smoothed", depth(10))?,
            odometry: node.create_publisher("odometry", depth(10))?,
            tf: node.create_publisher("/tf", depth(100))?,
            trajectory: node.create_publisher("trajectory", depth(1).transient_local())?,
            markers: node.create_publisher("markers", depth(1).transient_local())?,
            scan_deskewed: node.create_publisher("scan_deskewed", depth(2))?,
            correction: tf::Correction::default(),
            drawing: markers::Drawing::default(),
            last_scan: None,
            had_estimate: false,
            published: Progress::default(),
            standstill: None,
        })
    }

    pub async fn run(mut self, shared: &Shared, solver: &SolverHandle) {
        let (mut ticker, mut changes) = (shared.clock.ticker(), shared.params.subscribe());
        loop {
            let rate = changes.borrow_and_update().publish_rate;
            let wakeup = tokio::select! {
                wakeup = ticker.tick(1.0 / rate, || solver.request_update()) => wakeup,
                _ = changes.changed() => continue,
            };
            let output = shared.output();
            let work = || match wakeup {
                Wakeup::Due => {
                    self.standstill = None;
                    self.publish(&output, shared);
                    self.draw(&output, shared, false);
                }
                Wakeup::ClockStopped => self.stand_still(&output, shared),
            };
            if let Err(cause) = guarded(work) {
                tracing::error!("an output was skipped; please report this: {cause}");
            }
        }
    }

    /// No tick will come for what was taken in after the last one, so that goes out once the input has stopped
    /// too. Displays that open later get it as well.
    fn stand_still(&mut self, output: &Output, shared: &Shared) {
        let progress = Progress::of(output);
        let Some(before) = self.standstill.take().filter(|before| before.progress == progress) else {
            self.standstill = Some(Standstill { progress, readers: None });
            return;
        };
        if progress != self.published {
            self.publish(output, shared);
        }
        let readers = [readers(&self.trajectory), readers(&self.markers)];
        if before.readers.is_none_or(|before| readers[0] > before[0] || readers[1] > before[1]) {
            self.draw(output, shared, true);
        }
        self.standstill = Some(Standstill { progress, readers: Some(readers) });
    }

    /// Everything but the displays.
    fn publish(&mut self, output: &Output, shared: &Shared) {
        self.published = Progress::of(output);
        let Some((trajectory, newest)) = estimate(output) else { return };
        let (frames, params, now) =
            (&*output.frames, shared.params(), shared.clock.now().unwrap_or_default());
        let ahead = (params.extrapolate_to_now && now > newest.time).then(|| trajectory.state(now));
        let current = ahead.flatten().filter(convert::is_finite).unwrap_or(newest);
        send_if_read(&self.pose, || convert::pose_with_covariance(&current, frames));
        send_if_read(&self.odometry, || convert::odometry(&current, frames));
        if params.publish_tf
            && let Some(transform) = self.correction.next(output, &current, &params, now)
        {
            shared.expect_echo(convert::heard_transform(transform.clone()));
            send(&self.tf, &TFMessage { transforms: vec![transform] });
        }
        send_if_read(&self.pose_smoothed, || convert::pose_with_covariance(&trajectory.smoothed(), frames));
        if let Some(scan) = &output.scan
            && self.last_scan.replace(scan.clone()).is_none_or(|last| !Arc::ptr_eq(&last, scan))
        {
            send_if_read(&self.scan_deskewed, || cloud(scan, trajectory, &frames.map));
        }
    }

    /// Publishes `trajectory` and `markers`. With `for_late_readers`, also if nobody reads them now.
    fn draw(&mut self, output: &Output, shared: &Shared, for_late_readers: bool) {
        let params = shared.params();
        match estimate(output) {
            Some((trajectory, newest)) => {
                self.had_estimate = true;
                if for_late_readers || is_read(&self.trajectory) {
                    send(&self.trajectory, &path(trajectory, &newest, &params, &output.frames.map));
                }
                if for_late_readers || is_read(&self.markers) {
                    send(&self.markers, &self.drawing.draw(output, trajectory, &params));
                }
            }
            // After a reset, so that RViz does not keep showing the run before it.
            None if std::mem::take(&mut self.had_estimate) => {
                let header = convert::header(shared.clock.now().unwrap_or_default(), &params.frames.map);
                send(&self.trajectory, &Path { header: header.clone(), poses: Vec::new() });
                send(&self.markers, &self.drawing.clear(header));
            }
            None => {}
        }
    }
}

fn estimate(output: &Output) -> Option<(&Trajectory, State)> {
    let trajectory = output.snapshot.trajectory.as_ref()?;
    Some((trajectory, trajectory.newest())).filter(|(_, newest)| convert::is_finite(newest))
}

/// Publishes the map whenever it changes, read or not: a late reader gets the last one sent.
pub async fn keep_map_published(publisher: Publisher<LandmarkMap>, shared: &Shared) {
    let mut last: Arc<[Landmark]> = Arc::default();
    loop {
        let output = shared.output();
        let (map, trajectory) = (&output.snapshot.map, &output.snapshot.trajectory);
        if !Arc::ptr_eq(&last, map) && last != *map {
            let time = trajectory.as_ref().map(Trajectory::end).or(shared.clock.now()).unwrap_or_default();
            send(&publisher, &convert::landmark_map(time, &output.frames.map, map));
        }
        last = map.clone();
        drop(output);
        tokio::time::sleep(MAP_POLL).await;
    }
}

/// At most `limit` times over the published history, `step` seconds apart or a multiple of that.
/// They stay the same from one output to the next, so that a display does not flicker.
fn sample_times(
    trajectory: &Trajectory,
    history: f64,
    step: f64,
    limit: usize,
) -> impl Iterator<Item = Time> {
    let from = trajectory.start().max(trajectory.end().after(-history));
    let step = step * (trajectory.end().since(from) / step / (limit - 1) as f64).ceil().max(1.0);
    let nanos = ((step * 1e9).round() as i64).max(1);
    let first = from.nanos() + (-from.nanos()).rem_euclid(nanos);
    let times = (0..limit as i64).map(move |index| Time::from_nanos(first.saturating_add(index * nanos)));
    times.take_while(|&time| time < trajectory.end())
}

fn path(trajectory: &Trajectory, newest: &State, params: &Params, frame: &str) -> Path {
    let times =
        sample_times(trajectory, params.trajectory.history, params.trajectory.step, MAX_PATH_POSES - 1);
    let poses = times.filter_map(|time| Some((time, trajectory.pose(time).filter(|pose| pose.is_finite())?)));
    let poses = poses.chain([(newest.time, newest.pose)]);
    let poses = poses.map(|(time, pose)| convert::pose_stamped(time, frame, pose)).collect();
    Path { header: convert::header(newest.time, frame), poses }
}

fn cloud(scan: &MountedScan, trajectory: &Trajectory, frame: &str) -> PointCloud2 {
    let points = scan.deskew(trajectory);
    let field = |(name, offset): (&str, u32)| PointField {
        name: name.to_owned(),
        offset,
        datatype: PointField::FLOAT32 as u8,
        count: 1,
    };
    PointCloud2 {
        header: convert::header(scan.scan.header.stamp, frame),
        height: 1,
        width: points.len() as u32,
        fields: [("x", 0), ("y", 4), ("z", 8), ("intensity", 12)].map(field).to_vec(),
        is_bigendian: false,
        point_step: 16,
        row_step: 16 * points.len() as u32,
        data: points.iter().flatten().flat_map(|value| value.to_le_bytes()).collect(),
        is_dense: true,
    }
}
