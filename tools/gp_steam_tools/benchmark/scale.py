"""How gp_steam's cost grows with the map and with the length of the run."""

import re
from pathlib import Path
from statistics import median

import matplotlib.pyplot as plt

from .runs import ROOT, Cost, Table, gp_steam, simulate, solve

WOODS_SECONDS = 1260
MAP_SIZES = (20, 125, 250, 500, 1000, 2000)
LENGTHS = (1, 2, 5, 10)


def fixed_map_update_ms(run: Path, scratch: Path, size: int) -> float:
    """The median update in the run's own map, padded with landmarks that the robot never sees."""
    own = (run / "map.yaml").read_text()
    ids = range(len(re.findall(r"\bid:", own)), size)
    indent = own.splitlines()[-1].split("-")[0]
    padding = "".join(f"{indent}- {{id: {i}, x: {200 + 3 * (i % 300)}, y: {3 * (i // 300)}}}\n" for i in ids)
    (scratch / "padded.yaml").write_text(own + padding)
    settings = (f"map.load:={scratch / 'padded.yaml'}", "map.fixed:=true", "initial_pose:=[0,0,0]")
    arguments = ["--mode", "window", *(word for setting in settings for word in ("-p", setting))]
    return median(solve(run / "bag", scratch / "out", *arguments)[0]["update_ms"]["median"] for _ in range(5))


def measure(data: Path, scratch: Path, plot: Path, table: Table) -> None:
    out = scratch / "out"
    table.start("at scale", "measured", "limit")
    updates, batches = [], []
    for size in MAP_SIZES:
        run = simulate(scratch / f"map{size}", size, max(300, 1.8 * size))
        window, window_cost = solve(run / "bag", out, "--mode", "window")
        updates.append(window["update_ms"])
        batch, batch_cost = solve(run / "bag", out)
        batches.append(1e3 * batch["iteration_ms"] / batch["states"])
    name = f"{MAP_SIZES[-1]:,} landmarks ({window['landmarks']:,} seen), one hour"
    table.at_most(f"{name}: median update", updates[-1]["median"], 1, "ms")
    table.at_most("the same: p99", updates[-1]["p99"], 50, "ms")
    table.row("the same: longest", f"{updates[-1]['max']:.3g} ms", "")
    table.at_most("the same: memory", window_cost.megabytes, 500, "MB")
    table.at_most("the same in batch, bag to files", batch_cost.seconds, 120, "s")
    table.at_most("the same: memory", batch_cost.megabytes, 2000, "MB")

    run = simulate(scratch / "fixed", 100, 600)
    small, large = (fixed_map_update_ms(run, scratch, size) for size in (100, 100_000))
    table.row("fixed map of 100: median update", f"{small:.3g} ms", "")
    table.at_most("fixed map of 100,000, against that", large / small, 1.15, "×")

    park = (data / "victoria_park/bag", out, "--params-file", ROOT / "config/datasets/victoria_park.yaml")
    (summary, window_cost), (_, batch_cost) = solve(*park, "--mode", "window"), solve(*park)
    speed = summary["duration"] / window_cost.seconds
    table.row("Victoria Park, window: times real time", f"{speed:.0f}×", "100× at least", holds=speed >= 100)
    table.at_most("Victoria Park, batch, bag to files", batch_cost.seconds, 30, "s")
    table.at_most("the same: memory", batch_cost.megabytes, 500, "MB")

    costs: dict[str, list[Cost]] = {"batch": [], "training": []}
    for times in LENGTHS:
        run = simulate(scratch / f"length{times}", 17, times * WOODS_SECONDS)
        costs["batch"].append(solve(run / "bag", out)[1])
        costs["training"].append(gp_steam("train", run / "bag", "--out", scratch / "trained.yaml"))
    for name, (first, *_, last) in costs.items():
        table.at_most(f"{name} at ten times Woods' length: time", last.seconds / first.seconds, 12, "×")
        table.at_most("the same: memory", last.megabytes / first.megabytes, 12, "×")

    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.4), layout="constrained")
    for name in ("max", "p99", "median"):
        left.loglog(MAP_SIZES, [update[name] for update in updates], "o-", label=name)
    left.set(xlabel="landmarks", ylabel="ms", title="One window update")
    middle.semilogx(MAP_SIZES, batches, "o-")
    middle.set(xlabel="landmarks", ylabel="µs per state", title="One batch iteration", ylim=0)
    for name, series in costs.items():
        right.plot(
            [times * WOODS_SECONDS / 3600 for times in LENGTHS], [c.seconds for c in series], "o-", label=name
        )
    right.set(xlabel="hours of data", ylabel="s", title="Bag to files", xlim=0, ylim=0)
    for axes in (left, right):
        axes.legend(frameon=False)
    figure.savefig(plot, dpi=80)
