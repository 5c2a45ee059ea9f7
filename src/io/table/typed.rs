//! The typed dialect: each line is a row, parted by whatever it holds, and quotes protect nothing.
//! Files in use rely on exactly this rule, so a new form belongs in the spreadsheet dialect.

use super::layout::{miscount, wanted};
use super::{Columns, Fault, Take, numbers};
use crate::io::text;

const MAX_COLUMNS: usize = 64;

pub(super) fn read<T: Default>(text: &str, columns: &Columns, take: Take<T>) -> Result<T, Fault> {
    let mut rows = text::rows(text).peekable();
    let mut table = T::default();
    let Some(&(line, raw)) = rows.peek() else { return Ok(table) };
    let first = cells(raw);
    let header = rows.next_if(|_| first.iter().all(|cell| cell.parse::<f64>().is_err()));
    let places =
        if header.is_some() { columns.named_by(&first, raw) } else { columns.by_position(&first, raw) };
    let (places, width) = (places.map_err(|problem| (line, problem))?, first.len());
    let mut read_row = |row: &[&str]| {
        if row.len() > width {
            return Err(miscount(row.len(), width));
        }
        let number = |&place: &usize| {
            wanted(row, place, width).and_then(|cell| cell.parse().map_err(|_| numbers::refusal(cell)))
        };
        take(&mut table, &places.iter().map(number).collect::<Result<Vec<_>, _>>()?, row[places[0]])
    };
    rows.try_for_each(|(line, row)| read_row(&cells(row)).map_err(|problem| (line, problem)))?;
    Ok(table)
}

fn cells(row: &str) -> Vec<&str> {
    // In `1,5 2,5` the commas part nothing.
    let commas_part = || row.split(',').all(|cell| !cell.trim().contains(char::is_whitespace));
    let mut cells: Vec<&str> = if row.contains(';') {
        row.split(';').take(MAX_COLUMNS).collect()
    } else if row.contains(',') && commas_part() {
        row.split(',').take(MAX_COLUMNS).collect()
    } else {
        row.split_whitespace().take(MAX_COLUMNS).collect()
    };
    cells.iter_mut().for_each(|cell| *cell = cell.trim().trim_matches('"'));
    while cells.last() == Some(&"") {
        cells.pop();
    }
    cells
}
