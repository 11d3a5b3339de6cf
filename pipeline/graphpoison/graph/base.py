"""What a victim may ask of a graph. Self-loops are dropped everywhere: they cancel in the Laplacian."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias

from graphpoison.core.arrays import Floats, Ints, Matrix

Weigher: TypeAlias = Callable[[Matrix], Matrix]  # from points to their weights on the nodes


@dataclass(frozen=True)
class Reach:
    """How the labels spread over a graph."""

    matrix: Floats  # (rows, labels), non-negative, each row summing to 1
    rows: Ints  # the unlabelled nodes that a label reaches, ascending
    between_labels: Floats  # (labels, labels) how strongly each label is tied to each other one
    error: Floats | None = None  # (rows,) l1 error of an iterative solve
    between_labels_error: Floats | None = None  # (labels,) the same for `between_labels`


class Graph(Protocol):
    """A weighted graph. Its weights are held multiplied by `scale`, to keep them clear of underflow."""

    n_nodes: int
    scale: float
    features: Matrix | None
    is_ready: bool  # the user's own, and not made from the features

    def harmonic(self, labeled_sets: Sequence[Ints]) -> list[Reach]:
        """`(D - W)_uu^-1 W_ul` for each labelled set. `between_labels` is the Schur complement's graph."""
        ...

    def spread(self, labeled_sets: Sequence[Ints], alpha: float) -> list[Reach]:
        """The labelled columns of `(I - alpha D^-1/2 W D^-1/2)^-1`, each row scaled to sum to 1."""
        ...

    def multiplier(self) -> Callable[[Floats], Floats]:
        """A function from (n, columns) values to `scale * W @ values`. It may hold the whole graph."""
        ...

    def degrees(self) -> Floats:
        """`scale` times each node's total weight."""
        ...

    @property
    def neighbour_shares(self) -> Weigher:
        """Gives (new rows, n) weights from new points to the nodes, each row up to a factor. It can be stored."""
        ...
