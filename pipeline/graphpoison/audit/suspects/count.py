"""How many labels are wrong in all.

Rare mistakes among overlapping classes look much like common mistakes among distinct ones. The fitted mixture settles
on one hypothesis. Here many hypotheses are weighted by their posterior, each at every rate of mistakes, so that the
count is as uncertain as the labels leave it.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, softmax

from graphpoison.core.arrays import Bools, Floats

# Even steps in the root of the rate, which is Jeffreys's prior for a rare event. Past a half, mistakes would rule.
_RATES = np.linspace(0.03, 0.67, 20) ** 2
# Among many labels, a slight misfit of the model would pass for mistakes. So past this many labels, the prior of the
# lowest rate grows in proportion to their number.
_MANY_LABELS = 250
_LOW_QUANTILE = 0.1  # of the posterior, which is the cautious count
# A few labels can seem to form distinct classes by luck. So this, over their number, is taken off the cautious count.
_FEW_LABELS_MARGIN = 80.0
_GRID_SIZE = 400  # counts among which the quantile is sought


class Hypothesis(NamedTuple):
    """One way in which the labels may have come about."""

    log_prior: float
    if_right: Floats  # each label's log likelihood
    if_wrong: Floats


class MistakeCount(NamedTuple):
    mean: float
    at_least: float


def count_mistakes(
    hypotheses: Iterable[Hypothesis], verified: Bools, counted: Bools, n_labels: int
) -> MistakeCount:
    """The arrays are about a random sample of the `n_labels`. Only mistakes among the `counted` labels count."""
    rates = np.outer(_RATES, ~verified)
    log_posteriors = []
    means = []
    variances = []
    for log_prior, if_right, if_wrong in hypotheses:
        larger = np.maximum(if_right, if_wrong)
        wrong = rates * np.exp(if_wrong - larger)
        right = (1 - rates) * np.exp(if_right - larger)
        either = (wrong + right).clip(min=1e-300)
        log_posterior = log_prior + larger.sum() + np.log(either).sum(axis=1)
        log_posterior[0] += np.log(max(1, len(verified) / _MANY_LABELS))
        chances = np.where(counted, wrong / either, 0)
        log_posteriors.extend(log_posterior)
        means.extend(chances.sum(axis=1))
        variances.extend((chances * (1 - chances)).sum(axis=1))

    # Given a hypothesis and a rate, the count is about normal. Sampling the labels adds to its variance.
    sampled_share = len(verified) / n_labels
    deviations = np.sqrt(variances + (1 - sampled_share) * np.array(means)) + 1e-9
    posterior = softmax(log_posteriors)
    mean = posterior @ means
    counts = np.linspace(0, mean, _GRID_SIZE)
    cumulative = ndtr((counts[:, None] - means) / deviations) @ posterior
    quantile = counts[cumulative < _LOW_QUANTILE].max(initial=0)
    at_least = quantile / sampled_share - _FEW_LABELS_MARGIN / n_labels
    return MistakeCount(float(mean / sampled_share), max(0.0, float(at_least)))
