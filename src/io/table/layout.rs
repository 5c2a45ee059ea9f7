//! Which cells of a row hold the numbers that are wanted.

use crate::io::text::excerpt;

/// The numbers that are wanted of each row. A name may list choices, as in `t|time`.
pub(in crate::io) struct Columns {
    pub required: &'static [&'static str],
    pub required_in_words: &'static str,
    /// The first of these groups that the header names in full follows the required columns.
    pub optional: &'static [&'static [&'static str]],
    /// The widths that a table with no header may have, each with the places of the wanted columns.
    pub unnamed: &'static [(usize, &'static [usize])],
    pub unnamed_in_words: &'static str,
}

impl Columns {
    /// The places of the wanted cells below a header.
    pub(super) fn named_by(&self, header: &[&str], raw: &str) -> Result<Vec<usize>, String> {
        let place = |choices: &&str| {
            header.iter().position(|name| choices.split('|').any(|choice| name.eq_ignore_ascii_case(choice)))
        };
        let places = |names: &&[&str]| names.iter().map(place).collect::<Option<Vec<_>>>();
        let required = places(&self.required).ok_or_else(|| {
            let fix = "rename the columns, or start the line with # if it is a title";
            format!("{} does not name {}; {fix}", quote(raw), self.required_in_words)
        })?;
        Ok([required, self.optional.iter().find_map(places).unwrap_or_default()].concat())
    }

    /// The places of the wanted cells in a table that starts with `row` and no header.
    pub(super) fn by_position(&self, row: &[&str], raw: &str) -> Result<Vec<usize>, String> {
        let known = self.unnamed.iter().find(|(width, _)| *width == row.len());
        known.map(|(_, places)| places.to_vec()).ok_or_else(|| {
            let fix = "name them in a header, or start the line with # if it is a title";
            format!("{}, not {}, in {}; {fix}", in_words(row.len()), self.unnamed_in_words, quote(raw))
        })
    }
}

/// The cell at `place`, which must hold something.
pub(super) fn wanted<'a>(row: &[&'a str], place: usize, width: usize) -> Result<&'a str, String> {
    match row.get(place) {
        None => Err(miscount(row.len(), width)),
        Some(&"") => Err(format!("column {} is empty; complete or remove the row", place + 1)),
        Some(cell) => Ok(cell),
    }
}

pub(super) fn miscount(found: usize, expected: usize) -> String {
    let fix = if found < expected {
        "complete or remove the row"
    } else {
        "name every column in a header, write decimal points, and put names in quotes"
    };
    format!("{} where {expected} are expected; {fix}", in_words(found))
}

pub(super) fn quote(text: &str) -> String {
    format!("{:?}", excerpt(text.trim()))
}

fn in_words(columns: usize) -> String {
    format!("{columns} column{}", if columns == 1 { "" } else { "s" })
}
