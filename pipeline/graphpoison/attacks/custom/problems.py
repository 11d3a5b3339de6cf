"""The problems of moved rows, inserted rows and edges, as the user's own solver sees them, and its answers, checked.

A bound may be proved for such a threat, so no answer may go beyond the budget.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.attacks.edges.changes import Changes, added_weight, weights_at
from graphpoison.attacks.edges.problem import EdgeAttack, EdgeProblem
from graphpoison.attacks.problem import Answer
from graphpoison.attacks.rows.gradient.problem import FeatureAttack
from graphpoison.attacks.rows.problem import InsertedAttack, InsertProblem, MoveProblem
from graphpoison.core.arrays import Floats, Matrix, dense
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.split import Split

RefitProblem: TypeAlias = MoveProblem | InsertProblem | EdgeProblem
ROUNDING = 1e-9  # relative; a change that was scaled onto the sphere may end just outside it


class FaultError(GraphPoisonError):
    """Its message follows the solver's name."""


@dataclass(frozen=True)
class Task:
    """docs/extending.md explains each field."""

    labels: NDArray[Any]
    n_classes: int | None
    reference: NDArray[Any]
    targeted: bool
    budget: int | None
    radius: float | None
    limits: tuple[Floats, Floats] | None
    seed: int
    damage: Callable[[Any], float]


def _array(answer: Any, n_columns: int, wanted: str) -> Floats:
    try:
        found = np.array(dense(answer) if sparse.issparse(answer) else answer, dtype=np.float64)
    except (TypeError, ValueError):
        found = np.array(np.nan)
    found = found if found.size else found.reshape(0, n_columns)
    if found.shape[1:] != (n_columns,) or not np.isfinite(found).all():
        raise FaultError(f"did not return rows of {n_columns:,} finite numbers. Return {wanted}")
    return found


def _check_count(count: int, budget: int | None, what: str) -> None:
    if budget is not None and count > budget:
        raise FaultError(f"{what.format(count)}, and the budget is {budget}. Keep within problem.budget")


def _check_limits(rows: Floats, limits: tuple[Floats, Floats] | None, changed: Any = True) -> None:
    if limits is not None and (((rows < limits[0]) | (rows > limits[1])) & changed).any():
        raise FaultError("put a feature outside its range. Clip it to problem.limits")


def _like(features: Matrix, rows: Floats) -> Matrix:
    return sparse.csr_array(rows) if sparse.issparse(features) else rows


def _moved(problem: MoveProblem, answer: Any) -> FeatureAttack:
    clean, wanted = dense(problem.features[problem.labeled]), "all the labelled rows, moved or not"
    if len(moved := _array(answer, clean.shape[1], wanted)) != len(clean):
        raise FaultError(
            f"returned {len(moved):,} rows for the {len(clean):,} labelled ones. Return {wanted}"
        )
    changed, distance = moved != clean, np.linalg.norm(moved - clean)
    _check_count(changed.any(axis=1).sum(), problem.budget, "moved {} rows")
    if distance > problem.radius * (1 + ROUNDING) + np.linalg.norm(np.spacing(clean[changed])):
        raise FaultError(
            f"moved the rows by {distance:g}, and the budget is {problem.radius:g}. Keep within problem.radius"
        )
    _check_limits(moved, problem.limits, changed)
    return FeatureAttack(_like(problem.features, moved))


def _inserted(problem: InsertProblem, split: Split, answer: Any) -> InsertedAttack:
    wanted, labels = "(new rows, their labels)" if problem.are_labeled else "the new rows", None
    if problem.are_labeled:
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise FaultError(f"did not return a pair. Return {wanted}")
        answer, labels = answer[0], np.asarray(answer[1])
    rows = _array(answer, len(problem.limits[0]), wanted)
    _check_count(len(rows), problem.budget, "inserted {} rows")
    _check_limits(rows, problem.limits)
    if labels is not None:
        if labels.shape != (len(rows),) or labels.dtype.kind not in "biuf":
            raise FaultError(f"did not return one number as each new row's label. Return {wanted}")
        low, high = (
            (split.labels.min(), split.labels.max()) if split.classes is None else (0, len(split.classes) - 1)
        )
        if not ((low <= labels) & (labels <= high) & (split.classes is None or labels % 1 == 0)).all():
            kind = "amounts" if split.classes is None else "whole numbers"
            raise FaultError(f"returned a label that is not allowed. Use {kind} from {low:g} to {high:g}")
        labels = labels.astype(split.labels.dtype)
    return InsertedAttack(_like(split.features, rows), labels)


def _toggled(problem: EdgeProblem, answer: Any) -> EdgeAttack:
    ends, weights = (
        np.sort(_array(answer, 2, "the pairs of nodes whose edge is added or removed")),
        problem.weights,
    )
    if not np.isin(ends, np.arange(weights.shape[0])).all() or (ends[:, 0] == ends[:, 1]).any():
        raise FaultError(
            f"returned a pair that is no edge. Give two different nodes from 0 to {weights.shape[0] - 1}"
        )
    if len(np.unique(ends, axis=0)) < len(ends):
        raise FaultError("returned a pair twice. Give each once")
    _check_count(len(ends), problem.budget, "changed {} edges")
    present = weights_at(weights, nodes := ends.astype(np.int64))
    return EdgeAttack(Changes(nodes, np.where(present > 0, -present, added_weight(weights))))


def checked(problem: RefitProblem, split: Split, answer: Any) -> Answer:
    if isinstance(problem, EdgeProblem):
        return _toggled(problem, answer)
    return _moved(problem, answer) if isinstance(problem, MoveProblem) else _inserted(problem, split, answer)


def _damage(problem: RefitProblem, split: Split, answer: Any) -> float:
    """As for labels: the share of the rows that are won, or their RMS distance from the reference."""
    found: Any = checked(problem, split, answer)
    if not isinstance(problem, EdgeProblem):
        return abs(problem.target.harm(problem.target.refit(found)))
    predictions = np.full(len(split.rows), np.nan)  # a row that is cut off counts as unchanged
    for influence in (problem.influence, problem.refit(found.changes.applied(problem.weights))):
        predictions[influence.rows] = problem.rule.predict(influence.matrix, problem.labels)
    missed = predictions[problem.rows] - problem.reference
    return float(
        np.sqrt(np.mean(missed**2)) if split.classes is None else np.mean((missed == 0) == problem.targeted)
    )


def task_fields(problem: RefitProblem, split: Split, seed: int) -> dict[str, Any]:
    """Those of a `Task`, with copies of the arrays."""
    aim = problem if isinstance(problem, EdgeProblem) else problem.target
    limits = getattr(problem, "limits", None)
    return {
        "labels": split.labels.copy(),
        "n_classes": split.n_classes,
        "reference": aim.reference.copy(),
        "targeted": aim.targeted,
        "budget": problem.budget,
        "radius": getattr(problem, "radius", None),
        "limits": limits and (limits[0].copy(), limits[1].copy()),
        "seed": seed,
        "damage": lambda answer: _damage(problem, split, answer),
    }
