//! Spares most updates the walk back through the window for the oldest state's covariance.
//!
//! The rows before the checkpoint stay the same until the whole window is factored anew. So how each of the oldest
//! states follows from the one at the checkpoint is worked out once, and a walk need only reach that.

use std::collections::VecDeque;

use super::Keyframe;
use crate::solver::{BorderCovariance, Shortcut, Sweep};

/// About as many states as leave before the window is factored anew.
const KEPT: usize = 16;

#[derive(Clone, Default)]
pub struct Shortcuts {
    /// To the oldest states, in their order, from the state with the index `from`.
    to: VecDeque<Shortcut>,
    from: usize,
    /// Whether the rows have outlived one walk, and so may outlive more.
    is_lasting: bool,
}

impl Shortcuts {
    pub fn clear(&mut self) {
        self.to.clear();
        self.is_lasting = false;
    }

    /// Notes that the oldest keyframe has been marginalised.
    pub fn shift(&mut self) {
        self.to.pop_front();
        self.from = self.from.saturating_sub(1);
    }

    /// Takes `sweep` from the state `at` back to `goal`. The rows before `checkpoint` will stay as they are.
    pub fn walk(
        &mut self,
        sweep: &mut Sweep,
        (keyframes, border): (&VecDeque<Keyframe>, &BorderCovariance),
        [goal, checkpoint, at]: [usize; 3],
    ) {
        if std::mem::replace(&mut self.is_lasting, true) && goal >= self.to.len() && goal + KEPT < checkpoint
        {
            let mut walk = Sweep::given_state(border);
            self.to.clear();
            for (index, keyframe) in keyframes.range(..checkpoint).enumerate().rev() {
                walk.step(&keyframe.row);
                if index < goal + KEPT {
                    self.to.push_front(walk.shortcut());
                }
            }
            self.from = checkpoint;
        }
        let shortcut = self.to.get(goal).filter(|_| self.from <= at);
        let first = if shortcut.is_some() { self.from } else { goal };
        keyframes.range(first..at).rev().for_each(|keyframe| sweep.step(&keyframe.row));
        shortcut.into_iter().for_each(|shortcut| sweep.take(shortcut));
    }
}
