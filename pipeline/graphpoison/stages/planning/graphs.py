"""Settle a request's graph: its kernel, and its gamma or number of neighbours. Notes say what was picked."""

from dataclasses import replace

import numpy as np

from graphpoison.core.arrays import Matrix
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.core.resources import free_memory
from graphpoison.data.split import Split
from graphpoison.graph.direct.elimination import triangle_bytes
from graphpoison.graph.kernel import Kernel
from graphpoison.stages.request import Request
from graphpoison.stages.solves import Solves
from graphpoison.victims.model import Model
from graphpoison.victims.parts.gamma import SAMPLE_ROWS, choose_gamma, neighbour_distance
from graphpoison.victims.poisson import Poisson

DENSE_UP_TO = 25_000  # rows; the exact solve grows with their cube, and beyond this takes minutes
_TINY = 20  # rows; among so few, ten neighbours are no neighbourhood
_SHARPNESS = 4.0  # gamma times the squared distance to a near neighbour, as in the neighbour graph's weights


def kernel_name(request: Request, split: Split, model: Model) -> Kernel:
    """The kind of graph, as a `Kernel` that has only its name and perhaps a note."""
    wanted = request.kernel
    if request.own_graph is not None:
        return Kernel("own")
    if not model.uses_graph:
        return Kernel("none")
    if wanted == "precomputed" and split.weights is None:
        raise GraphPoisonError(f"This data has no ready graph. Leave out {option('kernel', wanted)}.")
    if wanted not in ("auto", "precomputed") and split.features is None:
        raise GraphPoisonError(
            f"This data is a ready graph with no features, so {option('kernel', wanted)} cannot be used. "
            f"Choose {option('kernel', 'precomputed')}."
        )
    if wanted != "auto":
        return Kernel(wanted)
    if split.weights is not None:
        return Kernel("precomputed")
    if request.attacker_gamma is not None:
        return Kernel("gaussian")
    n_rows = len(split.rows)
    if request.gamma == "distances" or (request.gamma == "auto" and not model.is_linear):
        if isinstance(model, Poisson):
            return Kernel("small_world")
        return Kernel("knn" if n_rows > _TINY else "gaussian")
    if n_rows <= DENSE_UP_TO and triangle_bytes(n_rows) < free_memory() / 2:
        note = f"The graph is Gaussian and solved exactly ({option('kernel', 'knn')} is the sparse one)."
        return Kernel("gaussian", notes=(note,))
    dense = option("kernel", "gaussian")
    note = f"With {n_rows:,} rows the graph is a sparse one of nearest neighbours ({dense} is the dense one)."
    return Kernel("knn", notes=(note,))


def gamma_from_distances(features: Matrix) -> float:
    """A gamma at which a row's near neighbours weigh about as much as in the neighbour graph."""
    sample = np.sort(np.random.default_rng(0).permutation(features.shape[0])[:SAMPLE_ROWS])
    return float(f"{_SHARPNESS / neighbour_distance(features[sample]):.2g}")


def kernel_recipe(request: Request, solves: Solves, split: Split, model: Model, named: Kernel) -> Kernel:
    """The `named` kernel with its gamma or its k, if it has one."""
    if named.name in ("knn", "small_world"):
        is_asked_for = request.kernel == named.name
        return replace(named, k=request.k if is_asked_for else min(request.k, len(split.rows) // 2))
    if named.name != "gaussian":
        return named
    if not isinstance(request.gamma, str):
        return replace(named, gamma=request.gamma)
    if request.gamma == "distances" or not model.is_linear:  # validating needs leave-one-out weights
        gamma = gamma_from_distances(split.features)
        how = "from the distances between rows"
    else:
        labels = split.labeled_once, split.target[split.labeled_once], split.n_classes
        gamma = solves.stored(
            "gamma", split, (model.identity, *labels), lambda: choose_gamma(model, split.features, *labels)
        )
        how = "by leave-one-out validation on the labelled rows"
    note = f"gamma is {gamma:g}, {how} ({option('gamma')} sets it)."
    return replace(named, gamma=gamma, notes=(*named.notes, note))
