//! Applies a timing that may yet change, so that the estimator can follow when it does.
//!
//! A sudden change looks like a jump of every landmark, and each would be mapped again. So the stamp's
//! correction is slewed, and for a while the sightings' variances cover the change.

use super::motion::Motion;
use super::timing::{BeamTimes, Order};

/// Metres and radians in a sweep below which the timing does not matter: a lidar's noise, and about one beam.
pub const NEGLIGIBLE: [f64; 2] = [0.01, 0.015];
/// The share of a sweep by which the stamp's correction changes from one scan to the next.
const SLEW: f64 = 0.05;
/// What is left of a uncertainty after each scan. Uncertainty about the order fades too: an order that a
/// long drive does not show does that drive little harm.
const FADE: f64 = 0.95;

#[derive(Default)]
pub struct Handover {
    /// The last scan's stated times, and the order and phase that it was given.
    last: Option<(BeamTimes, Order, f64)>,
    moving_scans: i32,
    /// The recent scans' movements, and their number, both faded.
    movements: ([f64; 2], f64),
    /// Metres and radians by which the map that earlier scans made may differ from the present ones, faded.
    change: [f64; 2],
}

impl Handover {
    /// The beams' times, and the metres and radians by which they may misplace a sighting.
    pub fn apply(
        &mut self,
        stated: BeamTimes,
        (order, target): (Order, f64),
        knows_order: bool,
        motion: &Motion,
    ) -> (BeamTimes, [f64; 2]) {
        let movement = |stated: BeamTimes| {
            let start = stated.corrected(Order::Stated, target).first;
            let moved = motion.between(start, start.after(stated.sweep()));
            [moved.x.hypot(moved.y) - NEGLIGIBLE[0], moved.yaw.abs() - NEGLIGIBLE[1]].map(|by| by.max(0.0))
        };
        let mut phase = target;
        if let Some((last, last_order, last_phase)) = self.last {
            let moved = movement(last);
            let (sum, count) = &mut self.movements;
            (*sum, *count) = ([0, 1].map(|i| fade(sum[i]) + moved[i]), fade(*count) + 1.0);
            if moved != [0.0; 2] {
                phase = last_phase + (target - last_phase).clamp(-SLEW, SLEW);
                self.moving_scans = self.moving_scans.saturating_add(1);
            }
            let share = if order == last_order { (target - last_phase).abs() } else { 1.0 };
            self.change = [0, 1].map(|i| fade(self.change[i]).max(share * sum[i] / *count));
        }
        self.last = Some((stated, order, phase));
        let (open, moves) = (if knows_order { 0.0 } else { FADE.powi(self.moving_scans) }, movement(stated));
        (stated.corrected(order, phase), [0, 1].map(|i| self.change[i].max(open * moves[i])))
    }
}

/// Flushed to zero, since arithmetic on subnormal numbers is slow.
fn fade(value: f64) -> f64 {
    if value > 1e-6 { FADE * value } else { 0.0 }
}
