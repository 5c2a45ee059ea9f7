//! Text files as people and their editors save them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::{FileError, InFile};

/// The file's text with `\n` for line ends, if it has at most `limit_mib` MiB.
pub(super) fn read(path: &Path, limit_mib: u64) -> Result<String, FileError> {
    let limit = limit_mib << 20;
    let too_large = || FileError::new(path, format!("larger than the limit of {limit_mib} MiB"));
    let file = File::open(path).in_file(path)?;
    let size = file.metadata().in_file(path)?.len();
    if size > limit {
        return Err(too_large());
    }
    let mut bytes = Vec::with_capacity(size as usize);
    // A pipe has no size to check beforehand.
    if file.take(limit + 1).read_to_end(&mut bytes).in_file(path)? as u64 > limit {
        return Err(too_large());
    }
    decode(bytes).in_file(path)
}

pub(super) fn decode(bytes: Vec<u8>) -> Result<String, String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| -> String {
        let units = bytes.as_chunks().0.iter().map(|pair| unit(*pair));
        char::decode_utf16(units).map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
    };
    let binary = || "not text in UTF-8 or UTF-16; save it as UTF-8".to_owned();
    let mut text = match bytes[..] {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(u16::from_be_bytes),
        _ => match String::from_utf8(bytes) {
            Ok(text) => text,
            // A legacy code page does no harm in a comment, and is refused in a value.
            Err(error) if error.as_bytes().utf8_chunks().nth(100_000).is_none() => {
                String::from_utf8_lossy(error.as_bytes()).into_owned()
            }
            Err(_) => return Err(binary()),
        },
    };
    if text.contains('\0') {
        return Err(binary());
    }
    if text.contains(['\u{feff}', '\u{1a}']) {
        text.retain(|c| !matches!(c, '\u{feff}' | '\u{1a}'));
    }
    if text.contains("\r\n") {
        text.retain(|c| c != '\r');
    }
    // In place, since the text may be large.
    let mut bytes = text.into_bytes();
    bytes.iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
    String::from_utf8(bytes).map_err(|_| binary())
}

/// The lines that hold more than a comment, with their numbers.
pub(super) fn rows(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let bare = text.lines().map(|line| without_comment(line).trim());
    (1..).zip(bare).filter(|(_, line)| !line.chars().all(|c| c == ',' || c == ';' || c.is_whitespace()))
}

/// A `#` inside a cell starts no comment, nor does that of a spreadsheet's error.
pub(super) fn without_comment(line: &str) -> &str {
    let is_error = |rest: &str| {
        ["#N/A", "#REF!", "#DIV/0!", "#VALUE!", "#NUM!", "#NAME?"].iter().any(|error| rest.starts_with(error))
    };
    let starts_comment = |at: &usize| {
        line[..*at].chars().next_back().is_none_or(char::is_whitespace) && !is_error(&line[*at..])
    };
    &line[..line.match_indices('#').map(|(at, _)| at).find(starts_comment).unwrap_or(line.len())]
}

/// As much of a text as belongs in a message.
pub(super) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(200) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}
