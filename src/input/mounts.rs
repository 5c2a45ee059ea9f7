//! Where each sensor sits on the base.

use std::f64::consts::FRAC_PI_2;

use nalgebra::{Isometry3, Point3, UnitQuaternion, Vector3};

use super::frames::Frames;
use super::message::Message;
use super::notices::Notices;
use super::reasons::{STALE_TRANSFORM, WORLD_FRAME};
use super::transforms::{Chain, TransformTree, bare, flatten};
use crate::geometry::wrap;
use crate::{Pose, Reason, Time};

/// The most frames whose lookup is remembered.
const REMEMBERED: usize = 64;

/// A sensor's pose on the base.
#[derive(Clone, Copy, Debug)]
pub struct Mount {
    pub spatial: Isometry3<f64>,
    /// The level frame under the sensor, with z up, in which the estimator takes its sightings.
    pub planar: Pose,
    /// The vertical part of the sensor's z axis: 1 upright, −1 upside down.
    up: f64,
}

impl Mount {
    pub fn new(spatial: Isometry3<f64>) -> Self {
        Self { spatial, planar: flatten(&spatial), up: (spatial.rotation * Vector3::z()).z }
    }

    pub fn level(pose: Pose) -> Self {
        Self::new(Isometry3::new(Vector3::new(pose.x, pose.y, 0.0), Vector3::z() * pose.yaw))
    }

    /// Whether the sensor's plane is too steep to tell directions on the ground.
    pub fn is_tilted(&self) -> bool {
        self.up.abs() < 0.5
    }

    /// Takes a range and bearing from the sensor's own plane to `planar`.
    pub fn project(&self, range: f64, bearing: f64) -> (f64, f64) {
        if self.up.abs() > 1.0 - 1e-9 {
            return (range, wrap(bearing * self.up.signum()));
        }
        let ray = self.spatial.rotation * Vector3::new(bearing.cos(), bearing.sin(), 0.0);
        (range * ray.xy().norm(), wrap(ray.y.atan2(ray.x) - self.planar.yaw))
    }

    /// The range and bearing from `planar` of a point in the sensor's frame, whatever its height.
    pub fn locate(&self, point: [f64; 3]) -> (f64, f64) {
        let on_base = self.spatial * Point3::from(point);
        let (x, y) = (on_base.x - self.planar.x, on_base.y - self.planar.y);
        (x.hypot(y), wrap(y.atan2(x) - self.planar.yaw))
    }
}

/// How a frame is joined to the base.
pub enum Mounting<'a> {
    Fixed(Mount),
    Moving(Chain<'a>),
    /// Points that were put into a frame such as odom, but were still seen from the robot.
    World(Chain<'a>),
}

impl Mounting<'_> {
    pub fn at(&self, time: Time) -> Result<Mount, Reason> {
        let placed = |chain: &Chain| chain.at(time).map(Mount::new).ok_or(STALE_TRANSFORM);
        match self {
            Self::Fixed(mount) => Ok(*mount),
            Self::Moving(chain) => placed(chain),
            Self::World(chain) => Ok(Mount { planar: Pose::default(), ..placed(chain)? }),
        }
    }
}

#[derive(Debug)]
struct Lookup {
    base: String,
    frame: String,
    /// `None` if the two are not joined.
    mount: Option<Mount>,
}

/// The transforms, with the static lookups that every message repeats remembered.
#[derive(Debug, Default)]
pub struct Mounts {
    pub tree: TransformTree,
    lookups: Vec<Lookup>,
    /// The tree's revision that `lookups` are of.
    revision: u64,
}

impl Mounts {
    /// `None` if no transforms join the two.
    pub fn find(&mut self, base: &str, frame: &str) -> Option<Mounting<'_>> {
        let frame = bare(frame);
        if self.lookups.len() == REMEMBERED || self.revision != self.tree.revision() {
            self.lookups.clear();
            self.revision = self.tree.revision();
        }
        if let Some(known) = self.lookups.iter().find(|known| known.frame == frame && known.base == base) {
            return known.mount.map(Mounting::Fixed);
        }
        let mount = match self.tree.chain(base, frame) {
            Some(chain) if !chain.is_static() => return Some(Mounting::Moving(chain)),
            chain => chain.and_then(|chain| chain.at(Time::default())).map(Mount::new),
        };
        self.lookups.push(Lookup { base: base.to_owned(), frame: frame.to_owned(), mount });
        mount.map(Mounting::Fixed)
    }

    /// The mounting of a message's sensor, if the transforms give it.
    pub fn of(&mut self, message: &Message, frames: &Frames) -> Option<Mounting<'_>> {
        let frame = &message.header()?.frame;
        if !matches!(message, Message::Points(_)) {
            return self.of_ranging_sensor(frame, frames);
        }
        self.find(&frames.base, frame).map(|mounting| match mounting {
            Mounting::Moving(chain) if chain.carries_base() => Mounting::World(chain),
            mounting => mounting,
        })
    }

    /// Nothing measures ranges from the odom frame's origin, so that name is a driver's mistake.
    pub fn of_ranging_sensor(&mut self, frame: &str, frames: &Frames) -> Option<Mounting<'_>> {
        self.find(&frames.base, frame).filter(|_| bare(frame) != frames.odom)
    }
}

/// The mount of a sensor that no transform places: `sensor.pose`, or else the base's own pose.
pub fn fallback(
    pose: Option<[f64; 3]>,
    message: &Message,
    frames: &Frames,
    notices: &mut Notices,
) -> Result<Mount, Reason> {
    let (base, frame) = (&frames.base, message.header().map_or("", |header| bare(&header.frame)));
    let gives_points = matches!(message, Message::Points(_));
    if gives_points && frame == frames.odom {
        return Err(WORLD_FRAME);
    }
    let is_imu = matches!(message, Message::Imu(_));
    if is_imu {
        notices.raise("missing_imu_transform", || {
            format!("no transform from `{base}` to `{frame}`, so the IMU is taken to be upright; publish one on /tf_static")
        });
    } else if pose.is_none() {
        notices.raise("missing_transform", || {
            format!(
                "no transform from `{base}` to `{frame}`, so the sensor is taken to be at the base's origin; \
                 publish one on /tf_static or set sensor.pose"
            )
        });
    }
    let level = Mount::level(pose.unwrap_or_default().into());
    // REP-103: a frame with such a name has z forward, x right and y down.
    let optical = UnitQuaternion::from_euler_angles(-FRAC_PI_2, 0.0, -FRAC_PI_2);
    Ok(if (gives_points || is_imu) && frame.contains("optical") {
        Mount { spatial: level.spatial * optical, ..level }
    } else {
        level
    })
}
