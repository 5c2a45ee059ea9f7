"""Measures the running node. Exits with 1 if it misses a limit."""

import argparse
import re
import sys
import time
from dataclasses import dataclass

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from gp_steam.msg import LandmarkObservations
from nav_msgs.msg import Path
from rclpy.serialization import deserialize_message
from std_msgs.msg import Header

from .rig import Program, Recording, Rig, seconds, statuses, wait_for

#: Seconds before the live figures are taken, by which the window is full.
WARM_UP = 6.0


@dataclass
class Figure:
    name: str
    value: float
    limit: float | None = None

    @property
    def holds(self) -> bool:
        return self.limit is None or self.value <= self.limit

    def __str__(self) -> str:
        verdict = (
            "" if self.limit is None else f"  {'ok' if self.holds else 'MISSED'}: at most {self.limit:g}"
        )
        return f"{self.name:<48}{self.value:>12.{0 if float(self.value).is_integer() else 3}f}{verdict}"


def losses(rig: Rig, robot: Program) -> list[Figure]:
    """Compares what the robot sent with what the node's diagnostics account for."""
    counts = re.search(r"sent (\d+) odometry and (\d+) sensor", robot.log)
    if not counts:
        sys.exit(f"error: the simulated robot failed\n{robot.log}")
    sent = int(counts[1]) + int(counts[2])
    estimator = rig.status("estimator", lambda status: status["queue_depth"] == 0)
    inputs = [rig.status(part) for part in ("odom", "landmarks")]
    return [
        Figure("messages sent", sent),
        Figure("messages lost or shed", sent - sum(each["messages"] - each["shed"] for each in inputs), 0),
        Figure("measurements that came too late", sum(each["dropped.too_late"] for each in inputs), 0),
        Figure("measurements dropped, as outliers or otherwise", sum(each["dropped"] for each in inputs)),
        Figure("resets and panics", estimator["resets"] + estimator["panics"], 0),
    ]


def stamps(recording: Recording) -> list[float]:
    """Of messages that were kept serialized, and that begin with a header."""
    return [seconds(deserialize_message(data, Header).stamp) for data in recording.messages]


def live(rig: Rig, arguments: argparse.Namespace) -> list[Figure]:
    topics = {"pose": PoseWithCovarianceStamped, "trajectory": Path}
    recordings = {name: rig.record(name, kind, 20_000, raw=True) for name, kind in topics.items()}
    node = rig.start_node()
    world = {"odometry_rate": 1000, "sensor_rate": 40, "landmarks": 30, "in_view": 1000}
    robot = rig.start_robot(world | {"duration": WARM_UP + arguments.seconds + 2})
    recordings["pose"].latest()
    sightings = rig.record("landmarks", LandmarkObservations, 20_000, raw=True)
    time.sleep(WARM_UP)
    begin, cpu_before = time.time(), node.cpu_seconds()
    time.sleep(arguments.seconds)
    end, cpu = time.time(), node.cpu_seconds() - cpu_before
    wait_for(lambda: not robot.running, "the robot to finish")

    def jitter(name: str) -> float:
        arrivals = np.array(recordings[name].arrivals if recordings[name].messages else [])
        periods = np.diff(arrivals[(begin < arrivals) & (arrivals < end)])
        return float(np.percentile(np.abs(periods - 0.1), 99)) * 1e3

    pose_stamps, seen_stamps = np.array(stamps(recordings["pose"])), np.array(stamps(sightings))
    pose_arrivals, seen_arrivals = np.array(recordings["pose"].arrivals), np.array(sightings.arrivals)
    measured = (begin < seen_arrivals) & (seen_arrivals < end)
    first_with = np.searchsorted(pose_stamps, seen_stamps[measured], side="right")
    delays = (pose_arrivals[first_with] - seen_arrivals[measured]) * 1e3
    ages = (pose_arrivals - pose_stamps)[(begin < pose_arrivals) & (pose_arrivals < end)] * 1e3
    sizes = [
        len(deserialize_message(data, LandmarkObservations).observations) for data in sightings.messages[::10]
    ]
    return [
        *losses(rig, robot),
        Figure("landmarks in a scan, mean", float(np.mean(sizes))),
        Figure("CPU, % of one core", 100 * cpu / (end - begin), 15),
        Figure("jitter of pose, p99, ms", jitter("pose"), 5),
        Figure("jitter of trajectory, p99, ms", jitter("trajectory"), 5),
        Figure("sighting to pose, median, ms", float(np.median(delays))),
        Figure("sighting to pose, p99, ms", float(np.percentile(delays, 99))),
        Figure("age of the pose on arrival, median, ms", float(np.median(ages))),
        Figure("peak resident memory, MB", node.memory_mb("VmHWM")),
    ]


def soak(rig: Rig, arguments: argparse.Namespace) -> list[Figure]:
    readers = [
        rig.record("pose", PoseWithCovarianceStamped, 1, raw=True),
        rig.record("trajectory", Path, 1, raw=True),
    ]
    node = rig.start_node({"use_sim_time": True, "map.save": rig.folder / "map.yaml"})
    drive = {"duration": arguments.hours * 3600, "speed": arguments.speed, "publish_clock": True}
    robot = rig.start_robot(drive)
    readers[0].latest()
    start = stamps(readers[0])[0]
    memory: list[list[float]] = [[] for _ in range(arguments.hours)]
    updates: list[list[float]] = [[] for _ in range(arguments.hours)]
    shown = 0
    while robot.running and node.running:
        time.sleep(0.5)
        for diagnostics in rig.diagnostics.drain():
            hour = int((seconds(diagnostics.header.stamp) - start) // 3600)
            estimator = statuses(diagnostics)["gp_steam: estimator"]
            if 0 <= hour < arguments.hours and estimator["updates"] > 0:
                memory[hour].append(node.memory_mb())
                updates[hour].append(estimator["update_ms_median"])
                if hour > shown:
                    peak, update = max(memory[shown]), np.median(updates[shown])
                    print(f"hour {hour}: {peak:.1f} MB, update {update:.3f} ms", flush=True)
                    shown = hour
    if not node.running:
        sys.exit(f"error: the node ended\n{node.log}")
    second, last = (float(np.median(updates[hour])) for hour in (1, -1))
    return [
        *losses(rig, robot),
        Figure("peak resident memory, MB", node.memory_mb("VmHWM"), 60),
        Figure("memory gained after the first hour, MB", max(memory[-1]) - max(memory[0]), 3),
        Figure("median update in the last hour, ms", last),
        Figure("the same over that of the second hour", last / second, 1.25),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/measure", description=__doc__)
    commands = parser.add_subparsers(required=True)
    command = commands.add_parser("live", help="1 kHz odometry and 40 Hz scans of 30 landmarks, in real time")
    command.add_argument("--seconds", type=int, default=60, choices=range(5, 401), metavar="5..400")
    command.set_defaults(run=live)
    command = commands.add_parser("soak", help="hours of simulated driving, sped up")
    command.add_argument("--hours", type=int, default=10, choices=range(2, 1001), metavar="2..1000")
    command.add_argument("--speed", type=int, default=100, choices=range(1, 1001), metavar="1..1000")
    command.set_defaults(run=soak)
    arguments = parser.parse_args()
    with Rig() as rig:
        figures = arguments.run(rig, arguments)
    print(*figures, sep="\n")
    sys.exit(not all(figure.holds for figure in figures))


if __name__ == "__main__":
    main()
