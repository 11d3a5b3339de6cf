"""Proven upper limits on `d'K'Kd` for a unit vector d, from the stored entries of a sparse K."""

import numpy as np
from scipy import sparse

from graphpoison.attacks.labels.shifts.factored import Gram
from graphpoison.core.arrays import Floats, Matrix, row_blocks

# How far above the estimated top eigenvalue a proof is tried. The first holds if the estimate has settled.
_MARGINS = (1e-9, 1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0)
_FLOOR = 1e-30  # keeps a trial vector positive, and far above anything that underflows
_ROWS_AT_ONCE, _MOST_ROWS = 64, 1024  # of K'K, formed for Gershgorin's bound; a looser one serves the rest


def top_sums(sizes: Matrix, count: int) -> Floats:
    """The sum of each row's `count` largest entries, none of which is negative."""
    if not sparse.issparse(sizes):
        return np.asarray(np.partition(sizes, -count, axis=-1)[..., -count:].sum(axis=-1))
    sums, lengths = np.asarray(sizes.sum(axis=1)), np.diff(sizes.indptr)
    for length in np.unique(lengths[lengths > count]):
        rows = np.flatnonzero(lengths == length)
        for block in row_blocks(len(rows), length):
            sums[rows[block]] = top_sums(
                sizes.data[sizes.indptr[rows[block], None] + np.arange(length)], count
            )
    return sums


def product_rounding(gram: Gram) -> float:
    """The most by which a product with it is off, relative to the same product in absolute values."""
    return float((sum(gram.factor.shape) + 16) * np.finfo(np.float64).eps)


def eigenvalue_ceiling(gram: Gram) -> float:
    """At least the top eigenvalue of F'F, and close to it if F has no negative entry.

    For `A = |F|'|F|` and any positive x, that eigenvalue is at most the largest `(Ax)_i / x_i` (Collatz and
    Wielandt). If mu is above A's top eigenvalue and b is positive, `x = (mu I - A)^-1 b` is positive and has
    all ratios below mu. Lanczos only proposes such an x: a poor one makes the bound loose, never false.
    """
    gram = gram.absolute()
    values, vectors = gram.leading
    weights, top, ceiling = gram.positive_start @ vectors, max(values[-1], _FLOOR), np.inf
    for margin in _MARGINS:
        trial = np.abs(vectors @ (weights / (top * (1 + margin) - values)))
        trial = np.maximum(trial / trial.max(), _FLOOR)
        ceiling = min(ceiling, float((gram.in_units(trial) / trial).max()))
        if ceiling <= top * (1 + 2 * margin):
            break
    return (ceiling + _FLOOR) * gram.unit**2 * (1 + product_rounding(gram))


def gershgorin_ceiling(gram: Gram, count: int, known: float) -> float:
    """The largest sum of `count` entries in a row of |F'F|, or a limit on it, or `known` if that is less."""
    sizes = gram.absolute().factor.tocsr()
    limits = (
        top_sums(sizes, count) @ sizes
    )  # as if every row of F had its largest entries in the same columns
    order, largest = np.argsort(-limits), 0.0
    for start in range(0, len(order), _ROWS_AT_ONCE):
        labels = order[start : start + _ROWS_AT_ONCE]
        if largest >= min(known, limits[labels[0]]) or start >= _MOST_ROWS:
            largest = max(largest, limits[labels[0]])
            break
        largest = max(largest, top_sums(abs(gram.columns[labels] @ gram.factor), count).max())
    return min(known, float(largest + limits.max() * product_rounding(gram)))
