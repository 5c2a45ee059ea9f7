//! Lidars that measure their arrays backwards, or stamp the sweep's end.

use super::kit::*;
use super::scanner::{Drive, Scanner};
use crate::input::scan::{Order, Stamp};
use crate::params::BeamOrder;
use crate::sim::lidar::{Driver, POLE_RADIUS};

const URG: (Order, Stamp) = (Order::Stated, Stamp::Start);
const RPLIDAR: (Order, Stamp) = (Order::Reversed, Stamp::Start);
const LD19: (Order, Stamp) = (Order::Reversed, Stamp::End);
const KINDS: [(Order, Stamp); 3] = [URG, RPLIDAR, LD19];

const CIRCLING: Drive = |_| [0.3, 1.0];
const FROM_REST: Drive = |t| if t < 2.03 { [0.0; 2] } else { [0.3, 1.0] };
const WEAVING: Drive = |t| [0.3, (0.8 * t).cos()];
const STRAIGHT: Drive = |_| [0.3, 0.0];
const TURNING_BACK: Drive = |t| [0.3, 1.0 - (2.0 * (t - 6.0)).clamp(0.0, 2.0)];

/// The order and the stamp of each lidar, as known at the end.
fn findings(run: &Run) -> Vec<(Option<Order>, Option<Stamp>)> {
    let last = run.live().play(&run.messages).pop().unwrap();
    last.lidars.iter().map(|lidar| (lidar.beam_order, lidar.stamp)).collect()
}

/// The most scans that have come but are not used yet, at any update.
fn most_held(run: &Run) -> u64 {
    let outputs = run.live().play(&run.messages).into_iter();
    outputs
        .map(|output| output.counters[Input::Scan].received - output.counters[Input::Scan].used)
        .max()
        .unwrap()
}

#[test]
fn every_kind_of_lidar_maps_the_sixteen_poles() {
    for (name, drive) in [
        ("circling", CIRCLING),
        ("from rest", FROM_REST),
        ("weaving", WEAVING),
        ("straight", STRAIGHT),
        ("turning back", TURNING_BACK),
    ] {
        let errors = KINDS.map(|timing| {
            let error = |(seed, rate, beams, turn)| {
                let scanner = Scanner { seed, timing, rate, beams, drive, turn, ..Scanner::default() };
                let outcome = scanner.run().solve();
                assert_eq!(outcome.solution.map.len(), 16, "{name}: {scanner:?}");
                outcome.error()
            };
            [(2, 5.0, 720, 1.0), (1, 10.0, 360, -1.0)].map(error).into_iter().fold(0.0, f64::max)
        });
        println!("{name}: at most {errors:.4?} m with urg, rplidar and ld19");
        assert_under!(errors.into_iter().fold(0.0, f64::max), 0.04);
    }
}

#[test]
fn the_tour_is_mapped_with_each_simulated_driver() {
    for (lidar_driver, (order, stamp)) in [Driver::Urg, Driver::Rplidar, Driver::Ld19].into_iter().zip(KINDS)
    {
        let config = SimConfig { lidar: true, lidar_driver, landmarks: 16, ..SimConfig::default() };
        let run = Run::simulate(&config, 60.0);
        let outcome = run.solve();
        println!("the tour with {lidar_driver:?}: {:.4} m", outcome.error());
        assert_eq!((outcome.solution.map.len(), findings(&run)), (16, vec![(Some(order), Some(stamp))]));
        assert_under!(outcome.error(), 0.04);
    }
}

#[test]
fn the_timing_is_found_whatever_the_robot_and_the_scene() {
    let plain = Scanner { drive: FROM_REST, seconds: 6.0, ..Scanner::default() };
    for scanner in [
        Scanner { poles: 0, walls: true, ..plain },
        Scanner { poles: 0, walls: true, scale: 0.2, ..plain },
        Scanner { walls: true, scale: 30.0, ..plain },
        Scanner { upside_down: true, ..plain },
        Scanner { view: 0.75, ..plain },
        Scanner { view: 0.5, walls: true, drive: WEAVING, seconds: 15.0, ..plain },
        Scanner { odometry: Some([1.06, 0.02]), drive: WEAVING, seconds: 15.0, ..plain },
        Scanner { odometry: Some([0.94, 0.05]), rate: 5.0, ..plain },
    ] {
        for timing in [URG, RPLIDAR, LD19, (Order::Stated, Stamp::End)] {
            let scanner = Scanner { timing, ..scanner };
            assert_eq!(findings(&scanner.run()), [(Some(timing.0), Some(timing.1))], "{scanner:?}");
        }
    }
}

#[test]
fn the_order_alone_is_found_without_odometry_or_at_a_steady_twist() {
    for timing in [URG, RPLIDAR, LD19, (Order::Simultaneous, Stamp::Start)] {
        for (drive, odometry) in [(WEAVING, None), (CIRCLING, Some([1.05, 0.03]))] {
            let scanner = Scanner { timing, drive, odometry, ..Scanner::default() };
            assert_eq!(findings(&scanner.run()), [(Some(timing.0), None)], "{scanner:?}");
        }
    }
}

#[test]
fn half_a_circle_at_a_steady_twist_does_not_discredit_a_truthful_lidar() {
    for (turn, walls) in [(1.0, false), (1.0, true), (-1.0, false), (-1.0, true)] {
        let run = Scanner { view: 0.5, turn, walls, ..Scanner::default() }.run();
        assert!(matches!(findings(&run)[..], [(None | Some(Order::Stated), None)]));
        assert_under!(run.solve().error(), 0.01);
    }
}

#[test]
fn each_frame_has_its_own_timing() {
    let [mut run, other] =
        [URG, LD19].map(|timing| Scanner { timing, drive: FROM_REST, ..Scanner::default() }.run());
    for mut message in other.messages {
        match &mut message {
            Message::Scan(scan) => scan.header.frame = "rear".into(),
            Message::StaticTransforms(links) => links[0].child_frame = "rear".into(),
            _ => continue,
        }
        run.messages.push(message);
    }
    assert_eq!(findings(&run.delayed(|_| 0.0)), [URG, LD19].map(|(order, stamp)| (Some(order), Some(stamp))));
}

#[test]
fn the_finding_is_logged_once_with_its_parameters_and_a_given_order_is_obeyed() {
    let run = Scanner { timing: LD19, drive: FROM_REST, seconds: 6.0, ..Scanner::default() }.run();
    let given = |order| run.clone().with(|params| params.scan.beam_order = order);
    for order in [BeamOrder::Auto, BeamOrder::Reversed] {
        let log = given(order).solve().log;
        let [line] = log.lines().filter(|line| line.contains("the lidar")).collect::<Vec<_>>()[..] else {
            panic!("{log}")
        };
        assert!(!log.contains("found itself again"), "{log}");
        assert!(
            line.contains("INFO") && line.ends_with("scan.beam_order: reversed and scan.delay: 0.100"),
            "{line}"
        );
    }
    assert_eq!(findings(&given(BeamOrder::Stated))[0].0, Some(Order::Stated));
}

#[test]
fn scans_are_held_only_in_a_turn_and_only_briefly() {
    let held = |drive, view| most_held(&Scanner { drive, view, ..Scanner::default() }.run());
    // The scan that prompts an update is counted before it is used.
    assert_eq!([held(|_| [0.0; 2], 1.0), held(STRAIGHT, 1.0)].map(|count| count <= 1), [true; 2]);
    assert!((2..=12).contains(&held(CIRCLING, 1.0)));
    assert!((12..=22).contains(&held(CIRCLING, 0.25)));
}

#[test]
fn frozen_stamps_and_absurd_scans_are_all_used_in_bounded_memory() {
    let mut run = Scanner { seconds: 30.0, beams: 360, ..Scanner::default() }.run();
    for (index, message) in run.messages.iter_mut().enumerate() {
        if let Message::Scan(scan) = message {
            scan.header.stamp = scan.header.stamp.min(at(0.2));
            match index % 7 {
                0 => scan.ranges.clear(),
                1 => scan.ranges.fill(f32::MIN_POSITIVE),
                2 => (scan.range_max, scan.ranges) = (0.0, vec![f32::MAX; 360]),
                3 => scan.time_increment = f32::MIN_POSITIVE,
                _ => {}
            }
        }
    }
    let run = run.without_odometry(0.25..f64::INFINITY);
    let mut player = run.live();
    // All at once, so that as many as possible pass for repeated stamps.
    player.pace = 0.0;
    player.play(&run.messages);
    let scans = player.update().counters[Input::Scan].clone();
    assert!(scans.received == 299 && scans.used + scans.dropped_total() >= 99, "{scans:?}");
    let scans = player.wait(2.5).counters[Input::Scan].clone();
    assert_eq!(scans.used + scans.dropped_total(), 299);
}

#[test]
fn deskewing_uses_the_times_found() {
    let circling = Some([0.3, 1.0]);
    let config = SimConfig { lidar: true, lidar_driver: Driver::Ld19, circling, ..SimConfig::default() };
    let run = Run::simulate(&config, 5.0);
    let output = run.live().play(&run.messages).pop().unwrap();
    let points = output.scan.unwrap().deskew(output.snapshot.trajectory.as_ref().unwrap());
    assert!(output.snapshot.map.len() >= 4);
    for pole in output.snapshot.map.iter() {
        let gap = |&[x, y, ..]: &[f32; 4]| distance([x, y].map(f64::from), [pole.x, pole.y]) - POLE_RADIUS;
        assert!(points.iter().map(gap).all(|gap| gap.abs() < 0.04 || gap > 0.2), "{pole:?}");
    }
}
