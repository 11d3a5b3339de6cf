"""The trust-region subproblem, `min 1/2 z'Hz + g'z` over `|z| <= radius`, solved exactly.

It is not convex, but z is a global minimum just if `(H + mu I) z = -g` for a multiplier `mu >= 0` that makes `H + mu I`
positive semidefinite, and is 0 unless z is on the sphere (Moré and Sorensen, 1983). In H's eigenbasis, `|z| = radius`
is one equation in mu, the secular equation.
"""

from dataclasses import dataclass, field
from functools import cached_property
from math import hypot
from typing import NamedTuple

import numpy as np

from graphpoison.core.arrays import Floats, Ints, Matrix

_EPS = float(np.finfo(np.float64).eps)  # the scale of rounding, below which a curvature counts as 0
NO_RADIUS = 1e-100  # its square would underflow
OPTIMALITY_TOLERANCE = 1e-7  # of the relative KKT conditions: far above rounding, so that descent can meet it


class Spectrum(NamedTuple):
    values: Floats  # ascending
    vectors: Floats  # as columns


class Minimum(NamedTuple):
    point: Floats
    multiplier: float  # mu


def _is_wide(n_rows: int, n_columns: int) -> bool:
    """Whether the SVD of a factor of this shape is cheaper than diagonalising H."""
    return 2 * n_rows <= n_columns


def _on_unit_ball(values: Floats, slopes: Floats) -> Minimum:
    """For a diagonal H with these ascending `values`, and the gradient `slopes`, both of size at most 1."""
    # Search for mu as its excess over the least allowed value, which keeps near-hard cases accurate.
    least = max(0.0, -values[0])
    gaps = values + least
    low = _EPS**2
    high = 2.0
    point = -slopes / (gaps + low)
    if np.linalg.norm(point) <= 1:
        if least > 0:  # the hard case: the rest of the budget goes along the lowest eigenvector
            rest = max(1 - float(point[1:] @ point[1:]), 0.0)
            point[0] = np.copysign(np.sqrt(rest), point[0])
        return Minimum(point, least)
    for _ in range(64):  # bisection of the excess's logarithm, to the last bit
        middle = np.sqrt(low * high)
        if np.linalg.norm(slopes / (gaps + middle)) > 1:
            low = middle
        else:
            high = middle
    return Minimum(-slopes / (gaps + high), least + high)


@dataclass(frozen=True)
class Quadratic:
    hessian: Matrix  # symmetric, of any sign
    gradient: Floats
    factor: Floats | None = None  # F with H = F'F or -F'F and g in its row space, if that is known
    # The proof keeps its limits on the curvature here, by the number of labels that move.
    proven: dict[int | None, float] = field(default_factory=dict, init=False)

    @cached_property
    def spectrum(self) -> Spectrum:
        """A wide factor's null space is left out."""
        if self.factor is None or not _is_wide(len(self.factor), len(self.gradient)):
            return Spectrum(*np.linalg.eigh(self.hessian))
        _, singular_values, rows = np.linalg.svd(self.factor, full_matrices=False)
        if np.trace(self.hessian) < 0:
            return Spectrum(-(singular_values**2), rows.T)
        return Spectrum(singular_values[::-1] ** 2, rows[::-1].T)

    @property
    def norm(self) -> float:
        """The spectral norm of H."""
        return float(np.abs(self.spectrum.values).max(initial=0.0))

    def value(self, point: Floats) -> float:
        return float(point @ (self.hessian @ point / 2 + self.gradient))

    def slope(self, point: Floats) -> Floats:
        return np.asarray(self.hessian @ point + self.gradient)

    def restricted(self, support: Ints) -> "Quadratic":
        """As a function of these entries alone, with the others at 0."""
        factor = None
        if self.factor is not None and _is_wide(len(self.factor), len(support)):
            factor = self.factor[:, support]
        return Quadratic(self.hessian[np.ix_(support, support)], self.gradient[support], factor)

    def minimise(self, radius: float) -> Minimum:
        """The global minimum within the radius."""
        values, vectors = self.spectrum
        slopes = vectors.T @ self.gradient
        size = self.norm + hypot(*slopes) / radius if radius > NO_RADIUS else 0.0
        if size == 0:
            return Minimum(np.zeros(len(self.gradient)), 0.0)
        # Directions that are flat up to rounding would otherwise draw the whole budget for nothing.
        noise = 4 * len(values) * _EPS
        is_flat = np.abs(values) <= noise * self.norm
        values = np.where(is_flat, 0.0, values)
        slopes = np.where(is_flat & (np.abs(slopes) <= noise * hypot(*slopes)), 0.0, slopes)
        # Scaled to size 1, so that labels of next to no influence underflow nothing.
        point, multiplier = _on_unit_ball(values / size, slopes / size / radius)
        return Minimum(radius * (vectors @ point), size * multiplier)

    def optimality(self, point: Floats, radius: float) -> dict[str, float]:
        """The KKT conditions, relative to the problem's size. Together they prove a *global* minimum."""
        size = self.norm * radius + float(np.linalg.norm(self.gradient))
        if size == 0 or radius <= NO_RADIUS:
            return {"kkt_residual": 0.0, "kkt_curvature": 0.0, "globally_optimal": 1.0}
        slope = self.slope(point)
        is_on_sphere = np.linalg.norm(point) >= radius * (1 - 1e-9)
        multiplier = max(0.0, -float(point @ slope) / radius**2) if is_on_sphere else 0.0
        residual = float(np.linalg.norm(slope + multiplier * point)) / size
        curvature = float(self.spectrum.values[0] + multiplier) * radius / size
        holds = residual <= OPTIMALITY_TOLERANCE and curvature >= -OPTIMALITY_TOLERANCE
        return {"kkt_residual": residual, "kkt_curvature": curvature, "globally_optimal": float(holds)}
