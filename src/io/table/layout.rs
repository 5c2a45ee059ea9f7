//! Which cells of a row hold the numbers that are wanted.

use super::Columns;
use super::cells::{Cells, Separator};
use super::numbers;

pub(super) struct Layout {
    /// Of the wanted cells, in the order of [`Columns`].
    pub places: Vec<usize>,
    pub has_header: bool,
    /// The cells of the first row, with and without the empty ones at its end.
    count: usize,
    width: usize,
    /// The columns that are empty in the first row.
    gaps: Vec<usize>,
}

impl Layout {
    /// From a header, or else from a row of numbers.
    pub fn of(first: &Cells, columns: &Columns) -> Option<Self> {
        Self::named(first, columns).or_else(|| Self::unnamed(first, columns).ok())
    }

    pub fn named(header: &Cells, columns: &Columns) -> Option<Self> {
        let place = |choices: &&str| {
            let is_choice = |name: &str| choices.split('|').any(|choice| name.eq_ignore_ascii_case(choice));
            header.filled().find(|(_, name)| is_choice(name)).map(|(place, _)| place)
        };
        let places = |names: &&[&str]| names.iter().map(place).collect::<Option<Vec<_>>>();
        let optional = columns.optional.iter().find_map(places).unwrap_or_default();
        Some(Self::new(header, [places(&columns.required)?, optional].concat(), true))
    }

    pub fn unnamed(row: &Cells, columns: &Columns) -> Result<Self, String> {
        let every: Vec<_> = (0..row.width()).collect();
        let filled: Vec<_> = row.filled().map(|(place, _)| place).collect();
        let reading = |used: &[usize]| {
            let (_, wanted) = columns.unnamed.iter().find(|(width, _)| *width == used.len())?;
            let mut layout = Self::new(row, wanted.iter().map(|&index| used[index]).collect(), false);
            layout.gaps.retain(|gap| used.binary_search(gap).is_err());
            Some(layout.read(row, &mut Vec::new()).map(|()| layout))
        };
        match (reading(&every), reading(&filled)) {
            (Some(Ok(layout)), _) => Ok(layout),
            (_, Some(outcome)) | (Some(outcome), None) => outcome,
            (None, None) => Err(format!(
                "{}, not {}; name them in a header",
                in_words(filled.len()),
                columns.unnamed_in_words
            )),
        }
    }

    fn new(first: &Cells, places: Vec<usize>, has_header: bool) -> Self {
        let gaps = (0..first.width()).filter(|&place| first.get(place).is_empty()).collect();
        Self { places, has_header, count: first.count(), width: first.width(), gaps }
    }

    /// Replaces `values` with the row's wanted numbers.
    pub fn read(&self, row: &Cells, values: &mut Vec<f64>) -> Result<(), String> {
        let width = row.width();
        let is_remark = |place| self.has_header && place < self.count && !row.is_number(place);
        let miscount = |fix| Err(format!("{} where {} are expected; {fix}", in_words(width), self.width));
        if !(self.width..width).all(is_remark) {
            return miscount(match row.separator {
                Separator::COMMA => "write decimal points, and put a name with a comma in quotes",
                Separator::Mark(_) => "name every column in a header",
                Separator::Blanks | Separator::Any => "put a name with a blank in quotes",
            });
        }
        if self.places.iter().any(|&place| place >= row.count()) {
            return miscount("complete or remove the row");
        }
        if let Some(gap) = self.filled_gaps(row).next().filter(|_| !self.has_header) {
            return Err(format!(
                "column {} is empty in the first row; name the columns in a header",
                gap + 1
            ));
        }
        values.clear();
        for &place in &self.places {
            match row.get(place) {
                "" => return Err(format!("column {} is empty; complete or remove the row", place + 1)),
                cell => values.push(numbers::parse(cell, row.separator)?),
            }
        }
        Ok(())
    }

    pub fn finds_a_number(&self, row: &Cells) -> bool {
        self.places.iter().any(|&place| row.is_number(place))
    }

    /// Whether a row's tabs only line it up, where in the first row each one ended a cell.
    pub fn is_lined_up(&self, row: &Cells) -> bool {
        let holds_blank = |&place: &usize| row.get(place).contains(char::is_whitespace);
        // The leading columns may be an index, which has no name.
        let is_inner = |gap: usize| self.gaps.get(gap) != Some(&gap);
        (row.count() < self.count && self.places.iter().any(holds_blank))
            || self.filled_gaps(row).any(is_inner)
            || (self.width..row.count()).any(|place| row.is_number(place))
    }

    fn filled_gaps(&self, row: &Cells) -> impl Iterator<Item = usize> {
        let within_row = self.gaps.iter().copied().take_while(|&gap| gap < row.count());
        within_row.filter(|&gap| !row.get(gap).is_empty())
    }
}

fn in_words(columns: usize) -> String {
    format!("{columns} column{}", if columns == 1 { "" } else { "s" })
}
