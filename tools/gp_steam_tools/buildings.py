"""Maps the three public buildings, scores each on its relations, and draws the maps."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import imread

from .command import Tool, build
from .datasets import Array
from .paths import parser_with_paths, require
from .report import print_table, save

BUILDINGS = {"intel": "Intel Research Lab", "fr079": "Freiburg 079", "aces": "ACES"}
WALLS = ["scan.enabled:=true", "scan.walls:=true"]


def load_poses(path: Path) -> Array:
    """Rows of t, x, y and a continuous yaw."""
    rows = np.loadtxt(path)
    return np.c_[rows[:, :3], np.unwrap(2 * np.arctan2(rows[:, 6], rows[:, 7]))]


def poses_at(poses: Array, times: Array) -> tuple[Array, Array]:
    """The positions as complex numbers, and the headings."""
    x, y, yaw = (np.interp(times, poses[:, 0], column) for column in poses[:, 1:].T)
    return x + 1j * y, yaw


def relation_errors(poses: Array, relations: Array) -> str:
    """The mean absolute errors, after Kümmerle and others. A relation is one pose seen from another."""
    (start, heading), (end, later) = (poses_at(poses, relations[:, column]) for column in (0, 1))
    metres = abs((end - start) * np.exp(-1j * heading) - relations[:, 2] - 1j * relations[:, 3])
    degrees = abs(np.angle(np.exp(1j * (later - heading - relations[:, 7])), deg=True))
    return f"{metres.mean():.4f} m, {degrees.mean():.3f}°"


def solve(tool: Tool, folder: Path, extra: list[str], figure: Figure, column: int) -> Iterator[list[object]]:
    """A row and a picture for each mode. The batch solve comes last, so its files stay."""
    relations = np.loadtxt(require(folder / "relations.txt"))
    for row, mode in enumerate(["window", "batch"]):
        began = time.perf_counter()
        summary = tool.solve(folder / "bag", "--mode", mode, parameters=[*WALLS, *extra])
        seconds = time.perf_counter() - began
        axes = figure.add_subplot(2, len(BUILDINGS), row * len(BUILDINGS) + column + 1)
        axes.imshow(imread(tool.out / "grid.png"), cmap="gray", vmin=0, vmax=1)
        axes.set(title=f"{BUILDINGS[folder.name]}, {mode}", xticks=[], yticks=[])
        errors = relation_errors(load_poses(tool.out / "trajectory.tum"), relations)
        yield [
            folder.name,
            mode,
            errors,
            summary["patches"],
            f"{seconds:.0f}",
            f"{summary['duration'] / seconds:.0f}",
        ]


def localize(tool: Tool, bag: Path, extra: list[str]) -> str:
    """Holds the second half of a run, in a map of the first, against the last solve, which was in batch."""
    whole = load_poses(tool.out / "trajectory.tum")
    half, saved = (whole[-1, 0] - whole[0, 0]) / 2, tool.out / "half.yaml"
    tool.solve(bag, "--duration", half, parameters=[*WALLS, *extra, f"map.save:={saved}"])
    loaded = [*WALLS, *extra, f"map.load:={saved}", "map.fixed:=true"]
    summary = tool.solve(bag, "--start", half, "--mode", "window", parameters=loaded)
    live = load_poses(tool.out / "newest.tum")
    errors = abs(live[:, 1] + 1j * live[:, 2] - poses_at(whole, live[:, 0])[0])
    return (
        f"found after {live[0, 0] - summary['start']:.1f} s; the newest pose is off the batch trajectory by "
        f"{np.sqrt(np.mean(errors**2)):.3f} m RMS, {np.quantile(errors, 0.99):.3f} m at p99 "
        f"and {errors.max():.3f} m at most"
    )


def main() -> None:
    parser = parser_with_paths("buildings", __doc__, "--data", "--images", "--tool")
    parser.add_argument(
        "-p", action="append", default=[], metavar="NAME:=VALUE", help="a parameter for every run"
    )
    args = parser.parse_args()
    for name in BUILDINGS:
        require(args.data / name / "bag")
    figure, rows = Figure(figsize=(15, 9.5), layout="constrained"), list[list[object]]()
    with tempfile.TemporaryDirectory() as scratch:
        tool = Tool(build(gp_steam=args.tool), Path(scratch))
        for column, name in enumerate(BUILDINGS):
            rows += solve(tool, args.data / name, args.p, figure, column)
            if name == "intel":
                print(
                    "The second half of intel in a map of the first:",
                    localize(tool, args.data / name / "bag", args.p),
                )
    print_table(["run", "mode", "mean error on the relations", "patches", "seconds", "times real time"], rows)
    # With other parameters it would not be the picture that the docs describe.
    if not args.p:
        save(figure, args.images / "buildings.png")


if __name__ == "__main__":
    main()
