"""What an attacker maximises when the attack changes K, so that no fixed matrix can score it.

`RefitObjective` is the real harm, measured by a fresh fit. `SmoothGain` is a differentiable stand-in for it, which a
search can climb between fits.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from graphpoison.attacks.problem import Answer
from graphpoison.attacks.threat import FittedVictim, Threat
from graphpoison.core.arrays import Floats, Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.victims.parts.decision import Rule


@dataclass(frozen=True)
class RefitObjective:
    """The harm that a threat's answers do to the victim that the attacker believes in."""

    threat: Threat
    clean: FittedVictim
    rows: Ints  # the nodes whose predictions count
    reference: NDArray[Any]  # their predictions are to leave this, or to reach it if `targeted`

    @classmethod
    def of(cls, threat: Threat, victim: FittedVictim) -> "RefitObjective":
        places, reference = threat.goal.aim(victim.split, victim.influence)
        return cls(threat, victim, victim.influence.rows[places], reference)

    @property
    def targeted(self) -> bool:
        return self.threat.goal.is_targeted

    @property
    def has_targets(self) -> bool:
        """Whether `rows` are a few that the user chose. They need not be `targeted` at a value."""
        return bool(self.threat.goal.rows)

    def refit(self, answer: Answer) -> FittedVictim:
        """The victim after the attack. It raises a `GraphPoisonError` if it refuses the poisoned data."""
        split = self.clean.split
        poison = self.threat.apply(split, answer)
        poisoned = self.threat.poisoned_data(split, poison)
        if poisoned is None:
            poisoned = split.with_labels(poison.labels)
            if self.clean.model.is_linear:  # only the labels' values changed, so K stays
                return replace(self.clean, split=poisoned)
        assert self.clean.refit is not None
        return self.clean.refit(poisoned)

    def try_refit(self, answer: Answer) -> FittedVictim | None:
        """The same, or None if the victim refuses the data or a targeted row loses its prediction."""
        try:
            fitted = self.refit(answer)
        except GraphPoisonError:
            return None
        if self.has_targets and not np.isin(self.rows, fitted.influence.rows).all():
            return None
        return fitted

    def predictions(self, fitted: FittedVictim) -> NDArray[Any]:
        """For `rows`. One that has lost its prediction is not scored, so it counts as unchanged."""
        is_reached = np.isin(self.rows, fitted.influence.rows)
        places = np.searchsorted(fitted.influence.rows, self.rows[is_reached])
        reached = Rule.of(fitted.split).predict(fitted.influence.matrix, fitted.split.labels)[places]
        if is_reached.all():
            return reached
        predictions = self.predictions(self.clean)
        predictions[is_reached] = reached
        return predictions

    def harm(self, fitted: FittedVictim | None) -> float:
        """The share of rows won, or the RMS distance (negated if targeted). A failed fit is worse than any."""
        if fitted is None:
            return -np.inf
        predictions = self.predictions(fitted)
        if fitted.split.classes is not None:
            return float(np.mean((predictions == self.reference) == self.targeted))
        distance = float(np.sqrt(np.mean((predictions - self.reference) ** 2)))
        return -distance if self.targeted else distance


class Gain(NamedTuple):
    value: float
    slope: Floats  # the derivative by each score


class SmoothGain:
    """Gives a problem an objective that is smooth in the scores of the rows that count.

    Scores have a column for each class. Regression has one column, and two classes may have one, from -1 to 1.
    """

    n_classes: int | None
    reference: NDArray[Any]
    targeted: bool

    @property
    def _sign(self) -> float:
        """1 if the attacker wants the predictions far from `reference`, and -1 if near."""
        return -1.0 if self.targeted else 1.0

    def _margins(self, scores: Floats) -> tuple[Floats, Floats]:
        """How far each reference class is ahead of its best rival, and the derivative of that."""
        if scores.shape[1] == 1:
            slope = 2.0 * self.reference[:, None] - 1
        else:
            one_hot = np.eye(scores.shape[1])
            is_reference = one_hot[self.reference]
            rivals = np.where(is_reference > 0, -np.inf, scores).argmax(axis=1)
            slope = is_reference - one_hot[rivals]
        return (scores * slope).sum(axis=1), slope

    def softness(self, scores: Floats) -> float:
        """A width for the sigmoid in `gain`: the median margin of the rows that are still to be won."""
        if self.n_classes is None:
            return 1.0
        margins = self._sign * self._margins(scores)[0]
        size = float(np.abs(scores).max()) or 1.0
        if not (margins > 0).any():
            return size
        return max(float(np.median(margins[margins > 0])), 1e-12 * size)

    def gain(self, scores: Floats, softness: float) -> Gain:
        """The mean squared distance from `reference`; with classes, the share of rows won, each through a sigmoid."""
        if self.n_classes is None:
            residuals = scores - self.reference[:, None]
            slope = 2 * self._sign * residuals / len(residuals)
            return Gain(self._sign * float(np.mean(residuals**2)), slope)
        margins, slope = self._margins(scores)
        won = expit(-self._sign * margins / softness)
        slope = -self._sign * slope * (won * (1 - won))[:, None] / (softness * len(won))
        return Gain(float(won.mean()), slope)

    def damage(self, scores: Floats) -> float:
        """The real objective: the share of rows won, or the RMS distance (negated if targeted)."""
        if self.n_classes is None:
            return self._sign * float(np.sqrt(np.mean((scores[:, 0] - self.reference) ** 2)))
        return float(np.mean(self._sign * self._margins(scores)[0] < 0))
