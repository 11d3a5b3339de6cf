from dataclasses import dataclass

from graphpoison.attacks.problem import (
    FlipProblem,
    LabelAttack,
)
from graphpoison.attacks.solvers.solver import Attacker, Solver
from graphpoison.core.checks import Size


@dataclass(frozen=True)
class Probabilistic(Solver[FlipProblem]):
    """The paper's relaxation, which learns a chance of flipping for each label."""

    name = "probabilistic"
    steps: Size | None = None

    def solve(self, problem: FlipProblem, attacker: Attacker) -> LabelAttack:
        from graphpoison.attacks.flips.probabilistic import DEFAULT_STEPS, probabilistic

        return probabilistic(problem, attacker.seed, self.steps or DEFAULT_STEPS)
