"""Which regression labels to move, when only `budget` of them may: the *support* of the shift.

Given the support, the best shift is found exactly. So each solver here only proposes supports: all of them, the
paper's sparse principal component, or a search by iterative hard thresholding and swaps.
"""

from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np

from graphpoison.attacks.labels.shifts.ball import Quadratic
from graphpoison.attacks.labels.shifts.factored import FEW_LABELS, FactoredQuadratic
from graphpoison.attacks.labels.shifts.shift import exact_shift, objective, oriented, shifted_labels
from graphpoison.attacks.problem import LabelAttack, ShiftProblem
from graphpoison.core.arrays import Floats, Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.core.progress import progress

MAX_SUPPORTS = 100_000  # each is an eigenproblem of its own, so more would take minutes
_FEW_SUPPORTS = 500  # trying so few is as quick as a search, and exact
_PCA_STEPS = 500  # only a guard: the iteration ends by itself when it stops gaining
_FACTORED_PCA_STEPS = 25  # where K'K is not formed, each step reads all of K
_THRESHOLDING_STEPS = 30  # they only choose the labels, which an exact solve then moves
_LEAST_GAIN = 1e-4  # of the objective, to be worth another such step
_SWAP_TRIALS = 400  # at effort 1
_MANY_MOVED = 64  # with more, no single label matters: none gets a start of its own, and none is swapped


def largest(values: Floats, count: int) -> Ints:
    """Positions of the `count` entries of largest size, ascending."""
    return np.sort(np.argsort(-np.abs(values), kind="stable")[:count])


def _solve_on(quadratic: Quadratic, support: Ints, radius: float) -> Floats:
    """The exact optimum among shifts that are zero off `support`."""
    shift = np.zeros(len(quadratic.gradient))
    if len(support):
        shift[support] = quadratic.restricted(support).minimise(radius).point
    return shift


def _best_of(quadratic: Quadratic, supports: list[Ints], radius: float) -> Floats:
    return min((_solve_on(quadratic, support, radius) for support in supports), key=quadratic.value)


# Every support


def check_support_count(n_movable: int, budget: int) -> None:
    """Refuse a problem that is too large for `exhaustive_support`."""
    if comb(n_movable, min(budget, n_movable)) > MAX_SUPPORTS:
        raise GraphPoisonError(
            f"{option('solver', 'exhaustive')} would try every choice of {budget} among {n_movable} labels, which is "
            f"past its limit of {MAX_SUPPORTS:,}. Lower {option('c_max')}, or use {option('solver', 'auto')}."
        )


def _best_of_all(quadratic: Quadratic, count: int, radius: float) -> Floats:
    n_labels = len(quadratic.gradient)
    if count == 0:
        return np.zeros(n_labels)

    def value(support: tuple[int, ...]) -> float:
        bar.update()
        part = quadratic.restricted(np.array(support))
        return part.value(part.minimise(radius).point)

    with progress("Trying every choice of labels", comb(n_labels, count)) as bar:
        best = min(combinations(range(n_labels), count), key=value)
    return _solve_on(quadratic, np.array(best), radius)


def exhaustive_support(problem: ShiftProblem) -> LabelAttack:
    check_support_count(int(problem.movable.sum()), problem.n_moved)
    shift = _best_of_all(objective(problem), problem.n_moved, problem.radius)
    return LabelAttack(shifted_labels(problem, oriented(problem, shift)))


# The paper's sparse PCA


class Component(NamedTuple):
    support: Ints
    direction: Floats
    penalties: list[float]  # one a step


def sparse_component(quadratic: Quadratic, count: int, least: float = 0.0) -> Component:
    """The first sparse component of `G = K'K`, uncentred (Zou, Hastie and Tibshirani, 2006).

    Alternate `b = argmin (a - b)'G(a - b) + |G| |b|^2 + penalty |b|_1` with `a = Gb / |Gb|`. Each proximal
    step takes the lowest penalty from `least` on that leaves at most `count` loadings, so
    the fixed point solves the LASSO at that one.
    """
    norm = quadratic.norm
    if norm == 0:  # no label is free, or none has any influence
        return Component(np.arange(count), np.zeros(len(quadratic.gradient)), [])
    direction = quadratic.spectrum.vectors[:, 0]
    if count == 0 or (count == len(direction) and not least):
        return Component(np.arange(count), direction, [])
    loadings = np.zeros(len(direction))
    penalties = []
    steps = _FACTORED_PCA_STEPS if isinstance(quadratic, FactoredQuadratic) else _PCA_STEPS
    with progress("Finding a sparse component", steps) as bar:
        for _ in range(steps):
            stepped = (loadings - quadratic.hessian @ (direction - loadings) / norm) / 2
            largest_dropped = np.partition(np.append(np.abs(stepped), 0), -count - 1)[-count - 1]
            threshold = max(largest_dropped, least / (4 * norm))
            penalties.append(4 * float(threshold) * norm)
            previous = loadings
            loadings = np.sign(stepped) * np.maximum(np.abs(stepped) - threshold, 0)
            image = -(quadratic.hessian @ loadings) / norm
            length = np.linalg.norm(image)  # zero if the largest loadings tie, and the threshold takes all
            if length == 0 or np.linalg.norm(loadings - previous) <= 1e-9 * np.linalg.norm(loadings):
                break
            direction = image / length
            bar.update()
    support = np.flatnonzero(loadings) if least else largest(stepped, count)
    return Component(support, direction, penalties)


def sparse_pca(problem: ShiftProblem, penalty: float = 0.0) -> LabelAttack:
    """Choose the labels by sparse PCA, then move them optimally, which also serves true labels."""
    quadratic = objective(problem)
    component = sparse_component(quadratic, problem.n_moved, penalty)
    shift = oriented(problem, _solve_on(quadratic, component.support, problem.radius))
    return LabelAttack(shifted_labels(problem, shift), history={"penalty": component.penalties})


# The search


def _starts(quadratic: Quadratic, radius: float, n_heaviest: int) -> list[Floats]:
    """The optimum that may move every label, and each of the most influential labels alone; in both directions."""
    starts = [quadratic.minimise(radius).point]
    for label in largest(quadratic.hessian.diagonal(), n_heaviest):
        starts.append(np.where(np.arange(len(quadratic.gradient)) == label, radius, 0.0))
    if not quadratic.gradient.any():  # a shift is then as good as its negative
        return starts
    return [*starts, *(-start for start in starts)]


def _thresholded(quadratic: Quadratic, shift: Floats, count: int, radius: float) -> Floats:
    """Iterative hard thresholding. On a concave objective the step is unbounded: the truncated power method."""
    # The step is 1 / curvature. The floors keep it finite.
    curvature = max(quadratic.spectrum.values[-1], 1e-9 * quadratic.norm, 1e-300)
    values = []
    for _ in range(_THRESHOLDING_STEPS):
        slope = quadratic.slope(shift)
        values.append(float(shift @ (slope + quadratic.gradient)))
        # The start may move too many labels, so its value does not count.
        if len(values) > 2 and values[-2] - values[-1] <= _LEAST_GAIN * abs(values[-1]):
            break
        stepped = curvature * shift - slope
        support = largest(stepped, count)
        shift = np.zeros(len(shift))
        shift[support] = stepped[support] / max(curvature, np.linalg.norm(stepped[support]) / radius)
    return shift


def _swapped(quadratic: Quadratic, shift: Floats, count: int, radius: float, effort: float) -> list[Floats]:
    """Ever better shifts from this one on, each by exchanging a label that moves little for one of steep slope."""
    trials_left = int(effort * _SWAP_TRIALS)
    n_candidates = max(2, int(trials_left**0.5) // 2)  # to leave and to enter; the trials last four swaps
    path = [shift]
    while trials_left > 0:
        support = largest(shift, count)
        slope = quadratic.slope(shift)
        slope[support] = 0
        entering = np.setdiff1d(largest(slope, n_candidates), support)
        leaving = np.argsort(np.abs(shift[support]))[:n_candidates]
        supports = [np.append(np.delete(support, place), label) for place in leaving for label in entering]
        if not supports:
            break
        trials_left -= len(supports)
        value = quadratic.value(shift)
        shift = _best_of(quadratic, supports, radius)
        if quadratic.value(shift) >= value - 1e-12 * abs(value):
            break
        path.append(shift)
    return path


def _search(problem: ShiftProblem, quadratic: Quadratic, effort: float) -> list[Floats]:
    count = problem.n_moved
    radius = problem.radius
    starts = _starts(quadratic, radius, n_heaviest=0 if count > _MANY_MOVED else 3 + int(5 * effort))
    shifts = []
    with progress("Choosing the labels to move", len(starts)) as bar:
        for start in starts:
            shifts.append(_thresholded(quadratic, start, count, radius))
            bar.update()
    supports = [largest(min(shifts, key=quadratic.value), count)]
    if effort >= 1 and not problem.targeted:
        supports.append(sparse_component(quadratic, count).support)
    best = _best_of(quadratic, supports, radius)
    if count > _MANY_MOVED or not effort:
        return [best]
    # Swaps stay within the moved labels and those of steepest slope, so few that their K'K can be formed.
    short_list = largest(np.where(best != 0, np.inf, quadratic.slope(best)), FEW_LABELS)
    steps = _swapped(quadratic.restricted(short_list), best[short_list], count, radius, effort)
    path = np.zeros((len(steps), len(best)))
    path[:, short_list] = steps
    return list(path)


def search_support(problem: ShiftProblem, effort: float = 1.0) -> LabelAttack:
    """Several starts, the paper's among them, then swaps. From effort 1 on, never below `sparse_pca`."""
    quadratic = objective(problem)
    n_movable = len(quadratic.gradient)
    if problem.radius == 0:
        path = [np.zeros(n_movable)]
    elif comb(n_movable, problem.n_moved) <= _FEW_SUPPORTS * min(effort, 1) + 1:
        path = [_best_of_all(quadratic, problem.n_moved, problem.radius)]
    else:
        path = _search(problem, quadratic, effort)
    labels = shifted_labels(problem, oriented(problem, path[-1]))
    return LabelAttack(labels, history={"objective": [quadratic.value(shift) for shift in path]})


def strongest_shift(problem: ShiftProblem, effort: float = 1.0) -> LabelAttack:
    """The exact optimum if every label may move, and else the best choice of labels that the search finds."""
    if problem.budget is None:
        return exact_shift(problem)
    return search_support(problem, effort)
