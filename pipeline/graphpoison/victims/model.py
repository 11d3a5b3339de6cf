"""What every victim declares. docs/extending.md shows how to add one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Sparse
from graphpoison.core.catalog import Declared, either
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.graph.base import Graph
from graphpoison.victims.influence import Extension, Influence
from graphpoison.victims.parts.cost import Cost, Shape, dense_cost
from graphpoison.victims.parts.new_rows import NeighboursMean


@dataclass(frozen=True)
class Fit:
    influence: Influence
    extend: Extension

    @property
    def whole(self) -> Influence:
        """K together with the rule for new rows."""
        return replace(self.influence, extend=self.extend)


@dataclass(frozen=True)
class Model(Declared):
    """A way from a graph and its labelled rows to K. It never sees the labels' values."""

    package, prefix = "graphpoison.victims", "victim."
    tasks: ClassVar[tuple[str, ...]] = ("classification", "regression")
    averages: ClassVar[bool] = False  # its rows of K are weights that sum to 1
    needs_features: ClassVar[bool] = False
    uses_graph: ClassVar[bool] = True
    places_by_graph: ClassVar[bool] = True  # if it uses a graph, new rows must join that
    has_feature_attack: ClassVar[bool] = False  # attacks/rows/gradient knows its gradient
    is_harmonic: ClassVar[bool] = (
        False  # labels stay fixed, and every other score is its neighbours' weighted mean
    )
    reads_only_graph: ClassVar[bool] = False  # so on a ready graph, no change of features can harm it
    # The victim that stands in for it in attacks/rows/sketch.py. None if it can run there itself, as it needs
    # only the features, the degrees and the harmonic solution.
    sketched_as: ClassVar[str | None] = "label_propagation"

    @property
    def can_refit(self) -> bool:
        """Whether it can be fitted to other rows. A K that the user gave ready cannot."""
        return True

    @property
    def has_row_bound(self) -> bool:
        """Whether a labelled row is only a vote that is cast somewhere, so that certify/labeled_rows.py covers it."""
        return False

    @property
    def reads_class_count(self) -> bool:
        """Whether its predictions depend on how many classes there are."""
        return False

    @property
    def ignores_labeled_features(self) -> bool:
        """Whether the labelled rows' features only place those rows, so that scaling must ignore them too."""
        return False

    def cost(self, shape: Shape) -> Cost:
        """What it will need, told before any work. A victim with a sparse K overrides this with `sparse_cost`."""
        return dense_cost(shape)

    def fit(self, graph: Graph, labeled_sets: Sequence[Ints], n_classes: int | None) -> list[Fit]:
        """One fit for each labelled set, from as few factorisations as the victim allows."""
        raise NotImplementedError

    def influences(
        self, graph: Graph, labeled_sets: Sequence[Ints], n_classes: int | None = None
    ) -> list[Influence]:
        return [fit.influence for fit in self.fit(graph, labeled_sets, n_classes)]

    def check(self, task: str, has_features: bool = True) -> None:
        def fits(kind: Model | type[Model]) -> bool:
            return task in kind.tasks and (has_features or not kind.needs_features)

        if not fits(self):
            fault = (
                "needs features, and a ready graph has none" if task in self.tasks else f"cannot do {task}"
            )
            others = [name for name, kind in Model.catalog().items() if fits(kind)]
            raise GraphPoisonError(f"{option('victim', self.name)} {fault}. Choose {either(others)}.")


def sparse_votes(voters: Ints, votes: Floats, n_labeled: int) -> Sparse:
    """K from each row's (rows, width) distinct labels and their weights, with sorted indices and no stored zeros."""
    starts = np.arange(len(voters) + 1) * voters.shape[1]
    matrix = sparse.csr_array((votes.flatten(), voters.flatten(), starts), shape=(len(voters), n_labeled))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def on_graph(graph: Graph, influence: Influence, labeled: Ints, own: Floats | None = None) -> Fit:
    """A fit that gives a new point the weighted mean over its neighbours that have scores.

    `own` holds the labelled nodes' rows of K, if they are not the identity.
    """
    return Fit(
        influence,
        NeighboursMean(
            graph.neighbour_shares, graph.n_nodes, influence.matrix.toarray(), influence.rows, labeled, own
        ),
    )
