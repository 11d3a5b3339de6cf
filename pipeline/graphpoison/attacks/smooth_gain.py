"""What an attacker who changes the graph climbs, as a function of the victim's scores."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from graphpoison.core.arrays import Floats


class SmoothGain:
    """Scores have a column for each class. Amounts have one, and two classes may have one, from -1 to 1."""

    n_classes: int | None
    reference: NDArray[Any]
    targeted: bool

    def _margins(self, scores: Floats) -> tuple[Floats, Floats]:
        """How far each reference class is ahead of its best rival, and the derivative of that."""
        if scores.shape[1] == 1:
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
