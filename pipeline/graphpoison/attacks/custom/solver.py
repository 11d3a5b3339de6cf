"""A solver from outside the package. docs/library.md says what it is given and what it returns.

A bound may be proved for the threat that it serves, so no answer may go beyond the budget.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.attacks.edges.problem import Changes, EdgeAttack, EdgeProblem
from graphpoison.attacks.problem import Answer, FlipProblem, LabelAttack, LabelProblem, ShiftProblem
from graphpoison.attacks.rows.problem import FeatureAttack, InsertedAttack, InsertProblem, Limits, MoveProblem
from graphpoison.attacks.solvers import Attacker, Solver
from graphpoison.core.arrays import Floats, Matrix, dense, read_only
from graphpoison.core.user_code import BadAnswerError, OnDemand, answers_of, as_numbers, check_finite
from graphpoison.victims.custom import array_for_user, features_for_user, weights_for_user
from graphpoison.victims.influence import InfluenceMatrix

RefitProblem: TypeAlias = MoveProblem | InsertProblem | EdgeProblem
_ROUNDING = 1e-9  # relative; a change that was scaled onto the sphere may end just outside it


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
        if isinstance(problem, LabelProblem):
            shown = _shown_label_problem(problem, attacker)
        else:
            shown = _shown_refit_problem(problem, attacker)
        with answers_of(f"The solver {self.name}"):
            return _checked(problem, self.function(shown))


# What the function is given


class _ShownLabelProblem(OnDemand):
    def __post_init__(self) -> None:
        """Its K is a NumPy array, and stays one if the user copies the problem with `replace`."""


class _ShownFlips(_ShownLabelProblem, FlipProblem):
    pass


class _ShownShifts(_ShownLabelProblem, ShiftProblem):
    pass


@dataclass(frozen=True)
class _ShownRefitProblem(OnDemand):
    labels: NDArray[Any]
    n_classes: int | None
    reference: NDArray[Any]
    targeted: bool
    budget: int | None
    radius: float | None
    limits: Limits | None
    seed: int
    damage: Callable[[Any], float]


def _influence(matrix: InfluenceMatrix) -> Matrix:
    return read_only(array_for_user(matrix, "problem.influence"))


def _data_builders(attacker: Attacker) -> dict[str, Callable[[], Any]]:
    """Closures cannot be pickled, and a solver may send its problem to other processes."""
    return {
        "features": partial(features_for_user, attacker.split.features),
        "graph": partial(weights_for_user, attacker.split, attacker.kernel),
        "labeled": partial(np.copy, attacker.split.labeled),
        "unlabeled": partial(np.copy, attacker.rows),
    }


def _shown_label_problem(problem: LabelProblem, attacker: Attacker) -> OnDemand:
    values = {part.name: getattr(problem, part.name) for part in fields(problem)}
    values |= {name: read_only(value) for name, value in values.items() if isinstance(value, np.ndarray)}
    values |= {"labels": problem.labels.copy(), "seed": attacker.seed, "memo": {}}
    shown: OnDemand
    if isinstance(problem, FlipProblem):
        shown = _ShownFlips(**values)
    else:
        values.update(budget=problem.n_moved, leave_one_out=None)
        shown = _ShownShifts(**values)
    vars(shown)["damage"] = replace(problem, memo={}).damage  # bound to the real K, which may be sparse
    return shown.on_demand(influence=partial(_influence, problem.influence), **_data_builders(attacker))


def _damage(problem: RefitProblem, answer: Any) -> float:
    """As for labels: the share of the rows that are won, or their RMS distance from the reference."""
    return abs(problem.objective.harm(problem.objective.refit(_checked(problem, answer))))


def _shown_refit_problem(problem: RefitProblem, attacker: Attacker) -> OnDemand:
    limits = getattr(problem, "limits", None)
    shown = _ShownRefitProblem(
        labels=attacker.split.labels.copy(),
        n_classes=attacker.split.n_classes,
        reference=problem.objective.reference.copy(),
        targeted=problem.objective.targeted,
        budget=problem.budget,
        radius=getattr(problem, "radius", None),
        limits=None if limits is None else (limits[0].copy(), limits[1].copy()),
        seed=attacker.seed,
        damage=partial(_damage, problem),
    )
    return shown.on_demand(**_data_builders(attacker))


# What it returns


def _checked(problem: LabelProblem | RefitProblem, answer: Any) -> Answer:
    if isinstance(problem, MoveProblem):
        return _moved_rows(problem, answer)
    if isinstance(problem, InsertProblem):
        return _inserted_rows(problem, answer)
    if isinstance(problem, EdgeProblem):
        return _toggled_edges(problem, answer)
    return _poisoned_labels(problem, answer)


def _check_count(count: int, budget: int | None, deed: str) -> None:
    if budget is not None and count > budget:
        raise BadAnswerError(f"{deed.format(count)}, and the budget is {budget}. Keep within problem.budget")


def _check_distance(clean: Floats, moved: Floats, radius: float, what: str) -> None:
    distance = np.linalg.norm(moved - clean)
    rounding_of_sums = np.linalg.norm(np.spacing(clean[moved != clean]))
    if distance > radius * (1 + _ROUNDING) + rounding_of_sums:
        raise BadAnswerError(
            f"moved the {what} by {distance:g}, and the budget is {radius:g}. Keep within problem.radius"
        )


def _check_limits(rows: Floats, limits: Limits | None, is_changed: Any = True) -> None:
    if limits is None:
        return
    is_outside = (rows < limits[0]) | (rows > limits[1])
    if (is_outside & is_changed).any():
        raise BadAnswerError("put a feature outside its range. Clip it to problem.limits")


def _labels(answer: Any, n_labels: int, n_classes: int | None) -> Floats:
    fix = f"Return one number for each of the {n_labels} labels"
    labels = dense(as_numbers(answer, "labels", fix))
    if labels.shape != (n_labels,):
        raise BadAnswerError(f"returned labels of shape {labels.shape}. {fix}")
    check_finite(labels, "labels")
    if n_classes is not None and not np.isin(labels, np.arange(n_classes)).all():
        raise BadAnswerError(
            f"returned a label that is not a class index. Use whole numbers from 0 to {n_classes - 1}"
        )
    return labels


def _rows(answer: Any, n_columns: int, wanted: str) -> Floats:
    rows = dense(as_numbers(answer, "rows", f"Return {wanted}"))
    if not rows.size:
        rows = rows.reshape(0, n_columns)
    if rows.shape[1:] != (n_columns,):
        raise BadAnswerError(f"did not return rows of {n_columns:,} finite numbers. Return {wanted}")
    check_finite(rows, "rows")
    return rows


def _stored_like(features: Matrix, rows: Floats) -> Matrix:
    return sparse.csr_array(rows) if sparse.issparse(features) else rows


def _poisoned_labels(problem: LabelProblem, answer: Any) -> LabelAttack:
    n_classes = problem.n_classes if isinstance(problem, FlipProblem) else None
    labels = _labels(answer, len(problem.labels), n_classes)
    is_changed = labels != problem.labels
    _check_count(is_changed.sum(), problem.budget, "changed {} labels")
    if problem.protected is not None and is_changed[problem.protected].any():
        raise BadAnswerError("changed a verified label. Leave those in problem.protected as they are")
    if isinstance(problem, ShiftProblem):
        _check_distance(problem.labels, labels, problem.radius, "labels")
    return LabelAttack(labels.astype(problem.labels.dtype))


def _moved_rows(problem: MoveProblem, answer: Any) -> FeatureAttack:
    wanted = "all the labelled rows, moved or not"
    clean = dense(problem.features[problem.labeled])
    moved = _rows(answer, clean.shape[1], wanted)
    if len(moved) != len(clean):
        raise BadAnswerError(
            f"returned {len(moved):,} rows for the {len(clean):,} labelled ones. Return {wanted}"
        )
    is_changed = moved != clean
    _check_count(is_changed.any(axis=1).sum(), problem.budget, "moved {} rows")
    _check_distance(clean, moved, problem.radius, "rows")
    _check_limits(moved, problem.limits, is_changed)
    return FeatureAttack(_stored_like(problem.features, moved))


def _new_rows(problem: InsertProblem, answer: Any) -> Matrix:
    rows = _rows(answer, len(problem.limits[0]), "the new rows")
    _check_count(len(rows), problem.budget, "inserted {} rows")
    _check_limits(rows, problem.limits)
    return _stored_like(problem.objective.clean.split.features, rows)


def _inserted_rows(problem: InsertProblem, answer: Any) -> InsertedAttack:
    if not problem.are_labeled:
        return InsertedAttack(_new_rows(problem, answer))
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise BadAnswerError("did not return a pair. Return (new rows, their labels)")
    split = problem.objective.clean.split
    rows = _new_rows(problem, answer[0])
    labels = _labels(answer[1], rows.shape[0], split.n_classes)
    low = split.labels.min()
    high = split.labels.max()
    if split.classes is None and ((labels < low) | (labels > high)).any():
        raise BadAnswerError(f"returned a label that is not allowed. Use values from {low:g} to {high:g}")
    return InsertedAttack(rows, labels.astype(split.labels.dtype))


def _toggled_edges(problem: EdgeProblem, answer: Any) -> EdgeAttack:
    n_nodes = problem.weights.shape[0]
    pairs = np.sort(_rows(answer, 2, "the pairs of nodes whose edge is added or removed"))
    if not np.isin(pairs, np.arange(n_nodes)).all() or (pairs[:, 0] == pairs[:, 1]).any():
        raise BadAnswerError(
            f"returned a pair that is no edge. Give two different nodes from 0 to {n_nodes - 1}"
        )
    if len(np.unique(pairs, axis=0)) < len(pairs):
        raise BadAnswerError("returned a pair twice. Give each once")
    _check_count(len(pairs), problem.budget, "changed {} edges")
    return EdgeAttack(Changes.toggling(problem.weights, pairs))
