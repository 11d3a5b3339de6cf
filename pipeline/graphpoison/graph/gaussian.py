"""The paper's graph: every pair of rows is joined, with the weight `exp(-gamma |x_i - x_j|^2)`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from graphpoison.core.arrays import CACHE_CELLS, Floats, Ints, Matrix, row_blocks
from graphpoison.core.resources import in_threads
from graphpoison.graph.direct.dense import WEIGHT_SCALE, DenseGraph
from graphpoison.graph.direct.elimination import PanelSource
from graphpoison.graph.distances import Distances, DistancesTo

_UNDERFLOW = 745.13  # exp(-x) is zero in double precision from here on: such rows share no edge


def _overwrite_with_weights(block: Floats, gamma: float) -> None:
    """exp(-x) itself is subnormal near underflow. The scaled square of exp(-x/2) keeps all its digits."""
    lowest_exponent = -_UNDERFLOW / 2
    with np.errstate(over="ignore"):
        block *= -gamma / 2
    if block.min() < lowest_exponent:
        is_edge = block >= lowest_exponent
        np.maximum(block, lowest_exponent, out=block)
        np.exp(block, out=block)
        block *= is_edge
    else:
        np.exp(block, out=block)
    block *= np.sqrt(WEIGHT_SCALE)
    block *= block


def to_weights(squared_distances: Floats, gamma: float) -> Floats:
    """Overwrite a matrix of squared distances with `WEIGHT_SCALE` times their weights, and return it."""
    if squared_distances.size:
        parts = row_blocks(len(squared_distances), squared_distances.shape[1], CACHE_CELLS)
        in_threads(lambda part: _overwrite_with_weights(squared_distances[part], gamma), parts)
    return squared_distances


class KeptDistances:
    """Panels of distances that graphs over the same features share, so that trying another gamma is cheap."""

    def __init__(self) -> None:
        self._order = np.empty(0, dtype=np.int64)
        self._panels: dict[tuple[int, int], Floats] = {}

    def panels(self, order: Ints) -> dict[tuple[int, int], Floats]:
        """Those kept for this order of the nodes, by (start, stop). The caller adds to them."""
        if not np.array_equal(order, self._order):
            self._order = order
            self._panels = {}
        return self._panels


@dataclass(frozen=True)
class GaussianWeights:
    """Joins new points to every node."""

    features: Matrix
    gamma: float

    @cached_property
    def _distances(self) -> DistancesTo:
        return DistancesTo(self.features)

    def __call__(self, new: Matrix) -> Floats:
        return to_weights(self._distances(new), self.gamma)


class GaussianGraph(DenseGraph):
    """Weights are made panel by panel, when asked for: the full matrix never exists."""

    is_ready = False
    scale = WEIGHT_SCALE

    def __init__(self, features: Matrix, gamma: float, kept: KeptDistances | None = None) -> None:
        self.features = features
        self.gamma = gamma
        self.kept = kept
        self.n_nodes = features.shape[0]

    def source(self, order: Ints) -> PanelSource:
        distances = Distances(self.features[order])
        kept_panels = None if self.kept is None else self.kept.panels(order)

        def panel(start: int, stop: int) -> Floats:
            if kept_panels is not None and (start, stop) in kept_panels:
                return to_weights(kept_panels[start, stop].copy(), self.gamma)
            block = distances.between(slice(start, self.n_nodes), slice(start, stop))
            if kept_panels is not None:
                kept_panels[start, stop] = block.copy()
            return to_weights(block, self.gamma)

        return panel

    @property
    def neighbour_shares(self) -> GaussianWeights:
        return GaussianWeights(self.features, self.gamma)


STORED = (GaussianWeights,)
