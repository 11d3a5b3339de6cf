"""Label propagation, the paper's victim: minimise `sum_ij W_ij (f_i - f_j)^2` with f held at the labels.

The solution is `K = (D_uu - W_uu)^-1 W_ul`, where u are the unlabelled nodes and l the labelled ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from graphpoison.core.arrays import Ints
from graphpoison.graph.base import Graph
from graphpoison.victims.influence import Influence
from graphpoison.victims.model import Fit, Model, on_graph


@dataclass(frozen=True)
class LabelPropagation(Model):
    """Each row is the weighted mean of its neighbours (Zhu, Ghahramani and Lafferty, 2003)."""

    name = "label_propagation"
    is_harmonic = True
    reads_only_graph = True
    sketched_as = None
    averages = True
    has_feature_attack = True

    def fit(self, graph: Graph, labeled_sets: Sequence[Ints], n_classes: int | None) -> list[Fit]:
        reaches = zip(graph.harmonic(labeled_sets), labeled_sets, strict=True)
        return [on_graph(graph, Influence.of(reach), labeled) for reach, labeled in reaches]
