"""Between whole flips and fractional ones. Mixtures of labels have the shape (mixtures, classes, labels)."""

import numpy as np

from graphpoison.arrays import Ints
from graphpoison.attacks.flips.objective import Candidates, Objective
from graphpoison.attacks.flips.smooth import Reals


def as_shares(objective: Objective, candidates: Candidates) -> Reals:
    classes = np.arange(objective.table.n_classes)[:, None]
    return (np.asarray(candidates)[:, None] == classes).astype(np.float32)


def ranked_flips(objective: Objective, preference: Reals) -> tuple[Ints, Ints]:
    """For each mixture: the labels by falling `preference`, protected ones last; and each one's best new class."""
    table = objective.table
    barred = (table.labels == np.arange(table.n_classes)[:, None]) | ~objective.free
    preference = np.where(barred, -np.inf, preference)
    return np.argsort(-preference.max(axis=1), axis=1, kind="stable"), preference.argmax(axis=1)


def with_flips(objective: Objective, chosen: Ints, new_classes: Ints) -> Ints:
    labels = objective.table.labels.copy()
    labels[chosen] = new_classes[chosen]
    return labels


def top_flips(objective: Objective, preference: Reals) -> Ints:
    """(mixtures, labels): the labels after the most preferred flips that the budget allows."""
    order, new_classes = ranked_flips(objective, preference)
    each, chosen = np.arange(len(order))[:, None], order[:, : objective.budget]
    labels = np.tile(objective.table.labels, (len(order), 1))
    labels[each, chosen] = new_classes[each, chosen]
    return labels
