//! The walls of a map: each patch's pose, and its views with their hits packed into text.

use std::io::{self, Write};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::{MAX_COORDINATE, float};
use crate::Pose;
use crate::io::text;
use crate::io::yaml::{self, Node};
use crate::walls::{MAX_RANGE, PlacedPatch, View};

const MAX_PATCHES: usize = 20_000;
const MAX_VIEWS: usize = 100;
const MAX_HITS: usize = 100_000;
/// Metres from its patch's origin within which a view's sensor stands.
const MAX_OFFSET: f64 = 30.0;
/// A hit is two signed 16-bit numbers of millimetres from the sensor.
const PER_METRE: f32 = 1e3;

pub(super) fn write(out: &mut dyn Write, patches: &[PlacedPatch]) -> io::Result<()> {
    if !patches.is_empty() {
        writeln!(out, "patches:")?;
    }
    for PlacedPatch { pose, views } in patches {
        writeln!(out, "- pose: [{}, {}, {}]\n  views:", float(pose.x), float(pose.y), float(pose.yaw))?;
        for View { origin: origin @ [x, y], points } in views.iter() {
            let offsets = points.iter().flat_map(|point| [0, 1].map(|axis| point[axis] - origin[axis]));
            let bytes: Vec<u8> =
                offsets.flat_map(|offset| ((offset * PER_METRE).round() as i16).to_le_bytes()).collect();
            writeln!(out, "  - {{x: {x:.4}, y: {y:.4}, hits: \"{}\"}}", STANDARD.encode(bytes))?;
        }
    }
    Ok(())
}

/// A patch as the file has it: its pose, and each view's origin and hits.
type Written<'a> = ([f64; 3], Vec<([f64; 2], &'a str)>);

/// Reads the exact layout that `write` gives, and returns the text before it too.
pub(super) fn parse_as_saved(text: &str) -> Option<(&str, Result<Vec<PlacedPatch>, String>)> {
    let (head, tail) = text.split_once("\npatches:").filter(|_| text.starts_with("version: 2"))?;
    let mut patches: Vec<Written> = Vec::new();
    for (_, row) in text::rows(tail).filter(|(_, row)| *row != "views:") {
        if let Some(pose) = row.strip_prefix("- pose: [") {
            let mut numbers = pose.strip_suffix(']')?.splitn(3, ", ").map(|number| number.parse().ok());
            patches.push(([numbers.next()??, numbers.next()??, numbers.next()??], Vec::new()));
        } else {
            let (x, rest) = row.strip_prefix("- {x: ")?.strip_suffix("\"}")?.split_once(", y: ")?;
            let (y, hits) = rest.split_once(", hits: \"")?;
            patches.last_mut()?.1.push(([x.parse().ok()?, y.parse().ok()?], hits));
        }
    }
    Some((head, decode(&patches)))
}

/// Reads any layout that YAML allows.
pub(super) fn parse_document(text: &str) -> Result<Vec<PlacedPatch>, String> {
    fn number(node: &Node) -> Option<f64> {
        match node {
            Node::Double(value) => Some(*value),
            Node::Integer(value) => Some(*value as f64),
            _ => None,
        }
    }
    fn view(node: &Node) -> Option<([f64; 2], &str)> {
        let Node::Text(hits) = node.get("hits")? else { return None };
        Some(([number(node.get("x")?)?, number(node.get("y")?)?], hits))
    }
    fn patch(node: &Node) -> Option<Written<'_>> {
        let (Node::List(pose), Node::List(views)) = (node.get("pose")?, node.get("views")?) else {
            return None;
        };
        let [x, y, yaw] = &pose[..] else { return None };
        Some(([number(x)?, number(y)?, number(yaw)?], views.iter().map(view).collect::<Option<_>>()?))
    }
    let document = yaml::parse_tree(text)?;
    let nodes = match document.get("patches") {
        None | Some(Node::Null) => return Ok(Vec::new()),
        Some(Node::List(nodes)) => nodes,
        Some(_) => return Err("`patches` is not a list".to_owned()),
    };
    let lacking =
        |at: usize| format!("patch {at} needs `pose: [x, y, yaw]` and `views`, each with x, y and hits");
    decode(
        &(1..)
            .zip(nodes)
            .map(|(at, node)| patch(node).ok_or_else(|| lacking(at)))
            .collect::<Result<Vec<_>, _>>()?,
    )
}

fn decode(patches: &[Written]) -> Result<Vec<PlacedPatch>, String> {
    if patches.len() > MAX_PATCHES {
        return Err(format!("more patches than the limit of {MAX_PATCHES}"));
    }
    let patch = |(pose, views): &Written| {
        if !pose.iter().all(|value| value.abs() <= MAX_COORDINATE) {
            return Err(format!("is at {pose:?}, not within {MAX_COORDINATE:e} m of the origin"));
        } else if !(1..=MAX_VIEWS).contains(&views.len()) {
            return Err(format!("has {} views, not 1 to {MAX_VIEWS}", views.len()));
        }
        Ok(PlacedPatch {
            pose: Pose::from(*pose),
            views: views.iter().map(decode_view).collect::<Result<_, _>>()?,
        })
    };
    (1..)
        .zip(patches)
        .map(|(at, written)| patch(written).map_err(|problem| format!("patch {at} {problem}")))
        .collect()
}

fn decode_view((origin, hits): &([f64; 2], &str)) -> Result<View, String> {
    const { assert!(MAX_RANGE * (PER_METRE as f64) < i16::MAX as f64) };
    if !origin.iter().all(|value| value.abs() <= MAX_OFFSET) {
        return Err(format!("has a view from {origin:?}, not within {MAX_OFFSET} m of its origin"));
    }
    let bytes =
        STANDARD.decode(hits).ok().filter(|bytes| bytes.len() % 4 == 0 && bytes.len() / 4 <= MAX_HITS);
    let bytes =
        bytes.ok_or_else(|| format!("has `hits` that are damaged, or more than the limit of {MAX_HITS}"))?;
    let origin = origin.map(|value| value as f32);
    let point = |hit: &[u8]| {
        [0, 1]
            .map(|at| origin[at] + f32::from(i16::from_le_bytes([hit[2 * at], hit[2 * at + 1]])) / PER_METRE)
    };
    Ok(View { origin, points: bytes.chunks_exact(4).map(point).collect() })
}
