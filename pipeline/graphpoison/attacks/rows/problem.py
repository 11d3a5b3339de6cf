"""What a solver for moved or inserted rows is given and returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.problem import Answer, Problem
from graphpoison.attacks.rows.gradient.problem import FeatureProblem
from graphpoison.core.arrays import Floats, Ints, Matrix
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.victims.influence import Influence
from graphpoison.victims.model import Model
from graphpoison.victims.parts.decision import Rule


class Fitted(Protocol):
    """A victim with its data."""

    @property
    def split(self) -> Split: ...
    @property
    def model(self) -> Model: ...
    @property
    def kernel(self) -> Kernel: ...
    @property
    def influence(self) -> Influence: ...


@dataclass(frozen=True)
class InsertedAttack:
    features: Matrix  # (inserted, columns)
    labels: NDArray[Any] | None = None  # None for unlabelled rows
    history: dict[str, list[float]] = field(default_factory=dict)
    details: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Target:
    """The victim that the attacker believes in, and what the attacker wants of it."""

    clean: Fitted
    refit: Callable[[Answer], Fitted]
    rows: Ints  # the nodes that count
    reference: NDArray[Any]  # their predictions are to leave this, or to reach it if `targeted`
    targeted: bool

    def predictions(self, fitted: Fitted) -> NDArray[Any]:
        """For `rows`. One that has lost its prediction is not scored, so it counts as unchanged."""
        influence, split = fitted.influence, fitted.split
        _, own, places = np.intersect1d(self.rows, influence.rows, True, return_indices=True)
        found = Rule.of(split).predict(influence.matrix, split.labels)[places]
        whole = (
            np.empty(len(own), found.dtype) if len(own) == len(self.rows) else self.predictions(self.clean)
        )
        whole[own] = found
        return whole

    def harm(self, fitted: Fitted | None) -> float:
        """The share of rows won, or the RMS distance (negated if targeted). No fit is worse than any."""
        if fitted is None:
            return -np.inf
        found = self.predictions(fitted)
        if fitted.split.classes is None:
            return (-1 if self.targeted else 1) * float(np.sqrt(np.mean((found - self.reference) ** 2)))
        return float(np.mean((found == self.reference) == self.targeted))

    def tried(self, answer: Answer) -> Fitted | None:
        """The fresh fit, or None if the victim refuses the data or a targeted row loses its prediction."""
        try:
            fitted = self.refit(answer)
        except GraphPoisonError:
            return None
        return None if self.targeted and not np.isin(self.rows, fitted.influence.rows).all() else fitted


@dataclass(frozen=True)
class MoveProblem(FeatureProblem):
    """Its `gamma` is 0 where there is no gradient."""

    target: Target = field(kw_only=True)


@dataclass(frozen=True)
class InsertProblem(Problem):
    """Add at most `budget` rows, within `limits`. An inserted amount lies within the range of the labels."""

    target: Target
    budget: int
    are_labeled: bool
    limits: tuple[Floats, Floats]  # each feature's lowest and highest valid value
