from dataclasses import dataclass
from typing import Any

from graphpoison.attacks.problem import FlipProblem, ShiftProblem
from graphpoison.attacks.solvers.proximal import Proximal
from graphpoison.attacks.solvers.solver import FEATURE_CONSTRAINTS, LABEL_CONSTRAINTS, Attacker, Solver
from graphpoison.core.checks import Amount


@dataclass(frozen=True)
class Auto(Solver):
    """The strongest solver that fits the constraint."""

    name = "auto"
    constraints = LABEL_CONSTRAINTS + FEATURE_CONSTRAINTS
    effort: Amount = 1.0

    def solve(self, problem: Any, attacker: Attacker) -> Any:
        if isinstance(problem, FlipProblem):
            from graphpoison.attacks.flips.local_search import local_search

            return local_search(problem, attacker.seed, self.effort)
        if isinstance(problem, ShiftProblem):
            from graphpoison.attacks.regression.shift import exact_shift
            from graphpoison.attacks.regression.support_search import search_support

            return exact_shift(problem) if problem.budget is None else search_support(problem, self.effort)
        return Proximal(effort=self.effort).solve(problem, attacker)
