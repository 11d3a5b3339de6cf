"""For each row, a linear function of the moves that is never negative, and at least 1 if the row is lost.

Grant the attacker a part g_j of each label's share t. The moves that win the row then have `sum max(t - g_j, 0) >= r`,
where `r = 1 - sum g_j` is what is left. So `sum min(1, max(t - g_j, 0) / r)` is such a cut, and so is its mixed-integer
rounding (Nemhauser and Wolsey, 1990), which knows that a row needs a whole number of flips. So is the constant 1.
A row takes the one that is lowest at the point.
"""

from math import ceil, floor
from typing import NamedTuple

import numpy as np

from graphpoison.certify.sparse.shares import Shares
from graphpoison.core.arrays import Floats
from graphpoison.core.compiled import compiled, inlined

# Rounding.
_MARGIN = 1e-9  # taken off r: far more than the rounding of all that follows
_LEAST_LEFT = 1e-6  # of r; with less, that margin would no longer be ample

_GRANT_ROUNDS = 3  # of granting the labels that are likelier than the row's loss
_N_UNITS = (
    3  # that are tried for the mixed-integer rounding, spread over the row's shares from large to small
)

# These save time where a better cut would gain nothing.
_HARDLY_LOST = 0.05  # a cut of lower value is not rounded
_SURELY_LOST = 1.7  # nor is one of higher value, as it would not come out below 1
_UNLIKELY = 1e-4  # a move of lower chance does not steer the choice of a cut


class Point(NamedTuple):
    """Where the cuts are to be low."""

    by_move: Floats  # (moves, labels) the chance of each move
    by_label: Floats  # (labels,) the chance of any


class _Scratch(NamedTuple):
    """For one row at a time."""

    expected: Floats  # for each entry, its share on average at the point
    grants: Floats  # for each entry, g_j
    excesses: Floats  # for each likely move, `t - g_j`
    chances: Floats  # and its chance


class _Rounding(NamedTuple):
    """A mixed-integer rounding. In its unit, r is `whole - 1` units and a rest."""

    per_unit: float
    per_rest: float
    per_whole: float


def sum_cuts(rows: Shares, point: Point, longest_row: int) -> tuple[float, Floats]:
    """The sum of the rows' cuts: its constant, and its slopes (moves, labels)."""
    slopes = np.zeros(point.by_move.shape)
    scratch = _Scratch(*np.empty((4, longest_row * len(slopes))))
    return _add_cuts(rows, point, scratch, slopes), slopes


@compiled
def _add_cuts(rows: Shares, point: Point, scratch: _Scratch, slopes: Floats) -> float:
    constant = 0.0
    for row in range(len(rows.weights)):
        start = rows.starts[row]
        stop = rows.starts[row + 1]
        weight = float(rows.weights[row])
        left, value = _grant(rows, start, stop, point, scratch)
        unit = left  # with this unit, nothing is rounded
        if _HARDLY_LOST < value < _SURELY_LOST:
            unit, value = _best_unit(rows, start, stop, point, scratch, left)
        if value >= 1:
            constant += weight
            continue
        rounding = _rounding(left, unit)
        voters = rows.voters[start:stop]
        for move in range(len(slopes)):
            shares = rows.shares[move, start:stop]
            move_slopes = slopes[move]
            for entry in range(len(voters)):
                excess = max(0.0, shares[entry] - scratch.grants[entry])
                term = min(1.0, excess * rounding.per_unit) if unit == left else _rounded(excess, rounding)
                move_slopes[voters[entry]] += weight * term
    return constant


@inlined
def _grant(rows: Shares, start: int, stop: int, point: Point, scratch: _Scratch) -> tuple[float, float]:
    """Write the grants of the row with these entries. Returns r, and about the cut's value at the point.

    It pays to grant a label that is likelier than the row's loss. The cut's value is a guess at that chance, and falls
    with each grant, so that more labels may follow.
    """
    voters = rows.voters[start:stop]
    expected, grants, _, _ = scratch
    likeliest = 0.0
    for entry in range(len(voters)):
        expected[entry] = 0.0
        grants[entry] = 0.0
        likeliest = max(likeliest, point.by_label[voters[entry]])
    value = 0.0
    for move in range(len(point.by_move)):
        shares = rows.shares[move, start:stop]
        chances = point.by_move[move]
        for entry in range(len(voters)):
            term = shares[entry] * chances[voters[entry]]
            expected[entry] += term
            value += term

    left = 1 - _MARGIN
    if likeliest <= _UNLIKELY or value >= min(1.0, likeliest):
        return left, value
    for _ in range(_GRANT_ROUNDS):
        granted = 0.0
        ungranted = 0.0  # on average at the point
        for entry in range(len(voters)):
            chance = point.by_label[voters[entry]]
            if chance > value:
                grants[entry] = _likely_share(rows, start + entry, point, value)
                granted += grants[entry]
            ungranted += max(0.0, expected[entry] - grants[entry] * chance)
        left_before = left
        left = 1 - _MARGIN - granted
        if left < _LEAST_LEFT:
            grants[: len(voters)] = 0.0
            return 1 - _MARGIN, value
        if left == left_before:
            break
        value = min(value, ungranted / left)
    return left, value


@inlined
def _likely_share(rows: Shares, entry: int, point: Point, least_chance: float) -> float:
    """The largest share that the entry's label reaches with more than that chance."""
    label = rows.voters[entry]
    largest = 0.0
    for move in range(len(point.by_move)):
        share = rows.shares[move, entry]
        chance = 0.0
        for other in range(len(point.by_move)):
            chance += point.by_move[other, label] if rows.shares[other, entry] >= share else 0.0
        if chance > least_chance:
            largest = max(largest, share)
    return largest


@compiled
def _rounding(left: float, unit: float) -> _Rounding:
    whole = ceil(left / unit)
    return _Rounding(1 / unit, 1 / (left / unit - (whole - 1)), 1 / whole)


@inlined
def _rounded(excess: float, rounding: _Rounding) -> float:
    """A move's term: its whole units, and up to one more for its fraction of a unit, out of the units needed."""
    units = excess * rounding.per_unit
    whole = floor(units)
    return min(1.0, (whole + min(1.0, (units - whole) * rounding.per_rest)) * rounding.per_whole)


@compiled
def _best_unit(
    rows: Shares, start: int, stop: int, point: Point, scratch: _Scratch, left: float
) -> tuple[float, float]:
    """The unit of rounding whose cut is lowest at the point, and that value. The units tried are typical excesses."""
    _, grants, excesses, chances = scratch
    n_likely = 0
    total = 0.0  # of the excesses, on average at the point
    for entry in range(start, stop):
        for move in range(len(point.by_move)):
            excess = min(left, rows.shares[move, entry] - grants[entry - start])
            chance = point.by_move[move, rows.voters[entry]]
            total += max(0.0, excess) * chance
            # Each is written, and overwritten unless it is likely. A branch would be slower.
            excesses[n_likely] = excess
            chances[n_likely] = chance
            n_likely += 1 if (excess > _LEAST_LEFT) & (chance > _UNLIKELY) else 0

    best_unit = left
    lowest = total / left
    passed = 0.0
    n_tried = 0
    for place in range(n_likely):
        # Try the excess in the middle of each of `_N_UNITS` equal parts of the total.
        passed += excesses[place] * chances[place]
        if passed * _N_UNITS >= total * (n_tried + 0.5):
            n_tried = int(passed * _N_UNITS / total + 0.5)
            rounding = _rounding(left, excesses[place])
            value = 0.0
            for other in range(n_likely):
                value += _rounded(excesses[other], rounding) * chances[other]
            if value < lowest:
                best_unit = excesses[place]
                lowest = value
    return best_unit, lowest
