//! Numbers as spreadsheets show them: with a decimal comma, thousands marks or a typographic minus.

use std::borrow::Cow;

use super::Fault;
use crate::io::text::excerpt;

const FIX: &str = "write a decimal point and no thousands mark";
const THOUSANDS_MARKS: [char; 6] = [',', '.', '\'', '’', '\u{a0}', '\u{202f}'];

pub(super) fn refusal(cell: &str) -> String {
    let has_marks = cell.contains([',', ' ']) || cell.matches(THOUSANDS_MARKS).count() > 1;
    let fix = if has_marks && !cell.contains(char::is_alphabetic) { FIX } else { "correct or remove it" };
    format!("{:?} is not a number; {fix}", excerpt(cell))
}

/// How many of `cells` are numbers.
pub(super) fn count<'a>(cells: impl IntoIterator<Item = &'a str>) -> usize {
    cells.into_iter().filter(|cell| plain(cell.trim().trim_matches('"')).parse::<f64>().is_ok()).count()
}

/// The number as a program would write it. What is no number stays none.
pub(super) fn plain(cell: &str) -> Cow<'_, str> {
    if cell.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') {
        return cell.into();
    }
    let signed = cell.replace('−', "-");
    let Some((whole, fraction)) = signed.rsplit_once(['.', ',']) else { return signed.into() };
    let is_digit = |c: char| c.is_ascii_digit();
    let decimal_mark = &signed[whole.len()..=whole.len()];
    let is_grouped = !whole.contains(decimal_mark) && is_in_thousands(whole);
    if whole.ends_with(is_digit) && fraction.starts_with(is_digit) {
        let marks = if is_grouped { &THOUSANDS_MARKS[..] } else { &[] };
        return format!("{}.{fraction}", whole.replace(marks, "")).into();
    }
    signed.into()
}

/// Whether the marks in `number`, of which there are some, part it into thousands.
fn is_in_thousands(number: &str) -> bool {
    let Some((head, rest)) = number.trim_start_matches(['-', '+', '−']).split_once(THOUSANDS_MARKS) else {
        return false;
    };
    let is_group = |group: &str| group.len() == 3 && group.bytes().all(|byte| byte.is_ascii_digit());
    (1..=3).contains(&head.len()) && !head.starts_with('0') && rest.split(THOUSANDS_MARKS).all(is_group)
}

/// What a table's numbers tell of its decimal mark. It has only one, so the other would mark thousands.
#[derive(Default)]
pub(super) struct DecimalMark {
    /// The first number with each mark, and its line.
    point: Option<(usize, String)>,
    comma: Option<(usize, String)>,
    comma_is_decimal: bool,
}

impl DecimalMark {
    pub fn parse(&mut self, line: usize, cell: &str) -> Result<f64, String> {
        match cell.bytes().rfind(|byte| matches!(byte, b'.' | b',')) {
            Some(b'.') if self.point.is_none() => self.point = Some((line, excerpt(cell))),
            Some(b',') if !self.comma_is_decimal => {
                self.comma.get_or_insert_with(|| (line, excerpt(cell)));
                self.comma_is_decimal = cell.matches(THOUSANDS_MARKS).count() > 1 || !is_in_thousands(cell);
            }
            _ => {}
        }
        plain(cell).parse().map_err(|_| refusal(cell))
    }

    /// Refuses a table with both marks, or whose commas could all mark thousands.
    pub fn check(self, separator: u8) -> Result<(), Fault> {
        let Some((line, number)) = self.comma else { return Ok(()) };
        let problem = match self.point {
            Some((other, point)) => format!("has a comma, but {point:?} on line {other} a point"),
            None if separator == b' ' => "has a comma, which may part two cells".to_owned(),
            // A spreadsheet writes semicolons because its decimal mark is the comma.
            None if self.comma_is_decimal || separator == b';' => return Ok(()),
            None => format!("may be {} or {}", number.replace(',', "."), number.replace(',', "")),
        };
        Err((line, format!("{number:?} {problem}; {FIX}")))
    }
}
