//! Numbers as spreadsheets show them: with a decimal comma, thousands marks or a typographic minus.

use std::borrow::Cow;

use super::cells::Separator;
use crate::io::text::excerpt;

const FIX: &str = "write a decimal point and no thousands mark";
const THOUSANDS_MARKS: [char; 6] = [',', '.', '\'', '’', '\u{a0}', '\u{202f}'];

pub(super) fn parse(cell: &str, separator: Separator) -> Result<f64, String> {
    // A comma can be part of a number only where something else surely parts the cells.
    let may_respell = || matches!(separator, Separator::Mark(_)) || !cell.contains(',');
    cell.parse().ok().or_else(|| plain(cell).parse().ok().filter(|_| may_respell())).ok_or_else(|| {
        let has_marks = cell.contains([',', ' ']) || cell.matches(THOUSANDS_MARKS).count() > 1;
        let fix = if has_marks && !cell.contains(char::is_alphabetic) { FIX } else { "correct or remove it" };
        format!("{:?} is not a number; {fix}", excerpt(cell))
    })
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
    pub fn note(&mut self, line: usize, number: &str) -> Result<(), String> {
        match number.bytes().rfind(|byte| matches!(byte, b'.' | b',')) {
            Some(b'.') if self.point.is_none() => self.point = Some((line, excerpt(number))),
            Some(b',') if !self.comma_is_decimal => {
                self.comma.get_or_insert_with(|| (line, excerpt(number)));
                self.comma_is_decimal =
                    number.matches(THOUSANDS_MARKS).count() > 1 || !is_in_thousands(number);
            }
            _ => {}
        }
        match (&self.comma, &self.point) {
            (Some((line, comma)), Some((other, point))) => Err(format!(
                "line {line}: {comma:?} has a comma, but {point:?} on line {other} a point; {FIX}"
            )),
            _ => Ok(()),
        }
    }

    /// Refuses a table whose commas could all mark thousands.
    pub fn check(&self, separator: Separator) -> Result<(), String> {
        match &self.comma {
            // A spreadsheet writes semicolons because its decimal mark is the comma.
            Some((line, number)) if !self.comma_is_decimal && separator != Separator::SEMICOLON => {
                let [decimal, thousands] = [".", ""].map(|mark| number.replace(',', mark));
                Err(format!("line {line}: {number:?} may be {decimal} or {thousands}; {FIX}"))
            }
            _ => Ok(()),
        }
    }
}
