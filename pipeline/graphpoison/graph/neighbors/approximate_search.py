"""Approximate neighbours: faiss proposes candidates, and their true distances decide.

The index is an inverted file: k-means cells, of which a query scans the nearest few. How many axes, cells
and candidates that takes depends on the data, so each is tuned against exact answers for a sample.
"""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, row_blocks
from graphpoison.core.compiled import compiled
from graphpoison.core.progress import progress
from graphpoison.core.resources import in_threads
from graphpoison.graph.neighbors.exact_search import closest, distances_to, exact_neighbours
from graphpoison.graph.neighbors.projection import Projection

WANTED_RECALL = 0.965  # on the tuning sample, which leaves room above 0.95 for its noise
_PROJECTION_RECALL = 0.985  # above the wanted recall, as the index loses some more
_SAMPLE = 500  # rows to tune on, and as many again to measure on
_CANDIDATES = (2, 4, 8)  # per neighbour wanted
_QUERIES = 4096  # per call; the fixed size keeps ties the same on any number of cores
_TUNING_PARTS = 2  # searched side by side, and fixed for the same reason
# Rough nanoseconds. A clock would make the graph differ from run to run.
_ROW_BUDGET = 600_000
_SCAN_COST = {"4-bit": 0.04, "float32": 0.25}  # per coordinate scanned
_PROBE_COST, _CANDIDATE_COST, _RERANK_COST = 200, 150, 1.5  # per cell, candidate, and feature of one


def _import_faiss() -> Any:
    """On macOS the wheels of faiss and scikit-learn each bring OpenMP, and the copy that is loaded second is
    reported to crash when it starts threads. So faiss comes second, and `_one_thread` keeps it from starting any.
    Importing scikit-learn also sets KMP_DUPLICATE_LIB_OK, without which a second copy aborts the process.
    """
    if sys.platform == "darwin":
        import_module("sklearn")
    with warnings.catch_warnings(
        action="ignore", category=DeprecationWarning
    ):  # older ones use old NumPy names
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
    """`distances_to` without its copies. Four rows are read at once, so that their waits for memory overlap."""
    last = others.shape[1] - 1
    for place in range(len(rows)):
        own, listed, found = features[rows[place]], others[place], distances[place]
        for a in range(0, last + 1, 4):
            b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
            row_a, row_b = features[listed[a]], features[listed[b]]
            row_c, row_d = features[listed[c]], features[listed[d]]
            sum_a = sum_b = sum_c = sum_d = 0.0
            for column in range(len(own)):
                sum_a += (row_a[column] - own[column]) ** 2
                sum_b += (row_b[column] - own[column]) ** 2
                sum_c += (row_c[column] - own[column]) ** 2
                sum_d += (row_d[column] - own[column]) ** 2
            found[a], found[b], found[c], found[d] = sum_a, sum_b, sum_c, sum_d


def _rows_of_cell(index: Any, cell: int) -> Ints:
    size = index.invlists.list_size(cell)
    return faiss.rev_swig_ptr(index.invlists.get_ids(cell), size) if size else np.zeros(0, np.int64)


@dataclass(frozen=True)
class _Plan:
    coding: str
    n_probes: int
    n_candidates: int
    recall: float
    cost: float

    def rank(self) -> tuple[float, float]:
        """Lower is better: enough recall first, then speed."""
        return -min(self.recall, WANTED_RECALL), self.cost


class ApproximateSearch:
    """An index of `features`, tuned for `k` neighbours. `recall` is measured on rows not used to tune."""

    def __init__(self, features: Matrix, k: int, seed: int) -> None:
        self.features, self.k, self.n_rows = features, k, features.shape[0]
        rng = np.random.default_rng(seed)
        sample = rng.choice(self.n_rows, min(self.n_rows, 2 * _SAMPLE), replace=False)
        self.radii = np.zeros(self.n_rows)
        self.radii[sample] = exact_neighbours(features, k, sample)[1][:, -1]
        self.tuning_rows, self.test_rows = sample[::2], sample[1::2]
        with _one_thread(), progress("Building the neighbour index", 3) as bar:
            self.points = self._project(Projection(features, rng))
            bar.update()
            self._build(rng)
            bar.update()
            self.plan = self._tune()
            bar.update()

    @property
    def method(self) -> str:
        return (
            f"faiss IVF ({self.points.shape[1]} axes, {self.plan.coding}, {self.plan.n_probes} of "
            f"{self.cells.ntotal} cells, {self.plan.n_candidates} candidates)"
        )

    def recall(self, rows: Ints, distances: Floats) -> float:
        """For sampled rows, the share of neighbours no farther than the true k-th, so that ties count."""
        return float(np.mean(distances <= self.radii[rows, None] * (1 + 1e-9)))

    def _rerank(self, rows: Ints, candidates: Ints) -> tuple[Ints, Floats]:
        if sparse.issparse(self.features):
            distances = distances_to(self.features, rows, candidates)
        else:
            distances = np.empty(candidates.shape)
            _dense_distances(self.features, np.ascontiguousarray(rows), candidates, distances)
        distances[(candidates < 0) | (candidates == rows[:, None])] = np.inf  # faiss pads with -1
        return closest(candidates, distances, self.k)

    def _search(self, index: Any, points: Any, rows: Ints, n_candidates: int) -> tuple[Ints, Floats]:
        with _one_thread():
            return self._rerank(rows, index.search(points[rows], n_candidates)[1])

    def _tuning_recall(self, index: Any, points: Any, n_candidates: int) -> float:
        parts = np.array_split(self.tuning_rows, _TUNING_PARTS)
        found = in_threads(lambda rows: self._search(index, points, rows, n_candidates)[1], parts)
        return self.recall(self.tuning_rows, np.concatenate(found))

    def _project(self, projection: Projection) -> NDArray[np.float32]:
        """The fewest axes on which the true neighbours are still among the candidates."""
        *fewer, most = projection.widths()
        for width in fewer:
            points = projection.points(width)
            flat = faiss.IndexFlatL2(width)
            flat.add(points)
            if self._tuning_recall(flat, points, _CANDIDATES[1] * self.k + 1) >= _PROJECTION_RECALL:
                return points
        return projection.points(most)

    def _build(self, rng: np.random.Generator) -> None:
        width, n_cells = self.points.shape[1], int(2 * np.sqrt(self.n_rows))
        training = self.points[rng.permutation(self.n_rows)[: 48 * n_cells]]
        means = faiss.Kmeans(
            width, n_cells, niter=8, seed=int(rng.integers(1 << 30)), min_points_per_centroid=1
        )
        means.train(training)
        self.cells = means.index
        # Four bits a coordinate scan several times faster, but blur neighbours that are very close.
        coarse = faiss.IndexIVFPQFastScan(self.cells, width, n_cells, width, 4)
        coarse.by_residual = False
        coarse.pq.cp.min_points_per_centroid = 1
        fine = faiss.IndexIVFFlat(self.cells, width, n_cells)
        self.indexes: dict[str, Any] = {"4-bit": coarse, "float32": fine}
        for index in self.indexes.values():
            index.train(training[:2048])
        coarse.add(self.points)
        # Finding each row's cell is most of the cost of an index, so it is done once.
        self.cell_of_row = np.zeros(self.n_rows, np.int64)
        for cell in range(n_cells):
            self.cell_of_row[_rows_of_cell(coarse, cell)] = cell
        fine.add_core(self.n_rows, faiss.swig_ptr(self.points), None, faiss.swig_ptr(self.cell_of_row))

    def _tune(self) -> _Plan:
        """The cheapest plan with enough recall, or else the best within the budget."""
        n_cells = self.cells.ntotal
        cell_size = np.bincount(self.cell_of_row)[self.cell_of_row].mean()
        plans: list[_Plan] = []
        for coding, index in self.indexes.items():
            probe_cost = _PROBE_COST + _SCAN_COST[coding] * cell_size * self.points.shape[1]
            for n_candidates in (factor * self.k + 1 for factor in _CANDIDATES):
                rerank_cost = n_candidates * (_CANDIDATE_COST + _RERANK_COST * self.features.shape[1])
                for n_probes in np.unique(np.geomspace(1, n_cells, 32).round().astype(int)).tolist():
                    cost = n_probes * probe_cost + rerank_cost
                    enough = [plan.cost for plan in plans if plan.recall >= WANTED_RECALL]
                    if plans and cost > min([_ROW_BUDGET + rerank_cost, *enough]):
                        break
                    index.nprobe = n_probes
                    recall = self._tuning_recall(index, self.points, n_candidates)
                    plans.append(_Plan(coding, n_probes, n_candidates, recall, cost))
                    if self._is_saturated(plans):
                        break
        return min(plans, key=_Plan.rank)

    @staticmethod
    def _is_saturated(plans: list[_Plan]) -> bool:
        """Whether scanning more cells has stopped helping."""
        last = plans[-4:]
        return (
            len(last) == 4
            and last[0].n_probes < last[-1].n_probes
            and last[-1].recall - last[0].recall < 1e-3
        )

    def neighbours(self) -> tuple[Ints, Floats]:
        """Every row's neighbours and their squared distances."""
        indices, distances = np.empty((self.n_rows, self.k), np.int64), np.empty((self.n_rows, self.k))
        index = self.indexes[self.plan.coding]
        index.nprobe = self.plan.n_probes
        order = np.argsort(self.cell_of_row, kind="stable")  # rows of one cell read the same memory

        def search(part: slice) -> None:
            rows = order[part]
            indices[rows], distances[rows] = self._search(index, self.points, rows, self.plan.n_candidates)
            bar.update(len(rows))

        with progress("Finding neighbours", self.n_rows) as bar:
            in_threads(search, row_blocks(self.n_rows, 1, _QUERIES))
        short = np.flatnonzero(np.isinf(distances[:, -1]))  # the cells scanned held fewer than k others
        if len(short):
            indices[short], distances[short] = exact_neighbours(self.features, self.k, short)
        return indices, distances
