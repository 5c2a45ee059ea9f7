//! The spreadsheet dialect: CSV with one separator, below titles and among empty columns.

use super::layout::{miscount, quote, wanted};
use super::numbers::{self, DecimalMark};
use super::records::{Records, Row};
use super::{Fault, Take};
use crate::io::text::without_comment;

pub(super) struct Sheet<'a> {
    pub text: &'a str,
    pub separator: u8,
    /// Where the header or the first row of numbers is, and which of its cells hold something.
    pub line: usize,
    pub filled: Vec<bool>,
    pub has_header: bool,
    pub places: Vec<usize>,
    /// What `is_grid` says of the text down to that row.
    pub may_be_grid: bool,
    /// The first row above it that cannot be passed over as a title.
    pub false_title: Option<Fault>,
}

impl Sheet<'_> {
    /// Whether each line is a row, with as many cells as the first.
    pub fn is_grid(&self) -> bool {
        // A value below a gap in the first row was lined up with tabs, unless it is an index at the left.
        let is_lined_up = |row: &[&str]| {
            let mut columns =
                self.filled.iter().zip(row).skip_while(|(named, _)| self.has_header && !**named);
            self.separator == b'\t' && columns.any(|(named, cell)| !named && !cell.is_empty())
        };
        self.may_be_grid
            && self.all_rows(|row| {
                row.cells.len() == self.filled.len() && !row.raw.contains('\n') && !is_lined_up(&row.cells)
            })
    }

    /// Whether a row is parted like the first, but where a number is needed has nothing, `#N/A` or `1,234`.
    pub fn lacks_a_number(&self) -> bool {
        let is_error = |cell: &str| cell.starts_with('#') && without_comment(cell) == cell;
        let is_one_cell =
            |cell: &str| cell.is_empty() || is_error(cell) || numbers::plain(cell).parse::<f64>().is_ok();
        !self.all_rows(|row| {
            let needed = || self.places.iter().filter_map(|&place| row.cells.get(place).copied());
            needed().all(|cell| cell.parse::<f64>().is_ok()) || !needed().all(is_one_cell)
        })
    }

    pub fn read<T: Default>(&self, take: Take<T>) -> Result<T, Fault> {
        self.false_title.clone().map_or(Ok(()), Err)?;
        let (mut table, mut mark) = (T::default(), DecimalMark::default());
        self.each_row(|Row { line, raw, cells, is_numbered }| {
            if is_numbered {
                let may_be_name = cells.len() > self.places.len() && !self.places.contains(&self.left());
                let fix = "put a name in quotes, or a blank after the # of a comment";
                return may_be_name
                    .then(|| format!("{} starts with #; {fix}", quote(raw)))
                    .map_or(Ok(()), Err);
            }
            self.check_shape(&cells)?;
            let number = |&place: &usize| mark.parse(line, wanted(&cells, place, self.filled.len())?);
            let values = self.places.iter().map(number).collect::<Result<Vec<_>, _>>()?;
            take(&mut table, &values, &numbers::plain(cells[self.places[0]]))
        })?;
        mark.check(self.separator).map(|()| table)
    }

    /// Refuses a row whose cells may have slipped sideways.
    fn check_shape(&self, row: &[&str]) -> Result<(), String> {
        let count = self.filled.len();
        // Tabs and blanks also serve to line columns up, so only a full count of them is trusted.
        let lines_up = self.separator.is_ascii_whitespace();
        if row.len() > count || (row.len() < count && lines_up) {
            return Err(miscount(row.len(), count));
        }
        let width = self.filled.iter().rposition(|&filled| filled).map_or(0, |last| last + 1);
        let from = if lines_up { self.left() } else { width };
        let is_stray = |&place: &usize| match self.has_header {
            true => place >= from && !self.filled[place] && numbers::count([row[place]]) > 0,
            false => !self.filled[place] && !row[place].is_empty(),
        };
        (0..row.len()).find(is_stray).map_or(Ok(()), |place| {
            let fix = "name every column in a header, and write decimal points";
            Err(format!("{} is in column {}, which starts empty; {fix}", quote(row[place]), place + 1))
        })
    }

    /// The first column that is filled at the top.
    fn left(&self) -> usize {
        self.filled.iter().take_while(|filled| !**filled).count()
    }

    fn all_rows(&self, holds: impl Fn(&Row) -> bool) -> bool {
        self.each_row(|row| (row.is_numbered || holds(&row)).then_some(()).ok_or_else(String::new)).is_ok()
    }

    fn each_row(&self, mut visit: impl FnMut(Row) -> Result<(), String>) -> Result<(), Fault> {
        let mut records = Records::new(self.text, self.separator, self.line + usize::from(self.has_header));
        while let Some(row) = records.next()? {
            let line = row.line;
            visit(row).map_err(|problem| (line, problem))?;
        }
        Ok(())
    }
}
