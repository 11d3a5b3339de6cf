"""How many labels are wrong in all.

Rare mistakes among overlapping classes look much like common mistakes among distinct ones. The mixture of
`mistakes.py` settles on one account of the labels. Here every account is weighed by its posterior, at every rate
of mistakes, so that the count is as uncertain as the labels leave it.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, softmax

from graphpoison.core.arrays import Bools, Floats

# Even steps in the root of the rate, which is Jeffreys's prior for a rare event. Past a half, mistakes would rule.
_RATES = np.linspace(0.03, 0.67, 20)[:, None] ** 2
# For each so many labels, the lowest rate counts once more. Among many, a slight misfit would pass for mistakes.
_LABELS_PER_BENEFIT = 250
_LOW_END = 0.1  # the posterior's quantile
# This, over the number of labels, is taken off the low end. Twenty labels can seem to form distinct classes by luck.
_SPARED = 80.0
_STEPS = 400  # in which the quantile is sought


class Account(NamedTuple):
    """One way in which the labels may have come about."""

    log_prior: float
    if_right: Floats  # each label's log likelihood
    if_wrong: Floats


class MistakeCount(NamedTuple):
    mean: float
    at_least: float


def count_mistakes(
    accounts: Iterable[Account], trusted: Bools, counted: Bools, n_labels: int
) -> MistakeCount:
    """The arrays are about a random sample of the `n_labels`. Only mistakes among the `counted` labels count."""
    rates, figures = _RATES * ~trusted, []
    for log_prior, if_right, if_wrong in accounts:
        larger = np.maximum(if_right, if_wrong)
        wrong = rates * np.exp(if_wrong - larger)
        either = (wrong + (1 - rates) * np.exp(if_right - larger)).clip(min=1e-300)
        chance = wrong / either * counted
        evidence = log_prior + larger.sum() + np.log(either).sum(axis=1)
        evidence[0] += np.log(max(1, len(trusted) / _LABELS_PER_BENEFIT))
        figures.append([evidence, chance.sum(axis=1), (chance * (1 - chance)).sum(axis=1)])
    evidence, means, variances = np.hstack(figures)
    sampled, weights = len(trusted) / n_labels, softmax(evidence)
    deviations = np.sqrt(variances + (1 - sampled) * means) + 1e-9  # the second part is the sample's
    counts = np.linspace(0, mean := weights @ means, _STEPS)
    is_low = ndtr((counts[:, None] - means) / deviations) @ weights < _LOW_END
    at_least = counts[is_low].max(initial=0) / sampled - _SPARED / n_labels
    return MistakeCount(float(mean / sampled), max(0.0, float(at_least)))
