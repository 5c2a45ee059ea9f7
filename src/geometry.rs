//! Rigid motions of the plane.

use std::f64::consts::{PI, TAU};

/// A position in metres and a heading in radians.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Pose {
    /// Metres along the parent frame's x axis.
    pub x: f64,
    /// Metres along the parent frame's y axis.
    pub y: f64,
    /// Counter-clockwise from the x axis; continuous along a trajectory, so not limited to ±π.
    pub yaw: f64,
}

impl Pose {
    /// A pose from its parts.
    pub const fn new(x: f64, y: f64, yaw: f64) -> Self {
        Self { x, y, yaw }
    }

    /// Takes a point from this pose's frame to the parent frame.
    pub fn transform(&self, [x, y]: [f64; 2]) -> [f64; 2] {
        let (sin, cos) = self.yaw.sin_cos();
        [self.x + cos * x - sin * y, self.y + sin * x + cos * y]
    }

    /// Takes `child`, given in this pose's frame, to the parent frame.
    #[must_use]
    pub fn compose(&self, child: &Self) -> Self {
        let [x, y] = self.transform([child.x, child.y]);
        Self::new(x, y, self.yaw + child.yaw)
    }

    /// The parent frame's pose in this pose's frame.
    #[must_use]
    pub fn inverse(&self) -> Self {
        let [x, y] = Self::new(0.0, 0.0, -self.yaw).transform([-self.x, -self.y]);
        Self::new(x, y, -self.yaw)
    }

    /// Takes a direction from this pose's frame to the parent frame.
    pub(crate) fn rotate(&self, direction: [f64; 2]) -> [f64; 2] {
        Self::new(0.0, 0.0, self.yaw).transform(direction)
    }

    /// The same pose in the frame of `other`.
    pub(crate) fn seen_from(&self, other: &Self) -> Self {
        other.inverse().compose(self)
    }

    /// That share of the straight way to `other`.
    pub(crate) fn towards(&self, other: &Self, share: f64) -> Self {
        let mix = |from: f64, to: f64| from + share * (to - from);
        Self::new(mix(self.x, other.x), mix(self.y, other.y), mix(self.yaw, other.yaw))
    }

    /// Whether `other` is within so many metres and radians.
    pub(crate) fn is_near(&self, other: &Self, [metres, radians]: [f64; 2]) -> bool {
        distance([self.x, self.y], [other.x, other.y]) < metres && wrap(self.yaw - other.yaw).abs() < radians
    }

    pub(crate) fn is_finite(&self) -> bool {
        self.x.is_finite() && self.y.is_finite() && self.yaw.is_finite()
    }

    /// The rigid motion that takes each pair's first point closest to its second, by least squares.
    pub(crate) fn fit(pairs: &[([f64; 2], [f64; 2])]) -> Self {
        let count = pairs.len().max(1) as f64;
        let from = [0, 1].map(|i| pairs.iter().map(|pair| pair.0[i]).sum::<f64>() / count);
        let to = [0, 1].map(|i| pairs.iter().map(|pair| pair.1[i]).sum::<f64>() / count);
        let (mut dot, mut cross) = (0.0, 0.0);
        for (a, b) in pairs {
            let (a, b) = ([a[0] - from[0], a[1] - from[1]], [b[0] - to[0], b[1] - to[1]]);
            dot += a[0] * b[0] + a[1] * b[1];
            cross += a[0] * b[1] - a[1] * b[0];
        }
        let yaw = f64::atan2(cross, dot);
        let [x, y] = Self::new(0.0, 0.0, yaw).transform(from);
        Self::new(to[0] - x, to[1] - y, yaw)
    }
}

impl From<[f64; 3]> for Pose {
    fn from([x, y, yaw]: [f64; 3]) -> Self {
        Self::new(x, y, yaw)
    }
}

/// Where a constant body velocity leads in `seconds`.
pub(crate) fn arc([forward, left, yaw_rate]: [f64; 3], seconds: f64) -> Pose {
    let half_turn = yaw_rate * seconds / 2.0;
    let chord = if half_turn == 0.0 { seconds } else { seconds * half_turn.sin() / half_turn };
    let [x, y] = Pose::new(0.0, 0.0, half_turn).transform([forward * chord, left * chord]);
    Pose::new(x, y, 2.0 * half_turn)
}

/// The same direction within −π…π.
pub(crate) fn wrap(angle: f64) -> f64 {
    if angle.abs() <= PI { angle } else { (angle + PI).rem_euclid(TAU) - PI }
}

pub(crate) fn distance(a: [f64; 2], b: [f64; 2]) -> f64 {
    ((a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2)).sqrt()
}

/// The constant body velocity that leads from one pose to the other in `seconds`.
pub(crate) fn velocity_between(from: &Pose, to: &Pose, seconds: f64) -> [f64; 3] {
    let half_turn = wrap(to.yaw - from.yaw) / 2.0;
    let chord = Pose::new(0.0, 0.0, -from.yaw - half_turn).transform([to.x - from.x, to.y - from.y]);
    let arc_over_chord = if half_turn.abs() < 1e-6 { 1.0 } else { half_turn / half_turn.sin() };
    [chord[0] * arc_over_chord, chord[1] * arc_over_chord, 2.0 * half_turn].map(|change| change / seconds)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quarter_circle_gives_its_speed_and_yaw_rate() {
        let quarter = std::f64::consts::FRAC_PI_2;
        let from = Pose::new(3.0, -1.0, 2.5);
        let mut to = from.compose(&Pose::new(2.0, 2.0, quarter));
        to.yaw = wrap(to.yaw);
        let [forward, left, yaw_rate] = velocity_between(&from, &to, 0.5);
        assert!((forward - 4.0 * quarter).abs() + left.abs() + (yaw_rate - 2.0 * quarter).abs() < 1e-12);
    }
}
