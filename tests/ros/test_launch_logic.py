"""What the launch files decide, with no `ros2` and no process."""

import sys
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[2]
sys.path.insert(0, str(ROOT / "launch"))

from gp_steam_launch.camera import LEEWAY_PIXELS, ROBOT_PIXELS, VIEW_FRAME, Scene, keep_in_view  # noqa: E402
from gp_steam_launch.names import tf_topics  # noqa: E402
from gp_steam_launch.playlist import OUTPUTS, playlist  # noqa: E402
from gp_steam_launch.view_config import fit, follow, pixels_per_metre  # noqa: E402


def choose(recorded, namespace="", namespaced_tf=False, **given):
    inputs = {"odom": "odom", "landmarks": "landmarks"} | given | tf_topics(namespaced_tf)
    kinds = {name: OUTPUTS.get(name.rpartition("/")[2], "some/msg/Type") for name in recorded}
    return playlist(kinds, inputs, namespace)


@pytest.mark.parametrize("home", ["", "/robot1", "/site/robot2"])
def test_old_outputs_are_found_in_any_namespace(home):
    old = [f"{home}/{name}" for name in OUTPUTS]
    chosen = choose([*old, "/odom", "/clock", "/rosout", "/diagnostics", "/camera/image"])
    assert list(chosen.played) == ["/odom", "/camera/image"]
    assert set(chosen.old_outputs) == {*old, "/diagnostics"}


def test_another_nodes_topic_is_left_out_only_where_it_would_mix_with_an_output():
    chosen = choose(["/pose", "/robot1/pose", "/planner/trajectory", "/diagnostics"], "robot1")
    assert list(chosen.played) == ["/pose", "/planner/trajectory", "/diagnostics"]


@pytest.mark.parametrize("walls", [False, True])
def test_a_recorded_map_is_left_out_only_if_the_node_makes_its_own(walls):
    chosen = playlist({"/map": "nav_msgs/msg/OccupancyGrid", "/odom": "nav_msgs/msg/Odometry"}, {}, "", walls)
    assert chosen.old_outputs == ["/map"] * walls


def test_an_input_is_played_even_if_it_looks_like_an_old_output():
    chosen = choose(["/old/odometry", "/old/landmark_map"], odom="/old/odometry")
    assert chosen.played == {"/old/odometry": "/old/odometry"}


@pytest.mark.parametrize("namespace", ["robot1", "/robot1", "/robot1/"])
def test_plain_names_move_into_the_namespace(namespace):
    chosen = choose(["/wheel/odom", "/poles", "/tf"], namespace, odom="wheel/odom", landmarks="/poles")
    assert chosen.played == {"/wheel/odom": "/robot1/wheel/odom", "/poles": "/poles", "/tf": "/tf"}


def test_a_topic_recorded_in_the_namespace_outranks_the_plain_one():
    chosen = choose(["/odom", "/robot1/odom", "/tf", "/robot1/tf"], "robot1", namespaced_tf=True)
    assert chosen.sources == {"odom": "/robot1/odom", "/tf": "/robot1/tf"}
    assert all(name == to for name, to in chosen.played.items())


@pytest.mark.parametrize("recorded", ["/tf_static", "/robot1/tf_static"])
@pytest.mark.parametrize(("namespaced", "played"), [(False, "/tf_static"), (True, "/robot1/tf_static")])
def test_tf_is_played_where_the_node_reads_it(recorded, namespaced, played):
    assert choose([recorded], "robot1", namespaced).played == {recorded: played}


def test_the_view_moves_only_to_keep_the_robot_in_it():
    assert keep_in_view((1.0, 2.0), (2.0, 1.0), 50.0) == (1.0, 2.0)
    assert keep_in_view((1.0, 2.0), (100.0, 1.0), 50.0) == (100.0 - LEEWAY_PIXELS[0] / 50.0, 2.0)


@pytest.mark.parametrize(("robot_length", "cell"), [(0.4, 1.0), (3.0, 10.0)])
def test_the_view_is_zoomed_to_the_robots_marker(robot_length, cell):
    config = yaml.safe_load((ROOT / "rviz" / "gp_steam.rviz").read_text())
    manager = config["Visualization Manager"]
    grid, trajectory, *_ = manager["Displays"]
    line_pixels = trajectory["Line Width"] * pixels_per_metre(config)
    fit(config, Scene("site", (0.0, 0.0), robot_length, [], True))
    follow(config)
    assert robot_length * pixels_per_metre(config) == pytest.approx(ROBOT_PIXELS)
    assert trajectory["Line Width"] * pixels_per_metre(config) == pytest.approx(line_pixels)
    assert grid["Cell Size"] == cell
    assert manager["Global Options"]["Fixed Frame"] == "site"
    assert manager["Views"]["Current"]["Target Frame"] == VIEW_FRAME
