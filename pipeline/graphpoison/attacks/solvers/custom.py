"""A solver from outside the package. It cannot change what it is given, and its answer is checked."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.problem import (
    FlipProblem,
    LabelAttack,
    LabelProblem,
)
from graphpoison.attacks.solvers.solver import Attacker, Solver
from graphpoison.core.arrays import read_only
from graphpoison.core.errors import GraphPoisonError
from graphpoison.victims.matrix import (
    as_array,
)

_ROUNDING = 1e-9  # relative; a shift that was scaled onto the sphere may end just outside it


def _own_copy(problem: LabelProblem) -> LabelProblem:
    arrays: dict[str, Any] = {
        name: read_only(value) for name, value in vars(problem).items() if isinstance(value, np.ndarray)
    }
    arrays["influence"] = read_only(as_array(problem.influence))
    arrays["labels"] = problem.labels.copy()
    if isinstance(problem, FlipProblem):
        return replace(problem, **arrays)
    return replace(problem, **arrays, budget=problem.n_moved, memo={})


def _fault(problem: LabelProblem, labels: NDArray[Any]) -> str | None:
    if labels.shape != problem.labels.shape or labels.dtype.kind not in "biuf":
        return f"did not return one number for each of the {len(problem.labels)} labels. Return them all"
    if not np.isfinite(labels).all():
        return "returned NaN or infinity. Return finite labels"
    if isinstance(problem, FlipProblem) and not np.isin(labels, np.arange(problem.n_classes)).all():
        return (
            f"returned a label that is not a class index. Use whole numbers from 0 to {problem.n_classes - 1}"
        )
    changed = labels != problem.labels
    if problem.budget is not None and changed.sum() > problem.budget:
        return (
            f"changed {changed.sum()} labels, and the budget is {problem.budget}. Keep within problem.budget"
        )
    if problem.protected is not None and changed[problem.protected].any():
        return "changed a verified label. Leave those in problem.protected as they are"
    if not isinstance(problem, FlipProblem):
        moved = np.linalg.norm(labels - problem.labels)
        if moved > problem.radius * (1 + _ROUNDING) + np.linalg.norm(np.spacing(problem.labels[changed])):
            return f"moved the labels by {moved:g}, and the budget is {problem.radius:g}. Keep within problem.radius"
    return None


@dataclass(frozen=True)
class CustomSolver(Solver[LabelProblem]):
    """The user's `function(problem)`, which returns all the labels, poisoned."""

    name: str = ""
    function: Callable[[Any], Any] = field(kw_only=True, compare=False)
    source_hash: str = ""  # of the function's code and options

    @property
    def identity(self) -> tuple[Any, ...]:
        return "custom", self.source_hash

    def solve(self, problem: LabelProblem, attacker: Attacker) -> LabelAttack:
        answer = self.function(replace(_own_copy(problem), seed=attacker.seed))
        try:
            labels = np.asarray(answer)
        except ValueError:  # ragged, such as a pair of labels and a score
            labels = np.empty(0)
        if fault := _fault(problem, labels):
            raise GraphPoisonError(f"The solver {self.name} {fault}.")
        return LabelAttack(labels.astype(problem.labels.dtype))
