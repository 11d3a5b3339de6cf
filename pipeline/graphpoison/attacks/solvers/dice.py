from dataclasses import dataclass

from graphpoison.attacks.edges.problem import EdgeAttack, EdgeProblem
from graphpoison.attacks.solvers.solver import Attacker, Solver


@dataclass(frozen=True)
class Dice(Solver[EdgeProblem]):
    """Baseline: remove edges within a class and add edges between classes, at random."""

    name = "dice"

    def solve(self, problem: EdgeProblem, attacker: Attacker) -> EdgeAttack:
        from graphpoison.attacks.edges.baselines import dice

        return dice(problem, attacker.seed)
