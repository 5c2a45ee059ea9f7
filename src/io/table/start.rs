//! Finding a sheet's first row below its titles, and with it the separator.

use super::layout::quote;
use super::records::{Records, Row};
use super::sheet::Sheet;
use super::{Columns, Fault, numbers};

const MAX_TITLES: usize = 100;

/// With the separator that first gives a header or a row of numbers.
pub(super) fn find<'a>(text: &'a str, columns: &Columns) -> Result<Sheet<'a>, Option<Fault>> {
    if let Some((line, separator)) = declaration(text) {
        return find_with(text, columns, separator, line + 1);
    }
    let tries = b";,\t ".iter().map(|&separator| find_with(text, columns, separator, 1));
    let best = tries.min_by_key(|found| match found {
        Ok(sheet) => (false, sheet.line),
        Err(fault) => (true, fault.as_ref().map_or(usize::MAX, |(line, _)| *line)),
    });
    best.unwrap_or(Err(None))
}

/// Fails with the first row that has enough cells for a table, if there is one.
fn find_with<'a>(
    text: &'a str,
    columns: &Columns,
    separator: u8,
    from: usize,
) -> Result<Sheet<'a>, Option<Fault>> {
    let mut records = Records::new(text, separator, from);
    // The first row that could not be a title above a header, and above a row of numbers.
    let (mut above_header, mut above_numbers) = (None, None);
    let (mut near_miss, mut titles) = (None, 0);
    while titles <= MAX_TITLES
        && let Some(Row { line, raw, cells: row, is_numbered }) = records.next()?
    {
        if is_numbered {
            continue;
        }
        let (used, cells): (Vec<_>, Vec<&str>) =
            row.iter().enumerate().filter(|(_, cell)| !cell.is_empty()).unzip();
        let count = numbers::count(cells.iter().copied());
        let named = columns.named_by(&row, raw);
        let has_header = count == 0 || named.is_ok();
        let problem = match if has_header { named } else { by_position(columns, &used, &cells, raw) } {
            Err(problem) => problem,
            Ok(places) => {
                // In `yaw (rad)` only the typed dialect sees the heading.
                let words: Vec<_> = cells.iter().flat_map(|cell| cell.split_whitespace()).collect();
                let hides_a_name = columns.named_by(&words, raw).is_ok_and(|all| all.len() > places.len());
                let is_typed = separator == b' ' || cells.iter().any(|cell| cell.starts_with('#'));
                let may_be_grid = titles == 0 && !is_typed && !hides_a_name && !raw.contains('\n');
                let filled = row.iter().map(|cell| !cell.is_empty()).collect();
                let false_title = if has_header { above_header } else { above_numbers };
                return Ok(Sheet {
                    text,
                    separator,
                    line,
                    filled,
                    has_header,
                    places,
                    may_be_grid,
                    false_title,
                });
            }
        };
        if count > (cells.len() / 2).max(1) {
            let problem =
                format!("{} stands above the header; move it, or start the line with #", quote(raw));
            above_header.get_or_insert((line, problem));
        }
        if !matches!(cells[..], [cell] if is_prose(cell, row.len() > 1)) {
            above_numbers.get_or_insert((line, problem.clone()));
        }
        if cells.len() >= 3 && separator != b' ' {
            near_miss.get_or_insert((line, problem));
        }
        titles += 1;
    }
    Err(near_miss)
}

/// The line and the separator of a leading `sep=;`.
fn declaration(text: &str) -> Option<(usize, u8)> {
    let (line, first) = (1..).zip(text.lines()).find(|(_, row)| !row.trim().is_empty())?;
    let (key, value) = first.trim_start_matches('"').split_once('=')?;
    let separator = value.bytes().next().filter(|mark| mark.is_ascii() && !mark.is_ascii_alphanumeric())?;
    key.eq_ignore_ascii_case("sep").then_some((line, separator))
}

/// The wanted places, if `cells`, which stand at the places `used`, are a row of numbers.
fn by_position(columns: &Columns, used: &[usize], cells: &[&str], raw: &str) -> Result<Vec<usize>, String> {
    let place = |index: usize| match numbers::count([cells[index]]) {
        0 => Err(numbers::refusal(cells[index])),
        _ => Ok(used[index]),
    };
    columns.by_position(cells, raw)?.into_iter().map(place).collect()
}

/// Whether a lone cell is unlike a damaged row, and unlike a header of 3 or 8 names parted otherwise.
fn is_prose(cell: &str, is_padded: bool) -> bool {
    let words = || cell.split([' ', '\t', ',', ';']).filter(|word| !word.is_empty());
    cell.starts_with(char::is_alphabetic)
        && (is_padded || (numbers::count(words()) < 2 && ![3, 8].contains(&words().count())))
}
