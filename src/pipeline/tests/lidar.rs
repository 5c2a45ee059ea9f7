//! From plain scans to a trajectory and a map.

use super::kit::*;

fn spinning(seed: u64) -> Run {
    let config =
        SimConfig { seed, lidar: true, sensor_rate: 5.0, circling: Some([2.0, 2.0]), ..SimConfig::default() };
    Run::simulate(&config, 30.0)
}

fn nearest(point: [f64; 2], landmarks: &[Landmark]) -> f64 {
    landmarks.iter().map(|landmark| distance(point, [landmark.x, landmark.y])).fold(f64::INFINITY, f64::min)
}

fn touring(seed: u64) -> Run {
    Run::simulate(&SimConfig { seed, lidar: true, ..SimConfig::default() }, 90.0)
}

#[test]
fn scans_give_the_trajectory_and_every_pole() {
    let run = touring(0);
    let outcome = run.solve();
    assert_under!(outcome.error(), 0.01);
    for pole in &run.landmarks {
        assert_under!(nearest([pole.x, pole.y], &outcome.solution.map), 0.05);
    }
}

#[test]
fn no_wall_crate_or_walker_enters_the_map() {
    for run in (0..3).map(touring) {
        let map = run.solve().solution.map;
        let strays = map.iter().filter(|mapped| nearest([mapped.x, mapped.y], &run.landmarks) > 0.05);
        assert_eq!(strays.collect::<Vec<_>>(), Vec::<&Landmark>::new());
        assert_eq!(map.len(), run.landmarks.len());
    }
}

#[test]
fn each_beams_own_time_cuts_the_error_to_a_third_or_less() {
    for seed in 0..3 {
        let run = spinning(seed);
        let at_first_beam = run.clone().with(|params| params.scan.beam_times = false);
        let [own, at_once] = [run, at_first_beam].map(|run| run.solve());
        let figures = |outcome: &Outcome| (outcome.error(), outcome.unaligned_error(0.0..31.0));
        println!(
            "seed {seed}, aligned and not: by beam {:.4?} m, at once {:.4?} m",
            figures(&own),
            figures(&at_once)
        );
        assert_under!(own.error(), at_once.error() / 3.0);
    }
}

#[test]
fn deskewing_puts_the_beams_back_on_the_poles() {
    let on_poles = |run: Run| {
        let output = run.live().play(&run.messages).pop().unwrap();
        let (scan, trajectory) = (output.scan.unwrap(), output.snapshot.trajectory.unwrap());
        assert!((0.0..0.41).contains(&trajectory.end().since(scan.end())));
        let points = scan.deskew(&trajectory);
        assert_eq!(
            points.len(),
            scan.scan.ranges.iter().filter(|range| **range < scan.scan.range_max).count()
        );
        assert!(points.iter().all(|point| (point[2] - 0.3).abs() < 1e-6));
        let off_surface = |&[x, y, ..]: &[f32; 4]| {
            nearest([x, y].map(f64::from), &run.landmarks) - crate::sim::lidar::POLE_RADIUS
        };
        points.iter().filter(|point| off_surface(point).abs() < 0.04).count()
    };
    let mut run = spinning(0).with(|params| (params.map.fixed, params.initial_pose) = (true, Some([0.0; 3])));
    run.loaded_map = run.landmarks.clone();
    let (deskewed, skewed) =
        (on_poles(run.clone()), on_poles(run.with(|params| params.scan.beam_times = false)));
    assert!(deskewed > 90 && skewed < deskewed / 2, "{deskewed} against {skewed}");
}

#[test]
fn scans_are_left_alone_unless_enabled_and_a_lack_of_intensities_is_noticed() {
    let run = Run::simulate(&SimConfig { lidar: true, ..SimConfig::default() }, 2.0);
    let off = run.clone().with(|params| params.scan.enabled = false).solve();
    assert_eq!((off.counters[Input::Scan].dropped_for("disabled"), off.log.as_str()), (20, ""));
    run.with(|params| params.scan.reflector_intensity = 100.0).solve().notice("no_intensities");
}
