"""Convert a public landmark data set into a ROS 2 bag with its ground truth.

scripts/make-bag woods    dataset2.mat        OUT
scripts/make-bag mrclam   MRCLAM_Dataset6     OUT --robot 3
scripts/make-bag victoria FOLDER_OF_MAT_FILES OUT
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.io.matlab import MatReadError

from .datasets import Run, load_mrclam, load_victoria, load_woods

STORE = get_typestore(Stores.ROS2_JAZZY)
STORE.register(
    get_types_from_msg(
        "int32 UNKNOWN_ID=-1\nint32 id -1\nfloat64 range\nfloat64 bearing\n"
        "float64 range_variance\nfloat64 bearing_variance\nfloat64 time_offset\n",
        "gp_steam/msg/LandmarkObservation",
    )
    | get_types_from_msg(
        "std_msgs/Header header\ngp_steam/LandmarkObservation[] observations\n",
        "gp_steam/msg/LandmarkObservations",
    )
)


def message(name: str, *fields: Any) -> Any:
    package, kind = name.split("/")
    return STORE.types[f"{package}/msg/{kind}"](*fields)


def nanoseconds(t: float) -> int:
    return round(t * 1e6) * 1000


def header(t: float, frame: str) -> Any:
    stamp = message("builtin_interfaces/Time", *divmod(nanoseconds(t), 10**9))
    return message("std_msgs/Header", stamp, frame)


def vector(x: float, y: float, z: float) -> Any:
    return message("geometry_msgs/Vector3", x, y, z)


def quaternion(yaw: float) -> Any:
    return message("geometry_msgs/Quaternion", 0.0, 0.0, np.sin(yaw / 2), np.cos(yaw / 2))


def odometry_messages(run: Run) -> list[tuple[float, str, Any]]:
    """The measured twist, with the pose that a driver would dead-reckon from it."""
    t, v, omega = run.odometry.T
    dt = np.diff(t, prepend=t[0])
    yaw = np.cumsum(omega * dt)
    x, y = np.cumsum(v * dt * np.cos(yaw)), np.cumsum(v * dt * np.sin(yaw))
    covariance = np.zeros(36)
    covariance[[0, 35]] = run.odometry_variance
    out = []
    for k in range(len(t)):
        point = message("geometry_msgs/Point", x[k], y[k], 0.0)
        pose = message("geometry_msgs/Pose", point, quaternion(yaw[k]))
        twist = message("geometry_msgs/Twist", vector(v[k], 0, 0), vector(0, 0, omega[k]))
        odometry = message(
            "nav_msgs/Odometry",
            header(t[k], "odom"),
            "base_link",
            message("geometry_msgs/PoseWithCovariance", pose, np.zeros(36)),
            message("geometry_msgs/TwistWithCovariance", twist, covariance),
        )
        out.append((t[k], "/odom", odometry))
    return out


def landmark_messages(run: Run) -> list[tuple[float, str, Any]]:
    scans: dict[float, list[Any]] = {}
    for t, landmark, distance, bearing in run.sightings.tolist():
        fields = (int(landmark), distance, bearing, *run.sighting_variance, 0.0)
        scans.setdefault(t, []).append(message("gp_steam/LandmarkObservation", *fields))
    return [
        (t, "/landmarks", message("gp_steam/LandmarkObservations", header(t, "laser"), seen))
        for t, seen in scans.items()
    ]


def write_bag(run: Run, path: Path) -> None:
    records = sorted(odometry_messages(run) + landmark_messages(run), key=lambda row: row[0])
    start = records[0][0]
    offset = message("geometry_msgs/Transform", vector(*run.laser_xy, 0), quaternion(0))
    mount = message("geometry_msgs/TransformStamped", header(start, "base_link"), "laser", offset)
    records.insert(0, (start, "/tf_static", message("tf2_msgs/TFMessage", [mount])))
    writer = Writer(path, version=8, storage_plugin=StoragePlugin.MCAP)
    writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
    with writer:
        topics: dict[str, Any] = {}
        for t, topic, msg in records:
            kind = msg.__msgtype__
            if topic not in topics:
                topics[topic] = writer.add_connection(topic, kind, typestore=STORE)
            writer.write(topics[topic], nanoseconds(t), STORE.serialize_cdr(msg, kind))


def write_run(run: Run, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    write_bag(run, out / "bag")
    t, x, y, yaw = run.truth.T
    rows = np.c_[t, x, y, 0 * t, 0 * t, 0 * t, np.sin(yaw / 2), np.cos(yaw / 2)]
    np.savetxt(out / "truth.tum", rows, fmt="%.6f")
    if run.landmarks:
        entries = [{"id": i, "x": x, "y": y} for i, (x, y) in run.landmarks.items()]
        document = {"version": 1, "landmarks": entries}
        (out / "map.yaml").write_text(yaml.safe_dump(document, default_flow_style=None, sort_keys=False))


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="scripts/make-bag", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("kind", choices=["woods", "mrclam", "victoria"])
    parser.add_argument("source", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--robot", type=int, default=1, choices=range(1, 6), help="for mrclam")
    args = parser.parse_args()
    if (args.out / "bag").exists():
        parser.exit(1, f"error: {args.out / 'bag'} exists already\n")
    try:
        if args.kind == "mrclam":
            run = load_mrclam(args.source, args.robot)
        else:
            run = {"woods": load_woods, "victoria": load_victoria}[args.kind](args.source)
    except (OSError, ValueError, KeyError, IndexError, MatReadError) as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else error
        parser.exit(1, f"error: {args.source} is not the {args.kind} data: {problem}\n")
    write_run(run, args.out)


if __name__ == "__main__":
    main()
