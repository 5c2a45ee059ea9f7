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
use std::time::Duration;

use super::{FileError, InFile};
use crate::Time;
use crate::input::message::Message;
use crate::input::reasons::RAW_CLOUD;
use crate::input::table::{Input, MessageType};
use layout::Part;
pub(crate) use topics::{Choice, Remap, Source, choose};
pub(crate) use writer::BagWriter;

/// The largest message on a topic that is read.
const MAX_MESSAGE: u64 = 4 << 20;
/// The most topics in a bag.
const MAX_TOPICS: usize = 65_536;
/// The longest name of a topic, a type or a frame.
const MAX_NAME: usize = 1024;
/// Seconds between two records beyond which every wait has long ended.
const LONGEST_GAP: f64 = 3600.0;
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

impl Topic {
    /// What the entries of one topic have in common, of which each file and each publisher may have its own.
    fn key(&self) -> [&str; 3] {
        [&self.name, &self.kind, &self.encoding]
    }
}

/// Takes the bytes of each message, after its topic's own number in the file and its time of recording.
type Sink<'a> = dyn FnMut(i64, i64, &[u8]) -> ControlFlow<()> + 'a;

/// Messages of one topic that could not be decoded.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{count} messages on {topic} cannot be read; of the first, {cause}")]
pub(crate) struct Undecodable {
    pub topic: String,
    pub count: u64,
    /// What was wrong with the first.
    pub cause: String,
}

/// A bag whose topics are known.
pub(crate) struct Bag {
    path: PathBuf,
    files: Vec<PathBuf>,
    /// A lone file, until it is read. Others are opened in turn, so a compressed bag needs scratch space for one.
    kept_open: Option<Part>,
    /// Sorted by name.
    pub topics: Vec<Topic>,
    /// Damage that was found and passed over.
    pub warnings: Vec<String>,
}

impl Bag {
    /// Opens a bag's folder, or one of its files.
    pub fn open(path: &Path) -> Result<Self, FileError> {
        let mut warnings = Vec::new();
        let files = layout::find_files(path, &mut warnings).in_file(path)?;
        let (mut topics, mut kept_open) = (Vec::new(), None);
        for file in &files {
            let (part, damage) = Part::open(file).in_file(file)?;
            warn(&mut warnings, file, damage);
            topics.extend(part.topics().into_iter().map(|(_, topic)| topic));
            merge(&mut topics);
            if topics.len() > MAX_TOPICS {
                return Err(FileError::new(path, format!("more topics than the limit of {MAX_TOPICS}")));
            }
            kept_open = (files.len() == 1).then_some(part);
        }
        Ok(Self { path: path.to_owned(), files, kept_open, topics, warnings })
    }

    /// Its files, and where its metadata would be.
    pub fn paths(&self) -> impl Iterator<Item = PathBuf> {
        let metadata = self.files.first().map(|file| file.with_file_name(layout::METADATA));
        self.files.iter().cloned().chain(metadata)
    }

    /// Hands `sink` the messages of `inputs` in order of recording, until it breaks off. Each comes with
    /// its time of arrival after the first.
    pub fn read(
        &mut self,
        inputs: &[Source],
        mut sink: impl FnMut(Message, Duration) -> ControlFlow<()>,
    ) -> Result<Vec<Undecodable>, FileError> {
        let mut outcomes = vec![(0_u64, None::<Undecodable>); inputs.len()];
        let (mut flow, mut arrival, mut last) = (ControlFlow::Continue(()), Duration::ZERO, None);
        for file in &self.files {
            let (part, damage) = match self.kept_open.take() {
                Some(part) => (part, None),
                None => Part::open(file).in_file(file)?,
            };
            warn(&mut self.warnings, file, damage);
            let input_of = |topic: &Topic| inputs.iter().position(|input| input.topic.key() == topic.key());
            let (ids, places): (Vec<i64>, Vec<usize>) =
                part.topics().iter().filter_map(|(id, topic)| Some((*id, input_of(topic)?))).unzip();
            let mut take = |id: i64, recorded: i64, bytes: &[u8]| {
                let Some(place) = ids.iter().position(|known| *known == id).map(|at| places[at]) else {
                    return flow;
                };
                let (decoded, failed) = &mut outcomes[place];
                match decode(inputs[place].input, inputs[place].kind, bytes) {
                    Ok(message) => {
                        // Summed, since the recorder's clock may have been set back.
                        let recorded = Time::from_nanos(recorded);
                        let step = last.replace(recorded).map_or(0.0, |last| recorded.since(last));
                        arrival += Duration::from_secs_f64(step.clamp(0.0, LONGEST_GAP));
                        (*decoded, flow) = (*decoded + 1, sink(message, arrival));
                    }
                    Err(cause) => {
                        let topic = inputs[place].topic.name.clone();
                        failed.get_or_insert(Undecodable { topic, count: 0, cause }).count += 1;
                    }
                }
                flow
            };
            let has_clouds = inputs.iter().any(|source| source.kind == MessageType::PointCloud);
            let explain = |problem: String| match problem.contains(TOO_LARGE) && has_clouds {
                true => format!("{problem}; {}", RAW_CLOUD.advice),
                false => problem,
            };
            let damage = part.read(&ids, &mut take).map_err(explain).in_file(file)?;
            warn(&mut self.warnings, file, damage);
            if flow.is_break() {
                break;
            }
        }
        // A run can do without `/tf`, which is read only in case it helps.
        for ((decoded, failed), source) in outcomes.iter().zip(inputs) {
            if let (0, Some(Undecodable { topic, cause, .. })) = (decoded, failed)
                && source.input != Input::Transforms
            {
                return Err(format!("no message on {topic} can be read: {cause}")).in_file(&self.path);
            }
        }
        Ok(outcomes.into_iter().filter_map(|(_, failed)| failed).collect())
    }
}

fn warn(warnings: &mut Vec<String>, file: &Path, damage: Option<String>) {
    let warning = damage.map(|damage| format!("{} {damage}", file.file_name().unwrap_or_default().display()));
    warnings.extend(warning.filter(|warning| !warnings.contains(warning)));
}

/// Joins the entries of each topic.
fn merge(topics: &mut Vec<Topic>) {
    topics.sort_by(|a, b| a.key().cmp(&b.key()));
    topics.dedup_by(|next, kept| {
        let same = next.key() == kept.key();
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
