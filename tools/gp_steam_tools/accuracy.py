"""Solves every public data set in both modes, prints the errors, and draws the Victoria Park map."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import yaml
from matplotlib.figure import Figure

from .alignment import rigid_fit
from .command import Tool, build
from .paths import ROOT, parser_with_paths, require
from .report import print_table, save

# Where on the car the Victoria Park GPS fits best: at the laser.
ANTENNA = complex(3.78, 0.5)


@dataclass(frozen=True)
class Case:
    folder: str
    config: str | None  # in config/datasets/; None for the defaults
    parameters: tuple[str, ...] = ()


CASES = [
    Case("woods", None),
    Case("woods", None, ("landmarks.use_ids:=false",)),
    Case("woods", "woods"),
    *(Case(f"mrclam6_robot{robot}", None) for robot in (1, 3, 5)),
    *(Case(f"mrclam6_robot{robot}", "mrclam") for robot in (1, 3, 5)),
    Case("victoria_park", None),
    Case("victoria_park", "victoria_park"),
]
HEADER = ["run", "parameters", "estimate", "RMSE m", "median m", "90% m", "heading rad"]
HEADER += ["states", "landmarks", "map m"]


def figure_or_blank(value: float | None) -> str:
    return "" if value is None else f"{value:.4f}"


def score(tool: Tool, case: Case, folder: Path, extra: list[str]) -> Iterator[list[object]]:
    """The rows of one case. The batch solve comes last, so its files stay."""
    options: list[object] = ["--truth", require(folder / "truth.tum")]
    if case.config:
        options += ["--params-file", ROOT / f"config/datasets/{case.config}.yaml"]
    if case.folder == "victoria_park":
        options += ["--truth-offset", f"{ANTENNA.real},{ANTENNA.imag}"]
    else:
        options += ["--truth-map", require(folder / "map.yaml")]
    for mode, estimates in (("window", ["newest", "smoothed"]), ("batch", ["smoothed"])):
        summary = tool.solve(folder / "bag", "--mode", mode, *options, parameters=[*case.parameters, *extra])
        for estimate in estimates:
            errors = summary["errors"][estimate]["aligned"]
            keys = ["position_rmse", "position_median", "position_p90", "heading_rmse"]
            yield [
                case.folder,
                " ".join([f"{case.config}.yaml" if case.config else "defaults", *case.parameters]),
                mode if mode == "batch" else f"{mode}, {estimate}",
                *(figure_or_blank(errors[key]) for key in keys),
                summary["states"],
                summary["landmarks"],
                figure_or_blank(summary["errors"].get("map", {}).get("rmse")),
            ]


def draw_victoria_park(solved: Path, truth: Path, path: Path) -> None:
    states = np.loadtxt(solved / "states.csv", delimiter=",", skiprows=1)
    antenna = states[:, 1] + 1j * states[:, 2] + np.exp(1j * states[:, 3]) * ANTENNA
    trees = np.array(
        [complex(t["x"], t["y"]) for t in yaml.safe_load((solved / "map.yaml").read_text())["landmarks"]]
    )
    fixes = np.loadtxt(truth)
    fixes = fixes[(fixes[:, 0] >= states[0, 0]) & (fixes[:, 0] <= states[-1, 0])]
    gps = fixes[:, 1] + 1j * fixes[:, 2]
    turn, shift = rigid_fit(np.interp(fixes[:, 0], states[:, 0], antenna), gps)
    antenna, trees = turn * antenna + shift, turn * trees + shift

    figure = Figure(figsize=(8, 7), layout="constrained")
    axes = figure.subplots()
    axes.plot(gps.real, gps.imag, ".", color="tab:orange", markersize=3, label="GPS, not used in the solve")
    axes.plot(antenna.real, antenna.imag, color="tab:blue", linewidth=0.7, label="batch trajectory")
    axes.plot(trees.real, trees.imag, ".", color="tab:green", markersize=4, label=f"{len(trees)} trees")
    axes.set(
        aspect="equal",
        xlabel="east, m",
        ylabel="north, m",
        title="Victoria Park (data: University of Sydney)",
    )
    axes.legend()
    save(figure, path)


def main() -> None:
    parser = parser_with_paths("accuracy", __doc__, "--data", "--images", "--tool")
    parser.add_argument("only", nargs="?", default="", help="only the runs whose name starts like this")
    parser.add_argument(
        "-p", action="append", default=[], metavar="NAME:=VALUE", help="a parameter for every run"
    )
    args = parser.parse_args()
    cases = [case for case in CASES if case.folder.startswith(args.only)]
    if not cases:
        parser.error(f"the runs are {', '.join(dict.fromkeys(case.folder for case in CASES))}")
    for case in cases:
        require(args.data / case.folder / "bag")
    with tempfile.TemporaryDirectory() as scratch:
        tool = Tool(build(gp_steam=args.tool), Path(scratch))
        print("Errors after a rigid fit of the positions to the truth.")
        print_table(
            HEADER, (row for case in cases for row in score(tool, case, args.data / case.folder, args.p))
        )
        # With other parameters it would not be the picture that the docs describe.
        if cases[-1].folder == "victoria_park" and not args.p:
            draw_victoria_park(
                tool.out, args.data / "victoria_park/truth.tum", args.images / "victoria_park.png"
            )


if __name__ == "__main__":
    main()
