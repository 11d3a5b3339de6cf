"""What is picked where the user has not said. Nothing here reads a label's value, so bad labels cannot steer it."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Matrix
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

_QUICK_EFFORT = 0.1  # of the usual work
_TINY = 20  # rows; among so few, ten neighbours are no neighbourhood
_ROWS_PER_LABEL = 50  # from here on, hubs can draw all of propagation's predictions to one class
_ENOUGH_LABELS = 300  # from here on the local blend is about as accurate as the blend, and far better proved
# Past so many labels, or so many entries, no dense K is worth its cost.
_MANY_LABELS = 2000
_MOST_DENSE = 20_000_000
_WIDE = 128  # columns; of many images or embeddings, the graph knows far more than a regression does
_SHARPNESS = 4.0  # gamma times the squared distance to a near neighbour, as in the neighbour graph's weights


def audit_defaults(given: Mapping[str, object]) -> dict[str, str]:
    """An audit's choices for those of these options that are not `given`, in the command and the library alike.

    An option that only one kernel has names that kernel.

    >>> audit_defaults({"k": 10, "scale": "none"})
    {'victim': 'auto', 'kernel': 'knn', 'gamma': 'distances'}
    """
    has_gamma = given.get("gamma", "auto") not in ("auto", "distances") or "attacker_gamma" in given
    kernel = "auto"
    if has_gamma:
        kernel = "gaussian"
    elif "k" in given:
        kernel = "knn"
    defaults = {"scale": "auto", "victim": "auto", "kernel": kernel, "gamma": "distances"}
    return {name: value for name, value in defaults.items() if name not in given}


def usual_effort(solver: str) -> float:
    """The command's effort for the proof. Whoever names a solver is most often sweeping, and wants short jobs."""
    return Request.effort if solver == "auto" else _QUICK_EFFORT


def named_victim(request: Request) -> Model | None:
    """The victim, unless the data has to decide."""
    if request.model is not None:
        return request.model
    # Whoever sets up a graph of their own means to propagate labels over it.
    sets_graph = request.kernel not in ("auto", "precomputed") or request.gamma != "distances"
    return LabelPropagation() if sets_graph else None


def choose_victim(split: Split) -> Model:
    """An accurate victim for this kind of data. docs/victims.md has the measurements."""
    features = split.features
    n_rows = len(split.rows)
    n_labeled = len(split.labeled)
    has_classes = split.classes is not None
    has_enough_labels = n_labeled >= _ENOUGH_LABELS
    if n_labeled > _MANY_LABELS or (has_enough_labels and n_rows * n_labeled > _MOST_DENSE):
        return LocalBlend()
    may_collapse = has_classes and n_rows >= _ROWS_PER_LABEL * n_labeled
    if features is None:
        return Blend() if may_collapse else LabelPropagation()
    is_like_an_embedding = (
        split.weights is None and not sparse.issparse(features) and features.shape[1] >= _WIDE
    )
    if may_collapse and is_like_an_embedding:
        return BalancedVote()
    return LocalBlend() if has_classes and has_enough_labels else Blend()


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
    return [name for name, is_suited in fits.items() if is_suited]
