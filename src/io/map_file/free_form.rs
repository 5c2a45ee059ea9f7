//! Maps in any layout that YAML allows.

use std::collections::HashSet;
use std::fmt;

use serde::de::{Error, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::VERSIONS;
use crate::Landmark;
use crate::io::yaml;

/// Of one landmark.
const MAX_KEYS: usize = 32;

struct Entries(Vec<Landmark>);

/// By hand, to stop at the first repeated id and so at the first alias of a whole landmark.
impl<'de> Deserialize<'de> for Entries {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Entries {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list of landmarks")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut list: A) -> Result<Self, A::Error> {
        let mut ids = HashSet::new();
        while let Some(Entry(landmark)) = list.next_element()? {
            if !ids.insert(landmark.id) {
                return Err(A::Error::custom(format!("landmark {} is listed twice", landmark.id)));
            }
            self.0.push(landmark);
        }
        Ok(self)
    }
}

struct Entry(Landmark);

/// By hand, since in `{x: 1,5}` YAML sees a key `5`, which must not be passed over like other unknown keys.
impl<'de> Deserialize<'de> for Entry {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(EntryVisitor)
    }
}

struct EntryVisitor;

impl<'de> Visitor<'de> for EntryVisitor {
    type Value = Entry;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a landmark such as {id: 1, x: 2.0, y: 3.0}")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Entry, A::Error> {
        let (mut id, mut x, mut y, mut covariance, mut keys) = (None, None, None, None, 0);
        while let Some(key) = map.next_key::<String>()? {
            keys += 1;
            let repeated = match key.as_str() {
                "id" => id.replace(map.next_value()?).is_some(),
                "x" => x.replace(map.next_value()?).is_some(),
                "y" => y.replace(map.next_value()?).is_some(),
                "covariance" => covariance.replace(map.next_value()?).is_some(),
                _ if key.starts_with(|c: char| c.is_ascii_digit()) => {
                    return Err(A::Error::custom("a comma inside a number; write a decimal point"));
                }
                _ => map.next_value::<IgnoredAny>().map(|_| false)?,
            };
            if repeated || keys > MAX_KEYS {
                return Err(A::Error::custom(format!(
                    "a key twice, or more keys than the limit of {MAX_KEYS}"
                )));
            }
        }
        let missing = A::Error::missing_field;
        let (x, y) = (x.ok_or_else(|| missing("x"))?, y.ok_or_else(|| missing("y"))?);
        Ok(Entry(Landmark { id: id.ok_or_else(|| missing("id"))?, x, y, covariance: covariance.flatten() }))
    }
}

pub(super) fn parse_list(text: &str) -> Result<Vec<Landmark>, String> {
    yaml::parse::<Entries>(text).map(|entries| entries.0)
}

#[derive(Deserialize)]
#[serde(expecting = "`version: 1` and a list of `landmarks`")]
struct Document<L> {
    version: Option<i64>,
    landmarks: Option<L>,
}

/// In version 1, `patches` is a key like any other that is not known.
pub(super) fn has_walls(text: &str) -> bool {
    text.contains("patches")
        && yaml::parse::<Document<IgnoredAny>>(text)
            .is_ok_and(|document| document.version == Some(VERSIONS[1]))
}

pub(super) fn parse_document(text: &str) -> Result<Vec<Landmark>, String> {
    let check_version = |version: Option<i64>| match version.filter(|version| !VERSIONS.contains(version)) {
        None => Ok(()),
        Some(other) => Err(format!("map version {other}, but this release reads versions 1 and 2")),
    };
    match yaml::parse::<Document<Entries>>(text) {
        Ok(Document { version, landmarks }) => {
            check_version(version)?;
            let entries = landmarks.ok_or("no list of `landmarks`, so this is not a landmark map")?;
            Ok(entries.0)
        }
        Err(problem) => {
            // Another version may have another layout, and then the version is the cause.
            let outline = yaml::parse::<Document<IgnoredAny>>(text);
            check_version(outline.ok().and_then(|document| document.version))?;
            Err(problem)
        }
    }
}
