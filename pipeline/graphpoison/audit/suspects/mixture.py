"""How likely each label is to be wrong, by a mixture model that is fitted to the labels themselves.

A label is wrong with a prior probability `e`. If right, it follows a blend of its leave-one-out predictions. If wrong,
it follows a distribution that ignores them. The blend and `e` maximise the posterior, and Bayes' rule gives

    odds of a mistake = e * P(label | wrong) / ((1 - e) * P(label | right)).

Attackers pick influential labels, so `logit e` is linear in the label's rank by influence, with a fitted slope.

A plain margin ranks random flips as well. But it finds fewer of people's and attackers' mistakes, and gives no chances.
"""

from dataclasses import dataclass
from math import lgamma
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, log_expit, softmax

from graphpoison.audit.suspects.predictors import Predictors
from graphpoison.core.arrays import Bools, Floats, Ints, ranks


class Normal(NamedTuple):
    mean: float
    deviation: float

    def log_density(self, value: float) -> float:
        """Up to a constant."""
        return -(((value - self.mean) / self.deviation) ** 2) / 2


# The priors decide where labels are few. They were chosen on the tuning sets of benchmarks/suspects.py.
_RATE = Normal(-2.6, 0.7)  # logit e for a label of typical influence: 7%, and rarely over a quarter
_RATE_SLOPE = Normal(0.2, 0.5)  # of logit e, by the label's rank by influence
_FITTED_LABELS = 3000  # a sample of this many settles the few parameters
_MOST_DEVIATIONS = 10  # of a parameter from its prior's mean, so that no trial step overflows
_TOLERANCE = 0.1  # of the log posterior's gradient, in the priors' deviations


class Likelihoods(NamedTuple):
    """For each label, the log of its probability."""

    if_right: Floats
    if_wrong: Floats


class Judgement(NamedTuple):
    log_odds: Floats  # of a mistake; -inf where the label is verified or cannot be judged
    disagreement: Floats
    suggested: NDArray[Any]
    sureness: Floats | None = None  # the probability of the suggested class; None in regression


class _LabelModel(Protocol):
    """How right and wrong labels come about, given their predictions."""

    @property
    def priors(self) -> list[Normal]:
        """One for each parameter."""

    def of(self, positions: Ints) -> Self:
        """The same model, for some of the labels."""

    def likelihoods(self, parameters: Floats) -> Likelihoods: ...


class _Fit(NamedTuple):
    parameters: Floats  # of the label model
    log_odds: Floats


def _fit(model: _LabelModel, influence: Floats, judged: Bools, verified: Bools) -> _Fit:
    """The posterior's mode, and each label's log odds of being wrong there."""
    from scipy.optimize import minimize  # slow to import, and a served model does not need it

    # The ranks are spread exponentially about 0, so that the top few stand out.
    prominence = -np.log1p(-ranks(influence)) - 1
    sample = np.sort(np.random.default_rng(0).permutation(np.flatnonzero(judged))[:_FITTED_LABELS])
    sampled_model = model.of(sample)
    means, deviations = np.array([_RATE, _RATE_SLOPE, *model.priors]).T

    def prior_log_odds(parameters: Floats) -> Floats:
        rate, slope = parameters[:2]
        return np.where(verified, -np.inf, rate + slope * prominence)

    def negative_log_posterior(standardised: Floats) -> float:
        parameters = means + deviations * standardised
        prior = prior_log_odds(parameters)[sample]
        if_right, if_wrong = sampled_model.likelihoods(parameters[2:])
        log_likelihood = np.logaddexp(if_right, if_wrong + prior) + log_expit(-prior)
        return float(standardised @ standardised / 2 - log_likelihood.sum())

    bounds = [(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)] * len(means)
    start = np.zeros(len(means))
    found = minimize(
        negative_log_posterior, start, method="L-BFGS-B", bounds=bounds, options={"gtol": _TOLERANCE}
    )
    parameters = means + deviations * found.x
    if_right, if_wrong = model.likelihoods(parameters[2:])
    log_odds = prior_log_odds(parameters) + if_wrong - if_right
    return _Fit(parameters[2:], np.where(judged, log_odds, -np.inf))


# Classes

_LOG_SHARPNESS = Normal(0.9, 0.7)  # of the factor from the blend of votes to logits
_SIZE_POWER = Normal(0.5, 0.6)  # of a class's number of labels, in its probability
_MISTAKE_SIZE_POWER = Normal(0.5, 0.7)  # the same, in the probability that a mistake names the class
_LOG_VOTE_WEIGHT = Normal(0.0, 0.7)  # of one model
# Each label is weighed against a shortlist of classes, or else the cost would be labels times classes.
_SHORTEST_LIST = 10
_LISTED_CELLS = 50_000  # the lists grow until they have this many classes in all


@dataclass(frozen=True)
class _ClassModel:
    """The true class follows a softmax of the votes. A mistake picks among the other classes by their sizes.

    A label's *options* are its shortlist, with its own class first, and then one that stands for all other classes.
    Labels are the last axis, as NumPy is slow along a short one.
    """

    terms: Floats  # (models + 1, options, labels): each model's votes, and then the log of the class's size
    classes: Ints  # (shortlist, labels)
    sizes: Ints  # of all the classes
    unseen: Floats  # for each label, the chance of a class that no other label has

    @classmethod
    def from_votes(cls, labels: Ints, predictors: Predictors) -> Self:
        sizes = np.bincount(labels)
        n_listed = min(len(sizes), max(_SHORTEST_LIST, _LISTED_CELLS // len(labels)))
        votes = predictors.vote(labels, n_listed)
        listed_sizes = sizes[votes.classes]
        unlisted_size = (len(labels) - listed_sizes.sum(axis=1)) / max(1, len(sizes) - n_listed)
        listed_sizes[:, 0] -= 1  # the label itself is left out
        log_sizes = np.log(np.column_stack([listed_sizes, unlisted_size]) + 0.5)
        terms = np.concatenate([votes.scores, log_sizes[None]]).transpose(0, 2, 1)
        # Nothing can vote for the only label of a class. Good and Turing's estimate of an unseen class stands in.
        is_alone = sizes[labels] == 1
        return cls(terms.copy(), votes.classes.T, sizes, np.where(is_alone, is_alone.mean(), 0))

    @property
    def priors(self) -> list[Normal]:
        return [_LOG_SHARPNESS, _SIZE_POWER, _MISTAKE_SIZE_POWER, *[_LOG_VOTE_WEIGHT] * (len(self.terms) - 1)]

    def of(self, positions: Ints) -> Self:
        terms = self.terms.take(positions, axis=2)
        return type(self)(terms, self.classes.take(positions, axis=1), self.sizes, self.unseen[positions])

    def beliefs(self, parameters: Floats) -> Floats:
        """(options, labels): the probability that each is the true class."""
        log_sharpness, size_power = parameters[:2]
        log_weights = parameters[3:]
        weights = np.exp(log_sharpness + log_weights) / len(log_weights)
        logits = np.tensordot(np.append(weights, size_power), self.terms, 1)
        n_unlisted = len(self.sizes) - len(self.classes)
        logits[-1] += np.log(n_unlisted) if n_unlisted else -np.inf
        return np.asarray(softmax(logits, axis=0).clip(min=1e-100))

    def likelihoods(self, parameters: Floats) -> Likelihoods:
        beliefs = self.beliefs(parameters)
        # P(label | wrong, true class) is the label's appeal over that of all classes but the true one.
        appeal = self.sizes ** parameters[2]
        of_the_others = np.maximum(appeal.sum() - appeal, appeal.min())
        from_listed = (beliefs[1:-1] / of_the_others[self.classes[1:]]).sum(axis=0)
        from_unlisted = beliefs[-1] / of_the_others.max()
        if_wrong = appeal[self.classes[0]] * (from_listed + from_unlisted)
        return Likelihoods(np.log(beliefs[0] + self.unseen), np.log(if_wrong))


def judge_classes(labels: Ints, predictors: Predictors, influence: Floats, verified: Bools) -> Judgement:
    """`influence` is each label's share of the predictions. `disagreement` is the suggested class's lead."""
    present, codes = np.unique(labels, return_inverse=True)
    model = _ClassModel.from_votes(codes, predictors)
    fit = _fit(model, influence, predictors.reached, verified)
    beliefs = model.beliefs(fit.parameters)[:-1]
    suggested = present[model.classes[beliefs.argmax(axis=0), np.arange(len(labels))]]
    sureness = beliefs.max(axis=0)
    return Judgement(fit.log_odds, sureness - beliefs[0], suggested, sureness)


# Regression targets, which are measured from their median, in robust standard deviations

_LOG_NOISE = Normal(-0.7, 1.0)  # of the scale of a right value's residual
_NOISE_SLOPE = Normal(0.0, 0.2)  # of that, by the predicted value, as large values tend to be noisier
_VALUE_WEIGHT = Normal(1.0, 2.0)  # of one model, relative to an equal share
_RIGHT_FREEDOM = 6  # Student's degrees of freedom for a right value, whose residuals are seldom normal
_WRONG_FREEDOM = 2
_WRONG_SCALE = 1.5  # by which a wrong value is typically off
_LEAST_NOISE = 0.01  # keeps the likelihood bounded where many labels are predicted exactly
_FARTHEST = 5.0  # values are cut off here until they are judged, so that a gross error spoils no prediction
_CLEANING_ROUNDS = 2


def _log_student(residuals: Floats, scale: Floats, freedom: int) -> Floats:
    height = lgamma((freedom + 1) / 2) - lgamma(freedom / 2) - np.log(np.pi * freedom) / 2
    return height - np.log(scale) - (freedom + 1) * np.log(np.hypot(1, residuals / scale / np.sqrt(freedom)))


@dataclass(frozen=True)
class _ValueModel:
    """Residuals follow Student's t: a narrow one if the label is right, and a wide one if it is wrong."""

    values: Floats
    predictions: Floats  # (models, labels)

    @property
    def priors(self) -> list[Normal]:
        return [_LOG_NOISE, _NOISE_SLOPE, *[_VALUE_WEIGHT] * len(self.predictions)]

    def of(self, positions: Ints) -> Self:
        return type(self)(self.values[positions], self.predictions[:, positions])

    def expected(self, parameters: Floats) -> Floats:
        return np.asarray(parameters[2:] @ self.predictions / len(self.predictions))

    def likelihoods(self, parameters: Floats) -> Likelihoods:
        log_noise, noise_slope = parameters[:2]
        expected = self.expected(parameters)
        noise = _LEAST_NOISE + np.exp(log_noise + noise_slope * expected.clip(-_FARTHEST, _FARTHEST))
        residuals = self.values - expected
        if_wrong = _log_student(residuals, np.hypot(noise, _WRONG_SCALE), _WRONG_FREEDOM)
        return Likelihoods(_log_student(residuals, noise, _RIGHT_FREEDOM), if_wrong)


def judge_values(labels: Floats, predictors: Predictors, influence: Floats, verified: Bools) -> Judgement:
    """As `judge_classes`, for regression. `disagreement` is the residual, in the residuals' robust deviations."""
    centre = np.median(labels)
    offsets = np.abs(labels - centre)
    # 80% of normal values lie within 1.28 deviations. Ties are left out, as most labels may be 0.
    spread = np.quantile(offsets[offsets > 0], 0.8, method="lower") / 1.28
    values = (labels - centre) / spread

    # A wrong value spoils the predictions near it, so each round moves the doubted ones towards their predictions.
    cleaned = np.where(verified, values, values.clip(-_FARTHEST, _FARTHEST))
    for _ in range(_CLEANING_ROUNDS):
        model = _ValueModel(values, predictors.predict(cleaned))
        fit = _fit(model, influence, predictors.reached, verified)
        expected = model.expected(fit.parameters)
        cleaned = expit(-fit.log_odds) * values + expit(fit.log_odds) * expected
    # Half of normal values lie within 0.6745 deviations.
    deviation = max(float(np.median(np.abs(values - expected)[predictors.reached])) / 0.6745, _LEAST_NOISE)
    residuals = (values - expected) / deviation
    return Judgement(fit.log_odds, np.abs(residuals), centre + spread * expected)
