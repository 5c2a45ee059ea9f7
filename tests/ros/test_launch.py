"""The launch files and the command-line tools of ROS 2 itself."""

import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from gp_steam.msg import LandmarkMap
from nav_msgs.msg import OccupancyGrid
from tf2_msgs.msg import TFMessage

from driver import Driver
from gp_steam_tools.ros.rig import LATCHED, PATIENCE
from launching import assert_ends_cleanly, launch, needs_ros2, ros2, warnings

pytestmark = needs_ros2


def test_node_launch_takes_a_file_a_namespace_and_topics(rig, tmp_path):
    file = tmp_path / "params.yaml"
    file.write_text("/**/gp_steam:\n  ros__parameters:\n    frames.map: site\n    sensor.pose: [0, 0.0, 0]\n")
    program = launch(rig, "node.launch.py", f"params_file:={file}", "namespace:=robot1", "odom:=/wheels")
    assert rig.status("odom", node="robot1/gp_steam").values["topic"] == "/wheels"
    rig.start_robot({}, ["-r", "__ns:=/robot1", "-r", "odom:=/wheels"])
    assert rig.record("/robot1/pose", PoseWithCovarianceStamped).latest().header.frame_id == "site"

    param = ["--no-daemon", "--spin-time", "3", "/robot1/gp_steam"]
    assert "successful" in ros2("param", "set", *param, "publish_rate", "5")
    assert "restart" in ros2("param", "set", *param, "window", "2")
    assert "publish_rate: 5.0" in ros2("param", "dump", *param)
    assert_ends_cleanly(program)


def test_naming_an_imu_topic_turns_the_gyro_on(rig):
    program = launch(rig, "node.launch.py", "imu:=/imu/data_raw")
    rig.start_robot({}, ["-r", "imu:=/imu/data_raw"])
    assert rig.status("imu", lambda status: status["used"] > 0).values["topic"] == "/imu/data_raw"
    assert_ends_cleanly(program)


def test_the_demo_among_walls_publishes_a_grid(rig):
    program = launch(rig, "demo.launch.py", "walls:=true", "rviz:=false")
    rig.record("map", OccupancyGrid, LATCHED).latest(lambda grid: 100 in grid.data)
    assert_ends_cleanly(program)


def test_node_launch_with_no_arguments(rig):
    program = launch(rig, "node.launch.py")
    driver = Driver(rig)
    driver.drive(2)
    driver.assert_true(driver.caught_up())
    assert_ends_cleanly(program)


@pytest.mark.parametrize("argument", ["bag", "params_file"])
def test_a_missing_file_is_named(rig, argument):
    program = launch(rig, "node.launch.py", f"{argument}:=/no/such")
    assert program.process.wait(PATIENCE) != 0
    assert f"{argument}:=/no/such does not exist" in program.log


@pytest.mark.parametrize("lidar", ["false", "true"])
def test_demo_launch_maps_landmarks(rig, lidar):
    program = launch(rig, "demo.launch.py", f"lidar:={lidar}", "rviz:=false")
    rig.record("landmark_map", LandmarkMap, LATCHED).latest(lambda found: len(found.landmarks) >= 2)
    assert rig.status("scan" if lidar == "true" else "landmarks")["used"] > 0
    assert warnings(program) == []
    assert_ends_cleanly(program)


@pytest.mark.parametrize(
    ("namespaced", "used", "unused"), [("false", "/tf", "/robot1/tf"), ("true", "/robot1/tf", "/tf")]
)
def test_tf_is_global_unless_asked_for_in_the_namespace(rig, namespaced, used, unused):
    program = launch(
        rig, "demo.launch.py", "namespace:=robot1", f"namespaced_tf:={namespaced}", "rviz:=false"
    )
    rig.record(used, TFMessage).latest(lambda message: message.transforms[0].header.frame_id == "map")
    rig.status("estimator", lambda status: status["transforms.used"] > 0, node="robot1/gp_steam")
    assert rig.node.count_publishers(unused) == rig.node.count_publishers(f"{unused}_static") == 0
    assert_ends_cleanly(program)
