"""Regression labels under an l2 budget: the problem as a quadratic, and its closed-form solvers."""

from typing import Any, cast

import numpy as np

from graphpoison.attacks.labels.shifts.ball import Quadratic
from graphpoison.attacks.labels.shifts.factored import sparse_quadratic
from graphpoison.attacks.problem import LabelAttack, ShiftProblem
from graphpoison.core.arrays import Floats


def residual(problem: ShiftProblem) -> Floats:
    """The clean predictions less the reference."""
    return np.asarray(problem.influence @ problem.labels - problem.reference)


def _quadratic(problem: ShiftProblem) -> Quadratic:
    sign = 1.0 if problem.targeted else -1.0
    gradient = sign * (residual(problem) @ problem.influence)
    if problem.influence.is_sparse:
        return sparse_quadratic(problem.influence, sign, gradient)
    array = np.asarray(problem.influence.toarray())
    return Quadratic(sign * (array.T @ array), gradient, array)


def _memo(problem: ShiftProblem) -> dict[str, Any]:
    """Copies of a problem share their memo, so it starts afresh for a copy with other labels or rows."""
    memo = problem.memo
    inputs = (problem.influence, problem.labels, problem.reference, problem.targeted)
    if "inputs" not in memo or any(old is not new for old, new in zip(memo["inputs"], inputs, strict=True)):
        memo.update(inputs=inputs, whole=_quadratic(problem), protected=None, size=None)
    return memo


def objective(problem: ShiftProblem) -> Quadratic:
    """What the attacker minimises, over the movable labels: `-1/2 |K d + r|^2`, or plus that if targeted."""
    memo = _memo(problem)
    if problem.protected is None:
        return cast(Quadratic, memo["whole"])
    if memo["protected"] is not problem.protected:
        memo["protected"] = problem.protected
        memo["movable"] = memo["whole"].restricted(np.flatnonzero(problem.movable))
    return cast(Quadratic, memo["movable"])


def prediction_size(problem: ShiftProblem) -> float:
    """The largest entry of `|K| |y|`, to which the rounding of any prediction is in proportion."""
    memo = _memo(problem)
    if memo["size"] is None:
        memo["size"] = problem.influence.absolute_product(np.abs(problem.labels)).max()
    return float(memo["size"])


def oriented(problem: ShiftProblem, shift: Floats) -> Floats:
    """`shift` or its negative, whichever should do more harm.

    An attacker who measures from its own predictions sees no difference between the two. It then takes
    the sign that worsens the labelled rows' leave-one-out predictions, which needs no unlabelled truth.
    """
    slope = residual(problem) @ problem.influence
    leave_one_out = problem.leave_one_out
    if not slope.any() and leave_one_out is not None:
        errors = np.where(leave_one_out.has_entries(), leave_one_out @ problem.labels - problem.labels, 0.0)
        slope = errors @ leave_one_out
    gain = slope[problem.movable] @ shift
    if problem.targeted:
        gain = -gain
    if gain == 0:  # either will do, so take the same one on every machine
        gain = shift.sum()
    return -shift if gain < 0 else shift


def shifted_labels(problem: ShiftProblem, shift: Floats) -> Floats:
    """The labels after a shift of the movable ones."""
    labels = problem.labels.copy()
    labels[problem.movable] += shift
    return labels


def exact_shift(problem: ShiftProblem) -> LabelAttack:
    """The global optimum, from the secular equation."""
    quadratic = objective(problem)
    shift = oriented(problem, quadratic.minimise(problem.radius).point)
    return LabelAttack(shifted_labels(problem, shift), details=quadratic.optimality(shift, problem.radius))


def svd(problem: ShiftProblem) -> LabelAttack:
    """The whole budget along K's top right singular vector: the optimum for estimated labels."""
    if not problem.movable.any():
        return LabelAttack(problem.labels.copy(), details={"singular_value": 0.0})
    values, vectors = objective(problem).spectrum
    shift = oriented(problem, problem.radius * vectors[:, 0])
    singular_value = float(np.sqrt(abs(values[0])))
    return LabelAttack(shifted_labels(problem, shift), details={"singular_value": singular_value})
