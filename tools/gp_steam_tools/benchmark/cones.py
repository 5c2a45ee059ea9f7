"""gp_steam at racing speed among cones that have no ids."""

from pathlib import Path

from ..make_bag import write_run
from ..racing import Sensors, race
from .bench import LONGEST_UPDATE_MS, REPEATS_FOR_LONGEST, Bench
from .table import Table

#: The folder of the cone maps, in the data folder.
MAPS = "cone_tracks"
#: The limit on the median update, by track. Track 8 has many more objects in view.
MEDIAN_MS = {1: 1.5, 2: 1.5, 8: 5}
RMSE_METRES = 0.12


def measure(data: Path, scratch: Path, bench: Bench, table: Table) -> None:
    table.start("on cone tracks, without ids", "measured", "limit")
    for track, median_ms in MEDIAN_MS.items():
        run, folder = race(data / MAPS, track, Sensors()), scratch / f"track{track}"
        write_run(run, folder)
        options = ("--mode", "window", "--truth", folder / "truth.tum")
        runs = bench.solve(folder / "bag", *options, repeats=REPEATS_FOR_LONGEST)
        name = f"track {track}, {len(run.landmarks)} cones ({runs['landmarks']:.0f} mapped)"
        for row, key, most in (
            (f"{name}: median update", "update_ms.median", median_ms),
            ("the same: longest", "update_ms.max", LONGEST_UPDATE_MS),
        ):
            table.at_most(row, runs[key], most, "ms", runs.slowdown(key))
        error = runs["errors.newest.aligned.position_rmse"]
        table.at_most("the same: RMSE of the newest position", error, RMSE_METRES, "m")
