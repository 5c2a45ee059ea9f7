//! The published accuracy on the public data sets.

use rand::{Rng, SeedableRng};

use crate::support::{Desk, Record, chunked, write_mcap};

const POSITION: &str = "/errors/smoothed/aligned/position_rmse";
const HEADING: &str = "/errors/smoothed/aligned/heading_rmse";

#[track_caller]
fn assert_at_most(desk: &Desk, limits: &[(&str, f64)]) {
    for (figure, limit) in limits {
        assert!(desk.figure(figure) <= *limit, "{figure} is {}, over {limit}", desk.figure(figure));
    }
}

#[test]
#[ignore = "needs the data sets"]
fn woods_in_the_window() {
    let desk = Desk::with_data("woods");
    desk.solve("run/bag --mode window --truth run/truth.tum").succeeds();
    assert_at_most(&desk, &[(POSITION, 0.030), (HEADING, 0.020)]);
    assert_at_most(
        &desk,
        &[("/errors/newest/aligned/position_rmse", 0.032), ("/errors/newest/aligned/heading_rmse", 0.020)],
    );
}

#[test]
#[ignore = "needs the data sets"]
fn woods_in_batch() {
    let desk = Desk::with_data("woods");
    desk.solve("run/bag --truth run/truth.tum --truth-map run/map.yaml").succeeds();
    assert_at_most(&desk, &[(POSITION, 0.0295), (HEADING, 0.019), ("/errors/map/rmse", 0.018)]);
}

#[test]
#[ignore = "needs the data sets"]
fn woods_has_the_cost_of_the_exact_batch_baseline() {
    let desk = Desk::with_data("woods");
    let settings = "-p prior.kind:=world_velocity -p prior.qc:=[0.01,0.01,0.05] -p odometry.lateral:=false";
    desk.solve(&format!("run/bag {settings} -p robust.kind:=none")).succeeds();
    assert!((desk.figure("/cost") - 39336.52).abs() < 0.01, "{}", desk.figure("/cost"));
}

/// Appends a sighting with no id to a `LandmarkObservations` in the frame `laser`, with the variances of the last.
fn add_sighting(message: &mut Vec<u8>, range: f64, bearing: f64) {
    const COUNT: usize = 24;
    assert_eq!(&message[16..22], b"laser\0");
    message[COUNT] += 1;
    let variances_and_offset = message[message.len() - 24..].to_vec();
    let id_and_padding = [(-1_i32).to_le_bytes(), [0; 4]].concat();
    message.extend(
        [&id_and_padding[..], &range.to_le_bytes(), &bearing.to_le_bytes(), &variances_and_offset].concat(),
    );
}

#[test]
#[ignore = "needs the data sets"]
fn woods_without_ids_and_with_a_false_sighting_in_every_scan() {
    let desk = Desk::with_data("woods");
    let (bag, mut rng) =
        (std::fs::read(desk.path("run/bag/bag.mcap")).unwrap(), rand_chacha::ChaCha8Rng::seed_from_u64(1));
    let cluttered = mcap::MessageStream::new(&bag).unwrap().map(|message| {
        let mut record = Record::from(message.unwrap());
        if record.topic == "/landmarks" {
            add_sighting(&mut record.data, rng.random_range(0.3..6.0), rng.random_range(-2.0..2.0));
        }
        record
    });
    write_mcap(&desk.path("cluttered.mcap"), chunked(), &cluttered.collect::<Vec<_>>());

    for mode in ["window", "batch"] {
        let solve = |arguments: &str| {
            desk.solve(&format!("{arguments} --mode {mode} --truth run/truth.tum")).succeeds()
        };
        solve("run/bag");
        let limits = [POSITION, HEADING].map(|figure| (figure, 1.05 * desk.figure(figure)));
        solve("run/bag -p landmarks.use_ids:=false");
        assert_at_most(&desk, &limits);
        assert_eq!(desk.figure("/landmarks"), 17.0);
        solve("cluttered.mcap -p landmarks.use_ids:=false");
        assert_at_most(&desk, &[(POSITION, 0.035)]);
        assert_eq!(desk.figure("/landmarks"), 17.0);
        assert!(desk.figure("/counts/sightings/received") > 73_000.0);
    }
}

#[test]
#[ignore = "needs the data sets"]
fn victoria_park_closes_its_loops() {
    let desk = Desk::with_data("victoria_park");
    desk.write("park.yaml", include_str!("../../config/datasets/victoria_park.yaml"));
    desk.solve("run/bag --params-file park.yaml --truth run/truth.tum --truth-offset 3.78,0.5").succeeds();
    assert_at_most(
        &desk,
        &[
            ("/errors/smoothed/aligned/position_median", 1.07),
            ("/errors/smoothed/aligned/position_p90", 2.44),
        ],
    );
    // A loop that stayed open would have its trees twice.
    assert_at_most(&desk, &[("/landmarks", 300.0)]);
}

#[test]
#[ignore = "needs the data sets"]
fn woods_with_neither_ids_nor_odometry_finds_itself_again_after_each_blind_spell() {
    let desk = Desk::with_data("woods");
    desk.solve(
        "run/bag --mode window -p landmarks.use_ids:=false -p odometry.enabled:=false --truth run/truth.tum",
    )
    .succeeds();
    assert_at_most(&desk, &[(POSITION, 0.035)]);
    assert_eq!(desk.figure("/landmarks"), 17.0);
}
