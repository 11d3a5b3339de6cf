from dataclasses import dataclass

from graphpoison.attacks.problem import LabelAttack, ShiftProblem
from graphpoison.attacks.solvers.solver import Attacker, Solver


@dataclass(frozen=True)
class Svd(Solver):
    """The top singular vector of K."""

    name = "svd"
    constraints, can_aim = ("l2",), False

    def solve(self, problem: ShiftProblem, attacker: Attacker) -> LabelAttack:
        from graphpoison.attacks.regression.shift import svd

        return svd(problem)
