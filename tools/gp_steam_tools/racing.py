"""Simulates a Formula Student car that races on a real cone map. Positions are complex numbers."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

from .datasets import EPOCH, UNKNOWN_ID, Array, Run

LAPS = 3
#: Seconds: at rest before the start, between scans, and for the car to follow its controls.
WAIT, SCAN_PERIOD, RESPONSE = 2.0, 0.1, 0.1
#: Metres: between the points of the racing line, and over which its corners are rounded.
STEP, ROUNDING = 0.25, 2.0
TOP_SPEED = 20.0
#: The most that the tyres give, in m/s².
CORNERING, ACCELERATION, BRAKING = 12.0, 7.0, 10.0
#: Radians by which the nose points into a corner that takes all the grip.
SIDE_SLIP = np.radians(3)
WHEEL_SCALE, GYRO_BIAS, GYRO_STDDEV = 1.02, 0.002, 0.005
#: Standard deviations, as polynomials in the speed and in the range.
SPEED_STDDEV, CONE_STDDEV = (0.005, 0.02), (0.002, 0.02)
NEAREST_CLUTTER, REACH, HALF_VIEW = 2.0, 22.0, np.radians(100)
DETECTED_SHARE = 0.9


@dataclass(frozen=True)
class Sensors:
    has_ids: bool = False
    #: False detections in a scan, on average.
    clutter: float = 1.0
    #: Odometry messages for each scan.
    odometry_per_scan: int = 10
    #: Metres from the rear axle, which is the base, forward to the lidar.
    lidar_x: float = 1.6


def evenly_spaced(loop: Any) -> Any:
    """The closed polygon, with points about `STEP` apart."""
    sides = abs(np.roll(loop, -1) - loop)
    length = sides.sum()
    count = round(length / STEP)
    return np.interp(np.arange(count) * length / count, sides.cumsum() - sides, loop, period=length)


def racing_line(left: Any, right: Any) -> CubicSpline:
    """The middle of the track, as a periodic function of the metres driven."""
    left, right = evenly_spaced(left), evenly_spaced(right)
    _, opposite = KDTree(np.c_[right.real, right.imag]).query(np.c_[left.real, left.imag])
    middle = evenly_spaced(0.5 * (left + right[opposite]))
    points = evenly_spaced(gaussian_filter1d(middle, ROUNDING / STEP, mode="wrap"))
    closed = np.r_[points, points[:1]]
    return CubicSpline(abs(np.diff(closed, prepend=closed[0])).cumsum(), closed, bc_type="periodic")


def fastest_speeds(curvature: Array) -> Array:
    """At points `STEP` apart, from a standing start."""
    speeds = np.sqrt(CORNERING / np.maximum(abs(curvature), CORNERING / TOP_SPEED**2))
    speeds[0] = 0
    # Braking for a corner is accelerating away from it, with time reversed.
    for view, most in ((speeds, ACCELERATION), (speeds[::-1], BRAKING)):
        for k in range(1, len(view)):
            view[k] = min(view[k], np.sqrt(view[k - 1] ** 2 + 2 * most * STEP))
    return speeds


def drive(line: CubicSpline, period: float) -> tuple[Array, Any, Array, Array, Array]:
    """Every `period` seconds: the time, position, yaw, forward speed and yaw rate."""
    marks = np.arange(0, LAPS * line.x[-1], STEP)
    # Smoothed, since the spline's second derivative is rough at the scale of its points.
    curvature = gaussian_filter1d((line(marks, 2) / line(marks, 1)).imag, 2)
    planned = fastest_speeds(curvature)
    passing = WAIT + np.r_[0, (STEP / np.convolve(planned, [0.5, 0.5], "valid")).cumsum()]

    # The motion is worked out finely, so that it is the same whatever the period.
    tick = 0.002
    t = np.arange(0, passing[-1], tick)
    speed, load = (
        gaussian_filter1d(np.interp(t, passing, values), RESPONSE / tick, mode="nearest")
        for values in (planned, planned**2 * curvature / CORNERING)
    )
    driven, slip = cumulative_trapezoid(speed, t, initial=0), SIDE_SLIP * load
    yaw = np.unwrap(np.angle(line(driven, 1))) + slip
    kept = slice(None, None, round(period / tick))
    return t[kept], line(driven[kept]), yaw[kept], (speed * np.cos(slip))[kept], np.gradient(yaw, t)[kept]


def scan(cones: Any, clutter: float, rng: np.random.Generator) -> tuple[Any, Any]:
    """Of cones in the lidar's frame: the indices of those detected, and their detections, then false ones."""
    in_view = np.flatnonzero((abs(cones) < REACH) & (abs(np.angle(cones)) < HALF_VIEW))
    hits = in_view[rng.random(len(in_view)) < DETECTED_SHARE]
    x, y = rng.normal(0, np.polyval(CONE_STDDEV, abs(cones[hits])), (2, len(hits)))
    ranges, bearings = rng.uniform(
        (NEAREST_CLUTTER, -HALF_VIEW), (REACH, HALF_VIEW), (rng.poisson(clutter), 2)
    ).T
    return hits, np.r_[cones[hits] + x + 1j * y, ranges * np.exp(1j * bearings)]


def race(maps: Path, track: int, sensors: Sensors, seed: int = 0) -> Run:
    """`maps` holds the FSD Racetrack Dataset's files. A map's points beside the track count as cones too."""
    surveyed, borders = (
        yaml.safe_load((maps / f"{name}_{track}.yaml").read_text()) for name in ("cone_map", "boundaries")
    )
    places = {cone: complex(x, y) for cone, (x, y) in surveyed.items()}
    line = racing_line(*(np.array([places[cone] for cone in borders[side]]) for side in ("left", "right")))
    t, position, yaw, speed, yaw_rate = drive(line, SCAN_PERIOD / sensors.odometry_per_scan)
    t, rng = EPOCH + t, np.random.default_rng(seed)

    ids, cones = np.array(list(places)), np.array(list(places.values()))
    sightings, seen = [], set[int]()
    for k in range(0, len(t), sensors.odometry_per_scan):
        hits, points = scan(
            (cones - position[k]) / np.exp(1j * yaw[k]) - sensors.lidar_x, sensors.clutter, rng
        )
        labels = np.full(len(points), UNKNOWN_ID)
        if sensors.has_ids:
            labels[: len(hits)] = ids[hits]
        sightings.append(np.c_[np.full(len(points), t[k]), labels, abs(points), np.angle(points)])
        seen.update(ids[hits].tolist())
    wheels = rng.normal(WHEEL_SCALE * speed, np.polyval(SPEED_STDDEV, speed))
    return Run(
        odometry=np.c_[t, wheels, rng.normal(yaw_rate + GYRO_BIAS, GYRO_STDDEV)],
        sightings=np.concatenate(sightings),
        truth=np.c_[t, position.real, position.imag, yaw],
        landmarks={cone: (places[cone].real, places[cone].imag) for cone in sorted(seen)},
        laser_xy=(sensors.lidar_x, 0.0),
    )
