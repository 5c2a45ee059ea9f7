//! Ground truth: brought into the map's frame, and held against the estimate's covariance.

use nalgebra::{Matrix3, Vector3};

use super::ascent::{Evidence, ascend};
use super::fit::Fit;
use crate::estimator::{Problem, Span};
use crate::geometry::wrap;
use crate::prior::pose_of;
use crate::solver::NotDefinite;
use crate::{Pose, Time};

/// Seconds; denser truth is thinned, since the estimator does not resolve faster motion.
const LEAST_SPACING: f64 = 0.08;
/// A pose is a glitch if it stands out from its neighbours this many times more than nineteen in twenty do.
const GLITCH: f64 = 5.0;
/// Neighbours on each side.
const NEIGHBOURS: usize = 3;
/// Metres or radians that are never a glitch.
const LEAST_GLITCH: f64 = 1e-3;
/// The noise is rescaled only if the NEES is too high by more than this factor,
const NEES_MARGIN: f64 = 1.3;
/// and its variance by no more than this, since beyond it the truth is likelier at fault.
const LARGEST_RESCALING: f64 = 16.0;
/// One pose's NEES counts for no more than this.
const LARGEST_NEES: f64 = 100.0;

/// Where the robot really was, in any fixed frame.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct GroundTruth {
    /// In any order, with gaps if need be; those that are not finite are passed over.
    pub poses: Vec<(Time, Pose)>,
    /// False for positions alone, such as GPS gives.
    pub has_heading: bool,
    /// The pose on the base of the point that the truth is of.
    pub offset: Pose,
}

impl GroundTruth {
    /// True poses of the base itself.
    pub const fn new(poses: Vec<(Time, Pose)>) -> Self {
        Self { poses, has_heading: true, offset: Pose::new(0.0, 0.0, 0.0) }
    }
}

/// The base's true pose in the map, with the estimate's count of whole turns.
#[derive(Clone, Copy, Debug)]
pub struct TruePose {
    pub time: Time,
    pub pose: Pose,
    /// The estimate's, in the body frame.
    pub velocity: [f64; 3],
}

impl GroundTruth {
    /// The part that `problem` covers, fitted rigidly to its estimate, which also lends a missing heading.
    pub(super) fn in_map(&self, problem: &Problem) -> Vec<TruePose> {
        let covered = problem.knots[0].time..=problem.knots[problem.knots.len() - 1].time;
        let usable = |(time, pose): &(Time, Pose)| covered.contains(time) && pose.is_finite();
        let mut poses: Vec<_> = self.poses.iter().copied().filter(usable).collect();
        poses.sort_by_key(|(time, _)| *time);
        poses.dedup_by(|later, kept| later.0.since(kept.0) < LEAST_SPACING);
        let (truth, errors) = self.fitted(&poses, problem);
        let mut is_inlier = inliers(&errors).into_iter();
        poses.retain(|_| is_inlier.next().unwrap_or(true));
        if poses.len() == truth.len() { truth } else { self.fitted(&poses, problem).0 }
    }

    /// After a rigid fit.
    pub(super) fn position_rmse(&self, problem: &Problem) -> f64 {
        let poses = self.in_map(problem);
        let squared = |TruePose { time, pose, .. }: &TruePose| {
            let mean = problem.mean(*time);
            (pose.x - mean[0]).powi(2) + (pose.y - mean[1]).powi(2)
        };
        (poses.iter().map(squared).sum::<f64>() / poses.len().max(1) as f64).sqrt()
    }

    /// With each one's difference from the estimate.
    fn fitted(&self, poses: &[(Time, Pose)], problem: &Problem) -> (Vec<TruePose>, Vec<[f64; 3]>) {
        let states: Vec<_> = poses.iter().map(|(time, _)| problem.mean(*time)).collect();
        let pairs = poses.iter().zip(&states);
        let point = [self.offset.x, self.offset.y];
        let places =
            pairs.clone().map(|((_, pose), state)| ([pose.x, pose.y], pose_of(state).transform(point)));
        let to_map = Pose::fit(&places.collect::<Vec<_>>());
        let convert = |(&(time, pose), state): (&(Time, Pose), _)| {
            let (estimate, mut pose) = (pose_of(state), to_map.compose(&pose));
            let heading = estimate.yaw + self.offset.yaw;
            pose.yaw = heading + if self.has_heading { wrap(pose.yaw - heading) } else { 0.0 };
            let pose = pose.compose(&self.offset.inverse());
            let error = [pose.x - estimate.x, pose.y - estimate.y, pose.yaw - estimate.yaw];
            (TruePose { time, pose, velocity: problem.model.prior.body_velocity(state).0 }, error)
        };
        pairs.map(convert).unzip()
    }
}

/// False where motion capture has swapped two markers, or GPS has leapt, for a pose or two.
fn inliers(errors: &[[f64; 3]]) -> Vec<bool> {
    let quantile = |mut values: Vec<f64>, share: f64| {
        values.sort_by(f64::total_cmp);
        values.get((share * values.len() as f64) as usize).copied().unwrap_or_default()
    };
    let mut is_inlier = vec![true; errors.len()];
    for axis in 0..3 {
        let leap = |at: usize| {
            let around = &errors[at.saturating_sub(NEIGHBOURS)..errors.len().min(at + NEIGHBOURS + 1)];
            (errors[at][axis] - quantile(around.iter().map(|error| error[axis]).collect(), 0.5)).abs()
        };
        let leaps: Vec<_> = (0..errors.len()).map(leap).collect();
        let limit = LEAST_GLITCH.max(GLITCH * quantile(leaps.clone(), 0.95));
        is_inlier.iter_mut().zip(leaps).for_each(|(is_inlier, leap)| *is_inlier &= leap <= limit);
    }
    is_inlier
}

/// Raises all the noise by one factor, if the estimate is further from the truth than both covariances
/// allow: errors that every sensor shares leave no trace in the residuals. Returns the mean NEES.
pub fn calibrate(
    fit: &mut Fit,
    truth: &[TruePose],
    truth_variance: [f64; 2],
    progress: &mut dyn FnMut(),
) -> Result<f64, NotDefinite> {
    let (variance, mut factor) = (fit.variance, [1.0]);
    let mut nees = mean_nees(fit, truth, truth_variance)?;
    if nees > 3.0 * NEES_MARGIN {
        ascend(&mut factor, &[1.0..=LARGEST_RESCALING], |&[factor]| {
            progress();
            fit.variance = variance.map(|variance| variance * factor);
            nees = mean_nees(fit, truth, truth_variance)?;
            Ok::<_, NotDefinite>([Evidence { observed: nees, expected: 3.0 }])
        })?;
        fit.excess = fit.excess.map(|excess| excess * factor[0]);
    }
    Ok(nees)
}

fn mean_nees(fit: &mut Fit, truth: &[TruePose], [position, heading]: [f64; 2]) -> Result<f64, NotDefinite> {
    let own = Matrix3::from_diagonal(&Vector3::new(position, position, heading));
    let (mut sum, mut backwards) = (0.0, truth.iter().rev().peekable());
    let mut system = fit.solve()?;
    let Problem { knots, model, .. } = &fit.problem;
    system.covariances(|marginal| {
        let span = Span::new(&knots[marginal.index], &knots[marginal.index + 1]);
        while let Some(TruePose { time, pose, .. }) = backwards.next_if(|truth| truth.time >= span.start) {
            let (mean, covariance) = span.mean_and_covariance(&model.prior, *time, &marginal.span);
            let error = Vector3::new(pose.x - mean[0], pose.y - mean[1], wrap(pose.yaw - mean[2]));
            let factor = (own + Matrix3::from_fn(|row, column| covariance[(row, column)])).cholesky();
            sum += factor.map_or(0.0, |factor| error.dot(&factor.solve(&error))).min(LARGEST_NEES);
        }
    });
    Ok(sum / truth.len() as f64)
}
