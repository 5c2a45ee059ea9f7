use std::f64::consts::{PI, TAU};

use rand::Rng;

use super::*;
use crate::Pose;
use crate::geometry::{distance, wrap};
use crate::sim::lidar::Ray;
use crate::sim::noise;
use crate::testing::seeded;

const BRIGHT: f32 = 200.0;

/// What stands around a sensor at the origin.
#[derive(Default)]
struct Scene {
    poles: Vec<([f64; 2], f64)>,
    walls: Vec<[[f64; 2]; 2]>,
    /// Whatever is within this distance of this point is bright.
    tape: Option<([f64; 2], f64)>,
}

impl Scene {
    fn pole(centre: [f64; 2], radius: f64) -> Self {
        Self { poles: vec![(centre, radius)], ..Self::default() }
    }

    fn crate_at(pose: Pose, side: f64) -> Self {
        let corner =
            |i: usize| pose.compose(&Pose::new(0.0, 0.0, i as f64 * PI / 2.0)).transform([side / 2.0; 2]);
        Self { walls: (0..4).map(|i| [corner(i), corner(i + 1)]).collect(), ..Self::default() }
    }

    fn sweep(&self, first: f64, step: f64, beams: usize, seed: u64) -> ScanMessage {
        let mut rng = seeded(seed);
        let cast = |beam: usize| {
            let (sin, cos) = (first + beam as f64 * step).sin_cos();
            let ray = Ray { from: [0.0; 2], along: [cos, sin] };
            let range = (self.poles.iter().filter_map(|&(centre, radius)| ray.to_circle(centre, radius)))
                .chain(self.walls.iter().filter_map(|&wall| ray.to_wall(wall)))
                .fold(f64::INFINITY, f64::min);
            let taped = self.tape.is_some_and(|(at, reach)| distance(at, [range * cos, range * sin]) < reach);
            ((range + noise(&mut rng, 0.01)) as f32, if taped { BRIGHT } else { 20.0 })
        };
        let (ranges, intensities) = (0..beams).map(cast).unzip();
        let (angle_min, angle_increment) = (first as f32, step as f32);
        ScanMessage {
            angle_min,
            angle_increment,
            range_max: 12.0,
            ranges,
            intensities,
            ..ScanMessage::default()
        }
    }

    fn scan(&self, seed: u64) -> ScanMessage {
        self.sweep(-PI, TAU / 720.0, 720, seed)
    }
}

fn find(scan: &ScanMessage) -> Vec<Observation> {
    find_with(scan, &ScanParams::default())
}

fn find_with(scan: &ScanMessage, params: &ScanParams) -> Vec<Observation> {
    find_landmarks(scan, params, &mut Rejections::default())
}

#[track_caller]
fn assert_only(found: &[Observation], centre: [f64; 2]) {
    let [seen] = found else { panic!("{found:?}") };
    let at = [seen.range * seen.bearing.cos(), seen.range * seen.bearing.sin()];
    assert!(distance(at, centre) < 0.025, "{at:?}");
}

fn somewhere(rng: &mut impl Rng, ranges: std::ops::Range<f64>) -> Pose {
    let ahead = Pose::new(rng.random_range(ranges), 0.0, rng.random_range(-PI..PI));
    Pose::new(0.0, 0.0, rng.random_range(-PI..PI)).compose(&ahead)
}

#[test]
fn poles_give_their_centres_with_honest_variances() {
    let mut rng = seeded(1);
    let mut whitened = Vec::new();
    for seed in 0..1000 {
        let Pose { x, y, .. } = somewhere(&mut rng, 0.7..4.0);
        for seen in find(&Scene::pole([x, y], rng.random_range(0.08..0.22)).scan(seed)) {
            let range = (seen.range - x.hypot(y)) / seen.range_variance.sqrt();
            whitened.push([range, wrap(seen.bearing - y.atan2(x)) / seen.bearing_variance.sqrt()]);
        }
    }
    let mean = |of: &dyn Fn(&[f64; 2]) -> f64| whitened.iter().map(of).sum::<f64>() / whitened.len() as f64;
    let spread = [0, 1].map(|i| mean(&|error| error[i] * error[i]).sqrt());
    println!("found {} of 1000; errors over stated deviations {spread:.2?}", whitened.len());
    assert!(whitened.len() > 950);
    assert!(mean(&|error| error[0]).abs() < 0.3, "the range is biased");
    assert!(spread.iter().all(|spread| (0.4..1.1).contains(spread)));
}

#[test]
fn poles_outside_the_range_of_radii_are_left_out() {
    let params = ScanParams { min_radius: 0.12, max_radius: 0.2, ..ScanParams::default() };
    let count = |radius| find_with(&Scene::pole([2.0, 0.5], radius).scan(0), &params).len();
    assert_eq!([count(0.08), count(0.15), count(0.23), count(0.6)], [0, 1, 0, 0]);
}

#[test]
fn something_thin_and_flat_is_a_pole_only_if_it_stands_free() {
    let strip = [[1.0, -0.04], [1.0, 0.04]];
    let before_wall =
        |x: f64| Scene { walls: vec![strip, [[x, -2.0], [x, 2.0]]], ..Scene::default() }.scan(0);
    assert_only(&find(&before_wall(2.0)), [1.04, 0.0]);
    assert_eq!(find(&before_wall(1.12)), []);
    let through_a_gap =
        vec![[[1.0, -2.0], [1.0, -0.03]], [[1.0, 0.03], [1.0, 2.0]], [[1.5, -1.0], [1.5, 1.0]]];
    assert_eq!(find(&Scene { walls: through_a_gap, ..Scene::default() }.scan(0)), []);
}

#[test]
fn boards_and_crates_are_seldom_taken_for_poles() {
    let mut rng = seeded(2);
    let (mut boards, mut crates) = (0, 0);
    for seed in 0..1000 {
        let (pose, size) = (somewhere(&mut rng, 1.0..4.0), rng.random_range(0.2..0.6));
        let board = [-0.5, 0.5].map(|end| pose.transform([end * size, 0.0]));
        boards += find(&Scene { walls: vec![board], ..Scene::default() }.scan(seed)).len();
        crates += find(&Scene::crate_at(pose, size).scan(seed)).len();
    }
    println!("taken for poles: {boards} of 1000 boards, {crates} of 1000 crates");
    assert!(boards <= 2 && crates <= 30);
}

#[test]
fn a_room_with_most_beams_lost_holds_no_pole() {
    let mut rng = seeded(3);
    let mut found = 0;
    for seed in 0..300 {
        let mut scan = Scene::crate_at(somewhere(&mut rng, 0.0..2.0), 6.0).scan(seed);
        for stretch in scan.ranges.chunks_mut(rng.random_range(2..12)).filter(|_| rng.random_bool(0.6)) {
            stretch.fill(0.0);
        }
        found += find(&scan).len();
    }
    assert!(found <= 3, "{found} in 300 scans");
}

#[test]
fn a_half_hidden_pole_is_left_out() {
    let mut scene = Scene::pole([3.0, 0.0], 0.2);
    scene.poles.push(([1.5, 0.12], 0.1));
    assert_only(&find(&scene.scan(0)), [1.5, 0.12]);
    let at_the_edge_of_view = Scene::pole([2.0, 0.1], 0.15).sweep(0.0, TAU / 720.0, 360, 0);
    assert_eq!(find(&at_the_edge_of_view), []);
}

#[test]
fn a_pole_beside_a_nearer_one_is_found_only_while_nearly_all_of_it_shows() {
    let found = |hidden_share: f64| {
        let mut scene = Scene::pole([3.0, 0.0], 0.2);
        scene.walls.push([[1.5, 0.1 - 0.2 * hidden_share], [1.5, 2.0]]);
        let found = (0..100).map(|seed| find(&scene.scan(seed))).filter(|found| !found.is_empty());
        found.inspect(|found| assert!((found[0].range - 3.0).hypot(3.0 * found[0].bearing) < 0.04)).count()
    };
    assert!(found(0.0) > 90);
    assert_eq!([0.3, 0.5, 0.7].map(found), [0; 3]);
}

#[test]
fn a_miss_may_be_zero_nan_infinite_or_the_maximum_and_one_may_fall_on_the_pole() {
    for miss in [0.0, f32::NAN, f32::INFINITY, 12.0, 13.0, -1.0] {
        let mut scan = Scene::pole([2.0, 0.0], 0.15).scan(0);
        scan.ranges[361] = miss;
        scan.ranges.iter_mut().filter(|range| range.is_infinite()).for_each(|range| *range = miss);
        scan.intensities.clear();
        assert_only(&find(&scan), [2.0, 0.0]);
    }
}

#[test]
fn a_clockwise_scan_gives_the_same_place_and_its_own_beam_time() {
    let scene = Scene::pole([0.0, 2.0], 0.15);
    for (first, step, share_of_sweep) in [(-PI, TAU / 720.0, 0.75), (PI, -TAU / 720.0, 0.25)] {
        let found = find(&ScanMessage { time_increment: 0.2 / 720.0, ..scene.sweep(first, step, 720, 0) });
        assert_only(&found, [0.0, 2.0]);
        assert!((found[0].time_offset - 0.2 * share_of_sweep).abs() < 1e-3);
    }
}

#[test]
fn without_a_usable_time_increment_sightings_have_the_scans_stamp() {
    for time_increment in [0.0, f32::NAN, f32::INFINITY, 0.1] {
        let scan = ScanMessage { time_increment, ..Scene::pole([2.0, 0.0], 0.15).scan(0) };
        assert_eq!(find(&scan)[0].time_offset, 0.0);
    }
}

#[test]
fn a_pole_across_the_seam_is_one_pole() {
    let scene = Scene::pole([-2.0, 0.05], 0.15);
    // Some drivers repeat the first direction as the last.
    for (beams, time_increment) in [(720, 0.0), (721, 0.0), (720, 1e-4)] {
        let scan = ScanMessage { time_increment, ..scene.sweep(-PI, TAU / 720.0, beams, 0) };
        assert_only(&find(&scan), [-2.0, 0.05]);
    }
}

#[test]
fn reflectors_are_found_by_intensity() {
    let params = ScanParams { reflector_intensity: 100.0, ..ScanParams::default() };
    let mut room = Scene::crate_at(Pose::default(), 6.0);
    for at in [[3.0, 1.0], [-3.0, 0.0]] {
        room.tape = Some((at, 0.05));
        assert_only(&find_with(&room.scan(0), &params), at);
    }
    assert_eq!(find(&room.scan(0)), []);
    assert_eq!(find_with(&ScanMessage { intensities: Vec::new(), ..room.scan(0) }, &params), []);
    room.tape = Some(([3.0, 0.0], 1.0));
    assert_eq!(find_with(&room.scan(0), &params), [], "a shiny wall");
}

#[test]
fn a_dull_beam_across_a_reflector_does_not_move_it() {
    let params = ScanParams { reflector_intensity: 100.0, ..ScanParams::default() };
    let room = Scene { tape: Some(([3.0, 0.0], 0.08)), ..Scene::crate_at(Pose::default(), 6.0) };
    let mut scan = room.scan(0);
    // Two wires: the ring of hits is cut at the first, and the second is in front of the tape.
    for beam in [100, 360] {
        (scan.ranges[beam], scan.intensities[beam]) = (1.0, 20.0);
    }
    assert_only(&find_with(&scan, &params), [3.0, 0.0]);
}

#[test]
fn a_time_increment_that_cannot_be_true_gives_no_sweep_to_wait_for() {
    let span = |time_increment| {
        crate::input::message::Message::Scan(ScanMessage { time_increment, ..Scene::default().scan(0) })
            .span()
    };
    assert!((span(0.1 / 720.0) - 0.1).abs() < 1e-3);
    assert_eq!(span(0.1), 0.0);
}

#[test]
fn a_reflective_pole_is_one_landmark_at_its_centre() {
    let scene = Scene { tape: Some(([2.0, 1.0], 0.2)), ..Scene::pole([2.0, 1.0], 0.1) };
    for poles in [true, false] {
        let params =
            ScanParams { poles, reflector_intensity: 100.0, reflector_radius: 0.1, ..ScanParams::default() };
        assert_only(&find_with(&scene.scan(0), &params), [2.0, 1.0]);
    }
}

#[test]
fn any_scan_gives_finite_sightings() {
    let mut rng = seeded(4);
    let params = ScanParams { reflector_intensity: 100.0, min_beams: 3, ..ScanParams::default() };
    let values = [0.0, 1e-30, 0.5, 0.5, 0.52, 0.55, 3e38, -1.0, f32::NAN, f32::INFINITY, f32::NEG_INFINITY];
    for _ in 0..20_000 {
        let beams = rng.random_range(0..16);
        let scan = ScanMessage {
            angle_increment: [0.9, -0.9, 0.5, 0.05, 1e-7][rng.random_range(0..5)],
            ranges: (0..beams).map(|_| values[rng.random_range(0..values.len())]).collect(),
            intensities: (0..beams).map(|_| rng.random_range(0.0..BRIGHT)).collect(),
            ..ScanMessage::default()
        };
        for seen in find_with(&scan, &params) {
            assert!(seen.range.is_finite() && seen.bearing.abs() <= PI, "{scan:?}");
        }
    }
}
