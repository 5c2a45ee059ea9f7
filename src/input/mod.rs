//! Messages to measurements: validation, clocks, order, transforms, scan features.

pub mod counters;
pub mod frames;
pub mod imu;
pub mod message;
pub mod mounts;
mod noise;
pub mod notices;
pub mod odometry;
pub mod order;
pub mod points;
pub mod pose_fix;
pub mod reasons;
pub mod scan;
pub mod sightings;
pub mod sim_clock;
pub mod stamped;
pub mod table;
pub mod tf_measurements;
pub mod timeline;
pub mod transforms;
mod twist_check;

use std::collections::VecDeque;

/// Appends `item`, in place of the oldest one if there are already `capacity`.
pub fn push_bounded<T>(recent: &mut VecDeque<T>, capacity: usize, item: T) {
    if recent.len() == capacity {
        recent.pop_front();
    }
    recent.push_back(item);
}
