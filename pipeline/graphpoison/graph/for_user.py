"""A graph's weights, as the user's own solver or threat is given them."""

import numpy as np

from graphpoison.core.arrays import Matrix, read_only
from graphpoison.core.resources import require_memory
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel


def weights_for_user(split: Split, kernel: Kernel) -> Matrix | None:
    """(n, n): sparse, but dense for the Gaussian kernel. A model without a graph leaves the data's own, if any."""
    if kernel.gamma is None:
        weights = split.weights if kernel.weights is None else kernel.weights
        return None if weights is None else read_only(weights)
    from sklearn.metrics.pairwise import rbf_kernel

    n_rows, features = len(split.rows), split.features
    fix = "Do without it, or use the knn kernel."
    require_memory(24 * n_rows**2, f"The Gaussian graph of {n_rows:,} rows, as a full matrix,", fix)
    if isinstance(features, np.ndarray):  # distances come from products, which a large offset would swamp
        features = features - features.mean(axis=0)
    weights = rbf_kernel(features, gamma=kernel.gamma)
    np.fill_diagonal(weights, 0)
    return read_only(np.minimum(weights, weights.T))  # rounding leaves the two a little apart
