"""Refuse a flip problem that no solver could answer, before any heavy work."""

import numpy as np

from graphpoison.arrays import Floats, Ints
from graphpoison.attacks.problem import FlipProblem
from graphpoison.errors import GraphPoisonError


def check_whole_number(value: object, name: str, least: int = 0) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise GraphPoisonError(f"{name} is {value!r}. Give a whole number, {least} or more.")


def check_effort(effort: float) -> None:
    if not isinstance(effort, int | float | np.number) or not 0 <= effort < np.inf:
        raise GraphPoisonError(f"effort is {effort!r}. Give a finite number, 0 or more; 1 is the default.")


def check_influence_shape(influence: Floats) -> None:
    if np.ndim(influence) != 2 or 0 in np.shape(influence):
        raise GraphPoisonError(
            f"The influence matrix has shape {np.shape(influence)}. Give a dense array with one row per "
            "unlabelled row and one column per label, at least one of each."
        )


def check_finite(values: Floats, name: str) -> None:
    if not np.isfinite(values).all():
        raise GraphPoisonError(f"There is a NaN or an infinity in {name}. Leave out or mend those entries.")


def check_classes(classes: Ints, name: str, length: int, n_classes: int) -> None:
    classes = np.asarray(classes)
    if classes.shape != (length,):
        raise GraphPoisonError(
            f"{name} has shape {classes.shape}. Give {length} entries, to match the influence matrix."
        )
    if classes.dtype.kind not in "iu" or classes.min() < 0 or classes.max() >= n_classes:
        raise GraphPoisonError(
            f"{name} holds values that are not class indices. Give integers from 0 to {n_classes - 1}."
        )


def check_protected(protected: object, n_labels: int) -> None:
    if protected is None:
        return
    if not isinstance(protected, np.ndarray) or protected.shape != (n_labels,) or protected.dtype != bool:
        raise GraphPoisonError(
            f"protected is not a mask of the labels. Give an array of {n_labels} booleans."
        )


def check_flip_problem(problem: FlipProblem) -> None:
    """Everything but the entries of K, which are checked as they are read."""
    check_influence_shape(problem.influence)
    n_rows, n_labels = problem.influence.shape
    check_whole_number(problem.n_classes, "The number of classes", least=2)
    check_whole_number(problem.budget, "The budget")
    check_classes(problem.labels, "labels", n_labels, problem.n_classes)
    check_classes(problem.reference, "reference", n_rows, problem.n_classes)
    check_protected(problem.protected, n_labels)


def check_start(problem: FlipProblem, start: Ints) -> None:
    check_classes(start, "A start", len(problem.labels), problem.n_classes)
    changed = np.asarray(start) != problem.labels
    if changed.sum() > problem.budget:
        raise GraphPoisonError(
            f"A start changes {changed.sum()} labels, and the budget is {problem.budget}. "
            "Give starts within the budget."
        )
    if (changed & ~problem.flippable).any():
        raise GraphPoisonError("A start changes a protected label. Give starts that leave those alone.")
