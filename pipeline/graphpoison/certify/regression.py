"""The most that an l2-bounded change of regression labels can do."""

from collections.abc import Sequence

import numpy as np

from graphpoison.attacks.problem import ShiftProblem
from graphpoison.attacks.regression.ball import NO_RADIUS, Quadratic
from graphpoison.attacks.regression.shift import objective, prediction_size, residual
from graphpoison.core.arrays import Floats
from graphpoison.victims.matrix import (
    blocks,
)

ROUNDING = 1e-10  # relative allowance for forming and diagonalising K'K
_PREDICTION_ROUNDING = 1e-14  # of the size of a prediction's terms, which may cancel


def _top_sum(values: Floats, count: int) -> Floats:
    return np.asarray(np.partition(values, -count, axis=-1)[..., -count:].sum(axis=-1))


def _ball_gain(quadratic: Quadratic, radius: float) -> float:
    """The Lagrangian dual: a bound at any admissible multiplier, and the optimum itself at the best one."""
    values, vectors = quadratic.spectrum
    multiplier = max(quadratic.minimise(radius)[1], -values[0]) * (1 + 1e-13) + 1e-150
    return float(
        np.sum((vectors.T @ quadratic.gradient) ** 2 / (values + multiplier)) + multiplier * radius**2
    )


def _sparse_gain(quadratic: Quadratic, radius: float, count: int) -> float:
    """Bound the two terms apart: the slope by its largest entries, the curvature by trace and Gershgorin."""
    sizes = np.abs(quadratic.hessian)
    curvature = min(
        quadratic.norm, float(_top_sum(np.diag(sizes), count)), float(_top_sum(sizes, count).max())
    )
    return float(2 * radius * np.sqrt(_top_sum(quadratic.gradient**2, count)) + curvature * radius**2)


def shift_bounds(problem: ShiftProblem, radii: Sequence[float]) -> list[float]:
    """For each radius, an RMS distance from the reference that no change within it exceeds."""
    clean, count = float(np.sum(residual(problem) ** 2)), problem.n_moved
    quadratic = objective(problem)
    size, bounds = prediction_size(problem), []
    for radius in radii:
        gain = 0.0
        if radius > 0 and count > 0:
            gain = _ball_gain(quadratic, radius)
            if (
                problem.budget is not None or radius <= NO_RADIUS
            ):  # the dual is loose where the solver gives up
                gain = min(gain, _sparse_gain(quadratic, radius, count))
        bound = np.sqrt((clean + gain) / len(problem.reference)) * (1 + ROUNDING)
        bound += _PREDICTION_ROUNDING * size
        if problem.solve_error is not None:
            bound += np.sqrt(np.mean(problem.solve_error**2)) * (np.abs(problem.labels).max() + radius)
        bounds.append(float(bound))
    return bounds


def largest_shifts(problem: ShiftProblem) -> Floats:
    """For each row, the furthest that the budget can move its prediction."""
    shifts = np.zeros(len(problem.reference))
    if problem.n_moved:
        for block, rows in blocks(problem.influence):
            squares = rows[:, problem.movable] ** 2
            shifts[block] = problem.radius * np.sqrt(_top_sum(squares, problem.n_moved))
    return shifts
