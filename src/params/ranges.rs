//! What values each parameter may take.

use super::{ParamError, Params, Value};

/// The least and the greatest value of every numeric parameter, or of each entry of a list.
const RANGES: &[(&str, f64, f64)] = &[
    ("association.confirmations", 1.0, 1000.0),
    ("association.gate", 0.1, 100.0),
    ("calibration.odometry_delay", -1.0, 1.0),
    ("calibration.speed_scale", -1e4, 1e4),
    ("calibration.travel_angle", -7.0, 7.0),
    ("calibration.yaw_per_metre", -100.0, 100.0),
    ("calibration.yaw_rate_scale", -1e4, 1e4),
    ("imu.angular_stddev", 1e-6, 1e3),
    ("initial_pose", -1e8, 1e8),
    ("initial_pose_stddev", 1e-6, 1e4),
    ("knots.spacing", 0.0, 10.0),
    ("landmarks.bearing_stddev", 1e-6, 10.0),
    ("landmarks.delay", -3600.0, 3600.0),
    ("landmarks.max_range", 0.01, 1e6),
    ("landmarks.range_stddev", 1e-6, 1e3),
    ("map.save_interval", 0.0, 1e6),
    ("map.stddev", 1e-6, 1e3),
    ("odometry.angular_stddev", 1e-6, 1e3),
    ("odometry.lateral_stddev", 1e-6, 1e3),
    ("odometry.linear_stddev", 1e-6, 1e3),
    ("prior.length_scale", 0.01, 1e6),
    ("prior.qc", 1e-9, 1e6),
    ("publish_rate", 0.01, 1000.0),
    ("robust.gate", 1.0, 1e6),
    ("robust.scale", 0.01, 1e3),
    ("scan.delay", -3600.0, 3600.0),
    ("scan.max_radius", 0.001, 10.0),
    ("scan.min_beams", 3.0, 1000.0),
    ("scan.min_radius", 0.0, 10.0),
    ("scan.range_stddev", 1e-4, 1.0),
    ("scan.reflector_intensity", 0.0, 1e9),
    ("scan.reflector_radius", 0.0, 10.0),
    ("sensor.pose", -1e3, 1e3),
    ("trajectory.history", 0.0, 1e6),
    ("trajectory.horizon", 0.0, 3600.0),
    ("trajectory.step", 0.001, 3600.0),
    ("window", 0.01, 3600.0),
];

/// The longest name or path, in bytes.
const MAX_TEXT: usize = 4096;

pub(super) fn range_of(name: &str) -> Option<(f64, f64)> {
    RANGES.iter().find(|(known, ..)| *known == name).map(|&(_, least, greatest)| (least, greatest))
}

pub(super) fn check(name: &str, value: &Value) -> Result<(), ParamError> {
    let refuse = |problem: &str| Err(ParamError::new(name, format!("{value} {problem}")));
    let (least, greatest) = range_of(name).unwrap_or((f64::MIN, f64::MAX));
    let outside = |number: &f64| !(least..=greatest).contains(number);
    let range = format!("outside the range {least} to {greatest}");
    match value {
        Value::Integer(number) if outside(&(*number as f64)) => refuse(&format!("is {range}")),
        Value::Double(number) if outside(number) => refuse(&format!("is {range}")),
        Value::Doubles(numbers) if numbers.iter().any(outside) => refuse(&format!("has an entry {range}")),
        Value::Text(text) if text.len() > MAX_TEXT => refuse(&format!("is longer than {MAX_TEXT} bytes")),
        Value::Text(text) if text.contains(char::is_control) => refuse("holds a control character"),
        Value::Text(text) if text.contains(char::REPLACEMENT_CHARACTER) => {
            refuse("is not UTF-8; save the file as UTF-8")
        }
        Value::Text(text) if name == "frames.map" && text.trim_matches('/').is_empty() => {
            refuse("is not a frame name")
        }
        Value::Double(scale)
            if name.starts_with("calibration.") && name.ends_with("_scale") && scale.abs() < 1e-4 =>
        {
            refuse("is zero or nearly so; 1 leaves the odometry as it is")
        }
        _ => Ok(()),
    }
}

impl Params {
    /// Checks every value against its range, and the values against each other.
    pub fn validate(&self) -> Result<(), ParamError> {
        self.entries().iter().try_for_each(|(name, value)| check(name, value))?;
        let frames = [("map", &self.frames.map), ("odom", &self.frames.odom), ("base", &self.frames.base)]
            .map(|(role, frame)| (role, frame.trim_start_matches('/')));
        for (a, b) in [(0, 1), (0, 2), (1, 2)] {
            let ((role, frame), (other, same)) = (frames[a], frames[b]);
            if !frame.is_empty() && frame == same {
                let problem = format!("{frame:?} is also frames.{role}; the two must differ");
                return Err(ParamError::new(&format!("frames.{other}"), problem));
            }
        }
        if self.scan.walls && !self.scan.enabled {
            return Err(ParamError::new("scan.walls", "true needs scans; set scan.enabled too"));
        }
        if self.scan.min_radius > self.scan.max_radius {
            let problem =
                format!("{} is above scan.max_radius, {}", self.scan.min_radius, self.scan.max_radius);
            return Err(ParamError::new("scan.min_radius", problem));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exactly_the_numeric_parameters_have_ranges() {
        let entries = Params::default().entries();
        let numeric = entries.iter().filter(|(_, value)| !matches!(value, Value::Bool(_) | Value::Text(_)));
        let mut ranged: Vec<_> = RANGES.iter().map(|range| range.0).collect();
        ranged.sort_unstable();
        assert_eq!(numeric.map(|(name, _)| name.as_str()).collect::<Vec<_>>(), ranged);
    }

    #[test]
    fn validate_catches_fields_that_were_set_directly() {
        assert_eq!(Params::default().validate(), Ok(()));
        type Spoil = fn(&mut Params);
        let faults: [(&str, Spoil); 4] = [
            ("window", |params| params.window = f64::NAN),
            ("prior.qc", |params| params.prior.qc[1] = 0.0),
            ("sensor.pose", |params| params.sensor.pose = Some([0.0, f64::INFINITY, 0.0])),
            ("frames.base", |params| params.frames.base = "/map".into()),
        ];
        for (name, spoil) in faults {
            let mut params = Params::default();
            spoil(&mut params);
            assert_eq!(params.validate().unwrap_err().name, name);
        }
    }
}
