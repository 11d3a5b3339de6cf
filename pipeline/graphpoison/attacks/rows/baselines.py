"""Baselines that fit nothing: random rows, and the plain attack on the centre of the largest class."""

from typing import Any

import numpy as np

from graphpoison.attacks.rows.gradient.moving_rows import MovingRows, with_rows
from graphpoison.attacks.rows.gradient.problem import FeatureAttack, FeatureProblem
from graphpoison.attacks.rows.points import between, lengths, on_the_way, within
from graphpoison.attacks.rows.problem import InsertedAttack, InsertProblem, MoveProblem, Target
from graphpoison.core.arrays import Ints


def insert_at_random(problem: InsertProblem, seed: int) -> InsertedAttack:
    """Each row lies between two random rows, and has a random class, or the lowest or the highest amount."""
    split, draws = problem.target.clean.split, np.random.default_rng(seed).random((problem.budget, 4))
    assert split.features is not None
    starts, ends = (len(split.rows) * draws[:, :2].T).astype(np.int64)
    points = within(between(split.features[starts], split.features[ends], draws[:, 2]), problem.limits)
    values = np.unique(split.labels)[slice(None) if split.classes else [0, -1]]
    labels = values[(len(values) * draws[:, 3]).astype(np.int64)]
    return InsertedAttack(points, labels if problem.are_labeled else None)


def move_at_random(problem: FeatureProblem, seed: int) -> FeatureAttack:
    moving = MovingRows(problem)
    return FeatureAttack(moving.moved(moving.random_shift(seed, problem.radius, problem.budget)))


def _centre(target: Target) -> tuple[Ints, Ints, Any]:
    """The rows to take, most central first; the labels that would harm them, nearest first; and such a label."""
    split, rows, reference = target.clean.split, target.rows, target.reference
    features, labels = split.features, split.labels
    assert features is not None
    if split.classes is not None:
        own = np.bincount(reference).argmax()
        rows, harmful = rows[reference == own], np.flatnonzero((labels == own) == target.targeted)
    else:
        if target.targeted:
            rises = bool(np.mean(reference - target.predictions(target.clean)) > 0)
        else:
            rises = bool(labels.max() - labels.mean() > labels.mean() - labels.min())
            rows = rows[reference <= np.median(reference) if rises else reference >= np.median(reference)]
        harmful = np.argsort(-labels if rises else labels, kind="stable")[: max(1, len(labels) // 4)]
    harmful = harmful if len(harmful) else np.arange(len(labels))
    mean = np.asarray(features[rows].mean(axis=0)).ravel()

    def nearest_first(nodes: Ints) -> Ints:
        return np.argsort(lengths(features[nodes]) ** 2 - 2 * features[nodes] @ mean, kind="stable")

    by_distance = harmful[nearest_first(split.labeled[harmful])]
    if split.classes is None:
        return rows[nearest_first(rows)], by_distance, labels[harmful[0]]
    return rows[nearest_first(rows)], by_distance, own if target.targeted else labels[by_distance[0]]


def insert_at_centre(problem: InsertProblem) -> InsertedAttack:
    """Wrongly labelled copies of the central rows; or unlabelled rows in a line from a harmful label to them."""
    split, count = problem.target.clean.split, problem.budget
    assert split.features is not None
    central, harmful, label = _centre(problem.target)
    if problem.are_labeled:
        points = split.features[np.resize(central, count)]
        return InsertedAttack(within(points, problem.limits), np.full(count, label))
    starts, ends = (split.features[np.full(count, node)] for node in (split.labeled[harmful[0]], central[0]))
    return InsertedAttack(
        within(between(starts, ends, np.arange(1, count + 1) / (count + 1)), problem.limits)
    )


def move_to_centre(problem: MoveProblem) -> FeatureAttack:
    """The nearest harmful labels move straight to the central rows, one after the other, while the budget lasts."""
    central, harmful, _ = _centre(problem.target)
    clean, harmful = problem.features[problem.labeled], harmful[: problem.budget]
    ends = within(problem.features[np.resize(central, len(harmful))], problem.limits)
    costs = lengths(ends - clean[harmful]) ** 2
    shares = np.sqrt(
        np.clip((problem.radius**2 - np.cumsum(costs) + costs) / np.maximum(costs, 1e-300), 0, 1)
    )
    return FeatureAttack(with_rows(clean, harmful, on_the_way(clean[harmful], ends, shares)))
