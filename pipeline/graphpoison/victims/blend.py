"""The blend: the weighted mean of two models that err in different places.

    graph     propagation's weights, balanced, and less the part that all labels share
    features  kernel ridge regression with a wide Gaussian kernel

The first follows clusters and curved shapes. The second finds trends that no neighbourhood shows, as a linear
model would. Neither has a setting that is tuned on the labels. K is the blend as computed, with no solve error.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from graphpoison.core.arrays import Floats, Ints, Matrix, row_blocks
from graphpoison.core.checks import Fraction
from graphpoison.core.resources import allocate
from graphpoison.graph.base import Graph
from graphpoison.graph.distances import DistancesTo, cross_distances
from graphpoison.victims.influence import Extension, Influence, InfluenceMatrix, as_shares
from graphpoison.victims.label_propagation import LabelPropagation
from graphpoison.victims.model import Fit, Model
from graphpoison.victims.parts.cost import Cost, Shape, dense_cost
from graphpoison.victims.parts.embedding import node_embedding
from graphpoison.victims.parts.new_rows import steadied
from graphpoison.victims.parts.ranking import balancing_factors
from graphpoison.victims.parts.ridge import FAR, Ridge, wide_gamma

_RIDGE = 0.1  # the penalty, beside a kernel of height 1
# Where it is "auto". A regression target follows trends more than clusters, so the graph counts less.
_GRAPH_SHARE = {"classification": 0.4, "regression": 0.15}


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
        points = graph.features
        if graph.is_ready and points is not None:
            points = node_embedding(graph)
        share = self.share(n_classes)
        fits = zip(LabelPropagation().fit(graph, labeled_sets, n_classes), labeled_sets, strict=True)
        return [_blend(fit, points, graph.n_nodes, labeled, share) for fit, labeled in fits]

    def mixed(self, propagated: Floats, regressed: Floats, n_classes: int | None) -> Floats:
        """K alone, from those of its two parts. The search for rows asks for thousands, and needs no more of a fit."""
        share = self.share(n_classes)
        graph_part = _graph_part(propagated, balancing_factors(propagated, steps=1))
        return share * graph_part + (1 - share) * regressed

    def share(self, n_classes: int | None) -> float:
        """That of the graph."""
        task = "regression" if n_classes is None else "classification"
        return _GRAPH_SHARE[task] if self.graph_share == "auto" else self.graph_share


@dataclass(frozen=True)
class WideKernelRidge:
    """The model of the features."""

    labeled_points: Matrix
    gamma: float
    ridge: Ridge

    @classmethod
    def fit(cls, points: Matrix) -> "WideKernelRidge":
        squared = cross_distances(points, points)
        gamma = wide_gamma(squared)
        return cls(points, gamma, Ridge.fit(np.exp(-gamma * squared), _RIDGE, intercept=True))

    @cached_property
    def _distances(self) -> DistancesTo:
        return DistancesTo(self.labeled_points)

    def kernel(self, points: Matrix) -> Floats:
        return np.exp(-self.gamma * self._distances(points))


def regression_from_distances(among_labels: Floats) -> tuple[float, Ridge]:
    """The gamma and the ridge of a `WideKernelRidge`, up to rounding, but quicker. The distances are squared."""
    gamma = wide_gamma(among_labels)
    inverse = np.linalg.inv(np.exp(-gamma * among_labels) + _RIDGE * np.eye(len(among_labels)))
    return gamma, Ridge.with_intercept(np.asarray(inverse))


@dataclass(frozen=True)
class BlendedRows:
    """The blend's K for any rows, from propagation's. It is also the rule for new rows."""

    propagate: Extension
    factors: Floats  # (labels,) they balance propagation's weights
    regression: WideKernelRidge | None  # None without features
    graph_share: float

    def __call__(self, new: Matrix) -> InfluenceMatrix:
        return InfluenceMatrix(self.rows(steadied(self.propagate(new).toarray()), new))

    def rows(self, propagated: Floats, points: Matrix | None) -> Floats:
        """Rows of K. Zeros for a row that has no path to a label, and lies far from all of them too."""
        if self.regression is None:
            return _graph_part(propagated, self.factors)
        kernel = self.regression.kernel(points)
        mixed = self._mix(propagated, self.regression.ridge.influence(kernel))
        is_reached = propagated.any(axis=1) | (kernel.max(axis=1) > FAR)
        mixed[~is_reached] = 0.0
        return mixed

    def leave_one_out(self, propagated: Floats) -> Floats:
        """From propagation's leave-one-out weights."""
        if self.regression is None:
            weights = _graph_part(propagated, self.factors)
        else:
            weights = self._mix(propagated, self.regression.ridge.leave_one_out())
        np.fill_diagonal(weights, 0.0)
        return weights

    def _mix(self, propagated: Floats, regressed: Floats) -> Floats:
        """A row with no path to a label takes the regression alone."""
        share = np.where(propagated.any(axis=1, keepdims=True), self.graph_share, 0.0)
        return np.asarray(share * _graph_part(propagated, self.factors) + (1 - share) * regressed)


def _graph_part(propagated: Floats, factors: Floats) -> Floats:
    """How far each balanced weight exceeds its row's median, as shares.

    With many rows for each label, propagation gives every row nearly the same weights, and one class would take
    all. With few, the median is near zero, and little changes.
    """
    shares = as_shares(propagated * factors)
    middle = (shares.shape[1] - 1) // 2
    medians = np.partition(shares, middle, axis=1)[:, middle, None]
    excess = np.maximum(shares - medians, 0)
    return as_shares(np.where(excess.any(axis=1, keepdims=True), excess, shares))


def _blend(propagation: Fit, points: Matrix | None, n_nodes: int, labeled: Ints, graph_share: float) -> Fit:
    weights = propagation.influence.matrix.toarray()
    regression = None if points is None else WideKernelRidge.fit(points[labeled])
    blended = BlendedRows(propagation.extend, balancing_factors(weights, steps=1), regression, graph_share)
    weights_row = np.full(n_nodes, -1)  # -1 for a node that propagation does not reach
    weights_row[propagation.influence.rows] = np.arange(len(weights))

    # K may be larger than memory, so the reached rows are written to it a block at a time.
    unlabeled = np.setdiff1d(np.arange(n_nodes), labeled)
    matrix = allocate(len(unlabeled), len(labeled))
    rows = np.empty_like(unlabeled)
    n_rows = 0
    for block in row_blocks(*matrix.shape):
        nodes = unlabeled[block]
        has_path = weights_row[nodes] >= 0
        propagated = np.zeros((len(nodes), len(labeled)))
        propagated[has_path] = weights[weights_row[nodes[has_path]]]
        mixed = blended.rows(propagated, None if points is None else points[nodes])
        is_reached = mixed.any(axis=1)
        filled = slice(n_rows, n_rows + int(is_reached.sum()))
        matrix[filled] = mixed[is_reached]
        rows[filled] = nodes[is_reached]
        n_rows = filled.stop

    leave_one_out = blended.leave_one_out(propagation.influence.leave_one_out.toarray())
    influence = Influence(InfluenceMatrix(matrix[:n_rows]), rows[:n_rows], InfluenceMatrix(leave_one_out))
    return Fit(influence, blended)


STORED = (BlendedRows, WideKernelRidge, Ridge)
