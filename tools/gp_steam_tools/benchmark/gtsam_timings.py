"""Times GTSAM at the work that gp_steam's own timers cover."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import median
from time import perf_counter
from typing import Any, TypeVar

import gtsam
import numpy as np
from gtsam.symbol_shorthand import V, X

from .gtsam_problem import QC, SPACING, Graph, Problem, Track

T = TypeVar("T")
# gp_steam's default window, and the shortest to which a dense scene cuts it.
LAG_STEPS, SHORT_LAG_STEPS = 50, 10
# The fastest pair of these counts.
ORDERINGS = (gtsam.Ordering.ColamdNonlinearFactorGraph, gtsam.Ordering.MetisNonlinearFactorGraph)
LINEAR_SOLVERS = ("MULTIFRONTAL_SOLVER", "MULTIFRONTAL_CHOLESKY")
ITERATIONS = 5
# As many passes as benches/queries.rs makes, of about as many queries.
QUERY_PASSES, QUERY_INTERVALS, QUERIES_PER_INTERVAL = 9, 120, 100


def timed(call: Callable[..., T], *args: Any) -> tuple[T, float]:
    """A call's result, and its wall time in milliseconds."""
    start = perf_counter()
    result = call(*args)
    return result, 1e3 * (perf_counter() - start)


@dataclass
class WindowRun:
    update_ms: list[float]
    newest: Track
    # Each state as it left the window, with the final map.
    values: gtsam.Values


def window(problem: Problem, lag_steps: int = LAG_STEPS) -> WindowRun:
    """The incremental fixed-lag smoother. Only its own calls are timed, not the making of factors."""
    settings = gtsam.ISAM2Params()
    settings.findUnusedFactorSlots = True
    # Half a step clear of rounding in the stamps.
    smoother = gtsam.IncrementalFixedLagSmoother(SPACING * (lag_steps + 0.5), settings)
    run, known = WindowRun([], {}, gtsam.Values()), set[int]()
    for k in range(problem.steps):
        graph, guess, twist = Graph(), gtsam.Values(), problem.odometry[k]
        problem.add_step(graph, k)
        pose = run.newest[k - 1].compose(gtsam.Pose2.Expmap(SPACING * twist)) if k else problem.mount
        guess.insert(X(k), pose)
        guess.insert(V(k), twist)
        for key, bearing, distance in problem.sightings[k]:
            if key not in known:
                known.add(key)
                guess.insert(key, pose.transformFrom(bearing.rotate(np.array([distance, 0]))))
        # Stamping the landmarks anew keeps them in the window.
        stamps = dict.fromkeys((X(k), V(k), *known), k * SPACING)
        _, update_ms = timed(smoother.update, graph, guess, stamps)
        run.newest[k], read_ms = timed(smoother.calculateEstimatePose2, X(k))
        _, covariance_ms = timed(smoother.marginalCovariance, X(k))
        run.update_ms.append(update_ms + read_ms + covariance_ms)
        oldest = k - lag_steps
        for j in range(max(oldest, 0), (k if k == problem.steps - 1 else oldest) + 1):
            run.values.insert(X(j), smoother.calculateEstimatePose2(X(j)))
            run.values.insert(V(j), smoother.calculateEstimateVector(V(j)))
    final = smoother.calculateEstimate()
    for key in known:
        run.values.insert(key, final.atPoint2(key))
    return run


def batch(problem: Problem, seed: gtsam.Values) -> tuple[float, float, Track]:
    """Milliseconds for the median iteration and for all pose covariances, and the solution."""
    steps = range(problem.steps)
    (graph, guess), iteration_ms = problem.batch(steps, seed), []
    for order in ORDERINGS:
        # gp_steam's timer leaves out its ordering too.
        ordering = order(graph)
        for solver in LINEAR_SOLVERS:
            settings = gtsam.GaussNewtonParams()
            settings.setLinearSolverType(solver)
            settings.setOrdering(ordering)
            optimizer = gtsam.GaussNewtonOptimizer(graph, guess, settings)
            iteration_ms.append(median(timed(optimizer.iterate)[1] for _ in range(ITERATIONS)))
    values = optimizer.values()
    # Not timed: this orders and factors the system, and gp_steam starts from its last iteration's factor.
    marginals = gtsam.Marginals(graph, values)
    covariance_ms = sum(timed(marginals.marginalCovariance, X(k))[1] for k in steps)
    return min(iteration_ms), covariance_ms, {k: values.atPose2(X(k)) for k in steps}


def queries(problem: Problem, seed: gtsam.Values, spacing: float) -> dict[str, float]:
    """Microseconds for one more query between states `spacing` apart: of the `mean`, and with `covariance`.

    Each call of GTSAM's also prepares the intervals and their covariances, which gp_steam has done before
    it is asked. Taking away the time of a call with one query in each interval leaves the queries alone.
    """
    stride = round(spacing / SPACING)
    steps = range(0, QUERY_INTERVALS * stride + 1, stride)
    graph, values = problem.batch(steps, seed)
    states = {problem.state(k) for k in steps}

    def spread(per_interval: int) -> set[gtsam.StateData]:
        times = (np.arange(QUERY_INTERVALS * per_interval) + 0.5) * spacing / per_interval
        return {gtsam.StateData(X(key), V(key), t) for key, t in enumerate(times, problem.steps)}

    many, few = spread(QUERIES_PER_INTERVAL + 1), spread(1)

    def microseconds(call: Callable[..., Any]) -> float:
        many_ms, few_ms = (timed(call, graph, values, states, asked, QC)[1] for asked in (many, few))
        return 1e3 * (many_ms - few_ms) / (len(many) - len(few))

    calls = {"mean": gtsam.updateInterpValuesPose2, "covariance": gtsam.updateInterpValuesWithCovariancePose2}
    return {name: median(microseconds(call) for _ in range(QUERY_PASSES)) for name, call in calls.items()}
