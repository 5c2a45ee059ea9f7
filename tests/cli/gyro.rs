//! The simulated robot's gyro, through `solve`, `train` and the report.

use crate::support::{Desk, RECORDS, chunked, write_mcap};

/// Where the simulated bias starts, and its noise.
const BIAS: f64 = 0.02;
const STDDEV: f64 = 0.005;

#[test]
fn the_bias_is_found_in_both_modes_and_shown() {
    let desk = Desk::with_run();
    for mode in ["window", "batch"] {
        desk.solve(&format!("sim/bag --mode {mode} -p imu.enabled:=true")).succeeds();
        let [value, stddev] =
            ["value", "stddev"].map(|key| desk.figure(&format!("/calibration/gyro_bias/{key}")));
        assert!((value - BIAS).abs() < 0.002 && stddev < 0.001, "{value} ± {stddev}");
        assert_eq!(desk.figure("/counts/imu/used"), 1001.0);
        let ratio = desk.figure("/health/imu_innovation_ratio");
        assert!((0.9..1.3).contains(&ratio), "{ratio}");
        let page = desk.read("out/report.html");
        assert!(page.contains("gyro_bias: 0.0") && page.contains("imu, yaw rate: RMS"));
    }
}

#[test]
fn the_gyro_is_read_only_when_asked_for_and_taken_at_its_word_with_no_robust_loss() {
    let desk = Desk::with_run();
    desk.solve("sim/bag").succeeds();
    assert_eq!(desk.figure("/counts/imu/received"), 0.0);
    desk.solve("sim/bag -r imu:=/imu").succeeds().says(&["/imu is not read, since imu.enabled is false"]);
    desk.solve("sim/bag -p imu.enabled:=true -p robust.kind:=none").succeeds();
    assert_eq!(
        (desk.figure("/counts/imu/used"), desk.summary()["calibration"].to_string()),
        (1001.0, "{}".into())
    );

    let others: Vec<_> = RECORDS.iter().filter(|record| record.topic != "/imu").cloned().collect();
    write_mcap(&desk.path("bare.mcap"), chunked(), &others);
    desk.solve("bare.mcap -p imu.enabled:=true").fails(1, &["imu.enabled is set", "sensor_msgs/msg/Imu"]);
}

#[test]
fn training_finds_the_gyros_noise_from_ten_times_off() {
    let desk = Desk::with_run();
    for start in [10.0 * STDDEV, 0.1 * STDDEV] {
        let given = format!("-p imu.enabled:=true -p noise_from:=parameters -p imu.angular_stddev:={start}");
        desk.run(&format!("train sim/bag --out trained.yaml {given}")).succeeds();
        desk.solve("sim/bag --params-file trained.yaml").succeeds();
        let learnt = desk.figure("/parameters/imu/angular_stddev");
        assert!((learnt / STDDEV - 1.0).abs() < 0.15, "{learnt} from {start}");
    }
}
