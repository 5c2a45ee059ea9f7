"""The processes that show the node in RViz."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import Action
from launch.actions import EmitEvent
from launch.events import matches_action
from launch.events.process import ShutdownProcess
from launch_ros.actions import Node

from .camera import CAMERA_TF
from .names import remappings, resolve
from .processes import afterwards, program, scratch_file


def rviz(namespace: str, topics: dict[str, str], parameters: dict[str, bool]) -> list[Action]:
    template = Path(get_package_share_directory("gp_steam")) / "rviz" / "gp_steam.rviz"
    config = scratch_file("gp_steam.rviz")
    in_namespace = ["--ros-args", "-r", f"__ns:={resolve('', namespace)}"]
    follower = program("follow_robot", [str(config), topics["/tf_static"], *in_namespace])
    window = Node(
        package="rviz2",
        executable="rviz2",
        namespace=namespace or None,
        arguments=["-d", str(config)],
        parameters=[parameters] if parameters else None,
        remappings=remappings(topics | {"/tf_static": CAMERA_TF}),
        on_exit=afterwards([EmitEvent(event=ShutdownProcess(process_matcher=matches_action(follower)))]),
    )
    return [program("fit_view", [str(template), str(config), *in_namespace], then=[follower, window])]
