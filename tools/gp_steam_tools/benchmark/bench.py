"""Repeats a measurement on this build, and on a baseline by turns."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import getitem
from pathlib import Path
from statistics import median
from typing import Any

from ..command import Tool

#: Runs of each build in a comparison, at the least, so that two disturbed pairs do not decide it.
PAIRS = 5
#: One pause of a shared host spoils a run's longest update, so the median of several runs' counts.
REPEATS_FOR_LONGEST = 3
LONGEST_UPDATE_MS = 20


@dataclass
class Runs:
    """What each repeat measured. A key names one figure of it, as in `update_ms.p99`."""

    ours: list[Any]
    baseline: list[Any]

    def __getitem__(self, key: str) -> float:
        return median(figures(self.ours, key))

    def slowdown(self, key: str) -> float | None:
        """Each run is held against the baseline's next to it, which met the same load on the host."""
        pairs = zip(figures(self.ours, key), figures(self.baseline, key), strict=True)
        return median(ours / theirs for ours, theirs in pairs) if self.baseline else None


def figures(results: list[Any], key: str) -> list[float]:
    return [reduce(getitem, key.split("."), result) for result in results]


def with_cost(tool: Tool, call: Callable[[Tool], Any]) -> dict[str, Any]:
    """The call's summary, if it has one, with its wall time and its peak resident memory."""
    peak = tool.out.with_suffix(".peak")
    started = time.perf_counter()
    # A process forked from this one would start with this one's memory as its peak.
    summary = call(replace(tool, wrapper=("/usr/bin/time", "--format=%M", "--output", peak))) or {}
    return summary | {"seconds": time.perf_counter() - started, "megabytes": int(peak.read_text()) / 1024}


@dataclass(frozen=True)
class Bench:
    tool: Tool
    baseline: Tool | None = None

    def alone(self) -> "Bench":
        return Bench(self.tool)

    def repeat(self, measure: Callable[[Tool], Any], repeats: int = 1) -> Runs:
        if not self.baseline:
            return Runs([measure(self.tool) for _ in range(repeats)], [])
        runs = Runs([], [])
        turns = [(self.tool, runs.ours), (self.baseline, runs.baseline)]
        for _ in range(max(repeats, PAIRS)):
            for tool, results in turns:
                results.append(measure(tool))
            # Whichever goes second finds the caches warm.
            turns.reverse()
        return runs

    def solve(self, bag: Path, *options: object, parameters: Sequence[str] = (), repeats: int = 1) -> Runs:
        return self.costs(lambda tool: tool.solve(bag, *options, parameters=parameters), repeats)

    def train(self, bag: Path) -> Runs:
        return self.costs(lambda tool: tool.run("train", bag, "--out", tool.out.with_suffix(".yaml")))

    def costs(self, call: Callable[[Tool], Any], repeats: int = 1) -> Runs:
        return self.repeat(lambda tool: with_cost(tool, call), repeats)
