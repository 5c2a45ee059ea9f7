//! Truth files, and scores against truth whose errors are known by construction.

use std::fs;

use gp_steam::Pose;

use crate::support::{Desk, encodings};

/// A solved run, with the time and the pose of each row of its `states.csv`.
fn solved() -> (Desk, Vec<(String, Pose)>) {
    let desk = Desk::with_run();
    desk.solve("sim/bag").succeeds();
    let times = desk.read("out/states.csv");
    let times = times.lines().skip(1).map(|line| line.split(',').next().unwrap().to_owned());
    let poses =
        times.zip(desk.rows("out/states.csv").iter().map(|row| Pose::new(row[1], row[2], row[3]))).collect();
    (desk, poses)
}

fn tum(poses: &[(String, Pose)], change: impl Fn(usize, &Pose) -> Pose) -> String {
    let row = |(index, (time, pose)): (usize, &(String, Pose))| {
        let Pose { x, y, yaw, .. } = change(index, pose);
        format!("{time} {x} {y} 0 0 0 {} {}\n", (yaw / 2.0).sin(), (yaw / 2.0).cos())
    };
    poses.iter().enumerate().map(row).collect()
}

#[track_caller]
fn assert_error(desk: &Desk, name: &str, expected: f64, tolerance: f64) {
    let found = desk.figure(&format!("/errors/{name}"));
    assert!((found - expected).abs() <= tolerance, "{name} is {found}, not {expected}");
}

#[test]
fn the_fit_removes_a_rigid_motion_and_nothing_else() {
    let (desk, poses) = solved();
    desk.write("t.tum", tum(&poses, |_, pose| Pose::new(3.0, 4.0, 0.0).compose(pose)));
    desk.solve("sim/bag --truth t.tum").succeeds();
    assert_error(&desk, "smoothed/unaligned/position_rmse", 5.0, 1e-5);
    assert_error(&desk, "smoothed/aligned/position_rmse", 0.0, 1e-5);

    fs::copy(desk.path("out/states.csv"), desk.path("t.csv")).unwrap();
    desk.solve("sim/bag --truth t.csv").succeeds();
    assert_error(&desk, "smoothed/unaligned/heading_rmse", 0.0, 1e-8);

    let jitter = |index| Pose::new(if index % 2 == 0 { 0.1 } else { -0.1 }, 0.0, 0.05);
    desk.write(
        "t.tum",
        tum(&poses, |index, pose| Pose::new(3.0, 4.0, 3.0).compose(pose).compose(&jitter(index))),
    );
    desk.solve("sim/bag --truth t.tum").succeeds();
    for name in ["position_rmse", "position_median", "position_p90"] {
        assert_error(&desk, &format!("smoothed/aligned/{name}"), 0.1, 2e-3);
    }
    assert_error(&desk, "smoothed/aligned/heading_rmse", 0.05, 1e-3);
}

#[test]
fn nees_is_that_of_the_written_covariance_relative_to_the_first_pose() {
    let (desk, poses) = solved();
    // An error of twice the first column of the covariance's Cholesky factor has a NEES of 4.
    let states = desk.rows("out/states.csv");
    let displace = |index: usize, pose: &Pose| {
        let row = &states[index];
        let scale = if index == 0 { 0.0 } else { 2.0 / row[7].sqrt() };
        let moved = Pose::new(pose.x + scale * row[7], pose.y + scale * row[8], pose.yaw + scale * row[9]);
        Pose::new(-8.0, 1.0, 2.0).compose(&moved)
    };
    desk.write("t.tum", tum(&poses, displace));
    desk.solve("sim/bag --truth t.tum").succeeds();
    assert_eq!(desk.summary()["errors"]["nees"]["frame"], "first_pose");
    assert_error(&desk, "nees/mean", 4.0, 0.01);
}

#[test]
fn truth_without_heading_is_scored_at_its_offset() {
    let (desk, poses) = solved();
    let antenna = |pose: &Pose| pose.transform([-2.0, 0.5]);
    desk.write("gps.tum", tum(&poses, |_, pose| Pose::new(antenna(pose)[0], antenna(pose)[1], 0.0)));
    let rows = poses.iter().map(|(time, pose)| format!("{time},{},{}\n", antenna(pose)[0], antenna(pose)[1]));
    desk.write("gps.csv", format!("time,x,y\n{}", rows.collect::<String>()));
    for file in ["gps.tum", "gps.csv"] {
        desk.solve(&format!("sim/bag --truth {file} --truth-offset -2,0.5")).succeeds();
        assert_error(&desk, "smoothed/unaligned/position_rmse", 0.0, 1e-5);
        assert_error(&desk, "nees/degrees_of_freedom", 2.0, 0.0);
        assert!(desk.summary()["errors"]["smoothed"]["aligned"]["heading_rmse"].is_null());
    }
    desk.solve("sim/bag --truth gps.tum").succeeds();
    assert_error(&desk, "smoothed/unaligned/position_rmse", 2_f64.hypot(0.5), 1e-5);
}

#[test]
fn a_truth_file_is_read_however_it_was_saved() {
    let desk = Desk::with_run();
    let errors = |bytes: &[u8]| {
        desk.write("t.tum", bytes);
        desk.solve("sim/bag --duration 2 --truth t.tum").succeeds();
        desk.summary()["errors"].clone()
    };
    let text = desk.read("sim/truth.tum");
    let reversed: String = text.lines().rev().map(|line| format!("{line}\n")).collect();
    let lost = format!("{text}1700000001.005 nan nan nan 0 0 0 0\n");
    let others = [text.replace(' ', "\t"), text.replace(' ', ", "), reversed, lost].map(String::into_bytes);
    let swapped = text.lines().map(|line| line.split(' ').rev().collect::<Vec<_>>().join(";") + ";ok\n");
    let named = format!("qw;qz;qy;qx;z;y;x;Time;remark\n{}", swapped.collect::<String>());
    let clean = errors(text.as_bytes());
    let rows = |row: fn(&str) -> String| text.lines().map(row).collect::<String>();
    let spreadsheets = [
        format!("sep=;\n{}", text.replace(' ', ";").replace('.', ",")),
        format!("Run 3\t\t\t\t\t\t\t\n{}", text.replace(' ', "\t").replace('.', ",")),
        "Take: hall 3\nRate,100\n\nplace,,t,x,y,z,qx,qy,qz,qw\n".to_owned()
            + &rows(|line| format!("\"hall 3, north\",,{}\n", line.replace(' ', ","))),
        rows(|line| format!(",{},\n", line.replace(' ', ","))),
        named,
        format!("t\tx\ty\tz\tqx qy qz qw\n{}", rows(|line| line.replacen(' ', "\t", 4) + "\n")),
    ];
    for bytes in encodings(&text).into_iter().chain(others).chain(spreadsheets.map(String::into_bytes)) {
        assert_eq!(errors(&bytes), clean);
    }
}

#[test]
fn bad_truth_is_refused_with_its_cause() {
    let desk = Desk::with_run();
    for (text, cause) in [
        ("# nothing\n", "no poses"),
        ("1 0 0 0 0 0 0 1\n2 0 0 0 0 0 1\n", "line 2: 7 columns"),
        ("1,0 0,5 0,5 0 0 0 0 1\n", "decimal point"),
        ("1700000000000000000 0 0 0 0 0 0 1\n", "not in seconds"),
        ("t east north\n1 0 0\n", "does not name t, x and y"),
        ("1,0,0\n#N/A,0,0\n", "line 2: \"#N/A\" is not a number"),
        ("1.O,0,0\n2,0,0\n", "line 1: \"1.O\" is not a number"),
        ("1 0 0 0 0 0 1\n2 0 0 0 0 0 0 1\n", "line 1: 7 columns"),
        ("1 0 0 0 0 0 0 1\n", "miss those of the run"),
    ] {
        desk.write("t.tum", text);
        desk.solve("sim/bag --truth t.tum").fails(1, &["t.tum", cause]);
    }
    assert_eq!(desk.rows("out/trajectory.tum").len(), 201, "the solution should outlive its score");
}

#[test]
fn the_map_is_scored_by_id_or_by_distance() {
    let desk = Desk::with_run();
    for (flags, matched_by) in [("", "id"), ("-p landmarks.use_ids:=false", "distance")] {
        desk.solve(&format!("sim/bag --truth sim/truth.tum --truth-map sim/map.yaml {flags}")).succeeds();
        assert_eq!(desk.summary()["errors"]["map"]["matched_by"], matched_by);
        let found = desk.figure("/landmarks");
        assert_error(&desk, "map/matched", found, 0.0);
        assert_error(&desk, "map/missing", 20.0 - found, 0.0);
        assert!(desk.figure("/errors/map/rmse_own_fit") < desk.figure("/errors/map/rmse"));
        assert_error(&desk, "map/rmse", 0.0, 0.05);
    }
}
