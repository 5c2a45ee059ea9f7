//! The scan front end on recorded robots.

use crate::support::{Desk, data};

/// The map from a recording.
fn map_of(name: &str, arguments: &[&str]) -> Vec<[f64; 2]> {
    let (bag, desk) = (data(&format!("recordings/{name}")), Desk::new());
    desk.run_after(":", &[&["solve", bag.to_str().unwrap(), "--out", "out"], arguments].concat()).succeeds();
    assert_eq!(desk.figure("/counts/scans/used"), desk.figure("/counts/scans/received"));
    assert!(desk.figure("/counts/scans/used") > 70.0);
    let map: serde_yaml::Value = serde_yaml::from_str(&desk.read("out/map.yaml")).unwrap();
    let landmarks = map["landmarks"].as_sequence().unwrap().iter();
    landmarks.map(|landmark| ["x", "y"].map(|axis| landmark[axis].as_f64().unwrap())).collect()
}

fn distance(a: &[f64; 2], b: &[f64; 2]) -> f64 {
    (a[0] - b[0]).hypot(a[1] - b[1])
}

#[test]
#[ignore = "needs the data sets"]
fn the_turtlebot3_world_has_nine_pillars_on_a_grid_and_nothing_else() {
    let params = concat!(env!("CARGO_MANIFEST_DIR"), "/config/datasets/turtlebot3_world.yaml");
    for mode in ["window", "batch"] {
        let map = map_of("tb3_walker", &["--mode", mode, "--params-file", params]);
        assert_eq!(map.len(), 9);
        let pairs = map.iter().enumerate().flat_map(|(i, a)| map[..i].iter().map(move |b| distance(a, b)));
        let neighbours: Vec<_> = pairs.filter(|&apart| apart < 1.4).collect();
        println!("{mode}: neighbours {neighbours:.3?} m apart");
        assert_eq!(neighbours.len(), 12);
        assert!(neighbours.iter().all(|apart| (apart - 1.1).abs() <= 0.1));
    }
}

#[test]
#[ignore = "needs the data sets"]
fn a_real_rplidar_is_found_to_measure_backwards() {
    let (bag, desk) = (data("recordings/tb4_mac_floor"), Desk::new());
    desk.run_after(":", &["solve", bag.to_str().unwrap(), "--out", "out", "-p", "scan.enabled:=true"])
        .succeeds();
    assert_eq!(lidar(&desk)["beam_order"], "reversed");
}

#[test]
fn a_simulated_ld19_is_recognised() {
    let desk = Desk::new();
    desk.run("simulate --out sim --duration 20 --lidar --lidar-driver ld19").succeeds();
    desk.run("solve sim/bag --out out -p scan.enabled:=true").succeeds();
    let lidar = lidar(&desk);
    assert_eq!(
        ["frame", "beam_order", "stamp"].map(|key| lidar[key].as_str()),
        ["laser", "reversed", "end"].map(Some)
    );
}

fn lidar(desk: &Desk) -> serde_json::Value {
    serde_json::from_str::<serde_json::Value>(&desk.read("out/summary.json")).unwrap()["lidars"][0].take()
}

#[test]
#[ignore = "needs the data sets"]
fn a_real_turtlebot4_maps_the_furniture_and_no_wall() {
    // Legs of furniture and other small objects that stand clear of the walls, as a plot of the scans shows.
    let legs = [[-6.45, -3.4], [-5.34, -2.15], [-1.46, -2.87], [-0.33, -2.84], [1.31, -2.79], [1.31, -3.34]];
    // These are real too, but need not be found.
    let optional = [[2.96, -2.27], [5.15, 0.05]];
    let map = map_of("tb4_mac_floor", &["-p", "scan.enabled:=true"]);
    let is_near = |a: &[f64; 2], b: &[f64; 2]| distance(a, b) < 0.25;
    for leg in &legs {
        assert_eq!(map.iter().filter(|mapped| is_near(mapped, leg)).count(), 1, "{leg:?} in {map:.2?}");
    }
    let others = map.iter().filter(|mapped| !optional.iter().any(|object| is_near(mapped, object)));
    assert_eq!(others.count(), legs.len(), "{map:.2?}");
}

#[test]
#[ignore = "needs the data sets"]
fn a_real_neato_along_a_bare_wall_maps_no_pole() {
    let (bag, desk) = (data("recordings/neato22_wall"), Desk::new());
    desk.run_after(":", &["solve", bag.to_str().unwrap(), "--out", "out", "-p", "scan.enabled:=true"])
        .succeeds();
    // The map must be empty because the candidates were turned down, not because nothing was looked at.
    assert_eq!(desk.figure("/counts/scans/used"), 155.0);
    assert!(desk.figure("/counts/sightings/dropped/unconfirmed") > 0.0);
    assert_eq!(desk.figure("/landmarks"), 0.0);
}
