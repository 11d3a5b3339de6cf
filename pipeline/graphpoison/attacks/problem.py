"""What a solver is given, and what it returns.

A problem holds one `reference` per row and does not say where it came from. An attacker with estimated
labels is handed a problem built without the truth, so no solver can look at it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.arrays import Bools, Floats, Ints
from graphpoison.data.split import Split
from graphpoison.victims.influence import InfluenceMatrix, wrap_matrices
from graphpoison.victims.parts.decision import Rule
from graphpoison.victims.parts.tie_rule import predict_classes


@dataclass(frozen=True, kw_only=True)
class Answer:
    """A solver's answer. Each subclass adds what was changed."""

    history: dict[str, list[float]] = field(default_factory=dict)  # series, with a value for each iteration
    details: dict[str, float] = field(default_factory=dict)  # stopping values and checks
    earlier: dict[float, "Answer"] = field(default_factory=dict)  # by budget, any answers found on the way


class Problem:
    """What a threat poses. Its type decides which solvers fit, and which of their methods they call."""


@dataclass(frozen=True)
class SelfSolvingProblem(Problem):
    """That of a threat which is its own solver, as a user's is."""

    solve: Callable[[int], Answer]  # from the seed


@dataclass(frozen=True)
class LabelAttack(Answer):
    labels: NDArray[Any]  # the poisoned labels, all of them


@dataclass(frozen=True)
class FlipProblem(Problem):
    """Give at most `budget` labels another class, so that the most rows leave their `reference` class.

    If `targeted`, so that the most rows take it.

    After the training labels come the head starts of any thresholds, each as a protected label with a column of K
    (see `Rule`). So every search and proof follows the thresholds without knowing of them.
    """

    influence: InfluenceMatrix  # K, (rows, labels); any sign
    labels: Ints  # (labels,) class indices; a class may have no label
    n_classes: int
    reference: Ints  # (rows,) class indices
    budget: int
    targeted: bool = False
    protected: Bools | None = None  # (labels,) verified labels, which cannot change
    solve_error: Floats | None = None  # (rows,) see `Influence`; only proofs read it
    ranks: Ints | None = None  # (labels,) the order in which greedy takes equally good flips
    seed: int = 0  # the run's, for a user's own solver
    memo: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)  # as in `ShiftProblem`

    def __post_init__(self) -> None:
        wrap_matrices(self, "influence")

    @staticmethod
    def of(split: Split, matrix: InfluenceMatrix) -> "FlipProblem":
        """The split's labels and thresholds on these rows of K, as yet with no reference and no budget."""
        assert split.n_classes is not None
        matrix, labels = Rule.of(split).with_head_starts(matrix, split.labels)
        protected = split.protected
        ranks = split.draw_ranks
        head_starts = np.arange(len(split.labeled), len(labels))
        if len(head_starts):
            protected = np.ones(len(labels), bool)
            protected[: len(split.labeled)] = False if split.protected is None else split.protected
            ranks = None if ranks is None else np.append(ranks, head_starts)
        no_rows = np.zeros(0, np.int64)
        return FlipProblem(matrix, labels, split.n_classes, no_rows, 0, protected=protected, ranks=ranks)

    def for_columns(self, values: Ints, fill: int | None = None) -> Ints:
        """From one value for each training label to one for each column. A head start gets `fill`, or its class."""
        head_starts = self.labels[len(values) :]
        if not len(head_starts):
            return values
        return np.append(values, head_starts if fill is None else np.full(len(head_starts), fill))

    @property
    def n_cells(self) -> int:
        """The entries of K as a dense matrix."""
        return len(self.reference) * len(self.labels)

    @property
    def flippable(self) -> Bools:
        return np.ones(len(self.labels), dtype=bool) if self.protected is None else ~self.protected

    def damage(self, labels: Ints) -> float:
        """The share of rows that the attacker wins when the victim learns from `labels`."""
        agrees = predict_classes(self.influence, self.for_columns(labels), self.n_classes) == self.reference
        return float(np.mean(agrees if self.targeted else ~agrees))


@dataclass(frozen=True)
class ShiftProblem(Problem):
    """Move regression labels by at most `radius` in l2 norm, to maximise the RMS distance from `reference`.

    If `targeted`, to minimise it. With `budget`, at most that many labels move.
    """

    influence: InfluenceMatrix
    labels: Floats
    reference: Floats
    radius: float
    budget: int | None = None
    targeted: bool = False
    protected: Bools | None = None
    solve_error: Floats | None = None
    leave_one_out: InfluenceMatrix | None = None  # settles the sign where the reference does not
    # Shared with copies that differ in budget or protection, so that K'K is formed and diagonalised once.
    memo: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)
    seed: int = 0

    def __post_init__(self) -> None:
        wrap_matrices(self, "influence", "leave_one_out")

    @property
    def n_moved(self) -> int:
        n_movable = int(self.movable.sum())
        return n_movable if self.budget is None else min(self.budget, n_movable)

    @property
    def movable(self) -> Bools:
        return np.ones(len(self.labels), dtype=bool) if self.protected is None else ~self.protected

    def damage(self, labels: Floats) -> float:
        """The RMS distance from `reference` when the victim learns from `labels`."""
        return float(np.sqrt(np.mean((self.influence @ labels - self.reference) ** 2)))


class AllShiftsProblem(ShiftProblem):
    """One without a `budget`. The two have types of their own, so that a solver can say which it fits."""


class FewShiftsProblem(ShiftProblem):
    """One with a `budget`."""


LabelProblem: TypeAlias = FlipProblem | ShiftProblem
