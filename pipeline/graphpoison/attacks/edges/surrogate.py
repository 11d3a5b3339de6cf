"""A linear stand-in for how a victim's scores F answer to changed edges: `(L + ground) F = B`, on the free nodes.

B is whatever gives the victim's real scores at its last fit. Adding `w` to the edge (i, j) adds `w u u'` to L, with
`u = e_i - e_j`. So by Sherman and Morrison, with `z = (L + ground)^-1 u`,

    F changes by  -w z (F_i - F_j)' / (1 + w (z_i - z_j)).

With the labels held fixed and no ground, this is label propagation itself, and the update is that of its K.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, cg

from graphpoison.attacks.edges.problem import Changes, EdgeProblem, added_weight
from graphpoison.core.arrays import Floats, Sparse
from graphpoison.victims.influence import Influence

_TOLERANCE = 1e-3  # of a solve's residual; every fresh fit wipes out what is left
_MOST_ITERATIONS = 300  # a graph that needs more gets a rougher ranking, and still a real score
_UNLABELED_LEAK = 0.3  # in a component that has no label, where nothing else holds the scores


@dataclass(frozen=True)
class Kind:
    """How a victim spreads its scores. The search tries several where it does not know."""

    leak: float  # each node's ground, over its degree. The more, the shorter the reach of a change
    # False stands for a victim that smooths features: its labelled nodes move too, and its fit undoes their move.
    holds_labels: bool = True


HARMONIC = Kind(leak=0.0)
FADING = Kind(leak=0.3)
SMOOTHING = Kind(leak=0.3, holds_labels=False)


def _conjugate_gradients(matrix: Sparse, right_sides: Floats) -> Floats:
    """All columns are one long vector, as they share the matrix. Its diagonal is scaled to ones."""
    shape = right_sides.shape
    size = np.abs(right_sides).max(initial=0) or 1.0
    unit = np.sqrt(matrix.diagonal().max())
    scale = sparse.diags_array(unit / np.sqrt(matrix.diagonal()))
    scaled = sparse.csr_array(scale @ matrix @ scale) / unit**2

    def times(vector: Floats) -> Floats:
        return np.ravel(scaled @ vector.reshape(shape))

    operator = LinearOperator((right_sides.size, right_sides.size), times, dtype=float)
    right_side = (scale @ right_sides).ravel() / size
    solution, _ = cg(operator, right_side, rtol=_TOLERANCE, maxiter=_MOST_ITERATIONS)
    return np.asarray(scale @ solution.reshape(shape) * (size / unit**2))


class Surrogate:
    def __init__(
        self, problem: EdgeProblem, kind: Kind, weights: Sparse, influence: Influence, scores: Floats
    ) -> None:
        """`influence` and every node's `scores` are those of the victim's fit on `weights`."""
        self.problem = problem
        self.kind = kind
        self.influence = influence
        self.scores = scores.copy()
        self._fitted_labels = scores[problem.labeled]
        self.new_weight = added_weight(problem.weights)
        self.is_free = np.ones(len(scores), bool)
        self.is_free[problem.labeled] = not kind.holds_labels
        _, components = connected_components(weights, directed=False)
        leaks = np.where(np.isin(components, components[problem.labeled]), kind.leak, _UNLABELED_LEAK)
        self._ground = leaks * (weights.sum(axis=1) + self.new_weight)
        self._set_weights(weights)

    def _set_weights(self, weights: Sparse) -> None:
        self.weights = weights
        self._diagonal = weights.sum(axis=1) + self._ground
        free = np.flatnonzero(self.is_free)
        self._matrix = sparse.csr_array(sparse.diags_array(self._diagonal) - weights)[free][:, free]

    def _solve(self, right_sides: Floats) -> Floats:
        solution = np.zeros(right_sides.shape)
        solution[self.is_free] = _conjugate_gradients(self._matrix, right_sides[self.is_free])
        return solution

    def resistances(self) -> Floats:
        """About the diagonal of the inverse: each free node's edges in parallel, each in series with those beyond."""
        edges = self.weights.tocoo()
        beyond = np.where(self.is_free[edges.col], 1 - edges.data / self._diagonal[edges.col], 1.0)
        conductances = np.bincount(edges.row, edges.data * beyond, len(self.scores)) + self._ground
        least = 1e-6 * self._diagonal + 1e-300  # a loosely attached node's conductance may round to 0
        return np.asarray(self.is_free / np.maximum(conductances, least))

    def victim_scores(self, scores: Floats) -> Floats:
        """From the surrogate's scores of all nodes to the victim's, for the rows that count."""
        if not self.kind.holds_labels:
            drift = scores[self.problem.labeled] - self._fitted_labels
            scores = scores.copy()
            scores[self.influence.rows] -= self.influence.matrix @ drift
        return scores[self.problem.rows]

    def adjoint(self, slope: Floats) -> Floats:
        """A such that a slight weight `w` on (i, j) gains `-w (A_i - A_j).(F_i - F_j)`, for this slope of the gain."""
        by_scores = np.zeros(self.scores.shape)
        by_scores[self.problem.rows] = slope
        if not self.kind.holds_labels:
            through_fit = [column @ self.influence.matrix for column in by_scores[self.influence.rows].T]
            by_scores[self.problem.labeled] = -np.transpose(through_fit)
        return self._solve(by_scores)

    def each_alone(self, changes: Changes) -> list[tuple[Floats, Floats]]:
        """For each change, the column and the row whose product it would add to the scores."""
        first, second = changes.ends.T
        each = np.arange(len(changes))
        sources = np.zeros((len(self.scores), len(changes)))
        sources[first, each] = 1.0
        sources[second, each] = -1.0
        spread = self._solve(sources)
        damping = np.maximum(1 + changes.steps * (spread[first, each] - spread[second, each]), _TOLERANCE)
        gaps = (self.scores[second] - self.scores[first]) * (changes.steps / damping)[:, None]
        return list(zip(spread.T, gaps, strict=True))

    def change(self, changes: Changes) -> None:
        """The update of rank `len(changes)`, by one solve on the changed graph."""
        added = changes.matrix(len(self.scores))
        self._set_weights(changes.applied(self.weights))
        self.scores += self._solve(added @ self.scores - added.sum(axis=1)[:, None] * self.scores)
