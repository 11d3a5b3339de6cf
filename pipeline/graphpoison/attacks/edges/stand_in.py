"""What the search for edges asks of a linear stand-in: its scores, and what each change of an edge would gain."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from graphpoison.attacks.edges.problem import Changes, EdgeList
from graphpoison.core.arrays import Bools, Floats, Ints, Sparse, row_blocks

TOLERANCE = 1e-3  # of a solve's residual
_MOST_ITERATIONS = 300  # a graph that needs more gets a rougher ranking, and still a real score


class Gains(NamedTuple):
    """What each change alone should gain. For a new edge (i, j) that is `left[i] @ right[j]`, so no pair is stored."""

    left: Floats
    right: Floats
    edges: EdgeList
    removals: Floats  # for each of those


class StandIn(Protocol):
    @property
    def weights(self) -> Sparse:
        """Its graph, in which a new edge weighs 1."""

    @property
    def scores(self) -> Floats:
        """(nodes, classes), or one column in regression."""

    @property
    def is_fixed(self) -> Bools:
        """The nodes that no edge moves, so that the gains of several changes at one of them add up."""

    def gains(self, slope: Floats) -> Gains:
        """For an objective that has this derivative by each score."""

    def after(self, changes: Changes) -> Self:
        """The same stand-in on the changed graph."""


def products_at(left: Floats, right: Floats, ends: Ints) -> Floats:
    """`left[i] @ right[j]` for each pair (i, j)."""
    products = np.zeros(len(ends))
    for block in row_blocks(len(ends), left.shape[1]):
        first, second = ends[block].T
        products[block] = np.einsum("ij,ij->i", left[first], right[second])
    return products


def conjugate_gradients(
    multiply: Callable[[Floats], Floats], right_sides: Floats, start: Floats | None = None
) -> Floats:
    """Solve for all columns as one long vector, since they share the positive definite matrix."""
    shape = right_sides.shape
    size = np.abs(right_sides).max(initial=0) or 1.0
    operator = LinearOperator(
        (right_sides.size,) * 2, lambda vector: multiply(vector.reshape(shape)).ravel(), dtype=float
    )
    guess = None if start is None else start.ravel() / size
    solution, _ = cg(operator, right_sides.ravel() / size, guess, rtol=TOLERANCE, maxiter=_MOST_ITERATIONS)
    return np.asarray(solution.reshape(shape) * size)
