"""The places between which the search puts its rows: the labelled rows, and means of other rows.

Means matter most. With many columns, the mean of some rows is nearer to each of them than they are to one another,
so a row that is put there becomes the neighbour of them all.
"""

from typing import Literal

import numpy as np
from scipy import sparse

from graphpoison.attacks.rows.problem import Limits, between, on_the_way, within
from graphpoison.attacks.rows.sketch import ROUNDING, Sketch
from graphpoison.core.arrays import Floats, Ints, Matrix
from graphpoison.data.scaling import stacked
from graphpoison.graph.distances import cross_distances

Kind = Literal["moved", "labeled", "unlabeled"]  # what the attacker's rows are

_CENTRES = 40  # rows around which means are taken; also the most groups whose means are
_NEIGHBOURHOOD_SIZES = (1, 8, 25, 75, 200)  # rows in such a mean
_POCKET_SIZES = (1, 2, 3, 5, 8, 15)  # up to about a row's neighbours
_POCKET_DISTANCES = 400_000  # from all pockets to all nodes; so a small table has a pocket for each row
_ONE_CLASS = 0.7  # of the pockets; the rest may span classes, since a third class's label harms them all
_BANDS = 3  # regression targets are grouped as low, middling and high
_BEYOND = (2.0, 4.0)  # times a group's distance from the centre; a linear model is most sensitive far out
_AWAY_FROM_TARGETS = 0.5  # a targeted attack tries the other places this much less than those at a target


def _groups_of(sketch: Sketch, values: Floats) -> Ints:
    """The class of each value, or in regression its band."""
    if sketch.rule.n_classes is not None:
        return values.astype(np.int64)
    return np.searchsorted(np.quantile(sketch.labels, np.arange(1, _BANDS) / _BANDS), values)


def _wanted_groups(sketch: Sketch) -> Ints:
    """For each watched row of a targeted attack, the group whose labels would take it to its target."""
    if sketch.rule.n_classes is not None:
        return sketch.reference
    return np.where(sketch.reference > sketch.clean_predictions, _BANDS - 1, 0)


def _spread_out(rows: Matrix, generator: np.random.Generator) -> Ints:
    """Some of the rows, drawn as k-means++ draws its centres, so that no small cluster is missed."""
    squared = cross_distances(rows, rows)
    centres = [int(generator.integers(rows.shape[0]))]
    while len(centres) < _CENTRES:
        to_nearest = squared[centres].min(axis=0)
        if not to_nearest.any():
            break
        centres.append(int(generator.choice(len(to_nearest), p=to_nearest / to_nearest.sum())))
    return np.array(centres)


def _pockets(sketch: Sketch, most: int, generator: np.random.Generator) -> list[Ints]:
    """Small sets of nearby nodes that the victim gets right. Among the others, a label may do good."""
    if not most or sketch.objective.targeted or sketch.rule.n_classes is None:
        return []
    is_right = sketch.clean_predictions == sketch.reference
    if not is_right.any():
        return []
    nodes = sketch.watched[is_right]
    classes = sketch.reference[is_right]
    squared = cross_distances(sketch.features[nodes], sketch.features[nodes])
    pockets = {}
    for centre in generator.permutation(len(nodes))[:most]:
        nearest = np.argsort(squared[centre], kind="stable")
        if generator.random() < _ONE_CLASS:
            nearest = nearest[classes[nearest] == classes[centre]]
        pocket = np.sort(nodes[nearest[: generator.choice(_POCKET_SIZES)]])
        pockets[pocket.tobytes()] = pocket
    return list(pockets.values())


def _means(features: Matrix, node_sets: list[Ints]) -> Matrix:
    sizes = np.array([len(nodes) for nodes in node_sets])
    entries = np.repeat(1 / sizes, sizes), np.concatenate(node_sets), np.append(0, sizes.cumsum())
    return sparse.csr_array(entries, (len(sizes), features.shape[0])) @ features


def _beyond(features: Matrix, node_sets: list[Ints]) -> Matrix:
    """Points on the lines from the mean of all rows through the means of these sets, past their ends."""
    means = _means(features, [*node_sets, np.arange(features.shape[0])])
    ends = np.tile(np.arange(len(node_sets)), len(_BEYOND))
    centre = np.full(len(ends), len(node_sets))
    return between(means[centre], means[ends], np.repeat(_BEYOND, len(node_sets)))


class Anchors:
    """The sketch's labelled rows, in its order, and then the other places.

    Each has a *group*: the class of the nearest node, or in regression the band of that node's value.
    """

    def __init__(
        self, sketch: Sketch, limits: Limits | None, kind: Kind, generator: np.random.Generator, effort: float
    ) -> None:
        features = sketch.features
        nodes, values = sketch.nodes_with_values()
        node_groups = _groups_of(sketch, values)

        centres = _spread_out(features[sketch.watched], generator)
        squared = cross_distances(features[sketch.watched[centres]], features)
        by_distance = np.argsort(squared, axis=1, kind="stable")
        neighbourhoods = [nearest[:size] for nearest in by_distance for size in _NEIGHBOURHOOD_SIZES]
        pockets = _pockets(sketch, int(min(effort, 1) * _POCKET_DISTANCES / features.shape[0]), generator)
        groups, sizes = np.unique(node_groups, return_counts=True)
        largest_groups = [
            nodes[node_groups == group] for group in groups[np.argsort(-sizes, kind="stable")[:_CENTRES]]
        ]
        means = _means(features, [*neighbourhoods, *largest_groups, *pockets, np.arange(features.shape[0])])
        places = within(stacked(means, _beyond(features, largest_groups)), limits)

        labeled = features[sketch.labeled]
        if kind != "moved":  # a moved row starts where it is, even outside the limits
            labeled = within(labeled, limits)
        self.n_labeled = len(sketch.labeled)
        self.points = stacked(labeled, places)
        self.group_means = self.n_labeled + len(neighbourhoods) + np.arange(len(largest_groups))
        # Another row must not head for a labelled row that lies outside the limits.
        self.can_be_end = abs(within(self.points, limits) - self.points).sum(axis=1) == 0
        self.to_nodes = cross_distances(self.points, features)  # squared, as is `apart`
        self.apart = cross_distances(self.points, self.points)
        self.label_groups = node_groups[: self.n_labeled]
        to_places = self.to_nodes[self.n_labeled :]
        self.groups: Ints = np.append(self.label_groups, node_groups[to_places[:, nodes].argmin(axis=1)])

        # Around a targeted row, the group that the attacker wants there; elsewhere -1.
        self.wanted = np.full(len(self.groups), -1)
        chances = np.ones(len(to_places))
        if sketch.objective.targeted:
            wanted = _wanted_groups(sketch)[centres].repeat(len(_NEIGHBOURHOOD_SIZES))
            self.wanted[self.n_labeled :][: len(wanted)] = wanted
        if sketch.objective.has_targets:
            chances[len(neighbourhoods) :] *= _AWAY_FROM_TARGETS
        self.chances = np.append(np.zeros(self.n_labeled), chances / chances.sum())  # that a place is tried

    def mixed(self, starts: Ints, ends: Ints, shares: Floats) -> Matrix:
        return on_the_way(self.points[starts], self.points[ends], shares)

    def squared_distances(self, starts: Ints, ends: Ints, shares: Floats) -> tuple[Floats, Floats]:
        """From those mixtures to the nodes, and to each other. Stewart's theorem reads no feature for that."""
        share = shares[:, None]
        shortening = share * (1 - share) * self.apart[starts, ends, None]

        def from_mixtures(from_starts: Floats, from_ends: Floats) -> Floats:
            return np.asarray(np.maximum((1 - share) * from_starts + share * from_ends - shortening, 0))

        to_anchors = from_mixtures(self.apart[starts], self.apart[ends]).T
        to_nodes = from_mixtures(self.to_nodes[starts], self.to_nodes[ends])
        apart = from_mixtures(to_anchors[starts], to_anchors[ends])
        apart[apart < ROUNDING * self.apart[starts, ends].max()] = 0.0
        return to_nodes, apart
