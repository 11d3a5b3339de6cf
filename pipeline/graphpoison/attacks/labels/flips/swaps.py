"""Local search on a table of votes: take one flip back, and make the best of all flips in its place.

One pass over the table counts the wins of every possible flip, so a descent can end at a set that no single swap
improves. Its `work` is in the units of `Scores.work`.
"""

from dataclasses import replace

import numpy as np

from graphpoison.attacks.labels.flips.objective import (
    Candidates,
    Objective,
    Scores,
    best_on_all_rows,
    wins_on_all_rows,
)
from graphpoison.attacks.labels.flips.table import VoteTable
from graphpoison.core.arrays import Ints
from graphpoison.core.resources import in_threads

_WORTH_THREADS = 3_000  # rows; below it a swap is over before another thread has woken


def _with_one_flip_less(table: VoteTable, labels: Ints) -> Ints:
    """The labels, and then a copy of them without each of their flips."""
    flipped = table.flipped(labels)
    fewer = np.tile(labels, (len(flipped) + 1, 1))
    fewer[np.arange(len(flipped)) + 1, flipped] = table.labels[flipped]
    return fewer


def rows_lost_without(scores: Scores, labels: Ints) -> Ints:
    """For each flip of `labels`, the rows lost by taking back that one alone."""
    wins = scores.wins_of_each(_with_one_flip_less(scores.table, labels))
    return wins[0] - wins[1:]


def _fill(objective: Objective, scores: Scores, labels: Ints, work: float) -> int:
    """Add the best flip to `labels` for as long as the budget lasts and it wins rows. Returns their wins."""
    wins = scores.wins(labels)
    while len(objective.table.flipped(labels)) < objective.budget and scores.work < work:
        options = objective.wins_by_flip(scores, labels)
        label, new = np.unravel_index(options.argmax(), options.shape)
        if options[label, new] <= wins:
            break
        labels[label] = new
        wins = int(options[label, new])
    return wins


def fitted(objective: Objective, labels: Ints, work: float) -> Ints:
    """An attack on another budget or protection, cut down or filled up to the objective's."""
    table = objective.table
    scores = Scores(table)
    labels = np.where(objective.free, labels, table.labels)
    while len(flipped := table.flipped(labels)) > objective.budget:
        weakest = flipped[rows_lost_without(scores, labels).argmin()]
        labels[weakest] = table.labels[weakest]
    _fill(objective, scores, labels, scores.work + work)
    return labels


def descend(objective: Objective, labels: Ints, work: float) -> Ints:
    """Add, drop and swap single flips until none of these wins more rows, or `work` is spent."""
    table = objective.table
    scores = Scores(table)
    labels = labels.copy()
    wins = _fill(objective, scores, labels, work)
    tried_in_vain = 0
    while tried_in_vain < len(flipped := table.flipped(labels)) and wins < table.total_weight:
        for label in flipped[np.argsort(rows_lost_without(scores, labels), kind="stable")]:
            if tried_in_vain >= len(flipped) or scores.work >= work:
                return labels
            trial = labels.copy()
            trial[label] = table.labels[label]
            trial_wins = _fill(objective, scores, trial, work=np.inf)
            if trial_wins > wins:
                labels = trial
                wins = trial_wins
                tried_in_vain = 0
            else:
                tried_in_vain += 1
    return labels


def descend_from(objective: Objective, starts: list[Ints], work: float) -> list[Ints]:
    """`descend` from each start, with this much work for each."""
    if objective.table.n_rows < _WORTH_THREADS:
        return [descend(objective, labels, work) for labels in starts]
    return in_threads(lambda labels: descend(objective, labels, work), starts)


def overshoot(objective: Objective, starts: list[Ints], n_extra: int, work: float) -> list[Ints]:
    """Descend with `n_extra` flips more than allowed, take back the least useful ones, and descend again.

    Flips that pay only together can enter this way, which no single swap lets in.
    """
    too_many = descend_from(replace(objective, budget=objective.budget + n_extra), starts, work)
    return descend_from(objective, [fitted(objective, labels, work) for labels in too_many], work)


def leaders(table: VoteTable, candidates: Candidates, count: int) -> list[Ints]:
    """The best `count` distinct candidates, best first."""
    distinct = list({labels.tobytes(): labels for labels in candidates}.values())
    order = np.argsort(-Scores(table).wins_of_each(distinct), kind="stable")
    return [distinct[index] for index in order[:count]]


def without_needless_flips(table: VoteTable, labels: Ints) -> Ints:
    """Take back flips until each one that is left wins a row, judged on all rows of the problem."""
    while len(flipped := table.flipped(labels)):
        wins = wins_on_all_rows(table, _with_one_flip_less(table, labels))
        lost = wins[0] - wins[1:]
        needless = flipped[np.argsort(lost, kind="stable")][: np.count_nonzero(lost <= 0)]
        if len(needless) == 0:
            break
        # Flips that can each go may not all go together, so try the first one, the first two, and so on.
        fewer = np.tile(labels, (len(needless), 1))
        for place, label in enumerate(needless):
            fewer[place:, label] = table.labels[label]
        labels = best_on_all_rows(table, fewer)
    return labels
