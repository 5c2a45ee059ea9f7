//! Adds the factors of one state and its interval to the normal equations, which are the paper's equation 19.

use super::knot::{Knot, Restart};
use super::measurements::MeasurementSlice;
use crate::Time;
use crate::prior::{Interpolation, Interval, Prior, PriorFactor};
use crate::sensor::{Factor, Linearised, Loss, OperatingPoint, SightingFactor, Variables, calibration_input};
use crate::solver::simd::dispatch;
use crate::solver::{Block, SchurComplement, Vector6};

/// One state with the measurements from its time up to the next state's.
#[derive(Clone, Copy)]
pub struct StateFactors<'a> {
    pub knot: &'a Knot,
    pub next: Option<&'a Knot>,
    pub measurements: MeasurementSlice<'a>,
}

impl<'a> StateFactors<'a> {
    /// The state that a measurement at `time` sees.
    pub fn state_at(&self, prior: &Prior, time: Time) -> Vector6 {
        let (knot, offset) = (self.knot, time.since(self.knot.time));
        match self.next {
            _ if knot.is_at(time) => knot.state,
            Some(next) if next.restart.is_none() => prior.mean(&knot.interval(next), offset),
            _ => prior.propagate(&knot.state, offset, knot.acceleration).mean,
        }
    }

    /// Calls `visit` with each measurement and its linearisation.
    pub fn linearise(
        &self,
        prior: &Prior,
        variables: &Variables,
        mut visit: impl FnMut(&'a dyn Factor, &Linearised),
    ) {
        self.linearise_each(self.measurements.readings, prior, variables, &mut visit);
        self.linearise_each(self.measurements.sightings, prior, variables, &mut visit);
        self.linearise_each(self.measurements.patch_sightings, prior, variables, &mut visit);
    }

    #[inline(always)]
    fn linearise_each(
        &self,
        factors: &'a [impl Factor],
        prior: &Prior,
        variables: &Variables,
        visit: &mut impl FnMut(&'a dyn Factor, &Linearised),
    ) {
        for group in factors.chunk_by(|a, b| a.time() == b.time()) {
            let at = OperatingPoint::new(prior, self.state_at(prior, group[0].time()));
            group.iter().for_each(|factor| visit(factor, &factor.linearise(&at, variables)));
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Model {
    pub prior: Prior,
    pub loss: Loss,
}

impl Model {
    /// Adds `factors` to `schur`, whose current state must be theirs.
    pub fn assemble(&self, factors: &StateFactors, variables: &Variables, schur: &mut SchurComplement) {
        // No kernel is called here, but the compiler makes use of the wider instructions all the same.
        dispatch!(|_isa| self.add_factors(factors, variables, schur));
    }

    #[inline(always)]
    fn add_factors(&self, factors: &StateFactors, variables: &Variables, schur: &mut SchurComplement) {
        let StateFactors {
            knot,
            next,
            measurements: MeasurementSlice { readings, sightings, patch_sightings },
        } = *factors;
        if let Some(restart) = &knot.restart {
            add_restart(restart, &knot.state, schur);
        }
        let interval = next.filter(|next| next.restart.is_none()).map(|next| knot.interval(next));
        let all_at_knot = readings.iter().all(|reading| knot.is_at(reading.time))
            && sightings.iter().all(|sighting| knot.is_at(sighting.time))
            && patch_sightings.is_empty();
        let at_knot = OperatingPoint::new(&self.prior, knot.state);

        // The prior's factor is kept only if something is interpolated; otherwise it never reaches memory.
        let mut kept = None;
        match (&interval, &self.prior) {
            (Some(interval), Prior::Body(body)) if all_at_knot && self.prior.is_short_arc(interval) => {
                add_prior_factor(&body.short_factor(interval, at_knot.viewpoint().facing()), schur);
            }
            (Some(interval), prior) => add_prior_factor(kept.insert(prior.factor(interval)), schur),
            (None, _) => {}
        }
        if let Some(interval) = &interval
            && let Some(input) = calibration_input(readings, interval, &self.prior, variables)
        {
            self.add_input(&input, interval, kept.as_ref(), variables, schur);
        }
        let between = |time: Time| {
            let offset = time.since(knot.time);
            match (&interval, &kept) {
                (Some(interval), Some(factor)) => self.prior.interpolate(interval, factor, offset),
                _ => {
                    Interpolation::extrapolated(self.prior.propagate(&knot.state, offset, knot.acceleration))
                }
            }
        };

        for reading in readings {
            if knot.is_at(reading.time) {
                self.add_factor(reading, &at_knot, None, variables, schur);
            } else {
                let between = between(reading.time);
                let at = OperatingPoint::new(&self.prior, between.mean);
                self.add_factor(reading, &at, Some(&between), variables, schur);
            }
        }
        for group in sightings.chunk_by(|a, b| a.time == b.time) {
            if knot.is_at(group[0].time) {
                self.add_sightings(group, &at_knot, None, variables, schur);
            } else {
                let between = between(group[0].time);
                let at = OperatingPoint::new(&self.prior, between.mean);
                self.add_sightings(group, &at, Some(&between), variables, schur);
            }
        }
        for sighting in patch_sightings {
            let between = (!knot.is_at(sighting.time)).then(|| between(sighting.time));
            let at =
                OperatingPoint::new(&self.prior, between.as_ref().map_or(knot.state, |between| between.mean));
            self.add_apart(sighting, &at, between.as_ref(), variables, schur);
            // The unused half of the heading's pair needs some information too.
            if let Some(column) = variables[sighting.patch.heading].column {
                schur.border.add_landmark(column as usize, [0.0, 0.0, 1.0], [0.0; 2]);
            }
        }
    }

    /// Gives the prior's factor on `interval` an input that depends on border variables. The factor is that of the
    /// rates' change times that of the pose given the rates, and an input changes only the first.
    #[inline(always)]
    fn add_input(
        &self,
        input: &Linearised,
        interval: &Interval,
        factor: Option<&PriorFactor>,
        variables: &Variables,
        schur: &mut SchurComplement,
    ) {
        let mut entries = Default::default();
        for (axis, qc) in self.prior.qc().into_iter().enumerate() {
            let (rate, shift, weight) = (3 + axis, input.residual[axis], (qc * interval.duration).recip());
            let own = Vector6::ith(rate, 1.0);
            let (change, by_from) = match factor {
                Some(factor) => (factor.residual[rate], factor.transition.transposed_times(&own)),
                None => (
                    interval.to[rate] - interval.from[rate] - interval.acceleration[axis] * interval.duration,
                    own,
                ),
            };
            let by_border = input.by_column(axis, variables, &mut entries);
            schur.extend_row((change - shift, -shift, weight), (by_from, -own), by_border);
            let ([_, _, by_heading, _, _, by_rate], pull) = (input.by_state[axis], weight * (change - shift));
            schur.current.rhs[2] += pull * (by_heading - by_rate / interval.duration);
            schur.next.rhs[2] += pull * by_rate / interval.duration;
        }
    }

    /// Adds any factor. `between` says how its state follows from the interval's ends, unless it is the first.
    #[inline(always)]
    fn add_factor(
        &self,
        factor: &impl Factor,
        at: &OperatingPoint,
        between: Option<&Interpolation>,
        variables: &Variables,
        schur: &mut SchurComplement,
    ) {
        let linearised = factor.linearise(at, variables);
        let (cost, weight) = factor.loss(self.loss).weigh(linearised.squared());
        schur.cost += cost;
        let mut entries = Default::default();
        for row in 0..factor.weights().len() {
            let by_state = Vector6::from(linearised.by_state[row]);
            // A closure would be compiled without the wider instructions.
            let by_ends =
                if let Some(between) = between { between.by_ends(&by_state) } else { (by_state, None) };
            let by_border = linearised.by_column(row, variables, &mut entries);
            schur.add_row((linearised.residual[row], weight), by_ends, by_border);
        }
    }

    /// `add_factor` apart from the fused loop, which would be slowed by holding it.
    #[inline(never)]
    fn add_apart(
        &self,
        factor: &impl Factor,
        at: &OperatingPoint,
        between: Option<&Interpolation>,
        variables: &Variables,
        schur: &mut SchurComplement,
    ) {
        self.add_factor(factor, at, between, variables, schur);
    }

    /// `add_factor` for all the sightings made at one time, fused because most of the work is here.
    #[inline(always)]
    fn add_sightings(
        &self,
        group: &[SightingFactor],
        at: &OperatingPoint,
        between: Option<&Interpolation>,
        variables: &Variables,
        schur: &mut SchurComplement,
    ) {
        // Moving the base equals moving the landmark the other way, so both share these sums.
        let (mut planar, mut mixed, mut turning, mut pull) = ([0.0; 3], [0.0; 2], 0.0, [0.0; 3]);
        let viewpoint = at.viewpoint();
        for sighting in group {
            if sighting.shortfall != 0.0 {
                self.add_apart(sighting, at, between, variables, schur);
                continue;
            }
            let landmark = &variables[sighting.landmark];
            let factor = sighting.rows(viewpoint, landmark.value);
            let (cost, weight) = self.loss.weigh(factor.squared());
            schur.cost += cost;

            let dot = |a: [f64; 2], b: [f64; 2]| weight * (a[0] * b[0] + a[1] * b[1]);
            let [range, bearing] = factor.by_landmark;
            let (by_x, by_y, by_yaw) = ([range[0], bearing[0]], [range[1], bearing[1]], factor.by_yaw);
            let [xx, xy, yy] = [dot(by_x, by_x), dot(by_x, by_y), dot(by_y, by_y)];
            let with_yaw = [dot(by_x, by_yaw), dot(by_y, by_yaw)];
            let rhs = [dot(by_x, factor.residual), dot(by_y, factor.residual)];
            planar = [planar[0] + xx, planar[1] + xy, planar[2] + yy];
            mixed = [mixed[0] - with_yaw[0], mixed[1] - with_yaw[1]];
            turning += dot(by_yaw, by_yaw);
            pull = [pull[0] - rhs[0], pull[1] - rhs[1], pull[2] + dot(by_yaw, factor.residual)];

            let Some(column) = landmark.column.map(|column| column as usize) else { continue };
            schur.border.add_landmark(column, [xx, xy, yy], rhs);
            let coupling = [[-xx, -xy], [-xy, -yy], with_yaw];
            match between {
                None => schur.current.add_coupling(column, coupling),
                Some(between) => {
                    schur.current.add_coupling(column, through(&between.lambda, coupling));
                    schur.next.add_coupling(column, through(&between.psi, coupling));
                }
            }
        }
        let ([xx, xy, yy], [x_yaw, y_yaw]) = (planar, mixed);
        let pose = [[xx, xy, x_yaw], [xy, yy, y_yaw], [x_yaw, y_yaw, turning]];
        let Some(Interpolation { lambda, psi, .. }) = between else {
            for (i, row) in pose.iter().enumerate() {
                row.iter().enumerate().for_each(|(j, entry)| schur.current.own[(i, j)] += entry);
                schur.current.rhs[i] += pull[i];
            }
            return;
        };
        let information = Block::from_fn(|i, j| if i < 3 && j < 3 { pose[i][j] } else { 0.0 });
        let rhs = Vector6::new(pull[0], pull[1], pull[2], 0.0, 0.0, 0.0);
        let (weighted_lambda, weighted_psi) = (&information * lambda, &information * psi);
        schur.current.own.add_transposed_product(lambda, &weighted_lambda);
        schur.cross.add_transposed_product(lambda, &weighted_psi);
        schur.next.own.add_transposed_product(psi, &weighted_psi);
        schur.current.rhs += lambda.transposed_times(&rhs);
        schur.next.rhs += psi.transposed_times(&rhs);
    }
}

/// A coupling with the interpolated pose, as a coupling with one end of the interval.
#[inline(always)]
fn through(gain: &Block, [x, y, yaw]: [[f64; 2]; 3]) -> [[f64; 2]; 6] {
    let mut rows = [[0.0; 2]; 6];
    for (at, row) in rows.iter_mut().enumerate() {
        let (a, b, c) = (gain[(0, at)], gain[(1, at)], gain[(2, at)]);
        *row = [a * x[0] + b * y[0] + c * yaw[0], a * x[1] + b * y[1] + c * yaw[1]];
    }
    rows
}

#[inline(always)]
fn add_prior_factor(factor: &PriorFactor, schur: &mut SchurComplement) {
    let pull = factor.information.transposed_times(&factor.residual);
    schur.cost += 0.5 * pull.dot(&factor.residual);
    schur.current.rhs += factor.transition.transposed_times(&pull);
    schur.next.rhs -= pull;
    schur.add_prior_factor(&factor.transition, &factor.information);
}

fn add_restart(restart: &Restart, state: &Vector6, schur: &mut SchurComplement) {
    for i in 0..6 {
        let (information, residual) = (restart.stddev[i].powi(-2), restart.mean[i] - state[i]);
        schur.current.own[(i, i)] += information;
        schur.current.rhs[i] += information * residual;
        schur.cost += 0.5 * information * residual * residual;
    }
}
