"""What a solver for moved or inserted rows is given and returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.objectives import RefitObjective, SmoothGain
from graphpoison.attacks.problem import Problem
from graphpoison.attacks.rows.points import Limits
from graphpoison.core.arrays import Floats, Ints, Matrix


@dataclass(frozen=True)
class FeatureProblem(Problem, SmoothGain):
    """Move the labelled rows by at most `radius` in Frobenius norm, and at most `budget` of them.

    The aim is to take the predictions for the nodes `rows` away from `reference`, or to it if `targeted`.
    """

    model: Any  # for the gradient attack, one that declares `has_feature_attack`
    features: Matrix
    gamma: float  # of the Gaussian graph; 0 if there is no gradient to follow
    labeled: Ints
    labels: NDArray[Any]
    n_classes: int | None
    rows: Ints
    reference: NDArray[Any]
    radius: float
    budget: int | None = None
    targeted: bool = False
    limits: Limits | None = None

    @property
    def label_columns(self) -> Floats:
        """The labels as the victim propagates them. Two classes need one column, of -1 and 1."""
        if self.n_classes is None:
            return self.labels[:, None].astype(float)
        if self.n_classes == 2:
            return 2.0 * self.labels[:, None] - 1
        return np.eye(self.n_classes)[self.labels]


@dataclass(frozen=True)
class MoveProblem(FeatureProblem):
    """The same, with the means to fit any victim afresh, which the gradient attack does not need."""

    objective: RefitObjective = field(kw_only=True)


@dataclass(frozen=True)
class FeatureAttack:
    moved: Matrix  # the features of all the labelled rows, moved or not
    history: dict[str, list[float]] = field(default_factory=dict)
    details: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class InsertProblem(Problem):
    """Add at most `budget` rows, within `limits`. In regression, their targets lie within the range of the labels."""

    objective: RefitObjective
    budget: int
    are_labeled: bool
    limits: Limits


@dataclass(frozen=True)
class InsertedAttack:
    features: Matrix  # (inserted, columns)
    labels: NDArray[Any] | None = None  # None for unlabelled rows
    history: dict[str, list[float]] = field(default_factory=dict)
    details: dict[str, float] = field(default_factory=dict)
