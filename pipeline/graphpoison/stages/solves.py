"""The costly computations of a run, each done once."""

import pickle
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from graphpoison.core.arrays import Floats, Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.split import Split
from graphpoison.graph.base import Graph, Reach, centrality
from graphpoison.graph.kernel import Kernel
from graphpoison.victims.model import Model

Value = TypeVar("Value")


class _SolvedOnce:
    """A graph that keeps its latest harmonic solve, on which several victims are built."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._latest: dict[bytes, list[Reach]] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._graph, name)

    def harmonic(self, labeled_sets: Sequence[Ints]) -> list[Reach]:
        key = b"|".join(labeled.tobytes() for labeled in labeled_sets)
        if key not in self._latest:
            self._latest = {key: self._graph.harmonic(labeled_sets)}
        return self._latest[key]


class Solves:
    """One is made for each run, so all that it sees has the same rows."""

    def __init__(self) -> None:
        self._values: dict[bytes, Any] = {}
        self._graphs: dict[tuple[Any, ...], Any] = {}

    def stored(
        self, kind: str, split: Split, depends_on: Sequence[Any], compute: Callable[[], Value]
    ) -> Value:
        """A value that follows from the split's rows and `depends_on`. In the command it comes from the cache."""
        if kind in ("influence", "model"):  # a K is large, and a run asks for it only once
            return compute()
        key = pickle.dumps((kind, depends_on))
        if key not in self._values:
            self._values[key] = compute()
        value: Value = self._values[key]
        return value

    def shared_graph(self, split: Split, kernel: Kernel) -> Graph:
        """The kernel's graph, on which the victims of a comparison share one solve."""
        if kernel.recipe not in self._graphs:
            self._graphs[kernel.recipe] = _SolvedOnce(kernel.graph(split.features))
        graph: Graph = self._graphs[kernel.recipe]
        return graph

    def centrality(self, split: Split, kernel: Kernel, measure: str) -> Floats:
        if kernel.name == "none":
            raise GraphPoisonError(
                f"This victim has no graph, so its labels have no {measure}. Choose another solver."
            )
        return self.stored(
            measure, split, kernel.recipe, lambda: centrality(kernel.graph(split.features), measure)
        )


def influence_inputs(split: Split, kernel: Kernel, model: Model) -> tuple[Any, ...]:
    """All that K depends on besides the rows. The labels' values are not among it."""
    return *kernel.recipe, model.identity, split.labeled, split.n_classes
