"""What is picked where the user has not said. Nothing here reads a label's value, so bad labels cannot steer it."""

import numpy as np
from scipy import sparse

from graphpoison.arrays import Matrix
from graphpoison.data.dataset import Dataset
from graphpoison.data.split import Split
from graphpoison.options import option
from graphpoison.victims.gamma import gamma_grid
from graphpoison.victims.label_propagation import LabelPropagation
from graphpoison.victims.model import Model

_MANY_COLUMNS = 50


def choose_scale(dataset: Dataset) -> tuple[str, tuple[str, ...]]:
    """`standard`, unless the columns seem to share a unit, as pixels and word counts do. And a note."""
    features, unless = dataset.features, f"({option('scale', 'standard')} changes this)"
    if features is None or features.shape[1] == 1:
        return "none", ()
    if dataset.shared_unit:
        return "none", (f"Features share one unit and stay unscaled {unless}.",)
    if features.shape[1] >= _MANY_COLUMNS and (
        dataset.indicator_columns is None or not dataset.indicator_columns.any()
    ):
        if sparse.issparse(features) and features.nnz < 0.5 * np.prod(features.shape):
            return "none", (f"Features are sparse and stay unscaled {unless}.",)
        sample = features[:: max(1, features.shape[0] // 5000)]
        spans = np.ptp(sample.toarray() if sparse.issparse(sample) else sample, axis=0)
        if spans.any() and spans.max() <= 2 * np.median(spans[spans > 0]):
            return "none", (f"Features share one range and stay unscaled {unless}.",)
    return "standard", (f"Features are standardised ({option('scale', 'none')} keeps them as they are).",)


def choose_victim(split: Split) -> Model:
    return LabelPropagation()


def choose_kernel(split: Split, model: Model) -> str:
    """The kernel for data with features and no ready graph."""
    return "knn" if len(split.rows) > 20 else "gaussian"


def gamma_from_distances(features: Matrix, model: Model) -> float:
    return float(gamma_grid(features[:: max(1, features.shape[0] // 3000)])[5])


def rivals(split: Split) -> list[str]:
    """The victims that an audit compares, each with its default options."""
    return ["label_propagation", "label_spreading", *(["poisson"] if split.classes else [])]
