"""The paper's GP-Traj-Dense: the same problem as gp_steam's with the linear prior, using no sparsity.

It builds the kernel matrix from the kernel function, inverts it, and runs Gauss-Newton with a dense
Cholesky factorisation. It shares no code with gp_steam, so their agreement checks both.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from .datasets import Array, Run

# gp_steam's prior on the first state, for x, y and yaw: the pose is known, and its rate is not.
FIRST_POSE_VARIANCE = 1e-8
FIRST_RATE_VARIANCE = (100.0, 100.0, 9.0)
MAX_ITERATIONS = 30
SETTLED = 1e-6


def kernel(left: Array, right: Array, qc: Sequence[float]) -> Array:
    """The prior covariance between the states (x, y, yaw and their rates) at two lists of times."""
    s, t = left[:, None], right[None, :]
    first = np.minimum(s, t)
    blocks = np.zeros((len(left), 6, len(right), 6))
    for axis, (density, rate) in enumerate(zip(qc, FIRST_RATE_VARIANCE, strict=True)):
        wander = first * s * t - first**2 * (s + t) / 2 + first**3 / 3
        blocks[:, axis, :, axis] = FIRST_POSE_VARIANCE + rate * s * t + density * wander
        blocks[:, axis, :, axis + 3] = rate * s + density * first * (s - first / 2)
        blocks[:, axis + 3, :, axis] = rate * t + density * first * (t - first / 2)
        blocks[:, axis + 3, :, axis + 3] = rate + density * first
    return blocks.reshape(6 * len(left), 6 * len(right))


@dataclass
class DenseSolution:
    times: Array
    qc: Sequence[float]
    weights: Array  # the inverse kernel matrix times the states
    kernel_seconds: float
    iteration_seconds: float

    def states(self, times: Array) -> Array:
        """At seconds since the first state. Each query reads every state."""
        return (kernel(times, self.times, self.qc) @ self.weights).reshape(-1, 6)


def add_factors(matrix: Array, pull: Array, columns: Array, jacobians: Array, residuals: Array) -> None:
    """Adds whitened factors, each over its own row of `columns`, to the normal equations."""
    at = columns.astype(int)
    np.add.at(matrix, (at[:, :, None], at[:, None, :]), jacobians.transpose(0, 2, 1) @ jacobians)
    np.add.at(pull, at, np.einsum("nij,ni->nj", jacobians, residuals))


def add_odometry(run: Run, states: Array, matrix: Array, pull: Array) -> None:
    cos, sin, (vx, vy, rate) = np.cos(states[:, 2]), np.sin(states[:, 2]), states[:, 3:].T
    jacobians = np.zeros((len(states), 2, 4))
    jacobians[:, 0, :3], jacobians[:, 1, 3] = np.c_[cos * vy - sin * vx, cos, sin], 1
    residuals = run.odometry[:, 1:] - np.c_[cos * vx + sin * vy, rate]
    stddev = np.sqrt(run.odometry_variance)
    columns = 6.0 * np.arange(len(states))[:, None] + [2, 3, 4, 5]
    add_factors(matrix, pull, columns, jacobians / stddev[:, None], residuals / stddev)


def add_sightings(run: Run, states: Array, points: Array, matrix: Array, pull: Array) -> None:
    state = np.searchsorted(run.odometry[:, 0], run.sightings[:, 0])
    point = np.unique(run.sightings[:, 1], return_inverse=True)[1]
    yaw = states[state, 2]
    arm = np.exp(1j * yaw) * complex(*run.laser_xy)
    sight = (points[point] - states[state, :2]) @ [1, 1j] - arm
    # The logarithm's derivative holds those of range and bearing, as its two parts.
    by = np.c_[
        -np.ones(len(arm)), np.full(len(arm), -1j), -1j * arm, np.ones(len(arm)), np.full(len(arm), 1j)
    ]
    by /= sight[:, None]
    jacobians = np.stack([by.real * abs(sight)[:, None], by.imag - [0, 0, 1, 0, 0]], axis=1)
    bearing = np.angle(np.exp(1j * (run.sightings[:, 3] + yaw)) / sight)
    residuals = np.c_[run.sightings[:, 2] - abs(sight), bearing]
    stddev = np.sqrt(run.sighting_variance)
    columns = np.c_[6 * state[:, None] + [0, 1, 2], states.size + 2 * point[:, None] + [0, 1]]
    add_factors(matrix, pull, columns, jacobians / stddev[:, None], residuals / stddev)


def first_guess(run: Run) -> tuple[Array, Array]:
    """The true states and landmarks, in the frame of the first pose."""
    times, yaw = run.odometry[:, 0], np.unwrap(run.truth[:, 3])
    origin, turn = complex(*run.truth[0, 1:3]), np.exp(-1j * yaw[0])
    path = turn * (np.interp(times, run.truth[:, 0], run.truth[:, 1:3] @ [1, 1j]) - origin)
    poses = np.c_[path.real, path.imag, np.interp(times, run.truth[:, 0], yaw) - yaw[0]]
    points = turn * (
        np.array([complex(*run.landmarks[int(i)]) for i in np.unique(run.sightings[:, 1])]) - origin
    )
    return np.c_[poses, np.gradient(poses, times, axis=0)], np.c_[points.real, points.imag]


def solve(run: Run, qc: Sequence[float]) -> DenseSolution:
    """With a state at each odometry message; every sighting must be at one of those times."""
    times = run.odometry[:, 0] - run.odometry[0, 0]
    states, points = first_guess(run)
    started = time.process_time()
    factor = cho_factor(kernel(times, times, qc), overwrite_a=True)
    inverse = cho_solve(factor, np.eye(states.size), overwrite_b=True)
    kernel_seconds, iterations = time.process_time() - started, []
    for _ in range(MAX_ITERATIONS):
        started = time.process_time()
        matrix = block_diag(inverse, np.zeros((points.size, points.size)))
        # The explicit inverse has too few digits left for the gradient.
        pull = np.r_[-cho_solve(factor, states.ravel()), np.zeros(points.size)]
        add_odometry(run, states, matrix, pull)
        add_sightings(run, states, points, matrix, pull)
        step = cho_solve(cho_factor(matrix.T, overwrite_a=True, check_finite=False), pull, check_finite=False)
        states += step[: states.size].reshape(-1, 6)
        points += step[states.size :].reshape(-1, 2)
        iterations.append(time.process_time() - started)
        if abs(step).max() < SETTLED:
            return DenseSolution(
                times, qc, cho_solve(factor, states.ravel()), kernel_seconds, min(iterations)
            )
    raise ArithmeticError(f"the dense solve of {len(times)} states did not converge")
