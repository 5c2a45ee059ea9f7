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

/// When and from where the landmarks of one message were seen.
pub struct Vantage<'a> {
    pub stamp: Time,
    pub mounting: Mounting<'a>,
    pub params: &'a Params,
    pub is_laser_scan: bool,
}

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
        observations: &[Observation],
        vantage: &Vantage,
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
        self.keep(observations.iter().map(|seen| vantage.observation(seen)), log)
    }

    /// The same for points in space.
    pub fn read_points(&mut self, points: &[Point], vantage: &Vantage, log: &mut InputLog) -> &[Sighting] {
        self.keep(points.iter().map(|point| vantage.point(point)), log)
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

impl Vantage<'_> {
    fn observation(&self, seen: &Observation) -> Result<Sighting, Reason> {
        self.check(seen)?;
        let (time, mount) = self.time_and_mount(seen.time_offset)?;
        if mount.is_tilted() {
            return Err(TILTED);
        }
        let (range, bearing) = mount.project(seen.range, seen.bearing);
        Ok(self.sighting(time, &Observation { range, bearing, ..*seen }, &mount))
    }

    /// A point states no variance, so it gets the parameters'.
    fn point(&self, point: &Point) -> Result<Sighting, Reason> {
        let (time, mount) = self.time_and_mount(point.time_offset)?;
        let (range, bearing) = mount.locate(point.position);
        let seen = Observation { id: point.id, range, bearing, ..Observation::default() };
        self.check(&seen).map(|()| self.sighting(time, &seen, &mount))
    }

    fn time_and_mount(&self, offset: f64) -> Result<(Time, Mount), Reason> {
        // A larger offset could push the other measurements out of the window.
        let largest = (self.params.window / 2.0).max(1.0);
        let time = match offset {
            0.0 => self.stamp,
            _ if offset.abs() <= largest => self.stamp.after(offset),
            _ => return Err(ABSURD),
        };
        Ok((time, self.mounting.at(time)?))
    }

    fn check(&self, seen: &Observation) -> Result<(), Reason> {
        if ![seen.range, seen.bearing, seen.time_offset].iter().all(|value| value.is_finite()) {
            Err(NOT_FINITE)
        } else if seen.range <= 0.0 {
            Err(BAD_RANGE)
        } else if seen.range > self.params.landmarks.max_range {
            Err(TOO_FAR)
        } else if seen.bearing.abs() > MAX_BEARING {
            Err(ABSURD)
        } else {
            Ok(())
        }
    }

    /// `seen` is from the mount's level frame.
    fn sighting(&self, time: Time, seen: &Observation, mount: &Mount) -> Sighting {
        let (source, own) = (self.params.noise_from, &self.params.landmarks);
        let id = (own.use_ids && seen.id >= 0).then_some(seen.id);
        let variance = [
            variance(source, seen.range_variance, own.range_stddev),
            variance(source, seen.bearing_variance, own.bearing_stddev),
        ];
        Sighting {
            time,
            id,
            range: seen.range,
            bearing: seen.bearing,
            variance,
            mount: mount.planar,
            is_from_laser_scan: self.is_laser_scan,
        }
    }
}
