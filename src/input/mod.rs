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
mod pose_history;
pub mod reasons;
pub mod scan;
pub mod sightings;
pub mod sim_clock;
pub mod stamped;
pub mod table;
pub mod tf_measurements;
pub mod timeline;
pub mod transforms;
