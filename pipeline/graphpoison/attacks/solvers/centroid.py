from dataclasses import dataclass

from graphpoison.attacks.problem import Answer
from graphpoison.attacks.rows.problem import RowProblem
from graphpoison.attacks.solvers.solver import Attacker, Solver


@dataclass(frozen=True)
class Centroid(Solver[RowProblem]):
    """Baseline: bring another class's labels to the centre of the largest class."""

    name = "centroid"

    def solve(self, problem: RowProblem, attacker: Attacker) -> Answer:
        return problem.by_centres()
