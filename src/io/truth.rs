//! Ground truth: a TUM file, rows of time, x and y, or a table with named columns.

use std::path::Path;

use super::table::{self, Columns};
use super::{FileError, InFile, text};
use crate::geometry::wrap;
use crate::{Pose, Time};

const MAX_MIB: u64 = 256;
const MAX_POSES: usize = 5_000_000;
/// Seconds; no pose is interpolated across a longer gap.
const MAX_GAP: f64 = 0.5;
const EMPTY: &str = "no poses; each line should be `t x y z qx qy qz qw`";
/// Time, x and y; then nothing, the yaw, or a quaternion's x, y, z and w.
const COLUMNS: Columns = Columns {
    required: &["t|time|timestamp|stamp", "x|tx", "y|ty"],
    required_in_words: "t, x and y",
    optional: &[&["qx", "qy", "qz", "qw"], &["yaw"]],
    unnamed: &[(3, &[0, 1, 2]), (8, &[0, 1, 2, 4, 5, 6, 7])],
    unnamed_in_words: "8 (t x y z qx qy qz qw) or 3 (t x y)",
};

/// Where the robot really was.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Truth {
    /// In order of time, each time once; never empty.
    pub poses: Vec<(Time, Pose)>,
    /// False for positions alone, such as GPS gives; every yaw is then zero.
    pub has_heading: bool,
    /// Rows that held NaN, as motion capture writes when it loses sight.
    pub skipped: usize,
}

impl Truth {
    pub fn load(path: &Path) -> Result<Self, FileError> {
        Self::parse(&text::read(path, MAX_MIB)?).in_file(path)
    }

    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let (mut samples, mut skipped) = table::read(text, &COLUMNS, add_row)?;
        let first = samples.first().ok_or(EMPTY)?.2;
        // A file without heading fills the columns with one quaternion throughout.
        let has_heading = samples.iter().any(|(.., yaw)| *yaw != first);
        if has_heading {
            let before = samples.len();
            samples.retain(|(.., yaw)| yaw.is_some());
            skipped += before - samples.len();
        }
        let pose =
            |(time, [x, y], yaw): Sample| (time, Pose::new(x, y, yaw.filter(|_| has_heading).unwrap_or(0.0)));
        let mut poses: Vec<_> = samples.into_iter().map(pose).collect();
        poses.sort_by_key(|(time, _)| *time);
        poses.dedup_by_key(|(time, _)| *time);
        Ok(Self { poses, has_heading, skipped })
    }

    /// The pose at `time`, interpolated; `None` outside the file or in a gap.
    pub fn at(&self, time: Time) -> Option<Pose> {
        let next = self.poses.partition_point(|(known, _)| *known < time);
        let (end, to) = *self.poses.get(next)?;
        if end == time {
            return Some(to);
        }
        let (start, from) = self.poses[next.checked_sub(1)?];
        let share = time.since(start) / end.since(start);
        let to = Pose::new(to.x, to.y, from.yaw + wrap(to.yaw - from.yaw));
        (end.since(start) <= MAX_GAP).then(|| from.towards(&to, share))
    }
}

/// Time, position and yaw.
type Sample = (Time, [f64; 2], Option<f64>);

fn add_row((samples, skipped): &mut (Vec<Sample>, usize), numbers: &[f64], time: &str) -> Result<(), String> {
    match sample(numbers, time)? {
        Some(sample) => samples.push(sample),
        None => *skipped += 1,
    }
    if samples.len() > MAX_POSES {
        return Err(format!("more poses than the limit of {MAX_POSES}"));
    }
    Ok(())
}

/// `None` for a row with NaN in place of a position.
fn sample(numbers: &[f64], time: &str) -> Result<Option<Sample>, String> {
    let (seconds, x, y) = (numbers[0], numbers[1], numbers[2]);
    let yaw = match numbers[3..] {
        [yaw] => Some(wrap(yaw)),
        [qx, qy, qz, qw] => {
            let (sin, cos) = (2.0 * (qw * qz + qx * qy), qw * qw + qx * qx - qy * qy - qz * qz);
            (sin.hypot(cos) > 1e-12).then(|| sin.atan2(cos))
        }
        _ => None,
    };
    if ![seconds, x, y].iter().all(|number| number.is_finite()) {
        return Ok(None);
    }
    if seconds.abs() > 9e9 {
        return Err(format!("the time {seconds:e} is not in seconds"));
    }
    if x.abs().max(y.abs()) > 1e8 {
        return Err(format!("the position {x:e}, {y:e} is not within 1e8 m of the origin"));
    }
    Ok(Some((exact_time(time, seconds), [x, y], yaw.filter(|yaw| yaw.is_finite()))))
}

/// A double holds today's dates only to 0.2 µs, so the whole seconds go apart where the text allows.
fn exact_time(cell: &str, seconds: f64) -> Time {
    let exact = cell.split_once('.').filter(|_| seconds >= 1.0 && !cell.contains(['e', 'E']));
    let parts =
        exact.and_then(|(whole, rest)| Some((whole.parse::<i64>().ok()?, format!("0.{rest}").parse().ok()?)));
    let (whole, fraction) = parts.unwrap_or((seconds as i64, seconds.fract()));
    Time::from_nanos(whole * 1_000_000_000).after(fraction)
}
