"""Between whole flips and fractional ones. Mixtures of labels have the shape (mixtures, classes, labels)."""

import numpy as np

from graphpoison.attacks.labels.flips.objective import Candidates, Objective
from graphpoison.attacks.labels.flips.smooth import Reals
from graphpoison.core.arrays import Ints


def as_shares(objective: Objective, candidates: Candidates) -> Reals:
    classes = np.arange(objective.table.n_classes)[:, None]
    return (np.asarray(candidates)[:, None] == classes).astype(np.float32)


def _allowed(objective: Objective, preference: Reals) -> Reals:
    table = objective.table
    barred = (table.labels == np.arange(table.n_classes)[:, None]) | ~objective.free
    return np.where(barred, -np.inf, preference)


def ranked_flips(objective: Objective, preference: Reals) -> tuple[Ints, Ints]:
    """For one mixture: the labels by falling `preference`, protected ones last; and each one's best new class."""
    preference = _allowed(objective, preference)
    return np.argsort(-preference.max(axis=0), kind="stable"), preference.argmax(axis=0)


def with_flips(objective: Objective, chosen: Ints, new_classes: Ints) -> Ints:
    labels = objective.table.labels.copy()
    labels[chosen] = new_classes[chosen]
    return labels


def top_flips(objective: Objective, preference: Reals) -> Ints:
    """(mixtures, labels): the labels after the first flips of `ranked_flips`, found without a sort."""
    labels, budget = np.tile(objective.table.labels, (len(preference), 1)), objective.budget
    if budget:
        preference = _allowed(objective, preference)
        best = preference.max(axis=1)
        last = np.partition(best, -budget, axis=1)[:, -budget, None]
        above, level = best > last, best == last
        room = budget - above.sum(axis=1, keepdims=True)
        each, chosen = np.nonzero(above | level & (level.cumsum(axis=1) <= room))
        labels[each, chosen] = preference[each, :, chosen].argmax(axis=1)
    return labels
