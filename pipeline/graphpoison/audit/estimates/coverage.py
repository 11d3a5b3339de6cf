"""Which nodes of a graph have fewer labels around them than labels drawn at random would leave.

Short random walks from a node measure the density of labels around it. The same walks, on labels that we draw at
random, show how low chance alone takes that density. So the line follows the graph and the number of labels.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from graphpoison.core.arrays import Bools, Floats, Ints, Sparse
from graphpoison.core.progress import progress

FALSE_ALARMS = 0.03  # of the nodes, where labels are drawn at random
_STEPS = 16  # of a lazy walk; fewer leave the density noisy, and more blur a small class into its neighbours
_CELLS_PER_LABEL = 12  # more nodes are merged, so that the walks reach several labels however few there are
_FEWEST_CELLS = 2000  # below this, merging would blur small classes and save nothing
_DRAWS, _DRAWN_EDGES = (3, 47), 2e7  # fewer draws on more edges, where each draw tells more
_PROBED = 20_000  # nodes at which each draw is read; the line is then good to a tenth of a percent of them
# Of the median density. Among many labels, chance hardly moves the density, but a class that was merely labelled at
# half the rate of another is no stranger.
_THIN = 0.3
_CLEARLY = 3.0  # standard deviations of the share that chance marks


@dataclass(frozen=True)
class Coverage:
    density: Floats  # the share of labelled nodes around each node; NaN at the labels and on islands
    is_thin: Bools
    islands: Ints  # each node's connected part, if that has no label; else -1
    most_by_chance: (
        float  # the share of the unlabelled nodes that random labels seldom leave thin or on islands
    )


def _cells(weights: Sparse, parts: Ints, n_cells: int) -> Ints:
    """Each node joins the nearest of some random nodes. A connected part with none of them is one cell."""
    n_nodes = weights.shape[0]
    if n_nodes <= n_cells:
        return np.arange(n_nodes)
    shares = weights.data / np.repeat(weights.sum(axis=1), np.diff(weights.indptr))
    lengths = sparse.csr_array(
        (
            1 - np.log(shares.clip(min=1e-300)),
            weights.indices.astype(np.int32),
            weights.indptr.astype(np.int32),
        ),
        weights.shape,
    )
    centres = np.random.default_rng(0).choice(n_nodes, n_cells, replace=False)
    nearest = dijkstra(lengths, indices=centres, min_only=True, return_predecessors=True)[2]
    return np.unique(np.where(nearest >= 0, nearest, n_nodes + parts), return_inverse=True)[1]


def _walk(weights: Sparse, cells: Ints) -> Sparse:
    """One step between cells, which stays in place half of the time."""
    members = sparse.csr_array((np.ones(len(cells)), cells, np.arange(len(cells) + 1)))
    merged = weights if members.shape[1] == len(cells) else members.T.tocsr() @ (weights @ members)
    merged = sparse.csr_array(merged - sparse.diags_array(merged.diagonal()))
    totals = merged.sum(axis=1)
    merged.data /= 2 * np.repeat(totals, np.diff(merged.indptr))
    return sparse.csr_array(merged + sparse.diags_array(np.where(totals > 0, 0.5, 1.0)), dtype=np.float32)


def _densities(walk: Sparse, starts: Floats) -> Floats:
    """The (cells, sets of labels) shares of labelled nodes that the walks meet."""
    values, total = starts.astype(np.float32), np.zeros(starts.shape, np.float32)
    for _ in range(_STEPS):
        values = walk @ values
        total += values
    return total / _STEPS


def coverage(weights: Sparse, labeled: Ints) -> Coverage:
    """`labeled` has no node twice, and `weights` no stored zero."""
    n_nodes, generator = weights.shape[0], np.random.default_rng(0)
    with progress("Looking for rows without labels nearby"):
        parts = connected_components(weights, directed=False)[1]
        cells = _cells(weights, parts, max(_FEWEST_CELLS, _CELLS_PER_LABEL * len(labeled)))
        walk, sizes = _walk(weights, cells), np.bincount(cells)
        n_draws = int(np.clip(_DRAWN_EDGES / walk.nnz, *_DRAWS))
        sets = [labeled, *(generator.choice(n_nodes, len(labeled), replace=False) for _ in range(n_draws))]
        counts = np.column_stack([np.bincount(cells[own], minlength=len(sizes)) for own in sets])
        densities = _densities(walk, counts / sizes[:, None])

    def at(nodes: Ints, which: int) -> Floats:
        is_reached = np.isin(parts[nodes], parts[sets[which]])
        return np.where(is_reached, densities[cells[nodes], which], np.nan)

    unlabeled, probed = np.setdiff1d(np.arange(n_nodes), labeled), generator.permutation(n_nodes)[:_PROBED]
    given = np.full(n_nodes, np.nan)
    given[unlabeled] = at(unlabeled, 0)
    by_chance = [at(np.setdiff1d(probed, sets[draw]), draw) for draw in range(1, len(sets))]
    line, pooled = 0.0, np.concatenate(by_chance)
    if not (np.isnan(given).all() or np.isnan(pooled).all()):
        line = min(np.nanquantile(pooled, FALSE_ALARMS), _THIN * np.nanmedian(given))
    shares = np.array([np.sum(~(own >= line)) / max(1, len(own)) for own in by_chance])
    islands = np.where(np.isin(parts, parts[labeled]), -1, parts)
    return Coverage(given, given < line, islands, float(shares.mean() + _CLEARLY * shares.std()))
