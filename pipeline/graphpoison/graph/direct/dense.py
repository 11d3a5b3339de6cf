"""Label propagation and label spreading on a symmetric graph, solved exactly by elimination."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from graphpoison.core.arrays import Floats, Ints
from graphpoison.graph.base import SMALLEST_TOTAL, Reach
from graphpoison.graph.direct.elimination import (
    Elimination,
    PanelSource,
    add_product,
    panel_spans,
    require_triangle,
    split_panel,
)

# Weights are held times this, so that neither the lightest nor the edges that elimination adds are subnormal.
WEIGHT_SCALE = 2.0**600


def eliminate_small(weights: Floats, order: Ints, n_eliminated: int) -> Elimination:
    """Eliminate the first `n_eliminated` nodes of `order` in a full symmetric matrix."""

    def panel(start: int, stop: int) -> Floats:
        return weights[np.ix_(order[start:], order[start:stop])]

    return Elimination(panel, len(order), n_eliminated)


def _chosen_last(n_nodes: int, chosen: Ints) -> Ints:
    """An order of the nodes in which an elimination keeps those `chosen`."""
    return np.append(np.delete(np.arange(n_nodes), chosen), chosen)


def _reach(values: Floats, position: Ints, labeled: Ints, between_labels: Floats) -> Reach:
    """Pick the unlabelled nodes that got any weight. Node i is in row `position[i]` of `values`."""
    is_reached = np.asarray(values.any(axis=1))[position]
    rows = np.setdiff1d(np.flatnonzero(is_reached), labeled)
    return Reach(values[position[rows]], rows, between_labels)


class DenseGraph(ABC):
    """A symmetric graph given panel by panel. `Graph` says what the methods return."""

    n_nodes: int
    scale: float

    @abstractmethod
    def source(self, order: Ints) -> PanelSource:
        """Panels of the scaled weights, with the nodes taken in this order."""

    def _require_room(self, labeled_sets: Sequence[Ints]) -> None:
        n_labeled = sum(map(len, labeled_sets))
        require_triangle(self.n_nodes, extra_bytes=16 * self.n_nodes * n_labeled)  # K, twice

    def harmonic(self, labeled_sets: Sequence[Ints]) -> list[Reach]:
        # Nodes that are in no labelled set are eliminated once. What is left is small, and serves every set.
        self._require_room(labeled_sets)
        kept = np.unique(np.concatenate(labeled_sets))
        order = _chosen_last(self.n_nodes, kept)
        shared = Elimination(self.source(order), self.n_nodes, self.n_nodes - len(kept))
        kept_weights = shared.kept_weights()
        reaches = []
        for labeled in labeled_sets:
            kept_order = _chosen_last(len(kept), np.searchsorted(kept, labeled))
            small = eliminate_small(kept_weights, kept_order, len(kept) - len(labeled))
            kept_values = small.extend(np.eye(len(labeled)))[np.argsort(kept_order)]
            values = shared.extend(kept_values)
            reaches.append(_reach(values, np.argsort(order), labeled, small.kept_weights()))
        return reaches

    def spread(self, labeled_sets: Sequence[Ints], alpha: float) -> list[Reach]:
        # (D - alpha W) / alpha is the Laplacian plus a leak to the ground, so nothing is subtracted here either.
        self._require_room(labeled_sets)
        nodes = np.arange(self.n_nodes)
        degrees = self.degrees()
        factor = Elimination(
            self.source(nodes), self.n_nodes, self.n_nodes, leak=(1 - alpha) / alpha * degrees
        )
        reaches = []
        for labeled in labeled_sets:
            sources = np.zeros((self.n_nodes, len(labeled)))
            sources[labeled, np.arange(len(labeled))] = np.sqrt(degrees[labeled]) * np.sqrt(self.scale)
            values = factor.solve(sources)
            totals = values.sum(axis=1, keepdims=True)
            values *= totals > SMALLEST_TOTAL
            values /= np.maximum(totals, SMALLEST_TOTAL)
            between_labels = values[labeled]
            np.fill_diagonal(between_labels, 0.0)
            reaches.append(_reach(values, nodes, labeled, between_labels))
        return reaches

    def _lower_panels(self) -> Iterator[tuple[int, int, Floats]]:
        """(start, stop, panel) of the weights strictly below the diagonal, which hold each edge once."""
        source = self.source(np.arange(self.n_nodes))
        for start, stop in panel_spans(0, self.n_nodes):
            panel = source(start, stop)
            diagonal, _ = split_panel(panel)
            diagonal[:] = np.tril(diagonal, -1)
            yield start, stop, panel

    def degrees(self) -> Floats:
        degrees = np.zeros(self.n_nodes)
        for start, stop, panel in self._lower_panels():
            degrees[start:] += panel.sum(axis=1)
            degrees[start:stop] += panel.sum(axis=0)
        return degrees

    def multiplier(self) -> Callable[[Floats], Floats]:
        require_triangle(self.n_nodes)
        panels = list(self._lower_panels())

        def multiply(values: Floats) -> Floats:
            values = np.ascontiguousarray(values)
            product = np.zeros(values.shape)
            for start, stop, panel in panels:
                add_product(product[start:], panel, values[start:stop])
                add_product(product[start:stop], panel, values[start:], transposed=True)
            return product

        return multiply
