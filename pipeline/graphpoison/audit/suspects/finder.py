"""List the labels that may be wrong already, by mistake or by an attack."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from graphpoison.audit.suspects.mixture import judge_classes, judge_values
from graphpoison.audit.suspects.peers import Peers
from graphpoison.core.arrays import Bools, Floats, Ints, Matrix
from graphpoison.core.resources import one_blas_thread
from graphpoison.victims.influence import InfluenceMatrix

# The fit takes its own parameters for certain. Log odds times this matched the rates of planted mistakes.
_CAUTION = 0.7
# A label is worth a look from the first chance on. From the second, it is a sign that mistakes occur.
_LEAST_CHANCE, _STRONG_CHANCE = 0.1, 0.25
_LISTED_PER_STRONG = 4  # weak suspects are worth a look only as far as strong ones show that mistakes occur
_LEAST_DEVIATIONS = 1.5  # a value that is closer to its peers' agrees with them


@dataclass(frozen=True)
class Suspects:
    """Every array has one entry per suspect, the likeliest mistake first."""

    positions: Ints  # among the labels
    chance: Floats  # an estimate of the probability that the label is wrong
    influence: Floats  # the share of the predictions that rests on the label
    disagreement: Floats  # the suggested class's lead in the peers' vote, up to 1; or robust deviations
    suggested: NDArray[Any]  # the class index or the value that the other labels give it
    n_wrong: float = 0.0  # an estimate of how many of all the labels are wrong, listed or not; a whole number
    n_wrong_at_least: float = 0.0  # a cautious low end of that, which overlapping classes seldom lift


class SuspectFinder:
    """Finds the labels that the other labels contradict. What does not depend on the labels is built once.

    `leave_one_out @ labels` is each label's leave-one-out prediction, or zero. `n_classes` is None for regression.
    `features` has a row for every node, and `labeled` says which are the labels'. `protected` marks the labels
    that are verified, and those are never listed.
    """

    def __init__(
        self,
        influence: InfluenceMatrix,
        leave_one_out: InfluenceMatrix,
        n_classes: int | None,
        features: Matrix | None = None,
        labeled: Ints | None = None,
        protected: Bools | None = None,
    ) -> None:
        with one_blas_thread():
            self._models = Peers(influence, leave_one_out, None if features is None else features[labeled])
        self._share = influence.label_mass(per_row=True) / max(1, influence.shape[0])
        self._trusted = np.zeros(leave_one_out.shape[0], dtype=bool) if protected is None else protected
        self._is_regression = n_classes is None

    def among(self, labels: NDArray[Any]) -> Suspects:
        if (labels == labels[0]).all() or not self._models.reached.any():
            return Suspects(np.zeros(0, np.int64), np.zeros(0), np.zeros(0), np.zeros(0), labels[:0])
        judge = judge_values if self._is_regression else judge_classes
        with one_blas_thread():
            log_odds, disagreement, suggested, count = judge(labels, self._models, self._share, self._trusted)
        chance, order = expit(_CAUTION * log_odds), np.argsort(-log_odds, kind="stable")
        at_odds = disagreement > (_LEAST_DEVIATIONS if self._is_regression else 0)
        order = order[(at_odds & (chance >= _LEAST_CHANCE))[order]]
        order = order[: _LISTED_PER_STRONG * np.count_nonzero(chance[order] >= _STRONG_CHANCE)]
        listed = order, chance[order], self._share[order], disagreement[order], suggested[order]
        # The count misses people's mistakes, which are plausible. The chances miss mistakes that are very common.
        n_wrong = max(count.mean, chance[at_odds | (not self._is_regression)].sum())
        return Suspects(*listed, float(round(n_wrong)), float(np.floor(count.at_least)))
