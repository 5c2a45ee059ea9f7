//! Finds the centre of a cluster of bright hits.

use std::f64::consts::FRAC_PI_4;
use std::ops::Range;

use super::profile::Profile;
use crate::geometry::distance;
use crate::input::message::Observation;
use crate::params::ScanParams;

pub fn locate(profile: &Profile, cluster: Range<usize>, params: &ScanParams) -> Option<Observation> {
    // A cluster bridges one dull beam, which may have hit something at another range.
    let hits: Vec<_> = profile.hits[cluster.clone()].iter().filter(|hit| profile.is_bright(hit)).collect();
    let (direction, width) = profile.extent(&cluster);
    let [first, last] = [hits.first()?, hits.last()?].map(|hit| profile.point(hit, direction));
    let too_wide = width > 2.5 || distance(first, last) > 2.0 * params.max_radius;
    if too_wide || profile.hidden_ends(&cluster).contains(&true) {
        return None;
    }
    let count = hits.len() as f64;
    let [x, y] = [0, 1].map(|i| hits.iter().map(|hit| profile.point(hit, direction)[i]).sum::<f64>() / count);
    // Beams spread evenly over a cylinder end π/4 of its radius before its centre, on average.
    let range = x.hypot(y) + FRAC_PI_4 * params.reflector_radius;
    let across = (range * profile.step).powi(2) / 12.0;
    // On a slanted wall, an error in where the strip ends is an error in its range too.
    let slant = if hits.len() > 1 { (last[0] - first[0]) / (last[1] - first[1]) } else { 1.0 };
    let along = (params.range_stddev.powi(2) + (params.reflector_radius / 4.0).powi(2)) / count;
    Some(profile.observe(&cluster, range, direction + y.atan2(x), [along + across * slant * slant, across]))
}
