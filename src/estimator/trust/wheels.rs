//! Corrects each odometry reading by the calibration so far, and ties it to what is left to estimate.

use super::reckoning::{Drift, Reckoned, Reckoning, pace};
use super::regressors::Smoothing;
use crate::Time;
use crate::estimator::window::Window;
use crate::params::CalibrationParams;
use crate::sensor::{Correction, Estimate, ODOMETRY, Reading, WheelCalibration};

/// Seconds by which a reading is moved at the most.
const LONGEST_DELAY: f64 = 1.0;
/// The χ² from which a value is not zero.
const SURE: f64 = 9.0;
/// The sideways acceleration, in m/s², by which a veer may be off before somebody would have mended it.
const UNNOTICED_SWERVE: f64 = 0.04;
/// The χ² from which an estimate is better explained by a prior twenty times as wide.
const BEYOND_PRIOR: f64 = 6.25;
/// The change of a scale beyond which that is worth refactoring the window.
const FAR: f64 = 0.05;

#[derive(Clone)]
pub struct Wheels {
    /// Of the three models, as of the last solve. The variances are zero if they are not estimated.
    pub estimates: [Estimate; 3],
    reckoning: Reckoning,
    calibrates: bool,
    smoothing: Smoothing,
    /// What the window's readings were last corrected by as a whole.
    settled: WheelCalibration,
    /// The least drift that they have been weighed by.
    weighed: Drift,
    top_speed: f64,
}

impl Wheels {
    pub fn new(params: &CalibrationParams) -> Self {
        let (given, models) = (WheelCalibration::new(params), ODOMETRY.sensor.calibration);
        let variance = |at: usize| if params.enabled { models[at].prior().variance } else { [0.0; 2] };
        Self {
            estimates: [0, 1, 2].map(|at| Estimate { value: given.0[at], variance: variance(at) }),
            reckoning: Reckoning::default(),
            calibrates: params.enabled,
            smoothing: Smoothing::default(),
            settled: given,
            weighed: Drift::default(),
            top_speed: 0.0,
        }
    }

    /// What is applied to readings. A delay that may well be zero leaves them at their stamps, and so at the states.
    pub fn calibration(&self) -> WheelCalibration {
        let [travel, turn, Estimate { value: [delay, _], variance: [variance, _] }] = self.estimates;
        let delay =
            if delay * delay > SURE * variance { delay.clamp(-LONGEST_DELAY, LONGEST_DELAY) } else { 0.0 };
        WheelCalibration([travel.value, turn.value, [delay, 0.0]])
    }

    /// The dead reckoning at a time on the sightings' clock.
    pub fn at(&self, time: Time) -> Option<Reckoned> {
        self.reckoning.at(time.after(self.calibration().delay()))
    }

    /// Drops the dead reckoning, which a reading may have spoilt.
    pub fn start_over(&mut self) {
        (self.reckoning, self.smoothing) = Default::default();
    }

    pub fn period(&self) -> f64 {
        self.reckoning.period
    }

    /// Seconds by which the dead reckoning falls short of `time`.
    pub fn lag_behind(&self, time: Time) -> f64 {
        let short = |(_, newest): (Time, Time)| time.after(self.calibration().delay()).since(newest).max(0.0);
        self.reckoning.extent().map_or(f64::INFINITY, short)
    }

    pub fn reaches(&self, time: Time) -> bool {
        self.reckoning.extent().is_some_and(|(_, newest)| time.after(self.calibration().delay()) <= newest)
    }

    /// The reading for the window. `shown` is the variance of its scatter, and `slip` the density of the
    /// errors while the wheels slip.
    pub fn correct(
        &mut self,
        window: &mut Window,
        raw: &Reading,
        shown: [f64; 3],
        drift: Drift,
        slip: [f64; 3],
    ) -> Reading {
        for (model, estimate) in ODOMETRY.sensor.calibration.iter().zip(self.estimates) {
            if self.calibrates {
                window.extend_calibration(model, raw.time, estimate);
            }
        }
        let mut applied = self.calibration();
        let mut time = raw.time.after(-applied.delay());
        if time != raw.time && !window.admit_moved(time) {
            (time, applied.0[2][0]) = (raw.time, 0.0);
        }
        let mut correction = Correction::new(raw.measured, applied);
        let (measured, gains) = (correction.applied().correct(raw.measured), applied.gains());
        if !raw.is_any_measured() {
            return Reading { time, measured, correction, ..*raw };
        }
        let white = [0, 1, 2].map(|i| raw.weight[i].powi(-2).max(shown[i] * gains[i] * gains[i]));
        self.reckoning.push(raw.time, [raw.measured, measured], white);

        // Errors that last count as much as white noise whose sum grows as fast.
        let period = self.period();
        let whole = |i: usize| white[i] + (drift.density(i, pace(measured)) + slip[i]) / period;
        let weight = if period > 0.0 { [0, 1, 2].map(|i| whole(i).sqrt().recip()) } else { raw.weight };
        correction.is_set_aside = slip != [0.0; 3];
        let mut reading = Reading { time, measured, weight, correction, ..*raw };
        if self.calibrates {
            self.smoothing.start(&mut reading, &self.reckoning, window);
        }
        reading
    }

    /// Revises the window's readings by what has come since.
    pub fn review(&mut self, window: &mut Window, horizon: Time, drift: Drift) {
        self.correct_anew(window);
        self.weigh_anew(window, drift);
        let calibration = self.calibration();
        self.smoothing.centre(window, horizon, &self.reckoning, calibration);
    }

    /// Corrects the window's readings anew once the calibration has moved far. The regressors are smooth, so
    /// what is left to correct must stay small.
    fn correct_anew(&mut self, window: &mut Window) {
        let now = self.calibration();
        // A step within the estimate's own uncertainty may come from the smoothing alone, and would come again.
        let is_far = |(group, i): (usize, usize)| {
            (now.0[group][i] - self.settled.0[group][i]).powi(2)
                >= (FAR * FAR).max(SURE * self.estimates[group].variance[i])
        };
        if ![(0, 0), (0, 1), (1, 0), (1, 1)].into_iter().any(is_far) {
            return;
        }
        self.settled = now;
        self.smoothing.redo(window);
        let pieces = window.pieces().filter(|(model, ..)| ODOMETRY.sensor.calibration.contains(model));
        let since = pieces.map(|(_, piece, _)| piece.start).fold(window.start(), Time::max);
        window.revise_odometry(since, |Reading { measured, correction, .. }| {
            correction.apply(WheelCalibration([now.0[0], now.0[1], correction.applied().0[2]]));
            *measured = correction.applied().correct(correction.reported.map(f64::from));
        });
    }

    /// Weighs the window's readings anew once the odometry has turned out to drift far more than they allow.
    fn weigh_anew(&mut self, window: &mut Window, drift: Drift) {
        let (density, period, now) = (self.reckoning.density, self.period(), self.reckoning.pace());
        let whole = |drift: &Drift, i: usize, pace| density[i] + drift.density(i, pace);
        if (0..3).all(|i| whole(&drift, i, now) <= 2.0 * whole(&self.weighed, i, now)) {
            let least = |i: usize| [0, 1].map(|k| self.weighed.by_way[i][k].min(drift.by_way[i][k]));
            self.weighed = Drift { by_way: [0, 1, 2].map(least), ..drift };
            return;
        }
        self.weighed = drift;
        window.revise_odometry(window.start(), |Reading { weight, measured, .. }| {
            *weight = [0, 1, 2].map(|i| weight[i].min((period / whole(&drift, i, pace(*measured))).sqrt()));
        });
    }

    /// Takes the estimates of the last solve.
    pub fn follow(&mut self, window: &Window) {
        for (model, estimate) in ODOMETRY.sensor.calibration.iter().zip(&mut self.estimates) {
            *estimate = window.calibration(model).map_or(*estimate, |(_, now)| now);
        }
    }

    /// Gives the veer the prior that suits the robot's top speed, unless the data alone rule that prior out.
    /// A veer that a toy gets away with would throw a car off the road, and the mere doubt about it costs metres.
    pub fn suit_veer_to_speed(&mut self, window: &mut Window) {
        let model = ODOMETRY.sensor.calibration[1];
        let Some((piece, _)) = window.newest_piece(model) else { return };
        self.top_speed = self.top_speed.max(self.reckoning.pace()[0]);
        let (widest, Estimate { value, variance }) = (model.prior().variance[1], self.estimates[1]);
        let suited = widest.min((UNNOTICED_SWERVE / self.top_speed.powi(2)).powi(2));
        // The data's own information on its difference from the prior's mean, and their pull.
        let information = (variance[1].recip() - piece.prior.variance[1].recip()).max(f64::MIN_POSITIVE);
        let pull = (value[1] - piece.prior.value[1]) / variance[1];
        let is_ruled_out =
            pull * pull > SURE * information * (1.0 + information * suited) && information * widest > 1.0;
        let wanted = if is_ruled_out { widest } else { suited };
        if !(0.5..=2.0).contains(&(wanted / piece.prior.variance[1])) {
            window.revise_prior(model, 1, wanted);
        }
    }

    /// The calibration, of travel (0) or of turning (1), whose estimate has left what its prior allows.
    pub fn beyond_prior(&self, window: &Window) -> Option<usize> {
        (0..2).find(|&group| {
            window.newest_piece(ODOMETRY.sensor.calibration[group]).is_some_and(|(piece, value)| {
                (0..2 - group).any(|i| {
                    (value[i] - piece.prior.value[i]).powi(2) > BEYOND_PRIOR * piece.prior.variance[i]
                })
            })
        })
    }

    /// Forgets the calibration of travel (0) or of turning (1) from `since` on, and allows any sign or scale.
    pub fn recalibrate(&mut self, window: &mut Window, group: usize, since: Time) {
        let model = ODOMETRY.sensor.calibration[group];
        self.estimates[group].variance = [1.0, if group == 0 { 1.0 } else { model.prior().variance[1] }];
        window.begin_piece(model, since.max(window.start()), (self.estimates[group], 0.0));
    }
}
