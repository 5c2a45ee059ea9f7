"""Finding the robot in a large fixed map, with no ids and no initial pose."""

from pathlib import Path
from typing import Any

import numpy as np
import yaml
from scipy.spatial import KDTree

from ..make_bag import write_truth
from .bench import LONGEST_UPDATE_MS, REPEATS_FOR_LONGEST, Bench
from .scale import simulate
from .table import Table

MAP_SIZE, OWN_LANDMARKS, SECONDS = 100_000, 100, 300
#: As `gp_steam simulate` lays them out: one landmark to a square cell, up to so many metres off its centre.
CELL, SCATTER = 3.0, 0.8
#: Metres between the run's landmarks and the others, which keeps those out of the sensor's reach.
CLEARANCE = 9.0
#: From the run's frame to the map's, so that a robot that stays at the origin is wrong.
TURN, SHIFT = 2.0, 130 - 70j
#: A wrong place is metres off.
ERROR_METRES = 0.25


def padded(own: Any) -> Any:
    """Rows of x and y: the run's landmarks amid others like them, shuffled so that they do not come first."""
    rng = np.random.default_rng(0)
    half = int(0.6 * np.sqrt(MAP_SIZE))
    cells = np.mgrid[-half:half, -half:half].reshape(2, -1).T
    cells = cells[abs(cells).max(axis=1).argsort(kind="stable")]
    others = CELL * cells + rng.uniform(-SCATTER, SCATTER, cells.shape)
    others = others[KDTree(own).query(others)[0] > CLEARANCE]
    return rng.permutation(np.r_[own, others][:MAP_SIZE])


def in_map_frame(points: Any) -> Any:
    moved = points @ [1, 1j] * np.exp(1j * TURN) + SHIFT
    return np.c_[moved.real, moved.imag]


def write_large_map(run: Path) -> None:
    """Adds the map, the truth in its frame, and the parameters that ask for a search."""
    own = np.array(
        [(mark["x"], mark["y"]) for mark in yaml.safe_load((run / "map.yaml").read_text())["landmarks"]]
    )
    lines = (f"- {{id: {i}, x: {x:.4f}, y: {y:.4f}}}\n" for i, (x, y) in enumerate(in_map_frame(padded(own))))
    (run / "large_map.yaml").write_text("version: 1\nlandmarks:\n" + "".join(lines))
    truth = np.loadtxt(run / "truth.tum")
    yaw = 2 * np.arctan2(truth[:, 6], truth[:, 7]) + TURN
    write_truth(np.c_[truth[:, 0], in_map_frame(truth[:, 1:3]), yaw], run / "large_truth.tum")
    settings = {
        "map.load": str(run.resolve() / "large_map.yaml"),
        "map.fixed": True,
        "landmarks.use_ids": False,
    }
    (run / "params.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": settings}}))


def measure(scratch: Path, bench: Bench, table: Table) -> None:
    run = simulate(bench, scratch / "search", OWN_LANDMARKS, SECONDS)
    write_large_map(run)
    options = ("--mode", "window", "--params-file", run / "params.yaml", "--truth", run / "large_truth.tum")
    runs = bench.solve(run / "bag", *options, repeats=REPEATS_FOR_LONGEST)
    # No pose is published until the robot is found.
    found = np.loadtxt(bench.tool.out / "newest.tum", ndmin=2)[0, 0] - np.loadtxt(run / "truth.tum")[0, 0]

    table.start(f"searching a fixed map of {MAP_SIZE:,}", "measured", "limit")
    key = "update_ms.max"
    table.at_most("longest update", runs[key], LONGEST_UPDATE_MS, "ms", runs.slowdown(key))
    table.row("driving until the robot is found", f"{found:.1f} s", "")
    error = runs["errors.newest.unaligned.position_max"]
    table.at_most("largest position error from then on", error, ERROR_METRES, "m")
