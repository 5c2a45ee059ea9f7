"""Builds and runs the command-line tool, and draws figures, for the scripts beside this file."""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from PIL import Image

ROOT = Path(__file__).resolve().parents[2]


def parser_with_paths(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    data = os.environ.get("GP_STEAM_DATA", ROOT.parent / "shared/data")
    parser.add_argument("--data", type=Path, default=data, help="the data sets (default: GP_STEAM_DATA)")
    parser.add_argument("--images", type=Path, default=ROOT / "docs/images", help="where the plots go")
    parser.add_argument("--tool", type=Path, help="a gp_steam to run, in place of a release build")
    return parser


def require(path: Path) -> Path:
    if not path.exists():
        sys.exit(f"error: {path} is absent; docs/datasets.md says how to get it, and --data where it is")
    return path


def build(kind: str, name: str) -> Path:
    """The release build of a `--bin` or a `--bench`."""
    command = ["cargo", "build", "--release", "--locked", "--message-format", "json-render-diagnostics"]
    built = subprocess.run([*command, kind, name], cwd=ROOT, stdout=subprocess.PIPE, text=True, check=True)
    artifacts = [json.loads(line) for line in built.stdout.splitlines()]
    return next(
        Path(a["executable"]) for a in artifacts if a.get("executable") and a["target"]["name"] == name
    )


@dataclass(frozen=True)
class Tool:
    """gp_steam, with a scratch folder that holds the files of its last solve."""

    binary: Path
    out: Path

    def run(self, *arguments: object, parameters: Iterable[str] = ()) -> None:
        command = [str(self.binary.resolve()), *map(str, arguments), *(f"-p{each}" for each in parameters)]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode:
            sys.exit(f"{' '.join(command)}\n{done.stderr}")

    def solve(self, bag: Path, *options: object, parameters: Iterable[str] = ()) -> Any:
        """Returns summary.json."""
        self.run("solve", bag, "--out", self.out, *options, parameters=parameters)
        return json.loads((self.out / "summary.json").read_text())


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """In Markdown, each row as soon as it is known."""
    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def save(figure: Figure, path: Path) -> None:
    """With a palette, which makes a plot a third of the size."""
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)
    Image.open(path).convert("RGB").quantize(96, Image.Quantize.FASTOCTREE).save(path, optimize=True)
    print(f"\nwrote {path}")
