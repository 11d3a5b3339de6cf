"""The places between which a search puts its rows.

Means matter most. With many columns, the mean of some rows is nearer to each of them than they are to one another,
so a row that is put there becomes the neighbour of them all.
"""

from typing import Literal

import numpy as np
from scipy import sparse

from graphpoison.attacks.rows.points import between, within
from graphpoison.attacks.rows.sketch import Sketch
from graphpoison.core.arrays import Floats, Ints, Matrix
from graphpoison.data.scaling import stacked
from graphpoison.graph.distances import cross_distances

Kind = Literal["moved", "labeled", "unlabeled"]

_SEEDS = 40  # rows around which means are taken
_SIZES = (1, 8, 25, 75, 200)  # rows in such a mean
_POCKET_SIZES = (1, 2, 3, 5, 8, 15)  # up to about a row's neighbours
_POCKET_DISTANCES = 400_000  # to the nodes; so a small table has a pocket for each row, and a large one a few
_ONE_CLASS = 0.7  # of the pockets; the rest may span classes, since a third class's label harms them all
# A label needs many edges. A chain carries little, and so does as well in a small cluster that has no label.
_EVEN = {"moved": 0.2, "labeled": 0.5, "unlabeled": 0.6}
_AWAY_FROM_TARGETS = 0.5  # for the means of whole groups
_BANDS = 3  # amounts are grouped as low, middling and high
_BEYOND = (2.0, 4.0)  # times a group's distance from the centre; a linear model is most sensitive far out


def _spread_out(rows: Matrix, generator: np.random.Generator) -> Ints:
    """Some of the rows, drawn as k-means++ draws its centres, so that no small cluster is missed."""
    apart, seeds = cross_distances(rows, rows), [int(generator.integers(rows.shape[0]))]
    while len(seeds) < _SEEDS and (left := apart[seeds].min(axis=0)).any():
        seeds.append(int(generator.choice(len(left), p=left / left.sum())))
    return np.array(seeds)


def _pockets(sketch: Sketch, most: int, generator: np.random.Generator) -> list[Ints]:
    """Groups of rows that lie together and are still to be won. Among rows that are lost, a label may do good."""
    target = sketch.target
    if not most or target.targeted or sketch.rule.n_classes is None:
        return []
    classes = target.reference[sketch.places]
    is_right = target.predictions(target.clean)[sketch.places] == classes
    rows, classes = sketch.watched[is_right], classes[is_right]
    if not len(rows):
        return []
    apart, pockets = cross_distances(sketch.features[rows], sketch.features[rows]), {}
    for seed in generator.permutation(len(rows))[:most]:
        near = np.argsort(apart[seed], kind="stable")
        near = near[classes[near] == classes[seed]] if generator.random() < _ONE_CLASS else near
        own = np.sort(rows[near[: generator.choice(_POCKET_SIZES)]])
        pockets[own.tobytes()] = own
    return list(pockets.values())


def _chances(sketch: Sketch, squared: Floats, even: float) -> Floats:
    """How often to try each place: in part evenly, and else by the weight of the edges that a row there gets."""
    weights = np.zeros(len(squared)) if sketch.target.targeted else sketch.degrees(squared)
    return np.asarray(even / len(squared) + (1 - even) * weights / (weights.sum() or 1))


class Anchors:
    """The sketch's labelled rows, in its order, and then the other places.

    A *group* is a class, or a band of amounts.
    """

    def __init__(
        self,
        sketch: Sketch,
        limits: tuple[Floats, Floats] | None,
        kind: Kind,
        generator: np.random.Generator,
        effort: float,
    ) -> None:
        features, target, n_labeled = sketch.features, sketch.target, len(sketch.labeled)
        is_scored = np.isin(sketch.nodes, target.clean.influence.rows)
        split, influence = target.clean.split, target.clean.influence
        values = sketch.rule.predict(
            influence.matrix[np.searchsorted(influence.rows, sketch.nodes[is_scored])], split.labels
        )
        nodes, values = np.append(sketch.labeled, np.flatnonzero(is_scored)), np.append(sketch.labels, values)
        wanted = target.reference[sketch.places]
        if split.classes is None:
            edges = np.append(np.quantile(sketch.labels, np.arange(1, _BANDS) / _BANDS), np.inf)
            rises = wanted > target.predictions(target.clean)[sketch.places]
            values, wanted = np.searchsorted(edges, values), np.where(rises, _BANDS - 1, 0)
        seeds = _spread_out(features[sketch.watched], generator)
        order = np.argsort(cross_distances(features[sketch.watched[seeds]], features), axis=1, kind="stable")
        members = [near[:size] for near in order for size in _SIZES]
        pockets = _pockets(sketch, int(min(effort, 1) * _POCKET_DISTANCES / len(sketch.nodes)), generator)
        commonest = np.argsort(-np.bincount(values), kind="stable")[: min(_SEEDS, len(np.unique(values)))]
        members += [*(nodes[values == own] for own in commonest), *pockets, np.arange(features.shape[0])]
        sizes = np.array([len(own) for own in members])
        shares = np.repeat(1 / sizes, sizes), np.concatenate(members), np.append(0, sizes.cumsum())
        means = sparse.csr_array(shares, (len(sizes), features.shape[0])) @ features
        far = np.tile(len(seeds) * len(_SIZES) + np.arange(len(commonest)), len(_BEYOND))
        beyond = between(
            means[np.full(len(far), len(sizes) - 1)], means[far], np.repeat(_BEYOND, len(commonest))
        )
        labeled = features[sketch.labeled]
        self.points = stacked(
            labeled if kind == "moved" else within(labeled, limits), within(stacked(means, beyond), limits)
        )
        self.to_nodes = cross_distances(self.points, features)
        self.apart = cross_distances(self.points, self.points)
        self.n_labeled = n_labeled
        self.groups: Ints = values[self.to_nodes[:, nodes].argmin(axis=1)]
        self.groups[:n_labeled] = values[:n_labeled]
        # Near a target, the group that the attacker wants there; elsewhere -1.
        self.wanted = np.full(len(self.groups), -1)
        if target.targeted:
            self.wanted[n_labeled:][: len(seeds) * len(_SIZES)] = wanted[seeds].repeat(len(_SIZES))
        self.chances = np.append(
            np.zeros(n_labeled), _chances(sketch, self.to_nodes[n_labeled:], _EVEN[kind])
        )
        if target.targeted:
            self.chances[self.wanted < 0] *= _AWAY_FROM_TARGETS
        self.chances /= self.chances.sum()

    def mixed(self, starts: Ints, ends: Ints, shares: Floats) -> Matrix:
        return between(self.points[starts], self.points[ends], shares)

    def squared_distances(self, starts: Ints, ends: Ints, shares: Floats) -> Floats:
        """From those mixtures to the nodes, by Stewart's theorem, which reads no feature."""
        own = shares[:, None]
        found = (1 - own) * self.to_nodes[starts] + own * self.to_nodes[ends]
        return np.asarray(np.maximum(found - own * (1 - own) * self.apart[starts, ends, None], 0))
