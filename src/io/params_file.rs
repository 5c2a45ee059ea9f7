//! ROS 2 parameter files, and `name:=value` overrides.

use std::path::Path;

use super::yaml::{self, Node};
use super::{FileError, InFile, atomic, text};
use crate::params::Value;
use crate::{ParamError, Params};

const MAX_MIB: u64 = 1;
/// The longest node or parameter name, as in ROS.
const MAX_NAME: usize = 255;
const NODE_NAME: &str = "gp_steam";

/// Sets the parameters that the file gives to the fully qualified `node`, or with `None` to a node called
/// `gp_steam` in any namespace. On an error nothing is changed.
pub fn apply(params: &mut Params, path: &Path, node: Option<&str>) -> Result<(), FileError> {
    apply_text(params, &text::read(path, MAX_MIB)?, node).in_file(path)
}

/// Sets one parameter from `name:=value`, with the value in YAML.
pub fn apply_override(params: &mut Params, assignment: &str) -> Result<(), ParamError> {
    let (name, value) = parse_override(assignment)?;
    assign(params, name, &value)
}

/// What `name:=value` says of `use_sim_time`.
#[cfg(feature = "ros")]
pub(crate) fn use_sim_time_override(assignment: &str) -> Result<Option<bool>, ParamError> {
    let (name, value) = parse_override(assignment)?;
    let refusal = || {
        let given = assignment.split_once(":=").map_or("", |(_, given)| without_document_end(given));
        ParamError::new(name, format!("{given:?} is not true or false"))
    };
    (name == "use_sim_time").then(|| as_bool(&value).ok_or_else(refusal)).transpose()
}

fn parse_override(assignment: &str) -> Result<(&str, Node), ParamError> {
    let (name, document) =
        assignment.split_once(":=").ok_or_else(|| ParamError::new(assignment, "write it as name:=value"))?;
    let name = name.trim();
    let name = name.strip_prefix("gp_steam:").unwrap_or(name);
    let (given, default) = (without_document_end(document), Params::default_of(name));
    let parsed = match (&default, given.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'))) {
        // launch_ros's `SetParameter` writes a list as Python prints a tuple.
        (Some(Value::Doubles(_) | Value::Unset), Some(items)) => yaml::parse_tree(&format!("[{items}]")),
        _ => yaml::parse_tree(given),
    };
    let value = match parsed {
        // A program wrote it as YAML, and may have folded it over several lines.
        Ok(text @ Node::Text(_)) if given != document.trim() => text,
        // A path may hold `#` or `: `, which mean something else in YAML.
        Ok(value) if !matches!(default, Some(Value::Text(_))) || given.starts_with(['"', '\'']) => value,
        _ => Node::Text(given.to_owned()),
    };
    Ok((name, value))
}

/// launch_ros's `Parameter` writes its value as a whole YAML document, whose last line may be `...`.
fn without_document_end(document: &str) -> &str {
    document.trim_end().strip_suffix("\n...").unwrap_or(document).trim()
}

/// What the file says of `use_sim_time`, which is ROS's own parameter and not one of [`Params`].
pub fn use_sim_time(path: &Path, node: Option<&str>) -> Result<Option<bool>, FileError> {
    let tree = yaml::parse_tree(&text::read(path, MAX_MIB)?).in_file(path)?;
    let sections = sections(&tree).in_file(path)?;
    let ours = select(&sections, node).in_file(path)?;
    let given = ours.iter().flat_map(|section| &section.values).rfind(|(name, _)| name == "use_sim_time");
    let refusal = || ParamError::new("use_sim_time", "the value is not true or false");
    given.map(|(_, value)| as_bool(value).ok_or_else(refusal)).transpose().in_file(path)
}

/// Writes every parameter that has a value, for a node called `gp_steam` in any namespace or by any other name.
pub fn save(path: &Path, params: &Params) -> Result<(), FileError> {
    let mut entries = params.entries();
    entries.retain(|(_, value)| *value != Value::Unset);
    entries.sort_by_key(|(name, _)| name.contains('.'));
    atomic::write(path, |out| {
        writeln!(out, "/**:\n  ros__parameters:")?;
        let mut open_group = "";
        for (name, value) in &entries {
            match name.split_once('.') {
                None => writeln!(out, "    {name}: {value}")?,
                Some((group, leaf)) => {
                    if std::mem::replace(&mut open_group, group) != group {
                        writeln!(out, "    {group}:")?;
                    }
                    writeln!(out, "      {leaf}: {value}")?;
                }
            }
        }
        Ok(())
    })
}

pub(super) fn apply_text(params: &mut Params, text: &str, node: Option<&str>) -> Result<(), String> {
    let tree = yaml::parse_tree(text)?;
    let sections = sections(&tree)?;
    let ours = select(&sections, node)?;
    if ours.is_empty() && !sections.is_empty() {
        let names = text::excerpt(&sections.iter().map(Section::name).collect::<Vec<_>>().join(", "));
        let problem = format!("no section for {}, only for {names}", node.unwrap_or(NODE_NAME));
        match node {
            // A launch file may hand every node the same files.
            Some(_) => tracing::warn!("a parameter file has {problem}"),
            None => return Err(format!("{problem}; choose one with --node")),
        }
    }
    let has_other_nodes = ours.len() < sections.len();
    let mut changed = params.clone();
    for section in ours {
        let shared = has_other_nodes && section.is_for_any_node();
        for (name, value) in &section.values {
            if shared && !is_ros_own(name) && Params::nearest_name(name).1 < 0.7 {
                tracing::warn!("{name} under {} is left to the file's other nodes", section.name());
            } else {
                assign(&mut changed, name, value).map_err(|error| error.to_string())?;
            }
        }
    }
    *params = changed;
    Ok(())
}

/// Whether rcl itself declares the parameter.
fn is_ros_own(name: &str) -> bool {
    matches!(name, "use_sim_time" | "start_type_description_service") || name.starts_with("qos_overrides.")
}

fn assign(params: &mut Params, name: &str, given: &Node) -> Result<(), ParamError> {
    if is_ros_own(name) {
        return Ok(());
    }
    let default = Params::default_of(name);
    let is_group = || params.entries().iter().any(|(known, _)| known.starts_with(&format!("{name}.")));
    let number = |item: &Node| match item {
        Node::Integer(number) => Ok(*number as f64),
        Node::Double(number) => Ok(*number),
        Node::Text(text) => Err(ParamError::new(name, format!("{text:?} in the list is not a number"))),
        _ => Err(ParamError::new(name, "the list holds something other than numbers")),
    };
    let value = match given {
        // A group whose entries are all commented out.
        Node::Null if default.is_none() && is_group() => return Ok(()),
        Node::Null => Value::Unset,
        Node::Bool(value) => Value::Bool(*value),
        Node::Integer(value) => Value::Integer(*value),
        Node::Double(value) => Value::Double(*value),
        Node::Text(text) => match (default, as_bool(given)) {
            (Some(Value::Bool(_)), Some(value)) => Value::Bool(value),
            _ => Value::Text(text.clone()),
        },
        Node::List(items) => Value::Doubles(items.iter().map(number).collect::<Result<_, _>>()?),
        Node::Map(_) => return Err(ParamError::new(name, "a mapping is not a value")),
    };
    params.set(name, value)
}

/// ROS reads the truth values of YAML 1.1.
fn as_bool(value: &Node) -> Option<bool> {
    match value {
        Node::Bool(value) => Some(*value),
        Node::Text(text) => match text.to_ascii_lowercase().as_str() {
            "true" | "y" | "yes" | "on" => Some(true),
            "false" | "n" | "no" | "off" => Some(false),
            _ => None,
        },
        _ => None,
    }
}

/// What stands under one `ros__parameters`.
struct Section<'a> {
    /// The node's name, split at slashes; `*` stands for one part and `**` for any number.
    pattern: Vec<&'a str>,
    values: Vec<(String, &'a Node)>,
}

impl Section<'_> {
    fn name(&self) -> String {
        format!("/{}", self.pattern.join("/"))
    }

    fn is_for_any_node(&self) -> bool {
        matches!(self.pattern.last(), Some(&("*" | "**")))
    }

    /// Higher for a section that names its node more exactly.
    fn rank(&self) -> (bool, usize) {
        (!self.is_for_any_node(), self.pattern.iter().filter(|part| !part.starts_with('*')).count())
    }

    fn matches(&self, node: &[&str]) -> bool {
        // A bare name serves in every namespace, where ROS would silently pass it over.
        if self.pattern.len() == 1 && self.pattern.last() == node.last() {
            return true;
        }
        let mut reached: Vec<bool> = (0..=node.len()).map(|count| count == 0).collect();
        for &part in &self.pattern {
            let next = |count: usize| match part {
                "**" => reached[..=count].contains(&true),
                _ => count > 0 && reached[count - 1] && (part == "*" || part == node[count - 1]),
            };
            reached = (0..=node.len()).map(next).collect();
        }
        reached[node.len()]
    }
}

fn sections(tree: &Node) -> Result<Vec<Section<'_>>, String> {
    let mut found = Vec::new();
    collect_sections(tree, &[], &mut found)?;
    Ok(found)
}

fn collect_sections<'a>(
    tree: &'a Node,
    path: &[&'a str],
    found: &mut Vec<Section<'a>>,
) -> Result<(), String> {
    let outside = |what: &str| {
        let fix = "parameters go under `/**:` and then `ros__parameters:`";
        format!("{} is outside any node's section; {fix}", text::excerpt(what))
    };
    let entries = match tree {
        Node::Map(entries) => entries,
        Node::Null => return Ok(()),
        _ if path.is_empty() => return Err(outside("the content")),
        _ => return Err(outside(&path.join("."))),
    };
    for (key, child) in entries {
        if key != "ros__parameters" {
            let path: Vec<_> = path.iter().copied().chain(key.split('/').filter(|p| !p.is_empty())).collect();
            if path.iter().map(|part| part.len() + 1).sum::<usize>() > MAX_NAME {
                return Err(format!("a node's name is longer than the limit of {MAX_NAME} bytes"));
            }
            collect_sections(child, &path, found)?;
        } else if path.is_empty() {
            return Err(outside(key));
        } else {
            let mut values = Vec::new();
            if *child != Node::Null {
                collect_values(String::new(), child, &mut values)?;
            }
            found.push(Section { pattern: path.to_vec(), values });
        }
    }
    Ok(())
}

fn collect_values<'a>(
    name: String,
    tree: &'a Node,
    found: &mut Vec<(String, &'a Node)>,
) -> Result<(), String> {
    if name.len() > MAX_NAME {
        return Err(format!("a parameter's name is longer than the limit of {MAX_NAME} bytes"));
    }
    match tree {
        Node::Map(entries) => entries.iter().try_for_each(|(key, child)| {
            collect_values(if name.is_empty() { key.clone() } else { format!("{name}.{key}") }, child, found)
        })?,
        _ if name.is_empty() => return Err("ros__parameters must hold lines of `name: value`".into()),
        _ => found.push((name, tree)),
    }
    Ok(())
}

/// The sections for `node`, the most exact last so that it wins.
fn select<'s, 'a>(sections: &'s [Section<'a>], node: Option<&str>) -> Result<Vec<&'s Section<'a>>, String> {
    let mut ours: Vec<&Section> = match node {
        Some(node) => {
            let node: Vec<_> = node.split('/').filter(|part| !part.is_empty()).collect();
            sections.iter().filter(|section| section.matches(&node)).collect()
        }
        None => {
            sections.iter().filter(|s| s.is_for_any_node() || s.pattern.ends_with(&[NODE_NAME])).collect()
        }
    };
    let mut robots = ours.iter().filter(|s| s.pattern.len() > 1 && !s.pattern[0].starts_with('*'));
    if let (None, Some(first)) = (node, robots.next())
        && let Some(second) = robots.find(|other| other.pattern[0] != first.pattern[0])
    {
        let (first, second) = (first.name(), second.name());
        return Err(format!("sections for both {first} and {second}; choose one with --node"));
    }
    ours.sort_by_key(|section| section.rank());
    Ok(ours)
}
