"""The chance that a prediction is right, learnt from the labels when each is left out in turn.

    logit P(right) = intercept + slope * lead + trend * nearness + the predicted class's offset

The lead and the nearness are those of signals.py. The offsets are drawn towards 0. They matter where a victim favours
some classes: a narrow win of a class that it seldom predicts is worth more than it seems.

A prediction can be right and still miss a label that is wrong. The fit allows for a given share of such labels.

In regression, a prediction is *right* if it is within `tolerance` of the truth. The slope is then on how closely the
labels behind it agree, and the trend on the predicted value, as large values tend to be noisier.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import expit, softmax

from graphpoison.audit.estimates.signals import Nearness, leads, scatter
from graphpoison.core.arrays import Bools, Floats, Ints, Matrix
from graphpoison.core.resources import one_blas_thread
from graphpoison.victims.influence import InfluenceMatrix
from graphpoison.victims.parts.decision import Rule

# Normal priors on the intercept, the log of the slope and the trend, as (means, standard deviations). They decide
# where labels are few, and were chosen on the sets that benchmarks/confidence.py does not keep aside.
_CLASS_PRIORS = np.array([(-0.2, 0.7, 0.0), (0.7, 0.7, 0.3)])
_REGRESSION_PRIORS = np.array([(0.3, -0.5, 0.0), (1.5, 0.7, 0.3)])
_OFFSET_DEVIATION = 0.6

_USUAL_LEAD = 0.5  # stands in for the mean lead where no label can be left out
_ROUNDING = 1e-9
_TOLERANCE = 0.5  # of the labels' standard deviation; a constant comes so close to 38% of normal values
_LEAST_SCATTER = 0.5  # tolerances; labels that agree more closely than this tell no more
_FARTHEST = 6.0  # tolerances from the mean, beyond which no label shows how the trend goes on
_MOST_ALONE = 1 / 3  # of the labels; if more are alone in their class, someone picked one of each
_FITTED_LABELS = 20_000  # enough for the offsets of a thousand classes
_MOST_WRONG = 0.4  # of the labels; at a half, two classes' labels would say nothing
_LARGEST_LOGIT = 200.0  # so that the chances' squares do not underflow
_MOST_STEPS = 50
_LEAST_GAIN = 1e-6  # in log posterior
_SHARPNESS = 4.0  # logits for each mean lead, by which the other classes share what the best one leaves


class _Chances(NamedTuple):
    hit: Floats  # that a prediction agrees with its label
    miss: Floats
    rise: Floats  # the derivative of `hit` by the logit


def _most_probable(
    signals: Floats, groups: Ints, agrees: Bools, priors: Floats, n_groups: int, wrong_share: float = 0.0
) -> tuple[Floats, Floats]:
    """The three weights of the `signals`, and the groups' offsets, by Fisher scoring."""
    means = priors[0]
    precisions = priors[1] ** -2
    offset_precision = _OFFSET_DEVIATION**-2
    by_luck = wrong_share / (n_groups - 1) if n_groups > 1 else 0.0  # that two mistakes name the same class
    members = sparse.csr_array(
        (np.ones(len(groups)), (groups, np.arange(len(groups)))), (n_groups, len(groups))
    )

    def weights_of(point: Floats) -> Floats:
        return np.array([point[0], np.exp(point[1]), point[2]])  # a larger lead never counts against

    def chances(point: Floats) -> _Chances:
        logits = (signals @ weights_of(point) + point[3:][groups]).clip(-_LARGEST_LOGIT, _LARGEST_LOGIT)
        right, wrong = (1 - wrong_share - by_luck) * expit([logits, -logits])
        return _Chances(by_luck + right, wrong_share + wrong, right * expit(-logits))

    def log_posterior(point: Floats) -> float:
        hit, miss, _ = chances(point)
        penalty = precisions @ (point[:3] - means) ** 2 + offset_precision * point[3:] @ point[3:]
        return float(np.log(np.where(agrees, hit, miss)).sum() - penalty / 2)

    def scoring_step(point: Floats) -> Floats:
        """The offsets' block of the information matrix is diagonal, so they are eliminated first."""
        hit, miss, rise = chances(point)
        jacobian = signals * [1, np.exp(point[1]), 1]
        residuals = rise / np.where(agrees, hit, -miss)
        variances = rise**2 / (hit * miss)
        gradient = residuals @ jacobian - precisions * (point[:3] - means)
        information = jacobian.T * variances @ jacobian + np.diag(precisions)
        offset_gradient = members @ residuals - offset_precision * point[3:]
        offset_information = members @ variances + offset_precision
        cross = members @ (variances[:, None] * jacobian)
        step = np.linalg.solve(
            information - cross.T / offset_information @ cross,
            gradient - cross.T @ (offset_gradient / offset_information),
        )
        return np.append(step, (offset_gradient - cross @ step) / offset_information)

    point = np.append(means, np.zeros(n_groups))
    for _ in range(_MOST_STEPS):
        step = scoring_step(point)
        step /= max(1.0, np.abs(step).max())
        before = log_posterior(point)
        trials = (point + step / 2**halvings for halvings in range(12))
        point = next((trial for trial in trials if log_posterior(trial) > before), point)
        if log_posterior(point) - before < _LEAST_GAIN:
            break
    return weights_of(point), point[3:]


def _labels_to_fit(leave_one_out: InfluenceMatrix, labels: NDArray[Any], rule: Rule) -> Ints:
    is_judged = leave_one_out.has_entries()
    if rule.n_classes is not None:
        # Left out, the only label of a class is always missed. It stands for the rows of unseen classes.
        is_alone = np.bincount(labels)[labels] == 1
        if is_alone.mean() > _MOST_ALONE:
            is_judged &= ~is_alone
    return np.sort(np.random.default_rng(0).permutation(np.flatnonzero(is_judged))[:_FITTED_LABELS])


@dataclass(frozen=True)
class Calibration:
    weights: Floats  # the intercept, the slope and the trend
    own_terms: Floats  # the offsets: one for each class, or one in all for regression
    usual_lead: float  # the unit of a lead
    tolerance: float  # how close a right regression target is to the truth; 0 for classes
    n_judged: int  # the labels that it was learnt from
    nearness: Nearness | None = None

    @classmethod
    @one_blas_thread()
    def fit(
        cls,
        leave_one_out: InfluenceMatrix,
        labels: NDArray[Any],
        rule: Rule,
        n_wrong: float = 0.0,
        points: Matrix | None = None,
    ) -> Self:
        """`leave_one_out @ labels` predicts each label from the others. Where it has no entries, the priors stand.

        `n_wrong` labels are taken to be wrong. Too low a number errs towards too little confidence. With the labels'
        features as `points`, `confidence` needs features too.
        """
        sample = _labels_to_fit(leave_one_out, labels, rule)
        wrong_share = min(n_wrong / len(labels), _MOST_WRONG)
        tolerance = 0.0 if rule.n_classes else float(f"{_TOLERANCE * labels.std():.2g}")
        unfitted = cls(np.zeros(3), np.zeros(rule.n_classes or 1), 1.0, tolerance, len(sample))
        predicted, signals = unfitted._signals(leave_one_out, labels, rule)
        if rule.n_classes is None:
            agrees = np.abs(predicted - labels)[sample] <= unfitted._unit(labels)
            groups = np.zeros(len(sample), np.int64)
            weights, offsets = _most_probable(
                signals[sample], groups, agrees, _REGRESSION_PRIORS, 1, wrong_share
            )
            return replace(unfitted, weights=weights, own_terms=offsets)

        nearness = None if points is None else Nearness.fit(leave_one_out, labels, predicted, points)
        if nearness is not None:
            signals[:, 2] = nearness.of(leave_one_out, labels, predicted, points, points)
        mean_lead = float(np.abs(signals[sample, 1]).mean()) if len(sample) else 0.0
        usual_lead = mean_lead if mean_lead > _ROUNDING else _USUAL_LEAD
        signals[:, 1] /= usual_lead
        agrees = (predicted == labels)[sample]
        weights, offsets = _most_probable(
            signals[sample], predicted[sample], agrees, _CLASS_PRIORS, rule.n_classes, wrong_share
        )
        return cls(weights, offsets, usual_lead, tolerance, len(sample), nearness)

    def _unit(self, labels: Floats) -> float:
        """The tolerance, or where all labels are equal, room for rounding."""
        return max(self.tolerance, _ROUNDING * float(np.abs(labels).max())) or 1.0

    def _signals(
        self, matrix: InfluenceMatrix, labels: NDArray[Any], rule: Rule
    ) -> tuple[NDArray[Any], Floats]:
        """Each row's prediction, and what the three weights multiply. The nearness is left at 0."""
        if rule.n_classes is None:
            predicted = rule.predict(matrix, labels)
            unit = self._unit(labels)
            level = (predicted - labels.mean()) / unit
            scatters = scatter(matrix, (labels - labels.mean()) / unit, level)
            closeness = -np.log(np.hypot(scatters, _LEAST_SCATTER))
            return predicted, np.column_stack(
                [np.ones(len(level)), closeness, level.clip(-_FARTHEST, _FARTHEST)]
            )
        matrix, labels = matrix.for_voting(labels, rule.n_classes)
        if matrix.repeats_rows:
            distinct = matrix.distinct_rows()
            predicted, signals = self._signals(InfluenceMatrix(distinct.rows), labels, rule)
            return predicted[distinct.index], signals[distinct.index]
        predicted = rule.predict(matrix, labels)
        lead = leads(matrix, labels, rule, predicted) / self.usual_lead
        return predicted, np.column_stack([np.ones(len(lead)), lead, np.zeros(len(lead))])

    def _chance(self, signals: Floats, groups: Ints | int) -> Floats:
        # So many labels cannot show a rate of errors below one in twice as many (Krichevsky and Trofimov).
        doubt = 0.5 / (self.n_judged + 2)
        lowest = doubt / len(self.own_terms)
        logits = (signals * self.weights).sum(axis=1) + self.own_terms[groups]
        return np.asarray(lowest + (1 - doubt - lowest) * expit(logits))

    def confidence(
        self,
        matrix: InfluenceMatrix,
        labels: NDArray[Any],
        rule: Rule,
        points: tuple[Matrix, Matrix] | None = None,
    ) -> Floats:
        """For each row of K, the chance that `rule.predict` is right. It is never 0 or 1.

        `points` are the features of those rows, and of the labels.
        """
        predicted, signals = self._signals(matrix, labels, rule)
        if self.nearness is not None and points is not None:
            signals[:, 2] = self.nearness.of(matrix, labels, predicted, *points)
        return self._chance(signals, 0 if rule.n_classes is None else predicted)

    def probabilities(self, matrix: InfluenceMatrix, labels: Ints, rule: Rule) -> Floats:
        """(rows, classes). The class with the highest score gets its confidence, but always more than any other."""
        without_thresholds = Rule(rule.n_classes)
        best, signals = self._signals(matrix, labels, without_thresholds)
        best_cells = np.arange(len(best)), best
        logits = _SHARPNESS * without_thresholds.scores(matrix, labels) / self.usual_lead
        logits[best_cells] = -np.inf
        shares = softmax(logits, axis=1)
        # Just above the second class, and rising with the lead, so that rows keep their order there too.
        least_odds = (1 + _ROUNDING + 0.01 * signals[:, 1].clip(0, 1)) * shares.max(axis=1)
        chance = np.maximum(self._chance(signals, best), least_odds / (1 + least_odds))
        shares *= 1 - chance[:, None]
        shares[best_cells] = chance
        return np.asarray(shares)
