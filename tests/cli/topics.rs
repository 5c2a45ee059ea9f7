//! Finding the inputs among a bag's topics.

use crate::support::{Desk, RECORDS, Record, chunked, on, write_mcap};

fn desk_with(records: impl Iterator<Item = Record>) -> Desk {
    let desk = Desk::new();
    write_mcap(&desk.path("b.mcap"), chunked(), &records.collect::<Vec<_>>());
    desk
}

fn under(namespace: &str) -> impl Iterator<Item = Record> {
    RECORDS
        .iter()
        .map(move |record| Record { topic: format!("{namespace}{}", record.topic), ..record.clone() })
}

#[test]
fn the_only_topic_of_a_type_is_taken_with_a_note() {
    desk_with(under("/rover"))
        .solves_as_the_plain_bag("b.mcap")
        .says(&["note: odom is read from /rover/odom"]);
}

#[test]
fn several_candidates_are_listed_with_the_flag_and_one_choice_settles_the_rest() {
    let desk = desk_with(under("/a").take(100).chain(under("/b")));
    desk.solve("b.mcap").fails(1, &["-r odom:=/a/odom", "-r odom:=/b/odom"]);
    desk.solves_as_the_plain_bag("b.mcap -r odom:=/b/odom").says(&["/b/landmarks", "/b/tf_static"]);
}

#[test]
fn the_usual_name_wins_and_moving_transforms_are_not_static() {
    let moving = on("/tf_static").map(|record| Record { topic: "/tf".into(), ..record });
    let desk = desk_with(under("/other").take(100).chain(on("/odom")).chain(on("/landmarks")).chain(moving));
    desk.solve("b.mcap -r tf_static:=").succeeds();
    assert_eq!(
        desk.summary()["topics"],
        serde_json::json!({"odom": "/odom", "landmarks": "/landmarks", "tf": "/tf"})
    );
    desk.solve("b.mcap").succeeds();
    assert_eq!(desk.summary()["topics"]["tf_static"], "/other/tf_static");
}

#[test]
fn a_topic_that_is_asked_for_must_be_there() {
    let desk = desk_with(under(""));
    desk.solve("b.mcap -r odom:=/wheels").fails(1, &["no topic /wheels", "/odom (nav_msgs/msg/Odometry"]);
    desk.solve("b.mcap -r odom:=/landmarks").fails(1, &["takes nav_msgs/msg/Odometry"]);
    desk.solve("b.mcap -p scan.enabled:=true").fails(1, &["no sensor_msgs/msg/LaserScan"]);
    desk.solve("b.mcap -r odometry:=/odom").fails(2, &["the inputs are odom"]);
}

#[test]
fn one_sensor_is_enough_and_none_is_not() {
    let desk = desk_with(on("/odom"));
    desk.solve("b.mcap").succeeds().says(&["odometry only"]);
    assert_eq!((desk.figure("/landmarks"), desk.rows("out/trajectory.tum").len()), (0.0, 201));

    let desk = desk_with(on("/tf_static").chain(on("/landmarks")));
    desk.solve("b.mcap").succeeds().says(&["landmarks only"]);
    assert!(desk.figure("/landmarks") >= 5.0);

    desk_with(on("/tf_static"))
        .solve("b.mcap")
        .fails(1, &["no odometry", "/tf_static (tf2_msgs/msg/TFMessage, 1"]);
}
