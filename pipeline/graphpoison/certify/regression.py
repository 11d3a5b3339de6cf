"""The most that an l2-bounded change of regression labels can do.

A shift d of the labels raises the squared error by the *gain* `2 g'd + d'K'Kd`, where g is K' times the clean residual.
Its largest value in a ball is a trust-region problem, whose Lagrangian dual has no gap (Moré and Sorensen, 1983). If
only a few labels may move, the two terms are also bounded apart, and the lower bound counts.

For a large sparse K, `K'K` is never formed. Its top eigenvalue and the dual's solve are then only estimated, so each is
checked by a rule that holds however poor the estimate is.
"""

from collections.abc import Sequence
from math import hypot

import numpy as np
from scipy import sparse

from graphpoison.attacks.labels.shifts.ball import NO_RADIUS, Quadratic
from graphpoison.attacks.labels.shifts.factored import FactoredQuadratic, Gram
from graphpoison.attacks.labels.shifts.shift import objective, prediction_size, residual
from graphpoison.attacks.problem import ShiftProblem
from graphpoison.core.arrays import Floats, Matrix, row_blocks

ROUNDING = 1e-10  # relative allowance for forming and diagonalising K'K
_PREDICTION_ROUNDING = 1e-14  # of the size of a prediction's terms, which may cancel
_LEAST_MULTIPLIER = 1e-150  # keeps the dual finite where the labels have no influence
_FLOOR = 1e-30  # keeps a trial vector positive, and far above anything that underflows

# How far above the ceiling on the curvature a multiplier is tried. A larger residual needs more room.
_MULTIPLIER_MARGINS = (1e-9, 1e-6, 1e-4, 1e-2, 1.0)
# How far above the estimated top eigenvalue a proof is tried. The first holds if the estimate has settled.
_EIGENVALUE_MARGINS = (1e-9, 1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0)
# Rows of K'K that are formed for Gershgorin's bound. A looser one serves the rest.
_ROWS_AT_ONCE = 64
_MOST_ROWS = 1024


def shift_bounds(problem: ShiftProblem, radii: Sequence[float]) -> list[float]:
    """For each radius, an RMS distance from the reference that no change within it exceeds."""
    clean = float(np.sum(residual(problem) ** 2))
    quadratic = objective(problem)
    size = prediction_size(problem)
    bounds = []
    for radius in radii:
        gain = 0.0
        if radius > 0 and problem.n_moved > 0:
            gain = _ball_gain(quadratic, radius)
            # At a tiny radius the solver gives up on the multiplier, which leaves the dual loose.
            if problem.budget is not None or radius <= NO_RADIUS:
                gain = min(gain, _few_labels_gain(quadratic, radius, problem.n_moved))
        bound = np.sqrt((clean + gain) / len(problem.reference)) * (1 + ROUNDING)
        bound += _PREDICTION_ROUNDING * size
        if problem.solve_error is not None:
            bound += np.sqrt(np.mean(problem.solve_error**2)) * (np.abs(problem.labels).max() + radius)
        bounds.append(float(bound))
    return bounds


def largest_shifts(problem: ShiftProblem) -> Floats:
    """For each row, the furthest that the budget can move its prediction, by Cauchy and Schwarz."""
    shifts = np.zeros(len(problem.reference))
    if not problem.n_moved:
        return shifts
    if problem.influence.is_sparse:
        stored = problem.influence.distinct_rows()
        squares = stored.rows[:, problem.movable].power(2)
        return problem.radius * np.sqrt(_top_sums(squares, problem.n_moved))[stored.index]
    for block, rows in problem.influence.blocks():
        shifts[block] = problem.radius * np.sqrt(_top_sums(rows[:, problem.movable] ** 2, problem.n_moved))
    return shifts


# The gain


def _ball_gain(quadratic: Quadratic, radius: float) -> float:
    """The Lagrangian dual: a bound at any admissible multiplier, and the optimum itself at the best one."""
    if isinstance(quadratic, FactoredQuadratic):
        return _checked_gain(quadratic, radius)
    values, vectors = quadratic.spectrum
    _, best_multiplier = quadratic.minimise(radius)
    multiplier = max(best_multiplier, -values[0]) * (1 + 1e-13) + _LEAST_MULTIPLIER
    slopes = vectors.T @ quadratic.gradient
    return float(np.sum(slopes**2 / (values + multiplier)) + multiplier * radius**2)


def _checked_gain(quadratic: FactoredQuadratic, radius: float) -> float:
    """The Lagrangian dual, from a solve that is not trusted.

    With `M = H + mu I >= room I`, the gain is at most `mu radius^2 + g'M^-1 g`. For any z, with the residual
    `e = g - Mz`, the last term equals `z'(g + e) + e'M^-1 e`, and `e'M^-1 e <= |e|^2 / room`.
    """
    values, vectors = quadratic.spectrum
    gradient = quadratic.gradient
    ceiling = _curvature(quadratic)
    if not gradient.any():
        return (ceiling + _LEAST_MULTIPLIER) * radius**2
    slopes = gradient @ vectors
    _, best_multiplier = quadratic.minimise(radius)
    multipliers = {
        max(best_multiplier, ceiling * (1 + margin)) + _LEAST_MULTIPLIER for margin in _MULTIPLIER_MARGINS
    }
    lowest = np.inf
    for multiplier in sorted(multipliers):
        solution = vectors @ (slopes / (values + multiplier))
        error = gradient - quadratic.hessian @ solution - multiplier * solution
        length = hypot(*solution)
        rounding = _product_rounding(quadratic.hessian) * (2 * multiplier * length + hypot(*gradient))
        unsolved = (hypot(*error) + rounding) ** 2 / (multiplier - ceiling)
        gain = multiplier * radius**2 + solution @ (gradient + error) + 2 * length * rounding + unsolved
        if gain >= lowest:
            break
        lowest = float(gain)
    return lowest


def _few_labels_gain(quadratic: Quadratic, radius: float, count: int) -> float:
    """If at most `count` labels move. The slope is limited by its largest entries, and the curvature apart from it."""
    slope = np.sqrt(_top_sums(quadratic.gradient**2, count))
    return float(2 * radius * slope + _few_labels_curvature(quadratic, count) * radius**2)


# The curvature: upper limits on `d'K'Kd` for a unit vector d. The quadratic remembers them for other radii.


def _curvature(quadratic: Quadratic) -> float:
    """For every d."""
    if None not in quadratic.proven:
        if isinstance(quadratic, FactoredQuadratic):
            quadratic.proven[None] = eigenvalue_ceiling(quadratic.hessian)
        else:
            quadratic.proven[None] = quadratic.norm
    return quadratic.proven[None]


def _few_labels_curvature(quadratic: Quadratic, count: int) -> float:
    """For a d with at most `count` entries: by the trace, and by Gershgorin's circles."""
    if count not in quadratic.proven:
        trace = float(_top_sums(np.abs(quadratic.hessian.diagonal()), count))
        known = min(_curvature(quadratic), trace)
        if isinstance(quadratic, FactoredQuadratic):
            quadratic.proven[count] = gershgorin_ceiling(quadratic.hessian, count, known)
        else:
            quadratic.proven[count] = min(known, float(_top_sums(np.abs(quadratic.hessian), count).max()))
    return quadratic.proven[count]


def eigenvalue_ceiling(gram: Gram) -> float:
    """At least the top eigenvalue of F'F, and close to it if F has no negative entry.

    For `A = |F|'|F|` and any positive x, that eigenvalue is at most the largest `(Ax)_i / x_i` (Collatz and
    Wielandt). If mu is above A's top eigenvalue and b is positive, `x = (mu I - A)^-1 b` is positive and has
    all ratios below mu. Lanczos only proposes such an x: a poor one makes the bound loose, never false.
    """
    gram = gram.absolute()
    values, vectors = gram.leading
    weights = gram.positive_start @ vectors
    estimate = max(values[-1], _FLOOR)
    ceiling = np.inf
    for margin in _EIGENVALUE_MARGINS:
        trial = np.abs(vectors @ (weights / (estimate * (1 + margin) - values)))
        trial = np.maximum(trial / trial.max(), _FLOOR)
        ceiling = min(ceiling, float((gram.in_units(trial) / trial).max()))
        if ceiling <= estimate * (1 + 2 * margin):
            break
    return (ceiling + _FLOOR) * gram.unit**2 * (1 + _product_rounding(gram))


def gershgorin_ceiling(gram: Gram, count: int, known: float) -> float:
    """The largest sum of `count` entries in a row of |F'F|, or a limit on it, or `known` if that is less."""
    sizes = gram.absolute().factor.tocsr()
    # A cheap limit for each row of F'F: as if every row of F had its largest entries in the same columns.
    limits = _top_sums(sizes, count) @ sizes
    order = np.argsort(-limits)
    largest = 0.0
    for start in range(0, len(order), _ROWS_AT_ONCE):
        labels = order[start : start + _ROWS_AT_ONCE]
        limit_of_rest = limits[labels[0]]
        if largest >= min(known, limit_of_rest) or start >= _MOST_ROWS:
            largest = max(largest, limit_of_rest)
            break
        largest = max(largest, _top_sums(abs(gram.columns[labels] @ gram.factor), count).max())
    return min(known, float(largest + limits.max() * _product_rounding(gram)))


def _product_rounding(gram: Gram) -> float:
    """The most by which a product with it is off, relative to the same product in absolute values."""
    return float((sum(gram.factor.shape) + 16) * np.finfo(np.float64).eps)


def _top_sums(sizes: Matrix, count: int) -> Floats:
    """The sum of each row's `count` largest entries, none of which is negative."""
    if not sparse.issparse(sizes):
        return np.asarray(np.partition(sizes, -count, axis=-1)[..., -count:].sum(axis=-1))
    sums = np.asarray(sizes.sum(axis=1))
    lengths = np.diff(sizes.indptr)
    # Rows of equal length make a dense array.
    for length in np.unique(lengths[lengths > count]):
        rows = np.flatnonzero(lengths == length)
        for block in row_blocks(len(rows), length):
            entries = sizes.indptr[rows[block], None] + np.arange(length)
            sums[rows[block]] = _top_sums(sizes.data[entries], count)
    return sums
