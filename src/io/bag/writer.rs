//! Writes a rosbag2 folder with one MCAP file.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::BufWriter;
use std::path::{Path, PathBuf};

use mcap::records::MessageHeader;

use super::layout::METADATA;
use super::{codec, schema};
use crate::Time;
use crate::input::message::Message;
use crate::input::table::Input;
use crate::io::{FileError, InFile, atomic};

const FILE_NAME: &str = "bag_0.mcap";

pub(crate) struct BagWriter {
    folder: PathBuf,
    writer: mcap::Writer<BufWriter<File>>,
    /// The channel and the count of messages.
    channels: BTreeMap<Input, (u16, u64)>,
    /// The first and the last time of recording.
    span: Option<(u64, u64)>,
}

impl BagWriter {
    /// Makes `folder`, which must not exist.
    pub fn create(folder: &Path) -> Result<Self, FileError> {
        fs::create_dir(folder).in_file(folder)?;
        let file = File::create_new(folder.join(FILE_NAME)).in_file(folder)?;
        let options = mcap::WriteOptions::new().profile("ros2").compression_threads(0);
        let writer = options.create(BufWriter::new(file)).in_file(folder)?;
        Ok(Self { folder: folder.to_owned(), writer, channels: BTreeMap::new(), span: None })
    }

    /// Records `message` at `time`, on its input's usual topic.
    pub fn write(&mut self, time: Time, message: &Message) -> Result<(), FileError> {
        let Some(bytes) = codec::encode(message) else { return Ok(()) };
        let input = message.input();
        let (channel_id, count) = match self.channels.get(&input) {
            Some(known) => *known,
            None => (self.add_channel(input).in_file(&self.folder)?, 0),
        };
        self.channels.insert(input, (channel_id, count + 1));
        let log_time = time.nanos().max(0) as u64;
        let (first, last) = self.span.unwrap_or((log_time, log_time));
        self.span = Some((first.min(log_time), last.max(log_time)));
        let header = MessageHeader { channel_id, sequence: count as u32, log_time, publish_time: log_time };
        self.writer.write_to_known_channel(&header, &bytes).in_file(&self.folder)
    }

    fn add_channel(&mut self, input: Input) -> mcap::McapResult<u16> {
        let kind = input.row().types[0];
        let schema = self.writer.add_schema(kind.name(), "ros2msg", schema::definition(kind).as_bytes())?;
        let metadata = BTreeMap::from([("offered_qos_profiles".to_owned(), qos(input))]);
        self.writer.add_channel(schema, &format!("/{}", input.name()), "cdr", &metadata)
    }

    /// Writes the index, and metadata of version 5, which rosbag2 reads from Humble on.
    pub fn finish(mut self) -> Result<(), FileError> {
        self.writer.finish().in_file(&self.folder)?;
        self.writer.into_inner().into_inner().in_file(&self.folder)?;
        let (first, last) = self.span.unwrap_or_default();
        let total: u64 = self.channels.values().map(|(_, count)| count).sum();
        let extent = [
            format!("duration: {{nanoseconds: {}}}", last - first),
            format!("starting_time: {{nanoseconds_since_epoch: {first}}}"),
            format!("message_count: {total}"),
        ];
        atomic::write(&self.folder.join(METADATA), |out| {
            writeln!(out, "rosbag2_bagfile_information:\n  version: 5\n  storage_identifier: mcap")?;
            writeln!(out, "  {}\n  topics_with_message_count:", extent.join("\n  "))?;
            for (input, (_, count)) in &self.channels {
                let (name, kind, qos) = (input.name(), input.row().types[0].name(), qos(*input));
                writeln!(out, "    - message_count: {count}\n      topic_metadata:")?;
                writeln!(out, "        name: /{name}\n        type: {kind}")?;
                writeln!(out, "        serialization_format: cdr\n        offered_qos_profiles: {qos:?}")?;
            }
            writeln!(out, "  compression_format: \"\"\n  compression_mode: \"\"")?;
            writeln!(out, "  relative_file_paths: [{FILE_NAME}]")?;
            writeln!(out, "  files:\n    - path: {FILE_NAME}\n      {}", extent.join("\n      "))
        })
    }
}

/// Reliable, and transient local for static transforms so that a late subscriber gets them; in rmw's numbers.
fn qos(input: Input) -> String {
    let durability = if input == Input::StaticTransforms { 1 } else { 2 };
    let never = "{sec: 9223372036, nsec: 854775807}";
    format!(
        "- {{history: 1, depth: 100, reliability: 1, durability: {durability}, deadline: {never}, lifespan: {never}, \
         liveliness: 1, liveliness_lease_duration: {never}, avoid_ros_namespace_conventions: false}}"
    )
}
