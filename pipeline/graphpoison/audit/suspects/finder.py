"""List the labels that may be wrong already, by mistake or by an attack."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from graphpoison.audit.suspects.count import count_wrong_classes, count_wrong_values
from graphpoison.audit.suspects.mixture import judge_classes, judge_values
from graphpoison.audit.suspects.predictors import Predictors
from graphpoison.core.arrays import Bools, Floats, Ints, Matrix
from graphpoison.core.resources import one_blas_thread
from graphpoison.victims.influence import InfluenceMatrix

_CAUTION = 0.7  # shrinks the log odds, which are too sure because the fit takes its parameters for certain
_LEAST_CHANCE = 0.1  # from which a label is worth a look
# Weak suspects are worth a look only as far as strong ones show that mistakes occur. Else clean labels get a long list.
_STRONG_CHANCE = 0.25
_LISTED_PER_STRONG = 5
_LEAST_DEVIATIONS = 1.5  # a regression target that is closer to its prediction agrees with it


@dataclass(frozen=True)
class Suspects:
    """Every array has one entry per suspect, the likeliest mistake first."""

    positions: Ints  # among the labels
    chance: Floats  # an estimate of the probability that the label is wrong
    influence: Floats  # the share of the predictions that rests on the label
    disagreement: Floats  # the suggested class's lead over the given one, up to 1; or robust deviations
    suggested: NDArray[Any]  # the class index or the value that the other labels give it
    n_wrong: float = 0.0  # an estimate of how many of all the labels are wrong, listed or not; a whole number
    n_wrong_at_least: float = 0.0  # a cautious low end of that, which overlapping classes seldom lift
    every_chance: Floats | None = None  # as `chance`, for all the labels; NaN where none is judged


class SuspectFinder:
    """Finds the labels that the other labels contradict. What does not depend on the labels is built once.

    `leave_one_out @ labels` is each label's leave-one-out prediction, or zero. `n_classes` is None for regression.
    `features` has a row for every node, and `labeled` says which are the labels'. `protected` marks the labels
    that are verified, and those are never listed.
    """

    @one_blas_thread()
    def __init__(
        self,
        influence: InfluenceMatrix,
        leave_one_out: InfluenceMatrix,
        n_classes: int | None,
        features: Matrix | None = None,
        labeled: Ints | None = None,
        protected: Bools | None = None,
    ) -> None:
        n_rows, n_labels = influence.shape
        points = None if features is None else features[labeled]
        self._predictors = Predictors(influence, leave_one_out, points)
        self._influence = influence.label_mass(per_row=True) / max(1, n_rows)
        self._verified = np.zeros(n_labels, bool) if protected is None else protected
        self._is_regression = n_classes is None

    @one_blas_thread()
    def among(self, labels: NDArray[Any]) -> Suspects:
        """The suspects, if the labelled rows have these classes or values."""
        if (labels == labels[0]).all() or not self._predictors.reached.any():
            return Suspects(np.zeros(0, np.int64), np.zeros(0), np.zeros(0), np.zeros(0), labels[:0])
        judge = judge_values if self._is_regression else judge_classes
        judged = judge(labels, self._predictors, self._influence, self._verified)
        chance = expit(_CAUTION * judged.log_odds)
        if self._is_regression:
            is_contradicted = judged.disagreement > _LEAST_DEVIATIONS
            count = count_wrong_values((labels > judged.suggested)[is_contradicted], chance[is_contradicted])
        else:
            is_contradicted = judged.disagreement > 0
            count = count_wrong_classes(judged, chance, is_contradicted)

        candidates = np.flatnonzero(is_contradicted & (chance >= _LEAST_CHANCE))
        order = np.argsort(-judged.log_odds[candidates], kind="stable")
        n_strong = np.count_nonzero(chance[candidates] >= _STRONG_CHANCE)
        listed = candidates[order[: _LISTED_PER_STRONG * n_strong]]
        return Suspects(
            listed,
            chance[listed],
            self._influence[listed],
            judged.disagreement[listed],
            judged.suggested[listed],
            every_chance=np.where(self._predictors.reached, chance, np.nan),
            n_wrong=count.estimate,
            n_wrong_at_least=count.at_least,
        )
