//! The paper's claims, on its own data.

use std::fs;
use std::path::Path;

use crate::support::{Desk, Record, chunked, data, write_mcap};

const SECOND: u64 = 1_000_000_000;

/// States, and the aligned error in metres and radians.
fn solve(desk: &Desk, bag: &Path, truth: &Path, parameters: &[&str]) -> [f64; 3] {
    let mut arguments =
        vec!["solve", bag.to_str().unwrap(), "--out", "out", "--truth", truth.to_str().unwrap()];
    arguments.extend(parameters.iter().flat_map(|parameter| ["-p", parameter]));
    desk.run_after(":", &arguments).succeeds();
    ["/states", "/errors/smoothed/aligned/position_rmse", "/errors/smoothed/aligned/heading_rmse"]
        .map(|pointer| desk.figure(pointer))
}

/// Writes `PERIOD.mcap` with odometry at 1 Hz and a scan every `period` seconds, and `truth.tum` at 1 Hz.
fn thin(desk: &Desk, woods: &Path, period: u64) {
    let bytes = fs::read(woods.join("bag/bag.mcap")).unwrap();
    let records = mcap::MessageStream::new(&bytes).unwrap().map(Result::unwrap).map(|message| Record {
        topic: message.channel.topic.clone(),
        kind: message.channel.schema.as_ref().unwrap().name.clone(),
        time: message.log_time,
        data: message.data.into_owned(),
    });
    let mut records: Vec<Record> = records.collect();
    let start = records[0].time;
    records.retain(|record| {
        (record.time - start).is_multiple_of(SECOND * if record.topic == "/landmarks" { period } else { 1 })
    });
    write_mcap(&desk.path(&format!("{period}.mcap")), chunked(), &records);
    let truth = fs::read_to_string(woods.join("truth.tum")).unwrap();
    let on_the_second = |row: &&str| row.split(' ').next().is_some_and(|time| time.ends_with(".000000"));
    desk.write("truth.tum", truth.split_inclusive('\n').filter(on_the_second).collect::<String>());
}

#[test]
#[ignore = "needs the data sets"]
fn adaptive_keytimes_match_the_full_solution_with_a_tenth_of_its_states() {
    let woods = data("woods");
    let solve = |parameters| solve(&Desk::new(), &woods.join("bag"), &woods.join("truth.tum"), parameters);
    let (full, adaptive) = (solve(&[]), solve(&["knots.adaptive:=true"]));
    assert!(10.0 * adaptive[0] <= full[0], "{adaptive:?} against {full:?}");
    assert!(adaptive[1] <= 1.05 * full[1] && adaptive[2] <= 1.05 * full[2], "{adaptive:?} against {full:?}");
}

#[test]
#[ignore = "needs the data sets"]
fn with_a_scan_every_seven_seconds_the_nonlinear_prior_wins_from_a_cold_start() {
    let woods = data("woods");
    let desk = Desk::new();
    [1, 7].into_iter().for_each(|period| thin(&desk, &woods, period));
    let [linear, nonlinear] = ["world_velocity", "body_velocity"].map(|kind| {
        let set_up = ["knots.spacing:=1", "odometry.lateral:=false", &format!("prior.kind:={kind}")];
        desk.run(&format!("train 1.mcap --truth truth.tum --out trained.yaml -p {}", set_up.join(" -p ")))
            .succeeds();
        let mut trained = gp_steam::Params::default();
        gp_steam::io::params_file::apply(&mut trained, &desk.path("trained.yaml"), None).unwrap();
        let qc = format!("prior.qc:={:?}", trained.prior.qc);
        solve(&desk, Path::new("7.mcap"), Path::new("truth.tum"), &[&set_up[..], &[qc.as_str()]].concat())[1]
    });
    assert!(nonlinear < 0.08 && nonlinear <= 0.85 * linear, "{nonlinear} m against {linear} m");
}
