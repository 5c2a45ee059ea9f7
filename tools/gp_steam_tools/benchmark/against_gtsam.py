"""gp_steam beside GTSAM on the Woods data."""

import subprocess
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from . import gtsam_woods
from .runs import Table, solve

REPEATS = 5


def error(summary: dict[str, Any], which: str) -> tuple[float, float]:
    aligned = summary["errors"][which]["aligned"]
    return aligned["position_rmse"], aligned["heading_rmse"]


def compare(data: Path, scratch: Path, queries_binary: Path, table: Table) -> None:
    woods = gtsam_woods.Woods(data / "woods/dataset2.mat")
    their_window = gtsam_woods.window(woods)
    their_iteration, their_covariances, their_track = gtsam_woods.batch(woods, their_window.values)
    their_queries = gtsam_woods.queries(woods, their_window.values)

    def ours(mode: str) -> list[dict[str, Any]]:
        arguments = ("--mode", mode, "--truth", data / "woods/truth.tum")
        return [solve(data / "woods/bag", scratch / mode, *arguments)[0] for _ in range(REPEATS)]

    windows, batches = ours("window"), ours("batch")
    printed = subprocess.run(
        [queries_binary], input=woods.as_text(), text=True, capture_output=True, check=True
    )
    our_queries = [float(word) for word in printed.stdout.split()]

    def row(name: str, theirs: float, ours: float, unit: str, required: int) -> None:
        cells = (f"{theirs:.4g} {unit}", f"{ours:.3g} {unit}", f"{theirs / ours:.0f}×", f"{required}×")
        table.row(name, *cells, holds=theirs / ours >= required)

    table.start("on Woods", "GTSAM", "gp_steam", "ratio", "required")
    for name, percent, required in (("median", 50, 15), ("p99", 99, 10)):
        theirs = float(np.percentile(their_window.update_ms, percent))
        row(
            f"window update, {name}",
            theirs,
            median(run["update_ms"][name] for run in windows),
            "ms",
            required,
        )
    row("batch iteration", their_iteration, median(run["iteration_ms"] for run in batches), "ms", 25)
    row("all pose covariances", their_covariances, median(run["covariance_ms"] for run in batches), "ms", 50)
    row("one query, mean", their_queries[0], our_queries[0], "µs", 10)
    row("one query, with covariance", their_queries[1], our_queries[1], "µs", 25)

    table.start("RMSE after a rigid fit", "GTSAM", "gp_steam")
    for name, errors in (
        ("newest", (woods.error(their_window.newest), error(windows[0], "newest"))),
        ("batch", (woods.error(their_track), error(batches[0], "smoothed"))),
    ):
        table.row(name, *(f"{metres:.4f} m, {radians:.4f} rad" for metres, radians in errors))
