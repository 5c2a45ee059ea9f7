//! Tables of numbers, as programs write them, people type them and spreadsheets save them.

mod cells;
mod layout;
mod numbers;
mod rows;
mod start;

use cells::{Cells, Separator};
use layout::Layout;
use numbers::DecimalMark;
use rows::{Row, Rows};
use start::Start;

/// The numbers that are wanted of each row. A name may list choices, as in `t|time`.
pub(super) struct Columns {
    pub required: &'static [&'static str],
    pub required_in_words: &'static str,
    /// The first of these groups that the header names in full follows the required columns.
    pub optional: &'static [&'static [&'static str]],
    /// The widths that a table with no header may have, each with the places of the wanted columns.
    pub unnamed: &'static [(usize, &'static [usize])],
    pub unnamed_in_words: &'static str,
    /// The message for a text with no rows.
    pub when_empty: &'static str,
}

/// A table whose columns have been found.
pub(super) struct Table<'a> {
    body: Rows<'a>,
    layout: Layout,
    cells: Cells,
    /// For a row that is parted otherwise than the first.
    typed_layout: Option<Layout>,
    typed_cells: Cells,
}

impl<'a> Table<'a> {
    pub fn find(text: &'a str, columns: &Columns) -> Result<Self, String> {
        let Start { first, layout, cells, body } = start::find(text, columns)?;
        let mut typed_cells = Cells::new(Separator::Any);
        let typed_layout = Layout::of(typed_cells.split(first.content)?, columns);
        Ok(Self { body, layout, cells, typed_layout, typed_cells })
    }

    /// Hands `take` each row's wanted numbers, and the first of them as text, for all its digits.
    pub fn read(mut self, mut take: impl FnMut(&[f64], &str) -> Result<(), String>) -> Result<(), String> {
        let (mut values, mut decimal_mark) = (Vec::new(), DecimalMark::default());
        for row in self.body.clone() {
            row.check_length()?;
            let (layout, cells) = self.read_row(row, &mut values).map_err(|problem| row.blame(problem))?;
            layout.places.iter().try_for_each(|&place| decimal_mark.note(row.line, cells.get(place)))?;
            take(&values, &numbers::plain(cells.get(layout.places[0])))
                .map_err(|problem| row.blame(problem))?;
        }
        decimal_mark.check(self.cells.separator)
    }

    fn read_row(&mut self, row: Row, values: &mut Vec<f64>) -> Result<(&Layout, &Cells), String> {
        let Err(problem) = self.layout.read(self.cells.split(row.content)?, values) else {
            return Ok((&self.layout, &self.cells));
        };
        let may_be_typed = self.may_be_parted_otherwise(row);
        // A name such as `pillar #3` starts no comment.
        if matches!(self.cells.separator, Separator::Mark(_))
            && self.layout.read(self.cells.split(row.whole)?, values).is_ok()
        {
            return Ok((&self.layout, &self.cells));
        }
        match &self.typed_layout {
            Some(layout)
                if may_be_typed && layout.read(self.typed_cells.split(row.content)?, values).is_ok() =>
            {
                Ok((layout, &self.typed_cells))
            }
            _ => Err(problem),
        }
    }

    /// False where parting the row afresh would break up a cell or close up an empty one.
    fn may_be_parted_otherwise(&self, row: Row) -> bool {
        if rows::has_lone_quote(row.content) || !self.layout.finds_a_number(&self.cells) {
            return true;
        }
        let is_one_word = |cell: &str| !cell.contains([',', ';']) && !cell.contains(char::is_whitespace);
        let quotes_matter = !row.content.split('"').skip(1).step_by(2).all(is_one_word);
        let tabs_matter = self.cells.separator == Separator::TAB
            && self.layout.has_header
            && row.content.trim_end().split('\t').any(|cell| cell.split_whitespace().count() != 1)
            && !self.layout.is_lined_up(&self.cells);
        !(quotes_matter || tabs_matter)
    }
}
