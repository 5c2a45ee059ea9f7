//! The standard parameter services. r2r's own panic when a caller has gone, and cannot mark
//! a parameter read-only.

use std::sync::Arc;

use r2r::rcl_interfaces::msg::{
    FloatingPointRange, IntegerRange, ListParametersResult, Parameter, ParameterDescriptor, ParameterType,
    ParameterValue, SetParametersResult,
};
use r2r::rcl_interfaces::srv::{
    DescribeParameters, GetParameterTypes, GetParameters, ListParameters, SetParameters,
    SetParametersAtomically,
};

use super::intake::Intake;
use super::services::ServiceGroup;
use super::shared::Shared;
use super::{convert, maps};
use crate::params::Value;
use crate::params::description::Description;
use crate::{ParamError, Params};

const USE_SIM_TIME: &str = "use_sim_time";

const BOOL: u8 = ParameterType::PARAMETER_BOOL as u8;
const INTEGER: u8 = ParameterType::PARAMETER_INTEGER as u8;
const DOUBLE: u8 = ParameterType::PARAMETER_DOUBLE as u8;
const STRING: u8 = ParameterType::PARAMETER_STRING as u8;
const INTEGERS: u8 = ParameterType::PARAMETER_INTEGER_ARRAY as u8;
const DOUBLES: u8 = ParameterType::PARAMETER_DOUBLE_ARRAY as u8;
const NOT_SET: u8 = ParameterType::PARAMETER_NOT_SET as u8;

/// Whether the publishers or the input stage read it afresh; the estimator reads its own once.
fn changes_at_run_time(name: &str) -> bool {
    let single = [
        "publish_rate",
        "publish_tf",
        "extrapolate_to_now",
        "trajectory.step",
        "map.save",
        "map.save_interval",
        "noise_from",
        "imu.angular_stddev",
        "sensor.pose",
    ];
    let in_group = ["odometry.", "landmarks.", "scan."].iter().any(|group| name.starts_with(group));
    single.contains(&name) || (in_group && !["scan.enabled", "scan.walls"].contains(&name))
}

pub fn offer(group: &ServiceGroup<Arc<Shared>>, intake: &mut Intake) -> r2r::Result<()> {
    group.offer::<GetParameters::Service>(intake, "~/get_parameters", |shared, request| {
        GetParameters::Response { values: look_up(shared, &request.names).collect() }
    })?;
    group.offer::<GetParameterTypes::Service>(intake, "~/get_parameter_types", |shared, request| {
        GetParameterTypes::Response { types: look_up(shared, &request.names).map(|v| v.type_).collect() }
    })?;
    group.offer::<DescribeParameters::Service>(intake, "~/describe_parameters", |_, request| {
        let descriptors = request.names.iter().map(|name| describe(name)).collect();
        DescribeParameters::Response { descriptors }
    })?;
    group.offer::<ListParameters::Service>(intake, "~/list_parameters", |shared, request| {
        ListParameters::Response { result: list(shared, request) }
    })?;
    group.offer::<SetParameters::Service>(intake, "~/set_parameters", |shared, request| {
        let results = request.parameters.chunks(1).map(|one| set(shared, one)).collect();
        SetParameters::Response { results }
    })?;
    group.offer::<SetParametersAtomically::Service>(
        intake,
        "~/set_parameters_atomically",
        |shared, request| SetParametersAtomically::Response { result: set(shared, &request.parameters) },
    )
}

fn entries(shared: &Shared) -> Vec<(String, Value)> {
    let mut entries = shared.params().entries();
    entries.push((USE_SIM_TIME.to_owned(), Value::Bool(shared.clock.is_simulated())));
    entries
}

fn look_up(shared: &Shared, names: &[String]) -> impl Iterator<Item = ParameterValue> {
    let entries = entries(shared);
    names.iter().map(move |name| {
        encode(entries.iter().find(|(known, _)| known == name).map_or(&Value::Unset, |(_, value)| value))
    })
}

fn describe(name: &str) -> ParameterDescriptor {
    let read_only = !changes_at_run_time(name);
    let mut descriptor = ParameterDescriptor { name: name.to_owned(), read_only, ..Default::default() };
    if name == USE_SIM_TIME {
        descriptor.type_ = BOOL;
        descriptor.description = "follow /clock instead of the system's clock".to_owned();
    } else if let Some(Description { meaning, default, range, constraints }) = Description::of(name) {
        descriptor.type_ = if default == Value::Unset { DOUBLES } else { encode(&default).type_ };
        descriptor.description = meaning.to_owned();
        descriptor.additional_constraints = constraints;
        match (default, range) {
            (Value::Integer(_), Some((least, greatest))) => {
                let (from_value, to_value) = (least as i64, greatest as i64);
                descriptor.integer_range.push(IntegerRange { from_value, to_value, step: 1 });
            }
            (_, Some((from_value, to_value))) => {
                descriptor.floating_point_range.push(FloatingPointRange { from_value, to_value, step: 0.0 });
            }
            (_, None) => {}
        }
    }
    descriptor
}

fn list(shared: &Shared, request: &ListParameters::Request) -> ListParametersResult {
    let is_shallow = |rest: &str| request.depth == 0 || (rest.matches('.').count() as u64) < request.depth;
    let is_under = |name: &str, prefix: &str| {
        name.strip_prefix(prefix).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
    };
    let mut names: Vec<_> = entries(shared).into_iter().map(|(name, _)| name).collect();
    names.retain(|name| match &request.prefixes[..] {
        [] => is_shallow(name),
        prefixes => prefixes.iter().any(|prefix| is_under(name, prefix)),
    });
    let mut prefixes: Vec<_> =
        names.iter().filter_map(|name| Some(name.rsplit_once('.')?.0.to_owned())).collect();
    prefixes.dedup();
    ListParametersResult { names, prefixes }
}

/// Sets all of `changes` or none.
fn set(shared: &Shared, changes: &[Parameter]) -> SetParametersResult {
    let reason = try_set(shared, changes).err().map(|error| convert::text(&error.to_string()));
    SetParametersResult { successful: reason.is_none(), reason: reason.unwrap_or_default() }
}

fn try_set(shared: &Shared, changes: &[Parameter]) -> Result<(), ParamError> {
    let before = shared.params();
    let mut params = (*before).clone();
    for Parameter { name, value } in changes {
        let value = decode(value).ok_or_else(|| ParamError::new(name, "a list must be of numbers"))?;
        let changed = if name == USE_SIM_TIME {
            value != Value::Bool(shared.clock.is_simulated())
        } else {
            let unchanged = params.clone();
            params.set(name, value)?;
            params != unchanged
        };
        if changed && !changes_at_run_time(name) {
            return Err(ParamError::new(name, "it is read at start-up; restart the node to change it"));
        }
    }
    params.validate()?;
    if params.map.save != before.map.save {
        maps::check_destination(&params)?;
    }
    if params != *before {
        tracing::info!("parameters changed: {}", differences(&params, &before));
        shared.params.send_replace(Arc::new(params));
    }
    Ok(())
}

/// The parameters in which `params` differs from `other`, for the log.
pub fn differences(params: &Params, other: &Params) -> String {
    let differing = params.entries().into_iter().zip(other.entries()).filter(|(ours, theirs)| ours != theirs);
    let words: Vec<_> = differing.map(|((name, value), _)| format!("{name}:={value}")).collect();
    if words.is_empty() { "none".to_owned() } else { words.join(" ") }
}

fn encode(value: &Value) -> ParameterValue {
    let blank = ParameterValue::default();
    match value {
        Value::Unset => blank,
        &Value::Bool(bool_value) => ParameterValue { type_: BOOL, bool_value, ..blank },
        &Value::Integer(integer_value) => ParameterValue { type_: INTEGER, integer_value, ..blank },
        &Value::Double(double_value) => ParameterValue { type_: DOUBLE, double_value, ..blank },
        Value::Text(text) => ParameterValue { type_: STRING, string_value: convert::text(text), ..blank },
        Value::Doubles(list) => ParameterValue { type_: DOUBLES, double_array_value: list.clone(), ..blank },
    }
}

fn decode(value: &ParameterValue) -> Option<Value> {
    Some(match value.type_ {
        NOT_SET => Value::Unset,
        BOOL => Value::Bool(value.bool_value),
        INTEGER => Value::Integer(value.integer_value),
        DOUBLE => Value::Double(value.double_value),
        STRING => Value::Text(value.string_value.clone()),
        INTEGERS => Value::Doubles(value.integer_array_value.iter().map(|&number| number as f64).collect()),
        DOUBLES => Value::Doubles(value.double_array_value.clone()),
        _ => return None,
    })
}
