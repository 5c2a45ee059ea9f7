//! Finds the centre of a cluster of bright hits.

use std::f64::consts::FRAC_PI_4;
use std::ops::Range;

use super::sweep::Sweep;
use crate::geometry::distance;
use crate::input::message::Observation;
use crate::params::ScanParams;

pub fn locate(sweep: &Sweep, cluster: Range<usize>, params: &ScanParams) -> Option<Observation> {
    let hits = &sweep.hits[cluster.clone()];
    let (direction, width) = sweep.extent(&cluster);
    let [first, last] = [hits.first()?, hits.last()?].map(|hit| sweep.point(hit, direction));
    if width > 2.5
        || distance(first, last) > 2.0 * params.max_radius
        || sweep.hidden_ends(&cluster).contains(&true)
    {
        return None;
    }
    let count = hits.len() as f64;
    let [x, y] = [0, 1].map(|i| hits.iter().map(|hit| sweep.point(hit, direction)[i]).sum::<f64>() / count);
    // Beams spread evenly over a cylinder end π/4 of its radius before its centre, on average.
    let range = x.hypot(y) + FRAC_PI_4 * params.reflector_radius;
    let across = (range * sweep.step).powi(2) / 12.0;
    // On a slanted wall, uncertainty about where the strip ends is uncertainty about its range too.
    let slant = if hits.len() > 1 { (last[0] - first[0]) / (last[1] - first[1]) } else { 1.0 };
    let along = (params.range_stddev.powi(2) + (params.reflector_radius / 4.0).powi(2)) / count;
    Some(sweep.observe(&cluster, range, direction + y.atan2(x), [along + across * slant * slant, across]))
}
