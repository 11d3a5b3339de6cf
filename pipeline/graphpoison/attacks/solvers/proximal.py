from dataclasses import dataclass

from graphpoison.attacks.problem import Answer
from graphpoison.attacks.rows.gradient.problem import FeatureProblem
from graphpoison.attacks.solvers.solver import Attacker, Solver
from graphpoison.core.checks import NonNegative, Size


@dataclass(frozen=True)
class Proximal(Solver[FeatureProblem]):
    """Projected or group-LASSO proximal gradient on the features."""

    name = "proximal"
    steps: Size | None = None
    effort: NonNegative = 1.0
    penalty: NonNegative | None = None  # the group LASSO's lambda

    def solve(self, problem: FeatureProblem, attacker: Attacker) -> Answer:
        return problem.strongest(attacker.seed, self.effort, self.steps, self.penalty or 0.0)
