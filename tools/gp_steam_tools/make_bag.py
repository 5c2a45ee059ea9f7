"""Convert a public data set into a ROS 2 bag with its ground truth.

scripts/make-bag woods    dataset2.mat        OUT
scripts/make-bag mrclam   MRCLAM_Dataset6     OUT --robot 3
scripts/make-bag victoria FOLDER_OF_MAT_FILES OUT
scripts/make-bag carmen   intel.clf.bz2       OUT --relations intel.relations --even-stamps
scripts/make-bag cones    FOLDER_OF_CONE_MAPS OUT --track 2 [--ids]

`cones` simulates three laps of a race on a real cone map.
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

from .carmen import LaserLog, load_carmen
from .datasets import Array, Run, load_mrclam, load_victoria, load_woods
from .racing import Sensors, race

Record = tuple[float, str, Any]  # stamp, topic, message
#: CARMEN logs write a miss as 50 m or more.
RANGE_LIMITS = (0.05, 49.99)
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


def odometry_message(t: float, place: Array, speeds: Array, covariance: Array) -> Record:
    """`place` is x, y and yaw, and `speeds` the forward speed and the yaw rate."""
    pose = message(
        "geometry_msgs/Pose", message("geometry_msgs/Point", *place[:2], 0.0), quaternion(place[2])
    )
    twist = message("geometry_msgs/Twist", vector(speeds[0], 0, 0), vector(0, 0, speeds[1]))
    odometry = message(
        "nav_msgs/Odometry",
        header(t, "odom"),
        "base_link",
        message("geometry_msgs/PoseWithCovariance", pose, np.zeros(36)),
        message("geometry_msgs/TwistWithCovariance", twist, covariance),
    )
    return t, "/odom", odometry


def odometry_messages(run: Run) -> list[Record]:
    """The measured twist, with the pose that a driver would dead-reckon from it."""
    t, v, omega = run.odometry.T
    dt = np.diff(t, prepend=t[0])
    yaw = np.cumsum(omega * dt)
    places = np.c_[np.cumsum(v * dt * np.cos(yaw)), np.cumsum(v * dt * np.sin(yaw)), yaw]
    covariance = np.zeros(36)
    covariance[[0, 35]] = run.odometry_variance
    return [odometry_message(t[k], places[k], run.odometry[k, 1:], covariance) for k in range(len(t))]


def scan_message(t: float, ranges: Array) -> Record:
    """A log of 180 or 360 beams lacks the last one. None says when each beam was measured."""
    step = np.pi / (len(ranges) - len(ranges) % 2)
    angles = (-np.pi / 2, -np.pi / 2 + step * (len(ranges) - 1), step)
    fields = (*angles, 0.0, 0.0, *RANGE_LIMITS, ranges.astype(np.float32), np.empty(0, np.float32))
    return t, "/scan", message("sensor_msgs/LaserScan", header(t, "laser"), *fields)


def landmark_messages(run: Run) -> list[Record]:
    scans: dict[float, list[Any]] = {}
    for t, landmark, distance, bearing in run.sightings.tolist():
        fields = (int(landmark), distance, bearing, *run.sighting_variance, 0.0)
        scans.setdefault(t, []).append(message("gp_steam/LandmarkObservation", *fields))
    return [
        (t, "/landmarks", message("gp_steam/LandmarkObservations", header(t, "laser"), seen))
        for t, seen in scans.items()
    ]


def write_bag(records: list[Record], laser_xy: tuple[float, float], path: Path) -> None:
    """In the order given, whatever the stamps."""
    start = records[0][0]
    offset = message("geometry_msgs/Transform", vector(*laser_xy, 0), quaternion(0))
    mount = message("geometry_msgs/TransformStamped", header(start, "base_link"), "laser", offset)
    records.insert(0, (start, "/tf_static", message("tf2_msgs/TFMessage", [mount])))
    writer = Writer(path, version=8, storage_plugin=StoragePlugin.MCAP)
    writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
    with writer:
        topics: dict[str, Any] = {}
        recorded = 0
        for t, topic, msg in records:
            kind = msg.__msgtype__
            if topic not in topics:
                topics[topic] = writer.add_connection(topic, kind, typestore=STORE)
            recorded = max(recorded + 1, nanoseconds(t))
            writer.write(topics[topic], recorded, STORE.serialize_cdr(msg, kind))


def write_truth(truth: Array, path: Path) -> None:
    t, x, y, yaw = truth.T
    np.savetxt(path, np.c_[t, x, y, 0 * t, 0 * t, 0 * t, np.sin(yaw / 2), np.cos(yaw / 2)], fmt="%.6f")


def write_run(run: Run, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    records = sorted(odometry_messages(run) + landmark_messages(run), key=lambda row: row[0])
    write_bag(records, run.laser_xy, out / "bag")
    write_truth(run.truth, out / "truth.tum")
    if run.landmarks:
        entries = [{"id": i, "x": x, "y": y} for i, (x, y) in run.landmarks.items()]
        document = {"version": 1, "landmarks": entries}
        (out / "map.yaml").write_text(yaml.safe_dump(document, default_flow_style=None, sort_keys=False))


def write_log(log: LaserLog, relations: Array | None, is_even: bool, out: Path) -> None:
    logged = log.scans[:, 1].copy()
    if is_even:
        log.stamp_evenly()
    lines = [(row[0], odometry_message(row[1], row[2:], np.zeros(2), np.zeros(36))) for row in log.odometry]
    lines += [
        (row[0], scan_message(row[1], ranges)) for row, ranges in zip(log.scans, log.ranges, strict=True)
    ]
    out.mkdir(parents=True, exist_ok=True)
    write_bag(
        [record for _, record in sorted(lines, key=lambda line: line[0])], (log.laser_x, 0.0), out / "bag"
    )
    if relations is not None:
        relations[:, :2] = [
            [log.scans[np.abs(logged - t).argmin(), 1] for t in pair] for pair in relations[:, :2]
        ]
        np.savetxt(out / "relations.txt", relations, fmt="%.6f")


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="scripts/make-bag", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("kind", choices=["woods", "mrclam", "victoria", "carmen", "cones"])
    parser.add_argument("source", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--robot", type=int, default=1, choices=range(1, 6), help="for mrclam")
    parser.add_argument("--relations", type=Path, help="for carmen: the relative poses to score against")
    parser.add_argument(
        "--even-stamps", action="store_true", help="for carmen: stamp the scans at a steady rate"
    )
    parser.add_argument("--track", type=int, default=1, help="for cones: the number of the map")
    parser.add_argument("--ids", action="store_true", help="for cones: give each sighting its cone's id")
    args = parser.parse_args()
    if (args.out / "bag").exists():
        parser.exit(1, f"error: {args.out / 'bag'} exists already\n")
    try:
        if args.kind == "carmen":
            relations = np.loadtxt(args.relations, ndmin=2) if args.relations else None
            write_log(load_carmen(args.source), relations, args.even_stamps, args.out)
            return
        if args.kind == "mrclam":
            run = load_mrclam(args.source, args.robot)
        elif args.kind == "cones":
            run = race(args.source, args.track, Sensors(has_ids=args.ids))
        else:
            run = {"woods": load_woods, "victoria": load_victoria}[args.kind](args.source)
    except (OSError, ValueError, KeyError, IndexError, MatReadError, yaml.YAMLError) as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else error
        parser.exit(1, f"error: {args.source} is not the {args.kind} data: {problem}\n")
    write_run(run, args.out)


if __name__ == "__main__":
    main()
