//! `gp_steam train`, and the parameter files for the public data sets.

use std::path::Path;

use gp_steam::Params;
use gp_steam::io::params_file;

use crate::support::Desk;

const NOISE: [(&str, f64); 5] = [
    ("odometry.linear_stddev", 0.03),
    ("odometry.lateral_stddev", 0.02),
    ("odometry.angular_stddev", 0.03),
    ("landmarks.range_stddev", 0.03),
    ("landmarks.bearing_stddev", 0.01),
];
const ALIGNED: &str = "/errors/smoothed/aligned/position_rmse";

fn trained(desk: &Desk) -> Params {
    let mut params = Params::default();
    params_file::apply(&mut params, &desk.path("trained.yaml"), Some("/robot/gp_steam")).unwrap();
    params
}

#[test]
fn the_simulated_noise_is_found_from_any_start() {
    let desk = Desk::new();
    desk.run("simulate --out sim --seed 4").succeeds();
    let off_by = |factor: f64, source: &str| {
        let noise = NOISE.map(|(name, stddev)| format!("-p {name}:={}", stddev * factor)).join(" ");
        format!("{noise} -p noise_from:={source}")
    };
    let with_truth = "--truth sim/truth.tum".to_owned();
    for start in [off_by(10.0, "parameters"), off_by(0.1, "parameters"), off_by(10.0, "message"), with_truth]
    {
        desk.run(&format!("train sim/bag --out trained.yaml -p window:=4 {start}")).succeeds();
        let Params { odometry, landmarks, window, .. } = trained(&desk);
        let (range, bearing) = (landmarks.range_stddev, landmarks.bearing_stddev);
        let found =
            [odometry.linear_stddev, odometry.lateral_stddev, odometry.angular_stddev, range, bearing];
        for (found, (name, right)) in found.into_iter().zip(NOISE) {
            assert!((found / right - 1.0).abs() < 0.2, "{name} is {found} from {start}");
        }
        assert_eq!(window, 4.0);
        desk.solve("sim/bag --params-file trained.yaml --mode window --truth sim/truth.tum").succeeds();
        assert!(desk.figure(ALIGNED) < 0.01, "{} from {start}", desk.figure(ALIGNED));
    }
}

#[test]
fn a_fault_is_named_and_written_as_calibration() {
    let desk = Desk::new();
    desk.run("simulate --out sim --seed 4").succeeds();
    desk.run("train sim/bag --out trained.yaml -p landmarks.delay:=0.25")
        .succeeds()
        .says(&["stamps of the odometry"]);
    assert!((trained(&desk).calibration.odometry_delay - 0.25).abs() < 0.02);
}

#[test]
fn what_cannot_be_trained_on_is_refused_and_nothing_is_lost() {
    let desk = Desk::with_run();
    desk.write("trained.yaml", "kept");
    desk.write("elsewhen.tum", "1 0 0\n2 1 0\n");
    let train = |arguments: &str| desk.run(&format!("train sim/bag {arguments}"));
    train("--out trained.yaml --duration 0.3").fails(1, &["sim/bag", "sightings", "needs 50"]);
    train("--out trained.yaml --truth elsewhen.tum").fails(1, &["elsewhen.tum", "0 true poses"]);
    train("--out sim").fails(1, &["is a folder"]);
    train("--out sim/map.yaml -p map.load:=sim/map.yaml").fails(1, &["is an input"]);
    train("--out sim/bag/metadata.yaml").fails(1, &["is an input"]);
    train("--out sim/bag/bag_0.mcap").fails(1, &["is an input"]);
    desk.run("train sim/bag/bag_0.mcap --out sim/bag/metadata.yaml").fails(1, &["is an input"]);
    train("").fails(2, &["--out"]);
    assert_eq!(desk.read("trained.yaml"), "kept");

    train("--out trained.yaml --duration 3").succeeds().says(&["hardly changed"]);
    train("--out trained.yaml -p odometry.enabled:=false").succeeds();
    assert_eq!(trained(&desk).odometry.linear_stddev, Params::default().odometry.linear_stddev);
}

#[test]
#[ignore = "needs the data sets"]
fn trained_on_half_of_woods_the_covariance_is_honest_on_the_rest() {
    let desk = Desk::with_data("woods");
    let truth = desk.rows("run/truth.tum");
    let midway = truth.iter().find(|row| row[0] >= truth[0][0] + 630.0).unwrap();
    let pose = format!("-p initial_pose:=[{},{},{}]", midway[1], midway[2], 2.0 * midway[6].atan2(midway[7]));
    // The laser's delay against the truth shows only with truth, so a run without it is put on the truth's clock.
    for (teacher, largest_nees) in [("--truth run/truth.tum", 6.0), ("-p landmarks.delay:=0.06", 15.0)] {
        let map = "-p map.load:=run/map.yaml -p map.fixed:=true";
        desk.run(&format!("train run/bag --out trained.yaml --duration 630 {map} {teacher}")).succeeds();
        for start in ["", &pose] {
            let rest = "run/bag --start 630 --params-file trained.yaml --truth run/truth.tum";
            desk.solve(&format!("{rest} {start}")).succeeds();
            let (nees, error) =
                (desk.figure("/errors/nees/mean"), desk.figure("/errors/smoothed/unaligned/position_rmse"));
            assert!(
                (1.5..=largest_nees).contains(&nees) && error <= 0.032,
                "{teacher} {start}: {nees}, {error} m"
            );
        }
    }
}

#[test]
#[ignore = "needs the data sets"]
fn one_file_serves_three_mrclam_robots() {
    for (robot, batch, ekf) in [(1, 0.12, 0.223), (3, 0.14, 0.250), (5, 0.165, 0.197)] {
        let desk = Desk::with_data(&format!("mrclam6_robot{robot}"));
        let file = Path::new(env!("CARGO_MANIFEST_DIR")).join("config/datasets/mrclam.yaml");
        std::fs::copy(file, desk.path("mrclam.yaml")).unwrap();
        let arguments = "run/bag --params-file mrclam.yaml --truth run/truth.tum";
        desk.solve(arguments).succeeds();
        assert!(desk.figure(ALIGNED) <= batch, "robot {robot}: {} m", desk.figure(ALIGNED));
        desk.solve(&format!("{arguments} --mode window")).succeeds();
        for figure in [ALIGNED, "/errors/newest/aligned/position_rmse"] {
            assert!(desk.figure(figure) < ekf, "robot {robot}, {figure}: {} m", desk.figure(figure));
        }
    }
}
