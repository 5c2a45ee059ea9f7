//! MCAP files, with or without their index.

mod record;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::fs::File;
use std::io::{BufReader, Read};
use std::path::Path;

use mcap::records::op;

use super::{MAX_MESSAGE, Sink, Topic, message_too_large};
use record::{FRAMING, Fault, Fields, Span};

const MAX_SPANS: usize = 2_000_000;
/// Records outside chunks are put in order in runs of about this many bytes.
const RUN_BYTES: u64 = 1 << 20;
/// The most bytes of messages held back to put them in order, or until their chunk's checksum is known.
const MAX_HELD: usize = 128 << 20;

pub(super) struct McapFile {
    file: File,
    spans: Vec<Span>,
    catalog: Catalog,
}

/// What the file says of its channels.
#[derive(Default)]
struct Catalog {
    types: BTreeMap<u16, String>,
    /// The schema, the topic and the encoding.
    channels: BTreeMap<u16, (u16, String, String)>,
    counts: BTreeMap<u16, u64>,
}

impl Catalog {
    fn note(&mut self, opcode: u8, content: &mut impl Read) -> Result<(), Fault> {
        match opcode {
            op::SCHEMA => drop(self.types.insert(content.u16()?, content.name()?)),
            op::CHANNEL => {
                self.channels.insert(content.u16()?, (content.u16()?, content.name()?, content.name()?));
            }
            op::STATISTICS => {
                let _totals: [u8; 42] = content.array()?;
                for _ in 0..content.u32()? / 10 {
                    self.counts.insert(content.u16()?, content.u64()?);
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Whether every channel that has messages is known, with its type.
    fn is_complete(&self) -> bool {
        let has_type = |(schema, ..): &(u16, _, _)| *schema == 0 || self.types.contains_key(schema);
        !self.counts.is_empty() && self.counts.keys().all(|id| self.channels.get(id).is_some_and(has_type))
    }
}

impl McapFile {
    /// Also returns a description of any damage.
    pub fn open(path: &Path) -> Result<(Self, Option<String>), String> {
        let file = File::open(path).map_err(|error| error.to_string())?;
        let mut this = Self { file, spans: Vec::new(), catalog: Catalog::default() };
        let mut offset = mcap::MAGIC.len() as u64;
        let damage = match this.survey(&mut offset) {
            Ok(()) => None,
            Err(Fault::Refused(problem)) => return Err(format!("at byte {offset}, {problem}")),
            Err(_) => Some(format!("is cut off at byte {offset}; read up to the cut")),
        };
        if damage.is_some() {
            // The last chunk may have lost some of its indexes.
            this.spans.last_mut().into_iter().for_each(|span| span.channels.clear());
        }
        if damage.is_some() || !this.catalog.is_complete() {
            this.count_messages()?;
        }
        Ok((this, damage))
    }

    /// Steps over the outermost records, which finds the chunks and the summary without trusting any offset.
    fn survey(&mut self, offset: &mut u64) -> Result<(), Fault> {
        let size = self.file.metadata()?.len();
        let mut reader = BufReader::with_capacity(512, &self.file);
        reader.seek_relative(*offset as i64)?;
        loop {
            let (opcode, length) = reader.framing()?;
            let (start, end) = (*offset, *offset + FRAMING + length);
            let mut content = (&mut reader).take(length);
            let span = |offset, chunk, earliest| Span {
                offset,
                length: end - offset,
                chunk,
                cut: end > size,
                earliest,
                channels: Vec::new(),
            };
            match (opcode, self.spans.last_mut()) {
                (op::FOOTER, _) => return Ok(()),
                (op::CHUNK, _) => self.spans.push(span(start + FRAMING, true, content.u64()?)),
                (op::MESSAGE_INDEX, Some(last)) if last.chunk => {
                    let channel = content.u16()?;
                    if let Err(at) = last.channels.binary_search(&channel) {
                        last.channels.insert(at, channel);
                    }
                }
                (op::MESSAGE, Some(run)) if !run.chunk && start - run.offset < RUN_BYTES => {
                    *run = span(run.offset, false, run.earliest.min(content.message_head()?.1));
                }
                (op::MESSAGE, _) => self.spans.push(span(start, false, content.message_head()?.1)),
                _ => self.catalog.note(opcode, &mut content)?,
            }
            if self.spans.len() > MAX_SPANS {
                return Err(Fault::Refused(format!("there are more chunks than the limit of {MAX_SPANS}")));
            }
            let unread = content.limit();
            reader.seek_relative(unread as i64)?;
            *offset = end.min(size);
        }
    }

    /// Does the work of a missing summary.
    fn count_messages(&mut self) -> Result<(), String> {
        self.catalog.counts.clear();
        for span in &self.spans {
            let outcome = span.walk(&self.file, &mut |opcode, content| match opcode {
                op::MESSAGE => {
                    *self.catalog.counts.entry(content.u16()?).or_default() += 1;
                    Ok(())
                }
                op::SCHEMA | op::CHANNEL => self.catalog.note(opcode, content),
                _ => Ok(()),
            });
            if let Err(Fault::Refused(problem)) = outcome {
                return Err(format!("after byte {}, {problem}", span.offset));
            }
        }
        Ok(())
    }

    pub fn topics(&self) -> Vec<(i64, Topic)> {
        let Catalog { types, channels, counts } = &self.catalog;
        let topic = |(id, (schema, name, encoding)): (&u16, &(u16, String, String))| {
            let kind = types.get(schema).cloned().unwrap_or_default();
            let count = counts.get(id).copied().unwrap_or_default();
            (i64::from(*id), Topic { name: name.clone(), kind, encoding: encoding.clone(), count })
        };
        channels.iter().map(topic).collect()
    }

    /// Reads the channels `ids` in order of recording, whatever their order in the file.
    pub fn read(&mut self, ids: &[i64], sink: &mut Sink) -> Result<Option<String>, String> {
        let wanted = |channel: u16| ids.contains(&i64::from(channel));
        self.spans.sort_by_key(|span| span.earliest);
        let mut queue = Queue { sink, checked: BinaryHeap::new(), unchecked: Vec::new(), bytes: 0 };
        let mut damaged = Vec::new();
        for span in &self.spans {
            if !span.channels.is_empty() && !span.channels.iter().copied().any(wanted) {
                continue;
            }
            let mut place = 0;
            let outcome = queue.release(span.earliest).and_then(|()| {
                span.walk(&self.file, &mut |opcode, content| {
                    if opcode != op::MESSAGE {
                        return Ok(());
                    }
                    let (channel, time) = content.message_head()?;
                    if !wanted(channel) {
                        return Ok(());
                    }
                    if content.limit() > MAX_MESSAGE {
                        return Err(Fault::Refused(message_too_large(content.limit())));
                    }
                    let mut bytes = vec![0; content.limit() as usize];
                    content.read_exact(&mut bytes)?;
                    place += 1;
                    queue.hold(Held { time, place: (span.offset, place), channel, bytes })
                })
            });
            match outcome {
                Err(Fault::Enough) => return Ok(describe(&damaged)),
                Err(Fault::Refused(problem)) => return Err(format!("after byte {}, {problem}", span.offset)),
                Err(Fault::Damaged(cause)) if !span.cut => {
                    queue.discard();
                    damaged.push((span.offset, cause));
                }
                _ => queue.accept(),
            }
        }
        // All that is left goes out, unless the sink has had enough.
        queue.release(u64::MAX).ok();
        Ok(describe(&damaged))
    }
}

fn describe(damaged: &[(u64, String)]) -> Option<String> {
    let ((offset, cause), count) = (damaged.first()?, damaged.len());
    Some(format!("has damaged chunks, which are left out: {count}, the first at byte {offset} ({cause})"))
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Held {
    time: u64,
    /// Keeps the file's order among messages of one time.
    place: (u64, u64),
    channel: u16,
    bytes: Vec<u8>,
}

impl Held {
    fn size(&self) -> usize {
        self.bytes.len() + 4 * size_of::<Self>()
    }
}

/// Messages on their way to the sink, oldest first.
struct Queue<'a, 'b> {
    sink: &'a mut Sink<'b>,
    checked: BinaryHeap<Reverse<Held>>,
    unchecked: Vec<Held>,
    bytes: usize,
}

impl Queue<'_, '_> {
    fn hold(&mut self, message: Held) -> Result<(), Fault> {
        self.bytes += message.size();
        self.unchecked.push(message);
        if self.bytes > MAX_HELD {
            self.accept();
            while self.bytes > MAX_HELD / 2 {
                self.send_oldest()?;
            }
        }
        Ok(())
    }

    fn accept(&mut self) {
        self.checked.extend(self.unchecked.drain(..).map(Reverse));
    }

    fn discard(&mut self) {
        self.bytes -= self.unchecked.drain(..).map(|message| message.size()).sum::<usize>();
    }

    /// Sends all that was recorded up to `time`.
    fn release(&mut self, time: u64) -> Result<(), Fault> {
        while self.checked.peek().is_some_and(|Reverse(oldest)| oldest.time <= time) {
            self.send_oldest()?;
        }
        Ok(())
    }

    fn send_oldest(&mut self) -> Result<(), Fault> {
        let Some(Reverse(message)) = self.checked.pop() else { return Ok(()) };
        self.bytes -= message.size();
        (self.sink)(message.channel.into(), message.time as i64, &message.bytes)
            .continue_value()
            .ok_or(Fault::Enough)
    }
}
