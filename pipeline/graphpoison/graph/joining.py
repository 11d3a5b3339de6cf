"""How new points join a graph: (new points, nodes) weights, each row up to a factor."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Matrix, Sparse
from graphpoison.core.errors import GraphPoisonError

NO_PLACE = "A ready graph has no place for new points. Add them to the graph and fit again."


@dataclass(frozen=True)
class NearestNodes:
    features: Matrix
    k: int  # 0 for a ready graph

    @cached_property
    def _search(self) -> Any:
        from graphpoison.graph.neighbors.queries import Search

        return Search(self.features)

    def __call__(self, new: Matrix) -> Sparse:
        from graphpoison.graph.neighbors.knn import neighbour_weights

        if not self.k:
            raise GraphPoisonError(NO_PLACE)
        indices, squared_distances = self._search.nearest(new, self.k)
        starts = np.arange(0, indices.size + 1, self.k)
        weights = neighbour_weights(squared_distances).ravel()
        return sparse.csr_array((weights, indices.ravel(), starts), (len(indices), self.features.shape[0]))


STORED = (NearestNodes,)
