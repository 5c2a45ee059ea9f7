//! The shapes that a cluster of points is tried against. Each fit gives its sum of squared distances.

use nalgebra::{Matrix3, Vector3, Vector6};

type Point = [f64; 2];

const ITERATIONS: usize = 6;

pub struct Circle {
    pub centre: Point,
    pub radius: f64,
    /// Of the centre's x and y.
    pub variance: [f64; 2],
    pub squares: f64,
}

/// Gauss-Newton on the distances to the circle. A short, noisy arc alone hardly fixes the radius, so the
/// silhouette takes part too: the centre is near the x axis, and `sine` is that of half the angle covered.
/// `stddev` is the uncertainty, in radians, in that half angle and in the direction of the centre.
pub fn circle(points: &[Point], noise: f64, sine: f64, stddev: f64) -> Option<Circle> {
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

/// What a point adds to the moments of a set.
fn moments(&[x, y]: &Point) -> Vector6<f64> {
    Vector6::new(1.0, x, y, x * x, x * y, y * y)
}

/// xx, xy and yy about the mean.
fn scatter(moments: Vector6<f64>) -> [f64; 3] {
    let [count, x, y, xx, xy, yy] = moments.into();
    [xx - x * x / count, xy - x * y / count, yy - y * y / count]
}

fn smaller_eigenvalue([xx, xy, yy]: [f64; 3]) -> f64 {
    (xx + yy) / 2.0 - ((xx - yy) / 2.0).hypot(xy)
}

pub fn line(points: &[Point]) -> f64 {
    smaller_eigenvalue(scatter(points.iter().map(moments).sum()))
}

/// Two lines at a right angle: turning the second part's scatter by a quarter makes them one line fit.
pub fn corner(points: &[Point]) -> f64 {
    let (mut before, mut after) = (Vector6::zeros(), points.iter().map(moments).sum::<Vector6<f64>>());
    let split = |point: &Point| {
        (before, after) = (before + moments(point), after - moments(point));
        let (a, b) = (scatter(before), scatter(after));
        smaller_eigenvalue([a[0] + b[2], a[1] - b[1], a[2] + b[0]])
    };
    points[..points.len() - 1].iter().map(split).fold(f64::INFINITY, f64::min)
}
