//! What each parameter means and may be, for `ros2 param describe`.

use super::{Params, Value, ranges, value};

/// The comment beside each parameter is its meaning.
const REFERENCE: &str = include_str!("../../config/gp_steam.yaml");

#[derive(Debug, PartialEq)]
pub(crate) struct Description {
    pub meaning: &'static str,
    /// It also tells the type.
    pub default: Value,
    /// The least and the greatest value of a single number.
    pub range: Option<(f64, f64)>,
    /// The choices, or a list's length and range; else empty.
    pub constraints: String,
}

impl Description {
    pub fn of(name: &str) -> Option<Self> {
        let default = Params::default_of(name)?;
        let (range, constraints) = match (&default, ranges::range_of(name)) {
            (Value::Doubles(_) | Value::Unset, Some((least, greatest))) => {
                let list = value::convert(&Value::Bool(false), &default).err().unwrap_or_default();
                (None, format!("{list}, each from {least} to {greatest}"))
            }
            // No choice is called "", so the refusal lists them all.
            (Value::Text(_), _) => (None, Params::default().with(name, "".into()).err().unwrap_or_default()),
            (_, range) => (range, String::new()),
        };
        Some(Self { meaning: meaning_in(REFERENCE, name).unwrap_or_default(), default, range, constraints })
    }
}

fn meaning_in<'a>(file: &'a str, name: &str) -> Option<&'a str> {
    let mut groups: Vec<(usize, &str)> = Vec::new();
    for line in file.lines().skip_while(|line| line.trim() != "ros__parameters:").skip(1) {
        let depth = line.len() - line.trim_start().len();
        // A parameter that is unset by default stands in a comment.
        let entry = line.trim_start_matches([' ', '#']).split_once(':');
        let Some((key, rest)) = entry.filter(|(key, _)| !key.contains(' ')) else { continue };
        let (value, comment) = rest.split_once(" # ").unwrap_or((rest, ""));
        groups.retain(|(outer, _)| *outer < depth);
        if value.trim().is_empty() {
            groups.push((depth, key));
        } else if groups.iter().map(|(_, group)| *group).chain(key.split('.')).eq(name.split('.')) {
            return Some(comment.trim());
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_parameter_has_a_meaning_and_every_number_its_limits() {
        for (name, default) in Params::default().entries() {
            let Description { meaning, range, constraints, .. } = Description::of(&name).unwrap();
            assert!(!meaning.is_empty(), "{name} has no comment beside it in config/gp_steam.yaml");
            assert_eq!(range.is_some(), matches!(default, Value::Integer(_) | Value::Double(_)), "{name}");
            let is_list = matches!(default, Value::Doubles(_) | Value::Unset);
            assert_eq!(constraints.contains("each from"), is_list, "{name}");
        }
        assert_eq!(Description::of("prior"), None);
    }

    #[test]
    fn choices_and_lists_are_spelt_out() {
        for (name, constraints) in [
            ("prior.kind", "one of body_velocity, world_velocity, matern"),
            ("noise_from", "message or parameters"),
            ("prior.qc", "a list of 3 numbers, each from 0.000000001 to 1000000"),
            ("sensor.pose", "a list of 3 numbers: x, y and yaw, each from -1000 to 1000"),
            ("frames.map", ""),
        ] {
            assert_eq!(Description::of(name).unwrap().constraints, constraints);
        }
    }

    #[test]
    fn a_meaning_is_that_of_the_parameter_in_its_own_group() {
        let file = "/**:\n  ros__parameters:\n    a:\n      gate: 1  # first: of a\n      # a note: none\n    \
                    b:  # a group\n      gate: 2  # second\n    # c.pose: [0]  # unset\n    gate: 3  # third\n";
        let meanings = ["a.gate", "b.gate", "c.pose", "gate", "b"].map(|name| meaning_in(file, name));
        assert_eq!(meanings, [Some("first: of a"), Some("second"), Some("unset"), Some("third"), None]);
    }
}
