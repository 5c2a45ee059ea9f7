"""gp_steam beside GTSAM, on Woods and on a cone track."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..command import Tool
from ..datasets import load_woods
from ..make_bag import write_run
from ..racing import Sensors, race
from ..report import print_table
from . import gtsam_timings
from .bench import Bench, Runs
from .cones import MAPS, RMSE_METRES
from .gtsam_problem import Problem
from .table import Table

REPEATS = 5
#: Plain least squares with no calibration, which is what GTSAM solves.
PLAIN = ["robust.kind:=none"]
#: Seconds between states, with the ratios required of a query of the mean and of one with covariance.
QUERY_RATIOS = {0.1: (10, 0), 1.0: (0, 0)}
#: Both sides get one odometry message for each state, no false cones, and a state that is the lidar's pose.
SHARED_SENSORS = Sensors(has_ids=True, clutter=0, odometry_per_scan=1, lidar_x=0)


class Comparison(NamedTuple):
    name: str
    theirs: float
    runs: Runs
    key: str
    #: The least ratio of their time to ours.
    required: float = 0
    unit: str = "ms"


def print_times(heading: str, table: Table, rows: Iterable[Comparison]) -> None:
    table.start(heading, "GTSAM", "gp_steam", "ratio", "required")
    for name, theirs, runs, key, required, unit in rows:
        ours = runs[key]
        ratio, least = theirs / ours, f"{required}×" if required else ""
        cells = (f"{theirs:.4g} {unit}", f"{ours:.3g} {unit}", f"{ratio:.1f}×", least)
        table.row(name, *cells, holds=ratio >= required, slowdown=runs.slowdown(key))


def error(runs: Runs, which: str) -> tuple[float, float]:
    return runs[f"errors.{which}.aligned.position_rmse"], runs[f"errors.{which}.aligned.heading_rmse"]


def in_words(*errors: tuple[float, float]) -> list[str]:
    return [f"{metres:.4f} m, {radians:.4f} rad" for metres, radians in errors]


def on_woods(data: Path, bench: Bench, table: Table) -> None:
    run = load_woods(data / "woods/dataset2.mat")
    problem = Problem(run)

    def solve(mode: str) -> list[Runs]:
        options = (data / "woods/bag", "--mode", mode, "--truth", data / "woods/truth.tum")
        return [bench.solve(*options, parameters=each, repeats=REPEATS) for each in (PLAIN, [])]

    # Each of GTSAM's runs is next to gp_steam's, so that both meet much the same load on the host.
    theirs, (plain_window, window) = gtsam_timings.window(problem), solve("window")
    (iteration, covariances, track), (plain_batch, batch) = (
        gtsam_timings.batch(problem, theirs.values),
        solve("batch"),
    )
    median, p99 = np.percentile(theirs.update_ms, [50, 99])
    rows = [
        Comparison("median window update, `robust.kind: none`", median, plain_window, "update_ms.median", 50),
        Comparison("median window update, defaults", median, window, "update_ms.median", 30),
        Comparison("p99 window update, defaults", p99, window, "update_ms.p99", 10),
        Comparison("median batch iteration, `robust.kind: none`", iteration, plain_batch, "iteration_ms", 40),
        Comparison("median batch iteration, defaults", iteration, batch, "iteration_ms"),
        Comparison(
            "all pose covariances, `robust.kind: none`", covariances, plain_batch, "covariance_ms", 50
        ),
    ]
    for spacing, required in QUERY_RATIOS.items():
        their_queries = gtsam_timings.queries(problem, theirs.values, spacing)
        queries = bench.repeat(
            partial(Tool.query_microseconds, run=run, parameters=[f"knots.spacing:={spacing}"])
        )
        names = {
            "mean": f"one pose query, states {spacing:g} s apart",
            "covariance": "the same, with covariance",
        }
        for (key, name), least in zip(names.items(), required, strict=True):
            rows.append(Comparison(name, their_queries[key], queries, key, least, "µs"))
    print_times("on Woods", table, rows)

    errors = {
        "newest": (problem.error(theirs.newest), error(plain_window, "newest"), error(window, "newest")),
        "batch": (problem.error(track), error(plain_batch, "smoothed"), error(batch, "smoothed")),
    }
    print_table(
        ["RMSE on Woods", "GTSAM", "gp_steam, `robust.kind: none`", "gp_steam, defaults"],
        ([name, *in_words(*each)] for name, each in errors.items()),
    )


def on_cones(data: Path, scratch: Path, bench: Bench, table: Table) -> None:
    # gp_steam's default noise, stated so that both sides read it from the run.
    run = replace(
        race(data / MAPS, 2, SHARED_SENSORS),
        odometry_variance=(0.05**2, 0.05**2),
        sighting_variance=(0.05**2, 0.02**2),
    )
    folder = scratch / "track2_ids"
    write_run(run, folder)
    problem = Problem(run)
    theirs = gtsam_timings.window(problem)
    short = gtsam_timings.window(problem, gtsam_timings.SHORT_LAG_STEPS)
    ours = bench.solve(folder / "bag", "--mode", "window", "--truth", folder / "truth.tum", repeats=REPEATS)

    median, p99 = np.percentile(theirs.update_ms, [50, 99])
    short_median, short_p99 = np.percentile(short.update_ms, [50, 99])
    rows = [
        Comparison("median window update", median, ours, "update_ms.median", 60),
        Comparison("p99 window update", p99, ours, "update_ms.p99", 20),
        Comparison("median, with GTSAM's window cut to 1 s", short_median, ours, "update_ms.median"),
        Comparison("p99, with GTSAM's window cut to 1 s", short_p99, ours, "update_ms.p99"),
    ]
    print_times("on cone track 2, with ids", table, rows)
    our_error = error(ours, "newest")
    cells = (*in_words(problem.error(theirs.newest), our_error), "", f"{RMSE_METRES} m at most")
    table.row("RMSE of the newest pose", *cells, holds=our_error[0] <= RMSE_METRES)
