"""The chance that a prediction is right, by a logistic regression on the labels when each is left out in turn.

    logit P(right) = intercept + slope * lead + the predicted class's offset - decay * novelty

This is Platt's scaling of the lead, with two more terms. The offsets matter where a victim favours some classes. The
novelty tells rows apart that have the same few votes.

In regression, a prediction is *right* if it is within `tolerance` of the truth. The slope is then on how closely the
labels behind it agree, and there is a trend on the predicted value, as large values tend to be noisier.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, softmax

from graphpoison.audit.estimates.signals import leads, scatter
from graphpoison.core.arrays import Bools, Floats, Ints
from graphpoison.core.resources import one_blas_thread
from graphpoison.victims.influence import InfluenceMatrix
from graphpoison.victims.parts.decision import Rule

# Normal priors on the intercept, the slope, the trend and the decay, as (means, standard deviations). They decide where
# labels are few, and were chosen on the sets that benchmarks/estimates.py does not keep aside.
_CLASS_PRIORS = np.array([(-0.2, 2.0, 0.0, 0.1), (0.7, 1.4, 0.3, 0.3)])
_REGRESSION_PRIORS = np.array([(0.3, 0.6, 0.0, 0.1), (1.5, 0.5, 0.3, 0.3)])
_OFFSET_DEVIATION = 0.6

_USUAL_LEAD = 0.5  # stands in for the mean lead where no label can be left out
_ROUNDING = 1e-9
_TOLERANCE = 0.5  # of the labels' standard deviation; a constant comes so close to 38% of normal values
_LEAST_SCATTER = 0.5  # tolerances; labels that agree more closely than this tell no more
_FARTHEST = 6.0  # tolerances from the mean, beyond which no label shows how the trend goes on
_MOST_NOVELTY = 2.0  # likewise for the decay
_MOST_ALONE = 1 / 3  # of the labels; if more are alone in their class, someone picked one of each
_SHARPNESS = 4.0  # logits for each mean lead, by which the other classes share what the best one leaves


def _most_probable(
    signals: Floats, groups: Ints, agrees: Bools, priors: Floats, n_groups: int, wrong_share: float
) -> tuple[Floats, Floats]:
    """The four weights of the `signals`, and the groups' offsets. A right prediction misses a label that is wrong."""
    from scipy.optimize import minimize  # slow to import, and a served model does not need it

    means = np.append(priors[0], np.zeros(n_groups))
    deviations = np.append(priors[1], np.full(n_groups, _OFFSET_DEVIATION))
    by_luck = wrong_share / (n_groups - 1) if n_groups > 1 else 0.0  # that two mistakes name the same class
    if_right = np.where(agrees, 1 - wrong_share, wrong_share)
    if_wrong = np.where(agrees, by_luck, 1 - by_luck)

    def loss(point: Floats) -> tuple[float, Floats]:
        """The negative log posterior, and its gradient."""
        logits = signals @ point[:4] + point[4:][groups]
        chance = expit(logits).clip(_ROUNDING, 1 - _ROUNDING)
        likelihood = chance * if_right + (1 - chance) * if_wrong
        residuals = chance - chance * if_right / likelihood
        away = (point - means) / deviations
        gradient = np.append(residuals @ signals, np.bincount(groups, residuals, n_groups))
        return away @ away / 2 - np.log(likelihood).sum(), gradient + away / deviations

    free = (None, None)
    positive = (0, None)  # a larger lead never counts against a row, nor novelty for it
    bounds = [free, positive, free, positive, *[free] * n_groups]
    point = minimize(loss, means, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-12}).x
    return point[:4], point[4:]


def _judged_labels(leave_one_out: InfluenceMatrix, labels: NDArray[Any], rule: Rule) -> Ints:
    is_judged = leave_one_out.has_entries()
    if rule.n_classes is not None:
        # Left out, the only label of a class is always missed. It stands for the rows of unseen classes.
        is_alone = np.bincount(labels)[labels] == 1
        if is_alone.mean() > _MOST_ALONE:
            is_judged &= ~is_alone
    return np.flatnonzero(is_judged)


@dataclass(frozen=True)
class Calibration:
    weights: Floats  # the intercept, the slope and the trend
    own_terms: Floats  # the offsets: one for each class, or one in all for regression
    usual_lead: float  # the unit of a lead
    tolerance: float  # how close a right regression target is to the truth; 0 for classes
    n_judged: int  # the labels that it was learnt from
    decay: float = 0.0

    @classmethod
    @one_blas_thread()
    def fit(
        cls,
        leave_one_out: InfluenceMatrix,
        labels: NDArray[Any],
        rule: Rule,
        n_wrong: float = 0.0,
        novelty: Floats | None = None,
    ) -> Self:
        """`leave_one_out @ labels` predicts each label from the others. Where it has no entries, the priors stand.

        `n_wrong` labels are taken to be wrong. Too low a number errs towards too little confidence. `novelty` is that
        of each label among the others.
        """
        judged = _judged_labels(leave_one_out, labels, rule)
        tolerance = 0.0 if rule.n_classes else float(f"{_TOLERANCE * labels.std():.2g}")
        unfitted = cls(np.zeros(3), np.zeros(rule.n_classes or 1), 1.0, tolerance, len(judged))
        predicted, signals = unfitted._signals(leave_one_out, labels, rule)
        usual_lead = 1.0
        if rule.n_classes is None:
            agrees = np.abs(predicted - labels) <= unfitted._unit(labels)
            groups = np.zeros(len(labels), np.int64)
            priors = _REGRESSION_PRIORS
        else:
            mean_lead = float(np.abs(signals[judged, 1]).sum()) / max(1, len(judged))
            usual_lead = mean_lead if mean_lead > _ROUNDING else _USUAL_LEAD
            signals[:, 1] /= usual_lead
            agrees = predicted == labels
            groups = predicted
            priors = _CLASS_PRIORS

        # Novelties vary far less among many columns than among few, so the prior is on their standard score.
        novelty = np.zeros(len(labels)) if novelty is None else novelty.clip(max=_MOST_NOVELTY)
        scale = 1 / novelty.std() if novelty.std() > _ROUNDING else 0.0
        signals = np.column_stack([signals, scale * (novelty.mean() - novelty)])
        weights, offsets = _most_probable(
            signals[judged],
            groups[judged],
            agrees[judged],
            priors,
            rule.n_classes or 1,
            n_wrong / len(labels),
        )
        decay = float(scale * weights[3])
        weights[0] += decay * novelty.mean()
        return replace(unfitted, weights=weights[:3], own_terms=offsets, usual_lead=usual_lead, decay=decay)

    def _unit(self, labels: Floats) -> float:
        """The tolerance, or where all labels are equal, room for rounding."""
        return max(self.tolerance, _ROUNDING * float(np.abs(labels).max())) or 1.0

    def _signals(
        self, matrix: InfluenceMatrix, labels: NDArray[Any], rule: Rule
    ) -> tuple[NDArray[Any], Floats]:
        """Each row's prediction, and what the three weights multiply."""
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

    def _chance(
        self, predicted: NDArray[Any], signals: Floats, novelty: Floats | float, rule: Rule
    ) -> Floats:
        offsets = self.own_terms[0 if rule.n_classes is None else predicted]
        logits = (
            (signals * self.weights).sum(axis=1) + offsets - self.decay * np.minimum(novelty, _MOST_NOVELTY)
        )
        # So many labels cannot show a rate of errors below one in twice as many (Krichevsky and Trofimov).
        doubt = 0.5 / (self.n_judged + 2)
        lowest = doubt / len(self.own_terms)
        chance = lowest + (1 - doubt - lowest) * expit(logits)
        if rule.n_classes is not None and not rule.thresholds:
            chance = chance.clip(
                min=1 / rule.n_classes
            )  # below this, another class would be the likelier one
        return np.asarray(chance)

    def confidence(
        self, matrix: InfluenceMatrix, labels: NDArray[Any], rule: Rule, novelty: Floats | float = 0.0
    ) -> Floats:
        """For each row of K, the chance that `rule.predict` is right. It is never 0 or 1."""
        return self._chance(*self._signals(matrix, labels, rule), novelty, rule)

    def probabilities(
        self, matrix: InfluenceMatrix, labels: Ints, rule: Rule, novelty: Floats | float = 0.0
    ) -> Floats:
        """(rows, classes). The class with the highest score gets its confidence, but always more than any other."""
        without_thresholds = Rule(rule.n_classes)
        best, signals = self._signals(matrix, labels, without_thresholds)
        best_cells = np.arange(len(best)), best
        logits = _SHARPNESS * without_thresholds.scores(matrix, labels) / self.usual_lead
        logits[best_cells] = -np.inf
        shares = softmax(logits, axis=1)
        # Just above the second class, and rising with the lead, so that rows keep their order there too.
        least_odds = (1 + _ROUNDING + 0.01 * signals[:, 1].clip(0, 1)) * shares.max(axis=1)
        chance = np.maximum(
            self._chance(best, signals, novelty, without_thresholds), least_odds / (1 + least_odds)
        )
        shares *= 1 - chance[:, None]
        shares[best_cells] = chance
        return np.asarray(shares)
