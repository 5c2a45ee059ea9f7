//! Fits one scan's points to another's, by iterated closest points with a robust loss.

use nalgebra::{Matrix2, Matrix2x3, Matrix3, Vector2, Vector3};
use rstar::RTree;
use rstar::primitives::GeomWithData;

use crate::Pose;
use crate::geometry::distance;

/// A point's neighbours on a surface are among this many on each side, and within `PATCH` metres or
/// that many beam spacings.
const NEIGHBOURS: usize = 3;
const PATCH: f64 = 0.15;
/// The squared residual, in variances, at which a point counts as half an outlier.
const HALF_OUTLIER: f64 = 9.0;
/// The first iteration takes the guess's uncertainty as noise, and each later one half as much as the last.
const ITERATIONS: i32 = 8;

/// A hit on the ground plane.
#[derive(Clone, Copy, Debug)]
pub struct Point {
    pub at: [f64; 2],
    /// Metres between neighbouring beams at its range.
    pub spacing: f64,
}

/// The points of the scan that stays put, each with the covariance of where another scan hits its surface.
pub struct Surface(RTree<GeomWithData<[f64; 2], Matrix2<f64>>>);

/// A pose, with standard deviations of x, y and yaw.
#[derive(Clone, Copy, Debug)]
pub struct Guess {
    pub pose: Pose,
    pub stddev: [f64; 3],
}

impl Guess {
    /// How far `pose` is from it, in standard deviations.
    pub fn error(&self, pose: &Pose) -> Vector3<f64> {
        Vector3::new(pose.x - self.pose.x, pose.y - self.pose.y, pose.yaw - self.pose.yaw)
            .component_div(&Vector3::from(self.stddev))
    }
}

pub struct Fit {
    pub pose: Pose,
    /// For each point, from 0 on the surface to 1 far from it.
    pub losses: Vec<f64>,
}

impl Fit {
    pub fn loss(&self) -> f64 {
        self.losses.iter().sum()
    }
}

impl Surface {
    /// `points` are in the order of their beams.
    pub fn new(points: &[Point], range_stddev: f64) -> Self {
        let noise = Matrix2::identity() * 2.0 * range_stddev * range_stddev;
        let patch =
            |(index, point): (usize, &Point)| GeomWithData::new(point.at, shape(points, index) + noise);
        Self(RTree::bulk_load(points.iter().enumerate().map(patch).collect()))
    }

    /// Searches from `start`. `guess` decides what the points leave open, as along a corridor.
    pub fn fit(&self, points: &[Point], start: Pose, guess: &Guess) -> Fit {
        let mut pose = start;
        let [along, across, yaw] = guess.stddev;
        let prior = Matrix3::from_diagonal(&Vector3::from(guess.stddev).map(f64::recip));
        for iteration in 0..ITERATIONS {
            let (mut hessian, mut gradient) = (prior * prior, prior * guess.error(&pose));
            for point in points {
                let at = pose.transform(point.at);
                let lever = Vector2::new(pose.y - at[1], at[0] - pose.x);
                let uncertainty = along.max(across).powi(2) + lever.norm_squared() * yaw * yaw;
                let Some((residual, information, loss)) =
                    self.compare(at, uncertainty * 0.25_f64.powi(iteration))
                else {
                    continue;
                };
                let jacobian = Matrix2x3::new(1.0, 0.0, lever.x, 0.0, 1.0, lever.y);
                let weighted = jacobian.transpose() * information * (1.0 - loss).powi(2);
                hessian += weighted * jacobian;
                gradient += weighted * residual;
            }
            let Some(step) = hessian.cholesky().map(|factor| factor.solve(&gradient)) else { break };
            pose = Pose::new(pose.x - step.x, pose.y - step.y, pose.yaw - step.z);
        }
        let loss = |point: &Point| self.compare(pose.transform(point.at), 0.0).map_or(1.0, |(.., loss)| loss);
        Fit { pose, losses: points.iter().map(loss).collect() }
    }

    /// The offset from the nearest point, its information with `uncertainty` m² added, and its Geman-McClure loss.
    fn compare(&self, at: [f64; 2], uncertainty: f64) -> Option<(Vector2<f64>, Matrix2<f64>, f64)> {
        // The tree panics on distances that it cannot order.
        let nearest = (at[0].hypot(at[1]) < 1e9).then(|| self.0.nearest_neighbor(&at))??;
        let residual = Vector2::from(at) - Vector2::from(*nearest.geom());
        let information = (nearest.data + Matrix2::identity() * uncertainty).try_inverse()?;
        let squared = residual.dot(&(information * residual));
        Some((residual, information, squared / (squared + HALF_OUTLIER)))
    }
}

/// The scatter of a point's neighbours: long on a wall, and as wide as the beams' spacing where it is alone.
fn shape(points: &[Point], index: usize) -> Matrix2<f64> {
    let centre = points[index];
    let reach = PATCH.max(NEIGHBOURS as f64 * centre.spacing);
    let beside = &points[index.saturating_sub(NEIGHBOURS)..points.len().min(index + NEIGHBOURS + 1)];
    let near = beside.iter().filter(|other| distance(other.at, centre.at) <= reach);
    let offsets = near.map(|other| Vector2::from(other.at) - Vector2::from(centre.at));
    let (count, scatter) = offsets.fold((0.0, Matrix2::zeros()), |(count, sum), offset| {
        (count + 1.0, sum + offset * offset.transpose())
    });
    if count < 3.0 { Matrix2::identity() * centre.spacing.powi(2) / 6.0 } else { scatter / count }
}
