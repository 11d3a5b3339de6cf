"""A solver from outside the package. It cannot change what it is given, and its answer is checked."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.custom.problems import ROUNDING, FaultError, RefitProblem, Task, checked, task_fields
from graphpoison.attacks.problem import (
    Answer,
    FlipProblem,
    LabelAttack,
    LabelProblem,
    ShiftProblem,
)
from graphpoison.attacks.solvers import Attacker, Solver
from graphpoison.core.arrays import Ints, Matrix, read_only
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.split import Split
from graphpoison.graph.for_user import weights_for_user
from graphpoison.graph.kernel import Kernel
from graphpoison.victims.custom import array_for_user


class _WithData:
    """A problem that also shows its rows. The graph is built only if the solver reads it."""

    _split: Split
    _kernel: Kernel
    _rows: Ints

    def _show(self, attacker: Attacker) -> Self:
        """Only its data is kept, so that a solver can still send the problem to other processes."""
        vars(self).update(_split=attacker.split, _kernel=attacker.kernel, _rows=attacker.rows)
        return self

    @cached_property
    def features(self) -> Matrix | None:
        features = self._split.features
        return None if features is None else read_only(features)

    @cached_property
    def graph(self) -> Matrix | None:
        return weights_for_user(self._split, self._kernel)

    @property
    def labeled(self) -> Ints:
        return self._split.labeled.copy()

    @property
    def unlabeled(self) -> Ints:
        return self._rows.copy()


class _OwnTask(_WithData, Task):
    pass


class _ArraysOnDemand(_WithData):
    """K is a NumPy array here, which is built only if the solver reads it."""

    _original: LabelProblem

    def __post_init__(self) -> None:
        """An array that the solver puts in by `replace` stays an array."""

    @cached_property
    def influence(self) -> Any:
        return read_only(array_for_user(self._original.influence, "problem.influence"))

    def damage(self, labels: Any) -> float:
        if "_original" in vars(self):
            return self._original.damage(labels)
        return super().damage(labels)  # type: ignore[misc]  # the solver's own `replace` made it


class _OwnFlips(_ArraysOnDemand, FlipProblem):
    pass


class _OwnShifts(_ArraysOnDemand, ShiftProblem):
    pass


def _own_copy(problem: LabelProblem, attacker: Attacker) -> LabelProblem:
    own: dict[str, Any] = {
        name: read_only(value) for name, value in vars(problem).items() if isinstance(value, np.ndarray)
    }
    own |= {"labels": problem.labels.copy(), "seed": attacker.seed}
    if isinstance(problem, ShiftProblem):
        own |= {"budget": problem.n_moved, "memo": {}, "leave_one_out": None}
    copy = replace(problem, **own)
    kind = _OwnFlips if isinstance(problem, FlipProblem) else _OwnShifts
    lazy = kind(**{part.name: getattr(copy, part.name) for part in fields(copy)})
    del vars(lazy)["influence"]
    vars(lazy)["_original"] = copy
    return lazy._show(attacker)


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
        if moved > problem.radius * (1 + ROUNDING) + np.linalg.norm(np.spacing(problem.labels[changed])):
            return f"moved the labels by {moved:g}, and the budget is {problem.radius:g}. Keep within problem.radius"
    return None


@dataclass(frozen=True)
class CustomSolver(Solver[LabelProblem | RefitProblem]):
    """The user's `function(problem)`, which returns the labels, rows or edges that its threat may change."""

    name: str = ""
    function: Callable[[Any], Any] = field(kw_only=True, compare=False)
    source_hash: str = ""  # of the function's code and options

    @property
    def identity(self) -> tuple[Any, ...]:
        return "custom", self.source_hash

    def solve(self, problem: LabelProblem | RefitProblem, attacker: Attacker) -> Answer:
        try:
            if isinstance(problem, LabelProblem):
                return self._labels(problem, attacker)
            task = _OwnTask(**task_fields(problem, attacker.split, attacker.seed))._show(attacker)
            return checked(problem, attacker.split, self.function(task))
        except FaultError as error:
            raise GraphPoisonError(f"The solver {self.name} {error}.") from None

    def _labels(self, problem: LabelProblem, attacker: Attacker) -> LabelAttack:
        answer = self.function(_own_copy(problem, attacker))
        try:
            labels = np.asarray(answer)
        except ValueError:  # ragged, such as a pair of labels and a score
            labels = np.empty(0)
        if fault := _fault(problem, labels):
            raise FaultError(fault)
        return LabelAttack(labels.astype(problem.labels.dtype))
