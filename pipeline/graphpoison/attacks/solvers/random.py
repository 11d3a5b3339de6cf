from dataclasses import dataclass
from typing import Any

from graphpoison.attacks.problem import FlipProblem, ShiftProblem
from graphpoison.attacks.solvers.solver import FEATURE_CONSTRAINTS, LABEL_CONSTRAINTS, Attacker, Solver


@dataclass(frozen=True)
class Random(Solver):
    """Baseline: a random change that spends the budget."""

    name = "random"
    constraints = LABEL_CONSTRAINTS + FEATURE_CONSTRAINTS

    def solve(self, problem: Any, attacker: Attacker) -> Any:
        from graphpoison.attacks.baselines import random_flips, random_shift

        if isinstance(problem, FlipProblem):
            return random_flips(problem, attacker.seed)
        if isinstance(problem, ShiftProblem):
            return random_shift(problem, attacker.seed)
        from graphpoison.attacks.features.proximal import random_features

        return random_features(problem, attacker.seed)
