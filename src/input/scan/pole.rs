//! Decides whether a cluster of hits is a pole, and finds its centre.

use std::ops::Range;

use super::profile::Profile;
use super::shape;
use crate::geometry::distance;
use crate::input::message::Observation;
use crate::params::ScanParams;

/// By how many variances of a beam the circle must beat a straight line.
const ROUNDER_THAN_A_WALL: f64 = 6.0;
/// By how many a corner may beat the circle; with few beams, some corner fits almost anything.
const SQUARER_BY_CHANCE: f64 = 8.0;
/// Metres around a pole in which the hits beside it may not lie.
const CLEARANCE: f64 = 0.1;
/// With hits within this many metres, the cluster may well be a piece of a wall that loses beams.
const CROWDED: f64 = 0.5;
/// How far, in radii, the surface must have fallen back beside a nearer object: at most a seventh is then hidden.
const FLANK: f64 = 0.3;

pub fn fit(profile: &Profile, cluster: Range<usize>, params: &ScanParams) -> Option<Observation> {
    let hits = &profile.hits[cluster.clone()];
    let (direction, width) = profile.extent(&cluster);
    let nearest = hits.iter().map(|hit| hit.range).fold(f64::INFINITY, f64::min);
    let too_wide = width > 2.5 || nearest * (width - profile.step) > 2.0 * params.max_radius;
    let hidden = profile.hidden_ends(&cluster);
    if hits.len() < params.min_beams.max(3) as usize || too_wide || hidden == [true; 2] {
        return None;
    }
    let points: Vec<_> = hits.iter().map(|hit| profile.point(hit, direction)).collect();
    // Each edge lies anywhere within a step, and a real beam has width.
    let stddev = profile.step / 12_f64.sqrt() + if hidden.contains(&true) { 0.05 * width } else { 0.0 };
    let sine = (width / 2.0).sin();
    let circle = shape::circle(&points, params.range_stddev, sine, stddev)?;

    let (noise, freedom) = (params.range_stddev.powi(2), points.len() as f64 - 2.0);
    let [x, y] = circle.centre;
    let range = x.hypot(y);
    let fits = circle.squares < noise * (freedom + 4.0 * (2.0 * freedom).sqrt());
    let gaps = profile.neighbours(&cluster).map(|hit| distance(profile.point(hit, direction), circle.centre));
    let clearance = gaps.fold(f64::INFINITY, f64::min) - circle.radius;
    let margin = if clearance < CROWDED { 2.5 * ROUNDER_THAN_A_WALL } else { ROUNDER_THAN_A_WALL };
    let round = shape::line(&points) - circle.squares > margin * noise
        && circle.squares - shape::corner(&points) < SQUARER_BY_CHANCE * noise;
    // Every hit must be on the side that faces the sensor.
    let convex =
        x > nearest + circle.radius / 2.0 && points.iter().all(|point| point[0] < x + params.range_stddev);
    let outline_error = y.abs().max((circle.radius - x * sine).abs());
    // A pole that only peeps out is flat where it vanishes; one that is all but whole curves away there.
    let curves_away =
        |end: [f64; 2]| end[0] - (x - circle.radius) > (FLANK * circle.radius).max(3.0 * params.range_stddev);
    let ends = [points[0], points[points.len() - 1]];
    let whole = outline_error < 1.5 * range * profile.step + params.range_stddev
        && profile.reaches(range)
        && (0..2).all(|i| !hidden[i] || curves_away(ends[i]));
    let free = clearance > CLEARANCE;
    let sized = (params.min_radius..=params.max_radius).contains(&circle.radius);
    (fits && round && convex && whole && free && sized).then(|| {
        let misfit = (circle.squares / (noise * freedom)).max(1.0);
        let variance = circle.variance.map(|variance| variance * misfit);
        profile.observe(&cluster, range, direction + y.atan2(x), variance)
    })
}
