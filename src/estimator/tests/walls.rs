//! Walls as landmarks: corridors, loops, people, and finding the robot in a map.

use rand::Rng;

use super::building::{Robot, room, with_walls};
use super::drive::{apart, at, nees};
use crate::estimator::Map;
use crate::sim::floor::{Point, Wall, outline};
use crate::testing::{assert_close, rows};
use crate::walls::Sweep;
use crate::{Localization, Pose, PoseFix};

const TOUR: [Point; 6] = [[3.0, 0.0], [3.0, 3.0], [-4.0, 3.0], [-4.0, -2.0], [0.0, -2.0], [0.0, 0.0]];

fn corridor() -> Vec<Wall> {
    outline([-100.0, -1.0], [100.0, 1.2]).to_vec()
}

fn map_of_room() -> Map {
    Robot::mapping(room([0.0; 2])).drive(&TOUR).estimator.whole_map()
}

fn localizing(map: &Map, walls: Vec<Wall>, start: Pose) -> Robot {
    let mut params = with_walls();
    params.map.fixed = true;
    Robot::new(&params, map, walls, start)
}

fn status(robot: &Robot) -> (Localization, u64) {
    let health = robot.estimator.health();
    (health.localization, health.relocalizations)
}

#[test]
fn a_room_is_tracked_with_and_without_odometry_and_a_second_lap_adds_no_patch() {
    for speed_scale in [Some(1.0), Some(1.3), None] {
        let mut robot = Robot { speed_scale, ..Robot::mapping(room([0.0; 2])) };
        let patches = robot.drive(&TOUR).estimator.whole_map().patches.len();
        robot.drive(&TOUR).rest(10.0);
        assert!(robot.worst < 0.03, "{speed_scale:?}: {} m", robot.worst);
        assert!(
            patches > 3 && robot.estimator.whole_map().patches.len() == patches,
            "{speed_scale:?}: {patches}"
        );
        assert!(nees(&robot.newest().unwrap(), robot.truth) < 12.0);
    }
}

#[test]
fn a_bare_corridor_leaves_the_way_along_it_as_uncertain_as_the_odometry_does() {
    let [among_walls, blind] = [corridor(), Vec::new()].map(|walls| {
        let mut robot = Robot::mapping(walls);
        robot.drive(&[[30.0, 0.0]]);
        (robot.newest().unwrap(), robot.truth)
    });
    let stddev = |state: &crate::State, axis: usize| state.pose_covariance[axis][axis].sqrt();
    assert!(stddev(&among_walls.0, 0) > 0.7 * stddev(&blind.0, 0), "{among_walls:?} against {blind:?}");
    assert!(stddev(&among_walls.0, 1) < 0.2 * stddev(&blind.0, 1), "{among_walls:?} against {blind:?}");
    assert!(nees(&among_walls.0, among_walls.1) < 12.0, "{among_walls:?}");
}

#[test]
fn somebody_who_walks_ahead_down_a_bare_corridor_does_not_hold_the_robot_back() {
    for ahead in [1.0, 2.0, 4.0] {
        let mut robot = Robot { companion: Some([ahead, 0.3]), ..Robot::mapping(corridor()) };
        robot.drive(&[[30.0, 0.0]]);
        // The odometry's scale is known to 5%, and nothing here shows it.
        assert!(robot.worst < 0.05 * 30.0, "{ahead} m ahead: {} m", robot.worst);
        assert!(nees(&robot.newest().unwrap(), robot.truth) < 12.0);
    }
}

#[test]
fn a_loop_closes_after_metres_of_drift() {
    let walls = [
        outline([-1.0, -1.0], [41.0, 11.0]),
        outline([1.0, 1.0], [39.0, 9.0]),
        outline([-0.9, 1.5], [-0.6, 2.4]),
    ];
    let mut robot = Robot { range: 4.0, ..Robot::mapping(walls.concat()) };
    robot.drive(&[[40.0, 0.0], [40.0, 10.0], [34.0, 10.0]]);
    // A change of floor that nothing in view can show.
    robot.speed_scale = Some(1.08);
    robot.drive(&[[6.0, 10.0]]).speed_scale = Some(1.0);
    robot.drive(&[[0.0, 10.0], [0.0, 0.0], [3.0, 0.0]]);
    assert!(
        robot.worst > 2.0 && robot.error() < 0.1,
        "{} m, and {} m at the worst",
        robot.error(),
        robot.worst
    );
    assert_eq!(status(&robot), (Localization::Tracking, 0));
}

#[test]
fn patches_out_of_the_solve_follow_it_exactly() {
    let [compressed, dense] = [0, usize::MAX].map(|allowance| {
        let mut robot = Robot { range: 5.0, ..Robot::mapping(room([0.0; 2])) };
        robot.rest(6.0).estimator.smoother.as_mut().unwrap().window.set_idle_allowance(allowance);
        robot.drive(&TOUR);
        assert_eq!(robot.estimator.smoother.as_ref().unwrap().window.has_passive_map(), allowance == 0);
        (robot.newest().unwrap(), robot.estimator.whole_map().patches)
    });
    assert_close(&rows(&compressed.0.pose_covariance), &rows(&dense.0.pose_covariance), 0.02);
    assert_eq!(compressed.1.len(), dense.1.len());
    for (ours, exact) in compressed.1.iter().zip(dense.1.iter()) {
        let (metres, radians) = apart(ours.pose, exact.pose);
        assert!(metres < 1e-3 && radians < 3e-4, "{metres} m, {radians} rad");
    }
}

#[test]
fn the_robot_is_found_in_a_map_and_again_after_it_was_carried_off() {
    let mut robot = localizing(&map_of_room(), room([0.0; 2]), Pose::new(-3.0, -1.0, 2.0));
    robot.rest(3.0);
    assert!(robot.error() < 0.03 && status(&robot) == (Localization::Tracking, 0), "{} m", robot.error());
    robot.truth = Pose::new(3.0, 2.5, 0.5);
    robot.rest(5.0);
    assert!(robot.error() < 0.03 && status(&robot) == (Localization::Tracking, 1), "{} m", robot.error());
}

#[test]
fn a_robot_that_is_carried_off_while_mapping_leaves_no_walls_in_the_wrong_place() {
    let mut robot = Robot::mapping(room([0.0; 2]));
    let patches = robot.drive(&TOUR).estimator.whole_map().patches.len();
    robot.truth = Pose::new(-4.0, 1.0, 2.5);
    robot.rest(5.0);
    assert!(robot.error() < 0.03 && status(&robot) == (Localization::Tracking, 1), "{} m", robot.error());
    assert_eq!(robot.estimator.whole_map().patches.len(), patches);
    let solution = robot.estimator.finish_batch(|_, _| {}).unwrap();
    assert!(apart(solution.trajectory.newest().pose, robot.truth).0 < 0.03);
}

#[test]
fn another_building_fits_nowhere() {
    let other = [
        outline([-5.0, -4.0], [6.0, 3.0]),
        outline([2.0, -2.0], [3.0, -1.0]),
        outline([-3.0, -3.0], [-2.5, 1.0]),
    ];
    let mut robot = localizing(&map_of_room(), other.concat(), Pose::default());
    robot.drive(&[[4.0, 1.0], [0.0, 2.0]]);
    assert!(robot.newest().is_none() && status(&robot).0 == Localization::Searching);
}

#[test]
fn of_two_rooms_that_look_alike_only_a_given_pose_chooses_one() {
    let one = map_of_room();
    let copies = one.patches.iter().map(|patch| crate::walls::PlacedPatch {
        pose: Pose { x: patch.pose.x + 13.0, ..patch.pose },
        views: patch.views.clone(),
    });
    let both = Map { patches: one.patches.iter().cloned().chain(copies).collect(), ..Map::default() };
    let mut robot = localizing(&both, room([13.0, 0.0]), Pose::new(14.0, -1.0, 0.5));
    robot.rest(4.0);
    assert!(robot.newest().is_none() && status(&robot).0 == Localization::Ambiguous);
    robot.estimator.set_pose(PoseFix::new(Pose::new(14.6, -1.5, 0.8), [0.25, 0.25, 0.07]));
    robot.rest(4.0);
    assert!(robot.error() < 0.03 && status(&robot) == (Localization::Tracking, 0), "{} m", robot.error());
}

#[test]
fn a_given_pose_on_new_ground_extends_the_map() {
    let (map, mut params) = (map_of_room(), with_walls());
    params.initial_pose = Some([30.0, 0.0, 0.0]);
    let mut robot = Robot::new(&params, &map, room([30.0, 0.0]), Pose::new(30.0, 0.0, 0.0));
    robot.walls.splice(4.., outline([27.0, -3.0], [28.0, -1.0]));
    robot.walls.splice(..4, outline([25.0, -3.5], [39.0, 2.0]));
    robot.drive(&[[37.0, 0.0]]);
    assert_eq!(status(&robot), (Localization::Tracking, 0));
    assert!(robot.estimator.whole_map().patches.len() > map.patches.len());
}

#[test]
fn a_long_loop_closes_among_many_patches_that_are_in_reach() {
    let mut walls = [outline([-1.0, -1.0], [121.0, 41.0]), outline([1.0, 1.0], [119.0, 39.0])].concat();
    let mut rng = crate::testing::seeded(2);
    for at in 0..12 {
        let (x, y) =
            (2.0 + 2.5 * f64::from(at) + rng.random_range(0.0..1.5), [-1.0, 0.6][rng.random_range(0..2)]);
        walls.extend(outline([x, y], [x + rng.random_range(0.3..0.9), y + 0.4]));
    }
    let mut robot = Robot { range: 5.0, ..Robot::mapping(walls) };
    robot.drive(&[[120.0, 0.0], [120.0, 40.0]]).speed_scale = Some(1.06);
    robot.drive(&[[6.0, 40.0]]).speed_scale = Some(1.0);
    robot.drive(&[[0.0, 40.0], [0.0, 0.0], [20.0, 0.0]]);
    assert!(
        robot.worst > 6.0 && robot.error() < 0.1,
        "{} m, and {} m at the worst",
        robot.error(),
        robot.worst
    );
    assert_eq!(status(&robot), (Localization::Tracking, 0));
}

#[test]
fn senseless_scans_are_accounted_for_and_the_robot_finds_itself_after_them() {
    let (mut robot, mut rng) = (Robot::mapping(room([0.0; 2])), crate::testing::seeded(5));
    robot.drive(&[[3.0, 0.0]]);
    for kind in 0..30 {
        let count = [0, 1, 9, 360, 100_000][kind % 5];
        let beam = |beam: u32| {
            let (sin, cos) = (f64::from(beam) * 0.0174).sin_cos();
            let range = [0.0, 1.0, rng.random_range(0.0..40.0), f64::NAN, 1e300, 29.9][kind % 6];
            ([range * cos, range * sin], f64::from(beam) / f64::from(count) * [0.0, -1.0, 0.1][kind % 3])
        };
        let sweep =
            Sweep::new(at(robot.seconds - 0.3 * (kind % 4) as f64), Pose::default(), (0..count).map(beam));
        robot.estimator.add_sweep(sweep);
        robot.rest(0.0);
    }
    robot.rest(5.0);
    let scans =
        robot.estimator.health().sensors.into_iter().find(|sensor| sensor.name == "scans").unwrap().tally;
    assert!(scans.waiting() == 0 && scans.dropped_for("no_match") > 15, "{scans:?}");
    assert!(robot.error() < 0.05 && status(&robot).0 == Localization::Tracking, "{} m", robot.error());
}
