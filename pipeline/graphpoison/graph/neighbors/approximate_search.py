"""Approximate neighbours: faiss proposes candidates, and their true distances decide.

The rows are projected onto their principal axes, and put in an inverted file (Jégou, Douze and Schmid, 2011): k-means
cells, of which a query scans, or *probes*, the nearest few. How many axes, probes and candidates that takes is tuned
against exact answers for a sample. *Recall* is the share of the true neighbours that are found.
"""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import PRODUCT_CELLS, Floats, Ints, Matrix, Singles, dense, row_blocks
from graphpoison.core.compiled import compiled
from graphpoison.core.progress import progress
from graphpoison.core.resources import in_threads, require_memory
from graphpoison.graph.base import use_fewer_rows
from graphpoison.graph.distances import typical_spread
from graphpoison.graph.neighbors.exact_search import Nearest, closest, distances_to, exact_neighbours

# The projection.
MOST_AXES = 2048  # their eigendecomposition takes time as the cube of this
_FARTHEST = 1e15  # in typical spreads; squares stay finite in float32

# The tuning.
_WANTED_RECALL = 0.965  # on the tuning sample, which leaves room above 0.95 for its noise
_PROJECTION_RECALL = 0.985  # above the wanted recall, as the index loses some more
_SAMPLE = 500  # rows to tune on, and as many again to measure on
_CANDIDATES = (2, 4, 8)  # per neighbour wanted

# Work is cut into fixed parts, so that ties fall the same way on any number of cores.
_QUERIES = 4096  # in one part of the search
_TUNING_PARTS = 2

# Costs, in rough nanoseconds. A clock would make the graph differ from run to run.
_ROW_BUDGET = 600_000  # the most that one row's probes may cost
_PROBE_COST = 200  # per cell
_SCAN_COST = {"4-bit": 0.04, "float32": 0.25}  # per coordinate in a cell, by how it is stored
_CANDIDATE_COST = 150
_RERANK_COST = 1.5  # per feature of a candidate


def _import_faiss() -> Any:
    """Import faiss without a crash on macOS, where it and scikit-learn each bring a copy of OpenMP.

    The copy that is loaded second is reported to crash when it starts threads. So faiss comes second, and
    `_one_thread` keeps it from starting any. Importing scikit-learn also sets KMP_DUPLICATE_LIB_OK, without which a
    second copy aborts the process.
    """
    if sys.platform == "darwin":
        import_module("sklearn")
    # Older releases use deprecated names of NumPy's.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        return import_module("faiss")


faiss = _import_faiss()


@contextmanager
def _one_thread() -> Iterator[None]:
    """Keep faiss on the calling thread. We spread the queries ourselves, over the cores we may use."""
    before = faiss.omp_get_max_threads()
    faiss.omp_set_num_threads(1)
    try:
        yield
    finally:
        faiss.omp_set_num_threads(before)


@compiled
def _dense_distances(features: Floats, rows: Ints, others: Ints, distances: Floats) -> None:
    """`distances_to`, three times as fast. Four rows are read at once, so that their waits for memory overlap."""
    last = others.shape[1] - 1
    for place in range(len(rows)):
        row = features[rows[place]]
        for a in range(0, last + 1, 4):
            b = min(a + 1, last)
            c = min(a + 2, last)
            d = min(a + 3, last)
            row_a = features[others[place, a]]
            row_b = features[others[place, b]]
            row_c = features[others[place, c]]
            row_d = features[others[place, d]]
            sum_a = sum_b = sum_c = sum_d = 0.0
            for column in range(len(row)):
                sum_a += (row_a[column] - row[column]) ** 2
                sum_b += (row_b[column] - row[column]) ** 2
                sum_c += (row_c[column] - row[column]) ** 2
                sum_d += (row_d[column] - row[column]) ** 2
            distances[place, a] = sum_a
            distances[place, b] = sum_b
            distances[place, c] = sum_c
            distances[place, d] = sum_d


@dataclass(frozen=True)
class _Plan:
    """One way to search the index, with its recall on the tuning sample and its cost for a row."""

    coding: str  # a key of `_SCAN_COST`
    n_probes: int
    n_candidates: int
    recall: float
    cost: float

    @property
    def has_enough_recall(self) -> bool:
        return self.recall >= _WANTED_RECALL

    def rank(self) -> tuple[float, float]:
        """Lower is better: enough recall first, then speed."""
        return -min(self.recall, _WANTED_RECALL), self.cost


def _is_saturated(plans: list[_Plan]) -> bool:
    """Whether three steps up in probes have gained next to no recall."""
    if len(plans) < 4:
        return False
    return plans[-4].n_probes < plans[-1].n_probes and plans[-1].recall - plans[-4].recall < 1e-3


def _inverted_files(points: Singles, generator: np.random.Generator) -> tuple[dict[str, Any], Ints]:
    """An index of the points for each coding, over the same k-means cells, and each point's cell."""
    n_points, width = points.shape
    n_cells = int(2 * np.sqrt(n_points))
    training = points[generator.permutation(n_points)[: 48 * n_cells]]  # faiss asks for 39 or more a cell
    seed = int(generator.integers(1 << 30))
    means = faiss.Kmeans(width, n_cells, niter=8, seed=seed, min_points_per_centroid=1)
    means.train(training)

    # Four bits a coordinate scan several times faster, but blur neighbours that are very close.
    coarse = faiss.IndexIVFPQFastScan(means.index, width, n_cells, width, 4)
    coarse.by_residual = False
    coarse.pq.cp.min_points_per_centroid = 1
    coarse.train(training[:2048])
    coarse.add(points)

    # Finding each point's cell is most of the cost of an index, so the second one reuses the first's.
    cells = np.zeros(n_points, np.int64)
    for cell in range(n_cells):
        size = coarse.invlists.list_size(cell)
        if size:
            cells[faiss.rev_swig_ptr(coarse.invlists.get_ids(cell), size)] = cell
    fine = faiss.IndexIVFFlat(means.index, width, n_cells)
    fine.train(training[:2048])
    fine.add_core(n_points, faiss.swig_ptr(points), None, faiss.swig_ptr(cells))
    return {"4-bit": coarse, "float32": fine}, cells


def _principal_axes(sample: Floats) -> Floats:
    """(columns, axes), the main one first. Wide rows go by their Gram matrix, which is then the smaller one."""
    if sample.shape[1] > MOST_AXES:
        row_mixtures = np.linalg.eigh(sample @ sample.T).eigenvectors[:, ::-1]
        return np.linalg.qr(sample.T @ row_mixtures).Q
    return np.linalg.eigh(sample.T @ sample).eigenvectors[:, ::-1]


def _project(features: Matrix, centre: Floats, basis: Floats) -> Singles:
    n_rows, n_columns = features.shape
    n_bytes = 10 * n_rows * basis.shape[1]  # with the indexes, which hold a further copy and a quarter
    require_memory(n_bytes, f"An index of {n_rows:,} rows", f"{use_fewer_rows()}.")
    points = np.empty((n_rows, basis.shape[1]), np.float32)
    for part in row_blocks(n_rows, n_columns, PRODUCT_CELLS):
        points[part] = np.clip((dense(features[part]) - centre) @ basis, -_FARTHEST, _FARTHEST)
    return points


class ApproximateSearch:
    """An index of `features`, tuned for `k` neighbours. `test_rows` are not used to tune, and so measure recall."""

    def __init__(self, features: Matrix, k: int) -> None:
        self._features = features
        self._k = k
        n_rows = features.shape[0]
        generator = np.random.default_rng(0)
        sample = generator.choice(n_rows, min(n_rows, 2 * _SAMPLE), replace=False)
        self._tuning_rows = sample[::2]
        self.test_rows = sample[1::2]
        self._kth_distances = np.zeros(n_rows)  # the true ones, of the sampled rows
        self._kth_distances[sample] = exact_neighbours(features, k, sample).squared_distances[:, -1]
        with _one_thread(), progress("Building the neighbour index", 3) as bar:
            self._points = self._projected(generator)
            bar.update()
            self._indexes, self._cells = _inverted_files(self._points, generator)
            bar.update()
            self.plan = self._tuned_plan()
            bar.update()

    @property
    def method(self) -> str:
        """The search, in words for the user."""
        plan = self.plan
        return (
            f"faiss IVF ({self._points.shape[1]} axes, {plan.coding}, {plan.n_probes} of "
            f"{self._indexes[plan.coding].nlist} cells, {plan.n_candidates} candidates)"
        )

    def recall(self, rows: Ints, distances: Floats) -> float:
        """For sampled rows, the share of neighbours no farther than the true k-th, so that ties count."""
        return float(np.mean(distances <= self._kth_distances[rows, None] * (1 + 1e-9)))

    def _search(self, index: Any, points: Singles, rows: Ints, n_candidates: int) -> Nearest:
        """The `k` of the index's candidates that are nearest on all features."""
        with _one_thread():
            _, candidates = index.search(points[rows], n_candidates)
        if sparse.issparse(self._features):
            distances = distances_to(self._features, rows, candidates)
        else:
            distances = np.empty(candidates.shape)
            _dense_distances(self._features, np.ascontiguousarray(rows), candidates, distances)
        distances[(candidates < 0) | (candidates == rows[:, None])] = np.inf  # faiss pads with -1
        return closest(candidates, distances, self._k)

    def _tuning_recall(self, index: Any, points: Singles, n_candidates: int) -> float:
        parts = np.array_split(self._tuning_rows, _TUNING_PARTS)
        found = in_threads(lambda rows: self._search(index, points, rows, n_candidates), parts)
        return self.recall(self._tuning_rows, np.concatenate([part.squared_distances for part in found]))

    def _projected(self, generator: np.random.Generator) -> Singles:
        """The rows on the fewest principal axes that keep the true neighbours among the candidates."""
        n_rows, n_columns = self._features.shape
        n_sampled = MOST_AXES if n_columns > MOST_AXES else 4 * MOST_AXES  # a covariance needs rows to spare
        sample = dense(self._features[generator.choice(n_rows, min(n_rows, n_sampled), replace=False)])
        # Medians, so that neither an offset nor an outlier uses up float32's digits.
        centre = np.median(sample[:1024], axis=0)
        sample -= centre
        spread = typical_spread(sample)
        sample /= np.maximum(np.abs(sample).max(axis=1, keepdims=True), spread)  # no outlier gets an axis
        axes = _principal_axes(sample)

        width = min(16, axes.shape[1])
        while True:
            # A random rotation makes all coordinates matter about equally, as the 4-bit coding assumes.
            rotation = np.linalg.qr(generator.normal(size=(width, width))).Q
            points = _project(self._features, centre, axes[:, :width] @ rotation / spread)
            if width == axes.shape[1]:
                return points
            exhaustive = faiss.IndexFlatL2(width)
            exhaustive.add(points)
            if self._tuning_recall(exhaustive, points, _CANDIDATES[1] * self._k + 1) >= _PROJECTION_RECALL:
                return points
            width = min(2 * width, axes.shape[1])

    def _tuned_plan(self) -> _Plan:
        """The cheapest plan with enough recall, or else the best within the budget."""
        plans: list[_Plan] = []
        for coding in self._indexes:
            for per_neighbour in _CANDIDATES:
                self._try_probes(coding, per_neighbour * self._k + 1, plans)  # a row finds itself too
        return min(plans, key=_Plan.rank)

    def _try_probes(self, coding: str, n_candidates: int, plans: list[_Plan]) -> None:
        """Add plans with ever more probes, until they cost more than one that will do, or stop gaining."""
        index = self._indexes[coding]
        cell_size = np.bincount(self._cells)[self._cells].mean()
        probe_cost = _PROBE_COST + _SCAN_COST[coding] * cell_size * self._points.shape[1]
        rerank_cost = n_candidates * (_CANDIDATE_COST + _RERANK_COST * self._features.shape[1])
        probe_counts = np.unique(np.geomspace(1, index.nlist, 32).round().astype(int))
        for n_probes in probe_counts.tolist():
            cost = n_probes * probe_cost + rerank_cost
            costs_to_beat = [plan.cost for plan in plans if plan.has_enough_recall]
            if plans and cost > min([_ROW_BUDGET + rerank_cost, *costs_to_beat]):
                return
            index.nprobe = n_probes
            recall = self._tuning_recall(index, self._points, n_candidates)
            plans.append(_Plan(coding, n_probes, n_candidates, recall, cost))
            if _is_saturated(plans):
                return

    def neighbours(self) -> Nearest:
        """Every row's `k` nearest other rows."""
        n_rows = len(self._points)
        indices = np.empty((n_rows, self._k), np.int64)
        distances = np.empty((n_rows, self._k))
        index = self._indexes[self.plan.coding]
        index.nprobe = self.plan.n_probes
        order = np.argsort(self._cells, kind="stable")  # rows of one cell read the same memory

        def search(part: slice) -> None:
            rows = order[part]
            indices[rows], distances[rows] = self._search(index, self._points, rows, self.plan.n_candidates)
            bar.update(len(rows))

        with progress("Finding neighbours", n_rows) as bar:
            in_threads(search, row_blocks(n_rows, 1, _QUERIES))
        short = np.flatnonzero(np.isinf(distances[:, -1]))  # the probed cells held fewer than k other rows
        if len(short):
            indices[short], distances[short] = exact_neighbours(self._features, self._k, short)
        return Nearest(indices, distances)
