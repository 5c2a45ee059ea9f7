"""Range-bearing sightings, rewritten as other packages' detectors publish them."""

import math

import numpy as np
from geometry_msgs.msg import Point, Pose, PoseArray, Quaternion, TransformStamped
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

TAG_PREFIX = "tag36h11:"


def optical_mount(parent):
    """The transform to `camera`, which has z forward, x right and y down."""
    link = TransformStamped(header=Header(frame_id=parent), child_frame_id="camera")
    link.transform.rotation = Quaternion(x=-0.5, y=0.5, z=-0.5, w=0.5)
    return link


def located(message, optical):
    """The header, and each landmark's position, 0.4 m above the sensor."""
    level = [
        (seen.range * math.cos(seen.bearing), seen.range * math.sin(seen.bearing), 0.4)
        for seen in message.observations
    ]
    if optical:
        return Header(stamp=message.header.stamp, frame_id="camera"), [(-y, -z, x) for x, y, z in level]
    return message.header, level


def point(position):
    return Point(**dict(zip("xyz", position, strict=True)))


def pose_array(message):
    header, positions = located(message, optical=True)
    return PoseArray(header=header, poses=[Pose(position=point(position)) for position in positions])


def markers(message):
    header, positions = located(message, optical=False)
    array = MarkerArray(markers=[Marker(action=Marker.DELETEALL)])
    for number, position in enumerate(positions):
        common = {"header": header, "id": number, "pose": Pose(position=point(position))}
        array.markers.append(
            Marker(ns="cones", type=Marker.MESH_RESOURCE, mesh_resource="file:///cone.dae", **common)
        )
        array.markers.append(
            Marker(ns="labels", type=Marker.TEXT_VIEW_FACING, text=f"cone {number}", **common)
        )
    return array


def marker_list(message):
    header, positions = located(message, optical=True)
    return MarkerArray(
        markers=[Marker(header=header, type=Marker.SPHERE_LIST, points=list(map(point, positions)))]
    )


def cloud_of(header, positions):
    """Laid out as PCL's points with an intensity are."""
    rows = np.zeros((len(positions), 8), np.float32)
    rows[:, :3] = np.reshape(positions, (-1, 3))
    layout = {"x": 0, "y": 4, "z": 8, "intensity": 16}
    fields = [
        PointField(name=name, offset=offset, datatype=PointField.FLOAT32, count=1)
        for name, offset in layout.items()
    ]
    return PointCloud2(
        header=header,
        height=1,
        width=len(rows),
        fields=fields,
        point_step=32,
        row_step=rows.nbytes,
        data=rows.tobytes(),
    )


def cloud(message):
    return cloud_of(*located(message, optical=False))


def raw_cloud(message, beams):
    """A round room, as a lidar sees it."""
    angles = np.linspace(0, math.tau, beams, endpoint=False)
    return cloud_of(message.header, 4 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]))


def tags(message):
    header, positions = located(message, optical=True)
    links = [
        TransformStamped(header=header, child_frame_id=f"{TAG_PREFIX}{seen.id}")
        for seen in message.observations
    ]
    for link, position in zip(links, positions, strict=True):
        shift = link.transform.translation
        shift.x, shift.y, shift.z = position
    return TFMessage(transforms=links)


def odometry_transform(message):
    link = TransformStamped(header=message.header, child_frame_id=message.child_frame_id)
    pose, shift = message.pose.pose, link.transform.translation
    shift.x, shift.y, link.transform.rotation = pose.position.x, pose.position.y, pose.orientation
    return TFMessage(transforms=[link])
