"""Which pays more for each row looked up: checking the listed labels, or labelling new rows.

Both gains follow from the model's *unsteadiness*, which is how far its predictions move with the luck of the labels.
More labels average that luck out, and a wrong label does harm only as far as the predictions move. Nothing is refitted.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import expit, logit

from graphpoison.audit.label_next import unreached_pieces
from graphpoison.audit.suspects.finder import Suspects
from graphpoison.core.arrays import Floats, Ints
from graphpoison.core.resources import one_blas_thread
from graphpoison.data.split import Split
from graphpoison.victims.influence import Influence, InfluenceMatrix
from graphpoison.victims.parts.decision import Rule

# These were fitted to the true gains on the tuning sets of benchmarks/label_next.py.
_NEW_CLASSES = 1.2  # the gain from 2.72 (e) times as many labels, over the unsteadiness
_NEW_VALUES = 0.24  # the same in regression
_WRONG_CLASS = 2.5  # a wrong label's harm, over its influence times the unsteadiness
_WRONG_VALUE = 0.6  # of the harm that it would do if its suggested value were exact
# Earlier checks raise a suspect's odds if they corrected more labels than is usual, and else lower them.
_USUALLY_CORRECTED = 0.25  # for each label that is confirmed
_PSEUDOCOUNT = 3.0  # so that a few checks change little
_POWER = 1.5  # of the ratio to the usual, in the odds

_UNFAMILIAR_FIXED = 0.5  # some such rows are right already, and one round does not reach all the others
_FOLDS = 5
_REPEATS = 3
_ROWS_PER_FOLD = 500  # in all, enough predictions to measure a change of one in a hundred
_SAMPLE = 4000  # rows of K; enough for the mean squares of its columns
_WORTH = 0.003  # of a constant's error, which a round of work must gain to be worth doing
_LABELS_PER_ROW = 5  # a round looks up one row for so many labels
_SHORTEST_ROUND = 10
_FEWEST_CHECKS = 5  # another audit is trouble too, so fewer checks count as this many
_RIVALRY = 0.5  # of a new label's gain; the estimates are too rough to drop a check that gains more than this


Advice = Literal["check", "label", "stop"]


@dataclass(frozen=True)
class Payoff:
    """The gains are estimated falls in error: a share of the predictions, or RMSE in the labels' units."""

    n_worth_checking: int  # of the listed labels, from the top
    checking_gain: float  # from checking those
    labelling_gain: float  # from all the new labels
    advice: Advice


class _Gains(NamedTuple):
    from_labelling: float  # e times as many rows
    from_checking: Floats  # each suspect


def _chances(split: Split, suspects: Suspects) -> Floats:
    """That each suspect is wrong, given what earlier checks have found."""
    if split.verified is None or split.unverified_labels is None:
        return suspects.chance
    given = split.unverified_labels
    confirmed = np.isclose(given, split.target[split.verified], rtol=1e-9, atol=0).sum()
    corrected = np.isfinite(given).sum() - confirmed
    ratio = (corrected + _PSEUDOCOUNT) / (_USUALLY_CORRECTED * confirmed + _PSEUDOCOUNT)
    return np.asarray(expit(logit(suspects.chance) + _POWER * np.log(ratio)))


def _some_rows(matrix: InfluenceMatrix, count: int, generator: np.random.Generator) -> InfluenceMatrix:
    return matrix[np.sort(generator.choice(matrix.shape[0], min(count, matrix.shape[0]), replace=False))]


def _changed_share(split: Split, matrix: InfluenceMatrix) -> float:
    """Of the predicted classes, when a random fifth of the labels lose their votes."""
    assert split.n_classes is not None
    generator = np.random.default_rng(0)
    labels = split.labels
    head_starts = Rule.of(split).head_starts
    label_rows = np.unique(split.labeled, return_inverse=True)[1]  # a row's answers go in one fold
    shares = []
    spare = Rule(split.n_classes + 1)  # one more class takes the lost votes
    for _ in range(_REPEATS):
        folds = generator.permutation(label_rows[-1] + 1)[label_rows] % _FOLDS
        for fold in range(_FOLDS):
            rows = _some_rows(matrix, _ROWS_PER_FOLD, generator)
            before = spare.scores(rows, labels)[:, :-1] + head_starts
            kept = spare.scores(rows, np.where(folds == fold, split.n_classes, labels))[:, :-1]
            after = kept / (1 - 1 / _FOLDS) + head_starts
            shares.append(np.mean(before.argmax(axis=1) != after.argmax(axis=1)))
    return float(np.mean(shares))


def _class_gains(split: Split, influence: Influence, suspects: Suspects) -> _Gains:
    unsteadiness = _changed_share(split, influence.matrix)
    harms = _WRONG_CLASS * unsteadiness * suspects.influence
    return _Gains(_NEW_CLASSES * unsteadiness, _chances(split, suspects) * harms)


def _regression_gains(split: Split, influence: Influence, suspects: Suspects) -> _Gains:
    """A label's error d adds `d^2` times the mean square of its column of K to the squared error."""
    labels = split.labels
    chances = _chances(split, suspects)
    rows = _some_rows(influence.matrix, _SAMPLE, np.random.default_rng(0))
    distinct = rows.distinct_rows()
    squares = distinct.counts @ distinct.rows**2 / rows.shape[0]

    def misfits(values: Floats) -> Floats:
        centred = values - np.median(values)
        return np.asarray(centred - influence.leave_one_out @ centred)

    offsets = suspects.suggested - labels[suspects.positions]
    fixed = labels.copy()
    fixed[suspects.positions] += chances * offsets
    added = chances * squares[suspects.positions] * offsets**2
    noise = np.mean(misfits(fixed) ** 2)
    # The root's fall, shared out: sqrt(noise + sum) - sqrt(noise) = sum / (sqrt(noise + sum) + sqrt(noise)).
    gains = _WRONG_VALUE * added / (np.sqrt(noise + added.sum()) + np.sqrt(noise) or 1.0)
    unsteadiness = float(np.sqrt(squares @ misfits(labels) ** 2))
    return _Gains(_NEW_VALUES * unsteadiness, gains)


def _newly_reached(split: Split, influence: Influence, n_new: int) -> float:
    """The share of the unlabelled rows that would get their first prediction."""
    unlabeled = np.setdiff1d(np.arange(len(split.rows)), split.labeled_once, assume_unique=True)
    unreached = np.setdiff1d(unlabeled, influence.rows, assume_unique=True)
    if split.weights is None:  # a graph of neighbours has no tiny pieces, so its unreached rows count as one
        return len(unreached) / len(unlabeled)
    sizes = unreached_pieces(split, split.weights, unreached)[1]
    return float(np.sum(sizes[:n_new]) / len(unlabeled))


@one_blas_thread()
def weigh_effort(
    split: Split, influence: Influence, suspects: Suspects, listed: Ints, n_new: int, unfamiliar: float = 0
) -> Payoff:
    """`listed` are the positions, among the labels, of those to check. `n_new` rows are offered for labelling.

    `unfamiliar` is the share of the rows that are far from every label, where that is more than chance explains.
    """
    labels = split.labels
    n_labeled = len(split.labeled_once)
    if split.classes is None:
        of_a_constant = float(labels.std())
        gains = _regression_gains(split, influence, suspects)
    else:
        of_a_constant = 1 - np.bincount(labels).max() / len(labels)
        gains = _class_gains(split, influence, suspects)
    # A model can be steady on rows that it knows nothing of.
    new_ground = max(_newly_reached(split, influence, n_new), _UNFAMILIAR_FIXED * unfamiliar) if n_new else 0
    labelling = gains.from_labelling * np.log1p(n_new / n_labeled) + of_a_constant * new_ground

    a_round = max(n_labeled / _LABELS_PER_ROW, _SHORTEST_ROUND)
    price = _WORTH * of_a_constant / a_round  # of looking up one row
    per_label = labelling / n_new if labelling > price * min(n_new, a_round) else 0.0
    by_label = np.zeros(len(labels))
    by_label[suspects.positions] = gains.from_checking
    totals = np.append(0, np.cumsum(by_label[listed]))
    n_worth = int(np.argmax(totals - max(price, _RIVALRY * per_label) * np.arange(len(totals))))
    per_check = totals[n_worth] / max(n_worth, _FEWEST_CHECKS)
    advice: Advice = "stop"
    if per_check > max(price, per_label):
        advice = "check"
    elif per_label > 0:
        advice = "label"
    return Payoff(n_worth, float(totals[n_worth]), float(labelling), advice)
