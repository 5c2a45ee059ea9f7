"""A robot that drives a circle among eight landmarks, without noise, so that tests know every answer."""

import cmath
import math
import time

import pytest
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from gp_steam.msg import LandmarkObservation, LandmarkObservations
from gp_steam.srv import QueryTrajectory
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage

from gp_steam_tools.ros.rig import seconds, statuses, wait_for
from gp_steam_tools.ros.tracks import row

SPEED, TURN = 0.5, 0.25
LANDMARKS = {number: 2j + cmath.rect(4 + 0.3 * number, number * math.tau / 8) for number in range(8)}
#: The first stamp of a drive that is not on the wall clock.
LONG_AGO = 1000.0
STEP = 0.05


def stamp(time):
    return Time(**dict(zip(("sec", "nanosec"), divmod(round(time * 1e6) * 1000, 10**9), strict=True)))


def true_pose(elapsed):
    """The position as a complex number, and the heading."""
    return SPEED / TURN * 1j * (1 - cmath.rect(1, TURN * elapsed)), TURN * elapsed


def place(orientation, position, at, yaw):
    position.x, position.y = at.real, at.imag
    orientation.z, orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)


def static_transform(parent, child, at=0j, yaw=0.0, upside_down=False):
    link = TransformStamped(child_frame_id=child)
    link.header.frame_id = parent
    rotation = link.transform.rotation
    place(rotation, link.transform.translation, at, yaw)
    if upside_down:
        rotation.x, rotation.y, rotation.z, rotation.w = rotation.w, rotation.z, 0.0, 0.0
    return link


def moving_transform(time, parent, child, at, yaw):
    link = static_transform(parent, child, at, yaw)
    link.header.stamp = stamp(time)
    return link


def planar(link):
    """A transform's position as a complex number, and its turn as one of length 1."""
    shift, turn = link.transform.translation, link.transform.rotation
    return complex(shift.x, shift.y), complex(turn.w, turn.z) ** 2


def tf_message(*links):
    return TFMessage(transforms=list(links))


def write_map(path, shift=0j):
    places = {number: at + shift for number, at in LANDMARKS.items()}
    lines = [f"  - {{id: {number}, x: {at.real}, y: {at.imag}}}\n" for number, at in places.items()]
    path.write_text("version: 1\nlandmarks:\n" + "".join(lines))
    return path


class Driver:
    def __init__(
        self, rig, *, namespace="", start=LONG_AGO, clock=False, qos=10_000, kind=LandmarkObservations
    ):
        self.rig, self.namespace, self.start = rig, namespace, start
        self.poses = rig.record(f"{namespace}/pose", PoseWithCovarianceStamped)
        self.clock = rig.publisher("/clock", Clock) if clock else None
        self.odom = rig.publisher(f"{namespace}/odom", Odometry, qos)
        self.landmarks = rig.publisher(f"{namespace}/landmarks", kind, qos)
        wait_for(self.is_known, "the node to discover the driver")
        self.frames = {"odom": "odom", "base": "base_link", "sensor": "base_link"}
        #: The sensor's position and heading on the base, and -1 if it is upside down.
        self.mount = (0j, 0.0, 1)
        self.steps = 0

    def is_known(self):
        """Whether the node has found the last publisher. What is sent before that is late, or lost."""
        topic = f"{self.namespace}/landmarks"
        found = [status for each in self.rig.diagnostics.drain() for status in statuses(each).values()]
        count = self.rig.node.count_publishers(topic)
        return any(each.values.get("topic") == topic and each["publishers"] == count for each in found)

    @property
    def elapsed(self):
        """The time of the last step."""
        return (self.steps - 1) * STEP

    def odometry(self, elapsed):
        message = Odometry(child_frame_id=self.frames["base"])
        message.header.stamp, message.header.frame_id = stamp(self.start + elapsed), self.frames["odom"]
        place(message.pose.pose.orientation, message.pose.pose.position, *true_pose(elapsed))
        message.twist.twist.linear.x, message.twist.twist.angular.z = SPEED, TURN
        return message

    def sightings(self, elapsed):
        (at, yaw), (offset, turn, side) = true_pose(elapsed), self.mount
        message = LandmarkObservations()
        message.header.stamp, message.header.frame_id = stamp(self.start + elapsed), self.frames["sensor"]
        for number, landmark in LANDMARKS.items():
            seen = ((landmark - at) / cmath.rect(1, yaw) - offset) / cmath.rect(1, turn)
            observation = LandmarkObservation(id=number, range=abs(seen), bearing=side * cmath.phase(seen))
            message.observations.append(observation)
        return message

    def tick(self, elapsed):
        self.clock.publish(Clock(clock=stamp(self.start + elapsed)))

    def drive(self, duration, *, speed=20.0, odometry=True, landmarks=True, clock=True):
        """Odometry at 20 Hz; sightings and the clock at 10 Hz."""
        began = time.monotonic()
        for step in range(round(duration / STEP)):
            time.sleep(max(0, began + step * STEP / speed - time.monotonic()))
            self.steps += 1
            if odometry:
                self.odom.publish(self.odometry(self.elapsed))
            if self.steps % 2 and landmarks:
                self.landmarks.publish(self.sightings(self.elapsed))
            if self.steps % 2 and self.clock and clock:
                self.tick(self.elapsed)

    def caught_up(self):
        """The first pose that has all but the last moment of the drive in it."""
        end = self.start + self.elapsed
        return self.poses.latest(lambda pose: abs(seconds(pose.header.stamp) - end) < 1.5 * STEP)

    def query(self, *times):
        stamps = [stamp(self.start + elapsed) for elapsed in times]
        return self.rig.call(f"{self.namespace}/gp_steam/query_trajectory", QueryTrajectory, stamps=stamps)

    def assert_true(self, message, *, shift=0j, tolerance=0.01):
        time, x, y, yaw = row(message)
        at, true_yaw = true_pose(time - self.start)
        assert complex(x, y) == pytest.approx(at + shift, abs=tolerance)
        assert math.remainder(yaw - true_yaw, math.tau) == pytest.approx(0, abs=tolerance)


def assert_true_map(landmarks, tolerance=0.02):
    assert {each.id: complex(each.x, each.y) for each in landmarks} == pytest.approx(LANDMARKS, abs=tolerance)
