"""What a feature solver is given and returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.problem import Problem
from graphpoison.attacks.smooth_gain import SmoothGain
from graphpoison.core.arrays import Floats, Ints, Matrix


@dataclass(frozen=True)
class FeatureProblem(Problem, SmoothGain):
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


@dataclass(frozen=True)
class FeatureAttack:
    moved: Matrix  # the labelled rows' poisoned features
    history: dict[str, list[float]] = field(default_factory=dict)
    details: dict[str, float] = field(default_factory=dict)
