"""Label spreading: solve `(I - alpha D^-1/2 W D^-1/2) f = y`, and scale each row of K to a sum of 1."""

from collections.abc import Sequence
from dataclasses import dataclass

from graphpoison.core.arrays import Ints
from graphpoison.core.checks import Fraction
from graphpoison.graph.base import Graph
from graphpoison.victims.influence import Influence
from graphpoison.victims.model import Fit, Model, on_graph


@dataclass(frozen=True)
class LabelSpreading(Model):
    """Labels fade as they spread over the graph (Zhou et al., 2004)."""

    name = "label_spreading"
    reads_only_graph = True
    averages = True
    alpha: Fraction = 0.2

    def fit(self, graph: Graph, labeled_sets: Sequence[Ints], n_classes: int | None) -> list[Fit]:
        reaches = zip(graph.spread(labeled_sets, self.alpha), labeled_sets, strict=True)
        return [on_graph(graph, Influence.of(reach), labeled) for reach, labeled in reaches]
