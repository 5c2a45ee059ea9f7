//! Estimates a trajectory from odometry, a gyro and sightings, and queries it between two measurements.
//!
//!     cargo run --example measurements_to_trajectory

use std::error::Error;

use gp_steam::{Estimator, GyroRate, Odometry, Params, Pose, Sighting, Time};

const LANDMARKS: [[f64; 2]; 3] = [[4.0, 1.0], [-3.0, 6.0], [1.0, 12.0]];
const SPEED: f64 = 1.0;
const YAW_RATE: f64 = 0.2;
const GYRO_BIAS: f64 = 0.03;

/// The robot drives in a circle.
fn true_pose(seconds: f64) -> Pose {
    let (yaw, radius) = (YAW_RATE * seconds, SPEED / YAW_RATE);
    Pose::new(radius * yaw.sin(), radius * (1.0 - yaw.cos()), yaw)
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut estimator = Estimator::new(&Params::default(), &[])?;
    for step in 0..100 {
        let seconds = 0.1 * f64::from(step);
        let time = Time::default().after(seconds);
        // The estimator takes each variance and each mount from the measurement, not from the parameters.
        estimator.add_odometry(Odometry::new(time, [SPEED, 0.0, YAW_RATE], [0.0025; 3]));
        estimator.add_gyro(GyroRate::new(time, YAW_RATE + GYRO_BIAS, 1e-4));
        let sighting = |(id, landmark)| {
            let [x, y] = true_pose(seconds).inverse().transform(landmark);
            Sighting::new(time, Some(id), x.hypot(y), y.atan2(x), [0.0025, 4e-4])
        };
        estimator.add_scan(&(0..).zip(LANDMARKS).map(sighting).collect::<Vec<_>>());
        estimator.update();
    }

    let snapshot = estimator.snapshot();
    let trajectory = snapshot.trajectory.ok_or("there is no estimate yet")?;
    let state = trajectory.state(Time::default().after(7.25)).ok_or("that time is out of range")?;
    let bias = snapshot.health.calibration.iter().find(|found| found.name == "gyro_bias");
    let (pose, bias) = (state.pose, bias.ok_or("the gyro was not used")?);
    println!(
        "at 7.25 s: x = {:.3} ± {:.3} m, y = {:.3} m",
        pose.x,
        state.pose_covariance[0][0].sqrt(),
        pose.y
    );
    println!("{}: {:.4} ± {:.4} {}", bias.name, bias.value, bias.stddev, bias.unit);
    assert!((pose.x - true_pose(7.25).x).abs() < 0.01 && (bias.value - GYRO_BIAS).abs() < 0.001);
    Ok(())
}
