//! `knots.adaptive`, on a drive of long straights and sharp turns.

use std::f64::consts::PI;

use super::drive::{Drive, Tick, apart, at, nees, run};
use crate::params::PriorKind;
use crate::{Estimator, Params, Pose, PoseFix, Solution, Time, Trajectory};

const TURN: f64 = 1.2;
const STRAIGHT: f64 = 12.3;

/// A square at 1 m/s, with a quarter turn of `TURN` seconds after each straight.
fn square(seed: u64, sides: usize) -> Vec<Tick> {
    let mut drive = Drive::circle(seed);
    let mut ticks = Vec::new();
    for _ in 0..sides {
        drive.velocity[2] = 0.0;
        ticks.extend(drive.ticks(STRAIGHT));
        drive.velocity[2] = PI / 2.0 / TURN;
        ticks.extend(drive.ticks(TURN));
    }
    drive.velocity[2] = 0.0;
    ticks.extend(drive.ticks(STRAIGHT));
    ticks
}

fn params(adaptive: bool, spacing: f64) -> Params {
    let mut params = Params { initial_pose: Some([0.0; 3]), ..Params::default() };
    (params.knots.adaptive, params.knots.spacing, params.map.fixed) = (adaptive, spacing, true);
    params
}

/// In the true map, so that the error is the trajectory's own.
fn localize(params: &Params, ticks: &[Tick]) -> Estimator {
    run(params, &Drive::circle(0).landmarks, ticks)
}

fn batch(estimator: Estimator) -> Solution {
    estimator.finish_batch(|_, _| {}).unwrap()
}

/// Root mean square, in metres and radians.
fn errors(trajectory: &Trajectory, ticks: &[Tick]) -> [f64; 2] {
    let each = ticks.iter().map(|tick| apart(trajectory.pose(tick.time).unwrap(), tick.truth));
    let sums = each.fold([0.0; 2], |sums, error| [sums[0] + error.0.powi(2), sums[1] + error.1.powi(2)]);
    sums.map(|sum| (sum / ticks.len() as f64).sqrt())
}

fn keytimes(trajectory: &Trajectory) -> Vec<Time> {
    let left = trajectory.0.history.iter().map(|(span, _)| span);
    left.chain(&trajectory.0.recent.spans).map(|span| span.start).collect()
}

#[test]
fn adaptive_keytimes_beat_as_many_uniform_ones() {
    for (seed, kind) in [(1, PriorKind::BodyVelocity), (2, PriorKind::WorldVelocity), (3, PriorKind::Matern)]
    {
        let ticks = square(seed, 6);
        let solve = |adaptive, spacing| {
            let mut params = params(adaptive, spacing);
            params.prior.kind = kind;
            params.prior.qc = if kind == PriorKind::BodyVelocity { params.prior.qc } else { [0.3, 0.3, 1.0] };
            batch(localize(&params, &ticks)).trajectory
        };
        let (full, adaptive) = (solve(false, 0.1), solve(true, 0.1));
        let uniform = solve(false, full.end().since(full.start()) / (adaptive.knot_count() - 1) as f64);
        let count = adaptive.knot_count();
        assert!(5 * count < full.knot_count() && count <= uniform.knot_count());
        let [full, adaptive, uniform] = [full, adaptive, uniform].map(|solved| errors(&solved, &ticks));
        println!("{kind:?}, {count} states: full {full:.4?}, adaptive {adaptive:.4?}, uniform {uniform:.4?}");
        assert!((0..2).all(|i| adaptive[i] < uniform[i] && adaptive[i] < 1.25 * full[i]));
    }
}

#[test]
fn the_window_keeps_its_newest_states_and_those_in_turns() {
    let ticks = square(4, 4);
    let live = localize(&params(true, 0.1), &ticks);
    let times = keytimes(&live.snapshot().trajectory.unwrap());
    assert!(times.windows(2).rev().take(9).all(|pair| pair[1].since(pair[0]) < 0.11));
    let count = |from: f64, to: f64| times.iter().filter(|time| (at(from)..at(to)).contains(*time)).count();
    let corner = 2.0 * STRAIGHT + TURN;
    let (straight, turn) = (count(corner - 10.0, corner - 2.0), count(corner - 0.4, corner + TURN + 0.4));
    assert!(straight <= 20 && 4 * turn > straight, "{straight} in 8 s of straight, {turn} in 2 s of turn");

    let (thin, full) = (live.finish().unwrap(), localize(&params(false, 0.1), &ticks).finish().unwrap());
    assert!(4 * thin.trajectory.knot_count() < full.trajectory.knot_count());
    assert_eq!(thin.sighting_residuals.len(), full.sighting_residuals.len());
    assert_eq!(thin.odometry_residuals.len(), ticks.len());
    let [thin, full] = [thin, full].map(|solution| errors(&solution.trajectory, &ticks));
    println!("window: full {full:.4?}, adaptive {thin:.4?}");
    assert!((0..2).all(|i| thin[i] < 1.25 * full[i]));
}

#[test]
fn the_covariance_between_keytimes_stays_near_the_error() {
    let ticks = square(10, 6);
    let adaptive = || localize(&params(true, 0.1), &ticks);
    for Solution { trajectory, .. } in [adaptive().finish().unwrap(), batch(adaptive())] {
        let states = || ticks.iter().map(|tick| (trajectory.state(tick.time).unwrap(), tick.truth));
        let mean = states().map(|(state, truth)| nees(&state, truth)).sum::<f64>() / ticks.len() as f64;
        let widest = states().map(|(state, _)| state.pose_covariance[2][2].sqrt()).fold(0.0, f64::max);
        println!("mean NEES {mean:.2}, heading within {widest:.4}");
        // The prior's whole bridge over 4 s would be 0.58 rad.
        assert!((1.5..6.0).contains(&mean) && widest < 0.02);
    }
}

#[test]
fn keytimes_are_among_the_full_solutions_states() {
    let ticks = square(5, 2);
    // Each solve would move the odometry by its own estimate of the delay.
    let params = |adaptive, spacing| {
        let mut params = params(adaptive, spacing);
        params.calibration.enabled = false;
        params
    };
    for spacing in [0.0, 0.03, 0.5, 6.0] {
        let full = keytimes(&localize(&params(false, spacing), &ticks).finish().unwrap().trajectory);
        let adaptive = || localize(&params(true, spacing), &ticks);
        for solution in [adaptive().finish().unwrap(), batch(adaptive())] {
            let times = keytimes(&solution.trajectory);
            assert!(times.iter().all(|time| full.contains(time)) && times.is_sorted_by(|a, b| a < b));
            assert!(spacing > 4.0 || times.len() < full.len(), "{spacing}: {}", times.len());
        }
    }
}

#[test]
fn misstated_noise_changes_the_keytimes_little() {
    let count = |factor: f64| {
        let (mut ticks, mut params) = (square(6, 4), params(true, 0.1));
        for tick in &mut ticks {
            tick.scan.iter_mut().for_each(|seen| seen.variance = seen.variance.map(|value| factor * value));
            tick.odometry.iter_mut().for_each(|wheels| wheels.variance = wheels.variance.map(|v| factor * v));
        }
        params.prior.qc = params.prior.qc.map(|density| factor * density);
        batch(localize(&params, &ticks)).trajectory.knot_count() as f64
    };
    let right = count(1.0);
    for factor in [0.1, 10.0] {
        assert!((0.7..1.4).contains(&(count(factor) / right)), "{factor}: {} against {right}", count(factor));
    }
}

#[test]
fn lone_scans_keep_their_states_and_so_the_full_solution() {
    let all = Drive { qc: [0.01, 0.001, 0.002], ..Drive::circle(7) }.ticks(30.0);
    let ticks: Vec<_> = all.into_iter().step_by(13).map(|tick| Tick { odometry: None, ..tick }).collect();
    let [full, adaptive] = [false, true].map(|on| batch(localize(&params(on, 0.1), &ticks)).trajectory);
    assert!(adaptive.knot_count() <= 2 * ticks.len());
    for tick in &ticks {
        let (metres, radians) = apart(full.pose(tick.time).unwrap(), adaptive.pose(tick.time).unwrap());
        assert!(metres < 1e-3 && radians < 1e-3);
    }
}

#[test]
fn restarts_and_known_inputs_keep_their_times() {
    let ticks = square(8, 0);
    let solve = |adaptive| {
        let mut estimator =
            Estimator::recording(&params(adaptive, 0.1), &Drive::circle(0).landmarks).unwrap();
        for (number, tick) in ticks.iter().enumerate() {
            tick.feed(&mut estimator);
            match number {
                // So late that the states around it have been taken out.
                60 => estimator.add_acceleration(at(2.3), [0.01, 0.0, 0.0]),
                80 => estimator.set_pose(PoseFix::new(tick.truth, [0.01; 3])),
                _ => {}
            }
        }
        let trajectory = batch(estimator).trajectory;
        let spans = || trajectory.0.history.iter().map(|(span, _)| *span);
        let pushed = spans().find(|span| span.interval.acceleration[0] > 0.0).unwrap();
        let cut = spans().find(|span| !span.continuous).unwrap();
        ([pushed.start, cut.start, cut.end], trajectory.knot_count())
    };
    let (full, adaptive) = (solve(false), solve(true));
    assert_eq!(adaptive.0, full.0);
    assert!(5 * adaptive.1 < full.1);
}

#[test]
fn a_robot_that_is_carried_off_finds_itself_as_without_it() {
    let mut drive = Drive { velocity: [1.0, 0.0, 0.0], ..Drive::circle(9) };
    let mut ticks = drive.ticks(7.3);
    drive.pose = Pose::new(-9.0, 8.0, -1.0);
    ticks.extend(drive.ticks(10.0));
    let solution = localize(&params(true, 0.1), &ticks).finish().unwrap();
    assert_eq!(solution.health.relocalizations, 1);
    assert!(errors(&solution.trajectory, &ticks)[0] < 0.05);
}
