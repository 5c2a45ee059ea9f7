//! Decides whether a cluster of hits is a pole, and finds its centre.

use std::ops::Range;

use super::profile::Profile;
use super::rejections::Rejection;
use super::shape;
use crate::geometry::distance;
use crate::input::message::Observation;
use crate::params::ScanParams;
use crate::statistics::median;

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
/// A pole's face departs from a line by 0.22 radii RMS, which is lost in the noise up to this many times the noise.
const THIN: f64 = 6.0;

pub fn fit(profile: &Profile, cluster: Range<usize>, params: &ScanParams) -> Result<Observation, Rejection> {
    fit_round(profile, cluster.clone(), params)
        .or_else(|reason| fit_thin(profile, cluster, params).ok_or(reason))
}

/// Something too thin to show its shape is a pole if the beams pass it on both sides. Its outline gives the radius.
fn fit_thin(profile: &Profile, cluster: Range<usize>, params: &ScanParams) -> Option<Observation> {
    if cluster.len() < params.min_beams.max(3) as usize {
        return None;
    }
    let mut ranges: Vec<f64> = profile.hits[cluster.clone()].iter().map(|hit| hit.range).collect();
    // The median leaves out the beams that graze an edge, whose range is a mix with that of the background.
    let (face, (direction, width)) = (median(&mut ranges)?, profile.extent(&cluster));
    let radius = face * (width / 2.0).min(1.0).tan();
    let is_thin = (params.min_radius..=params.max_radius.min(THIN * params.range_stddev)).contains(&radius);
    let is_shallow = ranges.iter().all(|range| face - range < radius + 2.0 * params.range_stddev);
    // A beam nearly as wide as the pole returns from its front, wherever it is aimed.
    let range = face + radius;
    let variance = [radius * radius, (range * profile.step).powi(2) / 12.0 + (radius / 4.0).powi(2)];
    (is_thin && is_shallow && profile.is_passed(&cluster, range + radius + CLEARANCE))
        .then(|| profile.observe(&cluster, range, direction, variance))
}

fn fit_round(
    profile: &Profile,
    cluster: Range<usize>,
    params: &ScanParams,
) -> Result<Observation, Rejection> {
    let hits = &profile.hits[cluster.clone()];
    let (direction, width) = profile.extent(&cluster);
    let nearest = hits.iter().map(|hit| hit.range).fold(f64::INFINITY, f64::min);
    let too_wide = width > 2.5 || nearest * (width - profile.step) > 2.0 * params.max_radius;
    let hidden = profile.hidden_ends(&cluster);
    let require = |holds: bool, reason: Rejection| holds.then_some(()).ok_or(reason);
    require(hits.len() >= params.min_beams.max(3) as usize, Rejection::FewBeams)?;
    require(!too_wide, Rejection::Size)?;
    require(hidden != [true; 2], Rejection::Hidden)?;
    let points: Vec<_> = hits.iter().map(|hit| profile.point(hit, direction)).collect();
    // Each edge lies anywhere within a step, and a real beam has width.
    let stddev = profile.step / 12_f64.sqrt() + if hidden.contains(&true) { 0.05 * width } else { 0.0 };
    let sine = (width / 2.0).sin();
    let circle = shape::circle(&points, params.range_stddev, sine, stddev).ok_or(Rejection::Shape)?;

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
    require(fits && round && convex, Rejection::Shape)?;
    require((params.min_radius..=params.max_radius).contains(&circle.radius), Rejection::Size)?;
    require(whole, Rejection::Hidden)?;
    require(clearance > CLEARANCE, Rejection::Crowded)?;
    let misfit = (circle.squares / (noise * freedom)).max(1.0);
    let variance = circle.variance.map(|variance| variance * misfit);
    Ok(profile.observe(&cluster, range, direction + y.atan2(x), variance))
}
