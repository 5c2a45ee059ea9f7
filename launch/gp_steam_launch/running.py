"""The start and the end of a small program with one node."""

import signal
import sys
from collections.abc import Callable

import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import remove_ros_args


def run(name: str, work: Callable[..., None]) -> None:
    """Calls `work` with the node and the program's own arguments. SIGINT and SIGTERM end it quietly."""
    # rclpy's own handlers would shut the node down in the middle of a call.
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, leave)
    node = Node(name, start_parameter_services=False)
    try:
        work(node, *remove_ros_args(sys.argv)[1:])
    finally:
        node.destroy_node()
        rclpy.try_shutdown()


def leave(*_: object) -> None:
    # Ctrl-C can come twice, from the terminal and from launch.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.exit(0)
