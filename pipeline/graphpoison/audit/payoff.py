"""Which pays more for each row looked up: checking the listed labels, or labelling new rows.

Both gains follow from the model's *unsteadiness*, which is how far its predictions move with the luck of the labels.
More labels average that luck out, and a wrong label does harm only as far as the predictions move. Nothing is refitted.
"""

from dataclasses import dataclass
from typing import Literal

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
_NEW_CLASSES, _NEW_AMOUNTS = 1.2, 0.24  # the gain from e times the labels, over the unsteadiness
_WRONG_CLASS = 2.5  # a wrong label's harm, over its influence times the unsteadiness
_WRONG_AMOUNT = 0.6  # of the harm that it would do if its suggested value were exact
# Earlier checks leave a suspect's odds alone if they corrected one label for every four confirmed. So many of each
# are counted in advance, and the odds follow this power of the ratio.
_USUALLY_CORRECTED, _IN_ADVANCE, _POWER = 0.25, 3.0, 1.5

_UNFAMILIAR_MENDED = 0.5  # some such rows are right already, and one round does not reach all the others
_FOLDS, _REPEATS, _ROWS_PER_FOLD = 5, 3, 500  # enough predictions to measure a change of one in a hundred
_SAMPLE = 4000  # rows of K; enough for the mean squares of its columns
# Work is worth doing if a round of it, a row for every five labels, gains this share of a constant's error.
_WORTH, _LABELS_PER_ROW, _SHORTEST_ROUND = 0.003, 5, 10
_FEWEST_CHECKS = 5  # another audit is trouble too, so fewer checks count as this many
_RIVALRY = 0.5  # of a new label's gain; the estimates are too rough to drop a check that gains more than this


@dataclass(frozen=True)
class Payoff:
    """The gains are estimated falls in error: a share of the predictions, or RMSE in the labels' units."""

    n_worth_checking: int  # of the listed labels, from the top
    checking_gain: float  # from checking those
    labelling_gain: float  # from all the new labels
    advice: Literal["check", "label", "stop"]


def _chances(split: Split, suspects: Suspects) -> Floats:
    """That each suspect is wrong, given what earlier checks have found."""
    if split.verified is None or split.unverified_labels is None:
        return suspects.chance
    given = split.unverified_labels
    confirmed = np.isclose(given, split.target[split.verified], rtol=1e-9, atol=0).sum()
    corrected = np.isfinite(given).sum() - confirmed
    ratio = (corrected + _IN_ADVANCE) / (_USUALLY_CORRECTED * confirmed + _IN_ADVANCE)
    return np.asarray(expit(logit(suspects.chance) + _POWER * np.log(ratio)))


def _some_rows(matrix: InfluenceMatrix, count: int, generator: np.random.Generator) -> InfluenceMatrix:
    return matrix[np.sort(generator.choice(matrix.shape[0], min(count, matrix.shape[0]), replace=False))]


def _changed_share(split: Split, matrix: InfluenceMatrix) -> float:
    """Of the predicted classes, when a random fifth of the labels lose their votes."""
    assert split.n_classes is not None
    generator, labels, head_starts = np.random.default_rng(0), split.labels, Rule.of(split).head_starts
    owners, shares = np.unique(split.labeled, return_inverse=True)[1], []
    spare = Rule(split.n_classes + 1)  # one more class takes the lost votes
    for _ in range(_REPEATS):
        folds = generator.permutation(owners[-1] + 1)[owners] % _FOLDS
        for fold in range(_FOLDS):
            rows = _some_rows(matrix, _ROWS_PER_FOLD, generator)
            before = spare.scores(rows, labels)[:, :-1] + head_starts
            kept = spare.scores(rows, np.where(folds == fold, split.n_classes, labels))[:, :-1]
            after = kept / (1 - 1 / _FOLDS) + head_starts
            shares.append(np.mean(before.argmax(axis=1) != after.argmax(axis=1)))
    return float(np.mean(shares))


def _for_classes(split: Split, influence: Influence, suspects: Suspects) -> tuple[float, Floats]:
    """The gain from e times as many labels, and from checking each suspect."""
    unsteadiness = _changed_share(split, influence.matrix)
    harms = _WRONG_CLASS * unsteadiness * suspects.influence
    return _NEW_CLASSES * unsteadiness, _chances(split, suspects) * harms


def _for_amounts(split: Split, influence: Influence, suspects: Suspects) -> tuple[float, Floats]:
    """The same. A label's error d adds `d^2` times the mean square of its column of K to the squared error."""
    rows, chances = _some_rows(influence.matrix, _SAMPLE, np.random.default_rng(0)), _chances(split, suspects)
    distinct, labels = rows.distinct_rows(), split.labels
    squares = distinct.counts @ distinct.rows**2 / rows.shape[0]

    def misfits(values: Floats) -> Floats:
        centred = values - np.median(values)
        return np.asarray(centred - influence.leave_one_out @ centred)

    offsets, fixed = suspects.suggested - labels[suspects.positions], labels.copy()
    fixed[suspects.positions] += chances * offsets
    added, noise = chances * squares[suspects.positions] * offsets**2, np.mean(misfits(fixed) ** 2)
    # The root's fall, shared out: sqrt(noise + sum) - sqrt(noise) = sum / (sqrt(noise + sum) + sqrt(noise)).
    gains = _WRONG_AMOUNT * added / (np.sqrt(noise + added.sum()) + np.sqrt(noise) or 1.0)
    return _NEW_AMOUNTS * float(np.sqrt(squares @ misfits(labels) ** 2)), gains


def _newly_reached(split: Split, influence: Influence, n_new: int) -> float:
    """The share of the unlabelled rows that would get their first prediction."""
    unlabeled = np.setdiff1d(np.arange(len(split.rows)), split.labeled_once, assume_unique=True)
    unreached = np.setdiff1d(unlabeled, influence.rows, assume_unique=True)
    # A graph of neighbours has no tiny pieces, so its unreached rows count as one.
    sizes = (
        [len(unreached)] if split.weights is None else unreached_pieces(split, split.weights, unreached)[1]
    )
    return float(np.sum(sizes[:n_new]) / len(unlabeled))


@one_blas_thread()
def weigh_effort(
    split: Split, influence: Influence, suspects: Suspects, listed: Ints, n_new: int, unfamiliar: float = 0
) -> Payoff:
    """`listed` are the positions, among the labels, of those to check. `n_new` rows are offered for labelling.

    `unfamiliar` is the share of the rows that are far from every label, where that is more than chance explains.
    """
    labels, n_labeled, gains = split.labels, len(split.labeled_once), np.zeros(len(split.labeled))
    if split.classes is None:
        of_a_constant, estimate = float(labels.std()), _for_amounts
    else:
        of_a_constant, estimate = 1 - np.bincount(labels).max() / len(labels), _for_classes
    slope, gains[suspects.positions] = estimate(split, influence, suspects)
    # A model can be steady on rows that it knows nothing of.
    new_ground = max(_newly_reached(split, influence, n_new), _UNFAMILIAR_MENDED * unfamiliar) if n_new else 0
    labelling = slope * np.log1p(n_new / n_labeled) + of_a_constant * new_ground

    a_round = max(n_labeled / _LABELS_PER_ROW, _SHORTEST_ROUND)
    price = _WORTH * of_a_constant / a_round  # of looking up one row
    per_label = labelling / n_new if labelling > price * min(n_new, a_round) else 0.0
    totals = np.append(0, np.cumsum(gains[listed]))
    n_worth = int(np.argmax(totals - max(price, _RIVALRY * per_label) * np.arange(len(totals))))
    per_check = totals[n_worth] / max(n_worth, _FEWEST_CHECKS)
    found = n_worth, float(totals[n_worth]), float(labelling)
    if per_check > max(price, per_label):
        return Payoff(*found, "check")
    return Payoff(*found, "label" if per_label else "stop")
