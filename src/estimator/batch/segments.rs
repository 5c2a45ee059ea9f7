//! Where a run is cut for elimination.

use std::ops::Range;

use super::Problem;
use crate::sensor::{Key, Variables};
use crate::solver::Slot;

/// What a cut costs in the sparse system, in eliminations of one state against the segment's border.
const CUT_COST: f64 = 12.0;
/// Longer segments gain nothing, and their couplings would decay into subnormal numbers.
pub const LONGEST_SEGMENT: usize = 512;

/// A stretch of states, whose last is the next segment's first. Its border holds its first state,
/// the variables that its factors depend on, in the order in which they come up, and its last state.
#[derive(Default)]
pub struct Segment {
    pub states: Range<usize>,
    pub keys: Vec<Key>,
    /// The sparse system's node for each pair of border columns.
    pub nodes: Vec<usize>,
    /// Its place for each block of the upper triangle over those nodes, column by column.
    pub slots: Vec<Slot>,
}

impl Segment {
    /// The row and column, counted in nodes, of each of `slots`.
    pub fn blocks(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        (0..self.nodes.len()).flat_map(|j| (0..=j).map(move |i| (i, j)))
    }

    pub fn end_column(&self) -> usize {
        6 + 2 * self.keys.len()
    }

    /// Gives its variables their columns.
    pub fn place(&self, variables: &mut Variables) {
        for (column, &key) in (6..).step_by(2).zip(&self.keys) {
            variables[key].column = Some(column);
        }
    }
}

/// Cuts the run wherever going on with the border so far would cost more per state than the segment's mean.
pub fn cut(problem: &Problem, longest: usize) -> (Vec<Segment>, Vec<usize>) {
    let last = problem.knots.len() - 1;
    let (mut segments, mut widths) = (Vec::new(), Vec::with_capacity(last + 1));
    let mut member_of = vec![usize::MAX; problem.variables.by_key.len()];
    let (mut start, mut keys, mut needed, mut work) = (0, Vec::new(), Vec::new(), 0.0);
    for index in 0..=last {
        let unseen = |key: &Key| member_of[*key] != segments.len();
        needed.clear();
        problem.factors(index).measurements.factors().for_each(|factor| {
            needed
                .extend(factor.keys(&problem.variables).iter().flatten().filter(|key| **key >= problem.held))
        });
        let (width, length) = ((6 + 2 * keys.len()) as f64, (index - start) as f64);
        let wider = width + 2.0 * needed.iter().copied().filter(unseen).count() as f64;
        let is_dearer = wider * wider * length > work + CUT_COST * (width + 6.0).powi(2);
        if index < last && (is_dearer || index - start >= longest) {
            let keys = std::mem::take(&mut keys);
            segments.push(Segment { states: start..index, keys, ..Segment::default() });
            (start, work) = (index, 0.0);
        }
        for &key in &needed {
            if std::mem::replace(&mut member_of[key], segments.len()) != segments.len() {
                keys.push(key);
            }
        }
        widths.push(6 + 2 * keys.len());
        work += (widths[index] as f64).powi(2);
    }
    segments.push(Segment { states: start..last, keys, ..Segment::default() });
    (segments, widths)
}
