//! Tables of numbers, in two dialects: as people type them and as spreadsheets save them.
//! A whole file is read in one of the two.

mod layout;
mod numbers;
mod records;
mod sheet;
mod start;
mod typed;

pub(super) use layout::Columns;

/// Adds a row's wanted numbers to what has been read. The first comes as text too, for all its digits.
type Take<T> = fn(&mut T, &[f64], &str) -> Result<(), String>;

/// The line at which a dialect gave up, and why.
type Fault = (usize, String);

pub(super) fn read<T: Default>(text: &str, columns: &Columns, take: Take<T>) -> Result<T, String> {
    let typed = || typed::read(text, columns, take);
    // The dialect that came further is the one that was meant.
    let further = |first: Fault, second: Fault| if second.0 > first.0 { second } else { first };
    let outcome = match start::find(text, columns) {
        // The typed dialect would close up a grid's empty cells and break up its names.
        Ok(sheet) if sheet.is_grid() => match sheet.read(take) {
            Err(fault) if !sheet.lacks_a_number() => typed().map_err(|other| further(fault, other)),
            outcome => outcome,
        },
        Ok(sheet) => typed().or_else(|other| sheet.read(take).map_err(|fault| further(fault, other))),
        Err(fault) => typed().map_err(|other| further(other, fault.unwrap_or_default())),
    };
    outcome.map_err(|(line, problem)| format!("line {line}: {problem}"))
}

/// Whether a table starts in `text`, perhaps below titles.
pub(super) fn starts_in(text: &str, columns: &Columns) -> bool {
    start::find(text, columns).is_ok_and(|sheet| sheet.false_title.is_none())
}
