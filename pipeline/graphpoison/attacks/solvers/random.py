from dataclasses import dataclass

from graphpoison.attacks.problem import (
    Answer,
    Problem,
)
from graphpoison.attacks.solvers.solver import Attacker, Solver


@dataclass(frozen=True)
class Random(Solver[Problem]):
    """Baseline: a random change that spends the budget."""

    name = "random"

    def solve(self, problem: Problem, attacker: Attacker) -> Answer:
        return problem.at_random(attacker.seed)
