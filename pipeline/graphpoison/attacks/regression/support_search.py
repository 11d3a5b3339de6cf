"""The search for which regression labels to move, when only `budget` of them may."""

from itertools import combinations
from math import comb

import numpy as np

from graphpoison.attacks.problem import LabelAttack, ShiftProblem
from graphpoison.attacks.regression.ball import Quadratic
from graphpoison.attacks.regression.shift import objective, oriented, shifted_labels
from graphpoison.attacks.regression.sparse_pca import largest, solve_on, sparse_component
from graphpoison.core.arrays import Floats
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option

MAX_SUPPORTS = 100_000  # each is an eigenproblem of its own, so more would take minutes
_FEW_SUPPORTS = 500  # trying so few is as quick as a search, and exact


def check_support_count(n_movable: int, budget: int) -> None:
    if comb(n_movable, min(budget, n_movable)) > MAX_SUPPORTS:
        raise GraphPoisonError(
            f"{option('solver', 'exhaustive')} would try every choice of {budget} among {n_movable} labels, which is "
            f"past its limit of {MAX_SUPPORTS:,}. Lower {option('c_max')}, or use {option('solver', 'auto')}."
        )


def _best_support(quadratic: Quadratic, count: int, radius: float) -> Floats:
    supports = combinations(range(len(quadratic.gradient)), count)
    return min(
        (solve_on(quadratic, np.array(s, dtype=np.int64), radius) for s in supports), key=quadratic.value
    )


def exhaustive_support(problem: ShiftProblem) -> LabelAttack:
    check_support_count(int(problem.movable.sum()), problem.n_moved)
    shift = _best_support(objective(problem), problem.n_moved, problem.radius)
    return LabelAttack(shifted_labels(problem, oriented(problem, shift)))


def _thresholded(quadratic: Quadratic, shift: Floats, count: int, radius: float) -> Floats:
    """Iterative hard thresholding. On a concave objective the step is unbounded: the truncated power method."""
    curvature = max(quadratic.spectrum[0][-1], 1e-9 * quadratic.norm, 1e-300)
    support = largest(shift, count)
    for _ in range(30):
        stepped = curvature * shift - (quadratic.hessian @ shift + quadratic.gradient)
        support = largest(stepped, count)
        shift = np.zeros(len(shift))
        shift[support] = stepped[support] / max(curvature, np.linalg.norm(stepped[support]) / radius)
    return solve_on(quadratic, support, radius)


def _swapped(quadratic: Quadratic, shift: Floats, count: int, radius: float, trials: int) -> list[Floats]:
    """Ever better shifts, each by exchanging a small mover for a promising label."""
    path, width = [shift], max(2, int(trials**0.5) // 2)
    while trials > 0:
        support = largest(path[-1], count)
        slope = quadratic.hessian @ path[-1] + quadratic.gradient
        promise = np.abs(slope) + radius * np.abs(np.diag(quadratic.hessian)) / 2
        promise[support] = 0
        entering = np.setdiff1d(largest(promise, width), support)
        leaving = np.argsort(np.abs(path[-1][support]))[:width]
        options = [np.append(np.delete(support, out), new) for out in leaving for new in entering]
        trials -= max(1, len(options))
        best = min((solve_on(quadratic, s, radius) for s in options), key=quadratic.value, default=path[-1])
        if quadratic.value(best) >= quadratic.value(path[-1]) - 1e-12 * abs(quadratic.value(path[-1])):
            break
        path.append(best)
    return path


def search_support(problem: ShiftProblem, effort: float = 1.0) -> LabelAttack:
    """Several starts, the paper's among them, then swaps. Never below `sparse_pca`."""
    quadratic, count, radius = objective(problem), problem.n_moved, problem.radius
    n_movable = len(quadratic.gradient)
    if radius == 0 or comb(n_movable, count) <= _FEW_SUPPORTS * min(effort, 1) + 1:
        path = [_best_support(quadratic, count, radius) if radius else np.zeros(n_movable)]
    else:
        free = quadratic.minimise(radius)[0]
        heavy = largest(np.diag(quadratic.hessian), 3 + int(5 * effort))
        starts = [free, -free, np.zeros(n_movable), *(radius * np.eye(n_movable)[heavy])]
        starts += [-start for start in starts[3:]]
        found = [_thresholded(quadratic, start, count, radius) for start in starts]
        if not problem.targeted:
            found.append(solve_on(quadratic, sparse_component(quadratic, count).support, radius))
        trials = int(effort * min(400, 2e7 / count**2))
        path = _swapped(quadratic, min(found, key=quadratic.value), count, radius, trials)
    labels = shifted_labels(problem, oriented(problem, path[-1]))
    return LabelAttack(labels, {"objective": [quadratic.value(shift) for shift in path]})
