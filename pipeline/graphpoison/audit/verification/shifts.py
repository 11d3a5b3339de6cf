"""Choose the amounts to verify: lower the top eigenvalue of K'K by striking out rows and columns."""

import numpy as np

from graphpoison.attacks.labels.shifts.factored import Gram, Product, ritz_pairs
from graphpoison.attacks.labels.shifts.shift import objective
from graphpoison.attacks.problem import ShiftProblem
from graphpoison.core.arrays import Floats, Ints
from graphpoison.core.progress import progress

_DENSE_SIZE = 100  # up to here all eigenvalues cost too little to be worth an iterative solver
_CANDIDATES = 3  # the eigenvector's largest entry is not always the best, but each try costs an eigenpair
_MOST_PEELED = 128  # labels that are struck one at a time; a longer list is made in batches
_BATCHES = 40  # each costs `_WALK` passes over K
_WALK = 5  # products, after which a label's entry tells the top eigenvalue of its own neighbourhood
_SETTLED, _ROUGHLY = 1e-10, 1e-4  # residuals: to tell single labels apart, and whole lists


def top_eigenpair(gram: Floats, without: Ints) -> tuple[float, Floats]:
    """The top eigenvalue and eigenvector once the rows and columns `without` are set to zero."""
    kept = np.ones(len(gram))
    kept[without] = 0
    scale = float((np.diag(gram) * kept).max())
    if scale == 0:
        return 0.0, kept
    if len(gram) <= _DENSE_SIZE:
        values, vectors = np.linalg.eigh(gram * np.outer(kept, kept))
        return float(values[-1]), vectors[:, -1]
    value, vector = _estimate(lambda vector: gram @ vector / scale, len(gram), without, _SETTLED)
    return value * scale, vector


def _estimate(times: Product, size: int, without: Ints, tolerance: float) -> tuple[float, Floats]:
    kept = np.ones(size)
    kept[without] = 0
    start = np.random.default_rng(0).uniform(1, 2, size)
    values, vectors = ritz_pairs(lambda vector: kept * times(kept * vector), start, tolerance)
    return float(values[-1]), vectors[:, -1]


def peel_top_eigenvalue(gram: Floats, count: int) -> Ints:
    """`count` indices, each the best to strike next among the largest entries of the top eigenvector."""
    struck = np.zeros(0, dtype=np.int64)
    _, vector = top_eigenpair(gram, struck)
    for _ in range(count):
        left = np.setdiff1d(np.arange(len(gram)), struck)
        candidates = left[np.argsort(-np.abs(vector[left]), kind="stable")[:_CANDIDATES]]
        pairs = [top_eigenpair(gram, np.append(struck, candidate)) for candidate in candidates]
        best = int(np.argmin([value for value, _ in pairs]))
        struck, vector = np.append(struck, candidates[best]), pairs[best][1]
    return struck


def peel_in_batches(times: Product, size: int, count: int) -> Ints:
    """`count` indices, in batches of those at which the most walks along the matrix end.

    With many labels the top eigenvector covers one neighbourhood, and dozens of others are nearly as bad. A
    few products with a positive vector show them all at once.
    """
    kept, struck = np.ones(size), np.zeros(0, dtype=np.int64)
    ends = np.unique(np.ceil(count * np.linspace(0, 1, _BATCHES + 1)[1:]).astype(int))
    with progress("Ranking the labels to verify", len(ends)) as bar:
        for end in ends:
            walks = kept
            for _ in range(_WALK):
                walks = kept * times(walks)
                walks /= np.abs(walks).max() or 1.0
            order = np.argsort(np.where(kept, -np.abs(walks), 1), kind="stable")
            struck = np.append(struck, order[: end - len(struck)])
            kept[struck] = 0
            bar.update()
    return struck


def rank_shift_labels(problem: ShiftProblem, count: int) -> Ints:
    """Minimise, over `count` labels to protect, the top singular value of the other columns of K.

    That value times the radius is the furthest that an l2 attack can move the predictions. Returns
    positions as `rank_labels` does, and is never worse than protecting by column sum or column norm.
    """
    positions = np.flatnonzero(problem.movable)
    count = min(count, len(positions))
    if count == 0:
        return positions[:0]
    hessian, size = objective(problem).hessian, len(positions)
    squares = np.abs(hessian.diagonal())
    sizes = problem.influence.label_mass()[positions], squares
    orders = [np.argsort(-by, kind="stable")[:count] for by in sizes]
    if isinstance(hessian, Gram):
        times = hessian.in_units
    else:
        products = hessian * np.sign(np.trace(hessian)) / (squares.max() or 1.0)
        if count <= _MOST_PEELED:
            orders.insert(0, peel_top_eigenvalue(products, count))
            return positions[min(orders, key=lambda order: top_eigenpair(products, order)[0])]
        times = products.__matmul__
    orders.insert(0, peel_in_batches(times, size, count))
    return positions[min(orders, key=lambda order: _estimate(times, size, order, _ROUGHLY)[0])]
