"""How likely each label is to be wrong, by a mixture model that is fitted to the labels themselves.

A label is wrong with a prior probability `e`. If right, it follows a blend of its peers' predictions; if
wrong, a distribution that ignores them. The blend and `e` maximise the posterior, and Bayes' rule gives

    odds of a mistake = e * P(label | wrong) / ((1 - e) * P(label | right)).

Attackers pick influential labels, so `logit e` is linear in the label's rank by influence, with a fitted slope.
"""

from collections.abc import Callable
from functools import partial
from itertools import product
from math import lgamma
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, log_expit, softmax

from graphpoison.audit.suspects.mistake_count import Account, MistakeCount, count_mistakes
from graphpoison.audit.suspects.peers import Peers, Votes
from graphpoison.core.arrays import Bools, Floats, Ints, ranks

# Normal priors, as (mean, standard deviation). They decide where labels are few, and were chosen on
# planted mistakes in the tuning sets of benchmarks/suspects.py.
_RATE = (-2.6, 0.7)  # logit e for a label of typical influence: 7%, and rarely over a quarter
_SLOPE = (0.2, 0.5)  # of logit e, by the rank
_SHARPNESS = (0.9, 0.7)  # log of the factor from the blend of standardised votes to logits
_FREQUENCY = (0.5, 0.6)  # the power of a class's number of labels in its probability
_MISTAKE_FREQUENCY = (0.5, 0.7)  # the same power, in the probability that a mistake names the class
_LOG_WEIGHT = (0.0, 0.7)  # of one model's vote
_WEIGHT = (1.0, 2.0)  # of one model's value, relative to an equal share
_LOG_NOISE = (-0.7, 1.0)  # the scale of an honest value's residual, in the labels' spreads
_NOISE_SLOPE = (0.0, 0.2)  # of that, by the predicted value: large values tend to be noisier

_LEAST_DEVIATION = 0.05  # votes that vary less than this are not magnified by standardising
_HONEST_TAILS, _WRONG_TAILS = 6, 2  # Student's degrees of freedom; honest residuals are not normal either
_WRONG_SCALE = 1.5  # spreads by which a wrong value is typically off
_LEAST_NOISE = 0.01  # spreads; keeps the likelihood bounded where many labels are predicted exactly
_FARTHEST = 5.0  # spreads from the median at which values are cut off, until the model has judged them
_CLEANING_ROUNDS = 3  # few, as each predicts and fits anew
_MAD_TO_DEVIATION = 1.4826  # for normal residuals
_MOST_STEPS, _LEAST_GAIN = 60, 1e-3  # a smaller gain in log posterior changes its density by under 0.1%
_DIFFERENCE_STEP = 1e-6  # of the numerical gradient, in prior deviations: small, yet far above rounding
_FITTED_LABELS = 3000  # a sample of this many settles the ten or so parameters
# A label meets at least so many classes one by one, and more while all the labels' lists fit the second number.
_LISTED_CLASSES, _LISTED_CELLS = 10, 50_000

# The other accounts of the labels that the count of mistakes weighs. They are far wider than the priors above.
_SHARPER = 2 ** np.r_[-6, -4, -3, np.arange(-2.5, 3.1, 0.5)]  # than the fit
_ANY_SHARPNESS = (1.2, 1.0)  # normal above its mean, and level below: blunt votes need no evidence
_FREQUENCIES = (0.0, 0.5, 1.0, 1.5, 2.2, 3.0)
_ANY_FREQUENCY = (
    0.5,
    0.8,
)  # over the root of the gain in sharpness, as sharper votes need more to offset them
_NOISIER = 2 ** np.arange(-1.5, 0.6, 0.25)  # than the fit
_ANY_TAILS = (2, 3, _HONEST_TAILS)
_COUNTED_DEVIATIONS = 2.0  # a value that is closer to its peers' does little harm, even if it is wrong

# parameters -> (log P(label | right), log P(label | wrong))
Likelihoods = Callable[[Floats], tuple[Floats, Floats]]
Some = Ints | slice  # of the labels
_ALL = slice(None)


class Judgement(NamedTuple):
    log_odds: Floats  # of a mistake; -inf where the label is verified or cannot be judged
    disagreement: Floats
    suggested: NDArray[Any]
    n_wrong: MistakeCount


def _most_probable(log_likelihoods: Callable[[Floats], Floats], priors: list[tuple[float, float]]) -> Floats:
    """The posterior's mode, by the scoring method of Berndt, Hall, Hall and Hausman.

    Importing scipy.optimize would take longer than all the fits of a typical run.
    """
    means, deviations = np.array(priors).T

    def terms(point: Floats) -> Floats:
        return log_likelihoods(means + deviations * point)

    point, identity = np.zeros(len(priors)), np.eye(len(priors))
    current = terms(point)
    for _ in range(_MOST_STEPS):
        scores = (
            np.array([terms(point + _DIFFERENCE_STEP * axis) - current for axis in identity])
            / _DIFFERENCE_STEP
        )
        step = np.linalg.solve(scores @ scores.T + identity, scores.sum(axis=1) - point)
        step /= max(1.0, np.abs(step).max())
        for trial in (point + step / 2**halvings for halvings in range(12)):
            found = terms(trial)
            if (gain := found.sum() - current.sum() - (trial @ trial - point @ point) / 2) > 0:
                point, current = trial, found
                break
        if gain < _LEAST_GAIN:
            break
    return means + deviations * point


def _sample(judged: Bools) -> Ints:
    return np.sort(np.random.default_rng(0).permutation(np.flatnonzero(judged))[:_FITTED_LABELS])


def _fit(
    likelihoods: Callable[[Some], Likelihoods],
    priors: list[tuple[float, float]],
    share: Floats,
    judged: Bools,
    trusted: Bools,
) -> tuple[Floats, Floats]:
    """The fitted parameters of `likelihoods`, and each label's log odds of being wrong."""
    rank = ranks(share)
    prominence = -np.log1p(-rank) - 1  # exponentially distributed around 0, so that the top few stand out

    def joint(parameters: Floats, some: Some, of_those: Likelihoods) -> tuple[Floats, Floats]:
        prior = np.where(trusted[some], -np.inf, parameters[0] + parameters[1] * prominence[some])
        if_right, if_wrong = of_those(parameters[2:])
        return if_right + log_expit(-prior), if_wrong + log_expit(prior)

    sample = _sample(judged)
    of_sample = likelihoods(sample)
    best = _most_probable(
        lambda point: np.logaddexp(*joint(point, sample, of_sample)), [_RATE, _SLOPE, *priors]
    )
    right, wrong = joint(best, _ALL, likelihoods(_ALL))
    return best[2:], np.where(judged, wrong - right, -np.inf)


def _standardised(votes: Votes) -> Floats:
    """(models, labels, listed + 1): the listed classes' votes, and then the mean vote of the other classes."""
    listed = votes.listed - votes.means[:, votes.classes]
    others = votes.totals - votes.means.sum(axis=1, keepdims=True) - listed.sum(axis=2)
    others /= max(1, votes.means.shape[1] - listed.shape[2])
    deviations = np.sqrt((votes.mean_squares - (votes.means**2).sum(axis=1)).clip(min=0))
    return np.dstack([listed, others]) / (deviations[:, None, None] + _LEAST_DEVIATION)


def judge_classes(labels: Ints, peers: Peers, share: Floats, trusted: Bools) -> Judgement:
    """The true class follows a softmax of the votes. A mistake picks among the other classes by their sizes.

    A label's own class is in column 0. The last column stands for all the classes off its list, as if alike.
    """
    classes, own, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    n_listed = min(len(classes), max(_LISTED_CLASSES, _LISTED_CELLS // len(labels)))
    found, n_others = peers.vote(own, n_listed), len(classes) - n_listed
    votes, listed_sizes = _standardised(found), sizes[found.classes]
    other_sizes = (len(labels) - listed_sizes.sum(axis=1)) / max(1, n_others)
    log_sizes = np.log(np.c_[listed_sizes[:, 0] - 1, listed_sizes[:, 1:], other_sizes] + 0.5)
    log_copies = np.r_[np.zeros(n_listed), np.log(n_others) if n_others else -np.inf]
    # Nothing can speak for the only label of a class. Good and Turing's estimate of an unseen class does.
    alone = sizes[own] == 1
    unseen = alone * alone.mean()

    def beliefs(some: Some) -> Callable[[Floats], Floats]:
        """From the parameters to (columns, labels), as NumPy is slow along a short last axis."""
        terms = np.concatenate([votes[:, some], log_sizes[None, some]]).transpose(0, 2, 1).copy()

        def at(parameters: Floats) -> Floats:
            weights = np.append(np.exp(parameters[0] + parameters[3:]) / len(votes), parameters[1])
            return softmax(np.tensordot(weights, terms, 1) + log_copies[:, None], axis=0).clip(min=1e-100)

        return at

    def likelihoods(some: Some) -> Likelihoods:
        believe, rivals = beliefs(some), found.classes[some, 1:].T.copy()

        def at(parameters: Floats) -> tuple[Floats, Floats]:
            belief, pull = believe(parameters), sizes ** parameters[2]
            # P(label | wrong, true class) = pull[label] / the pull of all but that class
            odds = 1 / np.maximum(pull.sum() - pull, pull.min())
            if_wrong = pull[own[some]] * ((belief[1:-1] * odds[rivals]).sum(axis=0) + belief[-1] * odds.min())
            return np.log(belief[0] + unseen[some]), np.log(if_wrong)

        return at

    priors = [_SHARPNESS, _FREQUENCY, _MISTAKE_FREQUENCY, *[_LOG_WEIGHT] * len(votes)]
    parameters, log_odds = _fit(likelihoods, priors, share, peers.reached, trusted)
    belief = beliefs(_ALL)(parameters)[:-1]
    suggested = classes[found.classes[np.arange(len(labels)), belief.argmax(axis=0)]]
    sample = _sample(peers.reached)
    of_sample = likelihoods(sample)

    def account(gain: float, frequency: float) -> Account:
        """Here a mistake picks any class alike. If it favoured large ones, it could pass for any overlap of those."""
        sharpness = parameters[0] + np.log(gain)
        means, deviations = np.array([_ANY_SHARPNESS, _ANY_FREQUENCY]).T
        away = ([max(sharpness, means[0]), frequency / np.sqrt(max(gain, 1))] - means) / deviations
        frequency = 1 + (frequency - 1) * min(gain, 1)  # blunt votes leave the classes' sizes to decide
        return Account(-away @ away / 2, *of_sample(np.r_[sharpness, frequency, 0, parameters[3:]]))

    accounts = (account(*settings) for settings in product(_SHARPER, _FREQUENCIES))
    n_wrong = count_mistakes(accounts, trusted[sample], ~alone[sample], int(peers.reached.sum()))
    return Judgement(log_odds, belief.max(axis=0) - belief[0], suggested, n_wrong)


def _log_student(residuals: Floats, scale: Floats | float, freedom: int) -> Floats:
    height = lgamma((freedom + 1) / 2) - lgamma(freedom / 2) - np.log(np.pi * freedom) / 2
    return height - np.log(scale) - (freedom + 1) * np.log(np.hypot(1, residuals / scale / np.sqrt(freedom)))


def judge_values(labels: Floats, peers: Peers, share: Floats, trusted: Bools) -> Judgement:
    """Residuals follow Student's t: a narrow one if the label is right, and a wide one if it is wrong."""
    centre = np.median(labels)
    offsets = np.abs(labels - centre)
    # 80% of normal values lie within 1.28 deviations. Ties are left out, as most labels may be 0.
    spread = np.quantile(offsets[offsets > 0], 0.8, method="lower") / 1.28
    values = (labels - centre) / spread

    def likelihoods(some: Some, parameters: Floats, tails: int = _HONEST_TAILS) -> tuple[Floats, Floats]:
        expected = parameters[2:] @ guesses[:, some] / len(guesses)
        noise = _LEAST_NOISE + np.exp(parameters[0] + parameters[1] * expected.clip(-_FARTHEST, _FARTHEST))
        return (
            _log_student(values[some] - expected, noise, tails),
            _log_student(values[some] - expected, np.hypot(noise, _WRONG_SCALE), _WRONG_TAILS),
        )

    # A wrong value spoils the predictions near it, so each round moves the doubted ones towards their peers.
    cleaned = np.where(trusted, values, values.clip(-_FARTHEST, _FARTHEST))
    for _ in range(_CLEANING_ROUNDS):
        guesses = peers.predict(cleaned[:, None])[:, :, 0]
        priors = [_LOG_NOISE, _NOISE_SLOPE, *[_WEIGHT] * len(guesses)]
        parameters, log_odds = _fit(
            lambda some: partial(likelihoods, some), priors, share, peers.reached, trusted
        )
        expected = parameters[2:] @ guesses / len(guesses)
        cleaned = expit(-log_odds) * values + expit(log_odds) * expected
    misfit = np.abs(values - expected)
    deviation = max(_MAD_TO_DEVIATION * float(np.median(misfit[peers.reached])), _LEAST_NOISE)
    sample = _sample(peers.reached)
    accounts = [
        Account(0.0, *likelihoods(sample, np.r_[parameters[0] + np.log(gain), parameters[1:]], tails))
        for gain, tails in product(_NOISIER, _ANY_TAILS)
    ]
    excess, n_judged = (values - expected)[sample] / deviation, int(peers.reached.sum())
    high, low = (
        count_mistakes(accounts, trusted[sample], side * excess > _COUNTED_DEVIATIONS, n_judged)
        for side in (1, -1)
    )
    # Honest amounts often have one long tail, as prices and claims do. So the low end goes by the other side.
    n_wrong = MistakeCount(high.mean + low.mean, 2 * min(high.at_least, low.at_least))
    return Judgement(log_odds, misfit / deviation, centre + spread * expected, n_wrong)
