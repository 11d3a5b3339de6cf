"""Which unlabelled rows to label next.

A label corrects the model where the model is in doubt, and it certifies rows where many neighbours would agree
with it. Each aim alone defeats the other, so rows are taken one at a time by the highest

    doubt * support^2.

A row's *doubt* falls with its rank by margin, and its *need* is high if it is not certified. Its *support* is the need
of the rows that would have it among their nearest labels. Only ranks of distances matter, so the rule has no length
scale. A row that is taken counts as a label from then on.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from graphpoison.core.arrays import Floats, Ints, Matrix, Sparse, ranks, row_blocks
from graphpoison.core.progress import progress
from graphpoison.core.resources import one_blas_thread
from graphpoison.data.split import Split
from graphpoison.graph.distances import cross_distances
from graphpoison.graph.kernel import Kernel
from graphpoison.victims.influence import Influence
from graphpoison.victims.parts.decision import Rule
from graphpoison.victims.parts.embedding import unit_rows

_SAMPLE = 20_000  # rows whose doubt is found
_POOL = 2000  # of those, drawn by their doubt, are compared each with each
_BATCH = 500  # rows taken from one pool, which has few good ones left by then
_MOST_RANKED = 1000  # labels; among more, a row of the pool would have no other as near as its labels
_AXES = 32  # of random values that stand in for features on a graph
_STEPS = 8  # of smoothing those over the graph
_SMALLEST_PIECE = 0.2  # of the rows per label; a smaller unreached piece gains less than a label elsewhere
_COPY = 0.01  # squared; a row within a tenth of the way to its fourth label is nearly a copy of its first
_LAST_RESORT = 1e-6  # keeps the rows without support in order, after the others

# These were chosen on the tuning sets of benchmarks/label_next.py.
_RANK_WEIGHTS = np.array([1.0, 0.65, 0.42, 0.27, 0.0])  # of a row's nearest label, its second, and so on
_N_RANKS = len(_RANK_WEIGHTS) - 1
_AGAINST = 0.5  # a row of another class counts so much against a label, which would weaken its proof
_DOUBTFUL = 0.15  # doubt falls by a factor e over this share of the rows, in the order of their margins
_LEAST = 0.06  # of doubt and of need; no row is wholly sure, and a certified one can still be wrong
_FAR = 5.0  # times the usual number of rows nearer than any label; e^-5 of the rows are so by chance
_DOUBT_MET = 0.7  # the share that a new nearest label takes away
_NEED_MET = 0.5  # likewise
_NEED_POWER = 3  # of a row's rank by its largest shift, as regression has no certified rows


def _node_points(
    split: Split, kernel: Kernel, influence: Influence, generator: np.random.Generator
) -> Matrix:
    """A point for each node: its features, or else random values that are averaged over the graph or by K."""
    if split.weights is None and split.features is not None:
        return split.features
    node_points = generator.standard_normal((len(split.rows), _AXES))
    if kernel.weights is None:
        node_points[influence.rows] = influence.matrix @ node_points[split.labeled]
        return unit_rows(node_points)
    degrees = kernel.weights.sum(axis=1)[:, None]
    for _ in range(_STEPS):
        node_points += kernel.weights @ node_points / np.where(degrees > 0, degrees, 1)
    return unit_rows(node_points)


def unreached_pieces(split: Split, weights: Sparse | None, nodes: Ints) -> tuple[Ints, Ints]:
    """The sizeable pieces that these `nodes` form, the largest first: each one's best-connected node, and its size."""
    if weights is None or not len(nodes):
        return nodes[:0], nodes[:0]
    among = sparse.csr_array(weights[nodes][:, nodes])
    pieces = connected_components(among > 0, directed=False)[1]
    sizes = np.bincount(pieces)[pieces]
    order = np.lexsort((-among.sum(axis=1), pieces, -sizes))
    hubs = order[np.diff(pieces[order], prepend=-1) != 0]
    hubs = hubs[sizes[hubs] >= max(2, _SMALLEST_PIECE * len(split.rows) / len(split.labeled_once))]
    return nodes[hubs], sizes[hubs]


@dataclass(frozen=True)
class _Pool:
    """The candidates, which are few enough to be compared in pairs."""

    nodes: Ints
    doubt: Floats  # up to 1
    need: Floats  # up to 1, which is for a row that is not certified
    predicted: Ints  # -1 in regression, and where there is no prediction
    weights: Floats  # how many rows of the sample each stands for


def _draw_pool(
    split: Split,
    influence: Influence,
    fragility: Floats,
    budget: float,
    nodes: Ints,
    generator: np.random.Generator,
) -> _Pool:
    """By the priority sampling of Duffield, Lund and Thorup (2007)."""
    nodes = generator.choice(nodes, min(len(nodes), _SAMPLE), replace=False)
    doubt = np.ones(len(nodes))
    need = np.ones(len(nodes))
    predicted = np.full(len(nodes), -1)
    reached = np.flatnonzero(np.isin(nodes, influence.rows))
    rows = np.searchsorted(influence.rows, nodes[reached])
    if split.n_classes is None:
        sureness = ranks(-fragility[rows])
        need[reached] = (1 - sureness) ** _NEED_POWER
    else:
        rule = Rule.of(split)
        labels = split.labels
        margins = np.empty(len(rows))
        width = max(split.n_classes, influence.matrix.size // max(1, len(influence.rows)))
        for block in row_blocks(len(rows), width):
            scores = rule.scores(influence.matrix[rows[block]], labels) + rule.head_starts
            predicted[reached[block]] = scores.argmax(axis=1)
            margins[block] = np.ptp(np.partition(scores, -2, axis=1)[:, -2:], axis=1)
        sureness = ranks(margins)
        need[reached] = fragility[rows] <= budget
    doubt[reached] = np.exp(-sureness / _DOUBTFUL)
    doubt = doubt.clip(min=_LEAST)
    need = need.clip(min=_LEAST)

    priorities = doubt / (1 - generator.random(len(nodes)))
    order = np.argsort(-priorities, kind="stable")
    kept = order[:_POOL]
    threshold = priorities[order[_POOL:]].max(initial=0)
    weights = np.maximum(1, threshold / doubt[kept])
    return _Pool(nodes[kept], doubt[kept], need[kept], predicted[kept], weights)


def _distances_to_labels(points: Matrix, node_points: Matrix, labeled: Ints) -> tuple[Floats, Floats]:
    """Squared: to the nearest few of the first `_MOST_RANKED` labels, and to the nearest of all."""
    parts = (labeled[block] for block in row_blocks(len(labeled), 1, _MOST_RANKED))
    radii = np.sort(cross_distances(points, node_points[next(parts)]), axis=1)[:, :_N_RANKS]
    nearest = radii[:, 0]
    for part in parts:
        nearest = np.minimum(nearest, cross_distances(points, node_points[part]).min(axis=1))
    return radii, nearest


class _Picker:
    """Takes the rows of a pool one at a time, and keeps their doubt and support up to date."""

    def __init__(self, pool: _Pool, node_points: Matrix, labeled: Ints) -> None:
        points = node_points[pool.nodes]
        size = len(pool.nodes)
        self.between = cross_distances(points, points)
        radii, self.nearest = _distances_to_labels(points, node_points, labeled)
        self.copy_radius = np.maximum(_COPY * radii[:, -1], np.finfo(float).tiny)
        # ranks[i, c] is the number of labels that are at least as near to row i as row c is.
        self.ranks = (self.between >= radii.T[:, :, None]).sum(axis=0, dtype=np.int8)
        np.fill_diagonal(self.ranks, _N_RANKS)  # so that a lone outlier has no support

        # Amid many rows and no label, as in a class that has none, the model's margin and proof say nothing.
        crowds = (self.between < self.nearest[:, None]) @ pool.weights - pool.weights
        is_far = crowds > _FAR * pool.weights.sum() / min(len(labeled), size)
        self.doubt = np.where(is_far, 1, pool.doubt)
        self.need = np.where(is_far, 1, pool.need) * pool.weights
        self.predicted = np.where(is_far, -1, pool.predicted)
        self.is_taken = np.zeros(size, bool)
        self.support = self._support_from(np.arange(size))

    def _support_from(self, rows: Ints) -> Floats:
        """What these rows add to each candidate's support."""
        classes = self.predicted[rows, None]
        is_against = (classes != self.predicted) & (classes >= 0) & (self.predicted >= 0)
        weights = _RANK_WEIGHTS[self.ranks[rows]]
        weights[is_against] *= -_AGAINST
        return np.asarray(self.need[rows] @ weights)

    def take(self) -> int:
        """The best candidate's place in the pool. It counts as a label from now on."""
        novelty = self.nearest / (self.nearest + self.copy_radius)
        gains = self.doubt * novelty**2 * (self.support.clip(min=0) ** 2 + _LAST_RESORT)
        best = int(np.where(self.is_taken, -1, gains).argmax())
        self.is_taken[best] = True
        self.nearest = np.minimum(self.nearest, self.between[best])

        # The rows that now have it among their nearest labels need less, and rank other candidates lower.
        self.ranks[best, best] = 0
        served = np.flatnonzero(self.ranks[:, best] < _N_RANKS)
        ranks = self.ranks[served, best]
        self.support -= self._support_from(served)
        self.doubt[served] *= 1 - _DOUBT_MET / 2.0**ranks
        self.need[served] *= 1 - _NEED_MET * _RANK_WEIGHTS[ranks]
        is_behind = self.between[served] >= self.between[served, best, None]
        self.ranks[served] = np.minimum(self.ranks[served] + is_behind, _N_RANKS)
        self.support += self._support_from(served)
        return best


@one_blas_thread()
def choose_rows(
    split: Split,
    kernel: Kernel,
    influence: Influence,
    fragility: Floats,
    budget: float,
    count: int,
    seed: int,
    barred: Ints | None = None,
) -> Ints:
    """`count` unlabelled nodes, best first, or fewer so that one stays unlabelled. None of them is in `barred`.

    `fragility` is the fewest flips, or the largest shift, of each row of K. With classes, a row is certified if it
    takes more flips than `budget`.
    """
    generator = np.random.default_rng([seed, 2])
    is_open = np.ones(len(split.rows), bool)
    is_open[split.labeled] = False
    if barred is not None:
        is_open[barred] = False
    count = min(count, int(is_open.sum()) - 1)
    if count <= 0:
        return np.zeros(0, np.int64)
    unreached = np.setdiff1d(np.flatnonzero(is_open), influence.rows, assume_unique=True)
    chosen = unreached_pieces(split, kernel.weights, unreached)[0][:count]
    node_points = _node_points(split, kernel, influence, generator)
    with progress("Choosing the rows to label", count - len(chosen)) as bar:
        while len(chosen) < count:
            batch = min(count - len(chosen), _BATCH)
            is_open[chosen] = False
            pool = _draw_pool(split, influence, fragility, budget, np.flatnonzero(is_open), generator)
            picker = _Picker(pool, node_points, generator.permutation(np.append(split.labeled_once, chosen)))
            chosen = np.append(chosen, pool.nodes[[picker.take() for _ in range(batch)]])
            bar.update(batch)
    return chosen
