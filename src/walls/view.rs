//! What one scan shows of the surfaces around it.

use nalgebra::Vector2;

use crate::Pose;

/// Metres beyond which a hit is not used: a tilt of one degree has by then moved it half a metre up or down.
pub const MAX_RANGE: f64 = 30.0;
/// Metres to each side of a hit over which its surface is taken to be straight.
pub const NEIGHBOURHOOD: f64 = 0.16;
/// Metres by which a lidar's hit is off its surface, for judging a surface's shape.
const ROUGHNESS: f64 = 0.015;
/// The variance of a normal beyond which the hits are too few to give a direction.
const VAGUE: f64 = 0.1;
/// The cosine of incidence below which a row of hits is the smear between two surfaces.
const GRAZING: f64 = 0.04;

/// A scan at one instant.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct View {
    /// The sensor's position.
    pub origin: [f32; 2],
    /// In the order of the beams.
    pub points: Vec<[f32; 2]>,
}

/// A point on a surface.
#[derive(Clone, Copy, Debug)]
pub struct Hit {
    pub at: Vector2<f64>,
    /// Of unit length, on the sensor's side.
    pub normal: Vector2<f64>,
    /// The variance that noise gives the normal's angle.
    pub normal_variance: f64,
    /// The variance of the neighbours about the surface, which is large on corners and clutter.
    pub thickness: f64,
    pub range: f64,
    /// Seconds after the time of its sweep.
    pub lag: f64,
}

impl Hit {
    pub fn moved(&self, by: &Pose) -> Self {
        let (at, normal) = (by.transform(self.at.into()), by.rotate(self.normal.into()));
        Self { at: at.into(), normal: normal.into(), ..*self }
    }
}

impl View {
    pub fn moved(&self, by: &Pose) -> Self {
        let place = |point: &[f32; 2]| by.transform(point.map(f64::from)).map(|value| value as f32);
        Self { origin: place(&self.origin), points: self.points.iter().map(place).collect() }
    }

    pub fn origin(&self) -> Vector2<f64> {
        self.origin.map(f64::from).into()
    }

    pub fn point(&self, index: usize) -> Vector2<f64> {
        self.points[index].map(f64::from).into()
    }

    /// One for each point, unless its neighbours say nothing of its surface.
    pub fn hits(&self) -> impl Iterator<Item = Option<Hit>> {
        (0..self.points.len()).map(|index| self.hit(index))
    }

    fn hit(&self, index: usize) -> Option<Hit> {
        let (at, count) = (self.point(index), self.points.len());
        // The longer the straight piece, the better its direction.
        let mut long = [8, 4].into_iter().filter(|half| index >= *half && index + half < count);
        let is_straight = |hit: &Hit| hit.thickness < ROUGHNESS * ROUGHNESS;
        if let Some(hit) =
            long.find_map(|half| self.on_line(index, index - half..index + half + 1).filter(is_straight))
        {
            return Some(hit);
        }
        let is_near = |other: &usize| (self.point(*other) - at).norm_squared() <= NEIGHBOURHOOD.powi(2);
        let first = (0..index).rev().take(8).take_while(is_near).last().unwrap_or(index);
        let last = (index + 1..count).take(8).take_while(is_near).last().unwrap_or(index);
        if last - first >= 2
            && let Some(hit) = self.on_line(index, first..last + 1)
        {
            return Some(hit);
        }
        // Far hits lie too far apart for that, and are on a wall if three in a row are in line.
        let rows = [1, 0, 2].into_iter().filter_map(|before| index.checked_sub(before));
        let mut lines =
            rows.filter(|from| from + 3 <= count).filter_map(|from| self.on_line(index, from..from + 3));
        lines.find(is_straight).or_else(|| self.on_post(index, first, last))
    }

    fn on_line(&self, index: usize, neighbours: std::ops::Range<usize>) -> Option<Hit> {
        let (at, count) = (self.point(index), neighbours.len() as f64);
        let mean = neighbours.clone().map(|other| self.point(other)).sum::<Vector2<f64>>() / count;
        let [xx, xy, yy] = neighbours
            .map(|other| self.point(other) - mean)
            .fold([0.0; 3], |sums, by| [sums[0] + by.x * by.x, sums[1] + by.x * by.y, sums[2] + by.y * by.y]);
        let spread = (((xx - yy) / 2.0).powi(2) + xy * xy).sqrt();
        let (long, short) = (xx.midpoint(yy) + spread, (xx.midpoint(yy) - spread).max(0.0));
        let across = if xx > yy { Vector2::new(xy, short - xx) } else { Vector2::new(short - yy, xy) };
        let (normal, sight) = (across.try_normalize(0.0)?, self.origin() - at);
        let (range, thickness) = (sight.norm(), short / (count - 2.0));
        let normal_variance = thickness.max(ROUGHNESS * ROUGHNESS) / long;
        let facing = normal.dot(&sight) / range;
        (facing.abs() > GRAZING && normal_variance < VAGUE).then(|| Hit {
            at,
            normal: normal * facing.signum(),
            normal_variance,
            thickness,
            range,
            lag: 0.0,
        })
    }

    /// Something thin that stands before its background, such as a chair's leg, faces the sensor.
    fn on_post(&self, index: usize, first: usize, last: usize) -> Option<Hit> {
        let (at, range_of) = (self.point(index), |other: usize| (self.origin() - self.point(other)).norm());
        let range = range_of(index);
        let is_behind = |other: usize| other < self.points.len() && range_of(other) > range + NEIGHBOURHOOD;
        (range > 0.0 && is_behind(first.wrapping_sub(1)) && is_behind(last + 1)).then(|| Hit {
            at,
            normal: (self.origin() - at) / range,
            normal_variance: VAGUE,
            thickness: ROUGHNESS * ROUGHNESS,
            range,
            lag: 0.0,
        })
    }
}
