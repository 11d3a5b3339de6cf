"""Whether labels that are numbers name classes or measure an amount.

The rules rest on which values occur and on the broad shape of their counts. Changing a few labels to other
classes seldom moves either, and `stays_classes` tells when it cannot.
"""

from typing import NamedTuple

import numpy as np

from graphpoison.core.arrays import Floats
from graphpoison.data.io import limits

_FEW = 10  # so few values are classes whatever their counts: their shape could be chance
_SEVERAL = 30  # up to here any values that recur are classes; more must be numbered from about 0
_LARGEST_FIRST_NUMBER = 3  # classes count from 0 or 1, but the first few may have no label
_COVERED = 0.6  # the share of the numbers up to the largest that must occur
_BINS = 30  # about so many in the histogram of values, so that each holds enough to show a shape
# Von Neumann's ratio is about 1 for counts in arbitrary order, and near 0 for a smooth histogram.
_SMOOTH_RATIO = 0.4
_CHANCE_VARIANCE = 0.25  # of the square root of a Poisson count
_MOSTLY_WHOLE = 0.9  # with a smaller share of whole numbers, the fractions are no slips among classes


class Verdict(NamedTuple):
    are_classes: bool
    is_doubtful: bool = False


def classes_or_amounts(numbers: Floats) -> Verdict:
    values = np.unique(numbers)
    n_values, low, high = len(values), values[0], values[-1]
    recur = 2 * n_values <= len(numbers)
    if (values != np.round(values)).any():
        return Verdict(n_values <= 2 and recur)
    if n_values <= 2:
        return Verdict(True)
    numbered = (
        -1 <= low <= _LARGEST_FIRST_NUMBER and high <= len(numbers) and n_values >= _COVERED * (high + 1)
    )
    if n_values > _SEVERAL:
        could_be = bool(numbered) and n_values <= limits.MAX_CLASSES
        return Verdict(could_be and recur and _shape(numbers) == "rough", could_be)
    if not (recur or numbered or high - low == n_values - 1):
        return Verdict(False)
    shape = _shape(numbers) if n_values > _FEW else "rough"
    is_scale = n_values > _FEW // 2 and low > 1  # as marks from 3 to 8 are
    return Verdict(shape != "bell", shape != "rough" or bool(is_scale))


def stays_classes(numbers: Floats, n_flips: int) -> bool:
    """True only if no `n_flips` changes from one of these classes to another can make them amounts."""
    counts = np.unique(numbers, return_counts=True)[1]
    if len(counts) <= 3 or (len(counts) <= _FEW and 2 * len(counts) <= len(numbers)):
        return True
    if counts.min() <= n_flips:  # a value could vanish
        return False
    # A root moves most where its count is least. This bounds the length of the change to all of them.
    heights = _heights(numbers)
    moved = np.sqrt(2) * (np.sqrt(counts.min()) - np.sqrt(counts.min() - n_flips))
    spread = heights.std() + moved / np.sqrt(len(heights))
    step = max(0, np.linalg.norm(np.diff(heights)) - 2 * moved) / np.sqrt(len(heights) - 1)
    return _is_rough(spread**2, float(step) ** 2)


def rounds_to_classes(numbers: Floats, distance: float) -> bool:
    """Whether amounts that are mostly whole could be classes, once the others are rounded within `distance`."""
    whole = np.round(numbers)
    is_near = (
        np.isclose(numbers, whole, 0).mean() >= _MOSTLY_WHOLE and np.linalg.norm(numbers - whole) <= distance
    )
    return bool(is_near and any(classes_or_amounts(whole)))


def _heights(numbers: Floats) -> Floats:
    """The square roots of a histogram, which all vary by chance about equally."""
    steps = numbers - numbers.min()
    width = max(1.0, (steps.max() + 1) // _BINS)
    return np.sqrt(np.bincount((steps // width).astype(np.int64)))


def _is_rough(variance: float, mean_squared_step: float) -> bool:
    return bool(variance < 2 * _CHANCE_VARIANCE or mean_squared_step > 2 * _SMOOTH_RATIO * variance)


def _shape(numbers: Floats) -> str:
    """`bell` or `slope` if near values are about equally common, as an amount's are; otherwise `rough`.

    Classes that are numbered from the commonest down make a slope too.
    """
    heights = _heights(numbers)
    if _is_rough(heights.var(), float(np.mean(np.diff(heights) ** 2))):
        return "rough"
    return "bell" if max(heights[0], heights[-1]) < heights.max() / 2 else "slope"
