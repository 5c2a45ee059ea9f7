"""Gives RViz's camera frames to follow.

The base's own frame will not do: many bags lack odom → base, and no TF flows during a pause.
"""

import math
from pathlib import Path

import rclpy
import yaml
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from .camera import CAMERA_TF, ROBOT_FRAME, VIEW_FRAME, Point, keep_in_view
from .latched import latched, watch_scene
from .running import run
from .view_config import pixels_per_metre


def follow_robot(node: Node, config: str, tf_static: str) -> None:
    scale = pixels_per_metre(yaml.safe_load(Path(config).read_text()))
    pass_on_static_transforms(node, tf_static)
    frames = node.create_publisher(TFMessage, CAMERA_TF, latched(1))
    scene = watch_scene(node, math.inf, lambda _: True)
    assert scene
    centre = scene.middle

    def show(frame: str, robot: Point) -> None:
        nonlocal centre
        centre = keep_in_view(centre, robot, scale)
        frames.publish(
            TFMessage(transforms=[link(frame, VIEW_FRAME, centre), link(frame, ROBOT_FRAME, robot)])
        )

    def on_pose(pose: PoseWithCovarianceStamped) -> None:
        show(pose.header.frame_id, (pose.pose.pose.position.x, pose.pose.pose.position.y))

    show(scene.frame, scene.robot)
    node.create_subscription(PoseWithCovarianceStamped, "pose", on_pose, 1)
    while True:
        # With a timeout, since Python handles a signal only between waits.
        rclpy.spin_once(node, timeout_sec=0.2)


def pass_on_static_transforms(node: Node, topic: str) -> None:
    publisher = node.create_publisher(TFMessage, CAMERA_TF, latched(1))
    links: dict[str, TransformStamped] = {}

    def pass_on(message: TFMessage) -> None:
        links.update({each.child_frame_id: each for each in message.transforms})
        publisher.publish(TFMessage(transforms=list(links.values())))

    node.create_subscription(TFMessage, topic, pass_on, latched(100))


def link(parent: str, child: str, at: Point) -> TransformStamped:
    result = TransformStamped(child_frame_id=child)
    result.header.frame_id = parent
    result.transform.translation.x, result.transform.translation.y = at
    return result


if __name__ == "__main__":
    run("gp_steam_follow_robot", follow_robot)
