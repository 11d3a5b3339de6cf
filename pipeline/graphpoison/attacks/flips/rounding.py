"""Turn a preference for each flip into labels within the budget."""

import numpy as np

from graphpoison.arrays import Ints
from graphpoison.attacks.flips.objective import Board, Reals


def ranked_flips(board: Board, preference: Reals) -> tuple[Ints, Ints]:
    """Labels in falling order of `preference` (labels, classes), and the best new class of every label."""
    preference = np.where(board.labels[:, None] == np.arange(board.n_classes), -np.inf, preference)
    return np.argsort(-preference.max(axis=1), kind="stable"), preference.argmax(axis=1)


def with_flips(board: Board, chosen: Ints, new_classes: Ints) -> Ints:
    labels = board.labels.copy()
    labels[chosen] = new_classes[chosen]
    return labels


def top_flips(board: Board, preference: Reals, budget: int) -> Ints:
    """The labels after the `budget` most preferred flips."""
    order, new_classes = ranked_flips(board, preference)
    return with_flips(board, order[:budget], new_classes)
