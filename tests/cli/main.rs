//! The command-line tool and the file readers, as a user meets them.

mod bags;
mod datasets;
mod gyro;
mod limits;
mod maps;
mod paper;
mod parameters;
mod recordings;
mod released;
mod report;
mod scans;
mod solve;
mod support;
mod topics;
mod training;
mod truth;
mod walls;
