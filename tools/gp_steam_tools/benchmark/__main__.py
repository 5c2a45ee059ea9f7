"""Measures gp_steam's speed, on one core. The exit status is 1 if a figure misses its requirement.

Relative paths start at the repository's root.
"""

import os
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from ..command import Tool, build
from ..paths import parser_with_paths, require
from . import cones, scale, search
from .bench import Bench
from .table import Table

#: The tables that each part prints.
PARTS = {
    "woods": {"woods"},
    "cones": {"cones beside GTSAM", "cones"},
    "gtsam": {"woods", "cones beside GTSAM"},
    "scale": {"scale", "search"},
    "search": {"search"},
}
#: What each table reads in the data folder.
DATA = {
    "woods": ["woods/dataset2.mat", "woods/bag"],
    "cones beside GTSAM": [cones.MAPS],
    "cones": [cones.MAPS],
    "scale": ["victoria_park/bag"],
    "search": [],
}


def built_in(folder: Path) -> dict[str, Path]:
    """The release programs of a checkout or a target directory."""
    release = folder.resolve() / ("target/release" if (folder / "target").is_dir() else "release")
    # Cargo names a bench by a hash, and keeps the earlier ones.
    patterns, programs = {"gp_steam": "gp_steam", "queries": "deps/queries-*"}, {}
    for name, pattern in patterns.items():
        if found := [path for path in release.glob(pattern) if not path.suffix]:
            programs[name] = max(found, key=lambda path: path.stat().st_mtime)
    return programs


def main() -> None:
    parser = parser_with_paths("benchmark", __doc__, "--data", "--plot", "--tool", "--queries")
    parser.add_argument("part", nargs="?", choices=list(PARTS), help="only this part")
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="a new folder to leave the simulated runs in"
    )
    parser.add_argument(
        "--baseline",
        type=Path,
        metavar="DIR",
        help="a checkout or target directory, built for release, to time by turns with this build; "
        "a row misses if it is more than 10%% slower than there",
    )
    args = parser.parse_args()
    tables = set(PARTS[args.part] if args.part else DATA)
    if args.part == "gtsam" and not (args.data / cones.MAPS).exists():
        print(f"note: there is no {cones.MAPS} in {args.data}, so only Woods is compared", file=sys.stderr)
        tables = PARTS["woods"]
    for path in sorted(path for name in tables for path in DATA[name]):
        require(args.data / path)
    if tables & PARTS["gtsam"] and not find_spec("gtsam"):
        parser.error("GTSAM 4.3 needs Python 3.11 or newer; `scripts/benchmark scale` does without it")
    if args.keep and args.keep.exists():
        parser.error(f"{args.keep} exists already")
    needed = {"gp_steam": args.tool} | ({"queries": args.queries} if "woods" in tables else {})
    theirs = built_in(args.baseline) if args.baseline else {}
    if args.baseline and (lacking := [name for name in needed if name not in theirs]):
        parser.error(
            f"{args.baseline} has no release build of {' or '.join(lacking)}; "
            "run `cargo build --release --locked --bin gp_steam --bench queries` in that checkout"
        )
    ours = build(**needed)

    # The children inherit this, so it comes after the build.
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    table = Table(has_baseline=bool(theirs))
    with tempfile.TemporaryDirectory() as folder:
        scratch = args.keep or Path(folder)
        bench = Bench(Tool(ours, scratch / "ours"), Tool(theirs, scratch / "theirs") if theirs else None)
        if tables & PARTS["gtsam"]:
            from . import against_gtsam

            if "woods" in tables:
                against_gtsam.on_woods(args.data, bench, table)
            if "cones beside GTSAM" in tables:
                against_gtsam.on_cones(args.data, scratch, bench, table)
        if "cones" in tables:
            cones.measure(args.data, scratch, bench, table)
        if "scale" in tables:
            scale.measure(args.data, scratch, args.plot, bench, table)
        if "search" in tables:
            search.measure(scratch, bench, table)
    raise SystemExit(table.missed)


if __name__ == "__main__":
    main()
