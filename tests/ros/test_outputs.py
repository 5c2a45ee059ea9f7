"""What the node publishes, and what it answers."""

import cmath
import signal
import time

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from gp_steam.msg import LandmarkMap
from gp_steam.srv import QueryTrajectory
from nav_msgs.msg import Odometry, Path
from rcl_interfaces.msg import Log
from rclpy.serialization import deserialize_message
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from driver import LANDMARKS, SPEED, TURN, Driver, assert_true_map, true_pose
from gp_steam_tools.ros.rig import ERROR, LATCHED, OK, WARN, seconds, wait_for


def test_every_output_describes_the_drive(rig):
    rig.start_node()
    kinds = {"trajectory": Path, "odometry": Odometry, "pose_smoothed": PoseWithCovarianceStamped}
    recordings = {name: rig.record(name, kind) for name, kind in kinds.items()}
    markers, tf = rig.record("markers", MarkerArray), rig.record("/tf", TFMessage)
    driver = Driver(rig)
    driver.drive(12)
    pose = driver.caught_up()
    path, odometry, smoothed = (recording.next() for recording in recordings.values())

    for message in (pose, odometry, smoothed, *path.poses):
        assert message.header.frame_id == "map"
        driver.assert_true(message)
    assert np.diff([seconds(each.header.stamp) for each in path.poses[:-1]]) == pytest.approx(0.1)
    assert len(path.poses) >= 119
    assert seconds(pose.header.stamp) - seconds(smoothed.header.stamp) == pytest.approx(5, abs=0.3)
    twist = odometry.twist.twist
    assert (twist.linear.x, twist.linear.y, twist.angular.z) == pytest.approx((SPEED, 0, TURN), abs=0.01)
    assert odometry.child_frame_id == "base_link"
    for covariance in (pose.pose.covariance, odometry.twist.covariance):
        assert np.linalg.eigvalsh(covariance.reshape(6, 6)[np.ix_([0, 1, 5], [0, 1, 5])]).min() > 0

    # The odometry is exact, so its frame is the map's.
    (link,) = tf.latest().transforms
    assert (link.header.frame_id, link.child_frame_id) == ("map", "odom")
    assert (link.transform.translation.x, link.transform.rotation.z) == pytest.approx((0, 0), abs=0.01)

    drawn = wait_for(lambda: [each for each in markers.drain() if len(each.markers) > 8], "the map's markers")
    assert {marker.ns for marker in drawn[-1].markers} >= {
        "landmarks",
        "ids",
        "ellipses",
        "envelope",
        "sight_lines",
    }
    assert {marker.text for marker in drawn[-1].markers if marker.ns == "ids"} == set(map(str, LANDMARKS))
    assert_true_map(rig.record("landmark_map", LandmarkMap, LATCHED).latest().landmarks)


def test_a_query_tells_each_stamp_its_status(rig):
    node = rig.start_node()
    driver = Driver(rig)
    assert list(driver.query(1).status) == [QueryTrajectory.Response.UNAVAILABLE]
    driver.drive(12)
    driver.caught_up()
    answer = driver.query(-5, 2.013, 10.377, 12.3, 100)
    kinds = QueryTrajectory.Response
    expected = [kinds.UNAVAILABLE, kinds.FINAL, kinds.IN_WINDOW, kinds.EXTRAPOLATED, kinds.UNAVAILABLE]
    assert list(answer.status) == expected
    for state in answer.states[1:4]:
        driver.assert_true(state)
    assert answer.states[3].pose.covariance[35] > answer.states[2].pose.covariance[35]

    assert len(driver.query(*np.linspace(0, 11, 10_000)).states) == 10_000
    assert not driver.query(*[1] * 10_001).states
    assert "at most 10000" in node.log


def test_before_any_input_there_is_no_pose_and_diagnostics_say_what_is_awaited(rig):
    poses, tf = rig.record("pose", PoseWithCovarianceStamped), rig.record("/tf", TFMessage)
    rig.start_node(extra=["-r", "odom:=/wheels"])
    assert "/wheels, which nobody publishes" in rig.status("odom").message
    estimator = rig.status("estimator")
    assert estimator.level == WARN and "/wheels or /landmarks" in estimator.message
    assert not poses.messages and not tf.messages
    assert "running on" in rig.record("/rosout", Log, LATCHED).latest(lambda log: log.name == "gp_steam").msg


def test_diagnostics_follow_the_inputs(rig):
    node = rig.start_node()
    driver = Driver(rig)
    driver.drive(7, speed=1)
    odom, landmarks, estimator = (rig.diagnostics.messages[-1].status[index] for index in range(3))
    assert [ord(each.level) for each in (odom, landmarks, estimator)] == [OK] * 3
    assert float({pair.key: pair.value for pair in odom.values}["rate_hz"]) == pytest.approx(20, rel=0.15)
    values = {pair.key: pair.value for pair in estimator.values}
    assert values["landmarks"] == "8" and float(values["update_ms_median"]) > 0

    for step in range(1, 41):
        broken = driver.odometry(driver.elapsed + step * 0.001)
        broken.twist.twist.linear.x = float("nan")
        driver.odom.publish(broken)
    assert rig.status("odom", lambda status: "not_finite" in status.message)["dropped.not_finite"] == 40
    assert "NaN" in node.log
    assert rig.status("landmarks", lambda status: "silent" in status.message).level == WARN
    assert rig.status("estimator", lambda status: "every input is silent" in status.message).level == ERROR


def test_diagnostics_tell_when_the_stated_noise_is_too_low(rig):
    rig.start_node(
        {"noise_from": "parameters", "landmarks.range_stddev": 0.005, "landmarks.bearing_stddev": 0.002}
    )
    rig.start_robot({})
    status = rig.status("estimator", lambda status: status["sighting_innovation_ratio"] > 2)
    assert status.level >= WARN and "raise landmarks.*_stddev" in status.message


def test_a_topic_of_the_wrong_type_is_named(rig):
    rig.start_node()
    rig.node.create_publisher(Path, "odom", 1)
    assert rig.status("odom", lambda status: "nav_msgs/msg/Path" in status.message).level == ERROR


def test_extrapolation_to_now_stops_at_the_horizon(rig):
    rig.start_node({"use_sim_time": True, "extrapolate_to_now": True})
    driver = Driver(rig, clock=True)
    driver.drive(6)
    driver.tick(6.5)
    driver.assert_true(driver.poses.latest(lambda pose: seconds(pose.header.stamp) == driver.start + 6.5))
    driver.tick(3600)
    driver.assert_true(driver.caught_up())


def test_the_path_is_bounded_whatever_the_parameters(rig):
    rig.start_node({"trajectory.step": 0.001, "trajectory.history": 1e6})
    driver = Driver(rig)
    driver.drive(30, speed=50)
    driver.caught_up()
    # Raw, since on a busy machine such paths come faster than Python decodes them.
    path = deserialize_message(rig.record("trajectory", Path, 1, raw=True).latest(), Path)
    assert 1000 < len(path.poses) <= 2000
    assert seconds(path.poses[0].header.stamp) < driver.start + 0.1


def test_topics_that_nobody_reads_cost_no_work(rig):
    node = rig.start_node({"publish_rate": 100, "trajectory.step": 0.001})
    driver = Driver(rig)
    driver.drive(10)
    driver.caught_up()

    def cost():
        before = node.cpu_seconds()
        time.sleep(2)
        return node.cpu_seconds() - before

    unread = cost()
    rig.record("trajectory", Path, 1, raw=True).latest()
    assert unread < cost() / 2


def test_without_odometry_the_transform_is_to_the_base(rig):
    rig.start_node({"frames.base": "chassis"})
    tf, driver = rig.record("/tf", TFMessage), Driver(rig)
    driver.frames["sensor"] = "chassis"
    driver.drive(6, odometry=False)
    driver.caught_up()
    (link,) = tf.latest().transforms
    at, yaw = true_pose(seconds(link.header.stamp) - driver.start)
    assert (link.header.frame_id, link.child_frame_id) == ("map", "chassis")
    assert complex(link.transform.translation.x, link.transform.translation.y) == pytest.approx(at, abs=0.03)
    turn = complex(link.transform.rotation.w, link.transform.rotation.z) ** 2
    assert turn == pytest.approx(cmath.rect(1, yaw), abs=0.02)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_both_programs_with_status_zero(rig, how):
    node, robot = rig.start_node(), rig.start_robot({})
    rig.record("pose", PoseWithCovarianceStamped).latest()
    assert (node.stop(how), robot.stop(how)) == (0, 0)
