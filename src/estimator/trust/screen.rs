//! Holds each reading of a motion sensor against its neighbours, to find spikes and understated noise.

use crate::sensor::Reading;

/// Standard deviations by which a reading must leap, in noise and in what the prior allows, to be suspect.
const LEAP: f64 = 6.0;
/// Readings over which the noise is averaged, which leaves it good to about a fifth.
const MEMORY: f64 = 200.0;
/// So the stated variance stands until the readings show this many times more.
const MARGIN: f64 = 2.0;
/// The share of the stated standard deviation by which a smooth reading changes at the most.
const SMOOTH: f64 = 0.1;
/// Readings before which they show nothing.
const FEWEST: f64 = 20.0;

#[derive(Clone, Debug, Default)]
pub struct Screen {
    /// One that leapt, and waits for the next to bear it out.
    pub held: Option<Reading>,
    last: Option<Reading>,
    last_change: [f64; 3],
    /// Minus the mean product of successive changes. For white noise that is its variance. A random walk adds
    /// nothing to it, and smooth motion lowers it.
    white: [f64; 3],
    /// The share of the changes that are smooth.
    calm: [f64; 3],
    count: f64,
}

#[derive(Default)]
pub struct Verdict {
    /// The reading that was held, if it was sound. Otherwise it is counted in `spikes`.
    pub confirmed: Option<Reading>,
    pub spikes: u64,
    pub is_held: bool,
}

impl Screen {
    pub fn push(&mut self, reading: &Reading, qc: [f64; 3]) -> Verdict {
        let mut verdict = Verdict::default();
        let is_news = self.last.is_none_or(|last| reading.time >= last.time);
        if !is_news || !reading.is_any_measured() {
            return verdict;
        }
        let leap = self.last.map_or(0.0, |last| self.distance(&last, reading, qc));
        match self.held.take() {
            Some(held) if self.distance(&held, reading, qc) < leap => {
                self.note(&held);
                verdict.confirmed = Some(held);
            }
            held => (verdict.spikes, verdict.is_held) = (u64::from(held.is_some()), leap > LEAP * LEAP),
        }
        if verdict.is_held {
            self.held = Some(*reading);
        } else {
            self.note(reading);
        }
        verdict
    }

    /// Of each axis where the readings show more than is stated, and otherwise zero.
    pub fn variance(&self) -> [f64; 3] {
        let stated = self.last.filter(|_| self.count >= FEWEST).map_or([0.0; 3], |last| last.stated_weight);
        std::array::from_fn(
            |i| if self.white[i] * stated[i] * stated[i] > MARGIN { self.white[i] } else { 0.0 },
        )
    }

    /// Whether each axis scatters far less than stated, as when it is filtered or only commanded.
    pub fn is_smooth(&self) -> [bool; 3] {
        self.calm.map(|share| share > 0.5)
    }

    /// The largest squared change on any axis, in standard deviations.
    fn distance(&self, from: &Reading, to: &Reading, qc: [f64; 3]) -> f64 {
        let seconds = to.time.since(from.time).abs();
        let squared = |axis: usize| {
            let noise = from.stated_weight[axis].powi(-2) + to.stated_weight[axis].powi(-2);
            // A sensor with other axes than the state's is allowed the largest of the three.
            let agility =
                if to.source.sensor.axes.len() == 3 { qc[axis] } else { qc[0].max(qc[1]).max(qc[2]) };
            (to.measured[axis] - from.measured[axis]).powi(2)
                / (noise.max(2.0 * self.white[axis]) + agility * seconds)
        };
        (0..3).map(squared).fold(0.0, f64::max)
    }

    fn note(&mut self, reading: &Reading) {
        let Some(last) = self.last.replace(*reading) else { return };
        self.count = (self.count + 1.0).min(MEMORY);
        for axis in (0..3).filter(|&axis| reading.is_measured(axis) && last.is_measured(axis)) {
            let change = reading.measured[axis] - last.measured[axis];
            let product = change * std::mem::replace(&mut self.last_change[axis], change);
            self.white[axis] += (-product - self.white[axis]) / self.count;
            let is_calm = change.abs() * reading.stated_weight[axis] < SMOOTH;
            self.calm[axis] += (f64::from(is_calm) - self.calm[axis]) / self.count;
            // Arithmetic on subnormal numbers is slow.
            for mean in [&mut self.white[axis], &mut self.calm[axis]] {
                *mean *= f64::from(mean.abs() > 1e-30);
            }
        }
    }
}
