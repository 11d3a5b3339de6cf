"""The nearest rows to new points. A point's answer does not depend on which other points are asked about."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from graphpoison.core.arrays import Floats, Ints, Matrix, dense, row_blocks
from graphpoison.core.resources import core_count
from graphpoison.graph.distances import squared_norms
from graphpoison.graph.neighbors.exact_search import TREE_COLUMNS, exact_search
from graphpoison.graph.neighbors.knn import check_queries, checked

_ROUNDING = 1e-9  # of a squared distance; the search's own is about 1e-13
_WIDER = 4  # times as many candidates in each round; spare ones cost little beside another search


class Search:
    def __init__(self, features: Matrix) -> None:
        self._features = checked(features)
        self._tree = KDTree(dense(self._features)) if 0 < features.shape[1] <= TREE_COLUMNS else None

    def nearest(self, queries: Matrix, k: int) -> tuple[Ints, Floats]:
        """The exact `k` nearest rows to each query, and their squared distances, ascending."""
        queries = check_queries(self._features, queries, k)
        if self._tree is not None:
            lengths, found = self._tree.query(dense(queries), np.arange(1, k + 1), workers=core_count())
            return found.astype(np.int64, copy=False), lengths**2
        queries = sparse.csr_array(queries) if sparse.issparse(self._features) else dense(queries)
        return self._among(queries, k, _WIDER * k)

    def _among(self, queries: Matrix, k: int, width: int) -> tuple[Ints, Floats]:
        """The search rounds differently in each batch, so it only names candidates. Of equals, the first wins."""
        n_rows = self._features.shape[0]
        width = min(width, n_rows)
        indices, distances = np.empty((queries.shape[0], k), np.int64), np.empty((queries.shape[0], k))
        for block in row_blocks(len(indices), width):
            asked = queries[block]
            found, rough = exact_search(self._features, asked, width)
            may_count = rough <= rough[:, k - 1 : k] * (1 + _ROUNDING)
            is_open = may_count[:, -1] & (width < n_rows)
            rows, places = np.nonzero(may_count & ~is_open[:, None])
            exact = np.full(rough.shape, np.inf)
            for part in row_blocks(len(rows), 1 + self._features.size // n_rows):
                differences = self._features[found[rows[part], places[part]]] - asked[rows[part]]
                exact[rows[part], places[part]] = squared_norms(differences)
            order = np.lexsort((found, exact))[:, :k]
            indices[block], distances[block] = (np.take_along_axis(own, order, 1) for own in (found, exact))
            if len(again := block.start + np.flatnonzero(is_open)):
                indices[again], distances[again] = self._among(queries[again], k, _WIDER**2 * width)
        return indices, distances
