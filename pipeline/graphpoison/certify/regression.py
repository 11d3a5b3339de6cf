"""The most that an l2-bounded change of regression labels can do."""

from collections.abc import Sequence
from math import hypot

import numpy as np

from graphpoison.attacks.labels.shifts.ball import NO_RADIUS, Quadratic
from graphpoison.attacks.labels.shifts.factored import FactoredQuadratic
from graphpoison.attacks.labels.shifts.shift import objective, prediction_size, residual
from graphpoison.attacks.problem import ShiftProblem
from graphpoison.certify.curvature import eigenvalue_ceiling, gershgorin_ceiling, product_rounding, top_sums
from graphpoison.core.arrays import Floats

ROUNDING = 1e-10  # relative allowance for forming and diagonalising K'K
_PREDICTION_ROUNDING = 1e-14  # of the size of a prediction's terms, which may cancel
# How far above the ceiling on the curvature a multiplier is tried. A larger residual needs more room.
_MARGINS = (1e-9, 1e-6, 1e-4, 1e-2, 1.0)
_LEAST_MULTIPLIER = 1e-150  # keeps the dual finite where the labels have no influence


def _curvature(quadratic: Quadratic, count: int | None = None) -> float:
    """At least `d'K'Kd` for every unit vector d, or for those with at most `count` entries."""
    hessian, is_factored = quadratic.hessian, isinstance(quadratic, FactoredQuadratic)
    if count not in quadratic.proven:
        if count is None:
            limit = eigenvalue_ceiling(hessian) if is_factored else quadratic.norm
        else:
            limit = min(_curvature(quadratic), float(top_sums(np.abs(hessian.diagonal()), count)))
            if is_factored:
                limit = gershgorin_ceiling(hessian, count, limit)
            else:
                limit = min(limit, float(top_sums(np.abs(hessian), count).max()))
        quadratic.proven[count] = limit
    return quadratic.proven[count]


def _checked_gain(quadratic: FactoredQuadratic, radius: float) -> float:
    """The Lagrangian dual, from a solve that is not trusted.

    With `M = H + mu I >= room I`, the gain is at most `mu radius^2 + g'M^-1 g`. For any z, with the residual
    `e = g - Mz`, the last term equals `z'(g + e) + e'M^-1 e`, and `e'M^-1 e <= |e|^2 / room`.
    """
    (values, vectors), gradient, ceiling = quadratic.spectrum, quadratic.gradient, _curvature(quadratic)
    if not gradient.any():
        return (ceiling + _LEAST_MULTIPLIER) * radius**2
    slopes, best, gain = gradient @ vectors, quadratic.minimise(radius)[1], np.inf
    for multiplier in sorted({max(best, ceiling * (1 + margin)) + _LEAST_MULTIPLIER for margin in _MARGINS}):
        point = vectors @ (slopes / (values + multiplier))
        missed, length = gradient - quadratic.hessian @ point - multiplier * point, hypot(*point)
        rounding = product_rounding(quadratic.hessian) * (2 * multiplier * length + hypot(*gradient))
        unsolved = (hypot(*missed) + rounding) ** 2 / (multiplier - ceiling)
        found = multiplier * radius**2 + point @ (gradient + missed) + 2 * length * rounding + unsolved
        if found >= gain:
            break
        gain = float(found)
    return gain


def _ball_gain(quadratic: Quadratic, radius: float) -> float:
    """The Lagrangian dual: a bound at any admissible multiplier, and the optimum itself at the best one."""
    if isinstance(quadratic, FactoredQuadratic):
        return _checked_gain(quadratic, radius)
    values, vectors = quadratic.spectrum
    multiplier = max(quadratic.minimise(radius)[1], -values[0]) * (1 + 1e-13) + _LEAST_MULTIPLIER
    return float(
        np.sum((vectors.T @ quadratic.gradient) ** 2 / (values + multiplier)) + multiplier * radius**2
    )


def _sparse_gain(quadratic: Quadratic, radius: float, count: int) -> float:
    """Bound the two terms apart: the slope by its largest entries, the curvature by trace and Gershgorin."""
    slope = np.sqrt(top_sums(quadratic.gradient**2, count))
    return float(2 * radius * slope + _curvature(quadratic, count) * radius**2)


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
    if not problem.n_moved:
        return shifts
    if problem.influence.is_sparse:
        stored = problem.influence.distinct_rows()
        squares = stored.rows[:, problem.movable].power(2)
        return problem.radius * np.sqrt(top_sums(squares, problem.n_moved))[stored.index]
    for block, rows in problem.influence.blocks():
        shifts[block] = problem.radius * np.sqrt(top_sums(rows[:, problem.movable] ** 2, problem.n_moved))
    return shifts
