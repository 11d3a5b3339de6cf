"""The labels behind one prediction, and the fewest flips that would turn it."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from graphpoison.attacks.problem import FlipProblem
from graphpoison.core.arrays import Bools, Floats, Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.remarks import listed, quoted
from graphpoison.data.split import Split
from graphpoison.victims.influence import Influence
from graphpoison.victims.parts.tie_rule import TIE, exact_votes


def smallest_flips(weights: Floats, labels: Ints, n_classes: int, protected: Bools | None) -> dict[int, int]:
    """The new class of each label in a smallest set that turns this row of K. Empty if no set can.

    Against one rival class, a positive vote is best given to the rival and a negative one to the winner, whatever
    the other labels do. So the largest gains are taken in order.

    >>> smallest_flips(np.array([0.2, 0.4, 0.3, 0.1]), np.array([0, 0, 0, 1]), 2, None)
    {1: 1, 2: 1}
    """
    votes = exact_votes(weights[None])[0]
    scores = np.bincount(labels, votes, n_classes) - TIE * np.arange(n_classes)
    winner, free = (
        int(scores.argmax()),
        np.flatnonzero((votes != 0) & (True if protected is None else ~protected)),
    )
    sizes, is_for, best = np.abs(votes[free]), votes[free] > 0, dict[int, int]()
    at_most = np.cumsum(2 * np.sort(sizes)[::-1])
    for rival in np.argsort(-scores, kind="stable")[1:]:
        lead = scores[winner] - scores[rival]
        if np.searchsorted(at_most, lead) + 1 >= (
            len(best) or len(free) + 1
        ):  # nor can a weaker rival do better
            break
        wanted, opposite = np.where(is_for, rival, winner), np.where(is_for, winner, rival)
        gains = sizes * (labels[free] != wanted) * (1 + (labels[free] == opposite))
        order = np.argsort(-gains, kind="stable")
        count = 1 + np.searchsorted(np.cumsum(gains[order]), lead, "left" if rival < winner else "right")
        if count < (len(best) or len(free) + 1):
            best = {int(free[place]): int(wanted[place]) for place in order[:count]}
    return best


@dataclass(frozen=True)
class Reasons:
    place: int  # the row of K
    positions: Ints  # the labels that have a weight, heaviest first
    weights: Floats  # for each of those
    flips: dict[int, int]  # by position, the new classes that turn the prediction; empty for amounts

    @classmethod
    def of(cls, split: Split, influence: Influence, place: int) -> "Reasons":
        row = influence.matrix[place : place + 1]
        flips = {}
        if split.n_classes is not None:
            problem = FlipProblem.of(split, row)
            votes = problem.influence.toarray()[0]
            flips = smallest_flips(votes, problem.labels, split.n_classes, problem.protected)
        weights = row.toarray()[0]
        positions = np.argsort(-np.abs(weights), kind="stable")[: np.count_nonzero(weights)]
        return cls(place, positions, weights[positions], flips)


def _node(split: Split, row: int | str) -> int:
    if isinstance(row, str):
        nodes = np.flatnonzero(split.ids == row) if split.ids is not None else np.zeros(0, np.int64)
        if len(nodes) != 1:
            fault = f"{len(nodes):,} rows have" if len(nodes) else "No row has"
            raise GraphPoisonError(f"{fault} the id {quoted(row)}. Give a `row` of the audit's predictions.")
        return int(nodes[0])
    if isinstance(row, bool) or not isinstance(row, Integral):
        raise GraphPoisonError(
            f"{quoted(row)} is not a row. Give a `row` of the audit's predictions, or an id."
        )
    if not len(nodes := np.flatnonzero(split.rows == row)):
        raise GraphPoisonError(
            f"The audit has no row {row}. It used {len(split.rows):,} of the rows from {split.rows[0]} to "
            f"{split.rows[-1]}. Give a `row` of its predictions."
        )
    return int(nodes[0])


def place_of(split: Split, influence: Influence, row: int | str) -> int:
    """The row of K behind a row of the input, which is given by its number or its id."""
    node = _node(split, row)
    if (own := split.labeled == node).any():
        given = (
            "" if split.classes is None else f" as {listed(dict.fromkeys(split.spelled(split.labels[own])))}"
        )
        raise GraphPoisonError(
            f"Row {split.rows[node]} is labelled{given}, so it has no prediction. Give an unlabelled row."
        )
    if not len(places := np.flatnonzero(influence.rows == node)):
        raise GraphPoisonError(
            f"No label reaches row {split.rows[node]}, so it has no prediction. Label it, or a row like it."
        )
    return int(places[0])
