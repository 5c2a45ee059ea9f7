//! Every factor against numerical differences.

use std::f64::consts::TAU;

use super::*;
use crate::geometry::wrap;
use crate::params::{LossKind, PriorKind, PriorParams, RobustParams};
use crate::prior::Prior;
use crate::solver::Vector6;
use crate::testing::{assert_close, numerical_jacobian, rows};
use crate::{Pose, Time};

/// Reads the speed plus a constant plus a bias, so that one linear factor has both kinds of calibration.
pub static TACHOMETER: MotionSensor = MotionSensor {
    sensor: Sensor {
        name: "tachometer",
        noise_notice: "tachometer_noise",
        axes: &[Axis { name: "speed", unit: "m/s", parameter: "tachometer.stddev", variance: 1e-6..=1.0 }],
        calibration: &[
            &CalibrationModel::scalar("offset", "m/s", 0.2, 0.3, 0.0),
            &CalibrationModel::scalar("bias", "m/s", -0.1, 0.05, 0.01),
        ],
    },
    predict: |at, _, [offset, bias, _]| {
        let ([speed, ..], [by_state, ..]) = at.prior.body_velocity(&at.state);
        let speed = Prediction { value: speed, by_state, ..Prediction::default() };
        [
            speed.plus_calibration(0, offset).plus_calibration(1, bias),
            Prediction::default(),
            Prediction::default(),
        ]
    },
};

/// A state, and then four border variables.
const AT: [f64; 14] = [1.0, -2.0, 2.5, 0.9, 0.3, 0.1, -1.5, 0.4, 0.7, 0.2, 1.1, -0.1, 0.3, 0.0];
const MOUNT: Pose = Pose::new(0.3, -0.1, 0.6);

fn model(range: f64, bearing: f64) -> RangeBearing {
    let sighting = Sighting::new(Time::default(), None, range, bearing, [0.04, 0.01]);
    RangeBearing::new(&Sighting { mount: MOUNT, ..sighting })
}

fn linearise(factor: &dyn Factor, kind: PriorKind, x: &[f64]) -> Linearised {
    let prior = Prior::new(&PriorParams { kind, ..PriorParams::default() }, Pose::default());
    let mut variables = Variables::default();
    let keys: Vec<Key> = x[6..].chunks(2).map(|pair| variables.push([pair[0], pair[1]])).collect();
    for (model, key) in factor.sensor().calibration.iter().zip(&keys[1..]) {
        variables.pieces_of(model).push(Piece { key: *key, ..Piece::default() });
    }
    factor.linearise(&OperatingPoint::new(&prior, Vector6::from_column_slice(&x[..6])), &variables)
}

#[test]
fn every_factors_jacobians_match_numerical_differences_and_a_shift_moves_its_residual() {
    let time = Time::default();
    let reading = |source: &&'static MotionSensor| {
        let variance = &[0.01, 0.09, 0.04][..source.sensor.axes.len()];
        let mut reading = Reading::new(source, time, &[1.0, 0.4, 0.2], variance);
        reading.correction.regressors =
            Regressors { velocity: [0.9, 0.3, 0.25], acceleration: [0.5, -0.2, 0.7] };
        Box::new(reading) as _
    };
    let sighting = |shortfall| {
        let plain = SightingFactor::new(&Sighting::new(time, None, 3.0, -0.7, [0.04, 0.01]), 0, 0);
        Box::new(SightingFactor { model: model(3.0, -0.7), shortfall, corrected_by: 0.2, ..plain }) as _
    };
    let mut factors: Vec<Box<dyn Factor>> =
        MOTION_SENSORS.iter().map(reading).chain([0.0, 0.1, SightingFactor::OFFSET].map(sighting)).collect();
    let (patch, information) =
        (PatchKeys { position: 0, heading: 1 }, [[9.0, 2.0, -1.0], [2.0, 5.0, 1.5], [-1.0, 1.5, 7.0]]);
    factors.push(Box::new(PatchSighting::new(time, patch, Pose::new(0.4, -1.0, 1.2), information.into())));
    for kind in [PriorKind::BodyVelocity, PriorKind::WorldVelocity] {
        for factor in &mut factors {
            let (ours, mut jacobian) = (linearise(&**factor, kind, &AT), [[0.0; 14]; 3]);
            for (axis, row) in jacobian.iter_mut().enumerate() {
                row[..6].copy_from_slice(&ours.by_state[axis]);
                let by_key = ours.keys.iter().flatten().zip(ours.by_variable[axis]);
                by_key.for_each(|(key, by)| row[6 + 2 * key..][..2].copy_from_slice(&by));
            }
            let expected = -numerical_jacobian(|x| linearise(&**factor, kind, x).residual.to_vec(), &AT);
            assert_close(&rows(&jacobian), &expected, 1e-8);
            for axis in 0..factor.weights().len() {
                factor.shift(axis, 0.01);
                let change = linearise(&**factor, kind, &AT).residual[axis] - ours.residual[axis];
                assert!((change - 0.01 * factor.weights()[axis]).abs() < 1e-12, "{:?}", factor.sensor());
            }
        }
    }
}

#[test]
fn the_flat_sighting_jacobians_match_numerical_differences() {
    let flat = |x: &[f64]| {
        model(3.0, -0.7).linearise_flat(&Viewpoint::new(Pose::new(1.0, -2.0, x[0])), [x[1], x[2]])
    };
    let (ours, at) = (flat(&[2.5, -1.5, 0.4]), [2.5, -1.5, 0.4]);
    let jacobian = [0, 1].map(|row| [ours.by_yaw[row], ours.by_landmark[row][0], ours.by_landmark[row][1]]);
    assert_close(&rows(&jacobian), &-numerical_jacobian(|x| flat(x).residual.to_vec(), &at), 1e-8);
}

#[test]
fn sighting_residual_is_the_difference_in_range_and_wrapped_bearing() {
    let base = Pose::new(AT[0], AT[1], AT[2]);
    let [x, y] = base.compose(&MOUNT).inverse().transform([AT[6], AT[7]]);
    for error in [0.0, 1e-4, -0.099, 0.101, 2.0, -3.1, TAU + 0.01] {
        let factor =
            model(x.hypot(y) + 0.1, y.atan2(x) + error).linearise(&Viewpoint::new(base), [AT[6], AT[7]]);
        assert!((factor.residual[0] - 0.1 / 0.2).abs() < 1e-12);
        assert!((factor.residual[1] - wrap(error) / 0.1).abs() < 1e-12, "at {error}");
    }
}

#[test]
fn each_weight_is_the_slope_of_its_loss() {
    for kind in [LossKind::None, LossKind::Huber, LossKind::Cauchy, LossKind::GemanMcclure] {
        let loss = Loss::new(&RobustParams { kind, scale: 2.0, ..RobustParams::default() });
        for squared in [0.5, 3.9, 4.1, 50.0] {
            let slope = numerical_jacobian(|x| vec![loss.weigh(x[0]).0], &[squared])[0];
            assert!((loss.weigh(squared).1 - 2.0 * slope).abs() < 1e-7, "{kind:?} at {squared}");
        }
    }
}
