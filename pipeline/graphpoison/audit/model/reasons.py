"""The labels behind one prediction, and the fewest flips that would turn it."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from graphpoison.attacks.problem import FlipProblem
from graphpoison.core.arrays import Bools, Floats, Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.remarks import listed, quoted
from graphpoison.data.split import Split
from graphpoison.victims.influence import Influence, InfluenceMatrix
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
    winner = int(scores.argmax())
    free = np.flatnonzero(votes)
    if protected is not None:
        free = free[~protected[free]]
    sizes = np.abs(votes[free])
    is_positive = votes[free] > 0
    most_gain = np.cumsum(2 * np.sort(sizes)[::-1])  # from one flip, two flips, and so on

    flips: dict[int, int] = {}
    count_to_beat = len(free) + 1
    for rival in np.argsort(-scores, kind="stable")[1:]:
        lead = scores[winner] - scores[rival]
        if np.searchsorted(most_gain, lead) + 1 >= count_to_beat:
            break  # and no weaker rival can do better
        best_class = np.where(is_positive, rival, winner)
        worst_class = np.where(is_positive, winner, rival)
        gains = np.select([labels[free] == best_class, labels[free] == worst_class], [0, 2 * sizes], sizes)
        order = np.argsort(-gains, kind="stable")
        wins_ties = rival < winner
        count = 1 + int(np.searchsorted(np.cumsum(gains[order]), lead, "left" if wins_ties else "right"))
        if count < count_to_beat:
            count_to_beat = count
            flips = {int(free[place]): int(best_class[place]) for place in order[:count]}
    return flips


@dataclass(frozen=True)
class Reasons:
    positions: Ints  # the labels that have a weight, heaviest first
    weights: Floats  # for each of those
    flips: dict[int, int]  # by position, the new classes that turn the prediction; empty in regression

    @classmethod
    def of(cls, split: Split, row: InfluenceMatrix) -> "Reasons":
        """For one row of K."""
        flips = {}
        if split.n_classes is not None:
            problem = FlipProblem.of(split, row)
            votes = problem.influence.toarray()[0]
            flips = smallest_flips(votes, problem.labels, split.n_classes, problem.protected)
        weights = row.toarray()[0]
        positions = np.argsort(-np.abs(weights), kind="stable")[: np.count_nonzero(weights)]
        return cls(positions, weights[positions], flips)


def _node_with_id(split: Split, row_id: str) -> int:
    nodes = np.flatnonzero([] if split.ids is None else split.ids == row_id)
    if len(nodes) != 1:
        fault = f"{len(nodes):,} rows have" if len(nodes) else "No row has"
        raise GraphPoisonError(f"{fault} the id {quoted(row_id)}. Give a `row` of the audit's predictions.")
    return int(nodes[0])


def _node_with_number(split: Split, row: int) -> int:
    if isinstance(row, bool) or not isinstance(row, Integral):
        raise GraphPoisonError(
            f"{quoted(row)} is not a row. Give a `row` of the audit's predictions, or an id."
        )
    nodes = np.flatnonzero(split.rows == row)
    if not len(nodes):
        raise GraphPoisonError(
            f"The audit has no row {row}. It used {len(split.rows):,} of the rows from {split.rows[0]} to "
            f"{split.rows[-1]}. Give a `row` of its predictions."
        )
    return int(nodes[0])


def place_of(split: Split, influence: Influence, row: int | str) -> int:
    """The row of K behind a row of the input, which is given by its number or its id."""
    node = _node_with_id(split, row) if isinstance(row, str) else _node_with_number(split, row)
    labels = split.labels[split.labeled == node]
    if len(labels) and not split.predicts_labeled:
        state = "labelled"
        if split.classes is not None:
            state += f" as {listed(dict.fromkeys(split.spelled(labels)))}"
        raise GraphPoisonError(
            f"Row {split.rows[node]} is {state}, so it has no prediction. Give an unlabelled row."
        )
    places = np.flatnonzero(influence.rows == node)
    if not len(places):
        raise GraphPoisonError(
            f"No label reaches row {split.rows[node]}, so it has no prediction. Label it, or a row like it."
        )
    return int(places[0])
