"""Simulation time, looping bags and stamps from the wrong clock."""

import time

import pytest
from gp_steam.msg import LandmarkMap
from nav_msgs.msg import Path
from rclpy.serialization import serialize_message
from visualization_msgs.msg import MarkerArray

from driver import STEP, Driver, assert_true_map, stamp
from gp_steam_tools.ros.rig import LATCHED, WARN, seconds, wait_for
from gp_steam_tools.ros.tracks import row


def test_output_follows_a_clock_that_is_late_slow_and_paused(rig):
    rig.start_node({"use_sim_time": True})
    driver = Driver(rig, clock=True)
    driver.drive(2, clock=False)
    rig.status("odom", lambda status: status["used"] == 40)
    assert rig.status("estimator", lambda status: "waiting for /clock" in status.message).level == WARN
    assert not driver.poses.messages

    for ticks in range(1, 21):
        driver.drive(2 * STEP)
        wait_for(lambda ticks=ticks: len(driver.poses.messages) >= ticks, "an output for each tick")
    # The odometry that followed the last tick still goes out, once.
    driver.poses.latest(
        lambda pose: seconds(pose.header.stamp) == pytest.approx(driver.start + 3.95, abs=1e-6)
    )
    count = len(driver.poses.messages)
    rig.status("estimator", lambda status: "paused" in status.message)
    assert len(driver.poses.messages) == count
    assert all(seconds(pose.header.stamp) <= driver.start + driver.elapsed for pose in driver.poses.messages)
    assert seconds(rig.diagnostics.next().header.stamp) == pytest.approx(driver.start + 3.9)
    assert "silent" not in rig.status("odom").message

    driver.drive(1)
    driver.tick(5.1)
    driver.assert_true(driver.poses.latest(lambda pose: seconds(pose.header.stamp) > driver.start + 4))


@pytest.mark.parametrize("use_sim_time", [True, False])
def test_the_second_pass_of_a_looping_bag_matches_the_first(rig, use_sim_time):
    rig.start_node({"use_sim_time": use_sim_time})
    driver, passes = Driver(rig, clock=use_sim_time), []
    for number in (1, 2):
        driver.steps = 0
        driver.drive(15)
        status = rig.status("odom", lambda status, number=number: status["used"] >= 299 * number)
        assert status["dropped"] == 0
        passes.append(driver.query(0.5, 7, 14).states)
    assert rig.status("estimator")["resets"] == 1
    for first, second in zip(*passes, strict=True):
        driver.assert_true(second)
        assert row(second) == pytest.approx(row(first), abs=1e-4)
        assert second.pose.covariance == pytest.approx(first.pose.covariance, rel=0.01, abs=1e-8)


def test_a_clock_that_jumps_back_resets_before_any_message(rig):
    rig.start_node({"use_sim_time": True})
    driver = Driver(rig, clock=True)
    driver.drive(8)
    driver.tick(8.2)
    driver.caught_up()
    driver.tick(0)
    assert rig.status("estimator", lambda status: status["resets"] == 1)["landmarks"] == 0


def test_the_final_estimate_goes_out_when_the_clock_stops_before_the_input(rig):
    rig.start_node({"use_sim_time": True})
    driver = Driver(rig, clock=True)
    driver.drive(2)
    driver.drive(6, speed=1000, clock=False)
    end = driver.start + driver.elapsed
    driver.assert_true(
        driver.poses.latest(lambda pose: seconds(pose.header.stamp) == pytest.approx(end, abs=1e-6))
    )


@pytest.mark.parametrize("qos", [10, LATCHED], ids=["volatile", "transient_local"])
def test_a_display_that_opens_after_the_clock_has_stopped_gets_the_last_picture(rig, qos):
    rig.start_node({"use_sim_time": True})
    driver = Driver(rig, clock=True)
    driver.drive(4)
    driver.caught_up()
    rig.status("estimator", lambda status: "paused" in status.message)
    driver.assert_true(
        rig.record("trajectory", Path, qos).latest(lambda path: len(path.poses) > 39).poses[-1]
    )
    assert "landmarks" in {marker.ns for marker in rig.record("markers", MarkerArray, qos).latest().markers}


def test_frozen_stamps_are_named_and_cost_no_memory(rig):
    node = rig.start_node()
    driver = Driver(rig)
    driver.drive(2)
    driver.caught_up()
    frozen, memory = serialize_message(driver.sightings(driver.elapsed)), []
    for sent in range(5000, 20_001, 5000):
        for _ in range(5000):
            driver.landmarks.publish(frozen)
        status = rig.status("landmarks", lambda status, sent=sent: status["received"] == 8 * (20 + sent))
        memory.append(node.memory_mb())
    assert status["dropped.frozen_stamp"] >= 8 * (20_000 - 250) and "stand still" in status.message
    # The last 80,000 sightings would take 10 MB in the window.
    assert memory[3] - memory[1] < 5
    assert "`landmarks` keeps sending messages stamped" in node.log
    driver.drive(2)
    driver.assert_true(driver.caught_up())


def test_one_old_message_and_one_from_years_ahead_do_no_harm(rig):
    rig.start_node()
    driver = Driver(rig)
    driver.drive(10)
    for elapsed in (1, 3e8):
        driver.odom.publish(driver.odometry(elapsed))
        driver.drive(2)
    driver.assert_true(driver.caught_up())
    status = rig.status("odom", lambda status: status["dropped"] == 2)
    assert (status["dropped.too_late"], status["dropped.stamp_ahead"]) == (1, 1)
    assert rig.status("estimator")["resets"] == 0


def test_late_repeated_and_swapped_messages_are_used(rig):
    rig.start_node()
    driver = Driver(rig)
    for step in range(0, 100, 2):
        for elapsed in (step * 0.1 + 0.1, step * 0.1, step * 0.1) if step else (0, 0, 0.1):
            driver.odom.publish(driver.odometry(elapsed))
        if step >= 10:
            driver.landmarks.publish(driver.sightings(step * 0.1 - 1))
        time.sleep(0.01)
    assert rig.status("odom", lambda status: status["used"] == 150)["dropped"] == 0
    assert rig.status("landmarks", lambda status: status["used"] == 8 * 45)["dropped"] == 0
    for state in driver.query(2, 8).states:
        driver.assert_true(state)


def test_zero_stamps_are_named(rig):
    node = rig.start_node()
    driver = Driver(rig)
    for _ in range(30):
        driver.drive(2 * STEP, landmarks=False)
        unstamped = driver.sightings(driver.elapsed)
        unstamped.header.stamp = stamp(0)
        driver.landmarks.publish(unstamped)
    driver.assert_true(driver.caught_up())
    assert "header.stamp is zero" in rig.status("landmarks", lambda status: status["dropped"] == 240).message
    assert "zero" in node.log


def test_sensors_on_different_clocks_are_named_with_the_difference(rig):
    node = rig.start_node()
    driver = Driver(rig)
    # Whichever sensor starts first sets the timeline.
    driver.drive(1, landmarks=False)
    driver.caught_up()
    for _ in range(100):
        driver.drive(2 * STEP, landmarks=False, speed=5)
        driver.landmarks.publish(driver.sightings(driver.elapsed + 500))
    driver.assert_true(driver.caught_up())
    message = rig.status("estimator").message
    assert all(word in message for word in ("odom", "landmarks")) and ("500" in message or "499" in message)
    assert "clock" in node.log


def test_after_an_hour_of_silence_the_map_is_kept_and_the_pose_has_not_flown_off(rig):
    rig.start_node({"use_sim_time": True})
    driver = Driver(rig, clock=True)
    driver.drive(6)
    driver.tick(1800)
    driver.assert_true(driver.caught_up())
    driver.start += 3600
    driver.drive(6)
    driver.tick(driver.elapsed + 0.2)
    driver.assert_true(driver.caught_up(), tolerance=0.03)
    assert_true_map(rig.record("landmark_map", LandmarkMap, LATCHED).latest().landmarks, 0.03)
    assert rig.status("estimator")["resets"] == 0


def test_either_input_may_fall_silent_and_return(rig):
    rig.start_node()
    driver = Driver(rig)
    variances = []
    for duration, inputs in (
        (5, {}),
        (60, {"landmarks": False}),
        (5, {}),
        (60, {"odometry": False}),
        (5, {}),
    ):
        driver.drive(duration, speed=100, **inputs)
        pose = driver.caught_up()
        driver.assert_true(pose, tolerance=0.03)
        variances.append(pose.pose.covariance[0] + pose.pose.covariance[7])
    assert variances[1] > 10 * max(variances[0], variances[2])
