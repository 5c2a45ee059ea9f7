"""Reads a CARMEN laser log, the format of the Radish collection."""

from __future__ import annotations

import bz2
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .datasets import Array


@dataclass
class LaserLog:
    """The odometry and the scans, each with its line's number, which keeps the order of arrival."""

    odometry: Array  # rows of line, t, x, y, yaw
    scans: Array  # rows of line, t, and the base's x, y, yaw
    ranges: Array  # a row for each scan, over half a turn from the right
    laser_x: float  # metres ahead of the base

    def stamp_evenly(self) -> None:
        """For a log whose stamps are times of arrival: scans at a steady rate, each with its own pose."""
        self.scans[:, 1] = np.linspace(self.scans[0, 1], self.scans[-1, 1], len(self.scans)).round(6)
        self.odometry = self.scans.copy()


def load_carmen(path: Path) -> LaserLog:
    text = (bz2.decompress(path.read_bytes()) if path.suffix == ".bz2" else path.read_bytes()).decode()
    odometry, scans, ranges, lasers = [], [], [], []
    for number, (kind, *words) in enumerate(filter(None, map(str.split, text.splitlines()))):
        if kind == "ODOM":
            odometry.append([number, float(words[6]), *map(float, words[:3])])
        elif kind == "FLASER":
            beams, rest = np.split(np.array(words[1:-2], float), [int(words[0])])
            scans.append([number, rest[6], *rest[3:6]])
            ranges.append(beams)
            lasers.append(rest[:2])
    if not scans:
        raise ValueError("it has no FLASER line")
    x, y, yaw = scans[0][2:]
    ahead = float(np.dot(lasers[0] - [x, y], [np.cos(yaw), np.sin(yaw)]))
    return LaserLog(np.array(odometry or scans), np.array(scans), np.array(ranges), round(ahead, 3))
