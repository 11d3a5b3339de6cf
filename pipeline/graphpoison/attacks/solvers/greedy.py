from dataclasses import dataclass

from graphpoison.attacks.problem import (
    FlipProblem,
    LabelAttack,
)
from graphpoison.attacks.solvers.solver import Attacker, Solver


@dataclass(frozen=True)
class Greedy(Solver[FlipProblem]):
    """The best single flip, again and again."""

    name = "greedy"

    def solve(self, problem: FlipProblem, attacker: Attacker) -> LabelAttack:
        from graphpoison.attacks.labels.flips.greedy import greedy

        return greedy(problem)
