"""How gp_steam's cost grows with the map and with the length of the run."""

import re
from pathlib import Path

from matplotlib.figure import Figure

from ..paths import ROOT
from .bench import LONGEST_UPDATE_MS, REPEATS_FOR_LONGEST, Bench, Runs
from .table import Table

WOODS_SECONDS = 1260
MAP_SIZES = (20, 125, 500, 2000)
LENGTHS = (1, 3, 10)


def simulate(bench: Bench, out: Path, landmarks: int, duration: float) -> Path:
    bench.tool.run("simulate", "--out", out, "--landmarks", landmarks, "--duration", duration)
    return out


def in_fixed_map(bench: Bench, run: Path, size: int) -> Runs:
    """In the run's own map, padded with landmarks that the robot never sees."""
    own = (run / "map.yaml").read_text()
    ids = range(len(re.findall(r"\bid:", own)), size)
    indent = own.splitlines()[-1].split("-")[0]
    padding = "".join(f"{indent}- {{id: {i}, x: {200 + 3 * (i % 300)}, y: {3 * (i // 300)}}}\n" for i in ids)
    (run / "padded.yaml").write_text(own + padding)
    settings = (f"map.load:={run / 'padded.yaml'}", "map.fixed:=true", "initial_pose:=[0,0,0]")
    return bench.solve(run / "bag", "--mode", "window", parameters=settings, repeats=5)


def measure(data: Path, scratch: Path, plot: Path, bench: Bench, table: Table) -> None:
    def limit(name: str, runs: Runs, key: str, most: float, unit: str) -> None:
        table.at_most(name, runs[key], most, unit, None if key == "megabytes" else runs.slowdown(key))

    table.start("at scale", "measured", "limit")
    windows, batches = [], []
    for size in MAP_SIZES:
        bag = simulate(bench, scratch / f"map{size}", size, max(300, 1.8 * size)) / "bag"
        # The smaller ones are only for the plot.
        builds, repeats = (bench, REPEATS_FOR_LONGEST) if size == MAP_SIZES[-1] else (bench.alone(), 1)
        windows.append(builds.solve(bag, "--mode", "window", repeats=repeats))
        batches.append(builds.solve(bag))
    window, batch = windows[-1], batches[-1]
    name = f"{MAP_SIZES[-1]:,} landmarks ({window['landmarks']:,.0f} seen), one hour"
    limit(f"{name}: median update", window, "update_ms.median", 1, "ms")
    limit("the same: p99", window, "update_ms.p99", 50, "ms")
    limit("the same: longest", window, "update_ms.max", LONGEST_UPDATE_MS, "ms")
    limit("the same: memory", window, "megabytes", 500, "MB")
    limit("the same in batch, bag to files", batch, "seconds", 120, "s")
    limit("the same: memory", batch, "megabytes", 2000, "MB")

    run, key = simulate(bench, scratch / "fixed", 100, 600), "update_ms.median"
    small, large = (in_fixed_map(bench, run, size) for size in (100, 100_000))
    table.row("fixed map of 100: median update", f"{small[key]:.3g} ms", "", slowdown=small.slowdown(key))
    table.at_most(
        "fixed map of 100,000, against that", large[key] / small[key], 1.15, "×", large.slowdown(key)
    )

    park = (data / "victoria_park/bag", "--params-file", ROOT / "config/datasets/victoria_park.yaml")
    window, batch = bench.solve(*park, "--mode", "window"), bench.solve(*park)
    speed = window["duration"] / window["seconds"]
    cells = ("Victoria Park, window: times real time", f"{speed:.0f}×", "100× at least")
    table.row(*cells, holds=speed >= 100, slowdown=window.slowdown("seconds"))
    limit("Victoria Park, batch, bag to files", batch, "seconds", 30, "s")
    limit("the same: memory", batch, "megabytes", 500, "MB")

    costs: dict[str, list[Runs]] = {"batch": [], "training": []}
    for times in LENGTHS:
        bag = simulate(bench, scratch / f"length{times}", 17, times * WOODS_SECONDS) / "bag"
        builds = bench if times == LENGTHS[-1] else bench.alone()
        costs["batch"].append(builds.solve(bag))
        costs["training"].append(builds.train(bag))
    for name, (first, *_, last) in costs.items():
        growth = last["seconds"] / first["seconds"]
        table.at_most(f"{name} at ten times Woods' length: time", growth, 12, "×", last.slowdown("seconds"))
        table.at_most("the same: memory", last["megabytes"] / first["megabytes"], 12, "×")
    draw(windows, batches, costs, plot)


def draw(windows: list[Runs], batches: list[Runs], costs: dict[str, list[Runs]], plot: Path) -> None:
    figure = Figure(figsize=(12, 3.4), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    for name in ("max", "p99", "median"):
        left.loglog(MAP_SIZES, [window[f"update_ms.{name}"] for window in windows], "o-", label=name)
    left.set(xlabel="landmarks", ylabel="ms", title="One window update")
    middle.semilogx(MAP_SIZES, [1e3 * batch["iteration_ms"] / batch["states"] for batch in batches], "o-")
    middle.set(xlabel="landmarks", ylabel="µs per state", title="One batch iteration", ylim=0)
    hours = [times * WOODS_SECONDS / 3600 for times in LENGTHS]
    for name, series in costs.items():
        right.plot(hours, [runs["seconds"] for runs in series], "o-", label=name)
    right.set(xlabel="hours of data", ylabel="s", title="Bag to files", xlim=0, ylim=0)
    for axes in (left, right):
        axes.legend(frameon=False)
    figure.savefig(plot, dpi=80)
