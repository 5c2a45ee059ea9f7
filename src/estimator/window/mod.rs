//! The sliding window: its states, their measurements, and the marginal prior of all that has left.

mod belief;
mod border;
mod calibration;
mod chart;
mod global_update;
mod horizon;
mod keytimes;
mod nearby;
mod panels;
mod passive;
mod patches;
mod pause;
mod shortcuts;
mod sightings;
mod slide;
mod solve;

use std::collections::VecDeque;
use std::f64::consts::PI;
use std::sync::Arc;

pub use belief::{Belief, StateBelief};
pub use border::Border;
use horizon::Arrivals;
pub use nearby::Neighbourhood;
pub use slide::Posterior;
use solve::{Factorisation, Staleness, Tolerance};

use super::assembly::{Model, StateFactors};
use super::knot::{Knot, MIN_SPACING, Restart, SNAP, spacing_in_nanos};
use super::measurements::Measurements;
use super::trajectory::{Span, locate};
use crate::prior::pose_of;
use crate::sensor::{Factor, ODOMETRY, OperatingPoint, Reading};
use crate::solver::{CholeskyRow, SchurComplement, Vector6};
use crate::{Params, Pose, PoseFix, Time};

/// Seconds without any measurement after which the prior no longer bridges the silence.
const LONGEST_BRIDGE: f64 = 10.0;
/// Seconds before the measurement that ends a silence from which others are still taken.
const LEAD: f64 = 0.3;
/// Seconds after the last state before a restart for which they are.
const TRAIL: f64 = 1.0;
/// Metres of uncertainty after a silence at the most; with more, the solve would lose its digits.
const FURTHEST_WANDER: f64 = 1e3;
/// The velocity's uncertainty after a silence. More would spread to the pose during `LEAD`.
const RESUMING_STDDEV: [f64; 3] = [1.0, 1.0, 0.5];

/// A state with its measurements, up to the next state.
#[derive(Clone, Debug, Default)]
pub struct Keyframe {
    pub knot: Knot,
    /// From the linearisation point to the estimate.
    step: Vector6,
    pub measurements: Measurements,
    row: Arc<CholeskyRow>,
    /// Set where states were taken out; see `Span`.
    bridge_share: Option<[f32; 6]>,
}

#[derive(Clone)]
pub struct Window {
    pub model: Model,
    length: f64,
    /// Nanoseconds between states; zero for one at every measurement.
    spacing: i64,
    /// With `knots.adaptive`, the time up to which needless states have been taken out.
    thinned_to: Option<Time>,
    /// Oldest first, and never fewer than two.
    keyframes: VecDeque<Keyframe>,
    /// Keyframes that have left, kept for their memory.
    spare: Vec<Keyframe>,
    /// The newest measurement's time.
    end: Time,
    arrivals: Arrivals,
    /// The marginal over the oldest state and the border, of every factor that has left.
    prior: SchurComplement,
    border: Border,
    factorisation: Factorisation,
    tolerance: Tolerance,
    staleness: Staleness,
    /// Solves that went through only after damping.
    pub damped_solves: u64,
    /// The earliest time at which the trajectory has been cut or has started anew, since that was last asked.
    cut: Option<Time>,
}

impl Window {
    pub fn new(params: &Params, model: Model, border: Border, start: Time, fix: &PoseFix) -> Self {
        let restart = Restart::at(fix);
        let knot =
            Knot { time: start, state: restart.mean, restart: Some(restart.into()), ..Knot::default() };
        let mut window = Self {
            model,
            length: params.window,
            spacing: spacing_in_nanos(params.knots.spacing),
            thinned_to: params.knots.adaptive.then_some(start),
            keyframes: [Keyframe { knot, ..Keyframe::default() }].into(),
            spare: Vec::new(),
            end: start,
            arrivals: Arrivals::default(),
            prior: SchurComplement::default(),
            border: Border { map_velocity: model.prior.has_map_velocity(), ..border },
            factorisation: Factorisation::default(),
            tolerance: Tolerance::default(),
            staleness: Staleness::Anything,
            damped_solves: 0,
            cut: None,
        };
        window.push(start.after(params.knots.spacing.max(MIN_SPACING)), None);
        window
    }

    pub fn into_border(self) -> Border {
        self.border
    }

    pub fn end(&self) -> Time {
        self.end
    }

    /// In seconds.
    pub fn length(&self) -> f64 {
        self.length
    }

    /// The oldest state's time.
    pub fn start(&self) -> Time {
        self.keyframes[0].knot.time
    }

    /// Makes room for a measurement at `time`, unless it is too old.
    pub fn admit(&mut self, time: Time) -> bool {
        if self.end.since(time) > self.length || self.start().nanos().saturating_sub(time.nanos()) > SNAP {
            return false;
        }
        let last = self.last().knot.time;
        if time.since(last) > LONGEST_BRIDGE.max(3e-9 * self.spacing as f64) {
            self.resume(time);
        }
        while !self.last().knot.is_at(time) {
            let last = self.last().knot.time;
            let next = if self.spacing > 0 { Time::from_nanos(last.nanos() + self.spacing) } else { time };
            self.push(next.max(last.after(MIN_SPACING)), None);
        }
        self.end = self.end.max(time);
        let index = self.index(time);
        let (offset, next) = (time.since(self.keyframes[index].knot.time), self.keyframes.get(index + 1));
        if next.is_some_and(|next| next.knot.restart.is_some()) {
            return offset <= TRAIL.max(1e-9 * self.spacing as f64);
        }
        let is_clear_of_next = next.is_some_and(|next| next.knot.time.since(time) >= MIN_SPACING);
        if self.spacing == 0 && offset >= MIN_SPACING && is_clear_of_next {
            self.split(index, time);
        }
        true
    }

    /// `admit` for a measurement that is moved from its stamp, which still marks the newest estimate.
    pub fn admit_moved(&mut self, time: Time) -> bool {
        let (end, is_admitted) = (self.end, self.admit(time));
        self.end = end;
        is_admitted
    }

    /// Adds a reading whose time was admitted.
    pub fn add_reading(&mut self, reading: Reading) {
        let index = self.index(reading.time);
        if *reading.sensor() != ODOMETRY.sensor {
            let at = OperatingPoint::new(&self.model.prior, self.keyframes[index].knot.state);
            self.tolerance.adapt_to_rates(&reading.linearise(&at, &self.border.variables));
        }
        self.keyframes[index].measurements.readings.push(reading);
        self.touch_motion(index);
    }

    pub fn set_qc(&mut self, qc: [f64; 3]) {
        *self.model.prior.qc_mut() = qc;
        self.touch(0);
    }

    /// The time and the rates of the state that holds `time`.
    pub fn rates(&self, time: Time) -> (Time, [f64; 3]) {
        let index = self.index(time);
        let state = self.estimate(index);
        (self.keyframes[index].knot.time, [state[3], state[4], state[5]])
    }

    /// Sets the known input from the interval that holds `time`, which was admitted, onwards.
    pub fn set_acceleration(&mut self, time: Time, acceleration: [f64; 3]) {
        self.restore(self.index(time));
        let index = self.index(time);
        for keyframe in self.keyframes.range_mut(index..) {
            keyframe.knot.acceleration = acceleration;
        }
        self.touch(index);
    }

    /// Cuts the trajectory at the state that holds `from`, and moves all after the cut by `correction`.
    /// No sighting of a mapped landmark may lie after it. With no `variance`, it closes the cut that is there.
    pub fn displace(&mut self, from: Time, correction: Pose, variance: Option<[f64; 3]>) {
        let first = self.cut_index(from);
        self.note_cut(Time::from_nanos(self.keyframes[first].knot.time.nanos() - SNAP));
        for index in first..self.keyframes.len() {
            let (state, keyframe) = (self.estimate(index), &mut self.keyframes[index]);
            (keyframe.knot.state, keyframe.step) = (state, Vector6::zeros());
            keyframe.knot.displace(&self.model.prior, correction);
        }
        let knot = &mut self.keyframes[first].knot;
        knot.restart =
            variance.map(|variance| Restart::at(&PoseFix::new(pose_of(&knot.state), variance)).into());
        self.touch(first - 1);
    }

    /// Whether the state that holds `time` is not tied to the one before.
    pub fn restarts_at(&self, time: Time) -> bool {
        self.keyframes[self.index(time)].knot.restart.is_some()
    }

    /// Takes the newest state, at which the trajectory has just been cut, to be at rest for all that is known.
    pub fn halt(&mut self) {
        let newest = self.keyframes.back_mut().map(|last| &mut last.knot);
        if let Some(Knot { state, restart: Some(restart), .. }) = newest {
            *state = restart.mean;
        }
    }

    pub fn has_odometry(&self) -> bool {
        let mut readings = self.keyframes.iter().flat_map(|keyframe| &keyframe.measurements.readings);
        readings.any(|reading| *reading.sensor() == ODOMETRY.sensor)
    }

    /// The earliest time that `displace(from, ..)` would move.
    pub fn cut_time(&mut self, from: Time) -> Time {
        self.restore(self.index(from));
        self.restore(self.cut_index(from) - 1);
        Time::from_nanos(self.keyframes[self.cut_index(from)].knot.time.nanos() - SNAP)
    }

    /// The oldest state is tied to the marginal prior, so a cut comes after it.
    fn cut_index(&self, from: Time) -> usize {
        self.index(from).max(1)
    }

    /// The present estimate at any time from the oldest state on.
    pub fn pose(&self, time: Time) -> Pose {
        let index = self.index(time);
        if self.keyframes[index].knot.is_at(time) {
            return pose_of(&self.estimate(index));
        }
        pose_of(&self.span(index.min(self.keyframes.len() - 2)).mean(&self.model.prior, time))
    }

    fn last(&self) -> &Keyframe {
        &self.keyframes[self.keyframes.len() - 1]
    }

    /// The keyframe that a measurement at `time` belongs to.
    fn index(&self, time: Time) -> usize {
        let time = Time::from_nanos(time.nanos().saturating_add(SNAP));
        locate(self.keyframes.len(), |index| self.keyframes[index].knot.time, time)
    }

    #[inline]
    fn estimate(&self, index: usize) -> Vector6 {
        let keyframe = &self.keyframes[index];
        chart::moved(&keyframe.knot.state, &keyframe.step, self.model.prior.has_map_velocity())
    }

    fn span(&self, index: usize) -> Span {
        self.span_between(index, self.estimate(index), self.estimate(index + 1))
    }

    #[inline(always)]
    fn span_between(&self, index: usize, from: Vector6, to: Vector6) -> Span {
        let mut span = Span::new(&self.keyframes[index].knot, &self.keyframes[index + 1].knot);
        (span.interval.from, span.interval.to) = (from, to);
        Span { bridge_share: self.keyframes[index].bridge_share, ..span }
    }

    /// Notes that the factors of a keyframe have changed.
    fn touch(&mut self, index: usize) {
        self.factorisation.invalidate_from(index);
        self.staleness = Staleness::Anything;
    }

    /// `touch` for a change of readings, or a new state.
    fn touch_motion(&mut self, index: usize) {
        self.factorisation.invalidate_from(index);
        self.staleness = self.staleness.max(Staleness::Motion);
    }

    fn blank_keyframe(&mut self, knot: Knot) -> Keyframe {
        let mut keyframe = self.spare.pop().unwrap_or_default();
        keyframe.measurements.clear();
        Keyframe { knot, step: Vector6::zeros(), bridge_share: None, ..keyframe }
    }

    /// Appends a state where the prior expects it.
    fn push(&mut self, time: Time, restart: Option<Restart>) {
        let (index, last) = (self.keyframes.len() - 1, &self.last().knot);
        let (seconds, acceleration) = (time.since(last.time), last.acceleration);
        let coast = || self.model.prior.propagate(&self.estimate(index), seconds, acceleration).mean;
        let (state, restart) = (restart.map_or_else(coast, |restart| restart.mean), restart.map(Box::new));
        let keyframe = self.blank_keyframe(Knot { time, state, restart, acceleration });
        self.keyframes.push_back(keyframe);
        self.touch_motion(index);
    }

    /// Restarts shortly before `time`, at the pose where all input stopped, with ample uncertainty.
    fn resume(&mut self, time: Time) {
        let Knot { time: last, ref restart, .. } = self.last().knot;
        // The robot may have been put somewhere else since the last measurement.
        let (pose, known) = match restart {
            Some(placed) => (pose_of(&placed.mean), [0, 1, 2].map(|axis| placed.stddev[axis].powi(2))),
            None => (self.pose(self.end), self.factorisation.newest_variance),
        };
        // It may have stopped, or gone on at its pace in any direction.
        let (silence, (_, [x, y, turn])) = (time.since(last), self.rates(self.end));
        let wander = (0.1 * silence).clamp(1.0, 10.0).hypot(x.hypot(y) * silence).min(FURTHEST_WANDER);
        let veer = (turn * silence).powi(2).min(PI * PI / 3.0);
        let lead = time.after(-LEAD.min(self.length)).nanos();
        let on_grid = Time::from_nanos(lead - (lead - last.nanos()) % self.spacing.max(1));
        let mut restart = Restart::at(&PoseFix::new(pose, [0.0, 0.0, known[2] + 0.25 + veer]));
        (0..2).for_each(|axis| restart.stddev[axis] = known[axis].sqrt().hypot(wander).min(FURTHEST_WANDER));
        restart.stddev.as_mut_slice()[3..].copy_from_slice(&RESUMING_STDDEV);
        self.push(on_grid, Some(restart));
        self.note_cut(on_grid);
    }

    /// Inserts a state at `time` inside the interval of keyframe `index`.
    fn split(&mut self, index: usize, time: Time) {
        let state = self.span(index).mean(&self.model.prior, time);
        let acceleration = self.keyframes[index].knot.acceleration;
        let mut keyframe = self.blank_keyframe(Knot { time, state, restart: None, acceleration });
        self.keyframes[index].measurements.split_into(&keyframe.knot, &mut keyframe.measurements);
        self.keyframes[index].bridge_share = None;
        self.keyframes.insert(index + 1, keyframe);
        self.touch(index);
    }
}

#[inline]
fn factors_of(keyframes: &VecDeque<Keyframe>, index: usize) -> StateFactors<'_> {
    let (Keyframe { knot, measurements, .. }, next) = (&keyframes[index], keyframes.get(index + 1));
    StateFactors { knot, next: next.map(|next| &next.knot), measurements: measurements.all() }
}
