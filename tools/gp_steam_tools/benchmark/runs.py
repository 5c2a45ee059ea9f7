"""Runs the gp_steam command and reads what it measured."""

import json
import os
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[3]
BINARY = ROOT / "target/release/gp_steam"


@dataclass
class Cost:
    seconds: float
    megabytes: float


def gp_steam(*arguments: object) -> Cost:
    """The wall time and the peak resident memory of one call."""
    command = [str(BINARY), *map(str, arguments)]
    # A process forked from this one would start with this one's memory as its peak.
    measured = ["/usr/bin/time", "--format=%M", *command]
    started = time.perf_counter()
    done = subprocess.run(measured, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{done.stderr}")
    return Cost(time.perf_counter() - started, int(done.stderr.split()[-1]) / 1024)


def solve(bag: Path, out: Path, *arguments: object) -> tuple[dict[str, Any], Cost]:
    cost = gp_steam("solve", bag, "--out", out, *arguments)
    return json.loads((out / "summary.json").read_text()), cost


def simulate(out: Path, landmarks: int, duration: float) -> Path:
    gp_steam("simulate", "--out", out, "--landmarks", landmarks, "--duration", duration)
    return out


def use_one_core() -> None:
    """Holds this process and its children to one core."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


class Table:
    """Prints Markdown rows as they come, and remembers whether any missed its requirement."""

    def __init__(self) -> None:
        self.missed = False

    def start(self, *headings: str) -> None:
        print(f"\n| {' | '.join(headings)} |\n{'|---' * len(headings)}|", flush=True)

    def row(self, *cells: str, holds: bool = True) -> None:
        self.missed |= not holds
        print(f"| {' | '.join(cells)}{'' if holds else ' **missed**'} |", flush=True)

    def at_most(self, name: str, value: float, limit: float, unit: str) -> None:
        self.row(name, f"{value:.3g} {unit}", f"{limit:g} {unit}", holds=value <= limit)
