//! What came of a run. Every run is checked for what must always hold.

use std::cell::RefCell;
use std::ops::Range;
use std::sync::Once;

use nalgebra::Matrix3;

use super::kit::*;
use crate::pipeline::{Counters, Notice};
use crate::{Calibration, Solution, State};

/// Asserts that a figure is under a limit, and shows both.
macro_rules! assert_under {
    ($figure:expr, $limit:expr) => {{
        let (figure, limit) = ($figure, $limit);
        assert!(figure < limit, "{} is {figure}, not under {limit}", stringify!($figure));
    }};
}
pub(super) use assert_under;

thread_local!(static LOG: RefCell<Vec<u8>> = RefCell::default());

struct ThreadLog;

impl std::io::Write for ThreadLog {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        LOG.with_borrow_mut(|log| log.write(bytes))
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// Metres between two poses.
pub fn gap(a: Pose, b: Pose) -> f64 {
    distance([a.x, a.y], [b.x, b.y])
}

/// The odom frame's pose in the map, if that is what would be published.
pub fn map_to_odom(output: &Output) -> Option<Pose> {
    match output.map_link.as_ref()?.placement {
        ChildPlacement::InMap { pose, .. } => Some(pose),
        ChildPlacement::OnBase(_) => None,
    }
}

/// What an update would have published.
#[derive(Clone, Debug, PartialEq)]
pub struct Update {
    pub newest: State,
    pub map_to_odom: Option<Pose>,
    pub localization: Localization,
}

impl Update {
    pub fn of(output: &Output) -> Option<Self> {
        let newest = output.snapshot.trajectory.as_ref()?.newest();
        let all_finite = |values: &[f64]| values.iter().all(|value| value.is_finite());
        assert!(newest.pose.is_finite() && all_finite(&newest.velocity), "{newest:?}");
        for covariance in [newest.pose_covariance, newest.velocity_covariance].map(Matrix3::from) {
            assert!(all_finite(covariance.as_slice()) && covariance.cholesky().is_some(), "{newest:?}");
        }
        let map_to_odom = map_to_odom(output);
        assert!(map_to_odom.is_none_or(|pose| pose.is_finite()));
        Some(Self { newest, map_to_odom, localization: output.snapshot.health.localization })
    }

    /// The squared error in standard deviations; 3 on average is honest.
    pub fn nees(&self, truth: Pose) -> f64 {
        crate::estimator::tests::drive::nees(&self.newest, truth)
    }
}

pub struct Outcome {
    pub updates: Vec<Update>,
    pub solution: Solution,
    pub counters: Counters,
    pub notices: Vec<Notice>,
    pub log: String,
    truth: Vec<(Time, Pose)>,
}

impl Outcome {
    pub fn of(run: &Run) -> Self {
        static LOGGING: Once = Once::new();
        LOGGING.call_once(|| tracing_subscriber::fmt().with_ansi(false).with_writer(|| ThreadLog).init());
        LOG.take();
        let mut player = run.player(Pipeline::recording(&run.params, run.loaded_map[..].into()).unwrap());
        let mut updates = Vec::new();
        let mut note = |output| updates.extend(Update::of(&output));
        player.play_with(&run.messages, &mut note);
        let finished = player.pipeline.finish(&mut note);
        let solution = finished.estimator.finish().unwrap();
        let counters = finished.counters.with(&solution.health);
        for (_, noun, tally) in counters.tallies() {
            assert_eq!(tally.used + tally.dropped_total(), tally.received, "{noun}: {tally:?}");
        }
        let sent = run.messages.iter().filter(|message| is_odometry(message)).count();
        assert_eq!(counters[Input::Odometry].received, sent as u64 + counters.from_tf[Input::Odometry]);
        let log = String::from_utf8(LOG.take()).unwrap();
        Self { updates, solution, counters, notices: finished.last.notices, log, truth: run.truth.clone() }
    }

    /// The text of a notice, which must also be in the log.
    #[track_caller]
    pub fn notice(&self, name: &str) -> &str {
        let found = self.notices.iter().find(|notice| notice.name == name);
        let text = &found.unwrap_or_else(|| panic!("no {name} in {:?}", self.notices)).text;
        assert!(self.log.contains(&text[..20]), "{text} is not in {}", self.log);
        text
    }

    #[track_caller]
    pub fn calibration(&self, name: &str) -> Calibration {
        *self.solution.health.calibration.iter().find(|found| found.name == name).unwrap()
    }

    pub fn dropped(&self, input: Input, reason: &str) -> u64 {
        self.counters[input].dropped_for(reason)
    }

    /// Asserts that no odometry was dropped, and under one in so many sightings.
    #[track_caller]
    pub fn assert_few_dropped(&self, one_in: u64) {
        assert_eq!(self.counters[Input::Odometry].dropped_total(), 0);
        let sightings = &self.counters[Input::Landmarks];
        assert_under!(sightings.dropped_total(), sightings.received / one_in);
    }

    pub fn noticed(&self, name: &str) -> bool {
        self.notices.iter().any(|notice| notice.name == name)
    }

    /// The smoothed trajectory's RMS distance from the truth after a rigid fit.
    pub fn error(&self) -> f64 {
        let pairs = self.pairs(0.0..f64::INFINITY);
        rms(&pairs, Pose::fit(&pairs))
    }

    /// The same over a stretch, with no fit.
    pub fn unaligned_error(&self, during: Range<f64>) -> f64 {
        rms(&self.pairs(during), Pose::default())
    }

    /// The greatest distance of a mapped landmark from its true place, after the trajectory's fit.
    pub fn map_error(&self, truth: &[Landmark]) -> f64 {
        let fit = Pose::fit(&self.pairs(0.0..f64::INFINITY));
        let error = |mapped: &Landmark| {
            let at = fit.transform([mapped.x, mapped.y]);
            let same = |known: &&Landmark| known.id == mapped.id;
            truth.iter().find(same).map_or(f64::INFINITY, |known| distance(at, [known.x, known.y]))
        };
        self.solution.map.iter().map(error).fold(0.0, f64::max)
    }

    /// The greatest distance between the two smoothed trajectories.
    pub fn difference(&self, other: &Self) -> f64 {
        let poses = |time| self.solution.trajectory.pose(time).zip(other.solution.trajectory.pose(time));
        let gaps: Vec<_> =
            self.truth.iter().filter_map(|&(time, _)| poses(time)).map(|(a, b)| gap(a, b)).collect();
        assert!(gaps.len() * 10 > self.truth.len() * 9, "the trajectories hardly overlap");
        gaps.into_iter().fold(0.0, f64::max)
    }

    /// Never empty.
    #[track_caller]
    pub fn updates_during(&self, during: Range<f64>) -> Vec<&Update> {
        let is_during = |update: &&Update| during.contains(&update.newest.time.since(at(0.0)));
        let updates: Vec<_> = self.updates.iter().filter(is_during).collect();
        assert!(!updates.is_empty(), "no update during {during:?}");
        updates
    }

    fn pairs(&self, during: Range<f64>) -> Vec<([f64; 2], [f64; 2])> {
        let wanted: Vec<_> =
            self.truth.iter().filter(|(time, _)| during.contains(&time.since(at(0.0)))).collect();
        let pair = |&&(time, truth): &&(Time, Pose)| {
            self.solution.trajectory.pose(time).map(|pose| ([pose.x, pose.y], [truth.x, truth.y]))
        };
        let pairs: Vec<_> = wanted.iter().filter_map(pair).collect();
        let (covered, all) = (pairs.len(), wanted.len());
        assert!(covered * 10 > all * 9, "the trajectory covers {covered} of {all}");
        pairs
    }
}

fn rms(pairs: &[([f64; 2], [f64; 2])], fit: Pose) -> f64 {
    let squares = pairs.iter().map(|&(estimate, truth)| distance(fit.transform(estimate), truth).powi(2));
    (squares.sum::<f64>() / pairs.len() as f64).sqrt()
}
