//! ROS 2 bags, read as a stream of messages and written from one.

mod cdr;
mod codec;
mod layout;
mod mcap;
mod salvage;
mod schema;
mod sqlite;
mod topics;
mod writer;

use std::io::Read;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use super::{FileError, InFile};
use crate::Time;
use crate::input::message::Message;
use crate::input::reasons::RAW_CLOUD;
use crate::input::table::{Input, MessageType};
use layout::{Part, Storage};
pub(crate) use topics::{Choice, Remap, Source, choose};
pub(crate) use writer::BagWriter;

/// The largest message on a topic that is read.
const MAX_MESSAGE: u64 = 4 << 20;
/// The most topics in a bag.
const MAX_TOPICS: usize = 65_536;
/// The longest name of a topic, a type or a frame.
const MAX_NAME: usize = 1024;
const ZSTD_MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];

/// The most that `packed` bytes may unpack to; recordings stay far below it.
fn unpacked_limit(packed: u64) -> u64 {
    packed.saturating_mul(2000).max(64 << 20)
}

const TOO_LARGE: &str = "a message claims";

fn message_too_large(length: u64) -> String {
    format!("{TOO_LARGE} {length} bytes, past the limit of {} MiB", MAX_MESSAGE >> 20)
}

/// One topic of a bag.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Topic {
    pub name: String,
    /// The message type, such as `nav_msgs/msg/Odometry`.
    pub kind: String,
    pub encoding: String,
    pub count: u64,
}

/// Takes the bytes of each message, after its topic's own number in the file and its time of recording.
type Sink<'a> = dyn FnMut(i64, i64, &[u8]) -> ControlFlow<()> + 'a;

/// Messages of one topic that could not be decoded.
#[derive(Clone, Debug)]
pub(crate) struct Undecodable {
    pub topic: String,
    pub count: u64,
    /// What was wrong with the first.
    pub cause: String,
}

/// A bag whose topics are known.
pub(crate) struct Bag {
    path: PathBuf,
    parts: Vec<Part>,
    /// Sorted by name.
    pub topics: Vec<Topic>,
    /// Damage that was found and passed over.
    pub warnings: Vec<String>,
}

impl Bag {
    /// Opens a bag's folder, or one of its files.
    pub fn open(path: &Path) -> Result<Self, FileError> {
        let mut warnings = Vec::new();
        let mut parts = layout::find_parts(path, &mut warnings)?;
        let (mut topics, alone) = (Vec::new(), parts.len() == 1);
        for part in &mut parts {
            let listed = part.open(&mut warnings)?.topics();
            topics.extend(listed.into_iter().map(|(_, topic)| topic));
            merge(&mut topics);
            if topics.len() > MAX_TOPICS {
                return Err(FileError::new(path, format!("more topics than the limit of {MAX_TOPICS}")));
            }
            if !alone {
                part.close();
            }
        }
        Ok(Self { path: path.to_owned(), parts, topics, warnings })
    }

    /// Hands `sink` the messages of `inputs` with their times of recording, in that order, until it breaks off.
    pub fn read(
        &mut self,
        inputs: &[Source],
        mut sink: impl FnMut(Message, Time) -> ControlFlow<()>,
    ) -> Result<Vec<Undecodable>, FileError> {
        let mut outcomes = vec![(0_u64, None::<Undecodable>); inputs.len()];
        let mut flow = ControlFlow::Continue(());
        for part in &mut self.parts {
            let path = part.path.clone();
            let storage = part.open(&mut self.warnings)?;
            let input_of = |topic: &Topic| inputs.iter().position(|input| input.is(topic));
            let (ids, places): (Vec<i64>, Vec<usize>) =
                storage.topics().iter().filter_map(|(id, topic)| Some((*id, input_of(topic)?))).unzip();
            let mut take = |id: i64, recorded: i64, bytes: &[u8]| {
                let Some(place) = ids.iter().position(|known| *known == id).map(|at| places[at]) else {
                    return flow;
                };
                let (decoded, failed) = &mut outcomes[place];
                match decode(inputs[place].input, inputs[place].kind, bytes) {
                    Ok(message) => {
                        (*decoded, flow) = (*decoded + 1, sink(message, Time::from_nanos(recorded)))
                    }
                    Err(cause) => {
                        let topic = inputs[place].topic.name.clone();
                        failed.get_or_insert(Undecodable { topic, count: 0, cause }).count += 1;
                    }
                }
                flow
            };
            let damage = match storage {
                Storage::Mcap(file) => file.read(&ids, &mut take),
                Storage::Sqlite(database) => database.read(&ids, &mut take),
                Storage::Empty => Ok(None),
            };
            let has_clouds = inputs.iter().any(|source| source.kind == MessageType::PointCloud);
            let explain = |problem: String| match problem.contains(TOO_LARGE) && has_clouds {
                true => format!("{problem}; {}", RAW_CLOUD.advice),
                false => problem,
            };
            if let Some(damage) = damage.map_err(explain).in_file(&path)? {
                part.warn(&mut self.warnings, &damage);
            }
            part.close();
            if flow.is_break() {
                break;
            }
        }
        // A run can do without `/tf`, which is read only in case it helps.
        for ((decoded, failed), source) in outcomes.iter().zip(inputs) {
            if let (0, Some(Undecodable { topic, cause, .. })) = (decoded, failed)
                && source.input != Input::Transforms
            {
                return Err(FileError::new(
                    &self.path,
                    format!("no message on {topic} can be read: {cause}"),
                ));
            }
        }
        Ok(outcomes.into_iter().filter_map(|(_, failed)| failed).collect())
    }
}

/// Joins the entries of one topic, of which each file and each publisher may have its own.
fn merge(topics: &mut Vec<Topic>) {
    topics.sort_by(|a, b| (&a.name, &a.kind, &a.encoding).cmp(&(&b.name, &b.kind, &b.encoding)));
    topics.dedup_by(|next, kept| {
        let same = (&next.name, &next.kind, &next.encoding) == (&kept.name, &kept.kind, &kept.encoding);
        if same {
            kept.count = kept.count.saturating_add(next.count);
        }
        same
    });
}

/// CDR starts with a zero byte, so a compressed message is known without the bag's metadata.
fn decode(input: Input, kind: MessageType, bytes: &[u8]) -> Result<Message, String> {
    if !bytes.starts_with(&ZSTD_MAGIC) {
        return codec::decode(input, kind, bytes);
    }
    let mut unpacked = Vec::new();
    zstd::Decoder::with_buffer(bytes)
        .and_then(|decoder| decoder.take(MAX_MESSAGE + 1).read_to_end(&mut unpacked))
        .map_err(|error| format!("it cannot be unpacked: {error}"))?;
    if unpacked.len() as u64 > MAX_MESSAGE {
        return Err(format!("it unpacks past the limit of {} MiB", MAX_MESSAGE >> 20));
    }
    codec::decode(input, kind, &unpacked)
}
