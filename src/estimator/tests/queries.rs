use super::drive::{Drive, apart, at, run};
use crate::testing::{assert_close, rows};
use crate::{Params, Status};

#[test]
fn a_query_says_how_settled_it_is() {
    let mut params = Params::default();
    params.trajectory.history = 12.0;
    let trajectory = run(&params, &[], &Drive::circle(1).ticks(30.1)).snapshot().trajectory.unwrap();
    let status = |seconds: f64| trajectory.state(at(seconds)).map(|state| state.status);
    let times = [trajectory.start(), trajectory.smoothed().time, trajectory.end()];
    assert_eq!(times, [18.0, 25.0, 30.0].map(at));
    assert_eq!([17.9, 18.0, 24.95].map(status), [None, Some(Status::Final), Some(Status::Final)]);
    assert_eq!([25.0, 30.0].map(status), [Some(Status::InWindow); 2]);
    assert_eq!([30.01, 32.0].map(status), [Some(Status::Extrapolated); 2]);
    assert_eq!(status(32.1), None);
    assert_eq!(trajectory.times(trajectory.start(), 0.5).count(), 25);
}

#[test]
fn every_way_to_ask_gives_the_same_state() {
    let trajectory =
        run(&Params::default(), &[], &Drive::circle(2).ticks(12.0)).snapshot().trajectory.unwrap();
    for ready in [trajectory.newest(), trajectory.smoothed()] {
        let asked = trajectory.state(ready.time).unwrap();
        assert_eq!(asked.pose, ready.pose);
        assert_close(&rows(&asked.pose_covariance), &rows(&ready.pose_covariance), 1e-9);
    }
    for time in (0..100).map(|step| at(0.137 * f64::from(step))) {
        let (metres, radians) = apart(trajectory.pose(time).unwrap(), trajectory.state(time).unwrap().pose);
        assert!(metres < 1e-6 && radians < 1e-6, "{metres} m, {radians} rad");
    }
}

#[test]
fn what_has_left_the_window_never_changes() {
    let ticks = Drive::circle(3).ticks(40.0);
    let mut estimator = run(&Params::default(), &[], &ticks[..100]);
    let before = estimator.snapshot().trajectory.unwrap();
    let states = [1.23, 4.85].map(|seconds| before.state(at(seconds)).unwrap());
    ticks[100..].iter().for_each(|tick| tick.feed(&mut estimator));
    let after = estimator.snapshot().trajectory.unwrap();
    assert_eq!(states.map(|state| after.state(state.time).unwrap()), states);
    // The old snapshot works out its covariances only now, from rows that the solver has long left behind.
    let asked = before.state(before.end()).unwrap();
    assert_close(&rows(&asked.pose_covariance), &rows(&before.newest().pose_covariance), 1e-9);
}
