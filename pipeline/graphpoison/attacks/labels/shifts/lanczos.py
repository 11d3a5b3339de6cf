"""Lanczos's method: the eigenpairs of a symmetric matrix that products with one vector bring out."""

from collections.abc import Callable

import numpy as np

from graphpoison.core.arrays import Floats
from graphpoison.core.progress import progress

Product = Callable[[Floats], Floats]

_MOST_STEPS = 250  # each keeps a vector. This many settle a top eigenvalue that leads the next by 0.2%.
_SPANNED = 1e-12  # what is left of a vector that the basis spans already, relative to its length


def _remainder(vector: Floats, basis: Floats) -> Floats:
    for _ in range(2):  # the second pass removes what rounding left of the first
        vector = vector - (basis @ vector) @ basis
    return vector


def ritz_pairs(
    times: Product, start: Floats, tolerance: float, extra: Floats | None = None
) -> tuple[Floats, Floats]:
    """Values, ascending, and vectors as columns, of the matrix within a subspace that holds `start` and `extra`.

    The subspace grows until the top pair's relative residual is below `tolerance`. These are estimates: a
    value may lie below the true one by any amount, so no proof may rest on them.
    """
    basis, projected = np.empty((_MOST_STEPS + 1, len(start))), np.zeros((_MOST_STEPS + 1,) * 2)
    size = 0

    def add(vector: Floats) -> Floats:
        nonlocal size
        basis[size] = vector / np.linalg.norm(vector)
        image = times(basis[size])
        projected[size, : size + 1] = basis[: size + 1] @ image
        size += 1
        return _remainder(image, basis[:size])

    vector = start / np.abs(start).max()  # or its squares could underflow
    with progress("Finding the most harmful shift", unit="step") as bar:
        while size < min(_MOST_STEPS, len(start)):
            vector = add(vector)
            values, vectors = np.linalg.eigh(projected[:size, :size])
            left = np.linalg.norm(vector)
            if left <= _SPANNED * values[-1] or left * abs(vectors[-1, -1]) < tolerance * values[-1]:
                break
            bar.update()
    if extra is not None and np.linalg.norm(vector := _remainder(extra, basis[:size])) > _SPANNED:
        add(vector)
    values, vectors = np.linalg.eigh(projected[:size, :size])
    return values, basis[:size].T @ vectors
