"""Where RViz's camera is, and how much it sees."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

#: RViz reads this in place of /tf_static, so that the camera's frames stay out of the robot's tree.
CAMERA_TF = "_gp_steam_camera/tf_static"
#: One frame moves only to keep the robot in view; the other is always on it.
VIEW_FRAME, ROBOT_FRAME = "gp_steam_view", "gp_steam_robot"
#: The robot's marker is drawn in proportion to the sensor's range, and the view is scaled to match.
ROBOT_PIXELS = 30.0
#: How far right and up the robot may be from the view's centre.
LEEWAY_PIXELS = (280.0, 200.0)

Point = tuple[float, float]


@dataclass
class Scene:
    frame: str
    robot: Point
    robot_length: float
    landmarks: Sequence[Point]
    has_sightings: bool

    @property
    def middle(self) -> Point:
        xs, ys = zip(self.robot, *self.landmarks, strict=True)
        return (min(xs) + max(xs)) / 2, (min(ys) + max(ys)) / 2


def read_scene(markers: Any) -> Scene | None:
    """What the node's `markers` show, if it has an estimate."""
    drawn = {marker.ns: marker for marker in markers.markers if marker.points}
    if "robot" not in drawn:
        return None
    robot = drawn["robot"]
    landmarks = [(at.x, at.y) for at in drawn["landmarks"].points] if "landmarks" in drawn else []
    position = (robot.pose.position.x, robot.pose.position.y)
    return Scene(robot.header.frame_id, position, robot.scale.x, landmarks, "sight_lines" in drawn)


def keep_in_view(centre: Point, robot: Point, pixels_per_metre: float) -> Point:
    """The view's centre, moved no further than the robot forces it."""
    x, y = (
        min(max(middle, at - leeway / pixels_per_metre), at + leeway / pixels_per_metre)
        for middle, at, leeway in zip(centre, robot, LEEWAY_PIXELS, strict=True)
    )
    return x, y
