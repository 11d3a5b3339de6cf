from dataclasses import dataclass

from graphpoison.attacks.problem import (
    FlipProblem,
    LabelAttack,
    LabelProblem,
)
from graphpoison.attacks.solvers.solver import Attacker, Solver


@dataclass(frozen=True)
class Degree(Solver[LabelProblem]):
    """Baseline: the labels of highest degree."""

    name = "degree"

    def solve(self, problem: LabelProblem, attacker: Attacker) -> LabelAttack:
        from graphpoison.attacks.labels.baselines import central_flips, central_shift

        scores = attacker.centrality(self.name)
        if isinstance(problem, FlipProblem):
            return central_flips(problem, scores)
        return central_shift(problem, scores)
