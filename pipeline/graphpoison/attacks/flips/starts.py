"""Starting points for the swap search, chosen to lie in different valleys.

Single swaps cannot reach an attack whose flips pay only together, such as outvoting a whole class.
"""

import numpy as np

from graphpoison.arrays import Ints
from graphpoison.attacks.flips.objective import Board, Reals
from graphpoison.attacks.flips.rounding import ranked_flips, top_flips, with_flips

# T times the typical margin. At the first the loss is nearly linear; at the last it is nearly the count.
_BLUNT, _SHARP = 0.5, 12.0
_MOST_DIVISIONS = 64


def as_shares(board: Board, candidates: list[Ints]) -> Reals:
    return (np.array(candidates)[:, :, None] == np.arange(board.n_classes)).astype(np.float32)


def _by_weight(board: Board) -> Reals:
    """(labels, classes): how much each flip moves all the scores the attacker's way."""
    sharpness = np.array([0.01 / board.typical_margin], dtype=np.float32)
    return board.soft_damage(as_shares(board, [board.labels]), sharpness)[1][0]


def class_divisions(board: Board, budget: int) -> list[Ints]:
    """The weightiest labels, for each division of the budget between two classes.

    With more classes: the weightiest flips overall, and those into each single class.
    """
    weight = _by_weight(board)
    order, new_classes = ranked_flips(board, weight)
    if board.n_classes == 2:
        first, second = (order[board.labels[order] == own] for own in (0, 1))
        fewest, most = max(0, budget - len(second)), min(budget, len(first))
        sizes = np.unique(np.linspace(fewest, most, _MOST_DIVISIONS).round().astype(int))
        return [
            with_flips(board, np.r_[first[:size], second[: budget - size]], new_classes) for size in sizes
        ]
    divisions = [with_flips(board, order[:budget], new_classes)]
    for new in np.argsort(-weight.clip(min=0).sum(axis=0), kind="stable")[:_MOST_DIVISIONS]:
        order = np.argsort(-weight[:, new], kind="stable")
        divisions.append(with_flips(board, order[:budget], np.full_like(board.labels, new)))
    return divisions


def redirections(board: Board, labels: Ints) -> list[Ints]:
    """The same labels flipped, but all into one class, for each class. Flips into one class add up."""
    if board.n_classes == 2:
        return []
    popular = np.argsort(-np.bincount(labels, minlength=board.n_classes), kind="stable")[:_MOST_DIVISIONS]
    return [np.where(labels != board.labels, new, labels) for new in popular]


def row_captures(board: Board, budget: int, count: int, rng: np.random.Generator) -> list[Ints]:
    """For `count` random rows not yet won, the flips that push that one row hardest.

    Rows near it lean on the same labels, so these are attacks on one region each.
    """
    open_rows = np.flatnonzero(board.margins(board.clean) > 0)
    rows = rng.choice(open_rows, min(count, len(open_rows)), replace=False)
    return [top_flips(board, board.push_on(row), budget) for row in rows]


def relax(board: Board, budget: int, origins: list[Ints], steps: int) -> list[Ints]:
    """From each origin, climb the smooth damage over fractional flips that sum to the budget, and round.

    The steps are Frank-Wolfe's, towards the `budget` flips of steepest slope, while the loss sharpens.
    """
    shares = as_shares(board, origins)
    first = np.resize(np.geomspace(_BLUNT, _SHARP / 2, 4), len(origins))
    best, best_wins = list(origins), np.full(len(origins), -1)
    for step, sharpness in enumerate(np.geomspace(first, _SHARP, steps) / board.typical_margin):
        _, slope = board.soft_damage(shares, sharpness.astype(np.float32))
        corners = as_shares(board, [top_flips(board, chain, budget) for chain in slope])
        shares += 0.25 * (corners - shares)
        if (steps - 1 - step) % 5 == 0:
            rounded = [top_flips(board, chain, budget) for chain in shares]
            wins = board.count_wins(rounded)
            for chain in np.flatnonzero(wins > best_wins):
                best[chain], best_wins[chain] = rounded[chain], wins[chain]
    return best
