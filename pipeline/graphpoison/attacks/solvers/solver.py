"""What every solver declares. docs/extending.md shows how to add one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from graphpoison.core.arrays import Floats
from graphpoison.core.catalog import Declared

LABEL_CONSTRAINTS = ("l0", "l2", "l0_l2")
FEATURE_CONSTRAINTS = ("feature_l2", "feature_rows")


@dataclass(frozen=True)
class Attacker:
    """What a solver may use besides its problem."""

    seed: int
    centrality: Callable[[str], Floats]  # of each label in the attacker's graph, by the measure's name


@dataclass(frozen=True)
class Solver(Declared):
    """Solvers import their methods late, so that listing them loads none."""

    package, prefix = "graphpoison.attacks.solvers", "solver."
    constraints: ClassVar[tuple[str, ...]]
    can_aim: ClassVar[bool] = True  # at the targets of a targeted attack

    def solve(self, problem: Any, attacker: Attacker) -> Any:
        """A `LabelAttack` for a `FlipProblem` (l0) or `ShiftProblem`; a `FeatureAttack` for a `FeatureProblem`."""
        raise NotImplementedError

    def check_size(self, n_free_labels: int, n_classes: int | None, budget: int) -> None:
        """Refuse a problem that is too large, before the graph is built."""
