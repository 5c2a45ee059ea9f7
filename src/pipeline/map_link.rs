//! The one transform that hangs the robot's tree from the map (REP-105).

use std::time::Duration;

use super::pass::Context;
use crate::geometry::wrap;
use crate::input::frames::Frames;
use crate::input::odometry::OdometryReader;
use crate::input::order::{PATIENCE, Wait};
use crate::input::transforms::{Chain, KEPT, TransformTree, flatten};
use crate::{Pose, Time, Trajectory};

/// Seconds of stamps in which odometry must start, or else the robot is taken to have none.
const ODOMETRY_WAIT: f64 = 3.0;

/// map → `child`, such that map → base through TF is the estimate.
#[derive(Clone, Debug, PartialEq)]
pub struct MapLink {
    pub child: String,
    pub placement: ChildPlacement,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ChildPlacement {
    /// An odom frame, which only drifts: its pose in the map, and the newest stamp that relates it to the base.
    InMap { pose: Pose, newest: Time },
    /// A frame that moves with the robot: its pose on the base.
    OnBase(Pose),
}

#[derive(Debug, Default)]
pub struct MapLinker {
    link: Option<MapLink>,
    /// The first measurement.
    pub start: Option<Wait>,
}

impl MapLinker {
    /// `None` while the child is not known, and where it has another parent.
    pub fn update(
        &mut self,
        trajectory: &Trajectory,
        odometry: &OdometryReader,
        frames: &Frames,
        context: &mut Context,
    ) -> Option<MapLink> {
        let (tree, end) = (&context.mounts.tree, trajectory.end());
        let by_wheels = odometry.pose_before(end);
        let odom = frames.odom_in(tree, &context.params.frames).or(by_wheels.map(|_| &*frames.odom));
        let root = || tree.lineage(&frames.base).take_while(|&frame| frame != frames.map).last();
        let child = odom.or_else(|| root().filter(|_| self.has_waited_for_odometry(end, context.now)))?;
        self.link.take_if(|link| link.child != child);

        let chain = tree.chain(child, &frames.base);
        let lag = chain.as_ref().and_then(Chain::slowest).map_or(0.0, |samples| end.since(samples.newest()));
        let by_tf = chain.as_ref().filter(|_| lag < KEPT).and_then(|chain| place_by_tf(chain, trajectory));
        // Such a transform has stopped, or is on another clock. One that has only just started is awaited.
        let is_astray = by_tf.is_none() && lag.abs() > ODOMETRY_WAIT;
        let by_wheels = by_wheels.filter(|_| chain.is_none() || is_astray).zip(odometry.newest());
        let by_wheels = by_wheels.and_then(|((time, base), newest)| place(trajectory, time, base, newest));
        if let Some(placement) = by_tf.or(by_wheels) {
            self.link = Some(MapLink { child: child.to_owned(), placement });
        }

        let conflict = conflict(tree, &frames.map, child, end);
        let (map, notices) = (&frames.map, &mut context.log.notices);
        let has_rival = context.placed_by_others.contains(child)
            || tree.parent(child).is_some_and(|(parent, _)| parent == map);
        match conflict {
            _ if context.recording || !context.params.publish_tf => {}
            Some([parent, other]) => notices.raise("tf_conflict", || {
                format!(
                    "{map} → {child} is not published, since TF already has {parent} → {other}; remove that \
                     transform, or set frames.map or publish_tf: false"
                )
            }),
            None if has_rival => notices.raise("tf_rival", || {
                format!(
                    "another node publishes {map} → {child} too, so the robot will jump between two poses; \
                     stop that node, leave its transform out of the bag, or set frames.map or publish_tf: false"
                )
            }),
            None if is_astray => notices.raise("tf_astray", || {
                let (base, side) = (&frames.base, if lag > 0.0 { "behind" } else { "ahead of" });
                format!(
                    "{child} → {base} on /tf is stamped {:.1} s {side} the sensors, so {map} → {child} cannot follow \
                     it; check that its publisher is running, and on the same clock",
                    lag.abs()
                )
            }),
            None => {}
        }
        self.link.clone().filter(|_| conflict.is_none())
    }

    /// A frame that seems to be a root may only be waiting for its parent to be discovered.
    fn has_waited_for_odometry(&self, end: Time, now: Duration) -> bool {
        self.start
            .is_some_and(|start| end.since(start.stamp) >= ODOMETRY_WAIT && now >= start.arrival + PATIENCE)
    }
}

/// `chain` leads from the child to the base.
fn place_by_tf(chain: &Chain, trajectory: &Trajectory) -> Option<ChildPlacement> {
    let end = trajectory.end();
    let newest = chain.slowest().map_or(end, |samples| samples.newest());
    let time = newest.min(end);
    let base = flatten(&chain.at(time)?);
    if chain.is_static() {
        return Some(ChildPlacement::OnBase(base.inverse()));
    }
    // A wild stamp on `/tf` must not take ours along.
    place(trajectory, time, base, if newest.since(end) < KEPT { newest } else { end })
}

/// Compares the estimate with the base's pose in the child at the same instant, so that motion cancels.
fn place(trajectory: &Trajectory, time: Time, base: Pose, newest: Time) -> Option<ChildPlacement> {
    let pose = trajectory.pose(time)?.compose(&base.inverse());
    Some(ChildPlacement::InMap { pose: Pose::new(pose.x, pose.y, wrap(pose.yaw)), newest })
}

/// The transform, as its parent and child, that ours would give a second parent or close into a loop.
fn conflict<'a>(tree: &'a TransformTree, map: &'a str, child: &'a str, now: Time) -> Option<[&'a str; 2]> {
    // tf2 forgets a moving transform that has stopped.
    let live_parent = |frame| {
        let (parent, link) = tree.parent(frame)?;
        link.samples().is_none_or(|samples| now.since(samples.newest()) < KEPT).then_some([parent, frame])
    };
    let second_parent = live_parent(child).filter(|[parent, _]| *parent != map);
    second_parent.or_else(|| live_parent(map).filter(|_| tree.lineage(map).any(|frame| frame == child)))
}
