"""GTSAM's own white-noise-on-acceleration landmark SLAM on "Lost in the Woods".

Its state is the laser's frame, so that range and bearing are exact. Poses are moved to the base's
frame before they are scored.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import Any, TypeAlias, TypeVar

import gtsam
import numpy as np
from gtsam.symbol_shorthand import L, V, X
from scipy.io import loadmat

from ..alignment import pose_rmse

Graph: TypeAlias = gtsam.NonlinearFactorGraph
Track: TypeAlias = dict[int, gtsam.Pose2]
T = TypeVar("T")
# gp_steam's defaults.
LAG_STEPS = 50
QC = np.array([0.1, 0.01, 1.0])
LATERAL_SIGMA = 0.1
ANCHOR_SIGMA = 1e-4
# The fastest of them counts.
LINEAR_SOLVERS = (
    ("COLAMD", "MULTIFRONTAL_SOLVER"),
    ("METIS", "MULTIFRONTAL_SOLVER"),
    ("COLAMD", "MULTIFRONTAL_CHOLESKY"),
    ("METIS", "MULTIFRONTAL_CHOLESKY"),
)


def timed(call: Callable[..., T], *args: Any) -> tuple[T, float]:
    """A call's result, and its wall time in milliseconds."""
    start = perf_counter()
    result = call(*args)
    return result, 1e3 * (perf_counter() - start)


class Woods:
    """The data set, its factors and its scoring."""

    def __init__(self, path: Path) -> None:
        m = self.m = loadmat(path, squeeze_me=True)
        self.steps = len(m["t"])
        self.mount = gtsam.Pose2(float(m["d"]), 0, 0)
        to_laser = self.mount.inverse().AdjointMap()
        self.odometry = np.column_stack([m["v"], np.zeros(self.steps), m["om"]]) @ to_laser.T
        covariance = to_laser @ np.diag([m["v_var"], LATERAL_SIGMA**2, m["om_var"]]) @ to_laser.T
        self.odometry_noise = gtsam.noiseModel.Gaussian.Covariance(covariance)
        self.laser_noise = gtsam.noiseModel.Diagonal.Variances(np.array([m["b_var"], m["r_var"]]))

    def state(self, k: int) -> gtsam.StateData:
        return gtsam.StateData(X(k), V(k), self.m["t"][k])

    def sightings(self, k: int) -> list[tuple[int, gtsam.Rot2, float]]:
        r, b = self.m["r"][k], self.m["b"][k]
        return [(L(j), gtsam.Rot2(b[j]), r[j]) for j in np.flatnonzero(r)]

    def add_step(self, graph: Graph, k: int, stride: int = 1) -> None:
        if k:
            graph.add(gtsam.WnoaMotionFactorPose2(self.state(k - stride), self.state(k), QC))
        else:
            graph.addPriorPose2(X(0), self.mount, gtsam.noiseModel.Isotropic.Sigma(3, ANCHOR_SIGMA))
        graph.addPriorVector(V(k), self.odometry[k], self.odometry_noise)
        for key, bearing, distance in self.sightings(k):
            graph.add(gtsam.BearingRangeFactor2D(X(k), key, bearing, distance, self.laser_noise))

    def error(self, track: Track) -> tuple[float, float]:
        """Position and heading RMSE after a rigid fit of the positions."""
        m, steps = self.m, [k for k in track if self.m["true_valid"][k]]
        base = [track[k].compose(self.mount.inverse()) for k in steps]
        poses = np.array([(pose.x(), pose.y(), pose.theta()) for pose in base])
        return pose_rmse(poses, np.c_[m["x_true"], m["y_true"], m["th_true"]][steps])


@dataclass
class WindowRun:
    update_ms: list[float]
    newest: Track
    # Each state as it left the window, with the final map.
    values: gtsam.Values


def window(data: Woods) -> WindowRun:
    """The incremental fixed-lag smoother. Only its own calls are timed, not the making of factors."""
    settings = gtsam.ISAM2Params()
    settings.findUnusedFactorSlots = True
    # Half a step clear of rounding in the stamps.
    smoother = gtsam.IncrementalFixedLagSmoother(0.1 * (LAG_STEPS + 0.5), settings)
    run, known = WindowRun([], {}, gtsam.Values()), set[int]()
    for k in range(data.steps):
        graph, guess = Graph(), gtsam.Values()
        data.add_step(graph, k)
        pose = run.newest[k - 1].compose(gtsam.Pose2.Expmap(0.1 * data.odometry[k])) if k else data.mount
        guess.insert(X(k), pose)
        guess.insert(V(k), data.odometry[k])
        for key, bearing, distance in data.sightings(k):
            if key not in known:
                known.add(key)
                guess.insert(key, pose.transformFrom(bearing.rotate(np.array([distance, 0]))))
        # Stamping the landmarks anew keeps them in the window.
        stamps = dict.fromkeys((X(k), V(k), *known), data.m["t"][k])
        _, update_ms = timed(smoother.update, graph, guess, stamps)
        run.newest[k], read_ms = timed(smoother.calculateEstimatePose2, X(k))
        _, covariance_ms = timed(smoother.marginalCovariance, X(k))
        run.update_ms.append(update_ms + read_ms + covariance_ms)
        oldest = k - LAG_STEPS
        for j in range(max(oldest, 0), (k if k == data.steps - 1 else oldest) + 1):
            run.values.insert(X(j), smoother.calculateEstimatePose2(X(j)))
            run.values.insert(V(j), smoother.calculateEstimateVector(V(j)))
    final = smoother.calculateEstimate()
    for key in known:
        run.values.insert(key, final.atPoint2(key))
    return run


def whole_run(data: Woods, seed: gtsam.Values, stride: int) -> tuple[Graph, gtsam.Values]:
    """The batch problem on every `stride`-th step."""
    graph, guess = Graph(), gtsam.Values(seed)
    for k in range(data.steps):
        if k % stride == 0:
            data.add_step(graph, k, stride)
        else:
            guess.erase(X(k))
            guess.erase(V(k))
    return graph, guess


def batch(data: Woods, seed: gtsam.Values) -> tuple[float, float, Track]:
    """Milliseconds for an iteration and for all pose covariances, and the solution."""
    (graph, guess), iteration_ms = whole_run(data, seed, 1), []
    for order, solver in LINEAR_SOLVERS:
        settings = gtsam.GaussNewtonParams()
        settings.setLinearSolverType(solver)
        settings.setOrderingType(order)
        optimizer = gtsam.GaussNewtonOptimizer(graph, guess, settings)
        values, solve_ms = timed(optimizer.optimize)
        iteration_ms.append(solve_ms / optimizer.iterations())
    marginals, covariance_ms = timed(gtsam.Marginals, graph, values)
    covariance_ms += sum(timed(marginals.marginalCovariance, X(k))[1] for k in range(data.steps))
    return min(iteration_ms), covariance_ms, {k: values.atPose2(X(k)) for k in range(data.steps)}


def queries(data: Woods, seed: gtsam.Values, stride: int = 10) -> tuple[float, float]:
    """Microseconds for a query and for one with covariance, asked in bulk between states a second apart."""
    graph, values = whole_run(data, seed, stride)
    knots = range(0, data.steps, stride)
    between = [k for k in range(knots[-1]) if k % stride]
    args = (graph, values, {data.state(k) for k in knots}, {data.state(k) for k in between}, QC)
    calls = (gtsam.updateInterpValuesPose2, gtsam.updateInterpValuesWithCovariancePose2)
    mean, with_covariance = (
        1e3 * min(timed(call, *args)[1] for _ in range(3)) / len(between) for call in calls
    )
    return mean, with_covariance
