"""The search for which regression labels to move, when only `budget` of them may."""

from itertools import combinations
from math import comb

import numpy as np

from graphpoison.attacks.labels.shifts.ball import Quadratic
from graphpoison.attacks.labels.shifts.factored import FEW_LABELS, FactoredQuadratic
from graphpoison.attacks.labels.shifts.shift import exact_shift, objective, oriented, shifted_labels
from graphpoison.attacks.labels.shifts.sparse_pca import largest, solve_on, sparse_component
from graphpoison.attacks.problem import LabelAttack, ShiftProblem
from graphpoison.core.arrays import Floats, Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.core.progress import progress

MAX_SUPPORTS = 100_000  # each is an eigenproblem of its own, so more would take minutes
_FEW_SUPPORTS = 500  # trying so few is as quick as a search, and exact
_THRESHOLDING_STEPS = 30  # they only choose the labels, which an exact solve then moves
_LEAST_GAIN = 1e-4  # of the objective; where a step reads all of K, a smaller gain is not worth another
_MOST_SWAPPED = 64  # moved labels, among very many; with more, one swap gains next to nothing


def check_support_count(n_movable: int, budget: int) -> None:
    if comb(n_movable, min(budget, n_movable)) > MAX_SUPPORTS:
        raise GraphPoisonError(
            f"{option('solver', 'exhaustive')} would try every choice of {budget} among {n_movable} labels, which is "
            f"past its limit of {MAX_SUPPORTS:,}. Lower {option('c_max')}, or use {option('solver', 'auto')}."
        )


def _best_support(quadratic: Quadratic, count: int, radius: float) -> Floats:
    def value(support: tuple[int, ...]) -> float:
        part = quadratic.restricted(np.array(support, dtype=np.int64))
        bar.update()
        return part.value(part.minimise(radius)[0]) if support else 0.0

    with progress("Trying every choice of labels", comb(len(quadratic.gradient), count)) as bar:
        best = min(combinations(range(len(quadratic.gradient)), count), key=value)
    return solve_on(quadratic, np.array(best, dtype=np.int64), radius)


def exhaustive_support(problem: ShiftProblem) -> LabelAttack:
    check_support_count(int(problem.movable.sum()), problem.n_moved)
    shift = _best_support(objective(problem), problem.n_moved, problem.radius)
    return LabelAttack(shifted_labels(problem, oriented(problem, shift)))


def _thresholded(
    quadratic: Quadratic, shift: Floats, count: int, radius: float, least_gain: float = -np.inf
) -> Floats:
    """Iterative hard thresholding. On a concave objective the step is unbounded: the truncated power method."""
    curvature = max(quadratic.spectrum[0][-1], 1e-9 * quadratic.norm, 1e-300)
    values = []
    for _ in range(_THRESHOLDING_STEPS):
        slope = quadratic.hessian @ shift + quadratic.gradient
        values.append(float(shift @ (slope + quadratic.gradient)))
        # The start may move too many labels, so its value does not count.
        if len(values) > 2 and values[-2] - values[-1] <= least_gain * abs(values[-1]):
            break
        stepped = curvature * shift - slope
        support = largest(stepped, count)
        shift = np.zeros(len(shift))
        shift[support] = stepped[support] / max(curvature, np.linalg.norm(stepped[support]) / radius)
    return shift


def _promise(quadratic: Quadratic, shift: Floats, radius: float) -> Floats:
    """For each label, about what moving it could add, by the unit of its shift."""
    slope = quadratic.hessian @ shift + quadratic.gradient
    return np.asarray(np.abs(slope) + radius * np.abs(quadratic.hessian.diagonal()) / 2)


def _swapped(quadratic: Quadratic, shift: Floats, count: int, radius: float, effort: float) -> list[Floats]:
    """Ever better shifts, each by exchanging a small mover for a promising label."""
    trials = int(effort * min(400, 2e7 / count**2))
    path, width = [shift], max(2, int(trials**0.5) // 2)
    while trials > 0:
        support = largest(path[-1], count)
        promise = _promise(quadratic, path[-1], radius)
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


def _starts(quadratic: Quadratic, radius: float, n_heavy: int) -> list[Floats]:
    """The optimum that may move every label, no shift at all, and the heaviest labels alone."""
    free = quadratic.minimise(radius)[0]
    heavy = [radius * (np.arange(len(free)) == at) for at in largest(quadratic.hessian.diagonal(), n_heavy)]
    if not quadratic.gradient.any():  # a shift is then as good as its negative
        return [free, *heavy]
    return [free, -free, np.zeros(len(free)), *heavy, *(-start for start in heavy)]


def _search(problem: ShiftProblem, quadratic: Quadratic, effort: float) -> list[Floats]:
    count, radius = problem.n_moved, problem.radius
    starts = _starts(quadratic, radius, 3 + int(5 * effort))
    supports = [largest(_thresholded(quadratic, start, count, radius), count) for start in starts]
    if not problem.targeted:
        supports.append(sparse_component(quadratic, count).support)
    best = min((solve_on(quadratic, support, radius) for support in supports), key=quadratic.value)
    return _swapped(quadratic, best, count, radius, effort)


def _search_factored(problem: ShiftProblem, quadratic: Quadratic, effort: float) -> list[Floats]:
    """Each step reads all of K, so there are fewer starts, and swaps are tried within a short list of labels."""
    count, radius, found = problem.n_moved, problem.radius, []
    starts = _starts(quadratic, radius, int((2 if count > _MOST_SWAPPED else 8) * effort))
    with progress("Choosing the labels to move", len(starts)) as bar:
        for start in starts:
            found.append(_thresholded(quadratic, start, count, radius, _LEAST_GAIN))
            bar.update()
    supports = [largest(min(found, key=quadratic.value), count)]
    if effort >= 1 and not problem.targeted:
        supports.append(sparse_component(quadratic, count).support)
    best = min((solve_on(quadratic, support, radius) for support in supports), key=quadratic.value)
    if count > _MOST_SWAPPED or not effort:
        return [best]
    listed: Ints = largest(np.where(best != 0, np.inf, _promise(quadratic, best, radius)), FEW_LABELS)
    steps = _swapped(quadratic.restricted(listed), best[listed], count, radius, effort)
    path = np.zeros((len(steps), len(best)))
    path[:, listed] = steps
    return list(path)


def search_support(problem: ShiftProblem, effort: float = 1.0) -> LabelAttack:
    """Several starts, the paper's among them, then swaps. From effort 1 on, never below `sparse_pca`."""
    quadratic, count, radius = objective(problem), problem.n_moved, problem.radius
    n_movable = len(quadratic.gradient)
    if radius == 0 or comb(n_movable, count) <= _FEW_SUPPORTS * min(effort, 1) + 1:
        path = [_best_support(quadratic, count, radius) if radius else np.zeros(n_movable)]
    else:
        search = _search_factored if isinstance(quadratic, FactoredQuadratic) else _search
        path = search(problem, quadratic, effort)
    labels = shifted_labels(problem, oriented(problem, path[-1]))
    return LabelAttack(labels, {"objective": [quadratic.value(shift) for shift in path]})


def strongest_shift(problem: ShiftProblem, effort: float = 1.0) -> LabelAttack:
    """The exact optimum if every label may move, and else the best choice of labels that the search finds."""
    if problem.budget is None:
        return exact_shift(problem)
    return search_support(problem, effort)
