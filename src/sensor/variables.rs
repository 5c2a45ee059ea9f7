//! The unknowns other than the trajectory, which make up the border of the normal equations.

use std::ops::{Index, IndexMut};

use super::{CalibrationModel, Piece};
use crate::Time;

/// A variable's index in the estimator's own tables. Unlike a landmark's id, it never changes.
pub type Key = usize;

/// A landmark's position, a patch's position or heading, or a piece of calibration. The solver sees only pairs.
#[derive(Clone, Copy, Debug, Default)]
pub struct Variable {
    /// The linearisation point.
    pub value: [f64; 2],
    /// Its first border column, unless it is held still.
    pub column: Option<u32>,
}

#[derive(Clone, Debug, Default)]
pub struct Variables {
    pub by_key: Vec<Variable>,
    /// Each calibration value that is estimated, with its pieces, oldest first.
    pub pieces: Vec<(&'static CalibrationModel, Vec<Piece>)>,
}

impl Variables {
    /// Adds one that has no column.
    pub fn push(&mut self, value: [f64; 2]) -> Key {
        self.by_key.push(Variable { value, column: None });
        self.by_key.len() - 1
    }

    pub fn pieces_of(&mut self, model: &'static CalibrationModel) -> &mut Vec<Piece> {
        let at = self.pieces.iter().position(|(known, _)| std::ptr::eq(*known, model)).unwrap_or_else(|| {
            self.pieces.push((model, Vec::new()));
            self.pieces.len() - 1
        });
        &mut self.pieces[at].1
    }

    pub fn newest_piece(&self, model: &CalibrationModel) -> Option<&Piece> {
        self.pieces.iter().find(|(known, _)| std::ptr::eq(*known, model))?.1.last()
    }

    /// The piece that holds at `time`, or the first; `None` if the value is not estimated.
    #[inline]
    pub fn key_at(&self, model: &CalibrationModel, time: Time) -> Option<Key> {
        let (_, pieces) = self.pieces.iter().find(|(known, _)| std::ptr::eq(*known, model))?;
        Some(pieces.get(pieces.partition_point(|piece| piece.start <= time).saturating_sub(1))?.key)
    }
}

impl Index<Key> for Variables {
    type Output = Variable;

    #[inline(always)]
    fn index(&self, key: Key) -> &Variable {
        &self.by_key[key]
    }
}

impl IndexMut<Key> for Variables {
    fn index_mut(&mut self, key: Key) -> &mut Variable {
        &mut self.by_key[key]
    }
}
