"""Reading /tf, and adding to it without breaking the robot's tree."""

import cmath
import time

import pytest
from gp_steam.msg import LandmarkMap
from tf2_msgs.msg import TFMessage

from driver import (
    STEP,
    Driver,
    assert_true_map,
    moving_transform,
    planar,
    static_transform,
    tf_message,
    true_pose,
)
from gp_steam_tools.ros.rig import LATCHED, WARN, seconds, wait_for

FOOTPRINT = tf_message(static_transform("base_footprint", "base_link"))


class TfDriver(Driver):
    """Also publishes the transforms that `links` gives for each moment."""

    def __init__(self, rig, links, **options):
        self.links, self.tf = links, rig.node.create_publisher(TFMessage, "/tf", 10_000)
        super().__init__(rig, **options)
        # One that nothing uses shows when the node has discovered the publisher.
        wait_for(lambda: self.is_heard(tf_message(static_transform("a", "b"))), "the node to hear /tf")
        self.heard = rig.record("/tf", TFMessage, 10_000)

    def is_heard(self, message):
        self.tf.publish(message)
        return self.rig.status("estimator")["moving_transforms.used"]

    def drive(self, duration, *, tf=True, **options):
        for _ in range(round(duration / STEP)):
            super().drive(STEP, **options)
            if tf:
                self.tf.publish(tf_message(*self.links(self.elapsed, self.start + self.elapsed)))
            time.sleep(STEP / options.get("speed", 20))

    def from_map(self):
        links = (link for message in self.heard.messages for link in message.transforms)
        return [link for link in links if link.header.frame_id == "map"]


def wheels(child="base_link"):
    return lambda elapsed, time: [moving_transform(time, "odom", child, *true_pose(elapsed))]


def latch(rig, message):
    rig.node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(message)
    rig.status("estimator", lambda status: status["transforms.used"])


def test_sightings_before_odometry_give_no_frame_a_second_parent(rig):
    node = rig.start_node()
    latch(rig, FOOTPRINT)
    driver = TfDriver(rig, wheels("base_footprint"))
    driver.frames["base"] = "base_footprint"
    driver.drive(0.5, speed=1, odometry=False, tf=False)
    driver.caught_up()
    driver.drive(3)
    driver.assert_true(driver.caught_up())
    assert {link.child_frame_id for link in wait_for(driver.from_map, "map → odom")} == {"odom"}
    assert "WARN" not in node.log


def test_without_odometry_the_root_of_the_tree_is_placed_and_not_the_base(rig):
    rig.start_node()
    latch(rig, tf_message(static_transform("base_footprint", "base_link", 0.3 + 0j)))
    driver = TfDriver(rig, wheels())
    driver.drive(6, odometry=False, tf=False)
    link = wait_for(driver.from_map, "a transform from the map")[-1]
    assert {link.child_frame_id for link in driver.from_map()} == {"base_footprint"}
    at, turn = planar(link)
    assert at + 0.3 * turn == pytest.approx(true_pose(seconds(link.header.stamp) - driver.start)[0], abs=0.03)


def test_where_a_filter_owns_the_odom_frame_map_to_base_through_tf_is_the_estimate(rig):
    def filtered(elapsed):
        at, yaw = true_pose(elapsed)
        return at * 1.1 + 0.03 * elapsed, yaw * 0.9

    rig.start_node()
    driver = TfDriver(
        rig, lambda elapsed, time: [moving_transform(time, "odom", "base_link", *filtered(elapsed))]
    )
    driver.drive(12)
    end = driver.start + driver.elapsed + 0.3
    link = wait_for(
        lambda: next((link for link in driver.from_map() if seconds(link.header.stamp) > end - 1e-3), None),
        "the last map → odom",
    )
    (shift, turn), (at, yaw), (true_at, true_yaw) = (
        planar(link),
        filtered(driver.elapsed),
        true_pose(driver.elapsed),
    )
    assert abs(at - true_at) > 0.3
    assert shift + turn * at == pytest.approx(true_at, abs=0.04)
    assert turn * cmath.rect(1, yaw) == pytest.approx(cmath.rect(1, true_yaw), abs=0.01)


def test_odometry_that_comes_only_as_tf_is_used(rig):
    node = rig.start_node()
    driver = TfDriver(rig, wheels())
    driver.drive(2, odometry=False)
    driver.drive(6, odometry=False, landmarks=False)
    driver.assert_true(driver.caught_up())
    status = rig.status("odom", lambda status: status["used"] == 160)
    assert (status.values["topic"], status["messages"], status["publishers"]) == ("/tf", 160, 1)
    assert {link.child_frame_id for link in driver.from_map()} == {"odom"}
    assert "WARN" not in node.log
    assert rig.status("odom", lambda status: "silent" in status.message).level == WARN


def test_a_sensor_on_a_moving_joint_is_placed_at_its_stamp(rig):
    rig.start_node()
    driver = TfDriver(
        rig, lambda elapsed, time: [moving_transform(time, "base_link", "head", 0.2 + 0j, elapsed)]
    )
    driver.frames["sensor"] = "head"
    for _ in range(120):
        driver.mount = (0.2 + 0j, driver.elapsed + STEP, 1)
        driver.drive(STEP)
    driver.assert_true(driver.caught_up())
    assert rig.status("landmarks", lambda status: status["used"] == 8 * 60)["dropped"] == 0
    assert_true_map(rig.record("landmark_map", LandmarkMap, LATCHED).latest().landmarks)


def test_another_publisher_of_map_to_odom_is_named_but_not_the_node_itself(rig):
    node = rig.start_node()
    driver = TfDriver(rig, wheels())
    driver.drive(2, speed=1)
    wait_for(driver.from_map, "map → odom")
    assert "WARN" not in node.log
    driver.links = lambda _, time: [moving_transform(time, "map", "odom", 1j, 0.0)]
    driver.drive(1)
    rig.status("estimator", lambda status: "another node publishes map → odom too" in status.message)
    assert "another node publishes" in node.log
