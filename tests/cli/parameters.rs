//! Parameter files and overrides.

use std::collections::BTreeSet;
use std::path::Path;

use gp_steam::Params;
use gp_steam::io::params_file;
use gp_steam::params::{PriorKind, Value};

use crate::support::{Desk, encodings};

const REFERENCE: &str = include_str!("../../config/gp_steam.yaml");

fn read(text: impl AsRef<[u8]>, node: Option<&str>) -> Result<Params, String> {
    let mut params = Params::default();
    let outcome = params_file::apply(&mut params, &Desk::new().write("p.yaml", text), node);
    outcome.map(|()| params).map_err(|error| error.to_string())
}

fn section(key: &str, line: &str) -> String {
    format!("{key}:\n  ros__parameters:\n    {line}\n")
}

#[test]
fn the_reference_file_gives_every_default_and_its_meaning() {
    assert_eq!(read(REFERENCE, None).unwrap(), Params::default());
    let (mut listed, mut group) = (BTreeSet::new(), "");
    for line in REFERENCE.lines().filter(|line| line.starts_with("    ")) {
        let Some((key, rest)) = line.trim_start_matches([' ', '#']).split_once(':') else { continue };
        if rest.is_empty() {
            group = key;
        } else if !key.contains(' ') {
            assert!(rest.contains(" # "), "{key} has no meaning beside it");
            listed.insert(if line.starts_with("      ") { format!("{group}.{key}") } else { key.to_owned() });
        }
    }
    assert_eq!(listed, Params::default().entries().into_iter().map(|(name, _)| name).collect());
}

#[test]
fn every_data_set_file_is_valid() {
    for entry in Path::new(env!("CARGO_MANIFEST_DIR")).join("config/datasets").read_dir().unwrap() {
        read(std::fs::read(entry.unwrap().path()).unwrap(), None).unwrap().validate().unwrap();
    }
}

#[test]
fn a_saved_file_reads_back_the_same() {
    let mut params = Params::default();
    params.prior.qc = [1e-7, 1.0 / 3.0, 20.0];
    params.prior.kind = PriorKind::Matern;
    params.sensor.pose = Some([0.1, 0.0, -3.0]);
    params.map.load = "a \"b\": #c\\é.yaml".into();
    let desk = Desk::new();
    params_file::save(&desk.path("p.yaml"), &params).unwrap();
    assert_eq!(read(desk.read("p.yaml"), Some("/any/name")).unwrap(), params);
}

#[test]
fn integers_stand_for_doubles_and_ros_truth_values_are_known() {
    let lines =
        "window: 7\n    initial_pose: [0, 1, 0.5]\n    publish_tf: off\n    frames.base: no\n    scan:";
    let params = read(section("/**", lines), None).unwrap();
    assert_eq!((params.window, params.initial_pose), (7.0, Some([0.0, 1.0, 0.5])));
    assert_eq!((params.publish_tf, &*params.frames.base), (false, "no"));
}

#[test]
fn every_usual_key_is_read_among_other_nodes() {
    let others = section("amcl", "window: 99") + &section("/robot1/planner", "speed: fast");
    let nested = "robot1:\n  gp_steam:\n    ros__parameters:\n      window: 7\n".to_owned();
    let keys =
        ["/**", "gp_steam", "/gp_steam", "/robot1/gp_steam", "/**/gp_steam", "/*/gp_steam", "/robot1/*"];
    for ours in keys.map(|key| section(key, "window: 7")).into_iter().chain([nested]) {
        for node in [None, Some("/robot1/gp_steam")] {
            assert_eq!(read(format!("{others}{ours}"), node).unwrap().window, 7.0, "{ours}");
        }
    }
}

#[test]
fn the_most_exact_section_wins_and_two_robots_need_a_choice() {
    let text = section("/a/gp_steam", "window: 1")
        + &section("/b/gp_steam", "window: 2")
        + &section("/**", "window: 3");
    for (node, window) in [("/a/gp_steam", 1.0), ("/b/gp_steam", 2.0), ("/gp_steam", 3.0)] {
        assert_eq!(read(&text, Some(node)).unwrap().window, window);
    }
    assert!(read(&text, None).unwrap_err().contains("--node"));
    assert!(read(section("slam", "window: 1"), None).unwrap_err().contains("only for /slam"));
    assert!(read("window: 1", None).unwrap_err().contains("ros__parameters"));
}

#[test]
fn a_shared_section_may_hold_other_nodes_names_but_no_misspelling() {
    let with_others = |line| section("/**", line) + &section("amcl", "alpha1: 0.2");
    assert_eq!(read(with_others("robot_radius: 0.2"), None).unwrap(), Params::default());
    assert!(read(with_others("windw: 3"), None).unwrap_err().contains("nearest is window"));
    assert!(read(section("/**", "robot_radius: 0.2"), None).is_err());
}

#[test]
fn names_that_ros_declares_are_passed_over() {
    let text =
        section("gp_steam", "use_sim_time: True\n    qos_overrides: {/odom: {subscription: {depth: 5}}}");
    assert_eq!(read(&text, None).unwrap(), Params::default());
    let desk = Desk::new();
    assert_eq!(params_file::use_sim_time(&desk.write("p.yaml", text), None).unwrap(), Some(true));
    assert_eq!(params_file::use_sim_time(&desk.write("p.yaml", ""), None).unwrap(), None);
}

#[test]
fn a_file_is_read_however_it_was_saved() {
    for bytes in encodings(&section("/**", "window: 7")) {
        assert_eq!(read(bytes, None).unwrap().window, 7.0);
    }
    assert!(read("/**:\n\tros__parameters:\n", None).unwrap_err().contains("not tabs"));
    let latin = [section("/**", "map.load: caf").trim_end().as_bytes(), b"\xe9"].concat();
    assert!(read(latin, None).unwrap_err().contains("UTF-8"));
}

#[test]
fn a_bad_parameter_gets_its_name_its_value_and_the_remedy() {
    let desk = Desk::new();
    for (name, value, remedy) in [
        ("windw", "3", "nearest is window"),
        ("prior.q", "3", "nearest is prior.qc"),
        ("use_ids", "false", "nearest is landmarks.use_ids"),
        ("window", "long", "not a number"),
        ("window", "-1", "range 0.01 to 3600"),
        ("publish_tf", "3", "true or false"),
        ("prior.qc", "[1.0, 2.0]", "list of 3 numbers"),
        ("prior.qc", "[1.0, 0.0, 2.0]", "range"),
        ("prior.kind", "linear", "body_velocity, world_velocity, matern"),
        ("association.confirmations", "2.5", "whole number"),
    ] {
        let assignment = format!("{name}:={value}");
        desk.run_after(":", &["solve", "bag", "--out", "out", "-p", &assignment])
            .fails(2, &[name, value, remedy]);
        desk.write("p.yaml", section("gp_steam", &format!("{name}: {value}")));
        desk.solve("bag --params-file p.yaml").fails(1, &["p.yaml", name, value, remedy]);
    }
    desk.solve("bag -p window=3").fails(2, &["name:=value"]);
    desk.solve("bag -p window:=.nan").fails(2, &["window", "NaN"]);
    desk.solve("bag --params-file none.yaml").fails(1, &["none.yaml"]);
}

#[test]
fn overrides_are_read_as_launch_ros_writes_them() {
    let text = |text: &str| Value::Text(text.into());
    let list = || Value::Doubles(vec![1.0, 1e-5, 2.5]);
    for (name, written, expected) in [
        // `Parameter` writes a YAML document.
        ("publish_tf", "false\n...\n", Value::Bool(false)),
        ("association.confirmations", "7\n...\n", Value::Integer(7)),
        ("map.stddev", "1.0e-05\n...\n", Value::Double(1e-5)),
        ("prior.kind", "matern\n...\n", text("matern")),
        ("frames.base", "''\n", text("")),
        ("frames.base", "'no'\n", text("no")),
        ("frames.base", "7\n...\n", text("7")),
        ("map.load", "a long\n  path.yaml\n...\n", text("a long path.yaml")),
        ("map.load", "'it''s: #1'\n", text("it's: #1")),
        ("map.load", "\"caf\\xE9\"\n", text("café")),
        ("prior.qc", "- 1\n- 1.0e-05\n- 2.5\n", list()),
        ("initial_pose", "[]\n", Value::Unset),
        // `SetParameter` writes what Python prints.
        ("publish_tf", "False", Value::Bool(false)),
        ("map.stddev", "1e-05", Value::Double(1e-5)),
        ("frames.base", "", text("")),
        ("map.load", "(old) ...", text("(old) ...")),
        ("prior.qc", "(1.0, 1e-05, 2.5)", list()),
        ("sensor.pose", "(1.0, 1e-05, 2.5)", list()),
    ] {
        let mut params = Params::default();
        (params.initial_pose, params.frames.base) = (Some([0.0; 3]), "base".into());
        params_file::apply_override(&mut params, &format!("{name}:={written}")).unwrap();
        assert!(params.entries().contains(&(name.to_owned(), expected)), "{name}:={written}");
    }
    // A dictionary becomes a file.
    let tuple = section("/**", "prior.qc: !!python/tuple\n    - 1.0\n    - 2.0\n    - 3.0");
    assert_eq!(read(tuple, None).unwrap().prior.qc, [1.0, 2.0, 3.0]);
}

#[test]
fn a_refused_value_changes_nothing_and_every_entry_can_be_set() {
    let mut params = Params::default();
    assert!(params.set("prior.kind", Value::Text("linear".into())).is_err());
    for (name, value) in Params::default().entries() {
        params.set(&name, value).unwrap();
    }
    assert_eq!(params, Params::default());
}

#[test]
fn overrides_win_over_files_and_later_files_over_earlier() {
    let desk = Desk::with_run();
    desk.write("a.yaml", section("/**", "window: 1\n    trajectory.step: 2\n    publish_rate: 3"));
    desk.write("b.yaml", section("/**", "window: 2\n    trajectory.step: 4"));
    desk.solve("sim/bag -p trajectory.step:=0.5 --params-file a.yaml --params-file b.yaml -p frames.map:=7")
        .succeeds();
    assert_eq!(
        ["window", "publish_rate"].map(|name| desk.figure(&format!("/parameters/{name}"))),
        [2.0, 3.0]
    );
    assert_eq!(desk.rows("out/trajectory.tum").len(), 41);
    assert_eq!(desk.summary()["frames"]["map"], "7");
}

#[test]
fn the_library_names_the_parameters_that_an_estimator_does_not_read() {
    let mut params = Params::default();
    (params.window, params.map.fixed, params.prior.qc) = (3.0, true, [1.0; 3]);
    assert!(params.unused_by_estimator().is_empty());
    (params.sensor.pose, params.odometry.linear_stddev) = (Some([0.2, 0.0, 0.0]), 0.1);
    assert_eq!(params.unused_by_estimator(), ["odometry.linear_stddev", "sensor.pose"]);
}
