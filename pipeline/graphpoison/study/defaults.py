"""What is picked where the user has not said. Nothing here reads a label's value, so bad labels cannot steer it."""

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Matrix, dense
from graphpoison.core.options import option
from graphpoison.data.dataset import Dataset
from graphpoison.data.split import Split
from graphpoison.victims.balanced_vote import BalancedVote
from graphpoison.victims.blend import Blend
from graphpoison.victims.gamma import SAMPLE_ROWS, neighbour_distance
from graphpoison.victims.label_propagation import LabelPropagation
from graphpoison.victims.model import Model
from graphpoison.victims.neighbor_vote import NeighborVote
from graphpoison.victims.poisson import Poisson

_MANY_COLUMNS = 50
_SAMPLE = 5000  # rows, to tell what kind the columns are
_SURELY_ORDERED = 10  # columns; fewer may fall in variance by chance
_TINY = 20  # rows; among so few, ten neighbours are no neighbourhood
_ROWS_PER_LABEL = 50  # from here on, hubs can draw all of propagation's predictions to one class
_LARGE = 30_000  # rows; from here on, each further victim costs an audit several seconds
_WIDE = 128  # columns; of many images or embeddings, the graph knows far more than a regression does
_SHARPNESS = 4.0  # gamma times the squared distance to a near neighbour


def _are_principal_components(sample: Floats) -> bool:
    """Centred, uncorrelated, and falling in variance. A subset of the rows shows this only roughly."""
    sample = sample / (np.abs(sample).max() or 1.0)
    spreads = sample.std(axis=0)
    if len(sample) <= _SURELY_ORDERED or not spreads.all() or spreads[0] < 1.5 * spreads[-1]:
        return False
    first = sample[:, :_MANY_COLUMNS]
    correlations = np.abs(np.asarray(np.corrcoef(first.T)))[np.triu_indices(first.shape[1], 1)]
    offsets = np.abs(sample.mean(axis=0)) / spreads
    if len(spreads) < _SURELY_ORDERED:
        return bool(max(correlations.max(), offsets.max()) < 1e-3 and (np.diff(spreads) < 0).all())
    order = np.corrcoef(np.argsort(-spreads), np.arange(len(spreads)))[0, 1]
    return bool(order > 0.9 and np.median(correlations) < 0.2 and np.median(offsets) < 0.5)


def choose_scale(dataset: Dataset) -> tuple[str, tuple[str, ...]]:
    """`standard`, unless the columns seem to share a unit, as pixels and word counts do. And a note."""
    features, unless = dataset.features, f"({option('scale', 'standard')} changes this)"
    if features is None or features.shape[1] == 1:
        return "none", ()
    if dataset.shared_unit:
        return "none", (f"Features share one unit and stay unscaled {unless}.",)
    if dataset.indicator_columns is None or not dataset.indicator_columns.any():
        is_wide = features.shape[1] >= _MANY_COLUMNS
        if is_wide and sparse.issparse(features) and features.nnz < 0.5 * np.prod(features.shape):
            return "none", (f"Features are sparse and stay unscaled {unless}.",)
        sample = dense(features[:: max(1, features.shape[0] // _SAMPLE)])
        if _are_principal_components(sample if is_wide else dense(features)):
            return "none", (f"Features look like principal components and stay unscaled {unless}.",)
        spans = np.ptp(sample, axis=0)
        if is_wide and spans.any() and spans.max() <= 2 * np.median(spans[spans > 0]):
            return "none", (f"Features share one range and stay unscaled {unless}.",)
    return "standard", (f"Features are standardised ({option('scale', 'none')} keeps them as they are).",)


def choose_victim(split: Split) -> Model:
    """The most accurate victim for this kind of data. docs/victims.md has the measurements."""
    features = split.features
    may_collapse = split.classes is not None and len(split.rows) >= _ROWS_PER_LABEL * len(split.labeled)
    if features is None:
        return Blend() if may_collapse else LabelPropagation()
    is_wide = split.weights is None and not sparse.issparse(features) and features.shape[1] >= _WIDE
    return BalancedVote() if may_collapse and is_wide else Blend()


def choose_kernel(split: Split, model: Model) -> str:
    """The kernel for data with features and no ready graph."""
    if isinstance(model, Poisson):
        return "small_world"
    return "knn" if len(split.rows) > _TINY else "gaussian"


def gamma_from_distances(features: Matrix) -> float:
    """A gamma at which a row's near neighbours weigh about as much as in the neighbour graph."""
    sample = np.sort(np.random.default_rng(0).permutation(features.shape[0])[:SAMPLE_ROWS])
    return float(f"{_SHARPNESS / neighbour_distance(features[sample]):.2g}")


def rivals(split: Split) -> list[str]:
    """The victims that an audit compares, each with its default options."""
    has_features, is_large = split.features is not None, len(split.rows) > _LARGE
    fits = {
        "blend": True,
        "balanced_vote": True,
        "label_propagation": True,
        "label_spreading": not is_large,  # the one that needs a solve of its own
        "poisson": split.classes is not None and not is_large,
        "neighbor_vote": has_features and len(split.labeled) >= 2 * NeighborVote.n_neighbors and not is_large,
        "sgc": has_features and split.weights is not None,
    }
    return [name for name, does in fits.items() if does]
