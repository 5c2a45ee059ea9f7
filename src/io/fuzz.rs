//! Entry points for the targets under `fuzz/`. Each panics where a reader lets through what it should not.

use std::ops::ControlFlow;

use super::bag::{self, Bag};
use super::truth::Truth;
use super::{map_file, params_file, text};
use crate::Params;
use crate::input::table::Input;

/// Reads `bytes` as a bag file, to the end.
pub fn bag(bytes: &[u8]) {
    let file = tempfile::NamedTempFile::new().expect("a scratch file");
    std::fs::write(file.path(), bytes).expect("room for a scratch file");
    let Ok(mut bag) = Bag::open(file.path()) else { return };
    let mut params = Params::default();
    params.scan.enabled = bag.topics.iter().any(|topic| Input::Scan.type_called(&topic.kind).is_some());
    if let Ok(choice) = bag::choose(&bag.topics, &[], &params) {
        bag.read(&choice.sources, |_, _| ControlFlow::Continue(())).ok();
    }
}

/// Reads `bytes` as a parameter file and as an override.
pub fn params(bytes: &[u8]) {
    let Ok(text) = text::decode(bytes.to_vec()) else { return };
    for node in [None, Some("/robot1/gp_steam")] {
        let mut params = Params::default();
        if params_file::apply_text(&mut params, &text, node).is_err() {
            assert_eq!(params, Params::default(), "a refused file changed something");
        }
        if let Err(error) = params.validate() {
            assert!(error.name.starts_with("frames.") || error.name.starts_with("scan."), "{error}");
        }
    }
    params_file::apply_override(&mut Params::default(), &text).ok();
}

/// Reads `bytes` as a map; what is accepted must come back the same from its saved form.
pub fn map(bytes: &[u8]) {
    let Ok(map) = text::decode(bytes.to_vec()).and_then(|text| map_file::parse(&text)) else { return };
    let mut saved = Vec::new();
    map_file::write(&mut saved, &map).expect("memory takes any write");
    let again = map_file::parse(&String::from_utf8_lossy(&saved)).expect("what is saved can be read");
    assert_eq!((again.landmarks, again.patches.len()), (map.landmarks, map.patches.len()));
}

/// Reads `bytes` as ground truth.
pub fn truth(bytes: &[u8]) {
    let Ok(truth) = text::decode(bytes.to_vec()).and_then(|text| Truth::parse(&text)) else { return };
    assert!(!truth.poses.is_empty() && truth.poses.is_sorted_by(|a, b| a.0 < b.0));
    for (time, pose) in &truth.poses {
        assert!(pose.is_finite() && truth.at(time.after(0.01)).is_none_or(|between| between.is_finite()));
    }
}
