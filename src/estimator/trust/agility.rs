//! Raises the prior's Qc to what the robot's changes of speed show.

use std::collections::VecDeque;

use crate::Time;
use crate::estimator::window::Window;

/// Seconds over which a change is taken, and by which it keeps clear of the newest estimate, which is the noisiest.
const SPAN: f64 = 0.5;
const CLEARANCE: f64 = 0.15;
/// Seconds over which the changes are averaged: a prior that is too stiff does harm, and a slack one hardly any.
const RISE: f64 = 3.0;
const FALL: f64 = 30.0;
/// Qc changes only by more than this factor, which chance seldom gives and is worth refactoring the window.
const STEP: f64 = 2.0;

#[derive(Clone, Default)]
pub struct Agility {
    /// The one in use, and the largest that has been.
    pub qc: [f64; 3],
    pub peak: [f64; 3],
    given: [f64; 3],
    is_isotropic: bool,
    shown: [f64; 3],
    rates: VecDeque<(Time, [f64; 3])>,
}

impl Agility {
    /// `is_isotropic` gives x and y the larger of their two values.
    pub fn new(given: [f64; 3], is_isotropic: bool) -> Self {
        let mut agility = Self { given, is_isotropic, ..Self::default() };
        (agility.qc, agility.peak) = (agility.wanted(), agility.wanted());
        agility
    }

    fn wanted(&self) -> [f64; 3] {
        let [x, y, turn] = [0, 1, 2].map(|axis| self.given[axis].max(self.shown[axis].min(1e6)));
        if self.is_isotropic { [x.max(y), x.max(y), turn] } else { [x, y, turn] }
    }

    /// Lets the estimate gain these speeds within a second.
    pub fn allow(&mut self, speeds: [f64; 3]) {
        self.shown = [0, 1, 2].map(|axis| self.shown[axis].max(speeds[axis] * speeds[axis]));
    }

    /// Follows a solve.
    pub fn follow(&mut self, window: &mut Window) {
        let (now, rates) = window.rates(window.end().after(-CLEARANCE));
        let step = self.rates.back().map_or(0.0, |(last, _)| now.since(*last));
        if self.rates.is_empty() || step > 0.0 {
            self.rates.push_back((now, rates));
            while self.rates.get(1).is_some_and(|(next, _)| now.since(*next) >= SPAN) {
                self.rates.pop_front();
            }
            let (then, earlier) = self.rates[0];
            for (axis, shown) in self.shown.iter_mut().enumerate().filter(|_| now.since(then) >= SPAN) {
                let density = (rates[axis] - earlier[axis]).powi(2) / now.since(then);
                *shown += (density - *shown) * step.min(1.0) / if density > *shown { RISE } else { FALL };
                *shown *= f64::from(*shown > 1e-30);
            }
        }
        let wanted = self.wanted();
        let is_off = |axis: usize| (wanted[axis] / self.qc[axis]).max(self.qc[axis] / wanted[axis]) > STEP;
        if (0..3).any(is_off) {
            self.qc = [0, 1, 2].map(|axis| if is_off(axis) { wanted[axis] } else { self.qc[axis] });
            self.peak = [0, 1, 2].map(|axis| self.peak[axis].max(self.qc[axis]));
            window.set_qc(self.qc);
        }
    }
}
