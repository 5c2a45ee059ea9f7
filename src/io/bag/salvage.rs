//! Messages from the surviving pages of a damaged SQLite file (<https://www.sqlite.org/fileformat2.html>).
//!
//! The pages that lead to the rows are often among the last written, so SQLite itself may find no row at all
//! in a file that has lost only its end.

use std::collections::HashMap;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

use super::{MAX_MESSAGE, Sink, message_too_large};

const MAX_ROWS: usize = 10_000_000;
const TABLE_LEAF: u8 = 13;

pub(super) struct Pages {
    file: File,
    size: usize,
    /// The bytes of a page that SQLite uses.
    usable: usize,
    /// In order of recording.
    rows: Vec<Row>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Row {
    time: i64,
    id: i64,
    topic: u16,
    page: u32,
    cell: u16,
}

/// A row of `messages(id, topic_id, timestamp, data)`.
struct Cell<'a> {
    id: i64,
    topic: i64,
    time: i64,
    length: u64,
    /// The part of the data that is on this page.
    start: &'a [u8],
    /// The page with the next part, or 0.
    overflow: u32,
}

impl Pages {
    /// Whether the file is shorter than its header says.
    pub fn is_cut(path: &Path) -> bool {
        let Some((file, header)) = read_header(path) else { return false };
        let claimed = big_endian(&header[28..32]) * page_size(&header) as u64;
        file.metadata().is_ok_and(|metadata| metadata.len() < claimed)
    }

    pub fn scan(path: &Path) -> Result<Self, String> {
        let (file, header) = read_header(path).ok_or("the database's header is cut off")?;
        let size = page_size(&header).max(512);
        let mut pages = Self { file, size, usable: size - usize::from(header[20]), rows: Vec::new() };
        for number in 2..u32::MAX {
            let Some(page) = pages.page(number) else { break };
            let count = if page[0] == TABLE_LEAF { big_endian(&page[3..5]) as usize } else { 0 };
            let mut cells: Vec<u16> =
                page[8..].as_chunks().0.iter().take(count).map(|at| u16::from_be_bytes(*at)).collect();
            cells.dedup();
            pages.rows.extend(cells.into_iter().filter_map(|cell| {
                let Cell { id, topic, time, .. } = parse_cell(&page, cell)?;
                Some(Row { time, id, topic: topic.try_into().ok()?, page: number, cell })
            }));
            if pages.rows.len() > MAX_ROWS {
                return Err(format!(
                    "damaged, with more messages than the limit of {MAX_ROWS} for that; try `sqlite3 FILE .recover`"
                ));
            }
        }
        pages.rows.sort_unstable();
        pages.rows.dedup_by_key(|row| row.id);
        Ok(pages)
    }

    pub fn counts(&self) -> HashMap<i64, u64> {
        let mut counts = HashMap::new();
        self.rows.iter().for_each(|row| *counts.entry(row.topic.into()).or_default() += 1);
        counts
    }

    pub fn read(&self, ids: &[i64], sink: &mut Sink) -> Result<(), String> {
        for row in self.rows.iter().filter(|row| ids.contains(&row.topic.into())) {
            let Some(page) = self.page(row.page) else { continue };
            let Some(cell) = parse_cell(&page, row.cell) else { continue };
            if cell.length > MAX_MESSAGE {
                return Err(message_too_large(cell.length));
            }
            if self.whole_data(&cell).is_some_and(|data| sink(cell.topic, cell.time, &data).is_break()) {
                break;
            }
        }
        Ok(())
    }

    fn whole_data(&self, cell: &Cell) -> Option<Vec<u8>> {
        let (mut data, mut next) = (cell.start.to_vec(), cell.overflow);
        while data.len() < cell.length as usize {
            let page = self.page(next)?;
            next = big_endian(&page[..4]) as u32;
            data.extend_from_slice(&page[4..]);
        }
        data.truncate(cell.length as usize);
        Some(data)
    }

    /// Pages are numbered from 1.
    fn page(&self, number: u32) -> Option<Vec<u8>> {
        let (mut file, mut page) = (&self.file, vec![0; self.usable]);
        file.seek(SeekFrom::Start(u64::from(number.checked_sub(1)?) * self.size as u64)).ok()?;
        file.read_exact(&mut page).ok().map(|()| page)
    }
}

fn read_header(path: &Path) -> Option<(File, [u8; 100])> {
    let (mut file, mut header) = (File::open(path).ok()?, [0; 100]);
    file.read_exact(&mut header).ok().map(|()| (file, header))
}

fn page_size(header: &[u8; 100]) -> usize {
    match big_endian(&header[16..18]) {
        1 => 1 << 16,
        size => size as usize,
    }
}

/// `None` unless the cell has the shape of a message's row.
fn parse_cell(page: &[u8], offset: u16) -> Option<Cell<'_>> {
    let mut rest = page.get(usize::from(offset)..)?;
    let (payload, id) = (varint(&mut rest)?, varint(&mut rest)? as i64);
    let usable = page.len() as u64;
    let (most, least) = (usable - 35, (usable - 12) * 32 / 255 - 23);
    let (mut record, overflow) = if payload <= most {
        (rest.get(..payload as usize)?, 0)
    } else {
        let local =
            Some(least + (payload - least) % (usable - 4)).filter(|local| *local <= most).unwrap_or(least);
        let (record, after) = rest.split_at_checked(local as usize)?;
        (record, big_endian(after.get(..4)?) as u32)
    };
    let header_length = usize::from(*record.first()?);
    let mut types = record.split_off(..header_length)?.get(1..)?;
    let [id_type, topic_type, time_type, data_type] = [(); 4].map(|()| varint(&mut types));
    let blob = data_type.filter(|code| *code >= 12 && code % 2 == 0)?;
    let (topic, time) = (integer(topic_type?, &mut record)?, integer(time_type?, &mut record)?);
    let length = (blob - 12) / 2;
    let is_message = id_type == Some(0) && types.is_empty() && length < payload;
    is_message.then_some(Cell { id, topic, time, length, start: record, overflow })
}

fn varint(bytes: &mut &[u8]) -> Option<u64> {
    let mut value = 0_u64;
    for _ in 0..8 {
        let byte = bytes.split_off_first()?;
        value = value << 7 | u64::from(byte & 0x7f);
        if byte & 0x80 == 0 {
            return Some(value);
        }
    }
    Some(value << 8 | u64::from(*bytes.split_off_first()?))
}

fn integer(type_code: u64, bytes: &mut &[u8]) -> Option<i64> {
    let width = match type_code {
        1..=4 => type_code as usize,
        5 => 6,
        6 => 8,
        8 | 9 => return Some(type_code as i64 - 8),
        _ => return None,
    };
    let unused = 64 - 8 * width;
    Some((big_endian(bytes.split_off(..width)?) << unused) as i64 >> unused)
}

fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |value, byte| value << 8 | u64::from(*byte))
}
