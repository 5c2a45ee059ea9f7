"""Redoes the paper's experiments on Lost in the Woods, prints their tables and draws their plots."""

from __future__ import annotations

import dataclasses
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import yaml
from matplotlib.figure import Figure

from . import dense_gp
from .alignment import rigid_fit
from .command import Tool, build
from .datasets import EPOCH, Array, Run, load_woods
from .make_bag import write_run
from .paths import parser_with_paths, require
from .report import print_table, save

PRIORS = {"linear": "world_velocity", "nonlinear": "body_velocity"}
COLOURS = {"dense": "tab:red", "linear": "tab:blue", "nonlinear": "tab:green"}
# As in the paper: a state every second, and no sideways speed.
SET_UP = ["knots.spacing:=1", "odometry.lateral:=false"]
LENGTHS = [40, 80, 160, 320, 640, 1260]
# Beyond this many seconds the dense matrices take gigabytes.
LONGEST_DENSE = 640
REPEATS = 7
# Metres and radians by which the dense and the sparse trajectories may differ.
AGREEMENT = 1e-4
SCAN_PERIODS = range(1, 8)
# Seconds of the run that the close-up shows.
CLOSE_UP = (300, 380)


def thinned(run: Run, scan_period: int, seconds: float = np.inf) -> Run:
    """The first `seconds`, with odometry and truth at 1 Hz and a scan every `scan_period` seconds."""

    def every(rows: Array, period: int) -> Array:
        tenths = np.round(10 * (rows[:, 0] - EPOCH))
        return rows[(tenths % (10 * period) == 0) & (tenths <= 10 * seconds)]

    sightings = every(run.sightings, scan_period)
    return dataclasses.replace(
        run, odometry=every(run.odometry, 1), sightings=sightings, truth=every(run.truth, 1)
    )


class Laboratory:
    def __init__(self, woods: Run, tool: Tool, scratch: Path) -> None:
        self.woods, self.tool, self.scratch = woods, tool, scratch
        self.qc = {prior: self.train(kind) for prior, kind in PRIORS.items()}

    def folder(self, scan_period: int, seconds: float = np.inf) -> Path:
        folder = self.scratch / f"{scan_period}-{seconds}"
        if not folder.exists():
            write_run(thinned(self.woods, scan_period, seconds), folder)
        return folder

    def train(self, kind: str) -> list[float]:
        """Only Qc is taken from training; the sensors keep the noise that the data set states."""
        folder, trained = self.folder(1), self.scratch / "trained.yaml"
        options = ["--out", trained, "--truth", folder / "truth.tum"]
        self.tool.run("train", folder / "bag", *options, parameters=[*SET_UP, f"prior.kind:={kind}"])
        (node,) = yaml.safe_load(trained.read_text()).values()
        return list(node["ros__parameters"]["prior"]["qc"])

    def parameters(self, prior: str) -> list[str]:
        return [*SET_UP, f"prior.kind:={PRIORS[prior]}", f"prior.qc:={self.qc[prior]}"]

    def states(self) -> Array:
        """Of the last solve: seconds, x, y, yaw."""
        return np.loadtxt(self.tool.out / "states.csv", delimiter=",", skiprows=1)[:, :4] - [EPOCH, 0, 0, 0]


def measure_cost(lab: Laboratory, seconds: int) -> dict[str, float]:
    run, bag, cost = thinned(lab.woods, 1, seconds), lab.folder(1, seconds) / "bag", {}
    # The linear prior goes last, so that its files stay for the comparison.
    for prior in reversed(PRIORS):
        parameters = [*lab.parameters(prior), "robust.kind:=none"]
        solves = [lab.tool.solve(bag, parameters=parameters) for _ in range(REPEATS)]
        cost[f"{prior} iteration"] = min(summary["iteration_ms"] for summary in solves)
        cost[f"{prior} query"] = min(
            lab.tool.query_microseconds(run, parameters)["mean"] for _ in range(REPEATS)
        )
    if seconds <= LONGEST_DENSE:
        sparse, dense = lab.states(), dense_gp.solve(run, lab.qc["linear"])
        started = time.process_time()
        poses = np.vstack(
            [dense.states(times)[:, :3] for times in np.array_split(sparse[:, 0], seconds // 4)]
        )
        cost["dense query"] = 1e6 * (time.process_time() - started) / len(poses)
        cost["dense kernel"], cost["dense iteration"] = (
            1e3 * dense.kernel_seconds,
            1e3 * dense.iteration_seconds,
        )
        error = poses - sparse[:, 1:]
        cost["difference"] = max(abs(error[:, :2]).max(), abs(np.angle(np.exp(1j * error[:, 2]))).max())
        if not cost["difference"] <= AGREEMENT:
            sys.exit(f"error: over {seconds} s, dense and sparse differ by {cost['difference']:.1e}")
    return cost


def cost_against_length(lab: Laboratory, images: Path) -> None:
    costs = {seconds: measure_cost(lab, seconds) for seconds in LENGTHS}
    units = {"iteration": "ms", "query": "µs"}
    columns = {"dense kernel": ", ms"} | {
        f"{m} {what}": f", {unit}" for what, unit in units.items() for m in COLOURS
    }
    columns["difference"] = ""
    print_table(
        ["seconds", *(name + unit for name, unit in columns.items())],
        (
            [s, *(f"{float(f'{cost[c]:.3g}'):g}" if c in cost else "" for c in columns)]
            for s, cost in costs.items()
        ),
    )
    figure = Figure(figsize=(10, 4), layout="constrained")
    for axes, (what, unit) in zip(figure.subplots(1, 2), units.items(), strict=True):
        for method, colour in COLOURS.items():
            points = [
                (s, cost[f"{method} {what}"]) for s, cost in costs.items() if f"{method} {what}" in cost
            ]
            label = "dense, linear prior" if method == "dense" else f"sparse, {method} prior"
            axes.loglog(*np.transpose(points), "o-", color=colour, label=label)
        axes.set_xticks(LENGTHS, map(str, LENGTHS))
        axes.set_xticks([], minor=True)
        axes.set(xlabel="trajectory length, s", ylabel=f"{unit} per {what}")
        axes.grid(alpha=0.3)
    figure.axes[0].legend()
    save(figure, images / "experiment_cost.png")


def error_against_scan_period(lab: Laboratory, images: Path) -> None:
    figure = Figure(figsize=(10, 6), layout="constrained")
    panels, close_up = figure.subplots(2, 2, sharex=True), Figure(figsize=(10, 4.5), layout="constrained")
    header, columns = ["seconds between scans"], []
    for (position, heading), view, odometry in zip(
        panels.T, close_up.subplots(1, 2), ("with", "without"), strict=True
    ):
        for prior in PRIORS:
            errors = np.array(list(scan_period_errors(lab, prior, odometry == "with")))
            header.append(f"{odometry} odometry, {prior}")
            columns.append([f"{metres:.3f} / {radians:.3f}" for metres, radians in errors])
            for axes, values in zip((position, heading), errors.T, strict=True):
                axes.plot(SCAN_PERIODS, values, "o-", color=COLOURS[prior], label=f"{prior} prior")
            view.plot(
                *aligned_stretch(lab.states(), lab.woods.truth), color=COLOURS[prior], label=f"{prior} prior"
            )
        truth = lab.woods.truth - [EPOCH, 0, 0, 0]
        view.plot(*aligned_stretch(truth, lab.woods.truth), "k:", label="truth")
        view.set(
            title=f"{odometry} odometry, a scan every {SCAN_PERIODS[-1]} s", xlabel="x, m", ylabel="y, m"
        )
        view.set_aspect("equal", adjustable="datalim")
        position.set(title=f"{odometry} odometry", ylabel="position RMSE, m", ylim=(0, None))
        heading.set(xlabel="seconds between scans", ylabel="heading RMSE, rad", ylim=(0, None))
    print("\nRMSE in m / rad after a rigid fit, from a cold start:")
    print_table(header, zip(SCAN_PERIODS, *columns, strict=True))
    for drawn, name in ((figure, "experiment_error.png"), (close_up, "experiment_paths.png")):
        drawn.axes[0].legend()
        save(drawn, images / name)


def scan_period_errors(lab: Laboratory, prior: str, odometry: bool) -> Iterator[tuple[float, float]]:
    for folder in map(lab.folder, SCAN_PERIODS):
        parameters = [*lab.parameters(prior), f"odometry.enabled:={str(odometry).lower()}"]
        summary = lab.tool.solve(folder / "bag", "--truth", folder / "truth.tum", parameters=parameters)
        errors = summary["errors"]["smoothed"]["aligned"]
        yield errors["position_rmse"], errors["heading_rmse"]


def aligned_stretch(states: Array, truth: Array) -> tuple[Array, Array]:
    """The x and y of `CLOSE_UP`, after the whole run is laid on the truth."""
    path = states[:, 1:3] @ [1, 1j]
    turn, shift = rigid_fit(np.interp(truth[:, 0] - EPOCH, states[:, 0], path), truth[:, 1:3] @ [1, 1j])
    stretch = turn * path[(states[:, 0] >= CLOSE_UP[0]) & (states[:, 0] <= CLOSE_UP[1])] + shift
    return stretch.real, stretch.imag


def main() -> None:
    parser = parser_with_paths("experiments", __doc__, "--data", "--images", "--tool", "--queries")
    parser.add_argument("only", nargs="?", choices=["cost", "error"], help="only this experiment")
    args = parser.parse_args()
    woods = load_woods(require(args.data / "woods/dataset2.mat"))
    needed = {"gp_steam": args.tool} | ({} if args.only == "error" else {"queries": args.queries})
    with tempfile.TemporaryDirectory() as scratch:
        tool = Tool(build(**needed), Path(scratch) / "out")
        lab = Laboratory(woods, tool, Path(scratch))
        print_table(["prior", "trained Qc"], lab.qc.items())
        if args.only != "error":
            cost_against_length(lab, args.images)
        if args.only != "cost":
            error_against_scan_period(lab, args.images)


if __name__ == "__main__":
    main()
