//! What each release wrote still opens whole, and what it promised is still there.

use std::fs;
use std::path::{Path, PathBuf};

use gp_steam::Params;
use gp_steam::io::{map_file, params_file};
use serde_json::Value;

use crate::support::Desk;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// Runs `check` at a desk with each release's folder as `old/`.
fn each_release(check: impl Fn(&Desk)) {
    let entries = fs::read_dir(Path::new(ROOT).join("tests/released")).unwrap();
    let releases: Vec<PathBuf> = entries.map(|entry| entry.unwrap().path()).filter(|path| path.is_dir()).collect();
    assert!(!releases.is_empty());
    for release in releases {
        let desk = Desk::new();
        std::os::unix::fs::symlink(release, desk.path("old")).unwrap();
        check(&desk);
    }
}

#[test]
fn its_bag_solves_with_its_parameters_into_outputs_that_have_every_released_key_and_column() {
    each_release(|desk| {
        for mode in ["window", "batch"] {
            desk.solve(&format!("old/bag --mode {mode} --truth old/truth.tum --params-file old/trained.yaml")).succeeds();
            let summary = desk.summary();
            for key in desk.read(&format!("old/summary_keys_{mode}.txt")).lines() {
                assert!(summary.pointer(&format!("/{}", key.replace('.', "/"))).is_some(), "no {key} in {mode} mode");
            }
            assert_eq!(summary["version"], 1);
            assert!(desk.read("out/states.csv").starts_with(desk.read("old/states_header.txt").trim_end()));
            assert_eq!(summary["undecodable"], Value::Object(Default::default()));
            for input in ["odometry", "sightings"] {
                let [used, received] = ["used", "received"].map(|count| desk.figure(&format!("/counts/{input}/{count}")));
                assert!(used > 0.0 && used == received, "{used} of {received} {input}");
            }
            assert!(desk.figure("/errors/smoothed/aligned/position_rmse") < 0.01);
        }
    });
}

#[test]
fn its_map_opens_to_the_last_digit_and_the_robot_finds_itself_in_it() {
    each_release(|desk| {
        map_file::save(&desk.path("again.yaml"), &map_file::load(&desk.path("old/map.yaml")).unwrap()).unwrap();
        let landmarks = |name| serde_yaml::from_str::<Value>(&desk.read(name)).unwrap()["landmarks"].clone();
        assert_eq!(landmarks("again.yaml"), landmarks("old/map.yaml"));
        desk.solve("old/bag --truth old/truth.tum -p map.load:=old/map.yaml -p map.fixed:=true").succeeds();
        assert!(desk.figure("/errors/smoothed/unaligned/position_rmse") < 0.05);
    });
}

#[test]
fn every_value_of_its_parameter_file_takes_effect() {
    fn assert_within(stored: &Value, loaded: &Value) {
        match stored.as_object() {
            Some(group) => group.iter().for_each(|(name, value)| assert_within(value, &loaded[name])),
            None => assert_eq!(stored, loaded),
        }
    }
    each_release(|desk| {
        let mut params = Params::default();
        params_file::apply(&mut params, &desk.path("old/trained.yaml"), None).unwrap();
        let stored: Value = serde_yaml::from_str(&desk.read("old/trained.yaml")).unwrap();
        assert_within(&stored["/**"]["ros__parameters"], &serde_json::to_value(params).unwrap());
    });
}

/// CDR has no room for a new field, so the released messages and services must stay exactly as they are.
#[test]
fn its_messages_and_services_have_the_same_fields() {
    each_release(|desk| {
        let released = desk.read("old/interfaces.txt");
        let rows: Vec<_> = released.lines().map(|line| line.split_once(": ").unwrap()).collect();
        for interface in rows.chunk_by(|a, b| a.0 == b.0) {
            let text = fs::read_to_string(Path::new(ROOT).join(interface[0].0)).unwrap();
            let field = |line: &str| line.split('#').next().unwrap().split_whitespace().collect::<Vec<_>>().join(" ");
            let fields: Vec<_> = text.lines().map(field).filter(|field| !field.is_empty()).collect();
            assert_eq!(fields, Vec::from_iter(interface.iter().map(|row| row.1)), "{}", interface[0].0);
        }
    });
}
