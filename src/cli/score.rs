//! Errors against ground truth.

use std::collections::HashMap;
use std::path::PathBuf;

use nalgebra::{Matrix3, Vector3};
use rstar::RTree;
use rstar::primitives::GeomWithData;
use serde::Serialize;

use crate::geometry::{distance, wrap};
use crate::io::FileError;
use crate::io::truth::Truth;
use crate::{Landmark, Pose, State, Time, Trajectory};

/// Metres within which landmarks without common ids are taken for the same.
const SAME_LANDMARK: f64 = 1.0;

#[derive(clap::Args)]
pub(super) struct TruthArgs {
    /// Ground truth, as rows of `t x y z qx qy qz qw` or of `t x y`
    #[arg(long, value_name = "FILE.tum")]
    pub truth: Option<PathBuf>,
    /// Where on the base the truth was measured, such as a GPS antenna's place
    #[arg(long, value_name = "X,Y[,YAW]", requires = "truth", value_parser = parse_offset, allow_hyphen_values = true)]
    truth_offset: Option<Pose>,
}

fn parse_offset(text: &str) -> Result<Pose, String> {
    let number = |cell: &str| cell.trim().parse().ok().filter(|number: &f64| number.abs() <= 1e3);
    match text.trim_matches(['[', ']']).split(',').map(number).collect::<Vec<_>>()[..] {
        [Some(x), Some(y)] => Ok(Pose::new(x, y, 0.0)),
        [Some(x), Some(y), Some(yaw)] => Ok(Pose::new(x, y, yaw)),
        _ => Err("write it as x,y or x,y,yaw in metres and radians".to_owned()),
    }
}

impl TruthArgs {
    pub fn load(&self) -> Result<Option<Reference>, FileError> {
        let Some(path) = &self.truth else { return Ok(None) };
        let offset = self.truth_offset.unwrap_or_default();
        Ok(Some(Reference { path: path.clone(), truth: Truth::load(path)?, offset }))
    }
}

/// Ground truth for one point of the robot.
pub(super) struct Reference {
    path: PathBuf,
    pub truth: Truth,
    /// That point's pose on the base.
    pub offset: Pose,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub(super) struct Errors {
    pub position_rmse: f64,
    pub position_median: f64,
    pub position_p90: f64,
    pub position_max: f64,
    pub heading_rmse: Option<f64>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub(super) struct Accuracy {
    pub poses: usize,
    pub unaligned: Errors,
    /// After `fit`.
    pub aligned: Errors,
    /// The rigid motion that takes the estimated positions closest to the true ones.
    #[serde(skip)]
    pub fit: Pose,
}

/// How the truth is brought into the map frame before errors are held against the covariance.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Frame {
    /// Not at all: a loaded map is in the truth's frame.
    Map,
    /// The first poses coincide, since a new map's covariance is relative to its first pose.
    FirstPose,
    /// By the rigid fit, where the truth has no heading or starts late.
    RigidFit,
}

/// Normalised estimation error squared; an honest covariance gives a mean near `degrees_of_freedom`.
#[derive(Clone, Debug, Serialize)]
pub(super) struct Nees {
    pub mean: f64,
    pub frame: Frame,
    pub degrees_of_freedom: usize,
    /// Only a rough guide, since the covariance does not refer to the fitted frame.
    pub mean_after_fit: f64,
}

/// The estimate minus the truth at one time, in the map frame.
pub(super) struct Deviation {
    pub time: Time,
    pub error: [f64; 3],
    pub stddev: [f64; 3],
    pub nees: Option<f64>,
}

#[derive(Serialize)]
pub(super) struct Score {
    pub has_heading: bool,
    pub smoothed: Accuracy,
    pub newest: Option<Accuracy>,
    pub nees: Nees,
    #[serde(skip)]
    pub deviations: Vec<Deviation>,
}

impl Reference {
    /// Scores `trajectory` at the truth's own times, and `newest` against the interpolated truth.
    pub fn score(
        &self,
        trajectory: &Trajectory,
        newest: &[(Time, Pose)],
        in_loaded_map: bool,
    ) -> Result<Score, FileError> {
        let covered = self.truth.poses.iter().filter(|(time, _)| *time <= trajectory.end());
        let pairs: Vec<(State, Pose)> =
            covered.filter_map(|&(time, truth)| Some((trajectory.state(time)?, truth))).collect();
        let smoothed = self.accuracy(pairs.iter().map(|(state, truth)| (state.pose, *truth)));
        let smoothed = smoothed.ok_or_else(|| self.no_overlap(trajectory))?;
        let newest =
            self.accuracy(newest.iter().filter_map(|&(time, pose)| Some((pose, self.truth.at(time)?))));

        let (first, first_truth) = &pairs[0];
        let (frame, truth_to_map) = if in_loaded_map {
            (Frame::Map, Pose::default())
        } else if self.truth.has_heading && first.time.since(trajectory.start()) < 1.0 {
            (Frame::FirstPose, first.pose.compose(&self.offset).compose(&first_truth.inverse()))
        } else {
            (Frame::RigidFit, smoothed.fit.inverse())
        };
        // A new map's first pose is exact by definition, so it has no covariance to test.
        let pairs = &pairs[usize::from(frame != Frame::Map)..];
        let deviations = |to_map: Pose| {
            pairs.iter().map(move |(state, truth)| self.deviation(state, to_map.compose(truth)))
        };
        let mean_after_fit = mean(deviations(smoothed.fit.inverse()).filter_map(|deviation| deviation.nees));
        let deviations: Vec<_> = deviations(truth_to_map).collect();
        let has_heading = self.truth.has_heading;
        let nees = Nees {
            mean: mean(deviations.iter().filter_map(|deviation| deviation.nees)),
            frame,
            degrees_of_freedom: if has_heading { 3 } else { 2 },
            mean_after_fit,
        };
        Ok(Score { has_heading, smoothed, newest, nees, deviations })
    }

    fn no_overlap(&self, trajectory: &Trajectory) -> FileError {
        let times = [self.truth.poses.first(), self.truth.poses.last()].map(|pose| pose.map(|pose| pose.0));
        let [first, last] = times.map(Option::unwrap_or_default);
        let (start, end) = (trajectory.start(), trajectory.end());
        let problem = format!("its times, {first} to {last}, miss those of the run, {start} to {end}");
        FileError::new(&self.path, problem)
    }

    /// From pairs of the base's estimated pose and the truth.
    fn accuracy(&self, pairs: impl Iterator<Item = (Pose, Pose)>) -> Option<Accuracy> {
        let pairs: Vec<_> = pairs.map(|(base, truth)| (base.compose(&self.offset), truth)).collect();
        if pairs.is_empty() {
            return None;
        }
        let fit = Pose::fit(&pairs.iter().map(|(a, b)| ([a.x, a.y], [b.x, b.y])).collect::<Vec<_>>());
        let errors = |motion: Pose| {
            let mut distances: Vec<_> =
                pairs.iter().map(|(a, b)| distance(motion.transform([a.x, a.y]), [b.x, b.y])).collect();
            distances.sort_unstable_by(f64::total_cmp);
            let turns = pairs.iter().map(|(a, b)| wrap(motion.yaw + a.yaw - b.yaw));
            Errors {
                position_rmse: rms(distances.iter().copied()),
                position_median: quantile(&distances, 0.5),
                position_p90: quantile(&distances, 0.9),
                position_max: quantile(&distances, 1.0),
                heading_rmse: self.truth.has_heading.then(|| rms(turns)),
            }
        };
        Some(Accuracy { poses: pairs.len(), unaligned: errors(Pose::default()), aligned: errors(fit), fit })
    }

    fn deviation(&self, state: &State, truth: Pose) -> Deviation {
        let point = state.pose.compose(&self.offset);
        let lever =
            Matrix3::new(1.0, 0.0, state.pose.y - point.y, 0.0, 1.0, point.x - state.pose.x, 0.0, 0.0, 1.0);
        let covariance = lever * Matrix3::from(state.pose_covariance) * lever.transpose();
        let error = Vector3::new(point.x - truth.x, point.y - truth.y, wrap(point.yaw - truth.yaw));
        let nees = if self.truth.has_heading {
            covariance.cholesky().map(|factor| error.dot(&factor.solve(&error)))
        } else {
            let (covariance, error) = (covariance.fixed_view::<2, 2>(0, 0), error.xy());
            covariance.cholesky().map(|factor| error.dot(&factor.solve(&error)))
        };
        let stddev = covariance.diagonal().map(f64::sqrt).into();
        Deviation { time: state.time, error: error.into(), stddev, nees }
    }
}

/// An estimated map against a surveyed one.
#[derive(Clone, Debug, Serialize)]
pub(super) struct MapScore {
    pub matched_by: &'static str,
    pub matched: usize,
    /// Surveyed, but not in the estimate.
    pub missing: usize,
    /// In the estimate, but not surveyed.
    pub extra: usize,
    /// After the trajectory's rigid fit, where there is a true trajectory.
    pub rmse: Option<f64>,
    /// After a rigid fit of the landmarks themselves.
    pub rmse_own_fit: Option<f64>,
    /// From the map frame to the survey's.
    #[serde(skip)]
    pub fit: Pose,
}

impl MapScore {
    pub fn new(map: &[Landmark], survey: &[Landmark], has_ids: bool, trajectory_fit: Option<Pose>) -> Self {
        let place = |landmark: &Landmark| [landmark.x, landmark.y];
        let surveyed: HashMap<_, _> =
            survey.iter().filter(|_| has_ids).map(|known| (known.id, place(known))).collect();
        let mut pairs: Vec<_> =
            map.iter().filter_map(|found| Some((place(found), *surveyed.get(&found.id)?))).collect();
        let matched_by = if pairs.is_empty() { "distance" } else { "id" };
        if pairs.is_empty() {
            let motion = trajectory_fit.unwrap_or_default();
            let moved =
                map.iter().map(|found| GeomWithData::new(motion.transform(place(found)), place(found)));
            let mut unmatched = RTree::bulk_load(moved.collect());
            for known in survey.iter().map(place) {
                let nearest = unmatched.nearest_neighbor(&known);
                if nearest.is_some_and(|found| distance(*found.geom(), known) < SAME_LANDMARK) {
                    pairs.extend(unmatched.pop_nearest_neighbor(&known).map(|found| (found.data, known)));
                }
            }
        }
        let rmse = |motion: Pose| {
            (!pairs.is_empty())
                .then(|| rms(pairs.iter().map(|(found, known)| distance(motion.transform(*found), *known))))
        };
        let own_fit = Pose::fit(&pairs);
        Self {
            matched_by,
            matched: pairs.len(),
            missing: survey.len() - pairs.len(),
            extra: map.len() - pairs.len(),
            rmse: trajectory_fit.and_then(rmse),
            rmse_own_fit: rmse(own_fit),
            fit: trajectory_fit.unwrap_or(own_fit),
        }
    }
}

pub(super) fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

pub(super) fn rms(values: impl Iterator<Item = f64>) -> f64 {
    mean(values.map(|value| value * value)).sqrt()
}

/// Interpolated between ranks, as NumPy does; NaN if there are no values.
pub(super) fn quantile(sorted: &[f64], share: f64) -> f64 {
    let rank = share * sorted.len().saturating_sub(1) as f64;
    let [below, above] =
        [rank.floor(), rank.ceil()].map(|at| sorted.get(at as usize).copied().unwrap_or(f64::NAN));
    below + (above - below) * rank.fract()
}
