"""Ways to solve `(I - P) Z = R` roughly. None is trusted: the caller measures what a correction gained."""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse
from scipy.sparse.linalg import splu

from graphpoison.core.arrays import Floats, Sparse
from graphpoison.core.resources import free_memory
from graphpoison.graph.iterative.coarsening import band_order, is_flat
from graphpoison.graph.iterative.fixed_point import EPSILON, compact, scaled
from graphpoison.graph.iterative.krylov import conjugate_gradients, stabilised_biconjugate
from graphpoison.graph.iterative.multigrid import Multigrid

# (R, the factor by which it should shrink) -> Z
Corrector = Callable[[Floats, float], Floats]

# Limits on one correction; double precision is asked to gain twice the digits, on harder graphs.
_ITERATIONS = {np.float32: 100, np.float64: 400}
_DEEPEST = {np.float32: 1e-5, np.float64: 1e-10}  # the most that one correction is asked to gain
_FLAT_BYTES = 4000  # per node, while a flat graph is factorised
_HUB = 1000  # edges; ordering by minimum degree is quadratic in them
_MOST_FLOPS = 2e12  # of a banded factorisation, the last resort; a dearer one would seem to hang


def krylov(steps: Sparse, degrees: Floats, symmetric: bool, dtype: DTypeLike) -> Corrector:
    """Conjugate gradients, or BiCGSTAB on a directed graph, preconditioned by multigrid."""
    roots = np.sqrt(degrees / degrees.max()).clip(1e-150)
    matrix = sparse.eye_array(len(roots)) - scaled(steps, roots, 1 / roots)
    multigrid = Multigrid(compact(matrix), roots, dtype)
    matrix = compact(matrix).astype(dtype)
    kind, method = np.dtype(dtype).type, conjugate_gradients if symmetric else stabilised_biconjugate

    def correct(residual: Floats, shrink: float) -> Floats:
        size = max(residual.max(), -residual.min())
        right = np.multiply(residual, (roots / size)[:, None], out=np.empty(residual.shape, dtype))
        values = method(matrix, multigrid, right, max(shrink, _DEEPEST[kind]), _ITERATIONS[kind])
        return values * (size / roots)[:, None]

    return correct


def _no_correction(residual: Floats, shrink: float) -> Floats:
    return np.zeros_like(residual)


def factorised(steps: Sparse) -> Corrector:
    """Sparse LU. An M-matrix needs no pivoting."""
    # A pivot that cancels to zero would force row swaps, and the factors would fill without limit.
    matrix = ((1 + 16 * EPSILON) * sparse.eye_array(steps.shape[0]) - steps).tocsc()
    order = "COLAMD" if np.diff((matrix + matrix.T).indptr).max() > _HUB else "MMD_AT_PLUS_A"
    try:
        factors = splu(matrix, order, diag_pivot_thresh=0, options={"SymmetricMode": order != "COLAMD"})
    except (RuntimeError, MemoryError):  # singular in float64, or too large after all
        return _no_correction
    return lambda residual, _: np.ascontiguousarray(factors.solve(residual))


def _factorised_if_affordable(steps: Sparse) -> Corrector:
    """Judged by the cost of a band solver, which a fill-reducing order mostly beats."""
    pattern = sparse.csr_array(steps + steps.T + sparse.eye_array(steps.shape[0]))
    places = np.argsort(band_order(pattern))
    band = (places - np.minimum.reduceat(places[pattern.indices], pattern.indptr[:-1])).astype(float)
    affordable = band @ band <= _MOST_FLOPS and 24 * band.sum() <= free_memory()
    return factorised(steps) if affordable else _no_correction


def ladder(steps: Sparse, degrees: Floats, symmetric: bool) -> list[Callable[[], Corrector]]:
    """The correctors to try, fastest first and not yet built."""
    iterative = [
        lambda: krylov(steps, degrees, symmetric, np.float32),
        lambda: krylov(steps, degrees, symmetric, np.float64),
    ]
    if _FLAT_BYTES * len(degrees) <= free_memory() and is_flat(steps):
        return [lambda: factorised(steps), *iterative]
    return [*iterative, lambda: _factorised_if_affordable(steps)]
