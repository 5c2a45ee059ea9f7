//! Bags that ROS 2's own recorder wrote.

use crate::support::{Desk, data};

#[test]
#[ignore = "needs the data sets"]
fn recordings_with_odometry_are_solved() {
    for name in ["tb3_walker", "tb4_mac_floor", "neato22_wall", "evo_nav2_turtlebot"] {
        let bag = data(&format!("recordings/{name}"));
        let desk = Desk::new();
        desk.run_after(":", &["solve", bag.to_str().unwrap(), "--out", "out"])
            .succeeds()
            .says(&["odometry only"]);
        assert_eq!(desk.summary()["undecodable"], serde_json::json!({}));
        assert!(desk.figure("/counts/odometry/used") > 0.95 * desk.figure("/counts/odometry/received"));
        assert!(desk.rows("out/trajectory.tum").len() > 50, "{name}");
    }
}

#[test]
#[ignore = "needs the data sets"]
fn other_recordings_are_refused_with_what_their_metadata_lists() {
    let recordings = data("recordings");
    let mut refused = 0;
    for bag in recordings.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        if !["bagel_", "rosbag2_"]
            .iter()
            .any(|kind| bag.file_name().unwrap().to_str().unwrap().starts_with(kind))
        {
            continue;
        }
        let metadata = std::fs::read_to_string(bag.join("metadata.yaml")).unwrap();
        let values = |key| metadata.lines().filter_map(move |line| line.trim().strip_prefix(key));
        let listed: Vec<_> =
            values("name: ").zip(values("type: ")).map(|(name, kind)| format!("{name} ({kind}")).collect();
        let words: Vec<_> = listed.iter().map(String::as_str).chain(["the bag holds"]).collect();
        Desk::new().run_after(":", &["solve", bag.to_str().unwrap(), "--out", "out"]).fails(1, &words);
        refused += 1;
    }
    assert!(refused >= 7);
}
