"""Which rows are far from every label. No label's value is read.

A row is *unfamiliar* in either of two ways.

    thinly labelled   it has neighbours, but they have too few labels among them: see `coverage.py`
    lonely            its neighbours are unusually far away, and no label is nearer than labels usually are

A new row is lonely by the same measure, and is otherwise judged as the audited row that is nearest to it.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from graphpoison.audit.estimates.coverage import FALSE_ALARMS, coverage
from graphpoison.audit.estimates.signals import BLOCK_ROWS
from graphpoison.core.arrays import Bools, Floats, Ints, Matrix, Sparse, row_blocks
from graphpoison.core.progress import progress
from graphpoison.core.resources import one_blas_thread
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel, knn_kernel
from graphpoison.graph.neighbors.exact_search import distances_to
from graphpoison.graph.neighbors.knn import query_neighbours
from graphpoison.victims.parts.embedding import node_embedding

_NEIGHBOURS = 10
_FEWEST_NEIGHBOURS = 5  # a graph with fewer falls apart, and we then build our own
_LONELY = 0.02  # of the rows; with the thinly labelled ones that makes one false alarm in twenty
_ALWAYS_UNUSUAL = 10.0  # times the upper quartile of some distances, however many are that large
_MOST_EMBEDDED = 25_000  # nodes; for a larger given graph, a search among its features costs too much
_DRAWS = 8  # of random labels, to see how far off the nearest one usually is
_ROWS_PER_DRAW = 128
_ROUNDING = 1 + 1e-6  # distances within this factor are equal, whatever batch they were computed in
_VOCABULARY = 200  # columns, from which sparse features are taken for words
_MANY = 0.05  # of the unlabelled rows; fewer are not worth a line of the verdict, however sure we are of them


def _distances(features: Matrix, queries: Matrix, k: int = 1) -> Floats:
    """(queries, k) distances to the nearest rows, ascending, and infinite where there are too few."""
    found = np.full((queries.shape[0], k), np.inf)
    count = min(k, features.shape[0])
    if count and len(found):
        found[:, :count] = np.sqrt(query_neighbours(features, queries, count)[1])
    return found


def _usual_label_distances(points: Matrix, n_labeled: int) -> Floats:
    """From some rows to the nearest of as many random rows as there are labels."""
    generator = np.random.default_rng(0)
    n_rows = points.shape[0]
    n_labeled = min(n_labeled, n_rows - 1)
    size = min(n_rows, n_labeled + _ROWS_PER_DRAW)
    draws = (generator.choice(n_rows, size, replace=False) for _ in range(_DRAWS))
    return np.vstack([_distances(points[rows[:n_labeled]], points[rows[n_labeled:]]) for rows in draws])[:, 0]


def _spacing(nearest: Floats) -> Floats:
    """A mean of (rows, k) ascending distances. The first tell most, and the last expose a far group of copies."""
    weights = 1 / np.arange(1, nearest.shape[1] + 1)
    return np.asarray((nearest * weights).sum(axis=1) / weights.sum())


class _Surroundings(NamedTuple):
    """For each node."""

    spacing: Floats
    to_label: Floats  # its shortest edge to a label
    copies: Ints  # a number that equal rows share


def _surroundings(points: Matrix, weights: Sparse, labeled: Ints, k: int) -> _Surroundings:
    n_nodes = weights.shape[0]
    spacing = np.empty(n_nodes)
    is_copy = np.empty(weights.nnz, bool)
    to_label = np.full(n_nodes, np.inf)
    to_label[labeled] = 0.0
    is_labeled = to_label == 0
    with progress("Measuring the gaps between rows", n_nodes) as bar:
        for block in row_blocks(n_nodes, 1, BLOCK_ROWS):
            starts = weights.indptr[block.start : block.stop + 1]
            entries = slice(starts[0], starts[-1])
            counts = np.diff(starts)
            rows = np.repeat(np.arange(len(counts)), counts)
            others = weights.indices[entries]
            lengths = np.sqrt(distances_to(points, block.start + rows, others[:, None])[:, 0])
            is_copy[entries] = lengths == 0
            np.minimum.at(to_label[block], rows[is_labeled[others]], lengths[is_labeled[others]])
            # One key sorts each row's edges, several times faster than two.
            shares = lengths / (2 * np.bincount(rows, lengths)[rows]).clip(min=1e-300)
            ascending = lengths[np.argsort(rows + shares)]
            places = starts[:-1, None] - starts[0] + np.minimum(np.arange(k), counts[:, None] - 1)
            spacing[block] = _spacing(ascending[places])
            bar.update(len(counts))
    copies = sparse.csr_array((is_copy, weights.indices.copy(), weights.indptr.copy()), weights.shape)
    copies.eliminate_zeros()
    return _Surroundings(spacing, to_label, connected_components(copies, directed=False)[1])


def _unusual(distances: Floats, share: float) -> float:
    """The distance that this share exceeds. Copies are left out, as they say nothing of the gaps between others."""
    if not distances.any():
        return 0.0
    wide, usual = np.quantile(distances[distances > 0], [1 - share, 0.75], method="higher")
    return float(min(wide, _ALWAYS_UNUSUAL * usual))


def _is_wordless(rows: Matrix, points: Matrix, labeled: Ints) -> Bools:
    """A text with no known word is nearer to every text than they are to each other, and yet is like none."""
    are_words = sparse.issparse(points) and points.shape[1] >= _VOCABULARY
    if are_words and abs(points[labeled]).sum(axis=1).all():
        return np.asarray(abs(rows).sum(axis=1) == 0)
    return np.zeros(rows.shape[0], bool)


def _without_zeros(weights: Sparse) -> Sparse:
    if weights.data.all():
        return weights
    weights = weights.copy()
    weights.eliminate_zeros()
    return weights


@dataclass(frozen=True)
class Familiarity:
    marked: Bools  # for each node of the split, whether it is unfamiliar
    labeled: Ints  # the labelled nodes
    most_by_chance: float = 0.0  # the share of the unlabelled nodes that random labels seldom leave marked
    radius: float = 0.0  # a row is lonely if its neighbours are farther off on average,
    near: float = 0.0  # unless a label is this near
    n_neighbours: int = 0  # 0 on a given graph, where the features do not say who is whose neighbour

    @classmethod
    @one_blas_thread()
    def fit(cls, split: Split, kernel: Kernel) -> Self:
        """A kernel of nearest neighbours is used as it is. With any other, the neighbours have to be found."""
        labeled = split.labeled_once
        n_nodes = len(split.rows)
        points = split.features
        if kernel.weights is not None and not kernel.k:  # a graph that the user gave
            if points is None or n_nodes > _MOST_EMBEDDED:
                found = coverage(_without_zeros(kernel.weights), labeled)
                return cls(found.is_thin | (found.islands >= 0), labeled, found.most_by_chance)
            embedded = cls._among(node_embedding(kernel.graph(points)), kernel, labeled)
            return cls(embedded.marked, labeled, embedded.most_by_chance)
        if points is None:
            return cls(np.zeros(n_nodes, bool), labeled)
        return cls._among(points, kernel, labeled)

    @classmethod
    def _among(cls, points: Matrix, kernel: Kernel, labeled: Ints) -> Self:
        if kernel.k < _FEWEST_NEIGHBOURS:
            kernel = knn_kernel(points, min(_NEIGHBOURS, points.shape[0] // 2))
        k = min(kernel.k, _NEIGHBOURS)
        found = coverage(kernel.weights, labeled)
        spacing, to_label, copies = _surroundings(points, kernel.weights, labeled, k)
        usual = _usual_label_distances(points, len(labeled))
        near = _ROUNDING * _unusual(usual, 0.5)
        radius = max(_ROUNDING * _unusual(spacing, _LONELY), near)  # so any near label is on an edge
        is_lonely = (spacing > radius) & (to_label > near)
        marked = found.is_thin | is_lonely | _is_wordless(points, points, labeled)

        # Copies that list only one another form an island of the graph, though a label may be close by.
        cut_off = np.flatnonzero(found.islands >= 0)
        _, first, island = np.unique(found.islands[cut_off], return_index=True, return_inverse=True)
        gaps = _distances(points[labeled], points[cut_off[first]])[:, 0]
        marked[cut_off] |= (gaps > _ROUNDING * _unusual(usual, FALSE_ALARMS))[island]

        # Copies share one answer, which is that of any familiar one among them.
        is_familiar = ~marked | (to_label == 0)
        marked &= ~np.isin(copies, copies[is_familiar])
        return cls(marked, labeled, found.most_by_chance + _LONELY, radius, near, k)

    @property
    def marked_share(self) -> float:
        return float(self.marked.sum() / max(1, len(self.marked) - len(self.labeled)))

    @property
    def marks_many(self) -> bool:
        return self.marked_share > max(_MANY, self.most_by_chance)

    @one_blas_thread()
    def unfamiliar(self, features: Matrix, split_features: Matrix) -> Bools:
        """For new rows, scaled as the split's were. Only distances decide, so no row sways another's answer."""
        k = max(1, self.n_neighbours)
        to_marked = _distances(split_features[self.marked], features, k)
        to_others = _distances(split_features[~self.marked], features, k)
        answers = _ROUNDING * to_marked[:, 0] < to_others[:, 0]
        if self.n_neighbours:
            spacing = _spacing(np.sort(np.hstack([to_marked, to_others]), axis=1)[:, :k])
            rows = np.flatnonzero(spacing > self.radius)
            to_label = _distances(split_features[self.labeled], features[rows])[:, 0]
            answers[rows] |= to_label > self.near
            answers |= _is_wordless(features, split_features, self.labeled)
        return answers
