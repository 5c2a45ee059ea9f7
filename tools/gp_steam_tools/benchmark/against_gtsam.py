"""gp_steam beside GTSAM on the Woods data."""

from pathlib import Path

import numpy as np

from ..datasets import load_woods
from ..report import print_table
from . import gtsam_woods
from .bench import Bench, Runs
from .table import Table

REPEATS = 5


def error(runs: Runs, which: str) -> tuple[float, float]:
    return runs[f"errors.{which}.aligned.position_rmse"], runs[f"errors.{which}.aligned.heading_rmse"]


def compare(data: Path, bench: Bench, table: Table) -> None:
    woods = gtsam_woods.Woods(data / "woods/dataset2.mat")
    their_window = gtsam_woods.window(woods)
    their_iteration, their_covariances, their_track = gtsam_woods.batch(woods, their_window.values)
    their_queries = gtsam_woods.queries(woods, their_window.values)

    windows, batches = (
        bench.solve(data / "woods/bag", "--mode", mode, "--truth", data / "woods/truth.tum", repeats=REPEATS)
        for mode in ("window", "batch")
    )
    # GTSAM does not calibrate, so its iteration is held against one that does not either.
    plain = bench.solve(data / "woods/bag", "-p", "robust.kind:=none", repeats=REPEATS)
    run = load_woods(data / "woods/dataset2.mat")
    queries = bench.repeat(lambda tool: tool.query_microseconds(run))

    their_median, their_p99 = np.percentile(their_window.update_ms, [50, 99])
    table.start("on Woods", "GTSAM", "gp_steam", "ratio", "required")
    for name, theirs, runs, key, unit, required in (
        ("window update, median", their_median, windows, "update_ms.median", "ms", 30),
        ("window update, p99", their_p99, windows, "update_ms.p99", "ms", 10),
        ("batch iteration, `robust.kind: none`", their_iteration, plain, "iteration_ms", "ms", 25),
        ("the same, calibrating", their_iteration, batches, "iteration_ms", "ms", 0),
        ("all pose covariances", their_covariances, batches, "covariance_ms", "ms", 50),
        ("one query, mean", their_queries[0], queries, "mean", "µs", 10),
        ("one query, with covariance", their_queries[1], queries, "covariance", "µs", 25),
    ):
        ours = runs[key]
        least = f"{required}×" if required else ""
        cells = (f"{theirs:.4g} {unit}", f"{ours:.3g} {unit}", f"{theirs / ours:.0f}×", least)
        table.row(name, *cells, holds=theirs / ours >= required, slowdown=runs.slowdown(key))

    errors = {
        "newest": (woods.error(their_window.newest), error(windows, "newest")),
        "batch": (woods.error(their_track), error(batches, "smoothed")),
    }
    print_table(
        ["RMSE after a rigid fit", "GTSAM", "gp_steam"],
        ([name, *(f"{m:.4f} m, {rad:.4f} rad" for m, rad in pair)] for name, pair in errors.items()),
    )
