//! Landmarks that only the batch solve can make.

use super::drive::{Drive, SIGHTING_STDDEV, Tick, apart, localizing, run};
use crate::geometry::distance;
use crate::testing::{normal, seeded};
use crate::{Landmark, Params, Sighting, Solution};

/// Half a circle with no ids. `stranger` says where else something is seen in each tick, if anywhere.
fn drive(seed: u64, stranger: impl Fn(usize, &Tick) -> Option<[f64; 2]>) -> (Vec<Landmark>, Vec<Tick>) {
    let (mut drive, mut rng) = (Drive::circle(seed), seeded(seed + 100));
    let mut ticks = drive.ticks(30.0);
    for (at, tick) in ticks.iter_mut().enumerate() {
        if let Some(place) = stranger(at, tick) {
            let [x, y] = tick.truth.compose(&tick.scan[0].mount).inverse().transform(place);
            let [range, bearing] = SIGHTING_STDDEV.map(|stddev| stddev * normal(&mut rng));
            tick.scan.push(Sighting {
                range: x.hypot(y) + range,
                bearing: y.atan2(x) + bearing,
                ..tick.scan[0]
            });
        }
        tick.scan.iter_mut().for_each(|sighting| sighting.id = None);
    }
    (drive.landmarks, ticks)
}

fn batch(ticks: &[Tick]) -> Solution {
    run(&Params::default(), &[], ticks).finish_batch(|_, _| {}).unwrap()
}

fn count_near(map: &[Landmark], place: [f64; 2]) -> usize {
    map.iter().filter(|landmark| distance([landmark.x, landmark.y], place) < 0.3).count()
}

fn strangers(solution: &Solution, real: &[Landmark]) -> usize {
    solution.map.iter().filter(|ours| count_near(real, [ours.x, ours.y]) == 0).count()
}

#[test]
fn what_is_in_view_too_briefly_to_be_confirmed_is_mapped_in_batch() {
    let (_, plain) = drive(0, |_, _| None);
    // It comes into reach just before the run ends.
    let place = plain[299].truth.transform([4.7, 0.0]);
    let (real, ticks) = drive(0, |at, _| (at >= 297).then_some(place));
    let estimator = run(&Params::default(), &[], &ticks);
    assert_eq!(count_near(&estimator.map(), place), 0);
    let solution = estimator.finish_batch(|_, _| {}).unwrap();
    assert_eq!(count_near(&solution.map, place), 1);
    let tally = &solution.health.sightings;
    assert_eq!(tally.used + tally.dropped_total(), tally.received);

    let mut params = localizing();
    params.initial_pose = Some([0.0; 3]);
    let in_fixed_map = run(&params, &real, &ticks).finish_batch(|_, _| {}).unwrap();
    assert_eq!(in_fixed_map.map.len(), real.len());
}

#[test]
fn what_flickers_in_plain_view_is_not() {
    let place = drive(1, |_, _| None).1[150].truth.transform([0.0, 2.0]);
    let (real, ticks) = drive(1, |at, _| (150..154).contains(&at).then_some(place));
    assert_eq!(strangers(&batch(&ticks), &real), 0);
}

#[test]
fn nor_is_someone_who_walks_along_the_edge_of_the_view() {
    for seed in 0..3 {
        let (real, ticks) = drive(seed, |_, tick| Some(tick.truth.transform([0.0, -4.9])));
        let estimator = run(&Params::default(), &[], &ticks);
        let live = estimator.map().iter().filter(|ours| count_near(&real, [ours.x, ours.y]) == 0).count();
        assert!(strangers(&estimator.finish_batch(|_, _| {}).unwrap(), &real) <= live);
    }
}

#[test]
fn wrong_merges_are_split_again() {
    for pairs in [&[(13, 12)][..], &[(10, 9), (17, 16), (24, 23)]] {
        let (real, ticks) = drive(2, |_, _| None);
        let mut estimator = run(&Params::default(), &[], &ticks);
        let map = estimator.map();
        let associator = &mut estimator.smoother.as_mut().unwrap().associator;
        for &(duplicate, original) in pairs {
            let key = |at: usize| associator.catalogue.find(map[at].id).unwrap();
            associator.note_merge(key(duplicate), key(original));
        }
        let (split, sound) = (estimator.finish_batch(|_, _| {}).unwrap(), batch(&ticks));
        assert_eq!((split.map.len(), strangers(&split, &real)), (sound.map.len(), 0));
        assert!(sound.map.iter().all(|landmark| count_near(&split.map, [landmark.x, landmark.y]) == 1));
        assert!(apart(split.trajectory.newest().pose, sound.trajectory.newest().pose).0 < 0.02);
    }
}
