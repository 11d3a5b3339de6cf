"""The optimal flips, by trying every set within the budget.

Each set is a *prefix* of flips and one last flip of a later label. One pass over K counts the wins of all the last
flips of a prefix, so only the prefixes are enumerated one by one.
"""

from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from graphpoison.attacks.labels.flips.objective import Scores
from graphpoison.attacks.labels.flips.table import tables_in_turn
from graphpoison.attacks.problem import FlipProblem, LabelAttack
from graphpoison.core.arrays import Ints, row_blocks
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option

MOST_FLIP_SETS = 2_000_000  # a count is held for each, and more would take minutes
_BATCH_CELLS = 1 << 16  # counts of one batch, which stay in the processor's cache


def count_flip_sets(n_flippable: int, n_classes: int, budget: int) -> int:
    """The ways to change at most `budget` labels. Counting stops once it passes `MOST_FLIP_SETS`."""
    total = 1
    of_this_size = 1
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
        f"or {option('solver', 'auto')}."
    )


def _prefixes(labels: Ints, n_classes: int, depth: int) -> Iterator[tuple[Ints, Ints]]:
    """In batches, every set of at most `depth` flips that leaves a later label to flip.

    Yields the labels (sets, labels), and for each set the first label after its last flip. Smaller sets come first.
    """
    yield labels[None], np.zeros(1, dtype=np.int64)
    for size in range(1, depth + 1):
        shifts = np.array(list(product(range(1, n_classes), repeat=size)))
        subsets = np.array(list(combinations(range(len(labels) - 1), size)))
        for block in row_blocks(len(subsets) * len(shifts), len(labels) * n_classes, _BATCH_CELLS):
            subset, shift = np.divmod(np.arange(block.start, block.stop), len(shifts))
            chosen = subsets[subset]
            prefixes = np.tile(labels, (len(subset), 1))
            np.put_along_axis(prefixes, chosen, (labels[chosen] + shifts[shift]) % n_classes, axis=1)
            yield prefixes, chosen[:, -1] + 1


def _flip_set_at(index: int, labels: Ints, n_classes: int, budget: int) -> Ints:
    """The labels of one set, by its place among all: by prefix, then by last label, then by its class."""
    place, new = divmod(index, n_classes)
    for prefixes, firsts in _prefixes(labels, n_classes, budget - 1):
        last_flips = np.argwhere(np.arange(len(labels)) >= firsts[:, None])
        if place < len(last_flips):
            prefix, label = last_flips[place]
            found: Ints = prefixes[prefix].copy()
            found[label] = new
            return found
        place -= len(last_flips)
    raise IndexError(index)


def exhaustive(problem: FlipProblem) -> LabelAttack:
    """Maximise the damage of at most `budget` flips exactly, with as few flips as that takes."""
    n_flippable = int(problem.flippable.sum())
    check_exhaustive_size(n_flippable, problem.n_classes, problem.budget)
    budget = min(problem.budget, n_flippable)
    details = {"flip_sets": float(count_flip_sets(n_flippable, problem.n_classes, budget))}
    if budget == 0:
        return LabelAttack(problem.labels.astype(np.int64), details=details)

    # Totals run over blocks of rows, so that K is never held whole.
    places = np.arange(n_flippable)
    clean_wins = 0
    wins = np.zeros(1, dtype=np.int64)
    for table in tables_in_turn(problem):
        scores = Scores(table)
        clean_wins += scores.wins(table.labels)
        batches = [
            scores.wins_after(prefixes, firsts)[places >= firsts[:, None]]
            for prefixes, firsts in _prefixes(table.labels, problem.n_classes, budget - 1)
        ]
        wins = wins + np.concatenate(batches)

    if wins.max() <= clean_wins:
        return LabelAttack(problem.labels.astype(np.int64), details=details)
    labels = _flip_set_at(int(wins.argmax()), table.labels, problem.n_classes, budget)
    return LabelAttack(table.spell_out(labels), details=details)
