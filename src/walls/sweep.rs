//! A laser scan as the estimator takes it: hits on the floor plan, each with its own time.

use super::view::{Hit, MAX_RANGE, View};
use crate::geometry::distance;
use crate::{Pose, Time};

/// Neighbouring hits within this many metres are averaged, so that a near wall does not outweigh a far one.
const SPACING: f64 = 0.05;
/// More hits than this, which only foliage or noise gives, are thinned to bound the work of one scan.
const MAX_HITS: usize = 2_000;
/// The motion during a sweep is taken to be linear over each of this many pieces.
const PIECES: usize = 4;

#[derive(Clone, Debug)]
pub struct Sweep {
    /// Halfway between the first hit and the last.
    pub time: Time,
    /// Seconds from the first hit to the last.
    pub duration: f64,
    /// The sensor's pose on the base.
    pub mount: Pose,
    /// In the order of the beams, each on the base as that stood when it was measured.
    points: Vec<[f32; 2]>,
    /// Seconds after `time`.
    lags: Vec<f32>,
}

impl Sweep {
    /// Each beam is where it hit on the base, and its seconds after `stamp`.
    pub fn new(stamp: Time, mount: Pose, beams: impl Iterator<Item = ([f64; 2], f64)>) -> Self {
        let mut groups: Vec<([f64; 2], [f64; 4])> = Vec::new();
        for (at @ [x, y], lag) in beams.filter(|(at, _)| distance(*at, [mount.x, mount.y]) <= MAX_RANGE) {
            match groups.last_mut() {
                Some((first, sums)) if distance(*first, at) < SPACING => {
                    *sums = [sums[0] + x, sums[1] + y, sums[2] + lag, sums[3] + 1.0];
                }
                _ => groups.push((at, [x, y, lag, 1.0])),
            }
        }
        let groups = Vec::from_iter(groups.iter().step_by(groups.len().div_ceil(MAX_HITS).max(1)));
        let lags = || groups.iter().map(|(_, [.., lag, count])| lag / count);
        let (first, last) = (lags().next().unwrap_or_default(), lags().next_back().unwrap_or_default());
        Self {
            time: stamp.after(first.midpoint(last)),
            duration: (last - first).abs(),
            mount,
            points: groups
                .iter()
                .map(|(_, [x, y, _, count])| [(x / count) as f32, (y / count) as f32])
                .collect(),
            lags: lags().map(|lag| (lag - first.midpoint(last)) as f32).collect(),
        }
    }

    pub fn start(&self) -> Time {
        self.time.after(-self.duration / 2.0)
    }

    pub fn end(&self) -> Time {
        self.time.after(self.duration / 2.0)
    }

    /// As seen from the base at `time`, if `motion` gives the base's pose in that frame after so many seconds.
    pub fn view(&self, motion: impl Fn(f64) -> Pose) -> View {
        let (origin, step) = ([self.mount.x as f32, self.mount.y as f32], self.duration / PIECES as f64);
        if step == 0.0 {
            return View { origin, points: self.points.clone() };
        }
        let poses: [Pose; PIECES + 1] =
            std::array::from_fn(|at| motion(at as f64 * step - self.duration / 2.0));
        let place = |(point, &lag): (&[f32; 2], &f32)| {
            let progress = (f64::from(lag) + self.duration / 2.0) / step;
            let piece = (progress as usize).min(PIECES - 1);
            let pose = poses[piece].towards(&poses[piece + 1], progress - piece as f64);
            pose.transform(point.map(f64::from)).map(|value| value as f32)
        };
        View { origin, points: self.points.iter().zip(&self.lags).map(place).collect() }
    }

    /// The hits of a view that was made of this sweep.
    pub fn hits(&self, view: &View) -> Vec<Hit> {
        view.hits().zip(&self.lags).filter_map(|(hit, &lag)| Some(Hit { lag: lag.into(), ..hit? })).collect()
    }
}
