"""The node against gp_steam_sim."""

import re
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from gp_steam.msg import LandmarkMap
from sensor_msgs.msg import LaserScan, PointCloud2
from tf2_msgs.msg import TFMessage

from gp_steam_tools.ros.rig import LATCHED, PATIENCE, wait_for

TOOLS = Path(__file__).parents[2] / "tools"
POLE_RADIUS = 0.1
GYRO_BIAS = 0.02


@pytest.mark.parametrize("sensor", [[], ["--lidar"], ["--walls"]], ids=["sightings", "lidar", "walls"])
def test_the_demo_ends_with_the_error_and_a_picture(rig, tmp_path, monkeypatch, sensor):
    monkeypatch.setenv("PYTHONPATH", str(TOOLS), prepend=":")
    picture = tmp_path / "demo.png"
    options = ["--duration", "40", "--speed", "8", "--picture", str(picture), *sensor]
    demo = rig.run([sys.executable, "-m", "gp_steam_tools.ros.demo", *options])
    assert demo.process.wait(2 * PATIENCE) == 0
    assert float(re.search(r"smoothed +(\S+) m", demo.log)[1]) < 0.03
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_the_gyros_bias_is_found_through_its_upside_down_mount(rig):
    node = rig.start_node({"imu.enabled": True, "use_sim_time": True})
    robot = rig.start_robot({"publish_clock": True, "speed": 5, "duration": 20})
    wait_for(lambda: not robot.running, "the drive")
    gyro = rig.status("imu", lambda status: status["used"] > 900)
    assert gyro["dropped"] == 0 and gyro.values["topic"] == "/imu"
    status = rig.status("estimator", lambda status: status["queue_depth"] == 0)
    assert status["calibration.gyro_bias.value"] == pytest.approx(GYRO_BIAS, abs=0.002)
    assert status["calibration.gyro_bias.stddev"] < 0.001
    assert status["imu_innovation_ratio"] == pytest.approx(1.1, abs=0.2)
    assert "WARN" not in node.log


def test_deskewed_beams_land_on_the_poles(rig):
    node = rig.start_node({"scan.enabled": True, "use_sim_time": True})
    clouds, truth = rig.record("scan_deskewed", PointCloud2), rig.record("truth_map", LandmarkMap, LATCHED)
    robot = rig.start_robot({"lidar": True, "publish_clock": True, "speed": 5, "duration": 15})
    wait_for(lambda: not robot.running, "the drive")
    cloud = clouds.latest()
    assert cloud.header.frame_id == "map" and [field.name for field in cloud.fields] == [
        "x",
        "y",
        "z",
        "intensity",
    ]
    points = np.frombuffer(cloud.data, "<f4").reshape(cloud.width, 4)
    poles = np.array([(pole.x, pole.y) for pole in truth.latest().landmarks])
    to_pole = np.linalg.norm(points[:, None, :2] - poles, axis=2).min(axis=1)
    hits = to_pole[to_pole < 0.3]
    assert len(hits) > 20 and np.median(np.abs(hits - POLE_RADIUS)) < 0.04
    assert rig.status("scan")["used"] > 100
    assert "WARN" not in node.log


@pytest.mark.parametrize(("driver", "stamp"), [("rplidar", "start"), ("ld19", "end")])
def test_a_lidar_that_measures_backwards_is_found_out_and_named(rig, driver, stamp):
    node = rig.start_node({"scan.enabled": True, "use_sim_time": True})
    settings = {"lidar": True, "lidar_driver": driver, "landmarks": 16}
    robot = rig.start_robot(settings | {"publish_clock": True, "speed": 8, "duration": 60})
    wait_for(lambda: not robot.running, "the drive")
    status = rig.status("estimator", lambda status: status["queue_depth"] == 0)
    assert (
        "scan.beam_order: reversed" in status.values["lidar_timing"]
        and stamp in status.values["lidar_timing"]
    )
    assert status["landmarks"] == 16 and "scan.beam_order: reversed" in node.log and "WARN" not in node.log


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_the_robot_obeys_a_signal_while_it_is_behind_and_its_subscriber_has_gone(rig, how):
    node = rig.start_node({"scan.enabled": True})
    robot = rig.start_robot({"lidar": True, "publish_clock": True, "speed": 10_000})
    rig.record("scan", LaserScan, 1, raw=True).latest()
    node.stop(signal.SIGKILL)
    assert robot.stop(how) == 0


def test_the_robot_and_the_node_make_one_tree_of_frames(rig):
    recordings = rig.record("/tf", TFMessage), rig.record("/tf_static", TFMessage, LATCHED)
    rig.start_node()
    rig.start_robot({})
    rig.record("pose", PoseWithCovarianceStamped).latest()

    def links():
        found = [
            link for recording in recordings for message in recording.messages for link in message.transforms
        ]
        return {(link.header.frame_id, link.child_frame_id) for link in found}

    wait_for(lambda: len(links()) >= 4, "four transforms")
    mounts = {("base_link", "laser"), ("base_link", "imu_link")}
    assert links() == {("map", "odom"), ("odom", "base_link")} | mounts
