//! Finding a table's first row below its titles, and from it the separator.

use std::cmp::Reverse;

use super::Columns;
use super::cells::{Cells, Separator};
use super::layout::Layout;
use super::rows::{self, Row, Rows};
use crate::io::text::excerpt;

const MAX_TITLES: usize = 100;

pub(super) struct Start<'a> {
    /// The header, or the first row of numbers.
    pub first: Row<'a>,
    pub layout: Layout,
    pub cells: Cells,
    /// From the first row of numbers on.
    pub body: Rows<'a>,
}

pub(super) fn find<'a>(text: &'a str, columns: &Columns) -> Result<Start<'a>, String> {
    let mut rows = Rows::of(text);
    let declared = rows.clone().next().and_then(|row| Separator::declared_by(row.whole));
    if declared.is_some() {
        rows.next();
    }
    let usual = [Separator::SEMICOLON, Separator::COMMA, Separator::TAB, Separator::Blanks, Separator::Any];
    let mut candidates: Vec<_> = declared.into_iter().chain(usual).map(Cells::new).collect();
    let mut above = Vec::<Row>::new();
    while above.len() <= MAX_TITLES {
        let from_here = rows.clone();
        let Some(first) = rows.next() else { break };
        first.check_length()?;
        if let Some((index, layout)) = recognise(first, &rows, &mut candidates, columns)? {
            let mut cells = candidates.swap_remove(index);
            let width = cells.filled().count();
            for row in above {
                let row_cells = cells.split(row.content)?;
                if layout.has_header && is_mostly_numbers(row_cells) {
                    let (content, fix) = (excerpt(row.content.trim()), "move it, or start the line with #");
                    return Err(row.blame(format!("{content:?} is a row of numbers above the header; {fix}")));
                } else if !layout.has_header && !is_surely_title(row_cells, width) {
                    return Err(row.blame(fault_of(row, row_cells, columns)));
                }
            }
            let body = if layout.has_header { rows } else { from_here };
            return Ok(Start { first, layout, cells, body });
        }
        above.push(first);
    }
    explain_absence(&above, &mut candidates, columns).and_then(Err)
}

/// The first of the `candidates` that makes a header or a row of numbers of `row`.
fn recognise(
    row: Row,
    below: &Rows,
    candidates: &mut [Cells],
    columns: &Columns,
) -> Result<Option<(usize, Layout)>, String> {
    for (index, cells) in candidates.iter_mut().enumerate() {
        let mut layout = Layout::of(cells.split(row.content)?, columns);
        if layout.is_none()
            && matches!(cells.separator, Separator::Mark(_))
            && rows::count_numbers(row.content) == 0
        {
            // A name such as `point #` starts no comment.
            layout = Layout::named(cells.split(row.whole)?, columns);
        }
        if let Some(layout) = layout
            && (cells.separator != Separator::TAB || each_tab_ends_a_cell(row, below))
        {
            return Ok(Some((index, layout)));
        }
    }
    Ok(None)
}

/// A spreadsheet writes one tab for each cell; a person types as many as line the columns up.
fn each_tab_ends_a_cell(first: Row, below: &Rows) -> bool {
    let tabs = |text: &str| text.bytes().filter(|&byte| byte == b'\t').count();
    let (count, content) = (tabs(first.whole), first.whole.trim_end());
    let has_gaps = content.split('\t').any(|cell| cell.trim().is_empty());
    let has_decimal_comma = |cell: &str| cell.contains(',') && !cell.contains(char::is_alphabetic);
    let needs_tabs = |cell: &str| has_decimal_comma(cell) || (!has_gaps && cell.trim().contains(' '));
    let fits =
        |row: Row| if has_gaps { tabs(row.whole) == count } else { tabs(row.content.trim_end()) <= count };
    first.content.split('\t').any(needs_tabs) || below.clone().all(fits)
}

fn count_numbers(cells: &Cells) -> usize {
    cells.filled().filter(|(place, _)| cells.is_number(*place)).count()
}

fn is_mostly_numbers(cells: &Cells) -> bool {
    count_numbers(cells) > (cells.filled().count() / 2).max(1)
}

/// With no header below it, a title must be unlike both a damaged row and a header of `width` unknown names.
fn is_surely_title(cells: &Cells, width: usize) -> bool {
    let mut filled = cells.filled();
    let (Some((_, title)), None) = (filled.next(), filled.next()) else { return false };
    let is_padded = cells.count() > 1;
    title.starts_with(char::is_alphabetic)
        && (is_padded || (rows::count_numbers(title) < 2 && rows::words(title).count() != width))
}

/// Why a row is neither a header nor a row of numbers.
fn fault_of(row: Row, cells: &Cells, columns: &Columns) -> String {
    let content = excerpt(row.content.trim());
    match Layout::unnamed(cells, columns) {
        Err(problem) if count_numbers(cells) > 0 => format!("{problem} (in {content:?})"),
        _ => format!(
            "{content:?} does not name {}; rename the columns, or start the line with # if it is a title",
            columns.required_in_words
        ),
    }
}

/// What is wrong with a text in which no table starts.
fn explain_absence(rows: &[Row], candidates: &mut [Cells], columns: &Columns) -> Result<String, String> {
    let (Some(&first), Some(last)) = (rows.first(), rows.last()) else {
        return Ok(columns.when_empty.to_owned());
    };
    let mut fits = Vec::new();
    for cells in candidates.iter_mut() {
        fits.push(Reverse((count_numbers(cells.split(last.content)?), cells.count() > 1)));
    }
    let cells = &mut candidates[(0..fits.len()).min_by_key(|&index| fits[index]).unwrap_or(0)];
    let width = cells.width();
    let is_no_title = |row: &&Row| !cells.split(row.content).is_ok_and(|cells| is_surely_title(cells, width));
    let culprit = rows.iter().find(is_no_title).copied().unwrap_or(first);
    Ok(culprit.blame(fault_of(culprit, cells.split(culprit.content)?, columns)))
}
