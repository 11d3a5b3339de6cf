"""Algorithm 1 of Liu et al.: gradient descent inside the ball, then along its surface.

It reaches the optimum that ball.py finds directly, and is kept to reproduce the paper.
"""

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


def _start(quadratic: Quadratic, generator: np.random.Generator) -> Floats:
    length = np.linalg.norm(quadratic.gradient)
    if length == 0 and quadratic.norm == 0:  # no shift has any effect
        return np.zeros(len(quadratic.gradient))
    if length == 0:
        direction = generator.standard_normal(len(quadratic.gradient))
        return 0.5 * direction / np.linalg.norm(direction)
    direction = -quadratic.gradient / length
    curvature = abs(direction @ (quadratic.hessian @ direction))
    if curvature > length:  # the minimum along that line is inside the ball
        return 0.5 * direction * (length / curvature)
    return 0.5 * direction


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
    lowest = quadratic.spectrum.vectors[:, 0]
    candidates = [point - 2 * (point @ lowest) * lowest]  # its mirror image
    candidates += [point + size * lowest for size in (1.0, -1.0, 0.1, -0.1, 1e-2, -1e-2, 1e-3, -1e-3)]
    return min((moved / np.linalg.norm(moved) for moved in candidates if moved.any()), key=quadratic.value)


class Descent:
    """One run over the unit ball. `seed` picks the start if there is no gradient."""

    def __init__(self, quadratic: Quadratic, seed: int = 0, max_iterations: int = MAX_ITERATIONS) -> None:
        self.quadratic = quadratic
        self.max_iterations = max_iterations
        self.size = quadratic.norm + float(np.linalg.norm(quadratic.gradient))
        self.step = _STEP / max(quadratic.norm, 1e-12 * self.size, _SMALLEST)  # H may be 0
        self.start = _start(quadratic, np.random.default_rng(seed))
        self.values: list[float] = []  # the objective at the start and after each iteration
        self.norms: list[float] = []
        with progress("Descending to the most harmful shift", unit="step") as self._bar:
            self._visit(self.start)
            is_on_sphere = self._descend_inside()
            self.phase_one_iterations = len(self.values) - 1
            if is_on_sphere:
                self._descend_on_sphere()

    @property
    def phase_one_bound(self) -> float | None:
        """Lemma 1's: the steps until the lowest eigenvector's coordinate, which grows geometrically, reaches 1."""
        values, vectors = self.quadratic.spectrum
        slope = abs(vectors[:, 0] @ self.quadratic.gradient)
        if values[0] >= -1e-12 * self.quadratic.norm or slope == 0:
            return None
        offset = slope / -values[0]
        growth = (1 + offset) / (abs(vectors[:, 0] @ self.start) + offset)
        return float(np.log(growth) / np.log1p(-self.step * values[0]))

    def _visit(self, point: Floats) -> None:
        self.point = point
        self.slope = self.quadratic.slope(point)
        self.values.append(float(point @ (self.slope + self.quadratic.gradient)) / 2)
        self.norms.append(float(np.linalg.norm(point)))
        self._bar.update()

    def _curves_down(self, multiplier: float) -> bool:
        """Whether `H + multiplier I` has a negative eigenvalue, so that a stationary point is no global minimum."""
        lowest = self.quadratic.spectrum.values.min(initial=np.inf)
        return bool(lowest + multiplier < -OPTIMALITY_TOLERANCE * self.size)

    def _descend_inside(self) -> bool:
        """Phase one. Returns whether it reached the sphere."""
        while len(self.values) <= self.max_iterations:
            if np.linalg.norm(self.slope) > _STOP * self.size:
                point = self.point - self.step * self.slope
            elif self._curves_down(0.0):  # a saddle
                point = self.point + 1e-3 * self.quadratic.spectrum.vectors[:, 0]
            else:  # an interior minimum, as a targeted attack can have
                return False
            length = np.linalg.norm(point)
            if length >= 1:
                self._visit(point / length)
                return True
            self._visit(point)
        return False

    def _descend_on_sphere(self) -> None:
        """Phase two. Each line search starts from Barzilai and Borwein's step."""
        first_step = self.step
        while len(self.values) <= self.max_iterations:
            point = self.point
            slope = self.slope
            multiplier = -float(point @ slope)
            tangent = slope + multiplier * point
            moved = point
            if np.linalg.norm(tangent) > _STOP * self.size:
                moved = _sphere_step(self.quadratic, point, tangent, multiplier, first_step)
            if moved is point:
                if not self._curves_down(multiplier):
                    return
                moved = _escape(self.quadratic, point)
                if self.quadratic.value(moved) >= self.values[-1]:
                    return
            self._visit(moved)
            change = moved - point
            curvature = change @ (self.slope - slope + multiplier * change)
            first_step = float(change @ change / curvature) if curvature > 0 else 10 * first_step


def trust_region(problem: ShiftProblem, seed: int = 0, max_iterations: int = MAX_ITERATIONS) -> LabelAttack:
    quadratic = objective(problem)
    # The problem is scaled to the unit ball and to size 1, or squared slopes could underflow.
    hessian = quadratic.hessian * problem.radius**2
    gradient = quadratic.gradient * problem.radius
    size = float(np.abs(hessian.diagonal()).max(initial=0) + np.abs(gradient).max(initial=0))
    size = max(size, _SMALLEST)
    scaled = type(quadratic)(hessian * (1 / size), gradient / size)
    descent = Descent(scaled, seed, max_iterations)
    history = {"objective": [size * value for value in descent.values], "norm": descent.norms}
    details = scaled.optimality(descent.point, 1.0) | {
        "iterations": float(len(descent.values) - 1),
        "phase_one_iterations": float(descent.phase_one_iterations),
    }
    shift = oriented(problem, problem.radius * descent.point)
    return LabelAttack(shifted_labels(problem, shift), history=history, details=details)
