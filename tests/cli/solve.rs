//! `simulate`, then `solve`: the files, the flags and the exit status.

use std::fs;
use std::process::Command;

use crate::support::{Desk, RECORDS, Record, TOOL, chunked, on, write_mcap};

#[test]
fn both_modes_write_their_files_and_find_the_truth() {
    let desk = Desk::with_run();
    for mode in ["window", "batch"] {
        let ran = desk.solve(&format!("sim/bag --mode {mode} --truth sim/truth.tum")).succeeds();
        assert!(!ran.stderr.contains(['\r', '\u{1b}']), "a progress bar with no terminal");
        let (poses, states) = (desk.rows("out/trajectory.tum"), desk.rows("out/states.csv"));
        assert_eq!((poses.len(), states.len(), poses[0][0]), (201, 201, 1.7e9));
        for (pose, state) in poses.iter().zip(&states) {
            assert_eq!(pose[..3], state[..3]);
            assert!((2.0 * pose[6].atan2(pose[7]) - state[3]).abs() < 1e-6);
            assert!(state.len() == 13 && state.iter().all(|value| value.is_finite()));
        }
        let header = "t,x,y,yaw,vx,vy,wz,cov_xx,cov_xy,cov_xyaw,cov_yy,cov_yyaw,cov_yawyaw\n";
        assert!(desk.read("out/states.csv").starts_with(header));
        assert!(desk.read("out/map.yaml").starts_with("version: 1\nlandmarks:\n- {id: "));
        assert!(desk.figure("/errors/smoothed/aligned/position_rmse") < 0.03);
        assert!(desk.figure("/version") == 1.0 && desk.figure("/cost") > 0.0);
        assert_eq!(desk.figure("/counts/odometry/used"), on("/odom").count() as f64);
        for (kind, counts) in desk.summary()["counts"].as_object().unwrap() {
            let dropped: u64 =
                counts["dropped"].as_object().unwrap().values().filter_map(|n| n.as_u64()).sum();
            assert_eq!(counts["received"], counts["used"].as_u64().unwrap() + dropped, "{kind}");
        }
        if mode == "window" {
            let newest = desk.rows("out/newest.tum");
            assert!((199..=202).contains(&newest.len()) && newest.is_sorted_by(|a, b| a[0] < b[0]));
            assert!(desk.figure("/errors/newest/aligned/position_rmse") < 0.05);
            let times = ["median", "p99", "max"].map(|name| desk.figure(&format!("/update_ms/{name}")));
            assert!(times[0] > 0.0 && times.is_sorted() && desk.figure("/update_ms/mean") <= times[2]);
        } else {
            assert!(desk.figure("/iterations") >= 1.0 && desk.figure("/iteration_ms") > 0.0);
            assert!(!desk.path("out/newest.tum").exists());
        }
    }
}

#[test]
fn a_stretch_counts_from_the_first_stamp_and_keeps_earlier_transforms() {
    // Recorded on another clock than the stamps', as in simulation.
    let desk = Desk::new();
    let shifted = |record: &Record| Record { time: record.time / 2, ..record.clone() };
    write_mcap(&desk.path("b.mcap"), chunked(), &RECORDS.iter().map(shifted).collect::<Vec<_>>());
    desk.solve("b.mcap --start 5 --duration 10").succeeds();
    let poses = desk.rows("out/trajectory.tum");
    assert_eq!((poses.len(), poses[0][0]), (100, 1.7e9 + 5.0));
    assert_eq!(desk.figure("/counts/odometry/received"), 500.0);
    assert_eq!(desk.figure("/counts/transforms/used"), desk.figure("/counts/transforms/received"));
    assert!(desk.figure("/counts/transforms/used") >= 1.0);
    desk.solve("b.mcap --start 500").fails(1, &["--start", "20.0 s"]);
}

#[test]
fn a_looping_bag_gives_its_longest_pass() {
    let desk = Desk::new();
    let again =
        RECORDS[..600].iter().map(|record| Record { time: record.time + 21_000_000_000, ..record.clone() });
    write_mcap(&desk.path("b.mcap"), chunked(), &RECORDS.iter().cloned().chain(again).collect::<Vec<_>>());
    desk.solve("b.mcap --mode window").succeeds().says(&["longest pass"]);
    let newest = desk.rows("out/newest.tum");
    assert!(newest.len() >= 199 && newest.is_sorted_by(|a, b| a[0] < b[0]));
    assert_eq!(newest.last().unwrap()[0], 1.7e9 + 20.0);
    assert_eq!(desk.rows("out/trajectory.tum").len(), 201);
}

#[test]
fn a_wrong_call_exits_with_2_and_another_failure_with_1() {
    let desk = Desk::with_run();
    desk.run("solve sim/bag").fails(2, &["--out"]);
    desk.run("slove").fails(2, &["solve"]);
    desk.solve("sim/bag --mode live").fails(2, &["batch, window"]);
    desk.solve("sim/bag --start -1").fails(2, &["--start"]);
    desk.solve("sim/bag --duration nan").fails(2, &["--duration"]);
    desk.run("simulate --out x --landmarks -3").fails(2, &["--landmarks"]);
    desk.run("solve sim/bag --out sim/map.yaml").fails(1, &["sim/map.yaml", "folder"]);
    desk.solve("sim/bag -p map.load:=none.yaml").fails(1, &["none.yaml"]);
    desk.solve("sim/bag -p map.fixed:=true").fails(2, &["map.load"]);
    desk.run("--help").succeeds();
    assert_eq!(desk.run("").code, Some(2));
}

#[test]
fn simulate_is_seeded_and_destroys_nothing() {
    let desk = Desk::with_run();
    // The messages, since the `mcap` crate writes its summary in no fixed order.
    let bag = |run: &str| {
        let bytes = fs::read(desk.path(&format!("{run}/bag/bag_0.mcap"))).unwrap();
        let messages = mcap::MessageStream::new(&bytes).unwrap().map(Result::unwrap);
        messages.map(|message| (message.log_time, message.data.into_owned())).collect::<Vec<_>>()
    };
    desk.run("simulate --out same --duration 20 --seed 3").succeeds();
    desk.run("simulate --out other --duration 20 --seed 4").succeeds();
    desk.run("simulate --out sim --seed 5").fails(1, &["sim/bag", "exists already"]);
    assert!(bag("sim") == bag("same") && bag("sim") != bag("other"));
}

#[test]
fn the_lidar_robot_is_solved_from_its_scans() {
    let desk = Desk::new();
    desk.run("simulate --out sim --duration 20 --lidar").succeeds();
    desk.solve("sim/bag").succeeds().says(&["-p scan.enabled:=true"]);
    desk.solve("sim/bag -p scan.enabled:=true --truth sim/truth.tum --truth-map sim/map.yaml").succeeds();
    assert!(desk.figure("/errors/smoothed/aligned/position_rmse") < 0.03);
    assert!(desk.figure("/errors/map/matched") >= 5.0);
}

#[test]
fn a_terminal_shows_progress() {
    let desk = Desk::with_run();
    let command = format!("'{TOOL}' solve sim/bag --out out");
    let mut script = Command::new("script");
    script.args(["-qec", &command, "/dev/null"]).env("TERM", "xterm").current_dir(desk.path("."));
    let Ok(output) = script.output() else { return eprintln!("skipped: `script` is absent") };
    let screen = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && screen.contains("reading") && screen.contains('%'), "{screen}");
}
