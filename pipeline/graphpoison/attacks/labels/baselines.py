"""The paper's baselines: labels chosen at random, or by their centrality in the graph."""

import numpy as np

from graphpoison.attacks.labels.shifts.shift import oriented, residual, shifted_labels
from graphpoison.attacks.labels.shifts.support_search import largest
from graphpoison.attacks.problem import FlipProblem, LabelAttack, ShiftProblem
from graphpoison.core.arrays import Floats, Ints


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
    classes = problem.reference if problem.targeted else problem.labels
    counts = np.bincount(classes, minlength=problem.n_classes)
    first, second = np.argsort(-counts, kind="stable")[:2]
    labels = problem.labels.copy()
    labels[chosen] = np.where(labels[chosen] == first, second, first)
    return LabelAttack(labels)


def _full_shift(problem: ShiftProblem, direction: Floats, support: Ints) -> Floats:
    """The direction on these labels alone, scaled to spend the budget."""
    shift = np.zeros(len(direction))
    if len(support):
        shift[support] = direction[support]
        shift /= np.abs(shift).max()  # or its squares could underflow
        shift *= problem.radius / np.linalg.norm(shift)
    return shift


def random_shift(problem: ShiftProblem, seed: int) -> LabelAttack:
    """Gaussian noise on random labels."""
    generator = np.random.default_rng(seed)
    noise = generator.standard_normal(int(problem.movable.sum()))
    support = generator.permutation(len(noise))[: problem.n_moved]
    return LabelAttack(shifted_labels(problem, _full_shift(problem, noise, support)))


def central_shift(problem: ShiftProblem, centrality: Floats) -> LabelAttack:
    """Each label moves in proportion to its centrality among the labels, the way that its gradient points.

    With estimated labels the gradient is zero. All labels then move the same way, which `oriented` picks.
    """
    sizes = centrality[problem.movable]
    if not sizes.any():
        sizes = np.ones(len(sizes))
    slope = (residual(problem) @ problem.influence)[problem.movable]
    if problem.targeted:
        slope = -slope
    shift = _full_shift(problem, np.where(slope < 0, -sizes, sizes), largest(sizes, problem.n_moved))
    return LabelAttack(shifted_labels(problem, oriented(problem, shift)))
