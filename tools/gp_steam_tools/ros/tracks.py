"""Trajectories as arrays with the columns time, x, y and yaw, and their error against the truth."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..alignment import pose_rmse
from .rig import seconds

Track = NDArray[np.float64]
#: Seconds between two true poses beyond which nothing is interpolated.
MAX_GAP = 0.25


def row(message: Any) -> tuple[float, float, float, float]:
    """Of any stamped message with a pose, with or without covariance."""
    pose = getattr(message.pose, "pose", message.pose)
    yaw = 2 * np.arctan2(pose.orientation.z, pose.orientation.w)
    return seconds(message.header.stamp), pose.position.x, pose.position.y, float(yaw)


def track(messages: Iterable[Any]) -> Track:
    """In order of time, with the first of the messages that share a stamp."""
    rows = np.array([row(message) for message in messages]).reshape(-1, 4)
    return rows[np.unique(rows[:, 0], return_index=True)[1]]


def paired(estimate: Track, truth: Track) -> tuple[Track, Track]:
    """The estimates that the truth covers, and the truth at their times."""
    after = np.clip(np.searchsorted(truth[:, 0], estimate[:, 0]), 1, len(truth) - 1)
    covered = (truth[0, 0] <= estimate[:, 0]) & (estimate[:, 0] <= truth[-1, 0])
    estimate = estimate[covered & (truth[after, 0] - truth[after - 1, 0] <= MAX_GAP)]
    columns = (truth[:, 0], truth[:, 1], truth[:, 2], np.unwrap(truth[:, 3]))
    return estimate, np.column_stack([np.interp(estimate[:, 0], truth[:, 0], column) for column in columns])


def aligned_rmse(estimate: Track, truth: Track) -> tuple[float, float]:
    """Position in metres and heading in radians, after a rigid fit."""
    return pose_rmse(*(rows[:, 1:] for rows in paired(estimate, truth)))
