"""Which unlabelled rows to label next: those that stand for the most rows in need of a label."""

import numpy as np
from scipy import sparse
from scipy.stats import rankdata

from graphpoison.core.arrays import Floats, Ints, Matrix, row_blocks
from graphpoison.core.resources import one_blas_thread
from graphpoison.data.split import Split
from graphpoison.graph.distances import cross_distances
from graphpoison.graph.kernel import Kernel
from graphpoison.victims.decision import Rule
from graphpoison.victims.influence import Influence
from graphpoison.victims.smoothing import unit_rows

_LABELS_PER_NEW, _USUAL_RANGE = 5, (10, 200)
_SAMPLE, _POOL = 20_000, 2000
_AXES, _STEPS = 32, 8
_NEAREST = 4
_DOUBTFUL = 0.15
_FLOOR = 0.02
_FADE = 0.5
_KEEP = 0.3
_SELF = 0.5
_NEARLY = 0.0
_POWER = 1.0
_OWN = 0.0


def usual_count(split: Split) -> int:
    """A fifth as many as there are labels, within limits, and never more than half of the unlabelled rows."""
    n_labeled = len(split.labeled_once)
    wanted = int(np.clip(n_labeled // _LABELS_PER_NEW, *_USUAL_RANGE))
    return min(wanted, (len(split.rows) - n_labeled) // 2)


def _margins(split: Split, influence: Influence, some: Ints) -> Floats:
    rule, margins = Rule.of(split), np.empty(len(some))
    for block in row_blocks(
        len(some), max(split.n_classes or 0, influence.matrix.size // len(influence.rows))
    ):
        scores = rule.scores(influence.matrix[some[block]], split.labels) + rule.head_starts
        second, best = np.partition(scores, -2, axis=1)[:, -2:].T
        margins[block] = best - second
    return margins


def _needs(split: Split, influence: Influence, fragility: Floats, budget: float, nodes: Ints) -> Floats:
    needs, is_reached = np.ones(len(nodes)), np.isin(nodes, influence.rows)
    some = np.searchsorted(influence.rows, nodes[is_reached])
    if not len(some):
        return needs
    if split.classes is None:
        needs[is_reached] = (rankdata(fragility[some]) / len(some)) ** _POWER
    else:
        ranks = rankdata(_margins(split, influence, some)) / len(some)
        nearly = (fragility[some] <= budget) * fragility[some] / max(budget, 1)
        needs[is_reached] = np.exp(-ranks / _DOUBTFUL) + _FLOOR + _NEARLY * nearly
    return needs


def _places(split: Split, kernel: Kernel, influence: Influence, generator: np.random.Generator) -> Matrix:
    if split.weights is None and split.features is not None:
        return split.features
    places = generator.standard_normal((len(split.rows), _AXES))
    if kernel.weights is None:
        places[influence.rows] = influence.matrix @ places[split.labeled]
        return unit_rows(places)
    degrees = kernel.weights.sum(axis=1)
    steps = sparse.diags_array(1 / np.where(degrees > 1e-300, degrees, np.inf)) @ kernel.weights
    for _ in range(_STEPS):
        places += steps @ places
    return unit_rows(places)


def _cover(places: Matrix, pool: Ints, labeled: Ints, needs: Floats, count: int) -> Ints:
    points = places[pool]
    nearest = np.full((len(pool), _NEAREST), np.inf)
    for block in row_blocks(len(labeled), len(pool)):
        both = np.hstack([nearest, cross_distances(points, places[labeled[block]])])
        nearest = np.partition(both, _NEAREST - 1, axis=1)[:, :_NEAREST]
    between = cross_distances(points, points)
    ranks = np.zeros(between.shape, np.int8)
    for radius in nearest.T:
        ranks += between >= radius
    helps = np.append(_FADE ** np.arange(_NEAREST), 0).astype(np.float32)[ranks]
    np.fill_diagonal(helps, _SELF)
    left, chosen = needs.astype(np.float32), list[int]()
    fresh = (nearest.min(axis=1) > 0) + 1e-6
    for _ in range(count):
        gains = (helps @ left + 1e-9) * fresh * left**_OWN
        gains[chosen] = -1
        chosen.append(best := int(gains.argmax()))
        left *= 1 - (1 - _KEEP) * helps[best]
        fresh[between[best] <= 0.01 * nearest.min(axis=1)] = 1e-6
    return pool[chosen]


@one_blas_thread()
def choose_rows(
    split: Split,
    kernel: Kernel,
    influence: Influence,
    fragility: Floats,
    budget: float,
    count: int,
    seed: int,
) -> Ints:
    """`count` unlabelled nodes, best first, or fewer so that one stays unlabelled."""
    generator, labeled = np.random.default_rng([seed, 2]), split.labeled_once
    nodes = generator.permutation(np.setdiff1d(np.arange(len(split.rows)), labeled))
    if (count := min(count, len(nodes) - 1)) <= 0:
        return nodes[:0]
    nodes = nodes[: max(_SAMPLE, 2 * count)]
    needs = _needs(split, influence, fragility, budget, nodes)
    keys = needs / generator.random(len(nodes))
    order = np.argsort(-keys, kind="stable")
    pool = order[:_POOL]
    weights = np.maximum(needs[pool], keys[order[_POOL]] if len(order) > _POOL else 0)
    places = _places(split, kernel, influence, generator)
    first = _cover(places, nodes[pool], labeled, weights, min(count, _POOL // 4))
    rest = nodes[order]
    return np.concatenate([first, rest[~np.isin(rest, first)]])[:count]
