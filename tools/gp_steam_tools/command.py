"""Builds and runs the command-line tool, and benches/queries.rs."""

import json
import subprocess
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .datasets import EPOCH, Run
from .paths import ROOT

TARGETS = {"gp_steam": "--bin", "queries": "--bench"}


def output_of(command: Sequence[object], text: str = "") -> str:
    """Standard output, with `text` as the input. A failure ends the script."""
    words = list(map(str, command))
    try:
        done = subprocess.run(words, input=text, capture_output=True, text=True, check=False)
    except OSError as error:
        sys.exit(f"error: cannot run {words[0]}: {error.strerror}")
    if done.returncode:
        sys.exit(f"error: {' '.join(words)} failed:\n{done.stderr}")
    return done.stdout


def build(**given: Path | None) -> dict[str, Path]:
    """The programs of these names: each as given, or else a release build."""
    programs = {name: path.resolve() for name, path in given.items() if path}
    if targets := [word for name in given if name not in programs for word in (TARGETS[name], name)]:
        command = ["cargo", "build", "--release", "--locked", "--message-format", "json-render-diagnostics"]
        built = subprocess.run([*command, *targets], cwd=ROOT, stdout=subprocess.PIPE, text=True, check=False)
        if built.returncode:
            sys.exit("error: the release build failed")
        for artifact in map(json.loads, built.stdout.splitlines()):
            if artifact.get("executable"):
                programs.setdefault(artifact["target"]["name"], Path(artifact["executable"]))
    return programs


@dataclass(frozen=True)
class Tool:
    """The programs of one build, with a scratch folder that holds the files of its last solve."""

    programs: dict[str, Path]
    out: Path
    #: Words to put before each call of gp_steam.
    wrapper: Sequence[object] = ()

    def run(self, *arguments: object, parameters: Iterable[str] = ()) -> None:
        output_of(
            [*self.wrapper, self.programs["gp_steam"], *arguments, *(f"-p{each}" for each in parameters)]
        )

    def solve(self, bag: Path, *options: object, parameters: Iterable[str] = ()) -> Any:
        """Returns summary.json."""
        self.run("solve", bag, "--out", self.out, *options, parameters=parameters)
        return json.loads((self.out / "summary.json").read_text())

    def query_microseconds(self, run: Run, parameters: Iterable[str] = ()) -> dict[str, float]:
        """For a query of the run's batch solution: of the `mean`, and with its `covariance`."""
        odometry = " ".join(map(str, run.odometry_variance))
        laser = " ".join(map(str, [*run.sighting_variance, run.laser_xy[0]]))
        lines = [(t, f"o {t - EPOCH:.6f} {v} {w} {odometry}") for t, v, w in run.odometry]
        lines += [(t, f"s {t - EPOCH:.6f} {i} {r} {b} {laser}") for t, i, r, b in run.sightings]
        text = "\n".join(line for _, line in sorted(lines, key=lambda row: row[0]))
        mean, covariance = map(float, output_of([self.programs["queries"], *parameters], text).split())
        return {"mean": mean, "covariance": covariance}
