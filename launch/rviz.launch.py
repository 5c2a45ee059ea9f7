"""Opens RViz on an estimator that is already running."""

import sys
from pathlib import Path

from launch import Action, LaunchDescription

sys.path.insert(0, str(Path(__file__).parent))

from gp_steam_launch.arguments import NAMESPACED_TF, Given, describe
from gp_steam_launch.names import tf_topics
from gp_steam_launch.rviz import rviz

ARGUMENTS = {
    "namespace": ("", "the namespace of the estimator"),
    "namespaced_tf": NAMESPACED_TF,
    "use_sim_time": ("false", "true to follow /clock"),
    "initialpose": ("initialpose", "the topic of the pose tool"),
}


def processes(given: Given) -> list[Action]:
    topics = {"initialpose": given["initialpose"]} | tf_topics(given.truth("namespaced_tf"))
    return rviz(given["namespace"], topics, {"use_sim_time": given.truth("use_sim_time")})


def generate_launch_description() -> LaunchDescription:
    return describe(ARGUMENTS, processes)
