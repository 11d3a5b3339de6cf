"""Small, awkward flip problems, and brute force over them. Only the tie rule is shared with the proofs."""

import itertools

import numpy as np
from hypothesis import strategies as st

from graphpoison.attacks.problem import FlipProblem
from graphpoison.victims.parts.tie_rule import GRID, TIE, predict_classes

KINDS = ("spiky", "diffuse", "signed", "ties", "signed_ties", "near_ties", "scales", "votes")


def random_influence(rng, kind, n_rows, n_labels):
    shape = (n_rows, n_labels)
    if kind == "spiky":
        return rng.dirichlet(np.full(n_labels, 0.5), n_rows)
    if kind == "diffuse":
        return rng.lognormal(0, 0.7, n_labels) * rng.lognormal(0, 0.3, shape) / n_labels
    if kind == "signed":
        return rng.normal(0.3, 1, shape)
    if kind == "ties":
        return rng.integers(0, 3, shape) / rng.choice([1, 3, 10])
    if kind == "signed_ties":
        return rng.integers(-2, 3, shape) / 8
    if kind == "near_ties":
        return rng.integers(0, 3, shape) / 16 + rng.integers(-2, 3, shape) * rng.choice([GRID, TIE / 2, 1e-8])
    if kind == "votes":  # nearly equal weights on a few labels, and many equal rows
        weights = (1 - 1e-3 * np.arange(n_labels)) * (np.arange(n_labels) <= rng.integers(n_labels))
        patterns = rng.permuted(np.tile(weights, (1 + n_rows // 2, 1)), axis=1)
        return patterns[rng.integers(len(patterns), size=n_rows)]
    return rng.lognormal(0, 3, shape) * 10.0 ** rng.integers(-200, 200, (n_rows, 1))


def random_problem(seed, n_classes=None, n_labels=None, most_rows=30):
    """Some rows are wrong already, some labels protected, and a class may have no label."""
    rng = np.random.default_rng(seed)
    n_classes = n_classes or int(rng.choice([2, 2, 2, 3, 3, 4, 7]))
    n_labels = n_labels or int(rng.integers(1, {2: 10, 3: 6, 4: 5, 7: 4}[n_classes]))
    influence = random_influence(rng, rng.choice(KINDS), int(rng.integers(1, most_rows + 1)), n_labels)
    labels = rng.integers(0, n_classes, n_labels)
    reference = predict_classes(influence, labels, n_classes)
    wrong = rng.random(len(reference)) < rng.choice([0, 0.2, 0.8])
    reference[wrong] = rng.integers(0, n_classes, wrong.sum())
    budget = int(rng.integers(0, n_labels + 2) if rng.random() < 0.4 else rng.integers(1, n_labels // 2 + 2))
    protected = rng.random(n_labels) < 0.3 if rng.random() < 0.3 else None
    return FlipProblem(influence, labels, n_classes, reference, budget, protected=protected)


seeds = st.integers(0, 2**32 - 1)
problems = seeds.map(random_problem)


def all_attacks(problem):
    """Every label vector within the budget, the clean one included."""
    attacks = np.array(list(itertools.product(range(problem.n_classes), repeat=len(problem.labels))))
    changed = attacks != problem.labels
    return attacks[(changed.sum(axis=1) <= problem.budget) & ~(changed & ~problem.flippable).any(axis=1)]


def worst_damage(problem):
    return max(problem.damage(attack) for attack in all_attacks(problem))


def within_error(rng, influence):
    """A solve error for each row, and another K that uses up nearly all of it, often on one entry."""
    error = np.abs(influence).sum(axis=1) * rng.choice([0, 1e-13, 1e-11, 0.02, 0.3, 3], len(influence))
    shares = rng.dirichlet(np.full(influence.shape[1], 0.2), len(influence))
    other = influence + 0.999 * error[:, None] * shares * rng.choice([-1, 1], influence.shape)
    return np.maximum(error, np.abs(other - influence).sum(axis=1)), other


def losses(proof_rows, attacks):
    """(attacks, rows), straight from the definition in `ProofRows`."""
    one_hot = np.eye(proof_rows.n_classes)
    added = proof_rows.votes @ (one_hot[attacks] - one_hot[proof_rows.labels])
    gained = added - added[:, np.arange(len(proof_rows.held)), proof_rows.held, None]
    return (gained >= proof_rows.needs).any(axis=2)
