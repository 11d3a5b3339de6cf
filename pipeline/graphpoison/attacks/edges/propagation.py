"""The stand-in for a victim that spreads its labels: `(L + ground) F = B`, on the unlabelled nodes.

B is whatever gives the victim's real scores F at its last fit. Adding `w` to the edge (i, j) adds `w u u'` to the
Laplacian L, with `u = e_i - e_j`. So by Sherman and Morrison, with `z = (L + ground)^-1 u`,

    F changes by  -w z (F_i - F_j)' / (1 + w (z_i - z_j)).

For label propagation this is exact. Weights are in units of a new edge's.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from graphpoison.attacks.edges.problem import Changes, EdgeProblem, edges_of
from graphpoison.attacks.edges.stand_in import Gains, conjugate_gradients, products_at
from graphpoison.core.arrays import Bools, Floats, Sparse

_MOST_BOOST = 4.0  # of a removal's gain by Sherman and Morrison's denominator, which is only estimated


@dataclass(frozen=True)
class Propagation:
    weights: Sparse
    scores: Floats
    is_fixed: Bools
    ground: Floats

    @classmethod
    def at(cls, problem: EdgeProblem, weights: Sparse, scores: Floats) -> "Propagation":
        """From the victim's `scores` on `weights`. Only a component without labels has a ground, to hold its scores."""
        _, components = connected_components(weights, directed=False)
        is_loose = ~np.isin(components, components[problem.labeled])
        is_labeled = np.isin(np.arange(len(scores)), problem.labeled)
        return cls(weights, scores, is_labeled, is_loose * (weights.sum(axis=1) + 1))

    @cached_property
    def _diagonal(self) -> Floats:
        return np.asarray(np.where(self.is_fixed, 1.0, self.weights.sum(axis=1) + self.ground))

    def _solve(self, right_sides: Floats) -> Floats:
        """The matrix is scaled to a diagonal of ones. Fixed nodes get 0."""
        scale = sparse.diags_array(~self.is_fixed / np.sqrt(self._diagonal))
        matrix = sparse.csr_array(sparse.eye_array(len(self.scores)) - scale @ self.weights @ scale)
        return np.asarray(scale @ conjugate_gradients(matrix.dot, scale @ right_sides))

    def _resistances(self) -> Floats:
        """About the diagonal of the inverse: each free node's edges in parallel, each in series with those beyond."""
        edges = self.weights.tocoo()
        beyond = np.where(self.is_fixed[edges.col], 1.0, 1 - edges.data / self._diagonal[edges.col])
        conductances = np.bincount(edges.row, edges.data * beyond, len(self.scores)) + self.ground
        least = 1e-6 * self._diagonal  # a loosely attached node's conductance may round to 0
        return np.asarray(~self.is_fixed / np.maximum(conductances, least))

    def gains(self, slope: Floats) -> Gains:
        """With the adjoint A, a slight weight `w` on (i, j) gains `-w (A_i - A_j).(F_i - F_j)`."""
        adjoint = self._solve(slope)
        inner = np.einsum("ij,ij->i", adjoint, self.scores)
        ones = np.ones(len(inner))
        left = np.column_stack([adjoint, self.scores, -inner, ones])
        right = np.column_stack([self.scores, adjoint, ones, -inner])
        resistances = self._resistances()
        edges = edges_of(self.weights)
        # The resistance between the ends of an edge is about that of the looser one.
        slack = np.maximum(1 - edges.weights * resistances[edges.ends].max(axis=1), 1 / _MOST_BOOST)
        removals = -products_at(left, right, edges.ends) * edges.weights / slack
        damping = 1 / (1 + resistances[:, None])
        return Gains(left * damping, right * damping, edges, removals)

    def after(self, changes: Changes) -> "Propagation":
        """The update of rank `len(changes)`, by one solve on the changed graph."""
        added = changes.matrix(len(self.scores))
        changed = replace(self, weights=changes.applied(self.weights))
        currents = added @ self.scores - added.sum(axis=1)[:, None] * self.scores
        return replace(changed, scores=self.scores + changed._solve(currents))
