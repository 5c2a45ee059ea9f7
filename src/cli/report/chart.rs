//! Values against time, gathered into a fixed number of columns so that a long run makes no larger a page.

use std::f64::consts::TAU;

use super::markup::{Ruler, escape, extent, figure, path, plot};
use crate::Time;
use crate::cli::score::{quantile, rms};

const COLUMNS: usize = 460;
const ROWS: [f64; 2] = [126.0, 6.0];
/// Residuals are shown to this many standard deviations.
const REACH: f64 = 5.0;

/// Draws charts that share the run's start and length.
#[derive(Clone, Copy)]
pub(super) struct Charts {
    pub start: Time,
    pub seconds: f64,
}

/// The middle time and the sorted values of each column that has any.
type Columns = Vec<(f64, Vec<f64>)>;

impl Charts {
    fn gather(&self, count: usize, samples: impl Iterator<Item = (Time, f64)>) -> Columns {
        let mut columns = vec![(0.0, Vec::new()); count];
        for (time, value) in samples.filter(|(_, value)| value.is_finite()) {
            let seconds = time.since(self.start);
            let (sum, values) =
                &mut columns[((seconds / self.seconds * count as f64) as usize).min(count - 1)];
            *sum += seconds;
            values.push(value);
        }
        columns.retain(|(_, values)| !values.is_empty());
        for (sum, values) in &mut columns {
            *sum /= values.len() as f64;
            values.sort_unstable_by(f64::total_cmp);
        }
        columns
    }

    fn ruler(&self, right: f64) -> Ruler {
        Ruler { data: [0.0, self.seconds], pixels: [52.0, right] }
    }

    /// A line, over a band of ± `bound` where there is one.
    pub fn series(
        &self,
        title: &str,
        values: impl Iterator<Item = (Time, f64)>,
        bound: impl Iterator<Item = (Time, f64)>,
    ) -> String {
        let (values, bound) = (self.gather(COLUMNS, values), self.gather(COLUMNS, bound));
        let bound: Vec<_> = bound.iter().map(|(time, values)| [*time, quantile(values, 1.0)]).collect();
        let line: Vec<_> = values
            .iter()
            .flat_map(|(time, values)| [0.0, 1.0].map(|end| [*time, quantile(values, end)]))
            .collect();
        // One spike must not flatten the rest.
        let mut sizes: Vec<_> = line.iter().chain(&bound).map(|point| point[1].abs()).collect();
        sizes.sort_unstable_by(f64::total_cmp);
        let most = (3.0 * quantile(&sizes, 0.95)).max(1e-3);
        let heights =
            line.iter().map(|point| point[1]).chain(bound.iter().flat_map(|point| [point[1], -point[1]]));
        let [low, high] = extent(heights.map(|height| height.clamp(-most, most)).chain([0.0]));
        let margin = 0.06 * (high - low).max(1e-3);
        let (x, y) = (self.ruler(988.0), Ruler { data: [low - margin, high + margin], pixels: ROWS });
        let place = |[time, value]: [f64; 2]| [x.place(time), y.place(value)];
        let band = bound.iter().copied().chain(bound.iter().rev().map(|[time, value]| [*time, -value]));
        let content = path("band", band.map(place)) + &path("series", line.into_iter().map(place));
        captioned(title, &plot(title, x, y, [70.0, 22.0], &content))
    }

    /// A value that converges, as a line within its own margin.
    pub fn estimate(&self, title: &str, samples: impl Iterator<Item = (Time, f64, f64)> + Clone) -> String {
        let [below, line, above] = [-1.0, 0.0, 1.0].map(|side| {
            let edge = samples.clone().map(|(time, value, margin)| (time, value + side * margin));
            let middle = |(time, values): &(f64, Vec<f64>)| [*time, quantile(values, 0.5)];
            self.gather(COLUMNS, edge).iter().map(middle).collect::<Vec<_>>()
        });
        // The wide start must not flatten the rest.
        let settled = [&below, &above].into_iter().flat_map(|edge| &edge[edge.len() / 10..]);
        let [low, high] = extent(settled.chain(&line).map(|point| point[1]));
        let margin = 0.2 * (high - low).max(1e-6);
        let (x, y) = (self.ruler(988.0), Ruler { data: [low - margin, high + margin], pixels: ROWS });
        let place = |[time, value]: [f64; 2]| [x.place(time), y.place(value.max(y.data[0]).min(y.data[1]))];
        let band = above.into_iter().chain(below.into_iter().rev());
        let content = path("band", band.map(place)) + &path("series", line.into_iter().map(place));
        captioned(title, &plot(title, x, y, [70.0, 22.0], &content))
    }

    /// Whitened residuals over time, beside their histogram and the unit normal that they should follow.
    pub fn residuals(&self, name: &str, samples: impl Iterator<Item = (Time, f64)>) -> String {
        let columns = self.gather(COLUMNS / 2, samples);
        let all = || columns.iter().flat_map(|(_, values)| values).copied();
        if all().all(|value| value == 0.0) {
            return String::new();
        }
        let (x, y) = (self.ruler(768.0), Ruler { data: [-REACH, REACH], pixels: ROWS });
        let strokes = |class, low, high| {
            let stroke = |(time, values): &(f64, Vec<f64>)| {
                let [low, high] = [low, high].map(|share| y.place(quantile(values, share)));
                [[x.place(*time), low + 0.5], [x.place(*time), high - 0.5], [f64::NAN; 2]]
            };
            path(class, columns.iter().flat_map(stroke))
        };
        let title = format!("{name}: RMS {} σ", figure(rms(all())));
        let content = strokes("spread all", 0.0, 1.0) + &strokes("spread", 0.16, 0.84);
        let over_time = plot(&title, x, y, [70.0, 22.0], &content);
        captioned(&title, &format!("<div class=\"pair\">{over_time}{}</div>", histogram(all())))
    }
}

fn histogram(values: impl Iterator<Item = f64>) -> String {
    const BINS: usize = 50;
    let width = 2.0 * REACH / BINS as f64;
    let mut counts = [0.0; BINS];
    values.for_each(|value| counts[(((value + REACH) / width) as usize).min(BINS - 1)] += 1.0);
    let area = counts.iter().sum::<f64>() * width;
    let x = Ruler { data: [-REACH, REACH], pixels: [32.0, 208.0] };
    let y = Ruler { data: [0.0, (1.05 * extent(counts.into_iter())[1] / area).max(0.45)], pixels: ROWS };
    let edge = |bin: usize| bin as f64 * width - REACH;
    let tops = (0..BINS).flat_map(|bin| [bin, bin + 1].map(|side| [edge(side), counts[bin] / area]));
    let outline = [[-REACH, 0.0]].into_iter().chain(tops).chain([[REACH, 0.0]]);
    let normal = (0..=BINS).map(edge).map(|value| [value, (-value * value / 2.0).exp() / TAU.sqrt()]);
    let place = |[value, density]: [f64; 2]| [x.place(value), y.place(density)];
    let content = path("bars", outline.map(place)) + &path("normal", normal.map(place));
    plot("histogram", x, y, [30.0, 30.0], &content)
}

fn captioned(title: &str, content: &str) -> String {
    format!("<figure><figcaption>{}</figcaption>{content}</figure>\n", escape(title))
}
