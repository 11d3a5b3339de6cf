"""Simple graph convolution (Wu et al., 2019): ridge regression on `F = S^hops X`, with the S of `smoother`.

`K = F F_l' (F_l F_l' + ridge I)^-1`. F itself is never formed, as smoothing would fill in sparse features.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from graphpoison.core.arrays import Floats, Ints
from graphpoison.core.checks import Count, Positive
from graphpoison.core.csr import one_hot
from graphpoison.core.errors import GraphPoisonError
from graphpoison.graph.base import Graph
from graphpoison.victims.influence import Influence, InfluenceMatrix
from graphpoison.victims.model import Fit, Model, on_graph
from graphpoison.victims.parts.cost import Cost, Shape, dense_cost
from graphpoison.victims.parts.embedding import smoother
from graphpoison.victims.parts.ridge import Ridge


@dataclass(frozen=True)
class SGC(Model):
    """Ridge regression on features smoothed over the graph (after Wu et al., 2019)."""

    name = "sgc"
    sketched_as = "blend"
    needs_features = True
    hops: Count = 2
    ridge: Positive = 1.0

    def cost(self, shape: Shape) -> Cost:
        smoothing_bytes = 8 * shape.n_labeled * (4 * shape.n_rows + shape.n_columns)
        return dense_cost(shape, memory=smoothing_bytes, solves=False)

    def fit(self, graph: Graph, labeled_sets: Sequence[Ints], n_classes: int | None) -> list[Fit]:
        smooth_once = smoother(graph)

        def smooth(values: Floats) -> Floats:
            for _ in range(self.hops):
                values = smooth_once(values)
            return values

        features = graph.features
        assert features is not None
        fits = []
        for labeled in labeled_sets:
            indicators = one_hot(labeled, graph.n_nodes).T.toarray(order="C")
            with np.errstate(over="ignore", invalid="ignore"):
                products = smooth(features @ (features.T @ smooth(indicators)))  # F F_l'
            fits.append(self._fit_one(graph, products, labeled, n_classes))
        return fits

    def _fit_one(self, graph: Graph, products: Floats, labeled: Ints, n_classes: int | None) -> Fit:
        if not np.isfinite(products).all():
            raise GraphPoisonError("Features are so large that their products overflow. Scale them down.")
        if not products.any():
            raise GraphPoisonError("SGC has nothing to learn from: all features near the labels are zero.")

        # Classes get no intercept, as in the published model. A regression target's zero is arbitrary, so it does.
        ridge = Ridge.fit(products[labeled], self.ridge, intercept=n_classes is None)
        matrix = ridge.influence(products)
        rows = np.setdiff1d(np.flatnonzero(matrix.any(axis=1)), labeled)
        influence = Influence(InfluenceMatrix(matrix[rows]), rows, InfluenceMatrix(ridge.leave_one_out()))
        return on_graph(graph, influence, labeled, matrix[labeled])
