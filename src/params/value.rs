//! Parameters by dotted name, as ROS and the command line see them.

use std::fmt;

use serde_json::Value as Tree;

use super::{ParamError, Params, ranges};

/// The value of one parameter.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// No value, for a parameter that may be left out.
    Unset,
    /// True or false.
    Bool(bool),
    /// A whole number; also accepted where a double is meant.
    Integer(i64),
    /// A number.
    Double(f64),
    /// A name, a path or one of several choices.
    Text(String),
    /// A list of numbers.
    Doubles(Vec<f64>),
}

/// As it is written in a parameter file.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unset => f.write_str("unset"),
            Self::Bool(value) => write!(f, "{value}"),
            Self::Integer(value) => write!(f, "{value}"),
            Self::Double(value) => write!(f, "{value:?}"),
            Self::Text(value) => write!(f, "{}", Tree::from(value.as_str())),
            Self::Doubles(values) => write!(f, "{values:?}"),
        }
    }
}

impl Params {
    /// Every parameter's dotted name and value, sorted by name.
    pub fn entries(&self) -> Vec<(String, Value)> {
        let mut entries = Vec::new();
        flatten("", &self.tree(), &Self::default().tree(), &mut entries);
        entries
    }

    /// Sets one parameter, or changes nothing and says what is wrong with the name or the value.
    /// What depends on several parameters is left to [`Params::validate`].
    pub fn set(&mut self, name: &str, value: Value) -> Result<(), ParamError> {
        let default = Self::default_of(name).ok_or_else(|| {
            let nearest = Self::nearest_name(name).0;
            ParamError::new(name, format!("no such name (given {value}); the nearest is {nearest}"))
        })?;
        let refusal = |expected| ParamError::new(name, format!("{value} is not {expected}"));
        let converted = convert(&value, &default).map_err(refusal)?;
        ranges::check(name, &converted)?;

        let leaf = match converted {
            Value::Unset => Tree::Null,
            Value::Bool(value) => value.into(),
            Value::Integer(value) => value.into(),
            Value::Double(value) => value.into(),
            Value::Text(value) => value.into(),
            Value::Doubles(values) => values.into(),
        };
        *self = self.with(name, leaf).map_err(refusal)?;
        Ok(())
    }

    /// A copy with `leaf` for the known parameter `name`, or a description of what it should be.
    pub(super) fn with(&self, name: &str, leaf: Tree) -> Result<Self, String> {
        let mut tree = self.tree();
        *name.split('.').fold(&mut tree, |group, key| &mut group[key]) = leaf;
        serde_json::from_value(tree).map_err(|error| {
            let error = error.to_string().replace('`', "");
            error.rsplit_once(", expected ").map_or(&*error, |(_, expected)| expected).to_owned()
        })
    }

    /// The default of the parameter called `name`, which also tells its type.
    pub(crate) fn default_of(name: &str) -> Option<Value> {
        Self::default().entries().into_iter().find(|(known, _)| known == name).map(|(_, value)| value)
    }

    /// The valid name most like `name`, and the likeness from 0 to 1.
    pub(crate) fn nearest_name(name: &str) -> (String, f64) {
        let name = name.chars().take(100).collect::<String>().to_lowercase();
        let scored = Self::default().entries().into_iter().map(|(known, _)| {
            let (group, leaf) = known.split_once('.').unwrap_or(("", &known));
            let misplaced = name.rsplit('.').next() == Some(leaf) || name == group;
            let spelling = strsim::normalized_damerau_levenshtein(&name, &known);
            let likeness = if misplaced { spelling.max(0.6 + 0.1 * spelling) } else { spelling };
            (known, likeness)
        });
        scored.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
    }

    fn tree(&self) -> Tree {
        serde_json::to_value(self).expect("parameters are plain data")
    }
}

fn flatten(name: &str, tree: &Tree, default: &Tree, entries: &mut Vec<(String, Value)>) {
    // The tree holds null in place of a number that is not finite.
    let double = |number: &Tree| number.as_f64().unwrap_or(f64::NAN);
    let value = match tree {
        Tree::Object(group) => {
            for (key, child) in group {
                let name = if name.is_empty() { key.clone() } else { format!("{name}.{key}") };
                flatten(&name, child, &default[key], entries);
            }
            return;
        }
        Tree::Null if default.is_null() => Value::Unset,
        Tree::Null | Tree::Number(_) => tree.as_i64().map_or(Value::Double(double(tree)), Value::Integer),
        Tree::Bool(value) => Value::Bool(*value),
        Tree::String(value) => Value::Text(value.clone()),
        Tree::Array(values) => Value::Doubles(values.iter().map(double).collect()),
    };
    entries.push((name.to_owned(), value));
}

/// `value` in the type of `default`, or a description of that type.
pub(super) fn convert(value: &Value, default: &Value) -> Result<Value, String> {
    use Value::{Bool, Double, Doubles, Integer, Text, Unset};
    match (default, value) {
        (Bool(_), Bool(_)) | (Integer(_), Integer(_)) | (Double(_), Double(_)) | (Text(_), Text(_)) => {
            Ok(value.clone())
        }
        (Bool(_), _) => Err("true or false".into()),
        (Integer(_), Double(number)) if number.fract() == 0.0 => Ok(Integer(*number as i64)),
        (Integer(_), _) => Err("a whole number".into()),
        (Double(_), Integer(number)) => Ok(Double(*number as f64)),
        (Double(_), _) => Err("a number".into()),
        (Text(_), Unset) => Ok(Text(String::new())),
        (Text(_), _) => Err("text".into()),
        (Doubles(default), Doubles(given)) if given.len() == default.len() => Ok(value.clone()),
        (Doubles(default), _) => Err(format!("a list of {} numbers", default.len())),
        // The parameters that may be left out are poses.
        (Unset, Doubles(given)) if given.len() == 3 => Ok(value.clone()),
        (Unset, Doubles(given)) if given.is_empty() => Ok(Unset),
        (Unset, Unset) => Ok(Unset),
        (Unset, _) => Err("a list of 3 numbers: x, y and yaw".into()),
    }
}
