"""Iterative refinement of `X = P X + B`: residuals in float64, corrections from the fastest method that gains.

A *corrector* solves `(I - P) Z = R` roughly: by a Krylov method with multigrid, or by sparse LU. None is trusted.
Each correction is kept only if it shrinks the residual, and a corrector that gains too little hands over to the next.
"""

from collections.abc import Callable
from functools import partial
from threading import Lock

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

from graphpoison.core.arrays import Floats, Ints, Sparse
from graphpoison.core.compiled import compiled
from graphpoison.core.csr import compact
from graphpoison.core.resources import free_memory
from graphpoison.graph.iterative.fixed_point import EPSILON, FixedPoint, absolute_sums
from graphpoison.graph.iterative.multigrid import Multigrid, is_flat
from graphpoison.graph.iterative.products import multiply, scaled

# (R, the factor by which it should shrink) -> Z
Corrector = Callable[[Floats, float], Floats]

_OUTLIER = 100  # one row's residual may be this many times the mean that is aimed at
_LEAST_GAIN = 3  # a corrector that shrinks the residual by a smaller factor hands over

# Limits on one Krylov correction. Double precision is asked for twice the digits, on harder graphs.
_MOST_STEPS = {np.float32: 100, np.float64: 400}
_SMALLEST_SHRINK = {np.float32: 1e-5, np.float64: 1e-10}

# Limits on LU.
_FLAT_BYTES = 4000  # per node, while a flat graph is factorised
_HUB = 1000  # edges at one node; ordering by minimum degree is quadratic in them
_MOST_FLOPS = 2e12  # for a graph that is not flat; a dearer factorisation would seem to hang


@compiled
def _add_multiple(total: Floats, factor: np.floating, values: Floats) -> None:
    for place in range(len(total)):
        total[place] += factor * values[place]


def _conjugate_gradients(
    matrix: Sparse, multigrid: Multigrid, residual: Floats, shrink: float, most_steps: int
) -> Floats:
    """For a symmetric matrix. It overwrites `residual`.

    SciPy's gives the same result, but is a few percent slower and needs more memory, as each step makes new arrays.
    """
    values = np.zeros_like(residual)
    direction = np.zeros_like(residual)
    scratch = np.empty_like(residual)
    small_enough = shrink**2 * np.vdot(residual, residual)
    previous_size = None
    for _ in range(most_steps):
        if not np.vdot(residual, residual) > small_enough:  # NaN ends it too
            break
        size = np.vdot(residual, multigrid.cycle(residual, out=scratch))
        if previous_size is not None:
            _add_multiple(scratch.ravel(), size / previous_size, direction.ravel())
        previous_size = size
        direction, scratch = scratch, direction
        step = size / np.vdot(direction, multiply(matrix, direction, out=scratch))
        _add_multiple(values.ravel(), step, direction.ravel())
        _add_multiple(residual.ravel(), -step, scratch.ravel())
    return values


def _bicgstab(
    matrix: Sparse, multigrid: Multigrid, residual: Floats, shrink: float, most_steps: int
) -> Floats:
    """For a directed graph."""

    def on_long_vector(apply: Callable[[Floats], Floats]) -> LinearOperator:
        return LinearOperator(
            (residual.size, residual.size),
            lambda vector: apply(vector.reshape(residual.shape)).ravel(),
            dtype=residual.dtype,
        )

    product = on_long_vector(partial(multiply, matrix))
    cycle = on_long_vector(multigrid.cycle)
    values, _ = bicgstab(product, residual.ravel(), rtol=shrink, maxiter=most_steps, M=cycle)
    return values.reshape(residual.shape)


def _krylov(steps: Sparse, degrees: Floats, symmetric: bool, dtype: type[np.floating]) -> Corrector:
    """A Krylov method on `D^1/2 (I - P) D^-1/2`, which is symmetric if the graph is, preconditioned by multigrid.

    The columns share a spectrum, so they converge as one long vector as fast as they would apart.
    """
    roots = np.sqrt(degrees / degrees.max()).clip(1e-150)
    matrix = compact(sparse.eye_array(len(roots)) - scaled(steps, roots, 1 / roots))
    multigrid = Multigrid(matrix, roots, dtype)
    matrix = matrix.astype(dtype)
    method = _conjugate_gradients if symmetric else _bicgstab

    def correct(residual: Floats, shrink: float) -> Floats:
        largest = max(residual.max(), -residual.min())  # scaled to 1, for float32's narrow range
        right = np.multiply(residual, (roots / largest)[:, None], out=np.empty(residual.shape, dtype))
        values = method(matrix, multigrid, right, max(shrink, _SMALLEST_SHRINK[dtype]), _MOST_STEPS[dtype])
        return values * (largest / roots)[:, None]

    return correct


def _no_correction(residual: Floats, shrink: float) -> Floats:
    return np.zeros_like(residual)


def _factorised(steps: Sparse) -> Corrector:
    """Sparse LU. An M-matrix needs no pivoting."""
    # The diagonal is raised a little. A pivot that cancels to zero would force row swaps, and unlimited fill-in.
    matrix = ((1 + 16 * EPSILON) * sparse.eye_array(steps.shape[0]) - steps).tocsc()
    has_hub = np.diff((matrix + matrix.T).indptr).max() > _HUB
    ordering = "COLAMD" if has_hub else "MMD_AT_PLUS_A"
    try:
        factors = splu(matrix, ordering, diag_pivot_thresh=0, options={"SymmetricMode": not has_hub})
    except (RuntimeError, MemoryError):  # singular in float64, or too large after all
        return _no_correction
    return lambda residual, _: np.ascontiguousarray(factors.solve(residual))


def band_order(weights: Sparse) -> Ints:
    """An order of the nodes that keeps neighbours close (reverse Cuthill-McKee)."""
    return reverse_cuthill_mckee(compact(weights + weights.T), symmetric_mode=True).astype(np.int64)


def _factorised_if_affordable(steps: Sparse) -> Corrector:
    """Judged by the cost of a band solver, which a fill-reducing order mostly beats."""
    pattern = sparse.csr_array(steps + steps.T + sparse.eye_array(steps.shape[0]))
    places = np.argsort(band_order(pattern))
    first_neighbours = np.minimum.reduceat(places[pattern.indices], pattern.indptr[:-1])
    band_widths = (places - first_neighbours).astype(float)
    if band_widths @ band_widths > _MOST_FLOPS or 24 * band_widths.sum() > free_memory():
        return _no_correction
    return _factorised(steps)


def _corrector_builders(steps: Sparse, degrees: Floats, symmetric: bool) -> list[Callable[[], Corrector]]:
    """The correctors to try, fastest first. Most solves need only the first, so none is built yet."""
    single = partial(_krylov, steps, degrees, symmetric, np.float32)
    double = partial(_krylov, steps, degrees, symmetric, np.float64)
    if _FLAT_BYTES * len(degrees) <= free_memory() and is_flat(steps):
        return [partial(_factorised, steps), single, double]
    return [single, double, partial(_factorised_if_affordable, steps)]


class Refinement:
    """Solves the system of a random walk on a graph with these `degrees`. Threads may share it."""

    def __init__(self, system: FixedPoint, degrees: Floats, symmetric: bool) -> None:
        self._system = system
        self._builders = _corrector_builders(system.steps, degrees, symmetric)
        self._correctors: dict[int, Corrector] = {}
        self._lock = Lock()

    def _corrector(self, method: int) -> Corrector:
        with self._lock:
            if method not in self._correctors:
                self._correctors[method] = self._builders[method]()
            return self._correctors[method]

    def solve(self, right: Floats, aim: float) -> Floats:
        """An `X` whose residual sums to about `aim` a row, or the best one found. The caller must check."""

        def excess_of(values: Floats, residual: Floats) -> float:
            """The residual as a multiple of `aim`. What rounding could explain is not worth a correction."""
            unexplained = np.maximum(absolute_sums(residual) - self._system.rounding(values, right), 0)
            return float(np.maximum(unexplained.mean(), unexplained.max() / _OUTLIER) / aim)

        values = np.zeros(right.shape)
        residual = right
        excess = excess_of(values, residual)
        method = 0
        with np.errstate(all="ignore"):  # a breakdown gives NaN, which gains nothing
            while excess > 1 and method < len(self._builders):
                shrink = min(0.3 / excess, 0.1)  # beyond the aim, so that one correction mostly does
                trial = self._corrector(method)(residual, shrink)
                trial += values
                trial_residual = self._system.residual(trial, right)
                trial_excess = excess_of(trial, trial_residual)
                has_gained_enough = trial_excess * _LEAST_GAIN <= excess
                if not has_gained_enough:
                    method += 1
                if trial_excess < excess:
                    values = trial
                    residual = trial_residual
                    excess = trial_excess
        return values
