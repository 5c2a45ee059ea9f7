"""Measures gp_steam's speed, on one core. The exit status is 1 if a figure misses its requirement.

Relative paths start at the repository's root.
"""

import os
import tempfile
from importlib.util import find_spec
from pathlib import Path

from ..command import Tool, build
from ..paths import parser_with_paths
from . import scale
from .bench import Bench
from .table import Table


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
    parser.add_argument("part", nargs="?", choices=["gtsam", "scale"], help="only this part")
    parser.add_argument(
        "--baseline",
        type=Path,
        metavar="DIR",
        help="a checkout or target directory, built for release, to time by turns with this build; "
        "a row misses if it is more than 10%% slower than there",
    )
    args = parser.parse_args()
    if not (args.data / "woods/dataset2.mat").exists():
        parser.error(
            f"there is no woods/dataset2.mat in {args.data}; set GP_STEAM_DATA (see docs/datasets.md)"
        )
    if args.part != "scale" and not find_spec("gtsam"):
        parser.error("GTSAM 4.3 needs Python 3.11 or newer; `scripts/benchmark scale` does without it")
    needed = {"gp_steam": args.tool} | ({} if args.part == "scale" else {"queries": args.queries})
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
        scratch = Path(folder)
        bench = Bench(Tool(ours, scratch / "ours"), Tool(theirs, scratch / "theirs") if theirs else None)
        if args.part != "scale":
            from . import against_gtsam

            against_gtsam.compare(args.data, bench, table)
        if args.part != "gtsam":
            scale.measure(args.data, scratch, args.plot, bench, table)
    raise SystemExit(table.missed)


if __name__ == "__main__":
    main()
