"""Regression labels under an l2 budget: the problem as a quadratic, and its closed-form solvers."""

import numpy as np

from graphpoison.attacks.labels.shifts.ball import Quadratic
from graphpoison.attacks.labels.shifts.factored import sparse_quadratic
from graphpoison.attacks.problem import LabelAttack, ShiftProblem
from graphpoison.core.arrays import Floats


def residual(problem: ShiftProblem) -> Floats:
    return np.asarray(problem.influence @ problem.labels - problem.reference)


def objective(problem: ShiftProblem) -> Quadratic:
    """What the attacker minimises, over the movable labels: `-1/2 |K d + r|^2`, or plus that if targeted."""
    memo, matrix = problem.memo, problem.influence
    inputs = (matrix, problem.labels, problem.reference, problem.targeted)
    if "inputs" not in memo or any(old is not new for old, new in zip(memo["inputs"], inputs, strict=True)):
        sign = 1.0 if problem.targeted else -1.0
        gradient = sign * (residual(problem) @ matrix)
        if not matrix.is_sparse:
            array = np.asarray(matrix.toarray())
            whole = Quadratic(sign * (array.T @ array), gradient, array)
        else:
            whole = sparse_quadratic(matrix, sign, gradient)
        memo.update(inputs=inputs, whole=whole, protected=None, size=None)
    if problem.protected is not None and memo["protected"] is not problem.protected:
        memo.update(
            protected=problem.protected, part=memo["whole"].restricted(np.flatnonzero(problem.movable))
        )
    quadratic: Quadratic = memo["whole" if problem.protected is None else "part"]
    return quadratic


def prediction_size(problem: ShiftProblem) -> float:
    """The largest entry of `|K| |y|`, to which the rounding of any prediction is in proportion."""
    objective(problem)  # renews the memo if it is of other inputs
    if problem.memo["size"] is None:
        problem.memo["size"] = problem.influence.absolute_product(np.abs(problem.labels)).max()
    return float(problem.memo["size"])


def oriented(problem: ShiftProblem, shift: Floats) -> Floats:
    """`shift` or its negative, whichever should do more harm.

    An attacker who measures from its own predictions sees no difference between the two. It then takes
    the sign that worsens the labelled rows' leave-one-out predictions, which needs no unlabelled truth.
    """
    slope = residual(problem) @ problem.influence
    if not slope.any() and problem.leave_one_out is not None:
        missed = (
            problem.leave_one_out @ problem.labels - problem.labels
        ) * problem.leave_one_out.has_entries()
        slope = missed @ problem.leave_one_out
    gain = slope[problem.movable] @ shift * (-1 if problem.targeted else 1)
    return -shift if (gain or shift.sum()) < 0 else shift


def shifted_labels(problem: ShiftProblem, shift: Floats) -> Floats:
    """The labels after a shift of the movable ones."""
    labels = problem.labels.copy()
    labels[problem.movable] += shift
    return labels


def exact_shift(problem: ShiftProblem) -> LabelAttack:
    """The global optimum, from the secular equation."""
    quadratic = objective(problem)
    shift = oriented(problem, quadratic.minimise(problem.radius)[0])
    return LabelAttack(shifted_labels(problem, shift), details=quadratic.optimality(shift, problem.radius))


def svd(problem: ShiftProblem) -> LabelAttack:
    """The whole budget along K's top right singular vector: the optimum for estimated labels."""
    if not problem.movable.any():
        return LabelAttack(problem.labels.copy(), details={"singular_value": 0.0})
    values, vectors = objective(problem).spectrum
    shift = oriented(problem, problem.radius * vectors[:, 0])
    return LabelAttack(
        shifted_labels(problem, shift), details={"singular_value": float(np.sqrt(abs(values[0])))}
    )
