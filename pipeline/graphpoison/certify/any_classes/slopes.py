"""Sum the cuts of a tile's rows, to a *slope* for every move.

Here the labels lie side by side in the lanes, so a row that is settled costs nothing. A row tells its two nearest
rivals apart, and takes every other to be as near as the third.
"""

from typing import TypeAlias

import numpy as np

from graphpoison.certify.any_classes.cuts import CAP, GRANTED, PAD, PRICE, RATIO, SCALE
from graphpoison.certify.any_classes.needs import FIRST, OF_FIRST, OF_SECOND, SECOND, THIRD
from graphpoison.certify.any_classes.tiles import LANES
from graphpoison.certify.singles import ONE, ZERO, clip
from graphpoison.core.arrays import Floats, Ints, Singles
from graphpoison.core.compiled import compiled

Single: TypeAlias = np.float32
# How many labels are granted; a vote's factors for the three nearest rivals; the price; the price plus the cap.
Cut: TypeAlias = tuple[Single, tuple[Single, Single, Single], Single, Single]

_SUM_PAD = 1 + (LANES + 8) * 2.0**-23  # for a tile's sum in float32. No term is negative
_UNLIKELY = np.float32(2**30)  # a place beyond every likely label, so that it is never granted


@compiled
def mark_labels(labels: Ints, own: int, likely: Ints, marks: Singles) -> None:
    """Write each label's class, and then its place among the `likely` from 1 on, negated if the class is `own`."""
    for label in range(len(labels)):
        marks[0, label], marks[1, label] = labels[label], -_UNLIKELY if labels[label] == own else _UNLIKELY
    for place in range(len(likely)):
        marks[1, likely[place]] = -place - 1 if labels[likely[place]] == own else place + 1


@compiled
def _add_positive(
    votes: Singles, places: Singles, cut: Cut, to_any: Singles, to_first: Singles, to_second: Singles
) -> None:
    """Add a row's terms for its positive votes: for a move to any rival, and what the two nearest get beyond that.

    Such a vote counts for the rival that it joins. If it leaves the row's class, it counts for every rival.
    """
    granted, (first, second, third), low, high = cut
    own_first, own_second, own_third = first + first, max(first, second + second), max(first, third + third)
    for label in range(len(votes)):
        vote, place = votes[label], places[label]
        vote, is_own = vote if abs(place) > granted else ZERO, place < 0
        term = clip(vote * (own_third if is_own else third), low, high)
        to_any[label] += term - low
        to_first[label] += clip(vote * (own_first if is_own else first), low, high) - term
        to_second[label] += clip(vote * (own_second if is_own else second), low, high) - term


@compiled
def _add_negative(
    votes: Singles, marks: Singles, cut: Cut, rivals: tuple[Single, Single], to_any: Singles, to_own: Singles
) -> None:
    """A negative vote counts for the rival that it leaves. If it joins the row's class, it counts for every rival."""
    granted, (first, second, third), low, high = cut
    own_first, own_second, own_third = first + first, max(first, second + second), max(first, third + third)
    classes, places = marks[0], marks[1]
    for label in range(len(votes)):
        vote, is_first, is_second = -votes[label], classes[label] == rivals[0], classes[label] == rivals[1]
        vote = vote if places[label] > granted else ZERO
        to_any[label] += clip(vote * (first if is_first else second if is_second else third), low, high) - low
        factor = own_first if is_first else own_second if is_second else own_third
        to_own[label] += clip(vote * factor, low, high) - low


@compiled
def _add_for_two(votes: Singles, places: Singles, cut: Cut, to_other: Singles) -> None:
    """With two classes a label has one move, and its vote counts twice: for the rival if it leaves the row's class."""
    granted, (first, _, _), low, high = cut
    for label in range(len(votes)):
        vote, place = votes[label], places[label]
        vote = vote if abs(place) > granted else ZERO
        to_other[label] += clip(vote * (first + first if place < 0 else -first - first), low, high) - low


@compiled
def sum_tile(
    votes: Singles,
    weights: Ints,
    own: int,
    signed: bool,
    marks: Singles,
    nearest: Singles,
    cuts: Singles,
    sums: Singles,
    slopes: Floats,
) -> int:
    """Add the cuts of the rows within reach to `slopes` (classes, labels). `sums` has two more lines.

    Returns the weight of the rows whose cut is 1 or more at the point. They are left out, and count as lost.
    """
    n_classes, uncut = len(slopes), 0
    for line in range(n_classes + 1):
        for label in range(sums.shape[1]):
            sums[line, label] = ZERO
    to_any, nowhere = sums[n_classes], np.float32(n_classes + 1)
    for lane in range(len(weights)):
        if nearest[FIRST, lane] == 0:
            continue
        if cuts[RATIO, lane] >= 1:
            uncut += weights[lane]
            continue
        weight = np.float32(weights[lane])
        scale, low = weight * cuts[SCALE, lane], weight * cuts[PRICE, lane]
        factors = scale * nearest[FIRST, lane], scale * nearest[SECOND, lane], scale * nearest[THIRD, lane]
        cut = cuts[GRANTED, lane], factors, low, (low + weight * min(cuts[CAP, lane], ONE)) * PAD
        if n_classes == 2:
            _add_for_two(votes[lane], marks[1], cut, sums[own])
            continue
        first, second = nearest[OF_FIRST, lane], nearest[OF_SECOND, lane] if factors[1] > 0 else nowhere
        _add_positive(votes[lane], marks[1], cut, to_any, sums[int(first)], sums[int(second)])
        if signed:
            _add_negative(votes[lane], marks, cut, (first, second), to_any, sums[own])
    for new in range(n_classes):
        is_rival, out, extra = np.float32(new != own), slopes[new], sums[own if n_classes == 2 else new]
        for label in range(len(out)):
            out[label] += _SUM_PAD * (is_rival * to_any[label] + extra[label])
    return uncut
