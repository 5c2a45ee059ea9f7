"""Runs the estimator, and optionally a bag and RViz with it."""

import sys
from pathlib import Path

from launch import Action, LaunchDescription
from launch.actions import Shutdown
from launch_ros.actions import Node

sys.path.insert(0, str(Path(__file__).parent))

from gp_steam_launch.arguments import NAMESPACED_TF, Given, describe
from gp_steam_launch.names import remappings, tf_topics
from gp_steam_launch.processes import afterwards
from gp_steam_launch.replay import replay
from gp_steam_launch.rviz import rviz

INPUT_TOPICS = ("odom", "landmarks", "scan", "initialpose")
ARGUMENTS = {
    "params_file": ("", "a ROS parameter file; empty for the defaults"),
    "namespace": ("", "the namespace of the node and its topics"),
    "namespaced_tf": NAMESPACED_TF,
    "use_sim_time": ("", "true to follow /clock; empty for what params_file says, else false"),
    "bag": ("", "a bag to play with --clock; turns on use_sim_time"),
    "rviz": ("false", "true to start RViz"),
    "scan_enabled": ("", "true to find landmarks in scans; empty for what params_file says, else false"),
    "walls": (
        "",
        "true to use the walls in scans and publish map; empty for what params_file says, else false",
    ),
    "imu": ("", "the topic of a gyro, which turns it on; empty for what params_file says, on imu"),
    **{topic: (topic, f"the topic to take as {topic}") for topic in INPUT_TOPICS},
}


def processes(given: Given) -> list[Action]:
    bag = given.existing("bag") if given["bag"] else None
    clock = {"use_sim_time": given.truth("use_sim_time")} if given["use_sim_time"] else {}
    if bag:
        clock = {"use_sim_time": True}
    overrides = clock | ({"scan.enabled": given.truth("scan_enabled")} if given["scan_enabled"] else {})
    if given["walls"]:
        overrides["scan.walls"] = given.truth("walls")
        overrides |= {"scan.enabled": True} if given.truth("walls") else {}
    overrides |= {"imu.enabled": True} if given["imu"] else {}
    inputs = {topic: given[topic] for topic in INPUT_TOPICS} | {"imu": given["imu"] or "imu"}
    inputs |= tf_topics(given.truth("namespaced_tf"))

    # As -p and not in a file, where a section of params_file that names the node could outrank them.
    settings = ["--params-file", str(given.existing("params_file"))] if given["params_file"] else []
    for name, value in overrides.items():
        settings += ["-p", f"{name}:={str(value).lower()}"]

    node = Node(
        package="gp_steam",
        executable="gp_steam_node",
        namespace=given["namespace"] or None,
        ros_arguments=settings,
        remappings=remappings(inputs),
        output="screen",
        on_exit=afterwards([Shutdown(reason="the node has ended")] if bag else []),
    )
    display = rviz(given["namespace"], inputs, clock) if given.truth("rviz") else []
    walls = overrides.get("scan.walls", False)
    return [node, *(replay(bag, inputs, given["namespace"], walls, once_playing=display) if bag else display)]


def generate_launch_description() -> LaunchDescription:
    return describe(ARGUMENTS, processes)
