//! Dense scenes and large maps, where the window shortens and long work is spread over several updates.

use rand::Rng;

use super::drive::{Drive, Tick, apart, field, localizing, newest, run};
use crate::testing::seeded;
use crate::{Estimator, Landmark, Localization, Params, Pose};

/// Ten seconds at 10 m/s, with some forty landmarks in view.
fn race() -> Vec<Tick> {
    Drive { landmarks: field(20, 3.0), velocity: [10.0, 0.0, 0.4], reach: 11.0, ..Drive::circle(1) }
        .ticks(10.0)
}

fn seconds_in_window(estimator: &Estimator) -> f64 {
    let trajectory = estimator.snapshot().trajectory.unwrap();
    trajectory.newest().time.since(trajectory.smoothed().time)
}

#[test]
fn the_window_shortens_in_a_dense_scene_only_and_loses_no_accuracy() {
    let ticks = race();
    let estimator = run(&Params::default(), &[], &ticks);
    assert!((1.0..1.5).contains(&seconds_in_window(&estimator)));
    let live = newest(&estimator).pose;
    let batch = estimator.finish_batch(|_, _| {}).unwrap().trajectory;
    assert!(apart(live, batch.newest().pose).0 < 0.01 && apart(live, ticks[99].truth).0 < 0.2);
    assert!(seconds_in_window(&run(&Params::default(), &[], &Drive::circle(1).ticks(10.0))) > 4.8);
}

#[test]
fn a_shortened_window_waits_for_a_late_sensor_but_not_for_a_silent_one() {
    let (ticks, mut estimator) = (race(), Estimator::new(&Params::default(), &[]).unwrap());
    for (step, tick) in ticks.iter().enumerate() {
        // It falls behind by degrees, to 2.5 s.
        let odometry = ticks[step - step / 4].odometry.filter(|_| step % 4 != 0);
        Tick { odometry, ..tick.clone() }.feed(&mut estimator);
    }
    assert_eq!(estimator.health().odometry.dropped_for("too_late"), 0);
    assert!(seconds_in_window(&estimator) > 3.0);

    let mut ticks = ticks;
    ticks[20..].iter_mut().for_each(|tick| tick.odometry = None);
    assert!(seconds_in_window(&run(&Params::default(), &[], &ticks)) < 1.5);
}

#[test]
fn the_search_of_a_large_map_goes_on_over_many_scans() {
    let mut drive = Drive { pose: Pose::new(7.0, -11.0, 2.0), reach: 7.0, ..Drive::circle(6) };
    let (mut ticks, mut rng) = (drive.ticks(8.0), seeded(3));
    ticks.iter_mut().flat_map(|tick| &mut tick.scan).for_each(|sighting| sighting.id = None);
    // The others come first in the search.
    let mut coordinate = || rng.random_range(-500.0..-50.0);
    let others = (1000..21_000).map(|id| Landmark::new(id, coordinate(), coordinate()));
    let map: Vec<_> = others.chain(drive.landmarks).collect();
    assert_eq!(run(&localizing(), &map, &ticks[..4]).health().localization, Localization::Searching);
    assert!(apart(newest(&run(&localizing(), &map, &ticks)).pose, ticks[79].truth).0 < 0.06);
}
