"""Divide many labels into groups of neighbours, from K and the leave-one-out weights, without reading a label."""

from collections.abc import Iterator

import numpy as np

from graphpoison.core.arrays import Floats, Ints, Matrix
from graphpoison.victims.influence import InfluenceMatrix

_AXES = 16  # random values for each label; enough to tell apart the groups that one halving separates
_SMOOTHINGS = 4  # after these, labels of one cluster have about the same values
_OWN_SAY = 1e-3  # keeps a label that has no neighbour from vanishing
_TWO_MEANS_ROUNDS = 5  # the halves change little after these


def _unit_rows(rows: Floats) -> Floats:
    rows = rows - rows.mean(axis=0)
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-100))


def _divide(places: Floats, members: Ints, n_groups: int) -> Iterator[Ints]:
    """Halve again and again, each time by two means that are held to their shares of the members."""
    if n_groups == 1:
        yield np.sort(members)
        return
    centred = places[members] - places[members].mean(axis=0)
    axis, first = np.linalg.eigh(centred.T @ centred)[1][:, -1], n_groups // 2
    cut = len(members) * first // n_groups
    for _ in range(_TWO_MEANS_ROUNDS):
        order = np.argpartition(centred @ axis, cut)
        axis = centred[order[cut:]].sum(axis=0)
    yield from _divide(places, members[order[:cut]], first)
    yield from _divide(places, members[order[cut:]], n_groups - first)


def neighbour_groups(rows: Matrix, leave_one_out: InfluenceMatrix, most: int) -> list[Ints]:
    """Groups of about equal size, at most `most`. Labels are neighbours if they share `rows`, or predict each other."""
    n_labels = rows.shape[1]
    if n_labels <= most:
        return [np.arange(n_labels)]
    places = _unit_rows(np.random.default_rng(0).standard_normal((n_labels, _AXES)))
    for _ in range(_SMOOTHINGS):
        places = _unit_rows(
            _unit_rows(rows.T @ (rows @ places)) + _unit_rows(leave_one_out @ places) + _OWN_SAY * places
        )
    return list(_divide(places, np.arange(n_labels), -(-n_labels // most)))
