"""A victim from outside the package, as a function or a ready K; and a victim's parts as users' code is given them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, read_only
from graphpoison.core.resources import require_memory
from graphpoison.core.user_code import BadAnswerError, answers_of, as_numbers, check_finite
from graphpoison.data.split import Split
from graphpoison.graph.base import Graph
from graphpoison.graph.kernel import Kernel
from graphpoison.victims.influence import Influence, InfluenceMatrix
from graphpoison.victims.model import Fit, Model
from graphpoison.victims.parts.cost import Cost, Shape, sparse_cost
from graphpoison.victims.parts.new_rows import Refusal


def _gaussian_weights(features: Matrix, gamma: float) -> Floats:
    from sklearn.metrics.pairwise import rbf_kernel

    n_rows = features.shape[0]
    what = f"The Gaussian graph of {n_rows:,} rows, as a full matrix,"
    require_memory(24 * n_rows**2, what, "Do without it, or use the knn kernel.")
    if not sparse.issparse(features):  # distances come from products, which a large offset would swamp
        features = features - features.mean(axis=0)
    weights = rbf_kernel(features, gamma=gamma)
    np.fill_diagonal(weights, 0)
    return np.asarray(np.minimum(weights, weights.T))  # rounding leaves the two a little apart


def features_for_user(features: Matrix | None) -> Matrix | None:
    return None if features is None else read_only(features)


def weights_for_user(split: Split, kernel: Kernel) -> Matrix | None:
    """(n, n): sparse, but dense for the Gaussian kernel. A model without a graph leaves the data's own, if any."""
    if kernel.gamma is not None:
        return read_only(_gaussian_weights(split.features, kernel.gamma))
    weights = split.weights if kernel.weights is None else kernel.weights
    return None if weights is None else read_only(weights)


def array_for_user(matrix: InfluenceMatrix, name: str) -> Floats:
    """K as the NumPy array that the public names promise, unless that cannot fit. `name` is the one that they read."""
    if matrix.is_sparse:
        n_rows, n_labeled = matrix.shape
        what = f"K is sparse, and {name}, its {n_rows:,} x {n_labeled:,} array,"
        require_memory(8 * n_rows * n_labeled, what, "Do without it, or use fewer rows or labels.")
    return matrix.toarray()


@dataclass(frozen=True)
class Layout:
    """What a user's victim is given. The labels' values are not among it, so the proof holds for its K."""

    labeled: Ints
    unlabeled: Ints
    n_classes: int | None
    _graph: Any = field(repr=False)

    @property
    def features(self) -> Matrix | None:
        return features_for_user(self._graph.features)

    @property
    def weights(self) -> Matrix:
        """The graph's (n, n) weights: sparse, but dense for the Gaussian kernel."""
        if not hasattr(self._graph, "weights"):  # a Gaussian graph stores none
            return _gaussian_weights(self._graph.features, self._graph.gamma)
        return self._graph.weights / self._graph.scale


def given_influence(answer: Any, rows: Ints, n_labeled: int, n_classes: int | None) -> Influence:
    """A user's K for the nodes `rows`, checked; call it within `answers_of`.

    With classes, a row of zeros has no prediction, and is unreachable.
    """
    numbers = as_numbers(answer, "entries of K")
    if numbers.shape != (len(rows), n_labeled) or 0 in numbers.shape:
        raise BadAnswerError(
            f"gave a K of shape {numbers.shape}. It needs a row for each unlabelled row and a column for each "
            f"label: ({len(rows) or 'at least 1'}, {n_labeled})"
        )
    check_finite(numbers, "a K")
    matrix = InfluenceMatrix(numbers)
    is_reached = matrix.has_entries()
    if n_classes is not None and not is_reached.all():
        matrix = matrix[is_reached]
        rows = rows[is_reached]
    return Influence(matrix, rows, InfluenceMatrix(sparse.csr_array((n_labeled, n_labeled))))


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
            with answers_of(f"The victim {self.name}"):
                answer = self.function(Layout(read_only(labeled), read_only(rows), n_classes, graph))
                influence = given_influence(answer, rows, len(labeled), n_classes)
            fits.append(Fit(influence, no_new_points))
        return fits
