//! The run from above: trajectory, map, dead reckoning and truth.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::markup::{Ruler, extent, label, path, plot, round_up};
use crate::cli::outcome::Outcome;
use crate::cli::score::{Frame, quantile};
use crate::geometry::distance;
use crate::io::grid_file;
use crate::walls::Grid;
use crate::{Landmark, Pose, State};

const WIDTH: f64 = 936.0;
const MAX_POINTS: f64 = 6000.0;
const MAX_DRAWN: usize = 2500;
const MAX_LABELLED: usize = 60;

type Point = [f64; 2];

/// One scale for both axes.
struct View {
    x: Ruler,
    y: Ruler,
    /// Pixels per metre.
    scale: f64,
}

impl View {
    fn around(points: &[Point]) -> Self {
        let extents = [0, 1].map(|axis| extent(points.iter().map(|point| point[axis])));
        let [wide, tall] = extents.map(|[low, high]| (1.12 * (high - low)).max(1.0));
        let height = (WIDTH * tall / wide).clamp(360.0, 720.0).round();
        let scale = (WIDTH / wide).min(height / tall);
        let centred = |[low, high]: Point, pixels: f64| {
            [-0.5, 0.5].map(|side| (low + high) / 2.0 + side * pixels / scale)
        };
        Self {
            x: Ruler { data: centred(extents[0], WIDTH), pixels: [52.0, 52.0 + WIDTH] },
            y: Ruler { data: centred(extents[1], height), pixels: [6.0 + height, 6.0] },
            scale,
        }
    }

    fn place(&self, [x, y]: Point) -> Point {
        [self.x.place(x), self.y.place(y)]
    }

    fn holds(&self, [x, y]: Point) -> bool {
        (self.x.data[0]..self.x.data[1]).contains(&x) && (self.y.data[0]..self.y.data[1]).contains(&y)
    }

    /// In pixels, without the points that add nothing at this scale; a NaN stays, as a break.
    fn thin<T>(&self, line: impl Iterator<Item = (Point, T)>) -> Vec<(Point, T)> {
        let mut line: Vec<_> = line.map(|(point, extra)| (self.place(point), extra)).collect();
        let length: f64 = line.windows(2).map(|pair| distance(pair[0].0, pair[1].0).min(50.0)).sum();
        let apart = (length / MAX_POINTS).max(2.0);
        line.dedup_by(|next, kept| distance(next.0, kept.0) < apart);
        let stride = line.len().div_ceil(2 * MAX_POINTS as usize).max(1);
        line.into_iter().step_by(stride).collect()
    }

    fn line(&self, class: &str, points: impl Iterator<Item = Point>) -> String {
        path(class, self.thin(points.map(|point| (point, ()))).into_iter().map(|(point, ())| point))
    }

    fn visible<'a>(&self, map: &'a [Landmark], to_map: Pose) -> Vec<(Point, &'a Landmark)> {
        let placed = map.iter().map(|landmark| (to_map.transform([landmark.x, landmark.y]), landmark));
        let inside: Vec<_> = placed.filter(|(point, _)| self.holds(*point)).collect();
        let stride = inside.len().div_ceil(MAX_DRAWN).max(1);
        inside.into_iter().step_by(stride).map(|(point, landmark)| (self.place(point), landmark)).collect()
    }
}

/// The 3σ half-axes, and the longer one's direction.
fn ellipse(xx: f64, xy: f64, yy: f64) -> [f64; 3] {
    let (middle, spread) = ((xx + yy) / 2.0, ((xx - yy) / 2.0).hypot(xy));
    let [long, short] = [middle + spread, middle - spread].map(|variance| 3.0 * variance.max(0.0).sqrt());
    [long, short, (2.0 * xy).atan2(xx - yy) / 2.0]
}

pub(super) fn draw(outcome: &Outcome, states: &[State]) -> String {
    let map = &outcome.solution.map;
    let track: Vec<Point> = states.iter().map(|state| [state.pose.x, state.pose.y]).collect();
    let framed = map.iter().filter(|_| map.len() <= MAX_DRAWN).map(|landmark| [landmark.x, landmark.y]);
    let corners = outcome.grid.iter().flat_map(|grid| [grid.corner, grid.far_corner()]);
    let view = View::around(&track.iter().copied().chain(framed).chain(corners).collect::<Vec<_>>());

    let reach = |state: &State| {
        let [[xx, xy, _], [_, yy, _], _] = state.pose_covariance;
        ellipse(xx, xy, yy)[0] * view.scale
    };
    let mut reaches: Vec<f64> = states.iter().map(reach).collect();
    reaches.sort_unstable_by(f64::total_cmp);
    // A good estimate's envelope is thinner than the line that draws it.
    let typical = quantile(&reaches, 0.8);
    let zoom = if typical < 2.0 { round_up(2.0 / typical.max(1e-3)) } else { 1.0 };
    let enlarged = if zoom > 1.0 { format!(", drawn {zoom} times its size") } else { String::new() };

    let widths = view.thin(track.iter().copied().zip(states.iter().map(|state| zoom * reach(state))));
    let estimate = view.line("estimate", track.iter().copied()) + &start(&view, &track);
    let layers = [
        ("walls", "walls", outcome.grid.as_ref().and_then(|grid| walls(grid, &view))),
        ("reckoned", "dead reckoning", dead_reckoning(outcome, &view)),
        ("envelope", &format!("3σ{enlarged}"), Some(envelope(&widths))),
        ("truth", "truth", truth(outcome, &view)),
        ("estimate", "estimate", Some(estimate)),
        ("survey", "surveyed", survey(outcome, &view)),
        ("landmark", "landmarks", (!map.is_empty()).then(|| landmarks(map, &view, zoom))),
    ];
    let (mut legend, mut content) = (String::new(), String::new());
    for (class, name, drawing) in layers {
        let Some(drawing) = drawing else { continue };
        legend += &format!(
            "<input type=\"checkbox\" id=\"{class}\" checked><label for=\"{class}\"><i class=\"{class}\"></i>{name}</label>"
        );
        content += &format!("<g class=\"layer-{class}\">{drawing}</g>\n");
    }
    let plot = plot("The run from above", view.x, view.y, [60.0; 2], &content);
    format!("<figure class=\"plan\">{legend}{plot}</figure>")
}

fn walls(grid: &Grid, view: &View) -> Option<String> {
    let mut image = Vec::new();
    grid_file::write_image(&mut image, grid).ok()?;
    let ([left, bottom], [right, top]) = (view.place(grid.corner), view.place(grid.far_corner()));
    let (width, height, data) = (right - left, bottom - top, STANDARD.encode(image));
    Some(format!(
        "<image x=\"{left:.1}\" y=\"{top:.1}\" width=\"{width:.1}\" height=\"{height:.1}\" href=\"data:image/png;base64,{data}\"/>"
    ))
}

/// Strokes as wide as the ellipse is long, one for each run of about the same width.
fn envelope(line: &[(Point, f64)]) -> String {
    let grade = |reach: f64| (reach.clamp(0.2, 2000.0).ln() * 10.0).round();
    let (mut drawing, mut previous) = (String::new(), None);
    for run in line.chunk_by(|a, b| grade(a.1) == grade(b.1)) {
        let points = [previous.unwrap_or(run[0].0)].into_iter().chain(run.iter().map(|(point, _)| *point));
        let width = 2.0 * (grade(run[0].1) / 10.0).exp();
        drawing += &path("", points).replace("class=\"\"", &format!("stroke-width=\"{width:.1}\""));
        previous = run.last().map(|(point, _)| *point);
    }
    drawing
}

fn start(view: &View, track: &[Point]) -> String {
    let Some([x, y]) = track.first().map(|first| view.place(*first)) else { return String::new() };
    format!("<circle class=\"start\" cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"5\"><title>start</title></circle>")
}

/// Laid so that it starts where the estimate does.
fn dead_reckoning(outcome: &Outcome, view: &View) -> Option<String> {
    let trajectory = &outcome.solution.trajectory;
    let poses = outcome.trace.dead_reckoning.poses().skip_while(|(time, _)| trajectory.pose(*time).is_none());
    let (time, first) = poses.clone().next()?;
    let to_map = trajectory.pose(time)?.compose(&first.inverse());
    Some(view.line("reckoned", poses.map(|(_, pose)| to_map.transform([pose.x, pose.y]))))
}

fn truth(outcome: &Outcome, view: &View) -> Option<String> {
    let (reference, score) = outcome.truth.as_ref()?;
    let to_map = if score.nees.frame == Frame::Map { Pose::default() } else { score.smoothed.fit.inverse() };
    let trajectory = &outcome.solution.trajectory;
    let run = trajectory.start()..=trajectory.end();
    let (mut points, mut before) = (Vec::new(), None);
    for &(time, pose) in reference.truth.poses.iter().filter(|(time, _)| run.contains(time)) {
        if before.replace(time).is_some_and(|before| time.since(before) > 2.0) {
            points.push([f64::NAN; 2]);
        }
        // Without a true heading, the estimated one leads from the measured point to the base.
        let mut pose = to_map.compose(&pose);
        if !score.has_heading {
            pose.yaw = trajectory.pose(time).map_or(0.0, |base| base.yaw) + reference.offset.yaw;
        }
        let base = pose.compose(&reference.offset.inverse());
        points.push([base.x, base.y]);
    }
    Some(view.line("truth", points.into_iter()))
}

fn survey(outcome: &Outcome, view: &View) -> Option<String> {
    let (survey, score) = outcome.survey.as_ref()?;
    let to_map = if outcome.replay.chosen.map.is_empty() { score.fit.inverse() } else { Pose::default() };
    let radius = if survey.len() <= MAX_LABELLED { 6.0 } else { 3.0 };
    let ring = |([x, y], _): &(Point, _)| format!("<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"{radius}\"/>");
    Some(view.visible(survey, to_map).iter().map(ring).collect())
}

fn landmarks(map: &[Landmark], view: &View, zoom: f64) -> String {
    let visible = view.visible(map, Pose::default());
    let (mut drawing, few) = (String::new(), visible.len() <= MAX_LABELLED);
    for ([x, y], landmark) in visible {
        if let Some([xx, xy, _, yy]) = landmark.covariance {
            let [long, short, direction] = ellipse(xx, xy, yy);
            let [long, short] = [long, short].map(|axis| (axis * view.scale * zoom).min(1e4));
            let turn = -direction.to_degrees();
            drawing += &format!(
                "<ellipse rx=\"{long:.1}\" ry=\"{short:.1}\" transform=\"translate({x:.1} {y:.1})rotate({turn:.0})\"/>"
            );
        }
        drawing += &format!("<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"{}\"/>", if few { 2.5 } else { 1.5 });
        if few && landmark.id < 100_000 {
            drawing += &label("id", [x + 8.0, y - 7.0], &landmark.id.to_string());
        }
    }
    drawing
}
