//! Landmark observations and detected points to sightings.

use std::f64::consts::TAU;

use super::counters::InputLog;
use super::message::{Observation, Point};
use super::mounts::{Mount, Mounting};
use super::noise::variance;
use super::reasons::{ABSURD, BAD_RANGE, DEGREES, NOT_FINITE, TILTED, TOO_FAR};
use super::table::Input;
use crate::{Params, Reason, Sighting, Time};

/// Radians; a sensor that reports 0…2π may overshoot a little.
const MAX_BEARING: f64 = TAU + 0.5;

#[derive(Debug, Default)]
pub struct SightingReader {
    /// The recent share of bearings that make sense only as degrees.
    degree_share: f64,
    sightings: Vec<Sighting>,
}

impl SightingReader {
    /// The usable ones among a message's observations; the rest are counted as dropped.
    pub fn read(
        &mut self,
        stamp: Time,
        observations: &[Observation],
        mounting: &Mounting,
        params: &Params,
        log: &mut InputLog,
    ) -> &[Sighting] {
        if self.are_degrees(observations) {
            // Those that happen to be small are just as wrong.
            log.counters[Input::Landmarks].drop(DEGREES, observations.len() as u64);
            log.notices.raise("bearings_in_degrees", || {
                "the bearings on `landmarks` go far beyond 2π and are evidently in degrees; publish radians".into()
            });
            return &[];
        }
        self.keep(observations.iter().map(|seen| from_observation(stamp, seen, mounting, params)), log)
    }

    /// The same for points in space.
    pub fn read_points(
        &mut self,
        stamp: Time,
        points: &[Point],
        mounting: &Mounting,
        params: &Params,
        log: &mut InputLog,
    ) -> &[Sighting] {
        self.keep(points.iter().map(|point| from_point(stamp, point, mounting, params)), log)
    }

    fn keep(
        &mut self,
        read: impl Iterator<Item = Result<Sighting, Reason>>,
        log: &mut InputLog,
    ) -> &[Sighting] {
        self.sightings.clear();
        for sighting in read {
            match sighting {
                Ok(sighting) => self.sightings.push(sighting),
                Err(reason) => log.counters[Input::Landmarks].drop(reason, 1),
            }
        }
        &self.sightings
    }

    fn are_degrees(&mut self, observations: &[Observation]) -> bool {
        for observation in observations {
            let beyond_radians = (MAX_BEARING..=360.0).contains(&observation.bearing.abs());
            // Flushed to zero, since arithmetic on subnormal numbers is slow.
            let share = 0.9 * self.degree_share + if beyond_radians { 0.1 } else { 0.0 };
            self.degree_share = if share > 1e-3 { share } else { 0.0 };
        }
        self.degree_share > 0.33
    }
}

fn from_observation(
    stamp: Time,
    seen: &Observation,
    mounting: &Mounting,
    params: &Params,
) -> Result<Sighting, Reason> {
    check(seen, params)?;
    let time = time_of(stamp, seen.time_offset, params)?;
    let mount = mounting.at(time)?;
    if mount.is_tilted() {
        return Err(TILTED);
    }
    let (range, bearing) = mount.project(seen.range, seen.bearing);
    Ok(sighting(time, &Observation { range, bearing, ..*seen }, &mount, params))
}

/// A point states no variance, so it gets the parameters'.
fn from_point(stamp: Time, point: &Point, mounting: &Mounting, params: &Params) -> Result<Sighting, Reason> {
    let time = time_of(stamp, point.time_offset, params)?;
    let mount = mounting.at(time)?;
    let (range, bearing) = mount.locate(point.position);
    let seen = Observation { id: point.id, range, bearing, ..Observation::default() };
    check(&seen, params).map(|()| sighting(time, &seen, &mount, params))
}

fn check(seen: &Observation, params: &Params) -> Result<(), Reason> {
    if ![seen.range, seen.bearing, seen.time_offset].iter().all(|value| value.is_finite()) {
        Err(NOT_FINITE)
    } else if seen.range <= 0.0 {
        Err(BAD_RANGE)
    } else if seen.range > params.landmarks.max_range {
        Err(TOO_FAR)
    } else if seen.bearing.abs() > MAX_BEARING {
        Err(ABSURD)
    } else {
        Ok(())
    }
}

/// `seen` is from the mount's level frame.
fn sighting(time: Time, seen: &Observation, mount: &Mount, params: &Params) -> Sighting {
    let own = &params.landmarks;
    Sighting {
        time,
        id: (own.use_ids && seen.id >= 0).then_some(seen.id),
        range: seen.range,
        bearing: seen.bearing,
        variance: [
            variance(params.noise_from, seen.range_variance, own.range_stddev),
            variance(params.noise_from, seen.bearing_variance, own.bearing_stddev),
        ],
        mount: mount.planar,
    }
}

fn time_of(stamp: Time, offset: f64, params: &Params) -> Result<Time, Reason> {
    // A larger offset could push the other measurements out of the window.
    let largest = (params.window / 2.0).max(1.0);
    match offset {
        0.0 => Ok(stamp),
        _ if offset.abs() <= largest => Ok(stamp.after(offset)),
        _ => Err(ABSURD),
    }
}
