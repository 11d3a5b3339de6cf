"""The space in which communities are found, and how a row from outside the graph gets its community."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, Sparse, dense, sample_rows
from graphpoison.core.csr import one_hot
from graphpoison.core.resources import one_blas_thread
from graphpoison.graph.distances import typical_spread
from graphpoison.graph.neighbors.knn import neighbour_edges
from graphpoison.graph.neighbors.prepared_search import Search

# Too few axes lose classes, and too many add noise and time.
_AXES_PER_CLASS = 2
_FEWEST_AXES = 50
_MOST_AXES = 256
_AXIS_SAMPLE = 20_000  # rows; the main axes hardly move with more
_MOST_LANDMARKS = 100_000  # so that placing a row costs no more in a larger graph
_JITTER = 1e-6  # of the points' spread: far above the rounding of a distance, and far below any that matters


@dataclass(frozen=True)
class Space:
    """Narrow rows stay as they are. Wide ones become their direction along the main singular axes.

    The rows are not centred first, so that sparse ones stay sparse.
    """

    columns: Ints  # those in use, so that a column which only other rows fill changes nothing
    axes: Floats | None  # (columns, axes); None for narrow rows

    @classmethod
    @one_blas_thread()  # for the same axes on any number of cores
    def of(cls, features: Matrix, n_classes: int) -> Self:
        from sklearn.utils.extmath import randomized_svd

        in_use = (features != 0).sum(axis=0) > 0
        columns = np.flatnonzero(in_use) if in_use.any() else np.arange(1)
        n_axes = int(np.clip(_AXES_PER_CLASS * n_classes, _FEWEST_AXES, _MOST_AXES))
        if len(columns) <= n_axes:
            return cls(columns, None)
        sample = features[sample_rows(features.shape[0], _AXIS_SAMPLE)][:, columns]
        largest = abs(sample).max() or 1.0
        _, _, axes = randomized_svd(sample / largest, n_axes, random_state=0)
        return cls(columns, axes.T / largest)

    def points(self, features: Matrix) -> Floats:
        """The rows' coordinates in this space."""
        if self.axes is None:
            return dense(features[:, self.columns])
        axes = np.zeros((features.shape[1], self.axes.shape[1]))  # cheaper than a copy of the features
        axes[self.columns] = self.axes
        points = np.asarray(features @ axes)
        lengths = np.hypot.reduce(points, axis=1, keepdims=True)  # squares could overflow
        return np.divide(points, lengths, out=points, where=lengths > 0)


def heaviest_community(edges: Sparse, communities: Ints) -> Ints:
    """For each row of (rows, nodes) edges, the community that gets most of its weight. -1 if it has no edge."""
    pulls = sparse.coo_array(edges @ one_hot(communities))
    order = np.lexsort((pulls.col, -pulls.data, pulls.row))  # each row's heaviest comes first
    rows, first = np.unique(pulls.row[order], return_index=True)
    heaviest = np.full(edges.shape[0], -1)
    heaviest[rows] = pulls.col[order[first]]
    return heaviest


@dataclass(frozen=True)
class Landmarks:
    """Rows of known community. A new row joins the community that weighs most among the nearest of them."""

    space: Space
    points: Floats
    communities: Ints
    k: int

    @classmethod
    def of(cls, space: Space, points: Floats, communities: Ints, k: int) -> Self:
        """A sample of the graph's `points`, whose `communities` are given."""
        kept = sample_rows(len(points), _MOST_LANDMARKS)
        points = points[kept]
        spread = typical_spread(points - np.median(points, axis=0))
        # The projection rounds differently with each batch of queries. With no two landmarks equally near, that
        # cannot let one new row sway the place of another.
        points += _JITTER * spread * np.random.default_rng(0).normal(size=points.shape)
        return cls(space, points, communities[kept], min(k, len(kept)))

    @cached_property
    def _search(self) -> Search:
        return Search(self.points)

    def place(self, features: Matrix) -> Ints:
        """Each row's community, whatever the other rows are."""
        if not features.shape[0]:
            return np.zeros(0, np.int64)
        nearest, squared_distances = self._search.nearest(self.space.points(features), self.k)
        edges = neighbour_edges(nearest, squared_distances, len(self.points))
        return heaviest_community(edges, self.communities)


STORED = (Space, Landmarks)
