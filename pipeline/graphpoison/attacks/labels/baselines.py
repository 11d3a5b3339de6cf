"""The paper's baselines: labels chosen at random, or by their centrality in the graph."""

import numpy as np

from graphpoison.attacks.labels.shifts.shift import oriented, residual, shifted_labels
from graphpoison.attacks.labels.shifts.sparse_pca import largest
from graphpoison.attacks.problem import FlipProblem, LabelAttack, ShiftProblem
from graphpoison.core.arrays import Floats


def random_flips(problem: FlipProblem, seed: int) -> LabelAttack:
    """For one seed, a larger budget makes the same flips and more."""
    generator = np.random.default_rng(seed)
    steps = generator.integers(1, problem.n_classes, len(problem.labels))
    chosen = generator.permutation(np.flatnonzero(problem.flippable))[: problem.budget]
    labels = problem.labels.copy()
    labels[chosen] = (labels[chosen] + steps[chosen]) % problem.n_classes
    return LabelAttack(labels)


def central_flips(problem: FlipProblem, centrality: Floats) -> LabelAttack:
    """The most central labels each take the commonest other class: among the labels, or among the targets."""
    candidates = np.flatnonzero(problem.flippable)
    chosen = candidates[largest(centrality[candidates], problem.budget)]
    counts = np.bincount(
        problem.reference if problem.targeted else problem.labels, minlength=problem.n_classes
    )
    first, second = np.argsort(-counts, kind="stable")[:2]
    labels = problem.labels.copy()
    labels[chosen] = np.where(labels[chosen] == first, second, first)
    return LabelAttack(labels)


def _spend(problem: ShiftProblem, direction: Floats, support: np.ndarray) -> Floats:
    shift = np.zeros(len(direction))
    if len(support):
        shift[support] = direction[support] / np.abs(direction[support]).max()
        shift *= problem.radius / np.linalg.norm(shift)
    return shift


def random_shift(problem: ShiftProblem, seed: int) -> LabelAttack:
    generator = np.random.default_rng(seed)
    noise = generator.standard_normal(int(problem.movable.sum()))
    shift = _spend(problem, noise, generator.permutation(len(noise))[: problem.n_moved])
    return LabelAttack(shifted_labels(problem, shift))


def central_shift(problem: ShiftProblem, centrality: Floats) -> LabelAttack:
    """Each label moves in proportion to its centrality among the labels, the way that its gradient points.

    With estimated labels the gradient is zero. All labels then move the same way, which `oriented` picks.
    """
    sizes = centrality[problem.movable]
    sizes = sizes if sizes.any() else np.ones(len(sizes))
    slope = (residual(problem) @ problem.influence)[problem.movable] * (-1 if problem.targeted else 1)
    shift = _spend(problem, np.where(slope < 0, -sizes, sizes), largest(sizes, problem.n_moved))
    return LabelAttack(shifted_labels(problem, oriented(problem, shift)))
