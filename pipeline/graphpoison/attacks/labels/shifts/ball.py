"""The trust-region subproblem, `min 1/2 z'Hz + g'z` over `|z| <= radius`, solved exactly."""

from dataclasses import dataclass, field
from functools import cached_property
from math import hypot

import numpy as np

from graphpoison.core.arrays import Floats, Matrix

_EPS = float(np.finfo(np.float64).eps)  # the scale of rounding, below which a curvature counts as 0
NO_RADIUS = 1e-100  # its square would underflow
OPTIMALITY_TOLERANCE = 1e-7  # of the relative KKT conditions: far above rounding, so that descent can meet it


@dataclass(frozen=True)
class Quadratic:
    hessian: Matrix  # symmetric, of any sign
    gradient: Floats
    factor: Floats | None = None  # F with H = F'F or -F'F and g in its row space, if that is known
    proven: dict[int | None, float] = field(default_factory=dict, init=False)  # curvatures, by labels moved

    @cached_property
    def spectrum(self) -> tuple[Floats, Floats]:
        """Eigenvalues, ascending, and eigenvectors as columns. A wide factor's null space is left out."""
        if self.factor is not None and 2 * len(self.factor) <= len(self.gradient):
            _, sizes, rows = np.linalg.svd(self.factor, full_matrices=False)
            return (-(sizes**2), rows.T) if np.trace(self.hessian) < 0 else (sizes[::-1] ** 2, rows[::-1].T)
        values, vectors = np.linalg.eigh(self.hessian)
        return values, vectors

    @property
    def norm(self) -> float:
        return float(np.abs(self.spectrum[0]).max(initial=0.0))

    def value(self, point: Floats) -> float:
        return float(point @ (self.hessian @ point / 2 + self.gradient))

    def restricted(self, support: np.ndarray) -> "Quadratic":
        factor = (
            None if self.factor is None or 2 * len(self.factor) > len(support) else self.factor[:, support]
        )
        return Quadratic(self.hessian[np.ix_(support, support)], self.gradient[support], factor)

    def minimise(self, radius: float) -> tuple[Floats, float]:
        """The global minimiser and its multiplier mu, with `(H + mu I) z = -g` and `H + mu I >= 0`."""
        values, vectors = self.spectrum
        slopes = vectors.T @ self.gradient
        size = self.norm + hypot(*slopes) / radius if radius > NO_RADIUS else 0.0
        if size == 0:
            return np.zeros(len(self.gradient)), 0.0
        # Directions that are flat up to rounding would otherwise draw the whole budget for nothing.
        noise = 4 * len(values) * _EPS
        flat = np.abs(values) <= noise * self.norm
        # From here the ball and the problem have size 1, so labels of next to no influence underflow nothing.
        values = np.where(flat, 0.0, values) / size
        slopes = np.where(flat & (np.abs(slopes) <= noise * hypot(*slopes)), 0.0, slopes) / size / radius

        # Search for mu as its excess over the least allowed value, which keeps near-hard cases accurate.
        least = max(0.0, -values[0])
        gaps = values + least
        low, high = _EPS**2, 2.0
        point = -slopes / (gaps + low)
        if np.linalg.norm(point) <= 1:
            if least > 0:  # the hard case: the rest of the budget goes along the lowest eigenvector
                point[0] = np.copysign(np.sqrt(max(1 - float(point[1:] @ point[1:]), 0.0)), point[0])
            return radius * (vectors @ point), size * least
        for _ in range(64):
            middle = np.sqrt(low * high)
            too_long = np.linalg.norm(slopes / (gaps + middle)) > 1
            low, high = (middle, high) if too_long else (low, middle)
        return radius * (vectors @ (-slopes / (gaps + high))), size * (least + high)

    def optimality(self, point: Floats, radius: float) -> dict[str, float]:
        """The KKT conditions, relative to the problem's size. Together they prove a *global* minimum."""
        size = self.norm * radius + float(np.linalg.norm(self.gradient))
        if size == 0 or radius <= NO_RADIUS:
            return {"kkt_residual": 0.0, "kkt_curvature": 0.0, "globally_optimal": 1.0}
        slope = self.hessian @ point + self.gradient
        on_sphere = np.linalg.norm(point) >= radius * (1 - 1e-9)
        multiplier = max(0.0, -float(point @ slope) / radius**2) if on_sphere else 0.0
        residual = float(np.linalg.norm(slope + multiplier * point)) / size
        curvature = float(self.spectrum[0][0] + multiplier) * radius / size
        holds = residual <= OPTIMALITY_TOLERANCE and curvature >= -OPTIMALITY_TOLERANCE
        return {"kkt_residual": residual, "kkt_curvature": curvature, "globally_optimal": float(holds)}
