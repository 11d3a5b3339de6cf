"""Algorithm 1 of Liu et al.: gradient descent inside the ball, then along its surface."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from graphpoison.attacks.labels.shifts.ball import OPTIMALITY_TOLERANCE, Quadratic
from graphpoison.attacks.labels.shifts.shift import objective, oriented, shifted_labels
from graphpoison.attacks.problem import LabelAttack, ShiftProblem
from graphpoison.core.arrays import Floats
from graphpoison.core.progress import progress

MAX_ITERATIONS = 20_000  # ends a descent that crawls, as on an ill-conditioned problem
_STEP = 0.9  # of 1 / |H|, the most that the theorem allows
_SUFFICIENT_DECREASE = 1e-4  # the customary constant of Armijo's rule
_SMALLEST = 1e-300  # of a problem's size, so that its reciprocal is finite
_STOP = OPTIMALITY_TOLERANCE / 100  # so that a descent that stops passes the check with room to spare


@dataclass(frozen=True)
class Descent:
    point: Floats
    values: list[float]  # the objective at the start and after each iteration
    norms: list[float]
    phase_one_iterations: int
    phase_one_bound: float | None  # Lemma 1's, where it applies


def _start(quadratic: Quadratic, generator: np.random.Generator) -> Floats:
    length = np.linalg.norm(quadratic.gradient)
    if length == 0:
        direction = generator.standard_normal(len(quadratic.gradient))
        return 0.5 * direction / np.linalg.norm(direction)
    direction = -quadratic.gradient / length
    curvature = abs(direction @ (quadratic.hessian @ direction))
    return 0.5 * direction * (length / curvature if curvature > length else 1.0)


def _phase_one_bound(quadratic: Quadratic, start: Floats, step: float) -> float | None:
    """Steps until the lowest eigenvector's coordinate alone, which grows geometrically, reaches 1."""
    values, vectors = quadratic.spectrum
    slope = abs(vectors[:, 0] @ quadratic.gradient)
    if values[0] >= -1e-12 * quadratic.norm or slope == 0:
        return None
    offset = slope / -values[0]
    return float(np.log((1 + offset) / (abs(vectors[:, 0] @ start) + offset)) / np.log1p(-step * values[0]))


def _sphere_step(
    quadratic: Quadratic, point: Floats, tangent: Floats, multiplier: float, step: float
) -> Floats:
    """Backtrack until Armijo's condition holds."""
    for _ in range(60):
        moved = point - step * tangent
        moved /= np.linalg.norm(moved)
        change = moved - point
        # The Lagrangian's change equals the objective's on the sphere, and does not cancel near the optimum.
        gain = -change @ (tangent + (quadratic.hessian @ change + multiplier * change) / 2)
        if gain >= _SUFFICIENT_DECREASE * step * (tangent @ tangent):
            return moved
        step /= 2
    return point


def _escape(quadratic: Quadratic, point: Floats) -> Floats:
    """Leave a stationary point that is not the global minimum, as the hard case produces."""
    lowest = quadratic.spectrum[1][:, 0]
    candidates = [point - 2 * (point @ lowest) * lowest]
    candidates += [point + size * lowest for size in (1.0, -1.0, 0.1, -0.1, 1e-2, -1e-2, 1e-3, -1e-3)]
    return min((c / np.linalg.norm(c) for c in candidates if c.any()), key=quadratic.value)


def two_phase_descent(
    quadratic: Quadratic,
    seed: int = 0,
    max_iterations: int = MAX_ITERATIONS,
    tick: Callable[[], object] = lambda: None,
) -> Descent:
    """Minimise over the unit ball. `tick` is called at each iteration."""
    size = quadratic.norm + float(np.linalg.norm(quadratic.gradient))
    if size == 0:
        return Descent(np.zeros(len(quadratic.gradient)), [0.0], [0.0], 0, None)
    point = _start(quadratic, np.random.default_rng(seed))
    step = _STEP / max(quadratic.norm, 1e-12 * size)  # a plane has no curvature to limit the step
    bound = _phase_one_bound(quadratic, point, step)
    values: list[float] = []
    norms: list[float] = []

    def visit(point: Floats) -> Floats:
        slope = quadratic.hessian @ point + quadratic.gradient
        values.append(float(point @ (slope + quadratic.gradient)) / 2)
        norms.append(float(np.linalg.norm(point)))
        tick()
        return slope

    slope, inside = visit(point), True
    concave = quadratic.spectrum[0][0] < -OPTIMALITY_TOLERANCE * size
    while inside and len(values) <= max_iterations:
        if np.linalg.norm(slope) > _STOP * size:
            point = point - step * slope
        elif concave:  # a saddle
            point = point + 1e-3 * quadratic.spectrum[1][:, 0]
        else:  # an interior minimum, as a targeted attack can have
            break
        inside = bool(np.linalg.norm(point) < 1)
        point = point if inside else point / np.linalg.norm(point)
        slope = visit(point)
    phase_one = len(values) - 1

    trial = step
    while not inside and len(values) <= max_iterations:
        multiplier = -float(point @ slope)
        tangent = slope + multiplier * point
        moved = point
        if np.linalg.norm(tangent) > _STOP * size:
            moved = _sphere_step(quadratic, point, tangent, multiplier, trial)
        if moved is point:
            if quadratic.spectrum[0][0] + multiplier >= -OPTIMALITY_TOLERANCE * size:
                break
            moved = _escape(quadratic, point)
            if quadratic.value(moved) >= values[-1]:
                break
        change, previous, point = moved - point, slope, moved
        slope = visit(point)
        curvature = change @ (slope - previous + multiplier * change)  # Barzilai-Borwein's first trial
        trial = float(change @ change / curvature) if curvature > 0 else 10 * trial
    return Descent(point, values, norms, phase_one, bound)


def trust_region(problem: ShiftProblem, seed: int = 0, max_iterations: int = MAX_ITERATIONS) -> LabelAttack:
    quadratic, radius = objective(problem), problem.radius
    hessian, gradient = quadratic.hessian * radius**2, quadratic.gradient * radius
    size = float(np.abs(hessian.diagonal()).max(initial=0) + np.abs(gradient).max(initial=0))
    size = max(size, _SMALLEST)
    on_unit_ball = type(quadratic)(hessian * (1 / size), gradient / size)  # or squared slopes could underflow
    with progress("Descending to the most harmful shift", unit="step") as bar:
        descent = two_phase_descent(on_unit_ball, seed, max_iterations, bar.update)
    details = on_unit_ball.optimality(descent.point, 1.0) | {
        "iterations": float(len(descent.values) - 1),
        "phase_one_iterations": float(descent.phase_one_iterations),
    }
    labels = shifted_labels(problem, oriented(problem, radius * descent.point))
    return LabelAttack(
        labels, {"objective": [size * value for value in descent.values], "norm": descent.norms}, details
    )
