//! A text as CSV records, without the comments and the empty ones.

use std::io::{Read, Take};

use csv::{Reader, ReaderBuilder, StringRecord};

use super::{Fault, numbers};
use crate::io::text::{excerpt, without_comment};

/// In bytes; a row's cells take many times that.
const MAX_ROW: u64 = 1 << 20;

pub(super) struct Row<'a> {
    pub line: usize,
    pub raw: &'a str,
    pub cells: Vec<&'a str>,
    /// A row such as `#3,1,2`, which is either commented out or starts with a name.
    pub is_numbered: bool,
}

pub(super) struct Records<'a> {
    text: &'a str,
    separator: char,
    first_line: usize,
    reader: Reader<Take<&'a [u8]>>,
    record: StringRecord,
}

impl<'a> Records<'a> {
    pub fn new(text: &'a str, separator: u8, first_line: usize) -> Self {
        let mut format = ReaderBuilder::new();
        format.delimiter(separator).has_headers(false).flexible(true);
        let reader = format.from_reader(text.as_bytes().take(0));
        Self { text, separator: separator.into(), first_line, reader, record: StringRecord::new() }
    }

    pub fn next(&mut self) -> Result<Option<Row<'_>>, Fault> {
        loop {
            let start = self.reader.position().clone();
            self.reader.get_mut().set_limit(MAX_ROW);
            let found = self.reader.read_record(&mut self.record);
            let span = self.text.get(start.byte() as usize..self.reader.position().byte() as usize);
            // The reader's position lies before any empty lines.
            let raw = span.unwrap_or("").trim_start_matches('\n');
            let line = start.line() as usize + span.map_or(0, |span| span.len() - raw.len());
            if self.reader.get_ref().limit() == 0 {
                return Err((line, format!("longer than the limit of {} MiB for a row", MAX_ROW >> 20)));
            } else if !found.map_err(|error| (line, error.to_string()))? {
                return Ok(None);
            } else if self.record.iter().any(|cell| self.is_misquoted(cell, raw)) {
                let fix = "open a quote right after the separator, and close it at the end of the cell";
                return Err((line, format!("a stray quote in {:?}; {fix}", excerpt(raw.trim()))));
            }
            let unindented = raw.trim_start_matches(' ');
            let is_numbered = matches!(unindented.as_bytes(), [b'#', b'0'..=b'9', ..]);
            let is_comment = unindented.starts_with('#') && without_comment(raw).trim().is_empty();
            let is_blank = self.record.as_slice().trim().is_empty();
            if line >= self.first_line && (is_numbered || !is_comment) && !is_blank {
                let raw = raw.trim_end_matches('\n');
                return Ok(Some(Row { line, raw, cells: self.cells(), is_numbered }));
            }
        }
    }

    fn cells(&self) -> Vec<&str> {
        let cells = self.record.iter().take_while(|cell| self.separator != ' ' || *cell != "#");
        let mut cells: Vec<_> = cells.map(str::trim).collect();
        // Further left, a `#` belongs to a name such as `pillar #3`.
        if let Some(last) = cells.last_mut().filter(|last| !last.starts_with('#')) {
            *last = without_comment(last).trim_end();
        }
        cells.into_iter().map(|cell| cell.trim_matches('"')).collect()
    }

    /// CSV lets a lone quote or a ditto mark swallow the rows below, and overlooks a quote after a blank.
    fn is_misquoted(&self, cell: &str, raw: &str) -> bool {
        let is_unpaired = |text: &str| text.matches('"').count() % 2 == 1;
        if cell.contains('\n') {
            let opens_in_comment = !is_unpaired(without_comment(raw.lines().next().unwrap_or(raw)));
            return is_unpaired(raw)
                || opens_in_comment
                || numbers::count(cell.split(['\n', self.separator])) >= 3;
        }
        cell.starts_with([' ', '\t']) && cell.trim_start().starts_with('"') && is_unpaired(cell)
    }
}
