"""Resumes the paused bag player once the node will hear its first message."""

import time
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.node import Node
from rclpy.topic_endpoint_info import TopicEndpointInfo
from rosbag2_interfaces.srv import IsPaused, Resume

from .names import resolve
from .running import run

PLAYER = "/rosbag2_player"
PATIENCE = 30.0


def resume_player(node: Node, estimator: str) -> None:
    log = node.get_logger()
    if obstacle := wait_until_matched(node, estimator):
        log.warning(f"after {PATIENCE:.0f} s {obstacle}; the bag's first messages may be lost")
    if resume(node):
        log.info("the bag is playing")
    else:
        log.error(f"the bag is still paused, since {PLAYER}/resume does not answer")
        raise SystemExit(1)


def wait_until_matched(node: Node, estimator: str) -> str | None:
    """What was still in the way when patience ran out."""
    reports: list[DiagnosticArray] = []

    def keep(report: DiagnosticArray) -> None:
        if any(status.hardware_id == estimator for status in report.status):
            reports[:] = [report]

    node.create_subscription(DiagnosticArray, "/diagnostics", keep, 100)
    deadline = time.monotonic() + PATIENCE
    while (obstacle := find_obstacle(node, estimator, reports)) and time.monotonic() < deadline:
        rclpy.spin_once(node, timeout_sec=0.1)
    return obstacle


def find_obstacle(node: Node, estimator: str, reports: list[DiagnosticArray]) -> str | None:
    # The player offers its services after it has made all of its publishers.
    if f"{PLAYER}/resume" not in dict(node.get_service_names_and_types()):
        return "the player has not appeared"
    if not reports:
        return f"{estimator} has not appeared on /diagnostics"
    # The report's stamp would not tell, since a simulator's bag may start at zero.
    if any("waiting for /clock" in status.message for status in reports[0].status):
        return f"{estimator} has not heard the player's /clock"
    for status in reports[0].status:
        values = {pair.key: pair.value for pair in status.values}
        # An input in error has the wrong type. It will never match, and the node says so itself.
        if "topic" not in values or status.level == DiagnosticStatus.ERROR:
            continue
        topic = values["topic"]
        # The node may take an input from /tf, where it does not count its own publisher.
        publishers = sum(node_name(each) != estimator for each in node.get_publishers_info_by_topic(topic))
        subscribed = estimator in map(node_name, node.get_subscriptions_info_by_topic(topic))
        if publishers and not (subscribed and int(values["publishers"]) >= publishers):
            return f"{estimator} has not connected to {topic}"
    return None


def node_name(endpoint: TopicEndpointInfo) -> str:
    return resolve(endpoint.node_name, endpoint.node_namespace)


def resume(node: Node) -> bool:
    # The player cannot be asked whom it has matched. But it learns of readers in the order in which they
    # were announced, so once it answers a client made after the node's subscriptions, it knows those too.
    return call(node, IsPaused, "is_paused") and call(node, Resume, "resume")


def call(node: Node, kind: Any, service: str) -> bool:
    client = node.create_client(kind, f"{PLAYER}/{service}")
    deadline = time.monotonic() + PATIENCE
    # An answer is lost if the player has not yet discovered the client, so the call is repeated.
    while time.monotonic() < deadline:
        if client.wait_for_service(timeout_sec=1.0):
            answer = client.call_async(kind.Request())
            rclpy.spin_until_future_complete(node, answer, timeout_sec=2.0)
            if answer.done():
                return True
    return False


if __name__ == "__main__":
    run("gp_steam_resume_player", resume_player)
