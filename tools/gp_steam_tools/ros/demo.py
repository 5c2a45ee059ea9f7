"""Runs the node against the simulated robot over DDS, and draws the result."""

import argparse
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from gp_steam.msg import LandmarkMap
from matplotlib.figure import Figure
from nav_msgs.msg import OccupancyGrid, Odometry

from ..alignment import rigid_fit
from .rig import LATCHED, Program, Recording, Rig, seconds
from .tracks import Track, aligned_rmse, paired, track


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/demo", description=__doc__)
    parser.add_argument("--duration", type=float, default=120, help="simulated seconds (default 120)")
    parser.add_argument("--speed", type=float, default=4, help="times real time (default 4)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--lidar", action="store_true", help="find the landmarks in laser scans")
    parser.add_argument("--walls", action="store_true", help="map rooms and corridors from laser scans")
    parser.add_argument("--picture", type=Path, default=Path("demo.png"), help="default demo.png")
    arguments = parser.parse_args()
    if arguments.duration < 10:
        parser.error("--duration must be at least 10, which is two windows")
    if not arguments.picture.parent.is_dir():
        parser.error(f"there is no folder {arguments.picture.parent}")
    return arguments


def show_progress(robot: Program, recordings: dict[str, Recording], duration: float) -> None:
    on_terminal = sys.stdout.isatty()
    while robot.running:
        time.sleep(0.2 if on_terminal else 2)
        taken = {name: recording.messages for name, recording in recordings.items()}
        if taken["pose"]:
            done = seconds(taken["pose"][-1].header.stamp) - seconds(taken["pose"][0].header.stamp)
            bar = "#" * round(30 * min(done / duration, 1))
            mapped = [f", {len(found.landmarks)} landmarks" for found in taken.get("landmark_map", [])[-1:]]
            line = f"[{bar:<30}] {done:4.0f} of {duration:.0f} s{''.join(mapped)}"
            print(line, end="\r" if on_terminal else "\n", flush=True)
    print()


def draw(tracks: dict[str, Track], maps: dict[str, Any], picture: Path) -> None:
    turn, shift = rigid_fit(
        *(rows[:, 1:3] @ [1, 1j] for rows in paired(tracks["pose_smoothed"], tracks["truth"]))
    )
    path = turn * (tracks["pose_smoothed"][:, 1:3] @ [1, 1j]) + shift
    figure = Figure(figsize=(8, 7), layout="constrained")
    axes = figure.add_subplot(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    axes.plot(*tracks["truth"][:, 1:3].T, color="0.8", linewidth=5, label="truth")
    axes.plot(*tracks["odom"][:, 1:3].T, color="tab:red", linestyle=":", label="odometry alone")
    axes.plot(path.real, path.imag, color="tab:blue", label="gp_steam")
    if grid := maps.get("map"):
        info, corner = grid.info, complex(grid.info.origin.position.x, grid.info.origin.position.y)
        rows, columns = np.nonzero(np.array(grid.data).reshape(info.height, info.width) > 0)
        walls = turn * (corner + info.resolution * (columns + 0.5 + 1j * (rows + 0.5))) + shift
        axes.plot(
            walls.real, walls.imag, "s", markersize=1, markeredgewidth=0, color="black", label="mapped walls"
        )
    else:
        places = {
            name: np.array([complex(at.x, at.y) for at in found.landmarks]) for name, found in maps.items()
        }
        true, mapped = places["truth_map"], turn * places["landmark_map"] + shift
        axes.plot(
            true.real, true.imag, "o", markersize=10, fillstyle="none", color="0.5", label="true landmarks"
        )
        axes.plot(mapped.real, mapped.imag, "+", color="tab:orange", label="mapped landmarks")
    # Ubuntu's own Matplotlib, which a system's ROS 2 brings, has no "outside" legend.
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncol=3, frameon=False)
    figure.savefig(picture, dpi=110)


def main() -> None:
    arguments = parse_arguments()
    poses = {"pose": PoseWithCovarianceStamped, "pose_smoothed": PoseWithCovarianceStamped, "odom": Odometry}
    with Rig() as rig:
        recordings = {name: rig.record(name, kind) for name, kind in (poses | {"truth": PoseStamped}).items()}
        latched = (
            {"map": OccupancyGrid}
            if arguments.walls
            else dict.fromkeys(["landmark_map", "truth_map"], LandmarkMap)
        )
        recordings |= {name: rig.record(name, kind, LATCHED) for name, kind in latched.items()}
        scans = {"scan.enabled": arguments.lidar or arguments.walls, "scan.walls": arguments.walls}
        node = rig.start_node({"use_sim_time": True} | scans)
        settings = {
            name: getattr(arguments, name) for name in ("duration", "speed", "seed", "lidar", "walls")
        }
        robot = rig.start_robot(settings | {"publish_clock": True})
        show_progress(robot, recordings, arguments.duration)
        if robot.stop() or not node.running or not all(each.messages for each in recordings.values()):
            sys.exit(f"error: the demo did not run to its end\n{robot.log}{node.log}")
        tracks = {name: track(recordings[name].messages) for name in (*poses, "truth")}
        maps = {name: recordings[name].messages[-1] for name in latched}

    print("Error against the truth (RMS, after a rigid fit):")
    for name, label in (
        ("odom", "odometry alone"),
        ("pose", "newest estimate"),
        ("pose_smoothed", "smoothed"),
    ):
        position, heading = aligned_rmse(tracks[name], tracks["truth"])
        print(f"  {label:<16} {position:.4f} m  {heading:.4f} rad")
    draw(tracks, maps, arguments.picture)
    print(f"Picture: {arguments.picture.resolve()}")


if __name__ == "__main__":
    main()
