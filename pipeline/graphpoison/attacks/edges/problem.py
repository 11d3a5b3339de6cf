"""What a solver for edges is given and returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from graphpoison.attacks.edges.changes import Changes
from graphpoison.attacks.problem import Problem
from graphpoison.attacks.smooth_gain import SmoothGain
from graphpoison.core.arrays import Ints, Sparse
from graphpoison.victims.influence import Influence
from graphpoison.victims.parts.decision import Rule


@dataclass(frozen=True)
class EdgeAttack:
    changes: Changes
    history: dict[str, list[float]] = field(default_factory=dict)
    details: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class EdgeProblem(Problem, SmoothGain):
    """Add or remove at most `budget` undirected edges, and cut no row off from every label.

    The aim is to take the predictions for the nodes `rows` away from `reference`, or to it if `targeted`.
    """

    weights: Sparse
    labeled: Ints
    labels: NDArray[Any]
    n_classes: int | None
    rule: Rule
    influence: Influence  # on the clean graph
    refit: Callable[[Sparse], Influence]  # the victim, fitted afresh on other weights
    is_propagation: bool
    rows: Ints
    reference: NDArray[Any]
    budget: int
    targeted: bool = False
