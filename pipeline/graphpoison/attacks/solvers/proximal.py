from dataclasses import dataclass
from typing import Any

from graphpoison.attacks.solvers.solver import FEATURE_CONSTRAINTS, Attacker, Solver
from graphpoison.core.checks import Amount, Size


@dataclass(frozen=True)
class Proximal(Solver):
    """Projected or group-LASSO proximal gradient on the features."""

    name = "proximal"
    constraints = FEATURE_CONSTRAINTS
    steps: Size | None = None
    effort: Amount = 1.0

    def solve(self, problem: Any, attacker: Attacker) -> Any:
        from graphpoison.attacks.features.proximal import STEPS, proximal

        return proximal(problem, attacker.seed, self.steps or max(2, round(STEPS * self.effort)))
