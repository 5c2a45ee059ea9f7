//! Standing still, and starting and stopping hard.

use super::kit::*;

fn parked(odometry_rate: f64, seconds: f64) -> Run {
    Run::simulate(&SimConfig { circling: Some([0.0; 2]), odometry_rate, ..SimConfig::default() }, seconds)
}

#[test]
fn parked_for_half_an_hour_with_a_yaw_rate_bias_the_pose_stays_put() {
    let outcome = parked(10.0, 1800.0).odometry(|_, message| message.twist[2] += 0.005).solve();
    let mean = |from: f64| {
        let updates = outcome.updates_during(from..from + 60.0);
        let mean = |of: fn(Pose) -> f64| {
            updates.iter().map(|update| of(update.newest.pose)).sum::<f64>() / updates.len() as f64
        };
        Pose::new(mean(|pose| pose.x), mean(|pose| pose.y), mean(|pose| pose.yaw))
    };
    let (first, last) = (mean(0.0), mean(1740.0));
    assert_under!(gap(first, last), 0.01);
    assert_under!((first.yaw - last.yaw).abs(), 0.005);
}

#[test]
fn map_to_odom_stays_steady_through_a_hard_start_and_stop() {
    // From rest to 1.5 m/s and back, each within one odometry period; the wheels do not slip.
    let (start, stop, speed) = (10.01, 12.01, 1.5);
    let travelled = |t: f64| speed * (t.clamp(start, stop) - start);
    let drive = |t, message: &mut OdometryMessage| {
        message.twist = [if (start..stop).contains(&t) { speed } else { 0.0 }, 0.0, 0.0];
        message.pose = Pose::new(travelled(t), 0.0, 0.0).into();
    };
    let pass_by = |t, seen: &mut Observation| {
        let (x, y) = (seen.range * seen.bearing.cos() - travelled(t), seen.range * seen.bearing.sin());
        (seen.range, seen.bearing) = (x.hypot(y), y.atan2(x));
    };
    let run = parked(50.0, 20.0).odometry(drive).sightings(pass_by);
    for delay in [0.0, 0.3] {
        let outcome = run.clone().late(Input::Odometry, delay).solve();
        let settled = outcome.updates_during(9.0..10.0)[0].map_to_odom.unwrap();
        for update in outcome.updates_during(9.0..20.0) {
            assert_under!(gap(update.map_to_odom.unwrap(), settled), 0.04);
        }
    }
}
