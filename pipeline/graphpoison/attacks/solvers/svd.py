from dataclasses import dataclass

from graphpoison.attacks.problem import (
    AllShiftsProblem,
    LabelAttack,
)
from graphpoison.attacks.solvers.solver import Attacker, Solver


@dataclass(frozen=True)
class Svd(Solver[AllShiftsProblem]):
    """The top singular vector of K."""

    name = "svd"
    can_aim = False

    def solve(self, problem: AllShiftsProblem, attacker: Attacker) -> LabelAttack:
        from graphpoison.attacks.labels.shifts.shift import svd

        return svd(problem)
