//! The node's command line.
//!
//! rcl refuses parameter files that people write, such as one with `[1.5, 0, 0]`, and r2r passes over
//! some sections without a word. So parameters are kept from rcl and read as the command-line tool reads them.

use std::os::unix::process::CommandExt;
use std::path::Path;

use super::process::NodeError;
use crate::Params;
use crate::io::params_file;

const USAGE: &str = "usage: gp_steam_node [--ros-args] [--params-file FILE]... [-p name:=value]... \
                     [--ros-args -r from:=to ...]";

#[derive(Debug, Default, PartialEq)]
pub struct Arguments {
    /// Each `--params-file` and `-p` with its value, in order.
    settings: Vec<[String; 2]>,
    remaps: Vec<String>,
    /// What is left for rcl.
    for_rcl: Vec<String>,
    rcl_sees_settings: bool,
}

impl Arguments {
    /// r2r hands rcl the process's own arguments, so where those hold parameters the program
    /// replaces itself, under the same process id, with the parameters moved out of `--ros-args`.
    pub fn of_process() -> Result<Self, NodeError> {
        let words = std::env::args_os().skip(1).map(|word| word.into_string());
        let words: Result<Vec<_>, _> = words.collect();
        let words = words.map_err(|word| NodeError::Usage(format!("the argument {word:?} is not UTF-8")))?;
        if words.iter().any(|word| word == "--help" || word == "-h") {
            println!("{USAGE}");
            std::process::exit(0);
        }
        let arguments = Self::parse(words).map_err(NodeError::Usage)?;
        if arguments.rcl_sees_settings {
            let mut again = std::process::Command::new(std::env::current_exe()?);
            // rcl takes any bare `a:=b` for a remapping, so flag and value travel as one word that it cannot read.
            again.args(arguments.settings.iter().map(|[flag, value]| format!("{flag}={value}")));
            return Err(again.arg("--ros-args").args(&arguments.for_rcl).exec().into());
        }
        Ok(arguments)
    }

    fn parse(words: Vec<String>) -> Result<Self, String> {
        let (mut parsed, mut in_ros_args) = (Self::default(), false);
        let mut words = words.into_iter();
        while let Some(word) = words.next() {
            let mut value = || words.next().ok_or_else(|| format!("{word} needs a value"));
            match word.as_str() {
                "--ros-args" => in_ros_args = true,
                "--" => in_ros_args = false,
                "-p" | "--param" | "--params-file" => {
                    parsed.settings.push([word.clone(), value()?]);
                    parsed.rcl_sees_settings = true;
                }
                "-r" | "--remap" if in_ros_args => {
                    let rule = value()?;
                    if !rule.contains(":=") {
                        return Err(format!("{word} {rule}: write the remapping as from:=to"));
                    }
                    parsed.remaps.push(rule.clone());
                    parsed.for_rcl.extend([word, rule]);
                }
                "-e" | "--enclave" | "--log-level" | "--log-config-file" | "--log-file-name"
                    if in_ros_args =>
                {
                    parsed.for_rcl.extend([word.clone(), value()?]);
                }
                _ if in_ros_args && (word.starts_with("--enable-") || word.starts_with("--disable-")) => {
                    parsed.for_rcl.push(word);
                }
                _ => match word.split_once('=') {
                    Some((flag @ ("-p" | "--param" | "--params-file"), value)) => {
                        parsed.settings.push([flag.to_owned(), value.to_owned()]);
                    }
                    _ => return Err(format!("unexpected argument {word}; {USAGE}")),
                },
            }
        }
        Ok(parsed)
    }

    /// The parameters and `use_sim_time` for the fully qualified `node`. The last setting wins.
    pub fn params(&self, node: &str) -> Result<(Params, bool), NodeError> {
        let (mut params, mut use_sim_time) = (Params::default(), false);
        for [flag, value] in &self.settings {
            if flag == "--params-file" {
                params_file::apply(&mut params, Path::new(value), Some(node))?;
                use_sim_time =
                    params_file::use_sim_time(Path::new(value), Some(node))?.unwrap_or(use_sim_time);
            } else if let Some(assignment) = addressed_to(node, value) {
                params_file::apply_override(&mut params, assignment)?;
                use_sim_time = params_file::use_sim_time_override(assignment)?.unwrap_or(use_sim_time);
            }
        }
        params.validate()?;
        Ok((params, use_sim_time))
    }

    /// The full name of `topic` after remapping, which r2r does not tell.
    pub fn resolve(&self, node: &str, topic: &str) -> String {
        let topic = expand(node, topic);
        let rules = self.remaps.iter().map(|rule| rule.replacen("rostopic://", "", 1));
        let replaced = rules.filter(|rule| !rule.contains("rosservice://")).find_map(|rule| {
            let (from, to) = addressed_to(node, &rule)?.split_once(":=")?;
            (expand(node, from) == topic).then(|| expand(node, to))
        });
        replaced.unwrap_or(topic)
    }
}

/// `rule` without its `node:` prefix, or `None` if that names another node.
fn addressed_to<'a>(node: &str, rule: &'a str) -> Option<&'a str> {
    match rule.split_once(':') {
        Some((target, rest)) if !rest.starts_with('=') && rest.contains(":=") => {
            (node == target || node.rsplit('/').next() == Some(target)).then_some(rest)
        }
        _ => Some(rule),
    }
}

fn expand(node: &str, topic: &str) -> String {
    let (namespace, name) = node.rsplit_once('/').unwrap_or(("", node));
    let topic = topic.replace("{node}", name).replace("{namespace}", namespace).replace("{ns}", namespace);
    match topic.strip_prefix('~') {
        Some(rest) => format!("{node}{rest}"),
        None if topic.starts_with('/') => topic,
        None => format!("{namespace}/{topic}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(line: &str) -> Result<Arguments, String> {
        Arguments::parse(line.split(' ').map(str::to_owned).collect())
    }

    #[test]
    fn the_first_rule_for_this_node_remaps_a_topic() {
        let rules = "--ros-args -r other:odom:=/no -r rosservice://odom:=/no -r /r1/odom:=wheels -r odom:=/no \
                     -r gp_steam:rostopic://scan:=~/scan -r /tf_static:=tf_static";
        let arguments = parse(rules).unwrap();
        let resolved =
            ["odom", "scan", "/tf_static", "landmarks"].map(|t| arguments.resolve("/r1/gp_steam", t));
        assert_eq!(resolved, ["/r1/wheels", "/r1/gp_steam/scan", "/r1/tf_static", "/r1/landmarks"]);
    }

    #[test]
    fn the_last_setting_for_this_node_wins() {
        let line = "--ros-args -p window:=2 -p gp_steam:window:=3 -p other:window:=4 -p use_sim_time:=True";
        let (params, use_sim_time) = parse(line).unwrap().params("/gp_steam").unwrap();
        assert_eq!((params.window, use_sim_time), (3.0, true));
    }

    #[test]
    fn use_sim_time_is_read_as_launch_ros_writes_it() {
        let read = |rule: &str| parse(&format!("-p {rule}")).unwrap().params("/r1/slam").map(|(_, on)| on);
        for (rule, expected) in [
            ("use_sim_time:=true\n...\n", true),
            ("use_sim_time:=false\n...\n", false),
            ("use_sim_time:='true'\n", true),
            ("slam:use_sim_time:=true\n...\n", true),
            ("other:use_sim_time:=true\n...\n", false),
        ] {
            assert_eq!(read(rule).unwrap(), expected, "{rule}");
        }
        let refusal = read("use_sim_time:=3\n...\n").unwrap_err().to_string();
        assert_eq!(refusal, "parameter use_sim_time: \"3\" is not true or false");
    }

    #[test]
    fn a_setting_without_its_flag_is_refused() {
        assert!(parse("--ros-args window:=2").unwrap_err().contains("window:=2"));
    }
}
