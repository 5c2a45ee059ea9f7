"""Reads the public landmark data sets in their own formats. docs/datasets.md says where they are."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import scipy.io
from numpy.typing import NDArray

Array = NDArray[np.float64]
EPOCH = 1_700_000_000.0  # given to data sets whose clock starts at zero
UNKNOWN_ID = -1


@dataclass
class Run:
    """One robot's drive. A variance of zero means that the data set states none."""

    odometry: Array  # rows of t, v, omega
    sightings: Array  # rows of t, id, range, bearing
    truth: Array  # rows of t, x, y, yaw
    landmarks: dict[int, tuple[float, float]] = field(default_factory=dict)
    laser_xy: tuple[float, float] = (0.0, 0.0)
    odometry_variance: tuple[float, float] = (0.0, 0.0)
    sighting_variance: tuple[float, float] = (0.0, 0.0)


def load_woods(path: Path) -> Run:
    mat = scipy.io.loadmat(str(path), squeeze_me=True)
    t = EPOCH + mat["t"]
    step, tube = np.nonzero(mat["r"] > 0)
    truth = np.c_[t, mat["x_true"], mat["y_true"], mat["th_true"]]
    return Run(
        odometry=np.c_[t, mat["v"], mat["om"]],
        sightings=np.c_[t[step], tube, mat["r"][step, tube], mat["b"][step, tube]],
        truth=truth[mat["true_valid"] > 0],
        landmarks={i: (x, y) for i, (x, y) in enumerate(mat["l"].tolist())},
        laser_xy=(float(mat["d"]), 0.0),
        odometry_variance=(float(mat["v_var"]), float(mat["om_var"])),
        sighting_variance=(float(mat["r_var"]), float(mat["b_var"])),
    )


def load_mrclam(folder: Path, robot: int) -> Run:
    surveyed = np.loadtxt(folder / "Landmark_Groundtruth.dat")
    landmarks = {int(row[0]): (row[1], row[2]) for row in surveyed.tolist()}
    subject_of = {int(code): int(subject) for subject, code in np.loadtxt(folder / "Barcodes.dat")}
    sightings = np.loadtxt(folder / f"Robot{robot}_Measurement.dat")
    sightings[:, 1] = [subject_of.get(int(code), UNKNOWN_ID) for code in sightings[:, 1]]
    odometry = np.loadtxt(folder / f"Robot{robot}_Odometry.dat")
    truth = np.loadtxt(folder / f"Robot{robot}_Groundtruth.dat")[::6]
    return Run(
        odometry=odometry,
        # The other subjects are robots, which move.
        sightings=sightings[np.isin(sightings[:, 1], list(landmarks))],
        truth=truth[(truth[:, 0] >= odometry[0, 0]) & (truth[:, 0] <= odometry[-1, 0])],
        landmarks=landmarks,
    )


def load_victoria(folder: Path) -> Run:
    wheelbase, encoder_y, laser_xy = 2.83, 0.76, (3.78, 0.5)
    drive = scipy.io.loadmat(str(folder / "aa3_dr.mat"), squeeze_me=True)
    gps = scipy.io.loadmat(str(folder / "aa3_gpsx.mat"), squeeze_me=True)
    trees = scipy.io.loadmat(str(folder / "VictoriaParkSinSincronizar.mat"))
    curvature = np.tan(drive["steering"]) / wheelbase
    speed = drive["speed"] / (1 - curvature * encoder_y)
    sightings = [
        (EPOCH + t, UNKNOWN_ID, tree[0], tree[1] - np.pi / 2)
        for t, scan in zip(trees["TLsr"][0], trees["zt"][0], strict=True)
        for tree in scan.T
        if scan.size
    ]
    fixes = np.c_[EPOCH + gps["timeGps"] / 1e3, gps["Lo_m"], gps["La_m"], 0 * gps["La_m"]]
    return Run(
        odometry=np.c_[EPOCH + drive["time"] / 1e3, speed, speed * curvature],
        sightings=np.array(sightings),
        truth=fixes,
        laser_xy=laser_xy,
    )
