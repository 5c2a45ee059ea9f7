//! The operating trajectory inside one interval, and the integrals along it.

use super::Complex;
use super::moments::{Spread, Transition, left};
use crate::prior::quadrature::Rule;
use crate::prior::{Flow, Interval};
use crate::solver::{Block, Vector6};

const MAX_ITERATIONS: usize = 40;
/// Radians and m/s of change below which the path has settled.
const SETTLED: f64 = 1e-7;

/// The operating trajectory at the rule's nodes.
pub struct Course<const N: usize> {
    rule: &'static Rule<N>,
    /// Heading, counted from the interval's start.
    turned: [f64; N],
    /// The heading as a unit vector in the map.
    facing: [Complex; N],
    /// Body velocity.
    speed: [Complex; N],
}

#[inline(always)]
fn unit(angle: f64) -> Complex {
    if angle.abs() > 0.35 {
        let (sin, cos) = angle.sin_cos();
        return Complex::new(cos, sin);
    }
    // Taylor series, exact to rounding in this range.
    let x = angle * angle;
    let sin = 1.0
        + x * (-1.0 / 6.0
            + x * (1.0 / 120.0 + x * (-1.0 / 5040.0 + x * (1.0 / 362_880.0 - x / 39_916_800.0))));
    let cos = 1.0
        + x * (-0.5 + x * (1.0 / 24.0 + x * (-1.0 / 720.0 + x * (1.0 / 40_320.0 - x * (1.0 / 3_628_800.0)))));
    Complex::new(cos, sin * angle)
}

/// The heading at the interval's start, as a unit vector.
#[inline]
pub fn facing(interval: &Interval) -> Complex {
    let (sin, cos) = interval.from[2].sin_cos();
    Complex::new(cos, sin)
}

/// The heading gained and the body velocity after `t` seconds with no noise.
#[inline(always)]
fn coast(Interval { from, acceleration: a, .. }: &Interval, t: f64) -> (f64, Complex) {
    ((from[5] + 0.5 * a[2] * t) * t, Complex::new(from[3] + a[0] * t, from[4] + a[1] * t))
}

impl<const N: usize> Course<N> {
    #[inline(always)]
    fn new(rule: &'static Rule<N>, first_facing: Complex, turned: [f64; N], speed: [Complex; N]) -> Self {
        let mut facing = [first_facing; N];
        for (facing, turned) in facing.iter_mut().zip(turned) {
            *facing *= unit(turned);
        }
        Self { rule, turned, facing, speed }
    }

    /// The path with no noise, for extrapolation.
    pub fn coasting(rule: &'static Rule<N>, interval: &Interval) -> Self {
        let nodes = rule.nodes.map(|node| coast(interval, node * interval.duration));
        Self::new(rule, facing(interval), nodes.map(|node| node.0), nodes.map(|node| node.1))
    }

    /// A cubic in heading and a parabola in velocity that meet both states.
    #[inline(always)]
    pub fn first_guess(rule: &'static Rule<N>, interval: &Interval, first_facing: Complex) -> Self {
        let Interval { from, to, duration, .. } = interval;
        let (turn, start_slope, end_slope) = (to[2] - from[2], from[5] * duration, to[5] * duration);
        let (start, end) = (Complex::new(from[3], from[4]), Complex::new(to[3], to[4]));
        let (mut turned, mut speed) = ([0.0; N], [start; N]);
        for (i, &s) in rule.nodes.iter().enumerate() {
            turned[i] =
                s * (s * (3.0 - 2.0 * s) * turn + (1.0 - s) * ((1.0 - s) * start_slope - s * end_slope));
            speed[i] += (end - start) * s;
        }
        let mut course = Self::new(rule, first_facing, turned, speed);
        let bump = |s: f64| 6.0 * s * (1.0 - s);
        let mut shortfall = Complex::new(to[0] - from[0], to[1] - from[1]) * (1.0 / duration);
        let mut leverage = Complex::default();
        for i in 0..N {
            shortfall -= course.facing[i] * course.speed[i] * rule.weights[i];
            leverage += course.facing[i] * (rule.weights[i] * bump(rule.nodes[i]));
        }
        // On a path that curls up, the parabola has little effect; do not let it grow to make up for that.
        let height = shortfall * leverage.conj() * (1.0 / leverage.norm_sqr().max(0.25));
        for i in 0..N {
            course.speed[i] += height * bump(rule.nodes[i]);
        }
        course
    }

    #[inline(always)]
    pub fn linearise(&self, interval: &Interval) -> Linearised<N> {
        let mut rates = [[Complex::default(); 4]; N];
        for (i, rates) in rates.iter_mut().enumerate() {
            let t = self.rule.nodes[i] * interval.duration;
            let (turned, speed) = coast(interval, t);
            let facing = self.facing[i] * interval.duration;
            let swing = left(facing * self.speed[i]);
            *rates = [facing, swing, swing * t, facing * speed + swing * (turned - self.turned[i])];
        }
        let total = Integrals::new(&rates, &self.rule.weights, interval.duration);
        Linearised { rule: self.rule, rates, total }
    }

    /// Relinearises about the interpolated trajectory until it stops changing.
    pub fn settle(mut self, interval: &Interval, qc: [f64; 3]) -> Linearised<N> {
        let (mut relaxation, mut last_change) = (1.0, f64::INFINITY);
        for _ in 0..MAX_ITERATIONS {
            let (mut turned, mut speed) = self.linearise(interval).interpolated_nodes(interval, qc);
            let changes =
                (0..N).map(|i| (turned[i] - self.turned[i]).abs() + (speed[i] - self.speed[i]).l1_norm());
            let change = changes.fold(0.0, f64::max);
            if change > 0.9 * last_change {
                relaxation *= 0.6;
            }
            last_change = change;
            // A step of more than a radian is beyond what the linearisation can know.
            let share = f64::min(relaxation, 1.0 / change);
            for i in 0..N {
                turned[i] = self.turned[i] + (turned[i] - self.turned[i]) * share;
                speed[i] = self.speed[i] + (speed[i] - self.speed[i]) * share;
            }
            self = Self::new(self.rule, facing(interval), turned, speed);
            if change < SETTLED {
                break;
            }
        }
        self.linearise(interval)
    }
}

/// Integrals from the interval's start up to `time`.
#[derive(Clone, Copy, Debug, Default)]
struct Integrals {
    time: f64,
    /// Of the heading's unit vector.
    facing: Complex,
    /// Of the map velocity's derivative by heading.
    swing: Complex,
    /// Of the same, times time.
    timed_swing: Complex,
    /// Of the linearised prior's mean velocity.
    moved: Complex,
}

impl Integrals {
    #[inline(always)]
    fn new<const N: usize>(rates: &[[Complex; 4]; N], weights: &[f64; N], time: f64) -> Self {
        let mut sums = [Complex::default(); 4];
        for (rates, weight) in rates.iter().zip(weights) {
            for (sum, rate) in sums.iter_mut().zip(rates) {
                *sum += rate * weight;
            }
        }
        Self { time, facing: sums[0], swing: sums[1], timed_swing: sums[2], moved: sums[3] }
    }

    #[inline(always)]
    fn since(&self, earlier: &Self) -> Transition {
        let by_yaw = self.swing - earlier.swing;
        let by_yaw_rate = self.timed_swing - earlier.timed_swing - by_yaw * earlier.time;
        let by_speed = self.facing - earlier.facing;
        Transition { duration: self.time - earlier.time, by_yaw, by_speed, by_yaw_rate }
    }

    /// The prior's mean at `time`, less the position at the start, which may be far from the origin.
    #[inline(always)]
    fn drift(&self, interval: &Interval) -> Vector6 {
        let (turned, speed) = coast(interval, self.time);
        let yaw_rate = interval.from[5] + interval.acceleration[2] * self.time;
        Vector6::new(self.moved.re, self.moved.im, turned, speed.re, speed.im, yaw_rate)
    }

    /// The flow up to `time`, given its Q.
    #[inline(always)]
    fn flow(&self, interval: &Interval, spread: Spread) -> Flow {
        let transition = self.since(&Self::default()).to_block();
        Flow { mean: start_pose(interval) + self.drift(interval), transition, covariance: spread.to_block() }
    }
}

#[inline(always)]
fn start_pose(interval: &Interval) -> Vector6 {
    Vector6::new(interval.from[0], interval.from[1], interval.from[2], 0.0, 0.0, 0.0)
}

/// The prior as a linear, time-varying system along one `Course`.
#[derive(Debug)]
pub struct Linearised<const N: usize> {
    rule: &'static Rule<N>,
    /// The integrands of `Integrals` at the nodes, times the duration.
    rates: [[Complex; 4]; N],
    total: Integrals,
}

impl<const N: usize> Linearised<N> {
    #[inline(always)]
    fn at_node(&self, i: usize) -> Integrals {
        Integrals::new(&self.rates, &self.rule.to_node[i], self.rule.nodes[i] * self.total.time)
    }

    #[inline(always)]
    fn at(&self, fraction: f64) -> Integrals {
        Integrals::new(&self.rates, &self.rule.weights_to(fraction), fraction * self.total.time)
    }

    #[inline(always)]
    fn spread(&self, qc: [f64; 3]) -> Spread {
        let mut spread = Spread::new(self.total.time, qc);
        for i in 0..N {
            spread.add(self.rule.weights[i], &self.total.since(&self.at_node(i)));
        }
        spread
    }

    #[inline(always)]
    fn residual(&self, interval: &Interval) -> Vector6 {
        (interval.to - start_pose(interval)) - self.total.drift(interval)
    }

    /// The residual, Φ and Q⁻¹.
    #[inline(always)]
    pub fn factor(&self, interval: &Interval, qc: [f64; 3]) -> (Vector6, Block, Block) {
        let transition = self.total.since(&Integrals::default()).to_block();
        (self.residual(interval), transition, self.spread(qc).inverse().to_block())
    }

    pub fn flow(&self, interval: &Interval, qc: [f64; 3]) -> Flow {
        self.total.flow(interval, self.spread(qc))
    }

    /// The flow up to `offset`, and Φ from there to the end.
    pub fn split(&self, interval: &Interval, qc: [f64; 3], offset: f64) -> (Flow, Block) {
        let fraction = offset / self.total.time;
        let here = self.at(fraction);
        let mut spread = Spread::new(offset, qc);
        for (node, weight) in self.rule.nodes.iter().zip(self.rule.weights) {
            spread.add(weight, &here.since(&self.at(fraction * node)));
        }
        (here.flow(interval, spread), self.total.since(&here).to_block())
    }

    /// The interpolated state: the prior's mean, plus the response to the likeliest noise.
    #[inline(always)]
    pub fn mean(&self, interval: &Interval, qc: [f64; 3], offset: f64) -> Vector6 {
        let pull = self.spread(qc).inverse().times(&self.residual(interval));
        let fraction = offset / self.total.time;
        let here = self.at(fraction);
        let mut mean = here.drift(interval);
        for (node, weight) in self.rule.nodes.iter().zip(&self.rule.weights) {
            let node = self.at(fraction * node);
            let noise = self.total.since(&node).likeliest_noise(qc, &pull);
            mean += here.since(&node).response(noise.map(|noise| noise * weight * offset));
        }
        start_pose(interval) + mean
    }

    /// The interpolated heading and body velocity at every node.
    fn interpolated_nodes(&self, interval: &Interval, qc: [f64; 3]) -> ([f64; N], [Complex; N]) {
        let pull = self.spread(qc).inverse().times(&self.residual(interval));
        let noise: [_; N] =
            std::array::from_fn(|i| self.total.since(&self.at_node(i)).likeliest_noise(qc, &pull));
        let (rule, duration) = (self.rule, self.total.time);
        let integrate = |values: [f64; N]| {
            rule.to_node.map(|row| row.iter().zip(values).map(|(w, v)| w * v).sum::<f64>() * duration)
        };
        let [forward, sideways, yaw_rate] = [0, 1, 2].map(|axis| integrate(noise.map(|noise| noise[axis])));
        let (turned, coasted) = (integrate(yaw_rate), rule.nodes.map(|s| coast(interval, s * duration)));
        (
            std::array::from_fn(|i| coasted[i].0 + turned[i]),
            std::array::from_fn(|i| coasted[i].1 + Complex::new(forward[i], sideways[i])),
        )
    }
}
