"""Label spreading: solve `(I - alpha D^-1/2 W D^-1/2) f = y`, and scale each row of K to a sum of 1."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from graphpoison.core.arrays import Ints
from graphpoison.core.checks import Fraction
from graphpoison.graph.base import Graph
from graphpoison.victims.influence import Influence
from graphpoison.victims.model import Fit, Model, on_graph
from graphpoison.victims.parts.cost import Cost, Shape, dense_cost


@dataclass(frozen=True)
class LabelSpreading(Model):
    """Labels fade as they spread over the graph (Zhou et al., 2004)."""

    name = "label_spreading"
    reads_only_graph = True
    averages = True
    alpha: Fraction = 0.2

    def cost(self, shape: Shape) -> Cost:
        cost = dense_cost(shape)
        # It solves another system than propagation does, so no other victim shares that work.
        return replace(cost, work=cost.work + cost.shared_work, shared_work=0)

    def fit(self, graph: Graph, labeled_sets: Sequence[Ints], n_classes: int | None) -> list[Fit]:
        reaches = zip(graph.spread(labeled_sets, self.alpha), labeled_sets, strict=True)
        return [on_graph(graph, Influence.of(reach), labeled) for reach, labeled in reaches]
