"""Choose the regression targets to verify, so that an l2 attack on the others moves the predictions least.

Such an attack moves them by at most its radius times the top singular value of the unprotected columns of K. So labels
are struck out of K'K, a batch at a time, where its top eigenvector is largest. The power method finds that vector.
A large matrix gets only a few steps, which suits it: its top eigenvector covers one neighbourhood, while dozens of
others are nearly as bad, and a few steps from a constant vector show them all at once.
"""

import numpy as np

from graphpoison.attacks.labels.shifts.factored import Gram, Product, ritz_pairs
from graphpoison.attacks.labels.shifts.shift import objective
from graphpoison.attacks.problem import ShiftProblem
from graphpoison.core.arrays import Ints
from graphpoison.core.progress import progress

_MOST_BATCHES = 40
_STEP_LIMITS = (5, 100)  # of the power method, for each batch
_WORK = 2e8  # entries of K'K that are read in all, which sets the steps between those limits
_TOLERANCE = 1e-4  # of an eigenvalue's residual, which is enough to tell whole lists apart


def _strike_out(times: Product, size: int, n_entries: int, count: int) -> Ints:
    """`count` indices of the matrix that `times` multiplies by, the first to be struck first."""
    kept = np.ones(size)
    struck = np.zeros(0, np.int64)
    n_batches = min(count, _MOST_BATCHES)
    n_steps = int(np.clip(_WORK / max(1, n_entries * n_batches), *_STEP_LIMITS))
    with progress("Ranking the labels to verify", n_batches) as bar:
        for done in range(1, n_batches + 1):
            vector = kept
            for _ in range(n_steps):
                vector = kept * times(vector)
                vector /= np.abs(vector).max() or 1.0
            order = np.argsort(np.where(kept, -np.abs(vector), 1), kind="stable")
            struck = np.append(struck, order[: count * done // n_batches - len(struck)])
            kept[struck] = 0
            bar.update()
    return struck


def _top_eigenvalue(times: Product, size: int, struck: Ints) -> float:
    kept = np.ones(size)
    kept[struck] = 0
    start = np.random.default_rng(0).uniform(1, 2, size)
    values, _ = ritz_pairs(lambda vector: kept * times(kept * vector), start, _TOLERANCE)
    return float(values[-1])


def rank_shift_labels(problem: ShiftProblem, count: int) -> Ints:
    """The positions of up to `count` labels to protect, most useful first. Those protected already are left out.

    The list is no worse than that of the largest column sums of K, or the largest column norms.
    """
    positions = np.flatnonzero(problem.movable)
    size = len(positions)
    count = min(count, size)
    if count == 0:
        return positions[:0]
    hessian = objective(problem).hessian
    squared_norms = np.abs(hessian.diagonal())
    if isinstance(hessian, Gram):
        times = hessian.in_units
        n_entries = 2 * hessian.factor.nnz
    else:  # a targeted attack's is negative
        times = (hessian * np.sign(np.trace(hessian)) / (squared_norms.max() or 1.0)).__matmul__
        n_entries = hessian.size
    by_sum = np.argsort(-problem.influence.label_mass()[positions], kind="stable")
    by_norm = np.argsort(-squared_norms, kind="stable")
    orders = [_strike_out(times, size, n_entries, count), by_sum[:count], by_norm[:count]]
    return positions[min(orders, key=lambda order: _top_eigenvalue(times, size, order))]
