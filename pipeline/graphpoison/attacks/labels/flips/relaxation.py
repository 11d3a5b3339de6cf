"""Starts for the flip search, from a relaxation in which a label may be flipped in part.

A search that changes one flip at a time cannot find flips that pay only together, such as those that outvote a
whole class. Here each label is given one new class and each row one rival class, which makes a row's margin linear
in the flips. A sigmoid of the margins then stands in for the count of rows won. It is climbed by the method of
Frank and Wolfe (1956), over fractional flips that sum to the budget, and the largest fractions are rounded up.

The climb ends near where it begins, so each start aims at other rows: first at all of them, and then at
those between one class and one rival.
"""

from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from graphpoison.attacks.labels.flips.tally import Tally, rival_score, set_labels
from graphpoison.core.arrays import Bools, Floats, Ints
from graphpoison.core.compiled import compiled, inlined
from graphpoison.victims.parts.tie_rule import TIE


@dataclass(frozen=True)
class Climb:
    """The relaxation's tuning."""

    n_steps: int = 8
    step_size: float = 0.3  # a flip needs two steps in a row to displace another
    spread: int = 2  # times the budget: the labels over which the first step spreads it
    width: float = 0.3  # of the sigmoid, as a share of a typical margin
    batch_rows: int = 200  # the fewest in the sample that gives a gradient
    rows_per_label: float = 0.3  # in that sample, where there are many labels
    steep_share: float = 0.2  # of the steepest slope: flatter rows are only sampled, however few the rows


CLIMB = Climb()


class Moves(NamedTuple):
    """The choices that make the margins linear in the flips."""

    new_classes: Ints  # (labels,) the class that each label would take
    rivals: Ints  # (rows,) the class against which each margin is measured


@inlined
def _effect(tally: Tally, moves: Moves, row: int, label: int) -> float:
    """How many times its vote the label's flip takes off the row's margin, from -2 to 2."""
    reference = tally.by_row.reference[row]
    rival = moves.rivals[row]
    old = tally.labels[label]
    new = moves.new_classes[label]
    rival_gains = int(new == rival) - int(old == rival)
    reference_gains = int(new == reference) - int(old == reference)
    return tally.direction * (rival_gains - reference_gains)


@compiled
def _write_margins(tally: Tally, moves: Moves, margins: Floats) -> None:
    for row in range(len(margins)):
        lead = tally.reference_score[row] - rival_score(tally, row, moves.rivals[row])
        margins[row] = tally.direction * lead


@compiled
def _apply_flips(tally: Tally, moves: Moves, labels: Ints, fraction: float, margins: Floats) -> None:
    """Update `margins` for flipping this fraction of each of the labels."""
    by_label = tally.by_label
    for label in labels:
        for entry in range(by_label.starts[label], by_label.starts[label + 1]):
            row = by_label.rows[entry]
            margins[row] -= fraction * by_label.votes[entry] * _effect(tally, moves, row, label)


@compiled
def _add_gradient(tally: Tally, moves: Moves, rows: Ints, slopes: Floats, gradient: Floats) -> None:
    """Add what each label's flip takes off the margins of these rows, weighted by their `slopes`."""
    by_row = tally.by_row
    for row in rows:
        for entry in range(by_row.starts[row], by_row.starts[row + 1]):
            label = by_row.voters[entry]
            gradient[label] += slopes[row] * by_row.votes[entry] * _effect(tally, moves, row, label)


@compiled
def _write_steepest_classes(tally: Tally, slopes: Floats, by_class: Floats, new_classes: Ints) -> None:
    """For each label, the new class that takes most off the margins, weighted by `slopes`."""
    by_label = tally.by_label
    for label in range(len(new_classes)):
        by_class[:] = 0
        for entry in range(by_label.starts[label], by_label.starts[label + 1]):
            row = by_label.rows[entry]
            push = tally.direction * slopes[row] * by_label.votes[entry]
            by_class[tally.best_rival[row]] += push
            by_class[tally.by_row.reference[row]] -= push
        by_class[tally.labels[label]] = -inf
        best = 0
        for new in range(len(by_class)):
            if by_class[new] > by_class[best]:
                best = new
        new_classes[label] = best


def _largest(values: Floats, allowed: Bools, count: int) -> Ints:
    places = np.flatnonzero(allowed)
    if count >= len(places):
        return places
    return places[np.argpartition(-values[places], count - 1)[:count]]


def _sampled_gradient(tally: Tally, moves: Moves, slopes: Floats, rng: np.random.Generator) -> Floats:
    """An unbiased estimate, from rows that are drawn in proportion to their slopes."""
    n_labels = len(tally.labels)
    n_drawn = max(CLIMB.batch_rows, CLIMB.rows_per_label * n_labels)
    threshold = max(slopes.sum() / n_drawn, CLIMB.steep_share * slopes.max())
    rows = np.flatnonzero(slopes > threshold * rng.random(len(slopes)))
    gradient = np.zeros(n_labels)
    _add_gradient(tally, moves, rows, np.maximum(slopes, threshold), gradient)
    return gradient


def _climb(
    tally: Tally, moves: Moves, slopes: Floats, free: Bools, budget: int, rng: np.random.Generator
) -> Ints:
    """The labels after the climb. In its first step each row counts by its entry in `slopes`."""
    clean_margins = np.empty(len(slopes))
    _write_margins(tally, moves, clean_margins)
    # Half of a row's scale is the average margin, or the sigmoid of a nearly tied row would be a step.
    scales = (np.abs(clean_margins) + np.abs(tally.margin).mean()) / 2 + TIE
    margins = clean_margins.copy()
    fractions = np.zeros(len(free))
    step_size = 1.0
    n_chosen = CLIMB.spread * budget
    for _ in range(CLIMB.n_steps):
        chosen = _largest(_sampled_gradient(tally, moves, slopes, rng), free, n_chosen)
        added = step_size * budget / len(chosen)
        fractions *= 1 - step_size
        fractions[chosen] += added
        margins += step_size * (clean_margins - margins)
        _apply_flips(tally, moves, chosen, added, margins)
        sigmoid = np.tanh(margins / (2 * CLIMB.width * scales))
        slopes = tally.by_row.weights / scales * (1 - sigmoid**2)
        step_size = CLIMB.step_size
        n_chosen = budget
    chosen = _largest(fractions, free, budget)
    labels = tally.clean_labels.copy()
    labels[chosen] = moves.new_classes[chosen]
    return labels


def row_priorities(margins: Floats, weights: Ints) -> Floats:
    """How much each row counts at the start of a climb: 0 if it is won, and less the further it is from that.

    They fall off more slowly than the sigmoid's slope, so that rows which take many flips count too.
    """
    is_open = margins > 0
    if not is_open.any():
        return np.zeros(len(margins))
    distances = np.abs(margins) / margins[is_open].mean()
    return np.where(is_open, weights / (1 + distances) ** 2, 0)


def promising_pairs(reference: Ints, rivals: Ints, priorities: Floats, count: int) -> list[Ints]:
    """For up to `count` pairs of a reference class and a best rival, their rows. Higher priorities come first."""
    _, pair_of_row = np.unique(reference * (rivals.max() + 1) + rivals, return_inverse=True)
    totals = np.bincount(pair_of_row, priorities)
    ranking = np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]
    return [np.flatnonzero(pair_of_row == pair) for pair in ranking[:count]]


class RelaxedStarts:
    """The starts on one tally. Their first direction takes a pass over all of K, and serves every budget."""

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        set_labels(tally, tally.clean_labels)
        has_votes = np.diff(tally.by_row.starts) > 0
        self._priorities = row_priorities(np.where(has_votes, tally.margin, 0), tally.by_row.weights)
        new_classes = np.empty_like(tally.labels)
        _write_steepest_classes(tally, self._priorities, np.empty(tally.n_classes), new_classes)
        self._steepest = Moves(new_classes, tally.best_rival.astype(np.int64))

    def draw(self, free: Bools, budget: int, count: int, rng: np.random.Generator) -> list[Ints]:
        """Up to `count` vectors of labels, and at least one, that each flip at most `budget` of the `free` ones."""
        tally = self._tally
        priorities = self._priorities
        if not priorities.any():
            return [tally.clean_labels.copy()]
        set_labels(tally, tally.clean_labels)
        starts = [_climb(tally, self._steepest, priorities, free, budget, rng)]
        for rows in promising_pairs(tally.by_row.reference, self._steepest.rivals, priorities, count - 1):
            aimed = np.zeros_like(priorities)
            aimed[rows] = priorities[rows]
            starts.append(_climb(tally, self._moves_to_win(rows[0]), aimed, free, budget, rng))
        return starts

    def _moves_to_win(self, row: int) -> Moves:
        """Flips into one class add up, so all labels go to the class that should take this row."""
        reference = self._tally.by_row.reference
        rivals = self._steepest.rivals
        if self._tally.direction > 0:
            winner = rivals[row]
            rivals = np.where((self._priorities > 0) & (reference != winner), winner, rivals)
        else:
            winner = reference[row]
        new_classes = np.where(self._tally.labels == winner, self._steepest.new_classes, winner)
        return Moves(new_classes, rivals)
