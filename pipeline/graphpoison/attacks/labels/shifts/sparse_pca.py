"""At most `budget` regression labels move, by at most `radius`: the paper's sparse PCA."""

from typing import NamedTuple

import numpy as np

from graphpoison.attacks.labels.shifts.ball import Quadratic
from graphpoison.attacks.labels.shifts.factored import FactoredQuadratic
from graphpoison.attacks.labels.shifts.shift import objective, oriented, shifted_labels
from graphpoison.attacks.problem import LabelAttack, ShiftProblem
from graphpoison.core.arrays import Floats, Ints
from graphpoison.core.progress import progress

_MAX_STEPS = 500  # only a guard: the iteration ends by itself when it stops gaining
_FACTORED_STEPS = 25  # each reads all of K twice, and only the choice of labels is kept, which settles early


def largest(values: Floats, count: int) -> Ints:
    """Positions of the `count` entries of largest size, ascending."""
    return np.sort(np.argsort(-np.abs(values), kind="stable")[:count])


def solve_on(quadratic: Quadratic, support: Ints, radius: float) -> Floats:
    """The exact optimum among shifts that are zero off `support`."""
    shift = np.zeros(len(quadratic.gradient))
    if len(support):
        shift[support] = quadratic.restricted(support).minimise(radius)[0]
    return shift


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
    if quadratic.norm == 0:  # no label is free, or none has any influence
        return Component(np.arange(count), np.zeros(len(quadratic.gradient)), [])
    direction = quadratic.spectrum[1][:, 0]
    if count == 0 or (count == len(direction) and not least):
        return Component(np.arange(count), direction, [])
    loadings, penalties = np.zeros(len(direction)), []
    steps = _FACTORED_STEPS if isinstance(quadratic, FactoredQuadratic) else _MAX_STEPS
    with progress("Finding a sparse component", steps) as bar:
        for _ in range(steps):
            stepped = (loadings - quadratic.hessian @ (direction - loadings) / quadratic.norm) / 2
            threshold = np.partition(np.append(np.abs(stepped), 0), -count - 1)[-count - 1]
            threshold = max(threshold, least / (4 * quadratic.norm))
            penalties.append(4 * float(threshold) * quadratic.norm)
            previous, loadings = loadings, np.sign(stepped) * np.maximum(np.abs(stepped) - threshold, 0)
            image = -(quadratic.hessian @ loadings) / quadratic.norm
            length = np.linalg.norm(image)  # zero if the largest loadings tie, and the threshold takes all
            if length == 0 or np.linalg.norm(loadings - previous) <= 1e-9 * np.linalg.norm(loadings):
                break
            direction = image / length
            bar.update()
    return Component(np.flatnonzero(loadings) if least else largest(stepped, count), direction, penalties)


def sparse_pca(problem: ShiftProblem, penalty: float = 0.0) -> LabelAttack:
    """Choose the labels by sparse PCA, then move them optimally, which also serves true labels."""
    quadratic = objective(problem)
    support, _, penalties = sparse_component(quadratic, problem.n_moved, penalty)
    shift = oriented(problem, solve_on(quadratic, support, problem.radius))
    return LabelAttack(shifted_labels(problem, shift), {"penalty": penalties})
