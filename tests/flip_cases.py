"""Small flip problems, and answers to them that use nothing but the victim's own predictions."""

from itertools import combinations, product

import numpy as np

from graphpoison.attacks.problem import FlipProblem
from graphpoison.victims.parts.tie_rule import predict_classes


def random_problem(seed, most_labels=6):
    """Any mix of classes, signs, exact ties, empty rows, protected labels, goal and budget."""
    rng = np.random.default_rng(seed)
    n_rows, n_labels, n_classes = rng.integers(1, 40), rng.integers(1, most_labels + 1), rng.integers(2, 5)
    shape = (n_rows, n_labels)
    influence = [
        rng.dirichlet(np.full(n_labels, 0.5), n_rows),
        rng.normal(size=shape) * 10.0 ** rng.integers(-30, 30, (n_rows, 1)),
        rng.integers(0, 3, shape) / 3,
        rng.integers(-1, 2, shape) / 7,
    ][seed % 4]
    influence.flags.writeable = False
    labels = rng.integers(n_classes, size=n_labels)
    reference = predict_classes(influence, labels, n_classes)
    reference = np.where(rng.random(n_rows) < 0.3, rng.integers(n_classes, size=n_rows), reference)
    labels.flags.writeable = reference.flags.writeable = False
    return FlipProblem(
        influence,
        labels,
        int(n_classes),
        reference,
        budget=int(rng.integers(0, n_labels + 2 if n_labels < 5 else 4)),
        targeted=bool(rng.random() < 0.3),
        protected=rng.random(n_labels) < 0.3 if rng.random() < 0.4 else None,
    )


def clustered_problem(seed, n_classes=2, n_rows=300, n_labels=24, budget=4):
    """Rows lean on the labels of their own class, and on some far more than on others."""
    rng = np.random.default_rng(seed)
    labels, reference = np.arange(n_labels) % n_classes, rng.integers(n_classes, size=n_rows)
    weights = rng.lognormal(size=(n_rows, n_labels)) * rng.lognormal(sigma=0.7, size=n_labels)
    weights *= np.where(reference[:, None] == labels, 1, 0.15)
    return FlipProblem(weights / weights.sum(axis=1, keepdims=True), labels, n_classes, reference, budget)


def changes(problem, labels):
    return int(np.count_nonzero(labels != problem.labels))


def brute_force(problem):
    """The most damage within the budget, and the fewest flips that do it."""
    best = (-1.0, 0)
    for size in range(problem.budget + 1):
        for chosen in map(list, combinations(np.flatnonzero(problem.flippable), size)):
            for shifts in product(range(1, problem.n_classes), repeat=size):
                labels = problem.labels.copy()
                labels[chosen] = (labels[chosen] + shifts) % problem.n_classes
                best = max(best, (problem.damage(labels), -size))
    return best[0], -best[1]


def assert_allowed(problem, labels):
    assert labels.dtype == np.int64
    assert changes(problem, labels) <= problem.budget
    assert ((labels >= 0) & (labels < problem.n_classes)).all()
    assert (labels == problem.labels)[~problem.flippable].all()


def assert_every_flip_counts(problem, labels):
    for label in np.flatnonzero(labels != problem.labels):
        fewer = labels.copy()
        fewer[label] = problem.labels[label]
        assert problem.damage(fewer) < problem.damage(labels)
