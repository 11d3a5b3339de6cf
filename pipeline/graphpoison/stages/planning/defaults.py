"""What is picked where the user has not said. Nothing here reads a label's value, so bad labels cannot steer it."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Matrix, dense
from graphpoison.core.options import option
from graphpoison.data.dataset import Dataset
from graphpoison.data.split import Split
from graphpoison.stages.request import Request
from graphpoison.victims.balanced_vote import BalancedVote
from graphpoison.victims.blend import Blend
from graphpoison.victims.label_propagation import LabelPropagation
from graphpoison.victims.local_blend import LocalBlend
from graphpoison.victims.model import Model
from graphpoison.victims.neighbor_vote import NeighborVote
from graphpoison.victims.parts.gamma import SAMPLE_ROWS, neighbour_distance
from graphpoison.victims.poisson import Poisson

_QUICK_EFFORT = 0.1
_MANY_COLUMNS = 50  # a table of separate measurements seldom has more, and pixels or words seldom fewer
_SAMPLE = 5000  # rows; enough to tell what kind the columns are
_MOSTLY_ZERO = 0.5  # of the entries; standardising such columns would blow up the rarest
_ONE_RANGE = 2  # the widest column's range over the median one's; pixels all span about the same
_TINY = 20  # rows; among so few, ten neighbours are no neighbourhood
_ROWS_PER_LABEL = 50  # from here on, hubs can draw all of propagation's predictions to one class
_ENOUGH_LABELS = 300  # from here on the local blend is about as accurate as the blend, and far better proved
# Past so many labels, or so many entries, no dense K is worth its cost.
_MANY_LABELS, _MOST_DENSE = 2000, 20_000_000
_WIDE = 128  # columns; of many images or embeddings, the graph knows far more than a regression does
_SHARPNESS = 4.0  # gamma times the squared distance to a near neighbour, as in the neighbour graph's weights

# How principal components are told. Standardising them would make the noisy last ones count as much as the first.
_LEAST_FALL = 1.5  # in spread, from the first column to the last; with less, standardising changes little
_SURELY_ORDERED = 10  # columns; fewer may fall in variance by chance, and must be exact components
_EXACT = 1e-3  # for a correlation, or a mean in spreads: zero, but for the rounding of a text file
# More columns may be components of a larger data set, and so be only roughly ordered, uncorrelated and centred.
_ROUGH_ORDER, _ROUGH_CORRELATION, _ROUGH_OFFSET = 0.9, 0.2, 0.5


def audit_defaults(given: Mapping[str, object]) -> dict[str, str]:
    """An audit's choices for those of these options that are not `given`, in the command and the library alike.

    An option that only one kernel has names that kernel.

    >>> audit_defaults({"k": 10, "scale": "none"})
    {'victim': 'auto', 'kernel': 'knn', 'gamma': 'distances'}
    """
    has_gamma = given.get("gamma", "auto") not in ("auto", "distances") or "attacker_gamma" in given
    kernel = "gaussian" if has_gamma else "knn" if "k" in given else "auto"
    defaults = {"scale": "auto", "victim": "auto", "kernel": kernel, "gamma": "distances"}
    return {name: value for name, value in defaults.items() if name not in given}


def usual_effort(solver: str) -> float:
    """The command's effort for the proof. Whoever names a solver is most often sweeping, and wants short jobs."""
    return Request.effort if solver == "auto" else _QUICK_EFFORT


def _are_principal_components(sample: Floats) -> bool:
    """Centred, uncorrelated, and falling in variance. A subset of the rows shows this only roughly."""
    sample = sample / (np.abs(sample).max() or 1.0)
    spreads = sample.std(axis=0)
    if len(sample) <= _SURELY_ORDERED or not spreads.all() or spreads[0] < _LEAST_FALL * spreads[-1]:
        return False
    first = sample[:, :_MANY_COLUMNS]
    correlations = np.abs(np.asarray(np.corrcoef(first.T)))[np.triu_indices(first.shape[1], 1)]
    offsets = np.abs(sample.mean(axis=0)) / spreads
    if len(spreads) < _SURELY_ORDERED:
        return bool(max(correlations.max(), offsets.max()) < _EXACT and (np.diff(spreads) < 0).all())
    order = np.corrcoef(np.argsort(-spreads), np.arange(len(spreads)))[0, 1]
    return bool(
        order > _ROUGH_ORDER
        and np.median(correlations) < _ROUGH_CORRELATION
        and np.median(offsets) < _ROUGH_OFFSET
    )


def choose_scale(dataset: Dataset) -> tuple[str, tuple[str, ...]]:
    """`standard`, unless the columns seem to share a unit, as pixels and word counts do. And a note."""
    features, unless = dataset.features, f"({option('scale', 'standard')} changes this)"
    if features is None or features.shape[1] == 1:
        return "none", ()
    if dataset.shared_unit:
        return "none", (f"Features share one unit and stay unscaled {unless}.",)
    if dataset.indicator_columns is None or not dataset.indicator_columns.any():
        is_wide = features.shape[1] >= _MANY_COLUMNS
        if is_wide and sparse.issparse(features) and features.nnz < _MOSTLY_ZERO * np.prod(features.shape):
            return "none", (f"Features are sparse and stay unscaled {unless}.",)
        sample = dense(features[:: max(1, features.shape[0] // _SAMPLE)])
        if _are_principal_components(sample if is_wide else dense(features)):
            return "none", (f"Features look like principal components and stay unscaled {unless}.",)
        spans = np.ptp(sample, axis=0)
        if is_wide and spans.any() and spans.max() <= _ONE_RANGE * np.median(spans[spans > 0]):
            return "none", (f"Features share one range and stay unscaled {unless}.",)
    return "standard", (f"Features are standardised ({option('scale', 'none')} keeps them as they are).",)


def named_victim(request: Request) -> Model | None:
    """The victim, unless the data has to decide."""
    if request.model is not None:
        return request.model
    # Whoever sets up a graph of their own means to propagate labels over it.
    sets_graph = request.kernel not in ("auto", "precomputed") or request.gamma != "distances"
    return LabelPropagation() if sets_graph else None


def choose_victim(split: Split) -> Model:
    """An accurate victim for this kind of data. docs/victims.md has the measurements."""
    features, n_rows, n_labeled = split.features, len(split.rows), len(split.labeled)
    if n_labeled > _MANY_LABELS or (n_labeled >= _ENOUGH_LABELS and n_rows * n_labeled > _MOST_DENSE):
        return LocalBlend()
    may_collapse = split.classes is not None and n_rows >= _ROWS_PER_LABEL * n_labeled
    if features is None:
        return Blend() if may_collapse else LabelPropagation()
    if (
        may_collapse
        and split.weights is None
        and not sparse.issparse(features)
        and features.shape[1] >= _WIDE
    ):
        return BalancedVote()
    return LocalBlend() if split.classes is not None and n_labeled >= _ENOUGH_LABELS else Blend()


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
    """The victims that suit the data. An audit compares those that it can afford, and the first come first."""
    has_features = split.features is not None
    fits = {
        "community_vote": split.classes is not None,
        "local_blend": len(split.labeled) >= _ENOUGH_LABELS,
        "blend": True,
        "balanced_vote": True,
        "ridge": has_features,
        "label_propagation": True,
        "label_spreading": True,
        "poisson": split.classes is not None,
        # Among many labels the local blend makes better use of the same neighbours, and finds them sooner.
        "neighbor_vote": has_features and 2 * NeighborVote.n_neighbors <= len(split.labeled) <= _MANY_LABELS,
        "sgc": has_features and split.weights is not None,
    }
    return [name for name, does in fits.items() if does]
