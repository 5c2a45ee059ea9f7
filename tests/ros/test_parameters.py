"""Parameters at start-up and at run time."""

import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from nav_msgs.msg import Path as PathMessage
from rcl_interfaces.msg import ParameterType
from rcl_interfaces.srv import (
    DescribeParameters,
    GetParameters,
    ListParameters,
    SetParameters,
    SetParametersAtomically,
)
from rclpy.parameter import Parameter, parameter_value_to_python
from tf2_msgs.msg import TFMessage

from driver import Driver
from gp_steam_tools.ros.rig import installed, seconds, wait_for

CONFIG = Path(__file__).parents[2] / "config"


def get(rig, *names, node="/gp_steam"):
    values = rig.call(f"{node}/get_parameters", GetParameters, names=names).values
    return [parameter_value_to_python(value) for value in values]


def messages(values):
    return [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]


def set_one(rig, name, value):
    return rig.call("/gp_steam/set_parameters", SetParameters, parameters=messages({name: value})).results[0]


@pytest.mark.parametrize(
    ("key", "encoding"),
    [("/**", "utf-8"), ("gp_steam", "utf-8-sig"), ("/robot1/gp_steam", "utf-16"), ("/**/gp_steam", "utf-8")],
)
def test_a_file_is_read_under_every_key_and_encoding(rig, tmp_path, key, encoding):
    ours = "    window: 3  # seconds\n\n    initial_pose: [1.5, 0, 0]\n    use_sim_time: true\n"
    others = (
        "/robot2/gp_steam:\n  ros__parameters:\n    window: 9\namcl:\n  ros__parameters:\n    alpha1: 0.2\n"
    )
    file = tmp_path / "params.yaml"
    file.write_text(f"{key}:\n  ros__parameters:\n{ours}{others}", encoding=encoding, newline="\r\n")
    node = rig.start_node(extra=["-r", "__ns:=/robot1", "--params-file", str(file)])
    window, pose, use_sim_time = get(rig, "window", "initial_pose", "use_sim_time", node="/robot1/gp_steam")
    assert (window, list(pose), use_sim_time) == (3.0, [1.5, 0, 0], True)
    assert "window:=3.0" in node.log and "WARN" not in node.log


LAUNCHED = {
    "use_sim_time": True,
    "publish_tf": False,
    "association.confirmations": 7,
    "map.stddev": 1e-5,
    "prior.kind": "matern",
    "frames.base": "",
    "frames.odom": "caf\u00e9",
    "frames.map": "a name so long that YAML folds it " * 3 + "in two",
    "prior.qc": [1.0, 1e-5, 2.5],
    "sensor.pose": [1, 0, 0],
}
LAUNCH_FILE = """
from launch import LaunchDescription
from launch_ros.actions import Node, SetParameter
from launch_ros.parameter_descriptions import Parameter

def node(parameters=None):
    return Node(package="gp_steam", executable="gp_steam_node", name="slam", namespace="r1",
                parameters=parameters, output="screen")

def generate_launch_description():
    values = {values!a}.items()
    return LaunchDescription({actions})
"""


@pytest.mark.skipif(not shutil.which("ros2"), reason="ros2 is not on the PATH")
@pytest.mark.parametrize(
    "actions",
    [
        "[node([Parameter(name, value) for name, value in values])]",
        "[node([Parameter('slam:' + name, value) for name, value in values])]",
        "[node([dict(values)])]",
        "[*(SetParameter(name, value) for name, value in values), node()]",
    ],
)
def test_every_way_of_launch_ros_sets_every_type(rig, tmp_path, actions):
    file = tmp_path / "robot.launch.py"
    file.write_text(LAUNCH_FILE.format(values=LAUNCHED, actions=actions))
    launch = rig.run(["ros2", "launch", "--noninteractive", str(file)])
    wait_for(lambda: "running on" in launch.log or not launch.running, "the node")
    assert "running on /clock" in launch.log
    assert get(rig, *LAUNCHED, node="/r1/slam") == list(LAUNCHED.values())


def test_every_parameter_is_described_with_its_meaning_and_range(rig):
    rig.start_node()
    names = rig.call("/gp_steam/list_parameters", ListParameters).result.names
    answer = rig.call("/gp_steam/describe_parameters", DescribeParameters, names=[*names, "no_such"])
    described = {each.name: each for each in answer.descriptors}
    assert [name for name, each in described.items() if not (each.description and each.type)] == ["no_such"]

    assert described["scan.min_beams"].description == "the fewest beams that must hit a pole"
    (beams,), (window,) = described["scan.min_beams"].integer_range, described["window"].floating_point_range
    assert (beams.from_value, beams.to_value, window.from_value, window.to_value) == (3, 1000, 0.01, 3600)
    assert "world_velocity" in described["prior.kind"].additional_constraints
    assert described["sensor.pose"].type == ParameterType.PARAMETER_DOUBLE_ARRAY
    assert "3 numbers" in described["sensor.pose"].additional_constraints


def test_the_shipped_file_holds_the_defaults(rig):
    node = rig.start_node(extra=["--params-file", str(CONFIG / "gp_steam.yaml")])
    assert "differ from the defaults: none" in node.log


@pytest.mark.parametrize(
    ("program", "arguments", "status", "words"),
    [
        ("node", "-p windw:=3", 2, ["windw", "3", "window"]),
        ("node", "-p window:=long", 2, ["window", "long", "number"]),
        ("node", "-p window:=-1", 2, ["window", "-1", "range"]),
        ("node", "-p use_sim_time:=3", 2, ["use_sim_time", "3"]),
        ("node", "-p map.save:=/no/such/map.yaml", 2, ["map.save", "does not exist"]),
        ("node", "-p map.load:=/no/such/map.yaml", 1, ["/no/such/map.yaml"]),
        ("node", "--params-file /no/such.yaml", 1, ["/no/such.yaml"]),
        ("node", "-r odom", 2, ["odom"]),
        ("node", "window:=3", 2, ["window:=3"]),
        ("node", "-p", 2, ["-p needs a value"]),
        ("sim", "-p sed:=1", 2, ["sed", "seed"]),
        ("sim", "-p odometry_rate:=0", 2, ["odometry_rate"]),
    ],
)
def test_a_bad_start_gets_one_line_that_names_the_cause(program, arguments, status, words):
    command = [installed(f"gp_steam_{program}"), "--ros-args", *arguments.split()]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    (line,) = result.stderr.splitlines()
    assert result.returncode == status and all(word in line for word in words), line


def test_setting_an_output_parameter_takes_effect(rig):
    rig.start_node({"publish_rate": 0.01})
    tf, paths, driver = rig.record("/tf", TFMessage), rig.record("trajectory", PathMessage, 1), Driver(rig)
    assert set_one(rig, "publish_rate", 25).successful
    assert set_one(rig, "trajectory.step", 0.5).successful
    driver.drive(4, speed=2)
    driver.caught_up()
    assert np.median(np.diff(driver.poses.arrivals)) == pytest.approx(0.04, rel=0.1)
    assert np.diff([seconds(pose.header.stamp) for pose in paths.next().poses[:-1]]) == pytest.approx(0.5)

    assert tf.messages and set_one(rig, "publish_tf", False).successful
    time.sleep(0.5)
    tf.drain()
    driver.drive(2)
    driver.caught_up()
    assert not tf.messages
    assert get(rig, "publish_rate", "publish_tf", "no_such") == [25.0, False, None]


def test_setting_an_input_parameter_takes_effect(rig):
    rig.start_node()
    driver = Driver(rig)
    driver.drive(2)
    driver.caught_up()
    assert set_one(rig, "landmarks.max_range", 0.1).successful
    driver.drive(2)
    assert rig.status("landmarks", lambda status: status["dropped.beyond_max_range"] == 160)["used"] == 160


def test_what_cannot_take_effect_is_refused_with_the_reason(rig):
    rig.start_node()
    refusals = [
        ("window", 2.0, "restart"),
        ("use_sim_time", True, "restart"),
        ("scan.enabled", True, "restart"),
        ("publish_rat", 5.0, "publish_rate"),
        ("publish_rate", -5.0, "range"),
        ("publish_rate", float("nan"), "range"),
        ("publish_tf", "perhaps", "true or false"),
        ("sensor.pose", ["a", "b"], "numbers"),
        ("map.save", "/no/such/map.yaml", "does not exist"),
    ]
    for name, value, reason in refusals:
        result = set_one(rig, name, value)
        assert not result.successful and reason in result.reason, result
    # `ros2 param load` sends the unchanged ones too.
    assert set_one(rig, "window", 5).successful

    both = messages({"publish_rate": 20.0, "window": 2.0})
    answer = rig.call("/gp_steam/set_parameters_atomically", SetParametersAtomically, parameters=both)
    assert not answer.result.successful
    assert get(rig, "publish_rate", "window") == [10.0, 5.0]

    names = rig.call("/gp_steam/list_parameters", ListParameters).result.names
    described = rig.call("/gp_steam/describe_parameters", DescribeParameters, names=names).descriptors
    read_only = {each.name: each.read_only for each in described}
    assert read_only["prior.qc"] and not read_only["odometry.linear_stddev"]
