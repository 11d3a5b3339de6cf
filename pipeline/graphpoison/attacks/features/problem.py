"""What a feature solver is given and returns, and the smooth gain that it climbs."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from graphpoison.attacks.problem import Problem
from graphpoison.core.arrays import Floats, Ints, Matrix


@dataclass(frozen=True)
class FeatureProblem(Problem):
    """Move the labelled rows by at most `radius` in Frobenius norm, and at most `budget` of them.

    The aim is to take the predictions for the nodes `rows` away from `reference`, or to it if `targeted`.
    """

    model: Any  # label propagation or manifold regularisation
    features: Matrix
    gamma: float
    labeled: Ints
    labels: NDArray[Any]
    n_classes: int | None
    rows: Ints
    reference: NDArray[Any]
    radius: float
    budget: int | None = None
    targeted: bool = False
    limits: tuple[Floats, Floats] | None = None  # each feature's lowest and highest valid value

    @property
    def label_columns(self) -> Floats:
        """The labels as the victim propagates them. Two classes need one column, of -1 and 1."""
        if self.n_classes is None:
            return self.labels[:, None].astype(float)
        return 2.0 * self.labels[:, None] - 1 if self.n_classes == 2 else np.eye(self.n_classes)[self.labels]

    def _margins(self, scores: Floats) -> tuple[Floats, Floats]:
        """How far each reference class is ahead of its best rival, and the derivative of that."""
        if self.n_classes == 2:
            slope = 2.0 * self.reference[:, None] - 1
        else:
            own = np.eye(scores.shape[1])[self.reference]
            slope = own - np.eye(scores.shape[1])[np.where(own > 0, -np.inf, scores).argmax(axis=1)]
        return (scores * slope).sum(axis=1), slope

    def softness(self, scores: Floats) -> float:
        """A width for the smooth error count, from the margins of the rows that are still to be won."""
        if self.n_classes is None:
            return 1.0
        margins = self._margins(scores)[0] * (-1 if self.targeted else 1)
        size = float(np.abs(scores).max()) or 1.0
        return max(float(np.median(margins[margins > 0])) if (margins > 0).any() else size, 1e-12 * size)

    def gain(self, scores: Floats, softness: float) -> tuple[float, Floats]:
        """The attacker's smooth objective for the scores of `rows`, and its gradient."""
        sign = -1.0 if self.targeted else 1.0
        if self.n_classes is None:
            missed = scores - self.reference[:, None]
            return sign * float(np.mean(missed**2)), 2 * sign * missed / len(missed)
        margins, slope = self._margins(scores)
        won = expit(-sign * margins / softness)
        return float(won.mean()), -sign * slope * (won * (1 - won))[:, None] / (softness * len(won))

    def damage(self, scores: Floats) -> float:
        """The real objective: the share of rows won, or the RMS distance (negated if targeted)."""
        sign = -1.0 if self.targeted else 1.0
        if self.n_classes is None:
            return sign * float(np.sqrt(np.mean((scores[:, 0] - self.reference) ** 2)))
        return float(np.mean(sign * self._margins(scores)[0] < 0))

    def strongest(self, seed: int, effort: float, steps: int | None = None) -> "FeatureAttack":
        from graphpoison.attacks.features.proximal import STEPS, proximal

        return proximal(self, seed, steps or max(2, round(STEPS * effort)))

    def at_random(self, seed: int) -> "FeatureAttack":
        from graphpoison.attacks.features.proximal import random_features

        return random_features(self, seed)


@dataclass(frozen=True)
class FeatureAttack:
    moved: Matrix  # the labelled rows' poisoned features
    history: dict[str, list[float]] = field(default_factory=dict)
    details: dict[str, float] = field(default_factory=dict)
