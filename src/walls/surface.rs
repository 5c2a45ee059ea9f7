//! The surfaces that several views show, as short oriented pieces (surfels) that can be looked up by place.

use nalgebra::Vector2;
use rustc_hash::FxHashMap;

use super::view::Hit;

/// Metres within which a hit finds its surfel.
pub const REACH: f64 = 0.25;
/// Metres within which hits make one surfel.
const RADIUS: f64 = 0.06;
/// The cosine of the widest angle between two normals of one surface. The two sides of a wall never match.
const ALIKE: f64 = 0.6;

/// The mean of some hits.
#[derive(Clone, Copy, Debug)]
pub struct Surfel {
    pub mean: Hit,
    pub count: f64,
    /// The number of the only view that shows it; `None` once a second one has.
    pub lone_view: Option<usize>,
}

#[derive(Clone, Debug, Default)]
pub struct Surface {
    pub surfels: Vec<Surfel>,
    /// For each square of side `REACH`, the surfels in it and in its neighbours.
    squares: FxHashMap<[i32; 2], Vec<u32>>,
}

fn square(at: Vector2<f64>) -> [i32; 2] {
    // Shifted to the positive side, where truncation rounds down.
    [at.x, at.y].map(|along| (along / REACH + 1e6) as i32)
}

impl Surface {
    pub fn add(&mut self, hit: &Hit, view: usize) {
        let Some(index) = self.nearest_index(hit.at, hit.normal, RADIUS) else {
            return self.push(Surfel { mean: *hit, count: 1.0, lone_view: Some(view) });
        };
        let Surfel { mean, count, lone_view } = &mut self.surfels[index];
        lone_view.take_if(|first| *first != view);
        // A near hit is worth more than a far one.
        let worth = |range: f64| (1.0 + range * range / 16.0).recip();
        let share = worth(hit.range) / (worth(hit.range) + *count * worth(mean.range));
        let (old, new) = (mean.normal_variance.recip(), hit.normal_variance.recip());
        mean.at += (hit.at - mean.at) * share;
        mean.normal = (mean.normal * old + hit.normal * new).normalize();
        mean.normal_variance = (old + new).recip();
        mean.thickness += (hit.thickness - mean.thickness) * share;
        mean.range += (hit.range - mean.range) * share;
        *count += 1.0;
    }

    fn push(&mut self, surfel: Surfel) {
        let [x, y] = square(surfel.mean.at);
        for around in 0..9 {
            let neighbour = [x.saturating_add(around % 3 - 1), y.saturating_add(around / 3 - 1)];
            self.squares.entry(neighbour).or_default().push(self.surfels.len() as u32);
        }
        self.surfels.push(surfel);
    }

    /// The nearest surfel within `REACH` that faces the same way.
    #[inline]
    pub fn nearest(&self, at: Vector2<f64>, normal: Vector2<f64>) -> Option<&Surfel> {
        self.nearest_index(at, normal, REACH).map(|index| &self.surfels[index])
    }

    #[inline]
    fn nearest_index(&self, at: Vector2<f64>, normal: Vector2<f64>, radius: f64) -> Option<usize> {
        let (mut least, mut nearest) = (radius * radius, None);
        for &index in self.squares.get(&square(at))? {
            let mean = &self.surfels[index as usize].mean;
            let squared = (mean.at - at).norm_squared();
            if squared < least && mean.normal.dot(&normal) > ALIKE {
                (least, nearest) = (squared, Some(index as usize));
            }
        }
        nearest
    }
}
