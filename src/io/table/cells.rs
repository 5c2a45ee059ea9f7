//! Parting a row into cells.

use std::io::{Cursor, SeekFrom};

use csv::{Position, Reader, ReaderBuilder, StringRecord, Terminator};

use super::numbers;

/// What stands between two cells.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Separator {
    /// One character, so that a cell may be empty or hold blanks.
    Mark(u8),
    /// Any run of blanks and tabs.
    Blanks,
    /// Semicolons, commas or blanks, whichever the row has, with no regard to quotes: a table typed by hand.
    Any,
}

impl Separator {
    pub const SEMICOLON: Self = Self::Mark(b';');
    pub const COMMA: Self = Self::Mark(b',');
    pub const TAB: Self = Self::Mark(b'\t');

    /// The separator that a spreadsheet's `sep=;` line names.
    pub fn declared_by(row: &str) -> Option<Self> {
        let (key, value) = row.trim_start().trim_start_matches('"').split_once('=')?;
        match value.bytes().next().filter(|_| key.eq_ignore_ascii_case("sep"))? {
            b' ' => Some(Self::Blanks),
            mark => (mark == b'\t' || mark.is_ascii_punctuation()).then_some(Self::Mark(mark)),
        }
    }
}

/// The cells of one row after another.
pub(super) struct Cells {
    pub separator: Separator,
    /// It is handed one row at a time, so that no quote can reach into the next.
    reader: Reader<Cursor<Vec<u8>>>,
    record: StringRecord,
}

impl Cells {
    pub fn new(separator: Separator) -> Self {
        let reader = ReaderBuilder::new()
            .delimiter(if let Separator::Mark(mark) = separator { mark } else { b' ' })
            .terminator(Terminator::Any(0))
            .has_headers(false)
            .flexible(true)
            .from_reader(Cursor::default());
        Self { separator, reader, record: StringRecord::new() }
    }

    pub fn split(&mut self, row: &str) -> Result<&Self, String> {
        self.record.clear();
        // In `1,5 2,5` the commas part nothing.
        let commas_part = || row.split(',').all(|cell| !cell.trim().contains(char::is_whitespace));
        match self.separator {
            Separator::Mark(mark @ (b',' | b';')) if row.contains(" \"") => {
                // CSV knows a quote only at the very start of a cell, but people type a blank first.
                let mark = char::from(mark);
                self.parse(&row.trim_start().replace(&format!("{mark} \""), &format!("{mark}\"")))?;
            }
            Separator::Mark(_) => self.parse(row)?,
            Separator::Blanks if row.contains('"') => {
                self.parse(&row.split_whitespace().collect::<Vec<_>>().join(" "))?;
            }
            Separator::Any if row.contains(';') => self.record.extend(row.split(';')),
            Separator::Any if commas_part() => self.record.extend(row.split(',')),
            Separator::Blanks | Separator::Any => self.record.extend(row.split_whitespace()),
        }
        Ok(self)
    }

    fn parse(&mut self, row: &str) -> Result<(), String> {
        self.reader.seek_raw(SeekFrom::Start(0), Position::new()).map_err(|error| error.to_string())?;
        row.as_bytes().clone_into(self.reader.get_mut().get_mut());
        self.reader.read_record(&mut self.record).map(drop).map_err(|error| error.to_string())
    }

    /// How many there are, with the empty ones at the end.
    pub fn count(&self) -> usize {
        self.record.len()
    }

    /// How many there are up to the last that holds something.
    pub fn width(&self) -> usize {
        (0..self.count()).rfind(|&place| !self.get(place).is_empty()).map_or(0, |last| last + 1)
    }

    /// Empty past the end.
    pub fn get(&self, place: usize) -> &str {
        self.record.get(place).unwrap_or("").trim().trim_matches('"')
    }

    /// In any spelling, even one that this separator does not allow.
    pub fn is_number(&self, place: usize) -> bool {
        numbers::plain(self.get(place)).parse::<f64>().is_ok()
    }

    /// Those that hold something, with their places.
    pub fn filled(&self) -> impl Iterator<Item = (usize, &str)> {
        (0..self.count()).map(|place| (place, self.get(place))).filter(|(_, cell)| !cell.is_empty())
    }
}
