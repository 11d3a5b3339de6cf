"""Which nodes of a graph have fewer labels around them than labels drawn at random would leave.

Short random walks from a node measure the density of labels around it. The same walks, on labels that we draw at
random, show how low chance alone takes that density. So the threshold follows the graph and the number of labels.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from graphpoison.core.arrays import Bools, Floats, Ints, Sparse
from graphpoison.core.csr import one_hot
from graphpoison.core.progress import progress

FALSE_ALARMS = 0.03  # of the nodes, where labels are drawn at random
_STEPS = 16  # of a lazy walk; fewer leave the density noisy, and more blur a small class into its neighbours
_CELLS_PER_LABEL = 12  # nodes are merged into cells, so that walks reach several labels however few there are
_FEWEST_CELLS = 2000  # below this, merging would blur small classes and save nothing
_DRAWN_EDGES = 2e7  # over all random draws of labels; on a large graph each draw tells more
_DRAW_LIMITS = (3, 47)
_PROBED = 20_000  # nodes at which each draw is read, which fix the threshold to a tenth of a percent of them
# The threshold is at most this share of the median density. Among many labels chance hardly moves the density, and a
# class that was merely labelled at half the rate of another would else be marked.
_THIN = 0.3
_CLEARLY = 3.0  # standard deviations of the share that chance marks


@dataclass(frozen=True)
class Coverage:
    density: Floats  # the share of labelled nodes around each node; NaN at the labels and on islands
    is_thin: Bools
    islands: Ints  # each node's connected component, if that has no label; else -1
    most_by_chance: float  # the share of unlabelled nodes that random labels seldom leave thin or on islands


def _cells(weights: Sparse, components: Ints, n_cells: int) -> Ints:
    """Each node joins the nearest of some random nodes. A component with none of them is one cell."""
    n_nodes = weights.shape[0]
    if n_nodes <= n_cells:
        return np.arange(n_nodes)
    shares = weights.data / np.repeat(weights.sum(axis=1), np.diff(weights.indptr))
    lengths = 1 - np.log(shares.clip(min=1e-300))
    graph = sparse.csr_array(
        (lengths, weights.indices.astype(np.int32), weights.indptr.astype(np.int32)), weights.shape
    )
    centres = np.random.default_rng(0).choice(n_nodes, n_cells, replace=False)
    nearest = dijkstra(graph, indices=centres, min_only=True, return_predecessors=True)[2]
    return np.unique(np.where(nearest >= 0, nearest, n_nodes + components), return_inverse=True)[1]


def _lazy_walk(weights: Sparse, cells: Ints) -> Sparse:
    """One step between cells, which stays in place half of the time."""
    members = one_hot(cells)
    merged = weights if members.shape[1] == len(cells) else members.T.tocsr() @ (weights @ members)
    merged = sparse.csr_array(merged - sparse.diags_array(merged.diagonal()))
    totals = merged.sum(axis=1)
    merged.data /= 2 * np.repeat(totals, np.diff(merged.indptr))
    return sparse.csr_array(merged + sparse.diags_array(np.where(totals > 0, 0.5, 1.0)), dtype=np.float32)


def _densities(walk: Sparse, cells: Ints, label_sets: list[Ints]) -> Floats:
    """(cells, sets of labels): the shares of labelled nodes that the walks meet."""
    sizes = np.bincount(cells)
    shares = [np.bincount(cells[labeled], minlength=len(sizes)) / sizes for labeled in label_sets]
    values = np.column_stack(shares).astype(np.float32)
    total = np.zeros_like(values)
    for _ in range(_STEPS):
        values = walk @ values
        total += values
    return np.asarray(total / _STEPS)


@progress("Looking for rows without labels nearby")
def coverage(weights: Sparse, labeled: Ints) -> Coverage:
    """`labeled` has no node twice, and `weights` no stored zero."""
    n_nodes = weights.shape[0]
    generator = np.random.default_rng(0)
    components = connected_components(weights, directed=False)[1]
    cells = _cells(weights, components, max(_FEWEST_CELLS, _CELLS_PER_LABEL * len(labeled)))
    walk = _lazy_walk(weights, cells)
    n_draws = int(np.clip(_DRAWN_EDGES / walk.nnz, *_DRAW_LIMITS))
    label_sets = [labeled, *(generator.choice(n_nodes, len(labeled), replace=False) for _ in range(n_draws))]
    densities = _densities(walk, cells, label_sets)

    def density_at(nodes: Ints, label_set: int) -> Floats:
        is_reached = np.isin(components[nodes], components[label_sets[label_set]])
        return np.where(is_reached, densities[cells[nodes], label_set], np.nan)

    given = density_at(np.arange(n_nodes), 0).astype(np.float64)
    given[labeled] = np.nan
    probed = generator.permutation(n_nodes)[:_PROBED]
    by_chance = [density_at(np.setdiff1d(probed, label_sets[draw]), draw) for draw in range(1, n_draws + 1)]
    pooled = np.concatenate(by_chance)
    threshold = 0.0
    if not np.isnan(given).all() and not np.isnan(pooled).all():
        threshold = min(np.nanquantile(pooled, FALSE_ALARMS), _THIN * np.nanmedian(given))
    marked = np.array(
        [np.sum(np.isnan(drawn) | (drawn < threshold)) / max(1, len(drawn)) for drawn in by_chance]
    )
    islands = np.where(np.isin(components, components[labeled]), -1, components)
    return Coverage(given, given < threshold, islands, float(marked.mean() + _CLEARLY * marked.std()))
