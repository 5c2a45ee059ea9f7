//! Shuffled, repeated, delayed and corrupted input. `Outcome::of` asserts what must hold all the same:
//! finite output, positive-definite covariance, and every input accounted for.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::Rng;

use super::detectors::on_head;
use super::kit::{ChaCha8Rng, Message, Run, SeedableRng, SimConfig, at, seconds};
use super::tf::{moving, with_tf};
use crate::params::{LossKind, PriorKind};

const WILD: [f64; 14] = [
    f64::NAN,
    f64::INFINITY,
    f64::NEG_INFINITY,
    0.0,
    -1.0,
    5e-324,
    1e-11,
    1e-3,
    6.0,
    45.0,
    140.0,
    999.0,
    1e11,
    1e308,
];
const STEPS: [f64; 10] = [1e-9, -1e-9, 0.9, -0.9, 4.0, -4.0, 60.0, -60.0, 1e8, -1e10];

fn pick<T: Copy>(rng: &mut ChaCha8Rng, choices: &[T]) -> T {
    choices[rng.random_range(0..choices.len())]
}

fn corrupt(message: &mut Message, rng: &mut ChaCha8Rng) {
    if let Some(header) = message.header_mut().filter(|_| rng.random_bool(0.3)) {
        if rng.random_bool(0.8) {
            header.stamp = header.stamp.after(pick(rng, &STEPS));
        } else {
            header.frame = pick(rng, &["", "/", "elsewhere", "base_link", "a\0b"]).into();
        }
        return;
    }
    let mut fields: Vec<&mut f64> = Vec::new();
    match message {
        Message::Odometry(odometry) => {
            fields.extend(odometry.twist.iter_mut().chain(&mut odometry.twist_variance));
            fields.extend(odometry.pose.position.iter_mut().chain(&mut odometry.pose.quaternion));
        }
        Message::Landmarks(landmarks) => {
            for seen in &mut landmarks.observations {
                seen.id = pick(rng, &[seen.id, seen.id, seen.id, 0, -1, i32::MIN, i32::MAX]);
                fields.extend([&mut seen.range, &mut seen.bearing, &mut seen.time_offset]);
                fields.extend([&mut seen.range_variance, &mut seen.bearing_variance]);
            }
        }
        Message::Imu(imu) => fields.extend(imu.angular_velocity.iter_mut().chain(&mut imu.covariance)),
        Message::Points(seen) => {
            for point in &mut seen.points {
                fields.extend(point.position.iter_mut().chain([&mut point.time_offset]));
            }
        }
        Message::Transforms(links) => {
            for link in links {
                if rng.random_bool(0.3) {
                    link.header.stamp = link.header.stamp.after(pick(rng, &STEPS));
                }
                if rng.random_bool(0.1) {
                    let frames = ["", "map", "odom", "base_link", "head", "camera", "a\0odom"];
                    [link.header.frame, link.child_frame] = [(); 2].map(|()| pick(rng, &frames).into());
                }
                fields.extend(link.transform.position.iter_mut().chain(&mut link.transform.quaternion));
            }
        }
        _ => {}
    }
    fields
        .into_iter()
        .for_each(|field| *field = if rng.random_bool(0.15) { pick(rng, &WILD) } else { *field });
}

#[test]
fn no_input_breaks_the_pipeline() {
    try_cases(|loss| loss != LossKind::None);
}

#[test]
fn no_input_breaks_the_pipeline_with_every_gate_off() {
    try_cases(|loss| loss == LossKind::None);
}

fn try_cases(wanted: fn(LossKind) -> bool) {
    let rng_seed = RngSeed::Fixed(1);
    let config = ProptestConfig {
        cases: 120,
        rng_seed,
        failure_persistence: None,
        max_shrink_iters: 0,
        ..Default::default()
    };
    proptest!(config, |(
        seed in any::<u64>(),
        corrupted in 0.0..0.3,
        repeated in 0.0..0.3,
        delay in prop::sample::select(vec![0.0, 0.05, 1.0, 8.0]),
        step in prop::sample::select(vec![0.0, 0.0, 30.0, 1e6, -9.0]),
        prior in prop::sample::select(vec![PriorKind::BodyVelocity, PriorKind::WorldVelocity, PriorKind::Matern]),
        loss in prop::sample::select(vec![LossKind::Huber, LossKind::Cauchy, LossKind::None]),
        spacing in prop::sample::select(vec![0.1, 0.1, 0.0, 1.0]),
        use_ids in any::<bool>(),
        in_map in any::<bool>(),
        uses_tf in any::<bool>(),
        gyro in any::<bool>(),
    )| {
        if !wanted(loss) {
            return Ok(());
        }
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut run = Run::simulate(&SimConfig { seed, gyro, odometry_rate: 20.0, ..SimConfig::default() }, 15.0);
        if uses_tf {
            run = with_tf(on_head(run), |t, pose| vec![moving(t, "odom", "base_link", pose)]).without_odometry(0.0..5.0);
        }
        let mut run = run.delayed(|message| if seconds(message) > 0.5 { delay * rng.random::<f64>().powi(3) } else { 0.0 });
        run = run.stepped(10.0, step).with(|params| {
            (params.prior.kind, params.robust.kind) = (prior, loss);
            (params.knots.spacing, params.landmarks.use_ids) = (spacing, use_ids);
            (params.initial_pose, params.imu.enabled) = (in_map.then_some([0.0; 3]), gyro);
        });
        if in_map {
            run.loaded_map = run.landmarks.clone();
        }
        for mut message in std::mem::take(&mut run.messages) {
            if rng.random_bool(corrupted) {
                corrupt(&mut message, &mut rng);
            }
            run.messages.extend(std::iter::repeat_n(message, if rng.random_bool(repeated) { 3 } else { 1 }));
        }
        let outcome = run.solve();
        prop_assert!(outcome.updates.len() > 20);
        let trajectory = &outcome.solution.trajectory;
        prop_assert!(trajectory.end() < at(1e7));
        for time in trajectory.times(trajectory.start(), 0.5) {
            let state = trajectory.state(time).unwrap();
            prop_assert!(state.pose.is_finite(), "{state:?}");
            prop_assert!(nalgebra::Matrix3::from(state.pose_covariance).cholesky().is_some(), "{state:?}");
        }
        prop_assert!(outcome.solution.map.iter().all(|landmark| landmark.x.is_finite() && landmark.y.is_finite()));
    });
}
