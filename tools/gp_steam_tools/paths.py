"""Where the scripts find data and programs and leave plots, and the options that say so."""

import argparse
import os
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
OPTIONS = {
    "--data": (
        os.environ.get("GP_STEAM_DATA", ROOT.parent / "shared/data"),
        "the data sets (default: GP_STEAM_DATA)",
    ),
    "--images": (ROOT / "docs/images", "where the plots go"),
    "--plot": (ROOT / "docs/images/scale.png", "where the plot goes"),
    "--tool": (None, "a gp_steam to run, in place of a release build"),
    "--queries": (None, "benches/queries.rs as built, in place of a release build"),
}


def parser_with_paths(script: str, description: str | None, *options: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=f"scripts/{script}", description=description)
    for option in options:
        default, meaning = OPTIONS[option]
        parser.add_argument(option, type=Path, default=default, help=meaning)
    return parser


def require(path: Path) -> Path:
    if not path.exists():
        sys.exit(f"error: {path} is absent; docs/datasets.md says how to get it, and --data where it is")
    return path
