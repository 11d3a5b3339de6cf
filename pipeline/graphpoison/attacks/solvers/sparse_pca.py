from dataclasses import dataclass

from graphpoison.attacks.problem import LabelAttack, ShiftProblem
from graphpoison.attacks.solvers.solver import Attacker, Solver


@dataclass(frozen=True)
class SparsePca(Solver):
    """Sparse PCA picks the labels, and an exact solve moves them."""

    name = "sparse_pca"
    constraints, can_aim = ("l0_l2",), False

    def solve(self, problem: ShiftProblem, attacker: Attacker) -> LabelAttack:
        from graphpoison.attacks.regression.sparse_pca import sparse_pca

        return sparse_pca(problem)
