"""How many labels are wrong in all.

Where classes overlap, a right label often disagrees with the others, so the labels' chances add up to too many. Among
the rows whose class is surest, only a mistake disagrees. Their rate of disagreement stands for all rows.
"""

from typing import NamedTuple

import numpy as np

from graphpoison.audit.suspects.mixture import Judgement
from graphpoison.core.arrays import Bools, Floats

LIKELY = 0.5  # the chance from which a label counts as wrong, whatever that rate is
_CLEAR = 0.75  # the same for the cautious count; overlap alone seldom gives a label such a chance


class MistakeCount(NamedTuple):
    estimate: float
    at_least: float


def _rate_among_surest(sureness: Floats, is_contradicted: Bools) -> float:
    """It is read from as many of the surest rows as give the lowest upper limit on it, at two standard errors."""
    counts = np.cumsum(is_contradicted[np.argsort(-sureness, kind="stable")])
    n_rows = np.arange(1, len(counts) + 1)
    upper_limits = (counts + 2 + 2 * np.sqrt(counts + 1)) / n_rows  # by the score interval of a Poisson count
    best = upper_limits.argmin()
    return float(counts[best] / n_rows[best])


def count_wrong_classes(judged: Judgement, chance: Floats, is_contradicted: Bools) -> MistakeCount:
    """`chance` is each label's of being wrong."""
    assert judged.sureness is not None
    estimate = float(np.sum(is_contradicted & (chance > LIKELY)))
    is_open = judged.log_odds > -np.inf  # neither verified nor beyond the other labels' reach
    if is_open.any():
        by_rate = is_open.sum() * _rate_among_surest(judged.sureness[is_open], is_contradicted[is_open])
        estimate = max(estimate, min(by_rate, chance.sum()))
    return MistakeCount(float(round(estimate)), float(np.sum(is_contradicted & (chance > _CLEAR))))


def count_wrong_values(is_too_high: Bools, chance: Floats) -> MistakeCount:
    """In regression no row is surer than another, so only likely mistakes count. `chance` is of contradicted labels."""
    estimate = np.sum(chance > LIKELY)
    # Right values often have one long tail, as prices and claims do. So the cautious count goes by the other side.
    by_side = np.bincount(is_too_high[chance > _CLEAR], minlength=2)
    return MistakeCount(float(estimate), float(2 * by_side.min()))
