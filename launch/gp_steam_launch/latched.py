"""Reading the node's latched markers."""

import time
from collections.abc import Callable

import rclpy
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from visualization_msgs.msg import MarkerArray

from .camera import Scene, read_scene


def latched(depth: int) -> QoSProfile:
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def watch_scene(
    node: Node, seconds: float, enough: Callable[[Scene], bool] = lambda _: False
) -> Scene | None:
    """The newest scene after that long, or the first that is enough."""
    newest: Scene | None = None

    def keep(markers: MarkerArray) -> None:
        nonlocal newest
        newest = read_scene(markers)

    subscription = node.create_subscription(MarkerArray, "markers", keep, latched(1))
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline and not (newest and enough(newest)):
        rclpy.spin_once(node, timeout_sec=0.1)
    # Markers are too costly to keep decoding in Python.
    node.destroy_subscription(subscription)
    return newest
