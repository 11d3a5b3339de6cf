"""Improve a set of flips by simulated annealing (Kirkpatrick, Gelatt and Vecchi, 1983).

A move takes one flip back and draws its replacement from a few proposals, among which is the flip itself. The
chances are those of a heat bath: in proportion to exp(gain / temperature). A move reads only the columns of K that
it tries, so its cost does not grow with the rest of a sparse K.
"""

from math import ceil, log, log2
from typing import NamedTuple

import numpy as np

from graphpoison.attacks.labels.flips.tally import Tally, gain, relabel, set_labels, worth_of_flips
from graphpoison.core.arrays import Bools, Ints
from graphpoison.core.compiled import compiled, inlined
from graphpoison.core.progress import progress


class Schedule(NamedTuple):
    """The annealing's tuning. The temperature falls geometrically from its first value to its last."""

    first_temperature: float = 0.15  # as a share of the rows that an average flip wins
    last_temperature: float = 0.02
    n_proposals: int = 12  # in each move
    far_share: float = 0.1  # of the proposals: those made near a random label, and not near a flip
    # A proposal draws so many votes, and more for a long column: about the cost of counting its gain afterwards.
    fewest_draws: int = 4
    votes_per_draw: int = 32


SCHEDULE = Schedule()
_NONE = -1  # in place of a label: no proposal, or a part of the budget that is not spent
_MODULUS = 2**31 - 1  # of the random numbers


@inlined
def _uniform(state: Ints) -> float:
    """A random number strictly between 0 and 1, by the generator of Park and Miller."""
    state[0] = state[0] * 48271 % _MODULUS
    return state[0] / _MODULUS


@inlined
def _below(state: Ints, count: int) -> int:
    return int(_uniform(state) * count)


@inlined
def _gumbel(state: Ints) -> float:
    """The largest of several gains, each with this noise times the temperature, is a draw from the heat bath."""
    return -log(-log(_uniform(state)))


@compiled
def _propose(
    tally: Tally, free: Bools, near: int, schedule: Schedule, state: Ints
) -> tuple[int | np.int64, int]:
    """A label that shares a row with the label `near`, and the class with which it would push that row hardest.

    Votes are drawn until one is accepted, the more likely the more of its row's margin it would take.
    """
    by_row = tally.by_row
    first = tally.by_label.starts[near]
    n_rows = tally.by_label.starts[near + 1] - first
    proposal: tuple[int | np.int64, int] = (_NONE, _NONE)
    best_odds = 0.0
    for _ in range(min(n_rows, schedule.fewest_draws + n_rows // schedule.votes_per_draw)):
        row = tally.by_label.rows[first + _below(state, n_rows)]
        if tally.margin[row] < 0:
            continue
        # The rank is log-uniform, which favours the row's largest votes.
        n_votes = by_row.starts[row + 1] - by_row.starts[row]
        entry = by_row.starts[row] + int((n_votes + 1.0) ** _uniform(state)) - 1
        label = np.int64(by_row.voters[entry])
        new = by_row.reference[row]
        if by_row.votes[entry] * tally.direction > 0:
            new = tally.best_rival[row]
        if not free[label] or tally.labels[label] != tally.clean_labels[label] or tally.labels[label] == new:
            continue
        odds = (2 * by_row.votes[entry] / tally.margin[row]) ** 2 / _uniform(state)
        if odds > best_odds:
            best_odds = odds
            proposal = (label, new)
        if odds > 1:
            break
    return proposal


@compiled
def _move(tally: Tally, free: Bools, flips: Ints, temperature: float, schedule: Schedule, state: Ints) -> int:
    """Draw a replacement for a random one of the `flips`. Returns the change in the rows won."""
    place = _below(state, len(flips))
    chosen = flips[place]
    chosen_class = _NONE
    best_gain = 0.0
    change = 0
    if chosen != _NONE:
        chosen_class = tally.labels[chosen]
        change += relabel(tally, chosen, tally.clean_labels[chosen])
        best_gain = gain(tally, chosen, chosen_class) + temperature * _gumbel(state)
    for _ in range(schedule.n_proposals):
        near = flips[_below(state, len(flips))]
        if near == _NONE or _uniform(state) < schedule.far_share:
            near = _below(state, len(free))
        label, new = _propose(tally, free, near, schedule, state)
        if label == _NONE or (label == chosen and new == chosen_class):
            continue
        noisy_gain = gain(tally, label, new) + temperature * _gumbel(state)
        if noisy_gain > best_gain:
            best_gain = noisy_gain
            chosen = label
            chosen_class = new
    flips[place] = chosen
    if chosen != _NONE:
        change += relabel(tally, chosen, chosen_class)
    return change


@compiled
def _cool(
    tally: Tally,
    free: Bools,
    flips: Ints,
    n_moves: int,
    unit: float,
    schedule: Schedule,
    state: Ints,
    best: Ints,
) -> None:
    """Run the schedule, with temperatures in `unit` rows. `best` (2, budget) gets the best flips and their classes."""
    temperature = unit * schedule.first_temperature
    cooling = (schedule.last_temperature / schedule.first_temperature) ** (1 / n_moves)
    above_best = 0
    for _ in range(n_moves):
        above_best += _move(tally, free, flips, temperature, schedule, state)
        if above_best > 0:
            above_best = 0
            for place in range(len(flips)):
                best[0, place] = flips[place]
                best[1, place] = tally.labels[flips[place]]
        temperature *= cooling


class _Candidate(NamedTuple):
    wins: int
    labels: Ints


def _best_first(candidates: list[_Candidate]) -> list[_Candidate]:
    return sorted(candidates, key=lambda candidate: -candidate.wins)


def _anneal(
    tally: Tally,
    labels: Ints,
    free: Bools,
    budget: int,
    n_moves: int,
    wins_per_flip: float,
    rng: np.random.Generator,
) -> Ints:
    """The best labels met in `n_moves` moves from `labels`, which flip at most `budget` of the `free` ones.

    `wins_per_flip` is about what a flip of a good attack wins, and sets the temperature.
    """
    set_labels(tally, labels)
    flipped = np.flatnonzero(labels != tally.clean_labels)
    flips = np.append(flipped, np.full(budget - len(flipped), _NONE))
    best = np.array([flips, labels[flips]])
    _cool(tally, free, flips, n_moves, wins_per_flip, SCHEDULE, rng.integers(1, _MODULUS, size=1), best)
    flipped, classes = best[:, best[0] != _NONE]
    found = tally.clean_labels.copy()
    found[flipped] = classes
    return found


def race(
    tally: Tally, starts: list[Ints], free: Bools, budget: int, n_moves: float, rng: np.random.Generator
) -> list[Ints]:
    """Share `n_moves` among the starts by successive halving: the better half goes on, with twice the moves each.

    Returns the answers of all rounds, best first.
    """
    clean_wins = tally.wins(tally.clean_labels)
    field = [_Candidate(tally.wins(labels), labels) for labels in starts]
    wins_per_flip = max(1.0, (_best_first(field)[0].wins - clean_wins) / budget)
    n_rounds = max(1, ceil(log2(len(starts))))
    found = []
    with progress("Searching flips", n_rounds) as bar:
        for _ in range(n_rounds):
            field = _best_first(field)[: ceil(len(field) / 2)]
            moves_each = ceil(n_moves / n_rounds / len(field))
            for place, candidate in enumerate(field):
                labels = _anneal(tally, candidate.labels, free, budget, moves_each, wins_per_flip, rng)
                field[place] = _Candidate(tally.wins(labels), labels)
            found += field
            bar.update()
    return [candidate.labels for candidate in _best_first(found)]


def cost_of_move(tally: Tally) -> float:
    """In votes read. Labels are proposed about as often as their columns are long."""
    lengths = np.diff(tally.by_label.starts)
    typical_length = (lengths @ lengths) / max(1, lengths.sum())
    overhead = 14  # drawing a proposal takes as long as reading so many votes
    relabelling = 10 * typical_length  # two columns, whose votes are slower to apply than to read
    return float(SCHEDULE.n_proposals * (typical_length + overhead) + relabelling)


def within_budget(tally: Tally, labels: Ints, free: Bools, budget: int) -> Ints:
    """`labels` without the flips that are not `free`, and without the least useful ones beyond the budget."""
    labels = np.where(free, labels, tally.clean_labels)
    while len(flipped := np.flatnonzero(labels != tally.clean_labels)) > budget:
        by_worth = flipped[np.argsort(worth_of_flips(tally, labels)[flipped], kind="stable")]
        # Each flip that goes changes the worth of the others, so only a part of the excess goes at once.
        weakest = by_worth[: 1 + (len(flipped) - budget) // 4]
        labels[weakest] = tally.clean_labels[weakest]
    return labels


def without_idle_flips(tally: Tally, labels: Ints) -> Ints:
    """Take back flips until each one that is left wins a row of the tally."""
    set_labels(tally, labels)
    while True:
        before = tally.labels.copy()
        for label in np.flatnonzero(before != tally.clean_labels).tolist():
            if gain(tally, label, tally.clean_labels[label]) >= 0:
                relabel(tally, label, tally.clean_labels[label])
        if np.array_equal(before, tally.labels):
            return before
