//! Fits a scan to patches by iterated closest points, with a point-to-line error and a robust loss.

use nalgebra::{Matrix3, Matrix6, Vector2, Vector3, Vector6};

use super::surface::{REACH, Surface, Surfel};
use super::view::Hit;
use crate::Pose;
use crate::geometry::wrap;

const MAX_ITERATIONS: i32 = 12;
/// A step below this, in metres and radians, is the last.
const SETTLED: f64 = 3e-4;
/// The squared residual, in variances, at which a hit counts as half an outlier.
const HALF_OUTLIER: f64 = 6.0;
/// Metres of range at which a hit's variance has doubled.
const FAR: f64 = 10.0;
/// Standard deviations of the pose and the twist about where a fit starts. They only settle what the hits leave open.
const LEEWAY: [f64; 6] = [0.3, 0.3, 0.2, 0.3, 0.3, 0.5];
/// The variance of a normal that no number of views removes.
const LEAST_NORMAL_VARIANCE: f64 = 1e-4;
/// Noise in the normals of a bare corridor feigns information along it. A direction counts only with this
/// many times that much.
const FEIGNED: f64 = 2.0;

/// So many hits may fit by chance anywhere within reach, and so many may be of somebody who walks along.
const CHANCE: f64 = 1.5;
const PERSON: f64 = 12.0;

/// A surface, and the pose of the frame of the fit in that surface's frame.
#[derive(Clone, Copy)]
pub struct Target<'a> {
    pub surface: &'a Surface,
    pub frame: Pose,
}

#[derive(Clone, Copy, Debug)]
pub struct Match {
    pub pose: Pose,
    /// Of a small motion in the base's own frame. It is zero in a direction that the surfaces leave open.
    pub information: Matrix3<f64>,
    /// What the hits add to the body velocity by which they were deskewed.
    pub twist: [f64; 3],
    /// The number of hits that fit, each counted by how well.
    pub fitted: f64,
    /// The scatter of those hits over what was expected, in variances.
    pub scatter: f64,
}

/// One hit against one surfel.
struct Row {
    /// In the base's frame.
    normal: Vector2<f64>,
    normal_variance: f64,
    residual: f64,
    variance: f64,
    /// From 1 on the surface to 0 far from it. Its square is the weight of the Geman-McClure loss.
    closeness: f64,
    is_confirmed: bool,
}

/// The normal equations in the pose and the twist.
#[derive(Default)]
struct Equations {
    information: Matrix6<f64>,
    pull: Vector6<f64>,
    feigned: Matrix3<f64>,
    fitted: f64,
    /// `information` of the pose with every hit weighted alike, which counts the hits that fix a direction:
    /// all of them, and those of things that several views show.
    counted: [Matrix3<f64>; 2],
    /// The weighted sum of squared residuals, and of their weights.
    squares: [f64; 2],
}

#[derive(Clone, Copy)]
pub struct Matcher<'a> {
    pub targets: &'a [Target<'a>],
    /// Of a near hit about a straight wall.
    pub variance: f64,
    /// Whether there is odometry, which is better evidence than a few hits of things that only one view shows.
    /// Those may be of somebody who walks along.
    pub is_wary: bool,
}

impl Matcher<'_> {
    /// Searches from `start`, which may be off by about `REACH`.
    pub fn fit(&self, hits: &[Hit], start: Pose) -> Match {
        self.iterate(hits, start, REACH / 2.0)
    }

    /// The same from a start that is off by no more than the noise.
    pub fn polish(&self, hits: &[Hit], start: Pose) -> Match {
        self.iterate(hits, start, self.variance.sqrt())
    }

    /// What the hits say of `pose` with no search.
    pub fn measure(&self, hits: &[Hit], pose: Pose) -> Match {
        self.equations(hits, pose, [0.0; 3], 0.0).conclude(pose, [0.0; 3], self.is_wary)
    }

    /// The first iteration takes `blur` metres as further noise, and each later one half as much as the last.
    fn iterate(&self, hits: &[Hit], start: Pose, blur: f64) -> Match {
        let leeway = Vector6::from(LEEWAY).map(|stddev| stddev.powi(-2));
        let (mut pose, mut total) = (start, Vector6::<f64>::zeros());
        for iteration in 0..MAX_ITERATIONS {
            let blur = blur * blur * 0.25_f64.powi(iteration);
            let equations = self.equations(hits, pose, [total[3], total[4], total[5]], blur);
            let mut prior = Matrix6::from_diagonal(&leeway);
            prior.fixed_view_mut::<3, 3>(0, 0).zip_apply(&equations.feigned, |entry, more| *entry += more);
            let Some(factor) = (equations.information + prior).cholesky() else { break };
            let step = factor.solve(&(equations.pull - prior * total));
            (pose, total) = (pose.compose(&Pose::new(step[0], step[1], step[2])), total + step);
            if blur < self.variance && step.fixed_rows::<3>(0).amax() < SETTLED {
                break;
            }
        }
        let twist = [total[3], total[4], total[5]];
        self.equations(hits, pose, twist, 0.0).conclude(pose, twist, self.is_wary)
    }

    fn equations(&self, hits: &[Hit], pose: Pose, [forward, left, turn]: [f64; 3], blur: f64) -> Equations {
        let place = |target: &Target| {
            let pose = target.frame.compose(&pose);
            (Vector2::new(pose.x, pose.y), nalgebra::Rotation2::new(pose.yaw))
        };
        let frames: Vec<_> = self.targets.iter().map(place).collect();
        let (mut equations, mut rows) = (Equations::default(), Vec::with_capacity(frames.len()));
        for hit in hits {
            let at = hit.at + Vector2::new(forward - turn * hit.at.y, left + turn * hit.at.x) * hit.lag;
            rows.clear();
            for (target, (shift, rotation)) in self.targets.iter().zip(&frames) {
                let there = rotation * at + shift;
                let Some(surfel) = target.surface.nearest(there, rotation * hit.normal) else { continue };
                let (offset, normal) = (surfel.mean.at - there, surfel.mean.normal);
                let normal_variance = surfel.mean.normal_variance.min(0.02) + LEAST_NORMAL_VARIANCE;
                let variance =
                    self.variance_of(hit, surfel) + normal_variance * normal.perp(&offset).powi(2) + blur;
                let residual = normal.dot(&offset);
                let closeness = HALF_OUTLIER / (HALF_OUTLIER + residual * residual / variance);
                let (normal, is_confirmed) =
                    (rotation.inverse_transform_vector(&normal), surfel.lone_view.is_none());
                rows.push(Row { normal, normal_variance, residual, variance, closeness, is_confirmed });
            }
            // A hit counts once, however many patches show its surface.
            let shared = rows.iter().map(|row| row.closeness).sum::<f64>().max(1.0);
            equations.fitted += rows.iter().map(|row| row.closeness).fold(0.0, f64::max);
            for &Row { normal, normal_variance, residual, variance, closeness, is_confirmed } in &rows {
                let weight = closeness * closeness / (variance * shared);
                let by_pose = Vector3::new(normal.x, normal.y, at.perp(&normal));
                let along = Vector3::new(-normal.y, normal.x, at.dot(&normal));
                let by = Vector6::from_fn(
                    |row, _| if row < 3 { by_pose[row] } else { by_pose[row - 3] * hit.lag },
                );
                equations.information += by * (by.transpose() * weight);
                equations.pull += by * (weight * residual);
                equations.feigned += along * (along.transpose() * (weight * normal_variance));
                let counted = by_pose * (by_pose.transpose() * (weight * variance));
                equations.counted[0] += counted;
                equations.counted[1] += counted * f64::from(is_confirmed);
                equations.squares[0] += weight * residual * residual;
                equations.squares[1] += weight * variance;
            }
        }
        equations
    }

    fn variance_of(&self, hit: &Hit, surfel: &Surfel) -> f64 {
        let ranges = hit.range * hit.range + surfel.mean.range * surfel.mean.range / surfel.count;
        self.variance * (1.0 + ranges / (FAR * FAR)) + surfel.mean.thickness
    }
}

impl Equations {
    /// Takes the last step, in the directions that the hits really fix.
    fn conclude(&self, pose: Pose, twist: [f64; 3], is_wary: bool) -> Match {
        // The robust weights leave a normal residual this share of its variance.
        const KEPT: f64 = 0.66;
        let scatter = if self.squares[1] > 0.0 { self.squares[0] / (KEPT * self.squares[1]) } else { 1.0 };

        let mut found = Match { pose, information: Matrix3::zeros(), twist, fitted: self.fitted, scatter };
        let floor = self.feigned * FEIGNED + Matrix3::identity();
        let Some(root) = floor.cholesky().map(|factor| factor.unpack()) else { return found };
        let Some(whitener) = root.try_inverse() else { return found };
        let whitened = whitener * self.information.fixed_view::<3, 3>(0, 0) * whitener.transpose();
        let Some(eigen) = whitened.try_symmetric_eigen(1e-12, 50) else { return found };
        let mut step = Vector3::zeros();
        for (&ratio, axis) in eigen.eigenvalues.iter().zip(eigen.eigenvectors.column_iter()) {
            let (row, direction) = (root * axis, whitener.tr_mul(&axis));
            let count = |counted: Matrix3<f64>| {
                (1.0 - ratio.recip()) * direction.dot(&(counted * direction)) / direction.norm_squared()
            };
            let [hits, confirmed] = self.counted.map(count);
            if ratio <= 1.0 || (is_wary && hits < PERSON && 2.0 * confirmed < hits) {
                continue;
            }
            let by_chance = (REACH / 2.0).powi(2) / (1.0 + (hits / CHANCE).powi(4));
            found.information +=
                row * row.transpose() / ((ratio - 1.0).recip() + by_chance / direction.norm_squared());
            step += direction * (direction.dot(&self.pull.fixed_rows::<3>(0)) / ratio);
        }
        Match { pose: pose.compose(&Pose::new(step.x, step.y, step.z)), ..found }
    }
}

impl Match {
    fn offset_to(&self, other: &Pose) -> Vector3<f64> {
        let offset = other.seen_from(&self.pose);
        Vector3::new(offset.x, offset.y, wrap(offset.yaw))
    }

    /// With an error that all its hits share, of these standard deviations in metres and radians.
    pub fn loosened(&self, [metres, radians]: [f64; 2]) -> Self {
        let shared =
            Matrix3::from_diagonal(&Vector3::new(metres, metres, radians).map(|stddev| stddev * stddev));
        let damping = (Matrix3::identity() + self.information * shared).try_inverse().unwrap_or_default();
        Self { information: damping * self.information, ..*self }
    }

    /// Its covariance, with a metre or a radian for what it leaves open.
    pub fn covariance(&self) -> Matrix3<f64> {
        (self.information + Matrix3::identity()).try_inverse().unwrap_or_else(Matrix3::identity)
    }

    /// Its pose, but `guess` in the directions where it is uncertain by more than `stddev`.
    pub fn pose_near(&self, guess: &Pose, stddev: f64) -> Pose {
        let open =
            (self.information * (stddev * stddev) + Matrix3::identity()).try_inverse().unwrap_or_default();
        let step = open * self.offset_to(guess);
        self.pose.compose(&Pose::new(step.x, step.y, step.z))
    }
}
