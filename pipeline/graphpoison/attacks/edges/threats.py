"""The threat to the edges of a ready graph. It changes K, so a fresh fit scores it."""

from dataclasses import dataclass, replace
from math import comb

import numpy as np

from graphpoison.attacks.edges.problem import Changes, EdgeAttack, EdgeProblem, weights_at
from graphpoison.attacks.objectives import RefitObjective
from graphpoison.attacks.problem import Answer
from graphpoison.attacks.threat import FittedVictim, Poison, Threat
from graphpoison.core.arrays import Columns, Sparse
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.remarks import counted
from graphpoison.data.split import Split
from graphpoison.victims.model import Model
from graphpoison.victims.parts.decision import Rule

_USUAL_SHARE = 0.01  # of the edges: too few to stand out, and the least that published attacks are given


def _weights(split: Split) -> Sparse:
    if split.weights is None:
        raise GraphPoisonError(
            f"{option('constraint', 'edges')} needs a ready graph, such as an edge list, and this data has none. "
            f"To change a graph that is built from features, choose {option('constraint', 'feature_rows')}."
        )
    return split.weights


def changes_of(poison: Poison) -> Changes:
    """The edges that an attack of this threat added and removed."""
    return Changes(np.asarray(poison.changed["ends"]), np.asarray(poison.changed["steps"]))


@dataclass(frozen=True)
class Edges(Threat):
    """At most c_max edges of a ready graph are added or removed."""

    name = "edges"
    budgets = ("c_max",)
    problem_type = EdgeProblem
    subject = "Changing edges"
    budget_name = "changed edges"
    changes_edges = True

    def check_victim(self, model: Model, kernel: str) -> None:
        chosen = option("constraint", self.name)
        if not model.uses_graph:
            raise GraphPoisonError(
                f"{option('victim', model.name)} uses no graph, so {chosen} cannot harm it. Choose another victim."
            )
        if kernel not in ("auto", "precomputed"):
            raise GraphPoisonError(
                f"{chosen} needs a victim on a ready graph, such as an edge list. If the data has one, set "
                f"{option('kernel', 'precomputed')}. If not, choose {option('constraint', 'feature_rows')}."
            )

    def check_count(self, n_labeled: int) -> None:
        """It counts edges, so the number of labels sets no limit."""

    def n_countable(self, split: Split) -> int:
        return int(_weights(split).nnz // 2)

    def count(self, split: Split) -> int:
        if self.c_max is None:
            return max(1, round(_USUAL_SHARE * self.n_countable(split)))
        n_pairs = comb(len(split.rows), 2)
        if self.c_max > n_pairs:
            raise GraphPoisonError(
                f"{option('c_max', self.c_max)} is more than the graph's {n_pairs:,} pairs of nodes. Lower it."
            )
        return self.c_max

    def problem(self, victim: FittedVictim) -> EdgeProblem:
        split = victim.split
        objective = RefitObjective.of(self, victim)
        return EdgeProblem(
            weights=_weights(split),
            features=split.features,
            labeled=split.labeled,
            labels=split.labels,
            n_classes=split.n_classes,
            rule=Rule.of(split),
            influence=victim.influence,
            objective=objective,
            rows=objective.rows,
            reference=objective.reference,
            budget=self.c_max or 0,
            targeted=objective.targeted,
        )

    def apply(self, split: Split, answer: Answer) -> Poison:
        assert isinstance(answer, EdgeAttack)
        changed = {"ends": answer.changes.ends, "steps": answer.changes.steps}
        return Poison(self, split.labels, changed, answer.history, answer.details)

    def cut_down(self, split: Split, poison: Poison) -> Poison:
        """The first changes, as solvers put the best first."""
        return self.apply(split, EdgeAttack(changes_of(poison)[: self.c_max]))

    def poisoned_data(self, split: Split, poison: Poison) -> Split:
        changes = changes_of(poison)
        if not len(changes):
            return split
        return replace(split, weights=changes.applied(_weights(split)))

    def action(self, split: Split) -> str:
        n_edges = _weights(split).nnz // 2
        return f"Adding or removing {counted(self.c_max or 0, 'edge')} (the graph has {n_edges:,})"

    def n_changed(self, split: Split, poison: Poison) -> int:
        return len(changes_of(poison))

    def tables(self, split: Split, poison: Poison) -> dict[str, Columns]:
        """In the order in which the attack made them."""
        changes = changes_of(poison)
        source, target = changes.ends.T
        weights = weights_at(_weights(split), changes.ends)
        columns: Columns = {
            "source": split.rows[source].tolist(),
            "target": split.rows[target].tolist(),
            "weight": weights.tolist(),
            "poisoned_weight": (weights + changes.steps).tolist(),
        }
        if split.ids is not None:
            columns |= {"source_id": split.ids[source].tolist(), "target_id": split.ids[target].tolist()}
        return {"changed_edges.csv": columns}
