"""Choose the amounts to verify: lower the top eigenvalue of K'K by striking out rows and columns."""

import numpy as np

from graphpoison.attacks.problem import ShiftProblem
from graphpoison.core.arrays import Floats, Ints, dense
from graphpoison.victims import matrix

_DENSE_SIZE = 100  # up to here all eigenvalues cost too little to be worth an iterative solver
_CANDIDATES = 3  # the eigenvector's largest entry is not always the best, but each try costs an eigenpair


def top_eigenpair(gram: Floats, without: Ints) -> tuple[float, Floats]:
    """The top eigenvalue and eigenvector once the rows and columns `without` are set to zero."""
    kept = np.ones(len(gram))
    kept[without] = 0
    scale = float((np.diag(gram) * kept).max())
    if scale == 0:
        return 0.0, kept
    if len(gram) <= _DENSE_SIZE:
        values, vectors = np.linalg.eigh(gram * np.outer(kept, kept))
    else:
        from scipy.sparse.linalg import LinearOperator, eigsh

        # Adding the identity keeps Lanczos from breaking down on a matrix of low rank.
        shifted = LinearOperator(gram.shape, lambda x: kept * (gram @ (kept * x)) / scale + x, dtype=float)
        start = np.random.default_rng(0).random(len(gram))
        values, vectors = eigsh(shifted, k=1, which="LA", v0=start, tol=1e-10)
        values = (values - 1) * scale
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


def rank_shift_labels(problem: ShiftProblem, count: int) -> Ints:
    """Minimise, over `count` labels to protect, the top singular value of the other columns of K.

    That value times the radius is the furthest that an l2 attack can move the predictions. Returns
    positions as `rank_labels` does, and is never worse than protecting by column sum or column norm.
    """
    positions = np.flatnonzero(problem.movable)
    count = min(count, len(positions))
    if count == 0:
        return positions[:0]
    products = dense(matrix.gram(problem.influence))[np.ix_(positions, positions)]
    sizes = matrix.label_mass(problem.influence)[positions], np.diag(products)
    orders = [
        peel_top_eigenvalue(products, count),
        *(np.argsort(-size, kind="stable")[:count] for size in sizes),
    ]
    return positions[min(orders, key=lambda order: top_eigenpair(products, without=order)[0])]
