"""The optimal flips, by trying every set within the budget."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from graphpoison.arrays import Floats, Ints
from graphpoison.attacks.flips.checks import check_flip_problem
from graphpoison.attacks.flips.objective import Board
from graphpoison.attacks.flips.sampling import arenas_in_turn
from graphpoison.attacks.problem import FlipProblem, LabelAttack
from graphpoison.errors import GraphPoisonError

MOST_FLIP_SETS = 2_000_000


def count_flip_sets(n_flippable: int, n_classes: int, budget: int) -> int:
    """The ways to change at most `budget` labels. Counting stops once it passes `MOST_FLIP_SETS`."""
    total = of_this_size = 1
    for size in range(1, min(budget, n_flippable) + 1):
        of_this_size = of_this_size * (int(n_flippable) - size + 1) * (int(n_classes) - 1) // size
        total += of_this_size
        if total > MOST_FLIP_SETS:
            break
    return total


def check_exhaustive_size(n_flippable: int, n_classes: int, budget: int) -> None:
    """Refuse a search over more than `MOST_FLIP_SETS` sets of flips."""
    if count_flip_sets(n_flippable, n_classes, budget) <= MOST_FLIP_SETS:
        return
    fits = 0
    while count_flip_sets(n_flippable, n_classes, fits + 1) <= MOST_FLIP_SETS:
        fits += 1
    raise GraphPoisonError(
        f"Exhaustive search stops at {MOST_FLIP_SETS:,} sets of flips, and {budget} flips among "
        f"{n_flippable:,} labels of {n_classes} classes make more. Use a budget of at most {fits}, "
        "or solver=auto."
    )


def _stems(board: Board, labels: Ints, state: Floats, first: int, depth: int) -> Iterator[tuple[int, int]]:
    """Step `labels` and `state`, in place, through every set of at most `depth` flips from label `first` on.

    Yields the flips to spare, and the first label after the set's last flip.
    """
    yield depth, first
    if depth == 0:
        return
    for label in range(first, len(labels) - 1):
        own = board.labels[label]
        for new in range(board.n_classes):
            if new != own:
                labels[label] = new
                board.move(state, label, own, new)
                yield from _stems(board, labels, state, label + 1, depth - 1)
                board.move(state, label, new, own)
        labels[label] = own


def exhaustive(problem: FlipProblem) -> LabelAttack:
    """Maximise the damage of at most `budget` flips exactly, with as few flips as that takes."""
    check_flip_problem(problem)
    n_flippable = int(problem.flippable.sum())
    check_exhaustive_size(n_flippable, problem.n_classes, problem.budget)
    budget = min(problem.budget, n_flippable)
    details = {"flip_sets": float(count_flip_sets(n_flippable, problem.n_classes, budget))}
    if budget == 0:
        return LabelAttack(problem.labels.astype(np.int64), details=details)

    # Each set is a stem and one later flip, and all last flips of a stem are counted at once.
    # Totals run over blocks of rows, so that K is never held whole.
    gain_over_clean = np.zeros(1, dtype=np.int64)
    for arena in arenas_in_turn(problem):
        board = arena.board
        labels, state = board.labels.copy(), board.clean.copy()
        clean_wins = board.wins(state)
        tails = [board.only(slice(first, None)) for first in range(n_flippable if budget > 1 else 1)]
        gains, spares = [], []
        for spare, first in _stems(board, labels, state, 0, budget - 1):
            gains.append(tails[first].wins_after(state).ravel() - clean_wins)
            spares.append(spare)
        gain_over_clean = gain_over_clean + np.concatenate(gains)

    if gain_over_clean.max() <= 0:
        return LabelAttack(problem.labels.astype(np.int64), details=details)
    lengths = [len(part) for part in gains]
    best = int(np.argmax(gain_over_clean * budget + np.repeat(spares, lengths)))
    stem = int(np.searchsorted(np.cumsum(lengths), best, side="right"))
    _, first = next(islice(_stems(board, labels, state, 0, budget - 1), stem, None))
    later, new = divmod(best - sum(lengths[:stem]), board.n_classes)
    labels[first + later] = new
    return LabelAttack(arena.spell_out(labels), details=details)
