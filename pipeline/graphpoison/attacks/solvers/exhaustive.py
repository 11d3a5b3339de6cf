from dataclasses import dataclass

from graphpoison.attacks.problem import (
    FewShiftsProblem,
    FlipProblem,
    LabelAttack,
)
from graphpoison.attacks.solvers.solver import Attacker, Solver


@dataclass(frozen=True)
class Exhaustive(Solver[FlipProblem | FewShiftsProblem]):
    """Every choice of labels, where they are few enough."""

    name = "exhaustive"

    def solve(self, problem: FlipProblem | FewShiftsProblem, attacker: Attacker) -> LabelAttack:
        from graphpoison.attacks.labels.flips.exhaustive import exhaustive
        from graphpoison.attacks.labels.shifts.support_search import exhaustive_support

        return exhaustive(problem) if isinstance(problem, FlipProblem) else exhaustive_support(problem)

    def check_size(self, n_free_labels: int, n_classes: int | None, budget: int) -> None:
        from graphpoison.attacks.labels.flips.exhaustive import check_exhaustive_size
        from graphpoison.attacks.labels.shifts.support_search import check_support_count

        if n_classes is None:
            check_support_count(n_free_labels, budget)
        else:
            check_exhaustive_size(n_free_labels, n_classes, budget)
