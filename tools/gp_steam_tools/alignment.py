"""Lays an estimate on the truth in the plane, and scores it. Positions are complex numbers."""

from typing import Any

import numpy as np


def rigid_fit(points: Any, onto: Any) -> tuple[complex, complex]:
    """The turn and shift for which `turn * points + shift` lies closest to `onto`."""
    turn = np.exp(1j * np.angle(np.vdot(points - points.mean(), onto - onto.mean())))
    return complex(turn), complex(onto.mean() - turn * points.mean())


def pose_rmse(poses: Any, truth: Any) -> tuple[float, float]:
    """Metres and radians between rows of x, y and yaw, after a rigid fit of the positions."""
    points, onto = poses[:, :2] @ [1, 1j], truth[:, :2] @ [1, 1j]
    turn, shift = rigid_fit(points, onto)
    distance = abs(turn * points + shift - onto)
    heading = np.angle(turn * np.exp(1j * (poses[:, 2] - truth[:, 2])))
    return float(np.sqrt(np.mean(distance**2))), float(np.sqrt(np.mean(heading**2)))
