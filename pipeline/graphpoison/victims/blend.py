"""The mean of two models that err in different places.

    graph     propagation's weights, balanced, and less the part that all labels share
    features  kernel ridge regression with a wide Gaussian kernel

The first follows clusters and curved shapes. The second finds trends that no neighbourhood shows, as a linear
model would. Neither has a setting that is tuned on the labels. K is the blend as computed, with no solve error.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from graphpoison.core.arrays import Floats, Ints, Matrix, row_blocks
from graphpoison.core.checks import Fraction
from graphpoison.core.resources import allocate
from graphpoison.graph.base import Graph
from graphpoison.graph.distances import cross_distances
from graphpoison.victims.influence import Extension, Influence, InfluenceMatrix, as_shares
from graphpoison.victims.label_propagation import LabelPropagation
from graphpoison.victims.model import Fit, Model
from graphpoison.victims.parts.balancing import balancing_factors
from graphpoison.victims.parts.cost import Cost, Shape, dense_cost
from graphpoison.victims.parts.new_rows import steadied
from graphpoison.victims.parts.ridge import Ridge
from graphpoison.victims.parts.smoothing import node_embedding

_RIDGE = 0.1  # against a kernel of height 1. The error on real tables is flat from 0.05 to 0.3.
# Over the median squared distance between labelled rows: wide, so nearly a low-order polynomial.
_GAMMA = 0.35
_FAR = 1e-3  # where the kernel is below this for every label, ridge regression has only the mean to offer
_GRAPH_SHARE = {"classification": 0.4, "regression": 0.15}  # an amount follows trends more than clusters


def _standing_out(shares: Floats) -> Floats:
    """How far each weight exceeds its row's median.

    With many rows for each label, propagation gives every row nearly the same weights, and one class takes
    all. With few, the median is near zero, and little changes.
    """
    middle = (shares.shape[1] - 1) // 2
    excess = np.maximum(shares - np.partition(shares, middle, axis=1)[:, middle, None], 0)
    return as_shares(np.where(excess.any(axis=1, keepdims=True), excess, shares))


@dataclass(frozen=True)
class WideKernelRidge:
    labeled_points: Matrix
    gamma: float
    ridge: Ridge

    @classmethod
    def fit(cls, points: Matrix) -> "WideKernelRidge":
        squared = cross_distances(points, points)
        gamma = _GAMMA / np.median(squared[squared > 0]) if squared.any() else 0.0
        return cls(points, float(gamma), Ridge.fit(np.exp(-gamma * squared), _RIDGE, intercept=True))

    def influence(self, points: Matrix) -> tuple[Floats, Floats]:
        """K, and each row's largest kernel value."""
        kernel = np.exp(-self.gamma * cross_distances(points, self.labeled_points))
        return self.ridge.influence(kernel), kernel.max(axis=1)


@dataclass(frozen=True)
class BlendedRows:
    propagate: Extension
    factors: Floats
    regression: WideKernelRidge | None
    graph_share: float

    def _mix(self, weights: Floats, regressed: Floats | None) -> Floats:
        graph = _standing_out(as_shares(weights * self.factors))
        if regressed is None:
            return graph
        share = self.graph_share * weights.any(axis=1, keepdims=True)
        return np.asarray(share * graph + (1 - share) * regressed)

    def rows(self, weights: Floats, points: Matrix | None) -> Floats:
        """Rows of K, from propagation's. Zeros where neither model has anything to go by."""
        if self.regression is None:
            return self._mix(weights, None)
        regressed, nearness = self.regression.influence(points)
        return self._mix(weights, regressed) * (weights.any(axis=1) | (nearness > _FAR))[:, None]

    def leave_one_out(self, weights: Floats) -> Floats:
        leave_one_out = self._mix(
            weights, None if self.regression is None else self.regression.ridge.leave_one_out()
        )
        np.fill_diagonal(leave_one_out, 0.0)
        return leave_one_out

    def __call__(self, new: Matrix) -> InfluenceMatrix:
        return InfluenceMatrix(self.rows(steadied(self.propagate(new).toarray()), new))


def _blend(propagation: Fit, points: Matrix | None, n_nodes: int, labeled: Ints, graph_share: float) -> Fit:
    weights = propagation.influence
    regression = None if points is None else WideKernelRidge.fit(points[labeled])
    mixture = BlendedRows(
        propagation.extend, balancing_factors(weights.matrix.toarray(), 1), regression, graph_share
    )
    unlabeled = np.setdiff1d(np.arange(n_nodes), labeled)
    places = np.full(n_nodes, -1)
    places[weights.rows] = np.arange(len(weights.rows))
    matrix, rows, n_rows = allocate(len(unlabeled), len(labeled)), np.empty_like(unlabeled), 0
    for block in row_blocks(*matrix.shape):
        nodes = unlabeled[block]
        own, is_joined = np.zeros((len(nodes), len(labeled))), places[nodes] >= 0
        own[is_joined] = weights.matrix[places[nodes[is_joined]]].toarray()
        mixed = mixture.rows(own, None if points is None else points[nodes])
        is_reached = mixed.any(axis=1)
        filled = slice(n_rows, n_rows + int(is_reached.sum()))
        matrix[filled], rows[filled], n_rows = mixed[is_reached], nodes[is_reached], filled.stop
    leave_one_out = InfluenceMatrix(mixture.leave_one_out(weights.leave_one_out.toarray()))
    return Fit(Influence(InfluenceMatrix(matrix[:n_rows]), rows[:n_rows], leave_one_out), mixture)


@dataclass(frozen=True)
class Blend(Model):
    """Balanced propagation over the graph, averaged with kernel ridge regression on the features if any."""

    name = "blend"
    sketched_as = None
    graph_share: Fraction | Literal["auto"] = "auto"

    def cost(self, shape: Shape) -> Cost:
        # Propagation's arrays, and with features those of the ridge regression.
        return dense_cost(shape, copies=2, squares=7 if shape.n_columns else 4)

    def fit(self, graph: Graph, labeled_sets: Sequence[Ints], n_classes: int | None) -> list[Fit]:
        points = node_embedding(graph) if graph.is_ready and graph.features is not None else graph.features
        task = "regression" if n_classes is None else "classification"
        share = _GRAPH_SHARE[task] if self.graph_share == "auto" else self.graph_share
        fits = zip(LabelPropagation().fit(graph, labeled_sets, n_classes), labeled_sets, strict=True)
        return [_blend(fit, points, graph.n_nodes, labeled, share) for fit, labeled in fits]


STORED = (BlendedRows, WideKernelRidge, Ridge)
