//! The estimated trajectory, to be queried at any time.

mod curve;
mod history;
mod span;

use std::sync::{Arc, OnceLock};

use nalgebra::Matrix3;

use history::Entry;
pub(super) use history::{Chunk, History};
pub(crate) use span::{Span, SpanCovariance, locate};

use crate::prior::{Prior, pose_of};
use crate::solver::{Block, BorderCovariance, CholeskyRow, Sweep, Vector6};
use crate::{Pose, Time};

/// Seconds of silence that `Trajectory::times` still fills in.
const LONGEST_SAMPLED_SILENCE: f64 = 7200.0;

/// Whether a state may still change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// It has left the window.
    Final,
    /// Later measurements will refine it.
    InWindow,
    /// It lies past the newest measurement.
    Extrapolated,
}

/// The base's pose and velocity at one time.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct State {
    /// The time asked for.
    pub time: Time,
    /// Whether it may still change.
    pub status: Status,
    /// In the map frame.
    pub pose: Pose,
    /// In the body frame: forward, leftward, yaw rate.
    pub velocity: [f64; 3],
    /// Of x, y and yaw in the map frame; it includes the map's uncertainty.
    pub pose_covariance: [[f64; 3]; 3],
    /// Of `velocity`.
    pub velocity_covariance: [[f64; 3]; 3],
}

impl State {
    pub(super) fn new(prior: &Prior, time: Time, status: Status, (mean, full): (Vector6, Block)) -> Self {
        let (velocity, rows) = prior.body_velocity(&mean);
        let rates = if prior.has_map_velocity() {
            Block::from_fn(|row, column| if row < 3 { 0.0 } else { rows[row - 3][column] }).sandwich(&full)
        } else {
            full
        };
        let corner = |block: &Block, at: usize| {
            [at, at + 1, at + 2].map(|i| [at, at + 1, at + 2].map(|j| 0.5 * (block[(i, j)] + block[(j, i)])))
        };
        let (pose_covariance, velocity_covariance) =
            (definite(corner(&full, 0)), definite(corner(&rates, 3)));
        Self { time, status, pose: pose_of(&mean), velocity, pose_covariance, velocity_covariance }
    }
}

/// Variances many orders of magnitude apart can leave the smallest to rounding, even below zero.
/// Whoever inverts the covariance must not meet that, so it is raised to the size of the rounding.
#[inline]
fn definite(covariance: [[f64; 3]; 3]) -> [[f64; 3]; 3] {
    const MARGIN: f64 = 1e-12;
    let [[xx, xy, xz], [_, yy, yz], [.., zz]] = covariance;
    let second = yy - xy * xy / xx;
    let third = zz - xz * xz / xx - (yz - xy * xz / xx).powi(2) / second;
    if xx > 0.0 && second > MARGIN * yy && third > MARGIN * zz {
        return covariance;
    }
    let Some(mut eigen) = Matrix3::from(covariance).try_symmetric_eigen(f64::EPSILON, 100) else {
        return (Matrix3::identity() / MARGIN).into();
    };
    let floor = MARGIN * eigen.eigenvalues.amax().max(MARGIN);
    eigen.eigenvalues.apply(|value| *value = value.abs().max(floor));
    let mended = eigen.recompose();
    ((mended + mended.transpose()) / 2.0).into()
}

/// The spans still in the window. Their covariances cost more than the rest of an update, and are
/// seldom all wanted, so the first reader who asks works them out from the factor.
#[derive(Debug, Default)]
pub(super) struct Recent {
    pub spans: Vec<Span>,
    /// One for each span, and one for the last state.
    pub rows: Vec<Arc<CholeskyRow>>,
    pub border: Arc<BorderCovariance>,
    pub covariances: OnceLock<Vec<SpanCovariance>>,
}

impl Recent {
    pub fn covariances(&self) -> &[SpanCovariance] {
        self.covariances.get_or_init(|| {
            let mut sweep = Sweep::default();
            sweep.restart(&self.border);
            let mut later = Block::ZERO;
            let mut all = Vec::with_capacity(self.rows.len());
            for row in self.rows.iter().rev() {
                let span = SpanCovariance::step(&mut sweep, row, &self.border, later);
                later = span.from;
                all.push(span);
            }
            all.reverse();
            all
        })
    }
}

#[derive(Debug)]
pub(super) struct Contents {
    pub prior: Prior,
    pub history: History,
    pub recent: Recent,
    pub start: Time,
    /// Seconds past the newest measurement that may be queried.
    pub horizon: f64,
    pub newest: State,
    pub smoothed: State,
}

/// An immutable, continuous-time estimate. Clones are cheap and may be queried from any thread.
#[derive(Clone, Debug)]
pub struct Trajectory(pub(super) Arc<Contents>);

impl Trajectory {
    /// A finished trajectory that runs up to the measurement at `end`; `None` if it has no span.
    pub(super) fn finished(prior: Prior, history: History, end: Time, horizon: f64) -> Option<Self> {
        let (start, Entry { span, covariance: ends, .. }) = (history.start()?, history.find(end)?);
        let newest = State::new(&prior, end, Status::Final, span.mean_and_covariance(&prior, end, ends));
        let recent = Recent::default();
        Some(Self(Arc::new(Contents { prior, history, recent, start, horizon, newest, smoothed: newest })))
    }

    /// The oldest time that can be queried.
    pub fn start(&self) -> Time {
        self.0.start
    }

    /// The newest measurement's time.
    pub fn end(&self) -> Time {
        self.0.newest.time
    }

    /// The pose at `time`; `None` before `start` or more than `trajectory.horizon` past `end`.
    pub fn pose(&self, time: Time) -> Option<Pose> {
        if !self.covers(time) {
            return None;
        }
        let span = match self.recent_index(time) {
            Some(index) => &self.0.recent.spans[index],
            None => match self.0.history.find(time)? {
                Entry { span, curve: Some(curve), .. } if time < span.end => {
                    return Some(curve.pose(time.since(span.start)));
                }
                Entry { span, .. } => span,
            },
        };
        Some(pose_of(&span.mean(&self.0.prior, time)))
    }

    /// The pose and velocity at `time` with their covariances; `None` where `pose` is.
    pub fn state(&self, time: Time) -> Option<State> {
        let Contents { prior, history, recent, .. } = &*self.0;
        if !self.covers(time) {
            return None;
        }
        let (span, ends, status) = match self.recent_index(time) {
            Some(index) => (&recent.spans[index], &recent.covariances()[index], Status::InWindow),
            None => history.find(time).map(|entry| (&entry.span, &*entry.covariance, Status::Final))?,
        };
        let status = if time > self.end() { Status::Extrapolated } else { status };
        Some(State::new(prior, time, status, span.mean_and_covariance(prior, time, ends)))
    }

    /// The state at `end`.
    pub fn newest(&self) -> State {
        self.0.newest
    }

    /// The state at the old end of the window.
    pub fn smoothed(&self) -> State {
        self.0.smoothed
    }

    /// Times `step` seconds apart from `from` to `end`, leaving out silences of more than two hours.
    pub fn times(&self, from: Time, step: f64) -> impl Iterator<Item = Time> + '_ {
        let step = Time::default().after(step).nanos().max(1);
        let following = move |time: &Time| {
            let silence = self.span(*time).filter(|span| span.interval.duration > LONGEST_SAMPLED_SILENCE);
            let skipped =
                silence.map_or(0, |span| span.end.nanos().saturating_sub(time.nanos()).max(1) - 1) / step;
            time.nanos().checked_add(skipped * step)?.checked_add(step).map(Time::from_nanos)
        };
        std::iter::successors(Some(from), following).take_while(|time| *time <= self.end())
    }

    /// How many estimated states it holds.
    pub fn knot_count(&self) -> usize {
        self.0.history.len() + self.0.recent.spans.len() + 1
    }

    #[inline]
    fn covers(&self, time: Time) -> bool {
        time >= self.start() && time.since(self.end()) <= self.0.horizon
    }

    #[inline]
    fn recent_index(&self, time: Time) -> Option<usize> {
        let spans = &self.0.recent.spans;
        (spans.first()?.start <= time).then(|| locate(spans.len(), |index| spans[index].start, time))
    }

    #[inline]
    fn span(&self, time: Time) -> Option<&Span> {
        match self.recent_index(time) {
            Some(index) => self.0.recent.spans.get(index),
            None => self.0.history.find(time).map(|entry| &entry.span),
        }
    }
}
