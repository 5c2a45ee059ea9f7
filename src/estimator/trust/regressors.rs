//! Gives each odometry reading its regressors, which say how it depends on what is left of the calibration.
//!
//! They are linear in time between states, and constant over intervals with no reading. The trajectory can then
//! follow any change of the calibration exactly, so that only other sensors can teach anything about it.

use super::reckoning::{Reckoned, Reckoning};
use crate::Time;
use crate::estimator::window::Window;
use crate::sensor::{Ramp, Reading, Regressors, WheelCalibration};

/// Seconds to either side over which they are averaged, to free them of the readings' noise.
const REACH: f64 = 0.8;
/// Seconds back that stand in for this until the later readings have come.
const FIRST_REACH: f64 = 0.2;
/// Seconds between such revisions, each of which refactors the window.
const REVISION_PERIOD: f64 = 1.0;

#[derive(Clone, Default)]
pub struct Smoothing {
    /// The start of the newest interval with a reading, and its ramp.
    newest: Option<(Time, Ramp)>,
    /// The time in the window up to which the regressors are centred.
    centred: Option<Time>,
}

impl Smoothing {
    /// For a reading that `reckoning` has just taken.
    pub fn start(&mut self, reading: &mut Reading, reckoning: &Reckoning, window: &Window) {
        let (start, length) = window.interval_around(reading.time);
        self.centred.get_or_insert(start);
        if self.newest.is_none_or(|(last, _)| start > last) {
            let to = Regressors { velocity: recent_velocity(reckoning), ..Regressors::default() };
            let from = self.newest.map_or(to, |(_, last)| last.to);
            let ramp = Ramp { from, to, seconds: length.max(reckoning.period) as f32 };
            (self.newest, reading.correction.ramp) = (Some((start, ramp)), Some(ramp));
        }
        if let Some((start, ramp)) = self.newest {
            reading.correction.regressors = ramp.at(reading.time.since(start), length);
        }
    }

    /// Has the next `centre` take the whole window.
    pub fn redo(&mut self, window: &Window) {
        self.centred = self.centred.map(|_| window.start().after(-REVISION_PERIOD));
    }

    /// Centres the regressors of the readings that now have later neighbours. Those up to `horizon` cannot wait.
    pub fn centre(
        &mut self,
        window: &mut Window,
        horizon: Time,
        reckoning: &Reckoning,
        calibration: WheelCalibration,
    ) {
        let (Some(centred), Some((_, newest))) = (self.centred, reckoning.extent()) else { return };
        let reach = REACH.max(reckoning.period);
        let ripe = newest.after(-reach - calibration.delay());
        if ripe.since(centred) < REVISION_PERIOD && centred >= horizon.min(ripe) {
            return;
        }
        let (mut intervals, mut reached) = (window.odometry_by_interval(centred).peekable(), None);
        while let Some((start, length, readings)) = intervals.next() {
            let mut ramps = readings.iter().filter_map(|reading| reading.correction.ramp);
            let Some(first) = ramps.next() else { continue };
            let mut ramp = Ramp { from: reached.unwrap_or(first.from), ..ramps.next_back().unwrap_or(first) };
            let next = intervals.peek().map(|(next, ..)| *next).filter(|next| *next <= ripe);
            if let Some(next) = next {
                ramp.to =
                    around(next.after(calibration.delay()), reach, reckoning, calibration).unwrap_or(ramp.to);
                ramp.seconds = next.since(start) as f32;
            }
            for (at, Reading { time, correction, .. }) in readings.into_iter().enumerate() {
                (correction.regressors, correction.ramp) =
                    (ramp.at(time.since(start), length), (at == 0).then_some(ramp));
            }
            (reached, self.centred) = (Some(ramp.to), Some(start));
            if let Some(newest) = self.newest.as_mut().filter(|(newest, _)| *newest == start) {
                newest.1 = ramp;
            }
            if next.is_none() {
                return;
            }
        }
        self.centred = Some(ripe);
    }
}

fn mean(from: &Reckoned, to: &Reckoned) -> [f64; 3] {
    [0, 1, 2].map(|axis| (to.reported[axis] - from.reported[axis]) / to.time.since(from.time))
}

fn mean_velocity(from: &Reckoned, to: &Reckoned, reckoning: &Reckoning) -> [f32; 3] {
    let seconds = to.time.since(from.time);
    if seconds <= 0.0 {
        return [0.0; 3];
    }
    reckoning
        .beyond_noise(mean(from, to).map(|speed| speed * seconds), seconds)
        .map(|way| (way / seconds) as f32)
}

fn recent_velocity(reckoning: &Reckoning) -> [f32; 3] {
    let ends = reckoning.extent().and_then(|(oldest, newest)| {
        reckoning.at(newest.after(-FIRST_REACH.max(reckoning.period)).max(oldest)).zip(reckoning.at(newest))
    });
    ends.map_or([0.0; 3], |(from, to)| mean_velocity(&from, &to, reckoning))
}

fn around(
    stamp: Time,
    reach: f64,
    reckoning: &Reckoning,
    calibration: WheelCalibration,
) -> Option<Regressors> {
    let (oldest, newest) = reckoning.extent()?;
    let reach = reach.min(stamp.since(oldest)).min(newest.since(stamp));
    let [before, now, after] =
        [-reach, 0.0, reach].map(|offset| reckoning.at(stamp.after(offset).clamp(oldest, newest)));
    let (before, now, after) = (before?, now?, after.filter(|_| reach > 1e-3)?);
    let (early, late) = (mean(&before, &now), mean(&now, &after));
    let change =
        reckoning.beyond_noise([0, 1, 2].map(|axis| (late[axis] - early[axis]) * reach), 2.0 * reach);
    let acceleration = calibration.correct(change).map(|change| (change / (reach * reach)) as f32);
    Some(Regressors { velocity: mean_velocity(&before, &after, reckoning), acceleration })
}
