//! Where a table's rows begin and end.

use crate::io::text;

/// The longest row, in bytes; its cells take many times that.
const MAX_ROW: usize = 1 << 20;

/// One line, or several where a quoted cell holds line ends.
#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    /// The number of its first line.
    pub line: usize,
    /// Without its comment, but with its outer blanks, since a tab there may stand for an empty cell.
    pub content: &'a str,
    /// With what looks like a comment and may be part of a name, as in `pillar #3`.
    pub whole: &'a str,
}

impl Row<'_> {
    pub fn check_length(&self) -> Result<(), String> {
        if self.whole.len() > MAX_ROW {
            return Err(self.blame(format!("longer than the limit of {} MiB for a row", MAX_ROW >> 20)));
        }
        Ok(())
    }

    pub fn blame(&self, problem: String) -> String {
        format!("line {}: {problem}", self.line)
    }
}

/// The rows that hold more than a comment or empty cells.
#[derive(Clone)]
pub(super) struct Rows<'a> {
    rest: &'a str,
    line: usize,
}

impl<'a> Rows<'a> {
    pub fn of(text: &'a str) -> Self {
        Self { rest: text, line: 1 }
    }
}

impl<'a> Iterator for Rows<'a> {
    type Item = Row<'a>;

    fn next(&mut self) -> Option<Row<'a>> {
        while !self.rest.is_empty() {
            let (line, first) = (self.line, self.rest.split('\n').next()?);
            let (length, lines) = quoted_span(first, self.rest).unwrap_or((first.len(), 1));
            let whole = &self.rest[..length];
            (self.rest, self.line) = (self.rest.get(length + 1..).unwrap_or(""), line + lines);
            let content = text::without_comment(whole);
            if !content.chars().all(is_punctuation) {
                return Some(Row { line, content, whole });
            }
        }
        None
    }
}

fn is_punctuation(c: char) -> bool {
    matches!(c, ',' | ';' | '|' | '"') || c.is_whitespace()
}

/// What stands between blanks, quotes and separators of any kind.
pub(super) fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(is_punctuation).filter(|word| !word.is_empty())
}

pub(super) fn count_numbers(text: &str) -> usize {
    words(text).filter(|word| word.parse::<f64>().is_ok()).count()
}

/// The bytes and the lines of the row at the start of `text`, if its `first` line ends inside a quoted cell.
fn quoted_span(first: &str, text: &str) -> Option<(usize, usize)> {
    if !has_lone_quote(first) {
        return None;
    }
    // A quote within a cell, as in `6" pipe`, opens nothing.
    let unescaped = first.replace("\"\"", "");
    if !unescaped.rsplit_once('"')?.0.chars().next_back().is_none_or(is_punctuation) {
        return None;
    }
    let (between, last) = text.split('\n').skip(1).enumerate().find(|(_, line)| has_lone_quote(line))?;
    let span = || text.split('\n').take(between + 2);
    // A stray quote or a ditto mark must not swallow the rows below it.
    let is_row = |line: &str| count_numbers(line) >= 3;
    let mut quoted = span().skip(1).take(between).chain(last.split('"').next());
    let swallows_rows = quoted.any(is_row) || (is_row(first) && is_row(last));
    (!swallows_rows).then(|| (span().map(|line| line.len() + 1).sum::<usize>() - 1, between + 2))
}

/// Whether a quote lacks its partner, whether or not a `#` in the line starts a comment.
pub(super) fn has_lone_quote(line: &str) -> bool {
    let is_odd = |text: &str| text.matches('"').count() % 2 == 1;
    line.contains('"') && is_odd(line) && is_odd(text::without_comment(line))
}
