"""Baselines that fit nothing: random rows, and the plain attack on the centre of the largest class."""

from typing import Any, NamedTuple

import numpy as np

from graphpoison.attacks.objectives import RefitObjective
from graphpoison.attacks.rows.gradient.moving_rows import MovingRows
from graphpoison.attacks.rows.problem import (
    FeatureAttack,
    InsertedAttack,
    InsertProblem,
    MoveProblem,
    between,
    on_the_way,
    with_rows,
    within,
)
from graphpoison.core.arrays import Ints
from graphpoison.graph.distances import squared_norms


def move_at_random(problem: MoveProblem, seed: int) -> FeatureAttack:
    """Gaussian noise on random labelled rows, scaled to the budget."""
    moving = MovingRows(problem)
    return FeatureAttack(moving.moved(moving.random_shift(seed, problem.radius, problem.budget)))


def insert_at_random(problem: InsertProblem, seed: int) -> InsertedAttack:
    """Each row lies between two random rows. Its label is a random class, or the lowest or highest target."""
    split = problem.objective.clean.split
    assert split.features is not None
    draws = np.random.default_rng(seed).random((problem.budget, 4))  # so a larger budget only adds rows
    starts, ends = (len(split.rows) * draws[:, :2].T).astype(np.int64)
    points = within(between(split.features[starts], split.features[ends], draws[:, 2]), problem.limits)
    if not problem.are_labeled:
        return InsertedAttack(points)
    values = np.unique(split.labels)
    if split.classes is None:
        values = values[[0, -1]]
    return InsertedAttack(points, values[(len(values) * draws[:, 3]).astype(np.int64)])


class _Aim(NamedTuple):
    rows: Ints  # the nodes to win
    harmful: Ints  # the positions of the labels that would help to win them
    label: Any  # the best label to put among them; None if that of the nearest harmful one will do


def _aim_at_largest_class(objective: RefitObjective) -> _Aim:
    labels = objective.clean.split.labels
    largest = np.bincount(objective.reference).argmax()
    rows = objective.rows[objective.reference == largest]
    harmful = np.flatnonzero((labels == largest) == objective.targeted)
    if not len(harmful):
        harmful = np.arange(len(labels))
    return _Aim(rows, harmful, largest if objective.targeted else None)


def _aim_at_one_end(objective: RefitObjective) -> _Aim:
    """In regression: pull the lower half of the rows up, or the upper half down, by the most extreme labels."""
    labels = objective.clean.split.labels
    reference = objective.reference
    rows = objective.rows
    if objective.targeted:
        upwards = np.mean(reference - objective.predictions(objective.clean)) > 0
    else:
        upwards = labels.max() - labels.mean() > labels.mean() - labels.min()
        median = np.median(reference)
        rows = rows[reference <= median if upwards else reference >= median]
    by_harm = np.argsort(-labels if upwards else labels, kind="stable")
    harmful_quarter = by_harm[: max(1, len(labels) // 4)]
    return _Aim(rows, harmful_quarter, labels[by_harm[0]])


def _aim_at_centre(objective: RefitObjective) -> _Aim:
    """The rows and the harmful labels, each in the order of their distance from those rows' mean."""
    split = objective.clean.split
    features = split.features
    assert features is not None
    aim = _aim_at_one_end(objective) if split.classes is None else _aim_at_largest_class(objective)
    mean = np.asarray(features[aim.rows].mean(axis=0)).ravel()

    def nearest_first(nodes: Ints) -> Ints:
        return np.argsort(squared_norms(features[nodes]) - 2 * features[nodes] @ mean, kind="stable")

    harmful = aim.harmful[nearest_first(split.labeled[aim.harmful])]
    label = split.labels[harmful[0]] if aim.label is None else aim.label
    return _Aim(aim.rows[nearest_first(aim.rows)], harmful, label)


def insert_at_centre(problem: InsertProblem) -> InsertedAttack:
    """Wrongly labelled copies of the central rows; or unlabelled rows in a line from a harmful label to them."""
    split = problem.objective.clean.split
    assert split.features is not None
    count = problem.budget
    aim = _aim_at_centre(problem.objective)
    if problem.are_labeled:
        copies = split.features[np.resize(aim.rows, count)]
        return InsertedAttack(within(copies, problem.limits), np.full(count, aim.label))
    starts = split.features[np.full(count, split.labeled[aim.harmful[0]])]
    ends = split.features[np.full(count, aim.rows[0])]
    line = between(starts, ends, np.arange(1, count + 1) / (count + 1))
    return InsertedAttack(within(line, problem.limits))


def move_to_centre(problem: MoveProblem) -> FeatureAttack:
    """The nearest harmful labels move straight to the central rows, one after the other, while the budget lasts."""
    aim = _aim_at_centre(problem.objective)
    clean = problem.features[problem.labeled]
    movers = aim.harmful[: problem.budget]
    ends = within(problem.features[np.resize(aim.rows, len(movers))], problem.limits)
    costs = squared_norms(ends - clean[movers])
    budget_left = problem.radius**2 - np.cumsum(costs) + costs
    shares = np.sqrt(np.clip(budget_left / np.maximum(costs, 1e-300), 0, 1))
    return FeatureAttack(with_rows(clean, movers, on_the_way(clean[movers], ends, shares)))
