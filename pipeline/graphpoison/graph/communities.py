"""Divide a graph into communities that are likely to be its classes, knowing only how many classes there are.

Modularity prefers communities of equal volume. It cuts a long thin class in two, such as MNIST's ones, before it
parts two broad classes that touch, such as the fours and nines. So a node's volume is discounted where the graph is
thin and any cut is cheap. The resolution is then the lowest that leaves a community for each class, but not so low
that it joins communities which are barely tied.
"""

from collections.abc import Callable

import numpy as np

from graphpoison.core.arrays import Floats, Ints, Sparse
from graphpoison.core.progress import progress
from graphpoison.graph.leiden import contracted, group_sums, leiden, modularity

# The discount. The graph is cut into small cells, and a cell's leak is the share of its weight that leaves it.
_CELL_RESOLUTION = 10  # at least; it cuts each class into several cells
_MOST_LEAK = 0.2  # leakier cells all count alike, or a diffuse class would outweigh a rare one, and absorb it
_LEAST_LEAK = 0.01  # or a cell with no edge to another would weigh nothing

# What counts as a class.
_LOOSE_TIE = 0.035  # two communities of a class's size stay apart if they share less of their volume
_SIZEABLE = 0.1  # of an average class; a smaller community, such as a heap of copies, is no class
_CLASS_SIZED = 0.4  # the same, but stricter, when deciding to join loosely tied communities

# The search for the resolution.
_MOST_DOUBLINGS = 8
_BISECTIONS = 3  # the search then ends within a tenth of the lowest resolution
_MOST_HALVINGS = 16  # the resolution is then so low that a few edges suffice to join two communities
_STABLE_HALVINGS = 2  # a division is clear if it holds over a fourfold range of resolutions

# The effort at each resolution.
_ROUNDS = 2  # of Leiden's method, each from the result of the last
_MOST_STARTS = 4  # small graphs vary most between random starts, and can afford several
_EDGES_OF_ALL_STARTS = 1_000_000  # a few seconds' work; a larger graph gets one start


def _discounted_volumes(weights: Sparse, n_classes: int, generator: np.random.Generator) -> Floats:
    """Each node's degree, times the square of its cell's leak. They are scaled to sum to the graph's weight."""
    degrees = weights.sum(axis=1)
    cells = leiden(weights, degrees, max(_CELL_RESOLUTION, n_classes), generator)
    between_cells = contracted(weights, cells)
    leaks = 1 - between_cells.diagonal() / np.maximum(between_cells.sum(axis=1), np.finfo(float).tiny)
    volumes = degrees * np.clip(leaks, _LEAST_LEAK, _MOST_LEAK)[cells] ** 2
    return np.asarray(volumes * (degrees.sum() / volumes.sum()))


def _count_large(sizes: Ints | Floats, share: float, n_classes: int) -> float:
    """How many communities hold `share` of an average class. Infinite if most nodes are in smaller ones."""
    large = sizes[sizes >= share * sizes.sum() / n_classes]
    if 2 * large.sum() <= sizes.sum():
        return np.inf
    return len(large)


def _has_one_per_class(communities: Ints, n_classes: int) -> bool:
    """Whether there are at least as many sizeable communities as classes."""
    return _count_large(np.bincount(communities), _SIZEABLE, n_classes) >= n_classes


def _joined_if_clear(
    weights: Sparse, volumes: Floats, communities: Ints, n_classes: int, generator: np.random.Generator
) -> Ints:
    """The communities joined into one for each class, if lower resolutions agree on that. Else unchanged."""
    ties = contracted(weights, communities)
    community_volumes = group_sums(communities, volumes)
    sizes = np.bincount(communities)
    joined = None
    fitting_divisions = []
    for halvings in range(_MOST_HALVINGS):
        resolution = _LOOSE_TIE * n_classes / 2**halvings
        joined = leiden(ties, community_volumes, resolution, generator, joined)
        if _count_large(np.bincount(joined, sizes), _CLASS_SIZED, n_classes) == n_classes:
            fitting_divisions.append(joined)
        if len(fitting_divisions) > _STABLE_HALVINGS:
            return fitting_divisions[0][communities]
    return communities


def _coarsest(divide: Callable[[float], Ints], too_low: float, n_classes: int) -> Ints:
    """The division at about the lowest resolution that leaves a sizeable community for each class."""
    resolution = too_low
    for _ in range(_MOST_DOUBLINGS):
        resolution *= 2
        communities = divide(resolution)
        if _has_one_per_class(communities, n_classes):
            break
    for bisection in range(1, _BISECTIONS + 1):  # on a logarithmic scale
        lower = resolution / 2 ** (0.5**bisection)
        coarser = divide(lower)
        if _has_one_per_class(coarser, n_classes):
            resolution = lower
            communities = coarser
    return communities


def find_communities(weights: Sparse, n_classes: int, resolution: float | None = None) -> Ints:
    """Each node's community, numbered from 0. The same graph gives the same answer.

    `weights` is symmetric. A `resolution` replaces the search for one.
    """
    if not weights.nnz:
        return np.arange(weights.shape[0])
    generator = np.random.default_rng(0)
    n_starts = np.clip(_EDGES_OF_ALL_STARTS // weights.nnz, 1, _MOST_STARTS)
    with progress("Finding communities", unit="round") as bar:
        samples = [_discounted_volumes(weights, n_classes, generator) for _ in range(n_starts)]
        volumes = np.mean(samples, axis=0)

        def from_scratch(resolution: float) -> Ints:
            communities = np.arange(len(volumes))
            for _ in range(_ROUNDS):
                communities = leiden(weights, volumes, resolution, generator, communities)
                bar.update()
            return communities

        def divide(resolution: float) -> Ints:
            divisions = [from_scratch(resolution) for _ in range(n_starts)]
            return max(divisions, key=lambda division: modularity(weights, volumes, resolution, division))

        if resolution is not None:
            return divide(resolution)
        lowest = _LOOSE_TIE * n_classes
        communities = divide(lowest)
        if _has_one_per_class(communities, n_classes):
            return _joined_if_clear(weights, volumes, communities, n_classes, generator)
        return _coarsest(divide, lowest, n_classes)
