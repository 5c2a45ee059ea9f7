//! Mapping a building, the files that it gives, and localizing in them.

use std::io::Cursor;

use gp_steam::io::map_file;

use crate::support::{Desk, encodings};

const WALLS: &str = "-p scan.enabled:=true -p scan.walls:=true";

fn with_floor(more: &str) -> Desk {
    let desk = Desk::new();
    desk.run(&format!("simulate --walls --out sim --landmarks 6 {more}")).succeeds();
    desk
}

/// The centres of the occupied cells, read as Nav2's map server would.
fn occupied(desk: &Desk) -> Vec<[f64; 2]> {
    let grid: serde_yaml::Value = serde_yaml::from_str(&desk.read("out/grid.yaml")).unwrap();
    let bytes = std::fs::read(desk.path("out").join(grid["image"].as_str().unwrap())).unwrap();
    let mut reader = png::Decoder::new(Cursor::new(bytes)).read_info().unwrap();
    let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
    let frame = reader.next_frame(&mut pixels).unwrap();
    let [cell, left, bottom, threshold] =
        [&grid["resolution"], &grid["origin"][0], &grid["origin"][1], &grid["occupied_thresh"]]
            .map(|value| value.as_f64().unwrap());
    let dark = (0..).zip(pixels).filter(|(_, grey)| 1.0 - f64::from(*grey) / 255.0 > threshold);
    let centre = |at: u32| {
        [
            left + cell * (f64::from(at % frame.width) + 0.5),
            bottom + cell * (f64::from(frame.height - at / frame.width) - 0.5),
        ]
    };
    dark.map(|(at, _)| centre(at)).collect()
}

#[test]
fn a_floor_is_mapped_with_thin_walls_in_their_place_and_without_the_walker() {
    let desk = with_floor("--duration 40");
    for mode in ["window", "batch"] {
        desk.solve(&format!("sim/bag --mode {mode} --truth sim/truth.tum {WALLS}")).succeeds();
        assert!(desk.figure("/errors/smoothed/aligned/position_rmse") < 0.01);
        assert_eq!(desk.figure("/counts/scans/used"), desk.figure("/counts/scans/received"));
        // The drive starts along a corridor whose walls are 1.1 m to either side, and in which somebody walks.
        let beside: Vec<f64> = occupied(&desk)
            .iter()
            .filter(|[x, y]| (0.0..8.0).contains(x) && y.abs() < 1.18)
            .map(|[_, y]| y.abs())
            .collect();
        assert!(beside.len() > 100 && beside.iter().all(|y| *y > 1.04), "{mode}: {beside:.2?}");
        assert!(desk.read("out/report.html").contains("data:image/png"));
    }
}

#[test]
fn a_lidar_that_measures_backwards_maps_the_floor_with_no_odometry() {
    let desk = with_floor("--duration 30 --lidar-driver rplidar");
    desk.solve(&format!("sim/bag --mode window --truth sim/truth.tum -p odometry.enabled:=false {WALLS}"))
        .succeeds();
    assert!(desk.figure("/errors/smoothed/aligned/position_rmse") < 0.04, "{}", desk.summary()["errors"]);
}

#[test]
fn a_saved_map_localizes_a_later_drive_and_grows_with_it() {
    let desk = with_floor("--duration 45");
    desk.solve(&format!("sim/bag --duration 20 -p map.save:=first.yaml {WALLS}")).succeeds();
    let (patches, saved) = (desk.figure("/patches"), desk.read("first.yaml"));
    assert!(desk.path("grid.yaml").exists() && saved.starts_with("version: 2"));
    for (fixed, mode) in [(true, "window"), (false, "batch")] {
        let settings = format!("-p map.load:=first.yaml -p map.fixed:={fixed} {WALLS}");
        desk.solve(&format!("sim/bag --start 12 --mode {mode} --truth sim/truth.tum {settings}")).succeeds();
        assert!(
            desk.figure("/errors/smoothed/unaligned/position_rmse") < 0.03,
            "{}",
            desk.summary()["errors"]
        );
        assert_eq!(desk.read("out/map.yaml") == saved, fixed);
        assert_eq!(desk.figure("/patches") > patches, !fixed);
    }
}

#[test]
fn a_map_with_walls_survives_editors_and_names_its_damage() {
    let desk = with_floor("--duration 3");
    desk.solve(&format!("sim/bag {WALLS}")).succeeds();
    let saved = desk.read("out/map.yaml");
    let reformatted =
        serde_yaml::to_string(&serde_yaml::from_str::<serde_yaml::Value>(&saved).unwrap()).unwrap();
    let load = format!(
        "sim/bag --mode window -p map.load:=map.yaml -p map.fixed:=true -p initial_pose:=[0.0,0.0,0.0] {WALLS}"
    );
    for form in encodings(&saved).into_iter().chain([reformatted.into()]) {
        desk.write("map.yaml", form);
        desk.solve(&load).succeeds();
        assert_eq!(desk.read("out/map.yaml"), saved);
    }
    desk.solve("sim/bag -p map.load:=map.yaml -p scan.enabled:=true").fails(1, &["only walls", "scan.walls"]);
    for (from, to, cause) in [
        ("hits: \"", "hits: \"!", "patch 1 has `hits` that are damaged"),
        ("- pose: [", "- pose: [1.0, ", "patch 1 needs `pose: [x, y, yaw]`"),
        ("{x: ", "{x: 99", "patch 1 has a view from"),
    ] {
        let error = map_file::load(&desk.write("map.yaml", saved.replacen(from, to, 1))).unwrap_err();
        assert!(error.problem.contains(cause), "{error}");
    }
}

#[test]
fn training_learns_the_odometrys_noise_from_walls_alone() {
    let desk = with_floor("--duration 20");
    desk.run(&format!("train sim/bag --out trained.yaml {WALLS}")).succeeds();
    let trained: serde_yaml::Value = serde_yaml::from_str(&desk.read("trained.yaml")).unwrap();
    let stddev = trained["/**"]["ros__parameters"]["odometry"]["linear_stddev"].as_f64().unwrap();
    assert!((stddev - 0.03).abs() < 0.006, "{stddev}");
}

#[test]
#[ignore = "needs the data sets"]
fn freiburg_079_is_as_accurate_as_published() {
    let desk = Desk::with_data("fr079");
    desk.solve(&format!("run/bag {WALLS}")).succeeds();
    let poses = desk.rows("out/trajectory.tum");
    let pose = |time: f64| {
        let next = poses.partition_point(|row| row[0] < time).clamp(1, poses.len() - 1);
        let (a, b) = (&poses[next - 1], &poses[next]);
        let [from, to] = [a, b].map(|row| 2.0 * row[6].atan2(row[7]));
        let (share, turn) = ((time - a[0]) / (b[0] - a[0]), (to - from).sin().atan2((to - from).cos()));
        gp_steam::Pose::new(a[1] + share * (b[1] - a[1]), a[2] + share * (b[2] - a[2]), from + share * turn)
    };
    let relations = desk.rows("run/relations.txt");
    let errors = relations.iter().map(|row| {
        let found = pose(row[0]).inverse().compose(&pose(row[1]));
        (found.x - row[2]).hypot(found.y - row[3])
    });
    let mean = errors.sum::<f64>() / relations.len() as f64;
    assert!(mean < 0.035, "{mean} m");
}

#[test]
fn a_wrong_initial_pose_leaves_no_trace_and_utm_coordinates_keep_the_walls_whole() {
    let desk = with_floor("--duration 12");
    desk.solve(&format!("sim/bag --mode window -p map.save:=first.yaml {WALLS}")).succeeds();
    let cells = occupied(&desk).len() as f64;
    for start in [
        "-p map.load:=first.yaml -p initial_pose:=[60.0,45.0,1.5] --start 0.03",
        "-p initial_pose:=[5e5,5e6,0.0]",
    ] {
        desk.solve(&format!("sim/bag --mode window {start} {WALLS}")).succeeds();
        assert_eq!(desk.figure("/health/relocalizations") > 0.0, start.contains("map.load"));
        let walls = occupied(&desk);
        assert!(
            (walls.len() as f64 / cells - 1.0).abs() < 0.2,
            "{start}: {} cells against {cells}",
            walls.len()
        );
        assert!(walls.iter().all(|[x, y]| (x - walls[0][0]).hypot(y - walls[0][1]) < 30.0), "{start}");
    }
}

#[test]
fn in_a_map_of_landmarks_alone_they_say_where_the_robot_is() {
    let desk = Desk::new();
    desk.run("simulate --lidar --out sim --duration 15").succeeds();
    let wrong = "-p map.load:=sim/map.yaml -p map.fixed:=true -p initial_pose:=[6.0,5.0,1.5]";
    desk.solve(&format!("sim/bag --mode window {wrong} {WALLS}")).succeeds();
    let [ours, truth] = ["out/newest.tum", "sim/truth.tum"].map(|file| desk.rows(file).pop().unwrap());
    assert!((ours[1] - truth[1]).hypot(ours[2] - truth[2]) < 0.1, "{ours:?} against {truth:?}");
}

#[test]
fn a_solve_without_walls_removes_only_an_earlier_solves_grid() {
    let desk = Desk::new();
    desk.run("simulate --out sim --duration 5 --walls").succeeds();
    desk.solve(&format!("sim/bag {WALLS}")).succeeds();
    assert!(desk.path("out/grid.yaml").exists());
    desk.solve("sim/bag").succeeds();
    assert!(!desk.path("out/grid.yaml").exists() && !desk.path("out/grid.png").exists());
    desk.write("out/grid.yaml", "the user's own");
    desk.solve("sim/bag").succeeds();
    assert!(desk.path("out/grid.yaml").exists());
}

#[test]
fn a_walker_who_is_the_only_pole_in_view_does_not_discredit_the_odometry() {
    let desk = Desk::new();
    desk.run("simulate --walls --out sim --duration 20").succeeds();
    desk.solve("sim/bag --mode window -p scan.enabled:=true").succeeds();
    let [ours, truth] = ["out/newest.tum", "sim/truth.tum"].map(|file| desk.rows(file));
    let way = |rows: &[Vec<f64>]| {
        (rows[rows.len() - 1][1] - rows[0][1]).hypot(rows[rows.len() - 1][2] - rows[0][2])
    };
    assert!((way(&ours) - way(&truth)).abs() < 0.2, "{} m against {} m", way(&ours), way(&truth));
}
