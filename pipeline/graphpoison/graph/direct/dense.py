"""Graphs that are solved exactly, by elimination."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from graphpoison.core.arrays import Floats, Ints
from graphpoison.graph.base import Reach
from graphpoison.graph.direct.elimination import (
    Elimination,
    PanelSource,
    add_product,
    panel_spans,
    require_triangle,
)

# Weights are held times 2^600. The smallest double is then a normal number, and so is all fill-in that counts.
WEIGHT_SCALE = 2.0**600


def eliminate_small(weights: Floats, order: Ints, n_eliminated: int) -> Elimination:
    """Eliminate the first nodes of `order` in a full symmetric matrix."""
    return Elimination(
        lambda start, stop: weights[np.ix_(order[start:], order[start:stop])], len(order), n_eliminated
    )


def _others(n_nodes: int, chosen: Ints) -> Ints:
    return np.setdiff1d(np.arange(n_nodes), chosen)


def _reach(values: Floats, position: Ints, labeled: Ints, between_labels: Floats) -> Reach:
    """Pick the unlabelled rows that got any weight. Node i is in row `position[i]` of `values`."""
    unlabeled = _others(len(values), labeled)
    rows = unlabeled[np.asarray(values.any(axis=1))[position[unlabeled]]]
    return Reach(values[position[rows]], rows, between_labels)


class DenseGraph(ABC):
    """A symmetric graph given panel by panel. See `Graph` for the methods."""

    n_nodes: int
    scale: float

    @abstractmethod
    def source(self, order: Ints) -> PanelSource:
        """Panels of the scaled weights, with the nodes taken in this order."""

    def _require_room(self, n_labeled: int) -> None:
        require_triangle(self.n_nodes, extra_bytes=16 * self.n_nodes * n_labeled)

    def harmonic(self, labeled_sets: Sequence[Ints]) -> list[Reach]:
        # Nodes that are in no labelled set are eliminated once. What is left is small, and serves every set.
        kept = np.unique(np.concatenate(labeled_sets))
        self._require_room(sum(map(len, labeled_sets)))
        order = np.concatenate([_others(self.n_nodes, kept), kept])
        shared = Elimination(self.source(order), self.n_nodes, self.n_nodes - len(kept))
        kept_weights = shared.kept_weights()
        reaches = []
        for labeled in labeled_sets:
            places = np.searchsorted(kept, labeled)
            small_order = np.concatenate([_others(len(kept), places), places])
            small = eliminate_small(kept_weights, small_order, len(kept) - len(labeled))
            values = shared.extend(small.extend(np.eye(len(labeled)))[np.argsort(small_order)])
            reaches.append(_reach(values, np.argsort(order), labeled, small.kept_weights()))
        return reaches

    def spread(self, labeled_sets: Sequence[Ints], alpha: float) -> list[Reach]:
        # (D - alpha W) / alpha is the Laplacian plus a leak to the ground, so nothing is subtracted here either.
        self._require_room(sum(map(len, labeled_sets)))
        nodes, degrees = np.arange(self.n_nodes), self.degrees()
        factor = Elimination(self.source(nodes), self.n_nodes, self.n_nodes, (1 - alpha) / alpha * degrees)
        reaches = []
        for labeled in labeled_sets:
            sources = np.zeros((self.n_nodes, len(labeled)))
            sources[labeled, np.arange(len(labeled))] = np.sqrt(degrees[labeled]) * np.sqrt(self.scale)
            values = factor.solve(sources)
            totals = values.sum(axis=1, keepdims=True)
            values *= totals > 1e-280  # nearer to underflow, a row's shares have lost their digits
            values /= np.maximum(totals, 1e-280)
            between_labels = values[labeled]
            np.fill_diagonal(between_labels, 0.0)
            reaches.append(_reach(values, nodes, labeled, between_labels))
        return reaches

    def _lower_panel(self, source: PanelSource, start: int, stop: int) -> Floats:
        panel = source(start, stop)
        panel[: stop - start] = np.tril(panel[: stop - start], -1)
        return panel

    def degrees(self) -> Floats:
        source, degrees = self.source(np.arange(self.n_nodes)), np.zeros(self.n_nodes)
        for start, stop in panel_spans(0, self.n_nodes):
            panel = self._lower_panel(source, start, stop)
            degrees[start:] += panel.sum(axis=1)
            degrees[start:stop] += panel.sum(axis=0)
        return degrees

    def multiplier(self) -> Callable[[Floats], Floats]:
        require_triangle(self.n_nodes)
        source = self.source(np.arange(self.n_nodes))
        panels = [
            (start, stop, self._lower_panel(source, start, stop))
            for start, stop in panel_spans(0, self.n_nodes)
        ]

        def multiply(values: Floats) -> Floats:
            values = np.ascontiguousarray(values)
            product = np.zeros(values.shape)
            for start, stop, panel in panels:
                add_product(product[start:], panel, values[start:stop])
                add_product(product[start:stop], panel, values[start:], transposed=True)
            return product

        return multiply
