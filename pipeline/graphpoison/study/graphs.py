"""Settle the scaling and the graph where the user has not, and say what was picked."""

import numpy as np
from scipy import sparse

from graphpoison.data.dataset import Dataset
from graphpoison.data.split import Split
from graphpoison.errors import GraphPoisonError
from graphpoison.graph.direct.elimination import triangle_bytes
from graphpoison.graph.kernel import Kernel, knn_kernel
from graphpoison.resources import free_memory
from graphpoison.victims.gamma import choose_gamma
from graphpoison.victims.model import Model

DENSE_UP_TO = (
    25_000  # rows; the exact solve grows with their cube, and takes about a minute here on two cores
)
_MANY_COLUMNS = 50


def choose_scale(dataset: Dataset) -> tuple[str, tuple[str, ...]]:
    """`standard`, unless the columns seem to share a unit, as pixels and word counts do. And a note."""
    features = dataset.features
    if features is None or features.shape[1] == 1:
        return "none", ()
    if features.shape[1] >= _MANY_COLUMNS and (
        dataset.indicator_columns is None or not dataset.indicator_columns.any()
    ):
        if sparse.issparse(features) and features.nnz < 0.5 * np.prod(features.shape):
            return "none", ("Features are sparse and stay unscaled (dataset.scale=standard changes this).",)
        sample = features[:: max(1, features.shape[0] // 5000)]
        spans = np.ptp(sample.toarray() if sparse.issparse(sample) else sample, axis=0)
        if spans.any() and spans.max() <= 2 * np.median(spans[spans > 0]):
            return "none", (
                "Features share one range and stay unscaled (dataset.scale=standard changes this).",
            )
    return "standard", ("Features are standardised (dataset.scale=none keeps them as they are).",)


def choose_kernel(split: Split, wanted: str) -> tuple[str, tuple[str, ...]]:
    """The kernel's name, and a note if it was picked."""
    if (split.weights is not None) != (wanted == "precomputed") and wanted != "auto":
        raise GraphPoisonError(
            "kernel=precomputed needs a graph: an edge list or sparse matrix, with dataset.labels=FILE."
            if split.weights is None
            else f"This data is a ready graph with no features, so kernel={wanted} cannot be used. "
            "Choose kernel=precomputed."
        )
    if split.weights is not None:
        return "precomputed", ()
    if wanted != "auto":
        return wanted, ()
    n_rows = len(split.rows)
    if n_rows <= DENSE_UP_TO and triangle_bytes(n_rows) < free_memory() / 2:
        return "gaussian", ("The graph is Gaussian and solved exactly (kernel=knn is the sparse one).",)
    note = f"With {n_rows:,} rows the graph is a sparse one of nearest neighbours (kernel=gaussian is the dense one)."
    return "knn", (note,)


def build_kernel(split: Split, model: Model, name: str, gamma: float | str, k: int) -> Kernel:
    """The kernel that `choose_kernel` named."""
    if name == "precomputed":
        return Kernel(name, weights=split.weights)
    if name == "knn":
        return knn_kernel(split.features, k)
    if gamma != "auto":
        return Kernel(name, gamma=float(gamma))
    chosen = choose_gamma(model, split.features, split.labeled, split.target[split.labeled], split.n_classes)
    note = f"gamma is {chosen:g}, by leave-one-out validation on the labelled rows (kernel.gamma=G sets it)."
    return Kernel(name, gamma=chosen, notes=(note,))
