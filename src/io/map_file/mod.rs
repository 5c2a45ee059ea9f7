//! Maps of landmarks, in YAML or as a surveyed table of id, x and y. A YAML map may hold walls too.

mod free_form;
mod patches;

use std::collections::HashSet;
use std::io::{self, Write};
use std::path::Path;

use super::table::{self, Columns};
use super::{FileError, InFile, atomic, grid_file, text};
use crate::Landmark;
use crate::estimator::{MAX_LANDMARKS, Map};
use crate::walls::Grid;

/// Of a map of landmarks alone, and of one with walls.
const VERSIONS: [i64; 2] = [1, 2];
const MAX_MIB: u64 = 256;
/// Metres from the origin; room for UTM coordinates.
const MAX_COORDINATE: f64 = 1e8;
const EMPTY: &str = "the file is empty; a map has `version: 1` and a list of `landmarks`";
const SURVEY: Columns = Columns {
    required: &["id", "x", "y"],
    required_in_words: "id, x and y",
    optional: &[],
    unnamed: &[(3, &[0, 1, 2])],
    unnamed_in_words: "3 (id x y)",
};

/// Reads a map's landmarks, and checks that their ids are distinct and their numbers usable.
pub fn load(path: &Path) -> Result<Vec<Landmark>, FileError> {
    load_whole(path).map(|map| map.landmarks.to_vec())
}

pub(crate) fn load_whole(path: &Path) -> Result<Map, FileError> {
    parse(&text::read(path, MAX_MIB)?).in_file(path)
}

/// Writes a map of landmarks. Whatever happens meanwhile, `path` holds either the whole old map or the whole new one.
pub fn save(path: &Path, landmarks: &[Landmark]) -> Result<(), FileError> {
    save_whole(path, &landmarks.into())
}

fn save_whole(path: &Path, map: &Map) -> Result<(), FileError> {
    check(&map.landmarks).map_err(|problem| format!("not written: {problem}")).in_file(path)?;
    atomic::write(path, |out| write(out, map))
}

pub(crate) fn save_with_grid(path: &Path, map: &Map, grid: Option<&Grid>) -> Result<(), FileError> {
    save_whole(path, map)?;
    grid.map_or(Ok(()), |grid| grid_file::save_beside(path, grid))
}

/// Copies the map at `path` to `PATH.previous` if `new` is smaller, unless that holds more still. The small map of
/// a restart, a reset or a short bag must not destroy a finished one.
pub(crate) fn set_aside_larger(path: &Path, new: &Map) -> Result<(), FileError> {
    let mut aside = path.to_owned();
    aside.as_mut_os_string().push(".previous");
    // Reading a pipe would block.
    let read = |path: &Path| path.is_file().then(|| load_whole(path).ok()).flatten().unwrap_or_default();
    let (old, kept) = (read(path), read(&aside));
    let is_larger =
        |a: &Map, b: &Map| a.landmarks.len() > b.landmarks.len() || a.patches.len() > b.patches.len();
    if is_larger(&old, new) && (is_larger(&old, &kept) || !is_larger(&kept, &old)) {
        save_whole(&aside, &old)?;
        tracing::warn!(
            "{} held {old} and the new map has {new}; kept as {}",
            path.display(),
            aside.display()
        );
    }
    Ok(())
}

pub(super) fn write(out: &mut dyn Write, Map { landmarks, patches }: &Map) -> io::Result<()> {
    let version = VERSIONS[usize::from(!patches.is_empty())];
    writeln!(out, "version: {version}\nlandmarks:{}", if landmarks.is_empty() { " []" } else { "" })?;
    for Landmark { id, x, y, covariance } in landmarks.iter() {
        write!(out, "- {{id: {id}, x: {}, y: {}", float(*x), float(*y))?;
        if let Some([a, b, c, d]) = covariance.map(|entries| entries.map(float)) {
            write!(out, ", covariance: [{a}, {b}, {c}, {d}]")?;
        }
        writeln!(out, "}}")?;
    }
    patches::write(out, patches)
}

/// Exact, and with the decimal point without which YAML 1.1 readers take `1e-5` for text.
fn float(value: f64) -> String {
    let text = format!("{value:?}");
    if text.contains('.') { text } else { text.replace('e', ".0e") }
}

pub(super) fn parse(text: &str) -> Result<Map, String> {
    if let Some((head, patches)) = patches::parse_as_saved(text)
        && let Ok(landmarks) = parse_landmarks(head)
    {
        return Ok(Map { landmarks: landmarks.into(), patches: patches?.into() });
    }
    let landmarks = parse_landmarks(text)?.into();
    let patches = if free_form::has_walls(text) { patches::parse_document(text)? } else { Vec::new() };
    Ok(Map { landmarks, patches: patches.into() })
}

fn parse_landmarks(text: &str) -> Result<Vec<Landmark>, String> {
    let first = text::rows(text).map(|(_, row)| row).find(|row| *row != "---").ok_or(EMPTY)?;
    let as_survey = || table::read(text, &SURVEY, add_row);
    // A title such as `Survey: hall 3` looks like YAML.
    let as_titled_survey = |problem| if table::starts_in(text, &SURVEY) { as_survey() } else { Err(problem) };
    let landmarks = if let Some(landmarks) = parse_as_saved(text) {
        landmarks
    } else if first == "-" || first.starts_with("- ") || first.starts_with('[') {
        free_form::parse_list(text).or_else(as_titled_survey)?
    } else if first.contains([':', '{', '%']) {
        free_form::parse_document(text).or_else(as_titled_survey)?
    } else {
        as_survey()?
    };
    check(&landmarks)?;
    Ok(landmarks)
}

/// Reads the exact layout that `save` writes, in a tenth of the YAML parser's time and memory.
fn parse_as_saved(text: &str) -> Option<Vec<Landmark>> {
    let mut rows = text::rows(text).map(|(_, row)| row);
    if !matches!((rows.next()?, rows.next()?), ("version: 1" | "version: 2", "landmarks:")) {
        return None;
    }
    let landmark = |row: &str| {
        let (id, rest) = row.strip_prefix("- {id: ")?.strip_suffix('}')?.split_once(", x: ")?;
        let (x, rest) = rest.split_once(", y: ")?;
        let (y, covariance) = match rest.split_once(", covariance: [") {
            None => (rest, None),
            Some((y, list)) => {
                let mut cells = list.strip_suffix(']')?.splitn(4, ", ").map(|cell| cell.parse().ok());
                (y, Some([cells.next()??, cells.next()??, cells.next()??, cells.next()??]))
            }
        };
        Some(Landmark { id: id.parse().ok()?, x: x.parse().ok()?, y: y.parse().ok()?, covariance })
    };
    rows.take(MAX_LANDMARKS + 1).map(landmark).collect()
}

fn add_row(landmarks: &mut Vec<Landmark>, numbers: &[f64], _: &str) -> Result<(), String> {
    // NumPy writes even an id with a decimal point.
    let (id, x, y) = (numbers[0], numbers[1], numbers[2]);
    if f64::from(id as i32) != id {
        return Err(format!("the id {id} is not a whole number below 2³¹"));
    }
    landmarks.push(Landmark::new(id as i32, x, y));
    check_count(landmarks)
}

fn check_count(landmarks: &[Landmark]) -> Result<(), String> {
    if landmarks.len() > MAX_LANDMARKS {
        return Err(format!("more landmarks than the limit of {MAX_LANDMARKS}"));
    }
    Ok(())
}

fn check(landmarks: &[Landmark]) -> Result<(), String> {
    check_count(landmarks)?;
    let mut ids = HashSet::with_capacity(landmarks.len());
    for &Landmark { id, x, y, covariance } in landmarks {
        let problem = if id < 0 {
            "has a negative id".to_owned()
        } else if !ids.insert(id) {
            "is listed twice".to_owned()
        } else if !(x.abs() <= MAX_COORDINATE && y.abs() <= MAX_COORDINATE) {
            format!("is at {x:?}, {y:?}, not within {MAX_COORDINATE:e} m of the origin")
        } else if let Some(entries) = covariance.filter(|entries| !is_covariance(*entries)) {
            format!("has the covariance {entries:?}, which is not symmetric and positive semi-definite")
        } else {
            continue;
        };
        return Err(format!("landmark {id} {problem}"));
    }
    Ok(())
}

fn is_covariance([xx, xy, yx, yy]: [f64; 4]) -> bool {
    // Room for numbers that were rounded when they were written.
    let slack = 1e-3 * (xx + yy);
    let variances = [xx, yy].iter().all(|variance| (0.0..=MAX_COORDINATE.powi(2)).contains(variance));
    variances && (xy - yx).abs() <= slack && xy.abs() <= (xx * yy).sqrt() + slack
}
