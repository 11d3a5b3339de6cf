"""The complete graph with weights `exp(-gamma |x_i - x_j|^2)`."""

from dataclasses import dataclass

import numpy as np

from graphpoison.core.arrays import Floats, Ints, Matrix, row_blocks
from graphpoison.core.resources import in_threads
from graphpoison.graph.direct.dense import WEIGHT_SCALE, DenseGraph
from graphpoison.graph.direct.elimination import PanelSource
from graphpoison.graph.distances import CACHE_CELLS, Distances, cross_distances

_UNDERFLOW = 745.13  # exp(-x) is zero in double precision from here on: such rows share no edge


def to_weights(squared_distances: Floats, gamma: float) -> Floats:
    """Overwrite squared distances with `WEIGHT_SCALE` times their weights."""

    def convert(part: slice) -> None:
        # exp(-x) itself is subnormal near underflow. The scaled square of exp(-x/2) keeps all its digits.
        block = squared_distances[part]
        with np.errstate(over="ignore"):
            block *= -gamma / 2
        if block.min() < -_UNDERFLOW / 2:
            joined = block >= -_UNDERFLOW / 2
            np.maximum(block, -_UNDERFLOW / 2, out=block)
            np.exp(block, out=block)
            block *= joined
        else:
            np.exp(block, out=block)
        block *= np.sqrt(WEIGHT_SCALE)
        block *= block

    if squared_distances.size:
        in_threads(convert, row_blocks(len(squared_distances), squared_distances.shape[1], CACHE_CELLS))
    return squared_distances


class KeptDistances:
    """Distance panels that graphs over the same features share, whatever their gamma."""

    def __init__(self) -> None:
        self._order = np.empty(0, dtype=np.int64)
        self._panels: dict[tuple[int, int], Floats] = {}

    def panels(self, order: Ints) -> dict[tuple[int, int], Floats]:
        if not np.array_equal(order, self._order):
            self._order, self._panels = order, {}
        return self._panels


@dataclass(frozen=True)
class GaussianWeights:
    features: Matrix
    gamma: float

    def __call__(self, new: Matrix) -> Floats:
        return to_weights(cross_distances(new, self.features), self.gamma)


class GaussianGraph(DenseGraph):
    """Weights are made panel by panel, when asked for: the full matrix never exists."""

    is_ready = False

    def __init__(self, features: Matrix, gamma: float, kept: KeptDistances | None = None) -> None:
        self.features, self.gamma, self.kept = features, gamma, kept
        self.n_nodes, self.scale = features.shape[0], WEIGHT_SCALE

    def source(self, order: Ints) -> PanelSource:
        distances = Distances(self.features[order])
        kept = None if self.kept is None else self.kept.panels(order)

        def panel(start: int, stop: int) -> Floats:
            if kept is not None and (start, stop) in kept:
                return to_weights(kept[start, stop].copy(), self.gamma)
            block = distances.between(slice(start, self.n_nodes), slice(start, stop))
            if kept is not None:
                kept[start, stop] = block.copy()
            return to_weights(block, self.gamma)

        return panel

    @property
    def neighbour_shares(self) -> GaussianWeights:
        return GaussianWeights(self.features, self.gamma)


STORED = (GaussianWeights,)
