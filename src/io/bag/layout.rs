//! Which files make up a bag, and what kind each is.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::mcap::McapFile;
use super::sqlite::Database;
use super::{Sink, Topic, ZSTD_MAGIC, unpacked_limit};
use crate::io::text;
use crate::io::yaml::{self, Node};

pub(super) const METADATA: &str = "metadata.yaml";
const MAX_METADATA_MIB: u64 = 16;

enum Storage {
    Mcap(McapFile),
    Sqlite(Database),
    /// The recorder made the file and no more.
    Empty,
}

/// One open file of a bag.
pub(super) struct Part {
    storage: Storage,
    /// Outlives the storage that reads it.
    _unpacked: Option<NamedTempFile>,
}

impl Part {
    /// Also returns a description of any damage.
    pub fn open(path: &Path) -> Result<(Self, Option<String>), String> {
        let (mut unpacked, mut cut) = (None, None);
        if first_bytes(path)?.starts_with(&ZSTD_MAGIC) {
            let (file, whole) = unpack(path)?;
            cut = (!whole).then(|| "is cut off or damaged; read as far as it unpacks".to_owned());
            unpacked = Some(file);
        }
        let path = unpacked.as_ref().map_or(path, NamedTempFile::path);
        let (storage, damage) = match Format::of(&first_bytes(path)?)? {
            Format::Mcap => McapFile::open(path).map(|(file, damage)| (Storage::Mcap(file), damage))?,
            Format::Sqlite => Database::open(path).map(|(file, damage)| (Storage::Sqlite(file), damage))?,
            Format::Empty => (Storage::Empty, Some("is cut off before its first message".to_owned())),
        };
        Ok((Self { storage, _unpacked: unpacked }, cut.or(damage)))
    }

    /// Each topic with its number in the file.
    pub fn topics(&self) -> Vec<(i64, Topic)> {
        match &self.storage {
            Storage::Mcap(file) => file.topics(),
            Storage::Sqlite(database) => database.topics.clone(),
            Storage::Empty => Vec::new(),
        }
    }

    /// Reads the topics `ids` in order of recording, and returns a description of any damage.
    pub fn read(self, ids: &[i64], sink: &mut Sink) -> Result<Option<String>, String> {
        match self.storage {
            Storage::Mcap(mut file) => file.read(ids, sink),
            Storage::Sqlite(database) => database.read(ids, sink),
            Storage::Empty => Ok(None),
        }
    }
}

enum Format {
    Mcap,
    Sqlite,
    Empty,
}

impl Format {
    fn of(start: &[u8]) -> Result<Self, String> {
        const SQLITE: &[u8] = b"SQLite format 3\0";
        if start.starts_with(::mcap::MAGIC) {
            Ok(Self::Mcap)
        } else if start.starts_with(SQLITE) {
            Ok(Self::Sqlite)
        } else if ::mcap::MAGIC.starts_with(start) || SQLITE.starts_with(start) {
            Ok(Self::Empty)
        } else if start.starts_with(b"#ROSBAG") {
            Err(super::topics::ROS1_ADVICE.to_owned())
        } else {
            Err("not a ROS 2 bag: neither MCAP nor SQLite".to_owned())
        }
    }
}

fn first_bytes(path: &Path) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    File::open(path).and_then(|file| file.take(16).read_to_end(&mut bytes)).map_err(|e| e.to_string())?;
    Ok(bytes)
}

/// Unpacks to a scratch file, since both formats need seeking; also tells whether the stream was whole.
fn unpack(path: &Path) -> Result<(NamedTempFile, bool), String> {
    let no_room = |error: io::Error| format!("cannot be unpacked into the folder that TMPDIR names: {error}");
    let file = File::open(path).map_err(|error| error.to_string())?;
    let limit = unpacked_limit(file.metadata().map_or(0, |metadata| metadata.len()));
    let mut decoder = zstd::Decoder::new(file).map_err(no_room)?;
    let mut unpacked = NamedTempFile::new().map_err(no_room)?;
    let (mut buffer, mut total) = (vec![0; 1 << 17], 0);
    loop {
        let count = match decoder.read(&mut buffer) {
            Ok(0) => return Ok((unpacked, true)),
            Ok(count) => count,
            Err(error) if total == 0 && error.kind() != io::ErrorKind::UnexpectedEof => {
                return Err(format!("cannot be unpacked: {error}"));
            }
            Err(_) => return Ok((unpacked, false)),
        };
        if total == 0 {
            Format::of(&buffer[..count])?;
        }
        total += count as u64;
        if total > limit {
            return Err(format!(
                "unpacks past the limit of {limit} bytes for its size; unpack it with `zstd -d`"
            ));
        }
        unpacked.write_all(&buffer[..count]).map_err(no_room)?;
    }
}

/// The bag's files in the order that they were recorded.
pub(super) fn find_files(path: &Path, warnings: &mut Vec<String>) -> Result<Vec<PathBuf>, String> {
    let kind = fs::metadata(path).map_err(|error| format!("no bag there: {error}"))?;
    if kind.is_dir() {
        files_in(path, warnings)
    } else if path.file_name() == Some(OsStr::new(METADATA)) {
        files_in(&path.with_file_name("."), warnings)
    } else if kind.is_file() {
        Ok(vec![path.to_owned()])
    } else {
        Err("not a ROS 2 bag: neither a folder nor a plain file".to_owned())
    }
}

fn files_in(folder: &Path, warnings: &mut Vec<String>) -> Result<Vec<PathBuf>, String> {
    let entries = fs::read_dir(folder).map_err(|error| error.to_string())?;
    let mut names: Vec<String> = entries.flatten().filter_map(|e| e.file_name().into_string().ok()).collect();
    // So that bag_10 follows bag_9.
    names.sort_by_cached_key(|name| {
        let stem = name.trim_end_matches(".zstd").rsplit_once('.').map_or("", |(stem, _)| stem);
        let prefix = stem.trim_end_matches(|c: char| c.is_ascii_digit());
        (prefix.to_owned(), stem[prefix.len()..].parse::<u64>().ok(), name.clone())
    });
    let is_storage = |name: &&str| {
        let plain = name.trim_end_matches(".zstd");
        (plain.ends_with(".mcap") || plain.ends_with(".db3")) && !name.starts_with('.')
    };
    let mut found: Vec<&str> = names.iter().map(String::as_str).filter(is_storage).collect();
    // A file beside its own compressed copy.
    found.dedup_by(|next, kept| next.strip_suffix(".zstd") == Some(kept));

    let listed = listed_files(&folder.join(METADATA));
    let locate = |name: &String| {
        let plain = name.trim_end_matches(".zstd");
        [name.clone(), plain.to_owned(), format!("{plain}.zstd")]
            .into_iter()
            .find(|n| folder.join(n).is_file())
    };
    let present: Vec<String> = listed.iter().flatten().filter_map(locate).collect();
    let chosen = if present.is_empty() { found } else { present.iter().map(String::as_str).collect() };
    if chosen.is_empty() {
        let inner = names.iter().find(|name| folder.join(name).join(METADATA).is_file());
        return Err(match (names.iter().find(|name| name.ends_with(".bag")), inner) {
            (_, Some(inner)) => {
                format!("not a bag itself, but it holds the bag {}", folder.join(inner).display())
            }
            (Some(name), _) => format!("{name} is {}", super::topics::ROS1_ADVICE),
            _ => "not a ROS 2 bag: it holds no .mcap or .db3 file".to_owned(),
        });
    }
    match listed {
        Ok(listed) if listed.len() == present.len() && !listed.is_empty() => {}
        Ok(listed) => {
            let missing: Vec<_> = listed.iter().filter(|name| locate(name).is_none()).cloned().collect();
            let missing = text::excerpt(&missing.join(", "));
            warnings.push(format!(
                "{METADATA} lists files that are missing ({missing}); reading those that are there"
            ));
        }
        Err(problem) => warnings.push(format!("{problem}; reading the folder's bag files in order of name")),
    }
    Ok(chosen.iter().map(|name| folder.join(name)).collect())
}

fn listed_files(metadata: &Path) -> Result<Vec<String>, String> {
    if !metadata.is_file() {
        return Err(format!("there is no {METADATA}"));
    }
    let unreadable = |problem: String| format!("{METADATA} cannot be read ({problem})");
    let text = text::read(metadata, MAX_METADATA_MIB).map_err(|error| unreadable(error.problem))?;
    let tree = yaml::parse_tree(&text).map_err(unreadable)?;
    let Some(Node::List(paths)) =
        tree.get("rosbag2_bagfile_information").and_then(|bag| bag.get("relative_file_paths"))
    else {
        return Err(unreadable("it has no relative_file_paths".to_owned()));
    };
    // Before version 4 each path began with the bag's folder.
    let name = |path: &Node| match path {
        Node::Text(path) => path.rsplit(['/', '\\']).next().map(str::to_owned),
        _ => None,
    };
    Ok(paths.iter().filter_map(name).collect())
}
