"""The leave-one-out errors by which models are compared, with suspected labels kept from swamping them.

A wrong label spoils an estimate twice: every model misses it, and every model learns from it.

1. The model in use helped to choose the suspects, so it may merely have failed on them. A suspect that any of the
   models predicts is therefore cleared. That also keeps the real heavy tails that only a rival can follow.
2. The other suspects count only by the chance that they are right.
3. A wrong amount can be off by any distance. So each model is scored as it learns from the amounts as given, and
   again with those suspects corrected. The geometric mean gives both an equal say, however large the first is.
   With classes such corrections made the advice worse, as they favour the models that suggested them.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import prod, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.audit.suspects.finder import Suspects
from graphpoison.core.arrays import Bools, Floats
from graphpoison.data.split import Split
from graphpoison.stages.evaluation.quality import Errors
from graphpoison.victims.influence import InfluenceMatrix
from graphpoison.victims.parts.decision import Rule

_USUAL_MISS = 2  # times the best model's RMSE on unsuspected labels; an amount this near has been predicted


def _corrected(split: Split, suspects: Suspects, which: Bools | slice) -> NDArray[Any]:
    labels = split.labels.copy()
    labels[suspects.positions[which]] = suspects.suggested[which]
    return labels


def _unexplained(split: Split, models: Sequence[InfluenceMatrix], suspects: Suspects) -> Bools:
    """The suspects that no model predicts, whether it learns from the other suspects or from their corrections."""
    labels, corrected = split.labels, _corrected(split, suspects, slice(None))
    nearest, least_error = np.full(len(suspects.positions), np.inf), np.inf
    for leave_one_out in models:
        reached = leave_one_out.has_entries()
        given, fixed = (
            np.where(reached, np.abs(Rule.of(split).predict(leave_one_out, own) - labels), np.inf)
            for own in (labels, corrected)
        )
        nearest = np.minimum(nearest, np.minimum(given, fixed)[suspects.positions])
        reached[suspects.positions] = False
        if reached.any():
            least_error = min(least_error, sqrt(np.mean(fixed[reached] ** 2)))
    return nearest > (0 if split.classes else _USUAL_MISS * least_error)


class Doubts:
    """How much each label counts in a comparison of `models`, which are their leave-one-out weights."""

    def __init__(self, split: Split, models: Sequence[InfluenceMatrix], suspects: Suspects) -> None:
        doubted = _unexplained(split, models, suspects)
        self._split, self.corrected = split, _corrected(split, suspects, doubted)
        self._weights = np.ones(len(split.labeled))
        self._weights[suspects.positions[doubted]] -= suspects.chance[doubted]
        if split.classes:
            self._weights[np.bincount(split.labels)[split.labels] == 1] = 0  # no other label can predict it

    def _error(self, predictions: Any, weights: Floats) -> float:
        labels = self._split.labels
        if self._split.classes is None:
            return sqrt(np.average((predictions - labels) ** 2, weights=weights))
        sizes = np.bincount(labels, weights)
        return float(
            np.mean(np.bincount(labels, weights * (predictions != labels))[sizes > 0] / sizes[sizes > 0])
        )

    def errors(self, leave_one_out: InfluenceMatrix, left_out: Errors | None) -> Errors | None:
        """A model's `left_out` errors, with the balanced error, or the RMSE and the constant's, found anew."""
        weights, rule = self._weights * leave_one_out.has_entries(), Rule.of(self._split)
        if left_out is None or not weights.any():
            return left_out
        if self._split.classes:
            return replace(
                left_out, balanced=self._error(rule.predict(leave_one_out, self._split.labels), weights)
            )

        def rmse(predict: Callable[[Floats], Any]) -> float:
            return prod(
                sqrt(self._error(predict(own), weights)) for own in (self._split.labels, self.corrected)
            )

        return replace(left_out, plain=rmse(lambda own: leave_one_out @ own), of_a_constant=rmse(np.mean))
