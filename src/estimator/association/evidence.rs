//! The scale on which association decides: natural logarithms of odds.

use std::f64::consts::PI;

use crate::geometry::distance;

/// The odds, over a thousand to one, by which a hypothesis must beat all its rivals together.
pub const DECISIVE: f64 = 7.0;

/// The evidence for any one of several hypotheses.
pub fn any_of(each: impl IntoIterator<Item = f64>) -> f64 {
    each.into_iter().fold(f64::NEG_INFINITY, |a, b| {
        let (high, low) = (a.max(b), a.min(b));
        if low.is_finite() { high + (low - high).exp().ln_1p() } else { high }
    })
}

/// Things per square metre around one of `points`, by its third neighbour or else within `least_radius`.
pub fn crowding(point: [f64; 2], points: &[[f64; 2]], least_radius: f64) -> f64 {
    let mut apart: Vec<f64> = points.iter().map(|other| distance(*other, point)).collect();
    let rank = points.len().clamp(1, 4) - 1;
    let radius = apart.select_nth_unstable_by(rank, f64::total_cmp).1.max(least_radius);
    rank as f64 / (PI * radius * radius)
}
