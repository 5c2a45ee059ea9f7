"""The programs that aim RViz's camera, started once the drive is over and no TF flows."""

import sys
from pathlib import Path

import pytest
import yaml
from ament_index_python.packages import get_package_share_directory
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from driver import LANDMARKS, Driver, static_transform, tf_message, true_pose
from gp_steam_tools.ros.rig import LATCHED, PATIENCE, seconds, wait_for

SHARE = Path(get_package_share_directory("gp_steam"))
TEMPLATE = SHARE / "rviz" / "gp_steam.rviz"


def start(rig, module, *arguments):
    python = ["env", "-C", str(SHARE / "launch"), sys.executable]
    return rig.run([*python, "-m", f"gp_steam_launch.{module}", *map(str, arguments)])


@pytest.fixture
def paused(rig):
    """A drive that has stopped, with its clock, and that nobody has watched."""
    rig.start_node({"use_sim_time": True, "frames.map": "site"})
    driver = Driver(rig, clock=True)
    driver.drive(6, speed=4)
    driver.caught_up()
    return driver


def test_the_last_markers_are_a_whole_picture(rig, paused):
    end = paused.start + paused.elapsed
    recording = rig.record("markers", MarkerArray, LATCHED)
    clear, *drawn = recording.latest(lambda it: seconds(it.markers[0].header.stamp) > end - 0.3).markers
    assert clear.action == Marker.DELETEALL
    assert {each.ns for each in drawn if each.points} >= {"robot", "landmarks", "ellipses", "envelope"}
    assert {each.text for each in drawn if each.ns == "ids"} == set(map(str, LANDMARKS))
    assert all(seconds(each.lifetime) == 0 and each.header.frame_id == "site" for each in drawn)


def test_the_view_takes_the_maps_frame_and_the_sensors_reach(rig, paused, tmp_path):
    assert start(rig, "fit_view", TEMPLATE, tmp_path / "fitted.rviz").process.wait(PATIENCE) == 0
    manager = yaml.safe_load((tmp_path / "fitted.rviz").read_text())["Visualization Manager"]
    assert manager["Global Options"]["Fixed Frame"] == "site"
    furthest = max(abs(at - true_pose(paused.elapsed)[0]) for at in LANDMARKS.values())
    assert 200 < furthest * manager["Views"]["Current"]["Scale"] < 350


def test_the_camera_finds_the_robot_and_stays_out_of_its_tree(rig, paused):
    mount = rig.publisher("/tf_static", TFMessage, LATCHED)
    mount.publish(tf_message(static_transform("base_link", "camera")))
    follower = start(rig, "follow_robot", TEMPLATE, "/tf_static")
    private = rig.record("_gp_steam_camera/tf_static", TFMessage, LATCHED)

    def links():
        return {link.child_frame_id: link for message in private.messages for link in message.transforms}

    wait_for(lambda: set(links()) == {"camera", "gp_steam_view", "gp_steam_robot"}, "the camera's frames")
    robot = links()["gp_steam_robot"]
    assert robot.header.frame_id == "site"
    at = robot.transform.translation
    assert complex(at.x, at.y) == pytest.approx(true_pose(paused.elapsed)[0], abs=0.6)
    assert rig.node.count_publishers("/tf_static") == 1
    assert follower.stop() == 0 and follower.log == ""
