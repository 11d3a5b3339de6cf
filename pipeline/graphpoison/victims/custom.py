"""A victim from outside the package: the user's own function, or their ready matrix."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, read_only
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.resources import require_memory
from graphpoison.graph.base import Graph
from graphpoison.victims.influence import Influence, InfluenceMatrix
from graphpoison.victims.model import Fit, Model
from graphpoison.victims.parts.cost import Cost, Shape, sparse_cost
from graphpoison.victims.parts.new_rows import Refusal

_LARGEST_WEIGHT = 1e100  # K'K must not overflow


@dataclass(frozen=True)
class Layout:
    """What a user's victim is given. The labels' values are not among it, so the proof holds for its K."""

    labeled: Ints
    unlabeled: Ints
    n_classes: int | None
    _graph: Graph = field(repr=False)

    @property
    def features(self) -> Matrix | None:
        return None if self._graph.features is None else read_only(self._graph.features)

    @property
    def weights(self) -> Matrix:
        """The graph's (n, n) weights: sparse, but dense for the Gaussian kernel."""
        graph, n_nodes = self._graph, self._graph.n_nodes
        if (stored := getattr(graph, "weights", None)) is not None:
            return stored / graph.scale
        require_memory(
            24 * n_nodes**2, f"A full matrix of weights for {n_nodes:,} rows", "Use the knn kernel."
        )
        return graph.multiplier()(np.eye(n_nodes)) / graph.scale


def _own_copy(matrix: Any) -> Matrix:
    """In float64. A sparse matrix stays sparse, with its duplicates summed and no stored zeros."""
    if not sparse.issparse(matrix):
        return np.asarray(matrix).astype(np.float64, order="C", casting="same_kind")
    matrix = matrix.copy()
    if hasattr(matrix, "check_format"):  # compiled loops trust the indices
        matrix.check_format()
    matrix = sparse.csr_array(matrix)
    matrix.sum_duplicates()
    matrix = matrix.astype(np.float64, casting="same_kind", copy=False)
    matrix.eliminate_zeros()
    return matrix


def given_influence(matrix: Any, rows: Ints, n_labeled: int, n_classes: int | None, source: str) -> Influence:
    """Check a matrix from outside. With classes, a row of zeros has no prediction, and is unreachable."""
    try:
        matrix = _own_copy(matrix)
    except (TypeError, ValueError):
        raise GraphPoisonError(
            f"{source} is not a matrix of real numbers. Give a 2-D array, or a well-formed sparse matrix."
        ) from None
    if matrix.shape != (len(rows), n_labeled) or 0 in matrix.shape:
        raise GraphPoisonError(
            f"{source} has shape {matrix.shape}. It needs a row for each unlabelled row and a column for each "
            f"label: ({len(rows) or 'at least 1'}, {n_labeled})."
        )
    entries = matrix.data if sparse.issparse(matrix) else matrix
    if not -_LARGEST_WEIGHT <= entries.min(initial=0) <= entries.max(initial=0) <= _LARGEST_WEIGHT:
        raise GraphPoisonError(f"{source} holds NaN, infinity or a number above 1e100. Fix those entries.")
    matrix = InfluenceMatrix(matrix)
    if n_classes is not None and not (reached := matrix.has_entries()).all():
        matrix, rows = matrix[reached], rows[reached]
    return Influence(matrix, rows, InfluenceMatrix(sparse.csr_array((n_labeled, n_labeled))))


def array_for_user(matrix: InfluenceMatrix, name: str) -> Floats:
    """K as the NumPy array that the public names promise, unless that cannot fit."""
    if matrix.is_sparse:
        n_rows, n_labeled = matrix.shape
        what = f"K is sparse, and {name}, its {n_rows:,} x {n_labeled:,} array,"
        require_memory(8 * n_rows * n_labeled, what, "Do without it, or use fewer rows or labels.")
    return matrix.toarray()


no_new_points = Refusal(
    "Your own victim has no rule for rows outside its matrix. Give them to it as unlabelled rows."
)


@dataclass(frozen=True)
class CustomModel(Model):
    """The user's `function(layout)`, which returns K."""

    name: str = ""
    function: Callable[[Layout], Matrix] | None = field(default=None, compare=False)  # None for a ready K
    source_hash: str = ""  # of the function's code and options

    @property
    def options(self) -> dict[str, Any]:
        return {}

    @property
    def identity(self) -> tuple[Any, ...]:
        return "custom", self.source_hash

    @property
    def reads_class_count(self) -> bool:
        return self.function is not None  # which is told the number

    @property
    def can_refit(self) -> bool:
        return self.function is not None

    def cost(self, shape: Shape) -> Cost:
        return sparse_cost(shape, 0)  # unknown, so it is never refused

    def fit(self, graph: Graph, labeled_sets: Sequence[Ints], n_classes: int | None) -> list[Fit]:
        assert self.function is not None
        fits = []
        for labeled in labeled_sets:
            rows = np.setdiff1d(np.arange(graph.n_nodes), labeled)
            matrix = self.function(Layout(read_only(labeled), read_only(rows), n_classes, graph))
            influence = given_influence(matrix, rows, len(labeled), n_classes, f"The K of victim {self.name}")
            fits.append(Fit(influence, no_new_points))
        return fits
