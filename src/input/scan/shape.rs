//! The shapes that a cluster of points is tried against. Each fit gives its sum of squared distances.

use nalgebra::{Matrix3, Vector3};

type Point = [f64; 2];

const ITERATIONS: usize = 6;

/// What the outline of a cluster says about a circle whose centre is near the x axis.
pub struct Silhouette {
    /// The sine of half the angle that the circle covers.
    pub sine: f64,
    /// The uncertainty, in radians, in that half angle and in the direction of the centre.
    pub stddev: f64,
}

pub struct Circle {
    pub centre: Point,
    pub radius: f64,
    /// Of the centre's x and y.
    pub variance: [f64; 2],
    pub squares: f64,
}

/// Gauss-Newton on the distances to the circle. A short, noisy arc alone hardly fixes the radius, so the
/// silhouette takes part too.
pub fn circle(points: &[Point], noise: f64, silhouette: &Silhouette) -> Option<Circle> {
    let Silhouette { sine, stddev } = *silhouette;
    let mean_depth = points.iter().map(|point| point[0]).sum::<f64>() / points.len() as f64;
    let range = mean_depth / (1.0 - std::f64::consts::FRAC_PI_4 * sine);
    let weight = noise / (stddev * range);
    let mut state = Vector3::new(range, 0.0, range * sine);
    let mut fit = None;
    for _ in 0..ITERATIONS {
        let (mut information, mut gradient, mut squares) = (Matrix3::zeros(), Vector3::zeros(), 0.0);
        let mut add = |row: Vector3<f64>, residual: f64| {
            information += row * row.transpose();
            gradient += row * residual;
        };
        for point in points {
            let (x, y) = (state.x - point[0], state.y - point[1]);
            let distance = (x * x + y * y).sqrt();
            add(Vector3::new(x / distance, y / distance, -1.0), distance - state.z);
            squares += (distance - state.z).powi(2);
        }
        add(Vector3::new(0.0, weight, 0.0), weight * state.y);
        add(Vector3::new(-weight * sine, 0.0, weight), weight * (state.z - sine * state.x));
        let inverse = information.try_inverse()?;
        let variance = [inverse.m11, inverse.m22].map(|entry| entry * noise * noise);
        fit = Some(Circle { centre: [state.x, state.y], radius: state.z, variance, squares });
        state -= inverse * gradient;
    }
    fit.filter(|circle| circle.squares.is_finite() && circle.variance.iter().all(|&variance| variance > 0.0))
}

/// Sums of 1, x, y, x², xy and y².
#[derive(Clone, Copy, Default)]
struct Moments([f64; 6]);

impl Moments {
    fn of(points: &[Point]) -> Self {
        points.iter().fold(Self::default(), |sums, &point| sums.with(point, 1.0))
    }

    fn with(self, [x, y]: Point, weight: f64) -> Self {
        let terms = [1.0, x, y, x * x, x * y, y * y];
        Self(std::array::from_fn(|i| self.0[i] + weight * terms[i]))
    }

    /// xx, xy and yy about the mean.
    fn scatter(self) -> [f64; 3] {
        let [count, x, y, xx, xy, yy] = self.0;
        [xx - x * x / count, xy - x * y / count, yy - y * y / count]
    }
}

fn smaller_eigenvalue([xx, xy, yy]: [f64; 3]) -> f64 {
    (xx + yy) / 2.0 - ((xx - yy) / 2.0).hypot(xy)
}

pub fn line(points: &[Point]) -> f64 {
    smaller_eigenvalue(Moments::of(points).scatter())
}

/// Two lines at a right angle: turning the second part's scatter by a quarter makes them one line fit.
pub fn corner(points: &[Point]) -> f64 {
    let (mut before, mut after) = (Moments::default(), Moments::of(points));
    let split = |&point: &Point| {
        (before, after) = (before.with(point, 1.0), after.with(point, -1.0));
        let (a, b) = (before.scatter(), after.scatter());
        smaller_eigenvalue([a[0] + b[2], a[1] - b[1], a[2] + b[0]])
    };
    points[..points.len() - 1].iter().map(split).fold(f64::INFINITY, f64::min)
}
