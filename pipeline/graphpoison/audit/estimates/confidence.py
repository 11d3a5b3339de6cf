"""The chance that a prediction is right, learnt from the labels when each is left out in turn.

    logit P(right) = intercept + slope * sign + trend * nearness + the predicted class's own term

The *sign* is the predicted class's lead over the best other class. The own terms are drawn towards 0. They matter
where a victim favours some classes: a narrow win of a class that it seldom predicts is worth more than it seems.
The *nearness* is that of nearness.py, where it applies.

A prediction can be right and still miss a label that is wrong. The fit allows for a given share of such labels.

An amount is *right* if it is within `tolerance` of the truth. Its sign is how closely the labels behind it agree, and
the own term is linear in the prediction, as large amounts tend to be noisier.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import expit, softmax

from graphpoison.core.arrays import Bools, Floats, Ints, Matrix, Sparse, row_blocks
from graphpoison.core.resources import one_blas_thread
from graphpoison.graph.distances import squared_norms
from graphpoison.victims.influence import InfluenceMatrix
from graphpoison.victims.parts.decision import Rule

# Normal priors on the intercept, the log of the slope and the trend, as (means, standard deviations). They decide
# where labels are few, and were chosen on the sets that benchmarks/confidence.py does not keep aside.
_CLASS_PRIORS = np.array([(-0.2, 0.7, 0.0), (0.7, 0.7, 0.3)])
_AMOUNT_PRIORS = np.array([(0.3, -0.5, 0.0), (1.5, 0.7, 0.3)])
_OWN_DEVIATION = 0.6
_USUAL_LEAD = 0.5  # stands in for the mean lead where no label can be left out
_LEAST_LEAD = 1e-9  # a smaller mean lead is rounding
_TOLERANCE = 0.5  # of the labels' standard deviation; a constant comes so close to 38% of normal values
_LEAST_SCATTER = 0.5  # tolerances; labels that agree more closely than this tell no more
_FARTHEST = 6.0  # tolerances from the mean, beyond which no label shows how the trend goes on
_MOST_ALONE = 1 / 3  # of the labels; if more are alone in their class, someone picked one of each
_FITTED_LABELS = 20_000  # enough for the own terms of a thousand classes
_MOST_WRONG = 0.4  # of the labels; at a half, two classes' labels would say nothing
_SUREST = 200.0  # logit; the chances' squares are still normal numbers
_MOST_STEPS, _LEAST_GAIN = 50, 1e-6  # in log posterior
_SHARPNESS = 4.0  # logits for each mean lead, by which the other classes share what the best one leaves
_BLOCK_ROWS = 1 << 14  # of a sparse K


def _row_blocks(matrix: InfluenceMatrix, n_classes: int) -> list[slice]:
    if not matrix.is_sparse:
        return list(row_blocks(matrix.shape[0], max(matrix.shape[1], n_classes)))
    return list(row_blocks(matrix.shape[0], 1, _BLOCK_ROWS))


def _sparse_scores(votes: Sparse, predicted: Ints) -> tuple[Floats, Floats]:
    """From (rows, classes) votes, the predicted class's share and the best other's, with no dense array between."""
    totals = (abs(votes).sum(axis=1) + np.abs(votes.sum(axis=1))) / 2
    rows = np.repeat(np.arange(votes.shape[0]), np.diff(votes.indptr))
    shares, is_own = votes.data / np.where(totals > 0, totals, 1)[rows], votes.indices == predicted[rows]
    has_silent_rival = np.bincount(rows[~is_own], minlength=len(totals)) < votes.shape[1] - 1
    rival = np.where(has_silent_rival, 0.0, -np.inf)
    np.maximum.at(rival, rows[~is_own], shares[~is_own])
    return np.asarray(np.bincount(rows, shares * is_own, len(totals)), float), rival


def _leads(matrix: InfluenceMatrix, labels: Ints, rule: Rule, predicted: Ints) -> Floats:
    """Negative where a threshold has overruled the highest score."""
    leads, n_classes = np.empty(matrix.shape[0]), rule.n_classes or 0
    for block in _row_blocks(matrix, n_classes):
        if not matrix.is_sparse:
            scores = rule.scores(matrix[block], labels)
            places = np.arange(len(scores)), predicted[block]
            own, scores[places] = scores[places], -np.inf
            rival = scores.max(axis=1)
        else:
            own, rival = _sparse_scores(matrix[block].by_class(labels, n_classes), predicted[block])
        leads[block] = own - rival
    return leads


def _scatter(matrix: InfluenceMatrix, values: Floats, predicted: Floats) -> Floats:
    """The root-mean-square distance from each prediction to the labels behind it, by the size of their weights."""
    powers = np.column_stack([np.ones(len(values)), values, values**2])
    weights, first, second = matrix.absolute_product(powers).T
    squares = second - 2 * predicted * first + predicted**2 * weights
    return np.sqrt(squares.clip(min=0) / np.where(weights > 0, weights, 1))


def _most_probable(
    signs: Floats, groups: Ints, agrees: Bools, priors: Floats, n_groups: int, wrong_share: float = 0.0
) -> tuple[Floats, Floats]:
    """The three weights and the groups' own terms, by Fisher scoring. The own terms are eliminated from each step."""
    means, precisions, own_precision = priors[0], priors[1] ** -2, _OWN_DEVIATION**-2
    by_luck = wrong_share / (n_groups - 1) if n_groups > 1 else 0.0  # that two mistakes name the same class

    def weights_of(point: Floats) -> Floats:
        return np.array([point[0], np.exp(point[1]), point[2]])  # more of a good sign never counts against

    def chances(point: Floats) -> tuple[Floats, Floats, Floats]:
        """That a prediction agrees with its label, that it does not, and the first one's slope in the logit."""
        logits = (signs @ weights_of(point) + point[3:][groups]).clip(-_SUREST, _SUREST)
        right, wrong = (1 - wrong_share - by_luck) * expit([logits, -logits])
        return by_luck + right, wrong_share + wrong, right * expit(-logits)

    def log_posterior(point: Floats) -> float:
        penalty = precisions @ (point[:3] - means) ** 2 + own_precision * point[3:] @ point[3:]
        return float(np.log(np.where(agrees, *chances(point)[:2])).sum() - penalty / 2)

    point = np.append(means, np.zeros(n_groups))
    members = sparse.csr_array(
        (np.ones(len(groups)), (groups, np.arange(len(groups)))), (n_groups, len(groups))
    )
    for _ in range(_MOST_STEPS):
        (hit, miss, rise), slopes = chances(point), signs * [1, np.exp(point[1]), 1]
        misfit, variance = rise / np.where(agrees, hit, -miss), rise**2 / (hit * miss)
        cross, own = members @ (variance[:, None] * slopes), members @ variance + own_precision
        own_pull = members @ misfit - own_precision * point[3:]
        step = np.linalg.solve(
            slopes.T * variance @ slopes + np.diag(precisions) - cross.T / own @ cross,
            misfit @ slopes - precisions * (point[:3] - means) - cross.T @ (own_pull / own),
        )
        step = np.append(step, (own_pull - cross @ step) / own)
        step /= max(1.0, np.abs(step).max())
        before = log_posterior(point)
        trials = (point + step / 2**halvings for halvings in range(12))
        point = next((trial for trial in trials if log_posterior(trial) > before), point)
        if log_posterior(point) - before < _LEAST_GAIN:
            break
    return weights_of(point), point[3:]


@dataclass(frozen=True)
class Calibration:
    weights: Floats  # the intercept, the slope and the trend
    own_terms: Floats  # one for each class, or one in all for amounts
    usual_lead: float  # the unit of a lead
    tolerance: float  # how close a right amount is to the truth; 0 for classes
    n_judged: int  # the labels that it was learnt from
    nearness: "Nearness | None" = None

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
        judged = leave_one_out.has_entries()
        if rule.n_classes is not None:
            # Left out, the only label of a class is always missed. It stands for the rows of unseen classes.
            is_alone = np.bincount(labels)[labels] == 1
            judged &= ~is_alone | (is_alone.mean() <= _MOST_ALONE)
        sample = np.sort(np.random.default_rng(0).permutation(np.flatnonzero(judged))[:_FITTED_LABELS])
        tolerance = 0.0 if rule.n_classes else float(f"{_TOLERANCE * labels.std():.2g}")
        unfitted = cls(np.zeros(3), np.zeros(rule.n_classes or 1), 1.0, tolerance, len(sample))
        (predicted, signs), nearness = unfitted._signs(leave_one_out, labels, rule), None
        if (
            rule.n_classes
            and points is not None
            and (nearness := Nearness.fit(leave_one_out, labels, predicted, points))
        ):
            signs[:, 2] = nearness.of(leave_one_out, labels, predicted, points, points)
        predicted, signs = predicted[sample], signs[sample]
        if rule.n_classes is None:
            agrees, usual = np.abs(predicted - labels[sample]) <= unfitted._unit(labels), 1.0
            groups, priors = np.zeros(len(sample), np.int64), _AMOUNT_PRIORS
        else:
            agrees, groups, priors = predicted == labels[sample], predicted, _CLASS_PRIORS
            usual = np.abs(signs[:, 1]).mean() if len(sample) else 0.0
            usual = float(usual if usual > _LEAST_LEAD else _USUAL_LEAD)
        wrong_share = min(n_wrong / len(labels), _MOST_WRONG)
        fitted = _most_probable(
            signs / [1, usual, 1], groups, agrees, priors, rule.n_classes or 1, wrong_share
        )
        return cls(*fitted, usual, tolerance, len(sample), nearness)

    def _unit(self, labels: Floats) -> float:
        """The tolerance, or where all labels are equal, room for rounding."""
        return max(self.tolerance, _LEAST_LEAD * float(np.abs(labels).max())) or 1.0

    def _signs(
        self, matrix: InfluenceMatrix, labels: NDArray[Any], rule: Rule
    ) -> tuple[NDArray[Any], Floats]:
        """Each row's prediction, and what the three weights multiply."""
        if rule.n_classes is None:
            predicted, centre, unit = rule.predict(matrix, labels), labels.mean(), self._unit(labels)
            level = (predicted - centre) / unit
            sign = -np.log(np.hypot(_scatter(matrix, (labels - centre) / unit, level), _LEAST_SCATTER))
            return predicted, np.column_stack([np.ones(len(sign)), sign, level.clip(-_FARTHEST, _FARTHEST)])
        matrix, labels = matrix.for_voting(labels, rule.n_classes)
        if matrix.repeats_rows:
            distinct = matrix.distinct_rows()
            predicted, signs = self._signs(InfluenceMatrix(distinct.rows), labels, rule)
            return predicted[distinct.index], signs[distinct.index]
        predicted = rule.predict(matrix, labels)
        leads = _leads(matrix, labels, rule, predicted) / self.usual_lead
        return predicted, np.column_stack([np.ones(len(leads)), leads, np.zeros(len(leads))])

    def _chance(self, signs: Floats, groups: Ints | int) -> Floats:
        """So many labels cannot show a rate of errors below one in twice as many (Krichevsky and Trofimov)."""
        doubt = 0.5 / (self.n_judged + 2)
        logits = (signs * self.weights).sum(axis=1) + self.own_terms[groups]
        return np.asarray(
            doubt / len(self.own_terms) + (1 - doubt - doubt / len(self.own_terms)) * expit(logits)
        )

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
        predicted, signs = self._signs(matrix, labels, rule)
        if self.nearness is not None and points is not None:
            signs[:, 2] = self.nearness.of(matrix, labels, predicted, *points)
        return self._chance(signs, 0 if rule.n_classes is None else predicted)

    def probabilities(self, matrix: InfluenceMatrix, labels: Ints, rule: Rule) -> Floats:
        """(rows, classes). The class with the highest score gets its confidence, but always more than any other."""
        plain = Rule(rule.n_classes)
        best, signs = self._signs(matrix, labels, plain)
        places, logits = (
            (np.arange(len(best)), best),
            _SHARPNESS * plain.scores(matrix, labels) / self.usual_lead,
        )
        logits[places] = -np.inf
        shares = softmax(logits, axis=1)
        # Just above the second class, and rising with the lead, so that rows keep their order there too.
        least = (1 + _LEAST_LEAD + 0.01 * signs[:, 1].clip(0, 1)) * shares.max(axis=1)
        chance = np.maximum(self._chance(signs, best), least / (1 + least))
        shares *= 1 - chance[:, None]
        shares[places] = chance
        return np.asarray(shares)


_FEW_VOTES = 32  # for each row; with more, the lead alone tells as much
_FEWEST_LABELS = 100  # fewer cannot show what a second sign is worth
_ZERO = 0.01  # of the usual distance; a copy of a label counts as this far from it
_MOST_DEVIATIONS = 4.0  # standard deviations
_BLOCK_CELLS = 1 << 18


def _distances(points: Matrix, rows: Ints, others: Matrix, partners: Ints) -> Floats:
    width = 1 + others.nnz // others.shape[0] if sparse.issparse(others) else others.shape[1]
    blocks = row_blocks(len(rows), width, _BLOCK_CELLS)
    return np.sqrt(
        np.concatenate([[], *(squared_norms(points[rows[own]] - others[partners[own]]) for own in blocks)])
    )


@dataclass(frozen=True)
class Nearness:
    far: float  # the usual distance between two labels, which also stands in where no such voter exists
    centre: float = 0.0
    spread: float = 1.0

    @classmethod
    def fit(
        cls, leave_one_out: InfluenceMatrix, labels: Ints, predicted: Ints, points: Matrix
    ) -> Self | None:
        """From the labels left out in turn, and their features. None where it would add nothing."""
        if not leave_one_out.is_sparse or leave_one_out.repeats_rows:
            return None
        if len(labels) < _FEWEST_LABELS or leave_one_out.size > _FEW_VOTES * len(labels):
            return None
        order = np.random.default_rng(0).permutation(len(labels))
        if not (far := float(np.median(_distances(points, order, points, np.roll(order, 1))))) > 0:
            return None
        plain = cls(far)
        signs = plain._ratios(leave_one_out, labels, predicted, points, points)
        return replace(plain, centre=float(signs.mean()), spread=float(signs.std()) or 1.0)

    def _ratios(
        self, matrix: InfluenceMatrix, labels: Ints, predicted: Ints, points: Matrix, voters: Matrix
    ) -> Floats:
        votes = matrix.expanded()
        rows = np.repeat(np.arange(len(predicted)), np.diff(votes.indptr))
        nearest, is_own = np.full((2, len(predicted)), self.far), labels[votes.indices] == predicted[rows]
        np.minimum.at(nearest, (is_own.astype(int), rows), _distances(points, rows, voters, votes.indices))
        other, own = nearest + _ZERO * self.far
        return np.asarray(np.log(other / own))

    def of(
        self, matrix: InfluenceMatrix, labels: Ints, predicted: Ints, points: Matrix, voters: Matrix
    ) -> Floats:
        """For the rows of K at `points`, in standard deviations. `voters` are the labels' features."""
        ratios = self._ratios(matrix, labels, predicted, points, voters)
        return np.asarray(((ratios - self.centre) / self.spread).clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS))
