from dataclasses import dataclass

from graphpoison.attacks.problem import (
    FewShiftsProblem,
    LabelAttack,
)
from graphpoison.attacks.solvers.solver import Attacker, Solver
from graphpoison.core.checks import NonNegative


@dataclass(frozen=True)
class SparsePca(Solver[FewShiftsProblem]):
    """Sparse PCA picks the labels, and an exact solve moves them."""

    name = "sparse_pca"
    can_aim = False
    penalty: NonNegative | None = None  # the LASSO's lambda

    def solve(self, problem: FewShiftsProblem, attacker: Attacker) -> LabelAttack:
        from graphpoison.attacks.labels.shifts.sparse_pca import sparse_pca

        return sparse_pca(problem, self.penalty or 0.0)
