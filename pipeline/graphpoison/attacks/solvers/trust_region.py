from dataclasses import dataclass

from graphpoison.attacks.problem import (
    AllShiftsProblem,
    LabelAttack,
)
from graphpoison.attacks.solvers.solver import Attacker, Solver
from graphpoison.core.checks import Size


@dataclass(frozen=True)
class TrustRegion(Solver[AllShiftsProblem]):
    """The paper's two-phase Algorithm 1."""

    name = "trust_region"
    steps: Size | None = None

    def solve(self, problem: AllShiftsProblem, attacker: Attacker) -> LabelAttack:
        from graphpoison.attacks.labels.shifts.trust_region import MAX_ITERATIONS, trust_region

        return trust_region(problem, attacker.seed, self.steps or MAX_ITERATIONS)
