//! Takes laser scans through the scan front end to the estimator, and keeps the last few for deskewing.

use std::collections::VecDeque;
use std::sync::Arc;

use super::MountedScan;
use super::pass::{Context, Pass};
use crate::Time;
use crate::input::mounts::Mounting;
use crate::input::points::MAX_SIGHTINGS;
use crate::input::push_bounded;
use crate::input::reasons::{TILTED, TOO_LARGE};
use crate::input::scan::ScanReader;
use crate::input::sightings::{SightingReader, Vantage};
use crate::input::table::Input;

/// The most scans that wait for the trajectory to reach their last beam.
const RECENT_SCANS: usize = 16;

#[derive(Default)]
pub struct Scans {
    pub reader: ScanReader,
    sightings: SightingReader,
    recent: VecDeque<Arc<MountedScan>>,
}

impl Pass {
    /// Hands the estimator the landmarks of each scan that need not wait for its beams' times to be found, or
    /// with `flush` of all.
    pub fn feed_scans(&mut self, flush: bool, context: &mut Context) {
        let Context { params, mounts, log, .. } = context;
        let mut any = false;
        while let Some((mounted, mut found)) = self.scans.reader.pop(flush, params) {
            // Each of the scans that were held is matched against an estimate that includes those before it.
            if std::mem::replace(&mut any, true) {
                self.estimator.update();
            }
            let scan = &mounted.scan;
            self.estimator
                .retime_sightings(scan.header.stamp, std::mem::take(&mut self.scans.reader.retimed));
            if params.scan.reflector_intensity > 0.0 && !scan.has_intensities() {
                log.notices.raise("no_intensities", || {
                    "`scan` has no intensities, so no reflector can be found; turn them on in the driver"
                        .to_owned()
                });
            }
            log.counters[Input::Landmarks].received += found.len() as u64;
            log.counters[Input::Landmarks].drop(TOO_LARGE, found.len().saturating_sub(MAX_SIGHTINGS) as u64);
            found.truncate(MAX_SIGHTINGS);
            let by_tf = mounts.of_ranging_sensor(&scan.header.frame, &self.frames);
            let by_tf = by_tf.filter(|mounting| mounting.at(scan.header.stamp).is_ok());
            let mounting = by_tf.unwrap_or(Mounting::Fixed(mounted.mount));
            let vantage = Vantage { stamp: scan.header.stamp, mounting, params, is_laser_scan: true };
            match params.scan.walls.then(|| mounted.sweep()) {
                Some(Some(sweep)) => self.estimator.add_sweep(sweep),
                Some(None) => log.counters[Input::Scan].drop(TILTED, 1),
                None => log.counters[Input::Scan].used += 1,
            }
            self.estimator.add_scan(self.scans.sightings.read(&found, &vantage, log));
            push_bounded(&mut self.scans.recent, RECENT_SCANS, Arc::new(mounted));
        }
        self.has_news |= any;
    }
}

impl Scans {
    /// The newest scan whose last beam is not after `end`.
    pub fn newest_until(&mut self, end: Time) -> Option<Arc<MountedScan>> {
        let covered = self.recent.iter().rposition(|scan| scan.end() <= end)?;
        self.recent.drain(..covered);
        self.recent.front().cloned()
    }
}
