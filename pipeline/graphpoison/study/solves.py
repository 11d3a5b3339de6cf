"""The costly computations of a study, each done once."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from graphpoison.arrays import Floats, Ints
from graphpoison.data.split import Split
from graphpoison.errors import GraphPoisonError
from graphpoison.graph.base import Graph
from graphpoison.graph.centrality import centrality
from graphpoison.graph.kernel import Kernel
from graphpoison.victims.influence import Influence
from graphpoison.victims.model import Model

Value = TypeVar("Value")


class Solves:
    def stored(
        self, kind: str, split: Split, depends_on: Sequence[Any], compute: Callable[[], Value]
    ) -> Value:
        """A value that follows from the split's rows and `depends_on`. The pipeline looks in its cache."""
        return compute()

    def graph(self, split: Split, kernel: Kernel) -> Graph:
        return kernel.graph(split.features)

    def influence(self, split: Split, kernel: Kernel, model: Model) -> Influence:
        def solve() -> Influence:
            graph = self.graph(split, kernel)
            return model.influences(graph, [split.labeled], split.n_classes, split.held_out_features)[0]

        return self.stored("influence", split, influence_inputs(split, kernel, model, split.labeled), solve)

    def centrality(self, split: Split, kernel: Kernel, measure: str) -> Floats:
        if kernel.name == "none":
            raise GraphPoisonError(
                f"This victim has no graph, so its labels have no {measure}. Choose another solver."
            )
        return self.stored(
            measure, split, _recipe(kernel), lambda: centrality(self.graph(split, kernel), measure)
        )


def _recipe(kernel: Kernel) -> tuple[Any, ...]:
    return kernel.name, kernel.gamma, kernel.k  # the weights follow from these and the rows


def influence_inputs(split: Split, kernel: Kernel, model: Model, labeled: Ints) -> tuple[Any, ...]:
    """All that K depends on besides the rows. The labels' values are not among it."""
    return *_recipe(kernel), model.identity, labeled, split.n_classes
