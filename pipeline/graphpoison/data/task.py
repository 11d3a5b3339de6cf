"""Whether labels that are numbers name classes or are regression targets.

The rules rest on which values occur and on the broad shape of their counts. Changing a few labels to other
classes seldom moves either, and `task_premise` says how many it takes at least.
"""

from bisect import bisect_left
from dataclasses import replace
from functools import partial
from math import inf, sqrt
from typing import Literal, NamedTuple

import numpy as np

from graphpoison.core.arrays import Floats, Ints
from graphpoison.core.options import option
from graphpoison.data.io import limits
from graphpoison.data.premises import Premise

_FEW = 10  # so few values are classes whatever their counts: their shape could be chance
_SEVERAL = 30  # up to here any values that recur are classes; more must be numbered from about 0
_LARGEST_FIRST_NUMBER = 3  # classes count from 0 or 1, but the first few may have no label
_COVERED = 0.6  # the share of the numbers up to the largest that must occur
_BINS = 30  # about so many in the histogram of values, so that each holds enough to show a shape
# Von Neumann's ratio compares neighbouring bins: about 1 for counts in arbitrary order, near 0 if they are smooth.
_SMOOTH_RATIO = 0.4
_CHANCE_VARIANCE = 0.25  # of the square root of a Poisson count


class TaskGuess(NamedTuple):
    are_classes: bool
    is_doubtful: bool = False


def guess_task(numbers: Floats) -> TaskGuess:
    """The rules of the table in docs/input.md, for labels that are all finite numbers."""
    values = np.unique(numbers)
    n_values = len(values)
    lowest, highest = values[[0, -1]].tolist()
    recur = 2 * n_values <= len(numbers)
    if (values != np.round(values)).any():
        return TaskGuess(are_classes=n_values <= 2 and recur)
    if n_values <= 2:
        return TaskGuess(are_classes=True)

    starts_near_0 = -1 <= lowest <= _LARGEST_FIRST_NUMBER
    are_numbered = starts_near_0 and highest <= len(numbers) and n_values >= _COVERED * (highest + 1)
    if n_values > _SEVERAL:
        if not are_numbered or n_values > limits.MAX_CLASSES:
            return TaskGuess(are_classes=False)
        return TaskGuess(are_classes=recur and _shape(numbers) == "rough", is_doubtful=True)

    are_consecutive = highest - lowest == n_values - 1
    if not (recur or are_numbered or are_consecutive):
        return TaskGuess(are_classes=False)
    shape = _shape(numbers) if n_values > _FEW else "rough"
    could_be_marks = n_values > _FEW // 2 and lowest > 1  # such as a wine's quality, from 3 to 8
    return TaskGuess(are_classes=shape != "bell", is_doubtful=shape != "rough" or could_be_marks)


def task_premise(numbers: Floats, are_classes: bool) -> Premise:
    """The premise that `guess_task` keeps the answer that it gave for these labels."""
    task = "classification" if are_classes else "regression"
    claim = f"the task, which was told from the labels' values, stays {task}"
    premise = Premise(claim, f"Set {option('task', task)}.", settings={"task": task})
    counts = np.unique(numbers, return_counts=True)[1]
    if not are_classes:
        n_labels = _changes_to_classes(numbers, counts)
        return replace(premise, n_labels=n_labels, distance=_distance_to_classes(numbers))
    n_spare = len(numbers) - 2 * len(counts)  # labels beyond those that make the values recur
    if len(counts) <= 3 or (len(counts) <= _FEW and n_spare >= 0):
        return replace(premise, n_labels=inf, n_rows=max(n_spare, 0) + 1)
    rarest = int(counts.min())  # so many flips make a value vanish
    n_labels = bisect_left(range(rarest), True, key=partial(_may_turn_smooth, numbers, rarest))
    return replace(premise, n_labels=max(n_labels, 1))


def _may_turn_smooth(numbers: Floats, rarest: int, n_flips: int) -> bool:
    """False only if no `n_flips` changes from one of these classes to another can make the histogram smooth."""
    heights = _heights(numbers)
    # A root moves most where its count is least. This bounds the length of the change to all the heights.
    moved = np.sqrt(2) * (np.sqrt(rarest) - np.sqrt(rarest - n_flips))
    largest_spread = heights.std() + moved / np.sqrt(len(heights))
    smallest_step = max(0, np.linalg.norm(np.diff(heights)) - 2 * moved) / np.sqrt(len(heights) - 1)
    return not _is_rough(largest_spread**2, float(smallest_step) ** 2)


def _changes_to_classes(numbers: Floats, counts: Ints) -> int:
    """Classes are two values, or whole numbers that are either few or small. This many labels stand in the way."""
    commonest_first = np.sort(counts)[::-1]
    beyond_two = commonest_first[2:].sum()
    beyond_several = commonest_first[_SEVERAL:].sum()
    n_fractions = np.sum(numbers != np.round(numbers))
    n_large = np.sum((numbers < -1) | (numbers > len(numbers)))
    to_whole_classes = max(n_fractions, min(beyond_several, n_large))
    return max(1, int(min(beyond_two, to_whole_classes)))


def _distance_to_classes(numbers: Floats) -> float:
    """How far the labels must move in l2 norm, to be whole numbers or to take only two values."""
    unit = float(np.abs(numbers).max()) or 1.0  # squares could overflow
    centred = np.sort(numbers) / unit
    centred -= centred.mean()
    # The best two values are the means of the labels below and above some cut.
    n_below = np.arange(1, len(centred))
    explained = np.cumsum(centred)[:-1] ** 2 * (1 / n_below + 1 / n_below[::-1])
    to_two_values = unit * sqrt(max(centred @ centred - explained.max(initial=0), 0))
    return min(to_two_values, float(np.linalg.norm(numbers - np.round(numbers))))


def _heights(numbers: Floats) -> Floats:
    """The square roots of a histogram, which all vary by chance about equally."""
    steps = numbers - numbers.min()
    width = max(1.0, (steps.max() + 1) // _BINS)
    return np.sqrt(np.bincount((steps // width).astype(np.int64)))


def _is_rough(variance: float, mean_squared_step: float) -> bool:
    return bool(variance < 2 * _CHANCE_VARIANCE or mean_squared_step > 2 * _SMOOTH_RATIO * variance)


def _shape(numbers: Floats) -> Literal["rough", "bell", "slope"]:
    """`bell` or `slope` if near values are about equally common, as a measured quantity's are; otherwise `rough`.

    Classes that are numbered from the commonest down make a slope too.
    """
    heights = _heights(numbers)
    if _is_rough(heights.var(), float(np.mean(np.diff(heights) ** 2))):
        return "rough"
    return "bell" if max(heights[0], heights[-1]) < heights.max() / 2 else "slope"
