"""Measures gp_steam's speed, on one core. The exit status is 1 if a figure misses its requirement."""

import argparse
import os
import tempfile
from pathlib import Path

from ..command import build
from . import against_gtsam, scale
from .runs import ROOT, Table, use_one_core


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("part", nargs="?", choices=["gtsam", "scale"], help="only this part")
    parser.add_argument("--plot", type=Path, default=ROOT / "docs/images/scale.png")
    args = parser.parse_args()
    data = Path(os.environ.get("GP_STEAM_DATA", ROOT / "../shared/data"))
    if not (data / "woods/dataset2.mat").exists():
        parser.error(f"there is no woods/dataset2.mat in {data}; set GP_STEAM_DATA (see docs/datasets.md)")

    build("--bin", "gp_steam")
    queries = build("--bench", "queries")
    use_one_core()
    table = Table()
    with tempfile.TemporaryDirectory() as scratch:
        if args.part != "scale":
            against_gtsam.compare(data, Path(scratch), queries, table)
        if args.part != "gtsam":
            scale.measure(data, Path(scratch), args.plot, table)
    raise SystemExit(table.missed)


if __name__ == "__main__":
    main()
