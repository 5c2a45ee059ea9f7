"""Runs the estimator against the simulated robot."""

import sys
from pathlib import Path

from ament_index_python.packages import get_packages_with_prefixes
from launch import Action, LaunchDescription
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

sys.path.insert(0, str(Path(__file__).parent))

from gp_steam_launch.arguments import NAMESPACED_TF, Given, describe
from gp_steam_launch.names import remappings, tf_topics

HAS_RVIZ = "rviz2" in get_packages_with_prefixes()
ARGUMENTS = {
    "lidar": ("false", "true for a spinning lidar among poles, in place of identified sightings"),
    "walls": ("false", "true for that lidar among rooms and corridors, with no poles"),
    "imu": ("", "imu to use the robot's gyro too"),
    "seed": ("0", "the seed of the world and the noise"),
    "landmark_count": ("20", "how many landmarks the world has"),
    "namespace": ("", "the namespace of both nodes"),
    "namespaced_tf": NAMESPACED_TF,
    "rviz": (str(HAS_RVIZ).lower(), "true to start RViz; the default is whether it is installed"),
}


def processes(given: Given) -> list[Action]:
    robot = Node(
        package="gp_steam",
        executable="gp_steam_sim",
        namespace=given["namespace"] or None,
        parameters=[
            {
                "lidar": given.truth("lidar"),
                "walls": given.truth("walls"),
                "seed": int(given["seed"]),
                "landmarks": int(given["landmark_count"]),
                "wait_for_subscriber": True,
            }
        ],
        remappings=remappings(tf_topics(given.truth("namespaced_tf"))),
        output="screen",
    )
    estimator = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(str(Path(__file__).with_name("node.launch.py"))),
        launch_arguments=[("scan_enabled", given["lidar"])],
    )
    return [estimator, robot]


def generate_launch_description() -> LaunchDescription:
    return describe(ARGUMENTS, processes)
