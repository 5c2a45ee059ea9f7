//! Association on robots of every size, drawn at random, with no ids.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use rand::Rng;
use rand_chacha::ChaCha8Rng;

use super::drive::{Drive, Tick, apart, field, localizing, newest};
use crate::testing::seeded;
use crate::{Estimator, Landmark, Params, Pose, Sighting};

/// Takes the ids away, drops this share of the sightings, and adds up to so many of nothing.
fn spoil(tick: &mut Tick, rng: &mut ChaCha8Rng, misses: f64, clutter: usize, reach: f64) {
    let Some(&like) = tick.scan.first() else { return };
    tick.scan.retain(|_| !rng.random_bool(misses));
    for _ in 0..rng.random_range(0..=clutter) {
        let (range, bearing) = (reach * rng.random_range(0.02..1.0_f64).sqrt(), rng.random_range(-PI..PI));
        tick.scan.push(Sighting { range, bearing, ..like });
    }
    tick.scan.iter_mut().for_each(|sighting| sighting.id = None);
}

/// Half a minute on a circle, at 0.1 to 30 m/s. The faster the robot, the wider its world.
fn draw(seed: u64) -> Vec<Tick> {
    let mut rng = seeded(!seed);
    let speed = 0.1 * 300_f64.powf(rng.random());
    let pitch = (1.5 * speed.powf(0.4)).max(1.0) * rng.random_range(0.9..1.4);
    let (reach, radius) = (pitch * rng.random_range(1.6..2.8), speed * rng.random_range(20.0..60.0) / TAU);
    let scatter = if rng.random_bool(0.5) { pitch / 3.0 } else { 1e-9 };
    let lines = ((radius + reach) / pitch) as i32 + 1;
    let nodes =
        (-lines..=lines).flat_map(|i| (-lines..=lines).map(move |j| [i, j].map(|at| pitch * f64::from(at))));
    let near = nodes.filter(|[x, y]| (x.hypot(*y) - radius).abs() < reach + pitch);
    let mut place = |at: f64| at + rng.random_range(-scatter..scatter);
    let landmarks = near.map(|[x, y]| Landmark::new(0, place(x), place(y) + radius)).collect();
    let mut drive = Drive { landmarks, reach, velocity: [speed, 0.0, speed / radius], ..Drive::circle(seed) };
    let (mut ticks, misses, clutter) =
        (drive.ticks(30.0), rng.random_range(0.0..0.3), rng.random_range(0..4));
    ticks.iter_mut().for_each(|tick| spoil(tick, &mut rng, misses, clutter, reach));
    ticks
}

/// The root mean squares of the newest position's error and of its standard deviation, and the relocalizations.
fn follow(params: &Params, ticks: impl Iterator<Item = Tick>) -> ([f64; 2], u64) {
    let (mut estimator, mut sums, mut count) = (Estimator::new(params, &[]).unwrap(), [0.0; 2], 0.0);
    for tick in ticks {
        tick.feed(&mut estimator);
        let state = newest(&estimator);
        sums[0] += apart(state.pose, tick.truth).0.powi(2);
        sums[1] += state.pose_covariance[0][0] + state.pose_covariance[1][1];
        count += 1.0;
    }
    (sums.map(|sum| f64::sqrt(sum / count)), estimator.health().relocalizations)
}

fn assert_landmarks_help(seeds: Range<u64>) {
    let mut as_stated = Params::default();
    (as_stated.calibration.enabled, as_stated.adapt_noise) = (false, false);
    let fault = |seed: u64| {
        let ticks = draw(seed);
        let ([alone, noise], _) =
            follow(&as_stated, ticks.iter().map(|tick| Tick { scan: Vec::new(), ..tick.clone() }));
        let (speed, ([error, _], jumps)) =
            (ticks[0].velocity[0], follow(&Params::default(), ticks.into_iter()));
        (jumps > 0 || error > alone + noise).then(|| {
            format!(
                "seed {seed}, {speed:.1} m/s: {jumps} jumps, {error:.2} m against {alone:.2} ± {noise:.2} m"
            )
        })
    };
    let faults: Vec<_> = seeds.filter_map(fault).collect();
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn landmarks_never_make_it_worse() {
    assert_landmarks_help(0..36);
}

#[test]
#[ignore = "it takes minutes"]
fn landmarks_never_make_it_worse_for_a_thousand_robots() {
    assert_landmarks_help(0..1000);
}

#[test]
fn of_a_hundred_kidnappings_95_are_mended_within_three_seconds_and_none_wrongly() {
    let mended = |&seed: &u64| {
        let mut rng = seeded(!seed);
        let mut anywhere = || {
            Pose::new(rng.random_range(-20.0..20.0), rng.random_range(-20.0..20.0), rng.random_range(-PI..PI))
        };
        let (from, to) = (anywhere(), anywhere());
        let mut drive = Drive { pose: from, landmarks: field(10, 3.0), ..Drive::circle(seed) };
        let mut params = if seed % 2 == 0 { localizing() } else { Params::default() };
        params.initial_pose = Some([from.x, from.y, from.yaw]);
        let (mut estimator, mut error) = (Estimator::new(&params, &drive.landmarks).unwrap(), 0.0);
        for step in 0..60 {
            drive.pose = if step == 30 { to } else { drive.pose };
            let mut tick = drive.tick();
            spoil(&mut tick, &mut rng, 0.1, 2, drive.reach);
            tick.feed(&mut estimator);
            error = apart(newest(&estimator).pose, tick.truth).0;
            assert!(
                estimator.health().relocalizations == 0 || (step >= 30 && error < 0.3),
                "seed {seed}: {error} m"
            );
        }
        error < 0.3 && estimator.map().len() == drive.landmarks.len()
    };
    let count = (0..100).filter(mended).count();
    println!("{count} of 100 are mended");
    assert!(count >= 95, "{count}");
}
