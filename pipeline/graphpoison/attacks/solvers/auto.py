from dataclasses import dataclass

from graphpoison.attacks.problem import (
    Answer,
    Problem,
)
from graphpoison.attacks.solvers.solver import Attacker, Solver
from graphpoison.core.checks import NonNegative


@dataclass(frozen=True)
class Auto(Solver[Problem]):
    """The strongest solver that fits the constraint."""

    name = "auto"
    effort: NonNegative = 1.0

    def solve(self, problem: Problem, attacker: Attacker) -> Answer:
        return problem.automatic(attacker.seed, self.effort)
