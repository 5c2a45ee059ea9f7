"""A run as a GTSAM factor graph, with GTSAM's own white-noise-on-acceleration factors.

The state is the laser's frame, so that range and bearing are exact. Poses are moved to the base's
frame before they are scored.
"""

from typing import TypeAlias

import gtsam
import numpy as np
from gtsam.symbol_shorthand import L, V, X

from ..alignment import pose_rmse
from ..datasets import Run

Graph: TypeAlias = gtsam.NonlinearFactorGraph
Track: TypeAlias = dict[int, gtsam.Pose2]
# gp_steam's defaults.
SPACING = 0.1
QC = np.array([0.1, 0.01, 1.0])
LATERAL_SIGMA = 0.1
ANCHOR_SIGMA = 1e-4


class Problem:
    """The run must state its variances, have ids, and have all its stamps on a grid of `SPACING`."""

    def __init__(self, run: Run) -> None:
        t, speed, yaw_rate = run.odometry.T
        self.steps = len(t)
        self.mount = gtsam.Pose2(*run.laser_xy, 0)
        to_laser = self.mount.inverse().AdjointMap()
        self.odometry = np.c_[speed, 0 * speed, yaw_rate] @ to_laser.T
        linear, angular = run.odometry_variance
        covariance = to_laser @ np.diag([linear, LATERAL_SIGMA**2, angular]) @ to_laser.T
        self.odometry_noise = gtsam.noiseModel.Gaussian.Covariance(covariance)
        self.laser_noise = gtsam.noiseModel.Diagonal.Variances(np.array(run.sighting_variance[::-1]))
        self.sightings: list[list[tuple[int, gtsam.Rot2, float]]] = [[] for _ in t]
        for stamp, landmark, distance, bearing in run.sightings:
            step = round((stamp - t[0]) / SPACING)
            self.sightings[step].append((L(int(landmark)), gtsam.Rot2(bearing), distance))
        self.truth = {round((stamp - t[0]) / SPACING): pose for stamp, *pose in run.truth}

    def state(self, k: int) -> gtsam.StateData:
        return gtsam.StateData(X(k), V(k), k * SPACING)

    def add_step(self, graph: Graph, k: int, stride: int = 1) -> None:
        if k:
            graph.add(gtsam.WnoaMotionFactorPose2(self.state(k - stride), self.state(k), QC))
        else:
            graph.addPriorPose2(X(0), self.mount, gtsam.noiseModel.Isotropic.Sigma(3, ANCHOR_SIGMA))
        graph.addPriorVector(V(k), self.odometry[k], self.odometry_noise)
        for key, bearing, distance in self.sightings[k]:
            graph.add(gtsam.BearingRangeFactor2D(X(k), key, bearing, distance, self.laser_noise))

    def batch(self, steps: range, seed: gtsam.Values) -> tuple[Graph, gtsam.Values]:
        """The graph on these steps, and the part of `seed` that it is about."""
        graph, guess = Graph(), gtsam.Values(seed)
        for k in steps:
            self.add_step(graph, k, steps.step)
        for key in set(seed.keys()) - set(graph.keyVector()):
            guess.erase(key)
        return graph, guess

    def error(self, track: Track) -> tuple[float, float]:
        """Position and heading RMSE after a rigid fit of the positions."""
        base = [track[k].compose(self.mount.inverse()) for k in self.truth]
        poses = np.array([(pose.x(), pose.y(), pose.theta()) for pose in base])
        return pose_rmse(poses, np.array(list(self.truth.values())))
