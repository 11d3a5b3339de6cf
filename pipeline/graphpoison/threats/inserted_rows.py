from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import sparse

from graphpoison.attacks.problem import Answer
from graphpoison.attacks.rows.problem import InsertedAttack, InsertProblem
from graphpoison.core.arrays import Columns, Ints
from graphpoison.data.as_input import stacked
from graphpoison.data.remarks import counted
from graphpoison.data.split import Split
from graphpoison.threats.rows import RowThreat
from graphpoison.threats.threat import Poison, Scene

# Unless it is given, c_max is 1% of the rows, but enough for one chain of neighbours, and no more than a person
# could look through.
_SHARE, _FEWEST, _MOST = 0.01, 10, 30


def _new_rows(split: Split, poison: Poison) -> Ints:
    """The inserted rows' numbers."""
    return np.asarray(split.rows[-1] + 1 + np.arange(poison.changed["inserted_features"].shape[0]))


@dataclass(frozen=True)
class InsertedRows(RowThreat):
    """Rows are appended after the last one. They always keep to a range, and on a ready graph have no edges."""

    budgets = ("c_max",)
    problem_type = InsertProblem
    subject = "Inserting rows"
    are_labeled: ClassVar[bool]
    clip: bool | tuple[float, float] = True

    def check_count(self, n_labeled: int) -> None:
        """Any number can be inserted."""

    def problem(self, scene: Scene) -> InsertProblem:
        limits = self.limits(scene.split.features)
        return InsertProblem(self.target(scene), self.c_max or 0, self.are_labeled, limits)

    def apply(self, split: Split, answer: Answer) -> Poison:
        assert isinstance(answer, InsertedAttack)
        labels = {} if answer.labels is None else {"inserted_labels": answer.labels}
        changed = {"inserted_features": answer.features, **labels}
        return Poison(self, split.labels, changed, answer.history, answer.details)

    def poisoned_data(self, split: Split, poison: Poison) -> Split:
        rows, labels = _new_rows(split, poison), poison.changed.get("inserted_labels")
        if not len(rows):
            return split
        nodes, weights, ids = len(split.rows) + np.arange(len(rows)), split.weights, split.ids
        if weights is not None:
            weights = sparse.csr_array(sparse.block_diag([weights, sparse.csr_array((len(rows),) * 2)]))
        return replace(
            split,
            rows=np.append(split.rows, rows),
            labeled=split.labeled if labels is None else np.append(split.labeled, nodes),
            target=np.append(split.target, np.full(len(rows), np.nan) if labels is None else labels),
            features=stacked(split.features, poison.changed["inserted_features"]),
            weights=weights,
            ids=None if ids is None else np.append(ids, [f"inserted-{row}" for row in rows]),
            draw_ranks=None,
            row_checks=None,
            annotators=None,
        )

    def action(self, split: Split) -> str:
        rows = counted(self.c_max or 0, "labelled row" if self.are_labeled else "unlabelled row")
        return f"Inserting {rows} among the {len(split.rows):,}"

    def n_changed(self, split: Split, poison: Poison) -> int:
        return len(_new_rows(split, poison))

    def tables(self, split: Split, poison: Poison) -> dict[str, Columns]:
        from graphpoison.graph.neighbors.knn import query_neighbours

        rows, labels = _new_rows(split, poison), poison.changed.get("inserted_labels")
        nearest, squared = np.empty((0, 1), np.int64), np.empty((0, 1))
        if len(rows):
            nearest, squared = query_neighbours(split.features, poison.changed["inserted_features"], 1)
        table: Columns = {
            "row": rows.tolist(),
            **({} if labels is None else {"label": split.spelled(labels)}),
            "nearest_row": split.rows[nearest[:, 0]].tolist(),
            "distance": np.sqrt(squared[:, 0]).tolist(),
        }
        return {"inserted_rows.csv": table}


@dataclass(frozen=True)
class InsertedLabeled(InsertedRows):
    """At most c_max rows are inserted, with any labels."""

    name, are_labeled = "insert_labeled", True
    counts_labeled_rows = True


@dataclass(frozen=True)
class InsertedUnlabeled(InsertedRows):
    """At most c_max rows are inserted, without labels."""

    name, are_labeled = "insert_unlabeled", False

    def count(self, split: Split) -> int:
        usual = min(max(round(_SHARE * len(split.rows)), _FEWEST), _MOST)
        return usual if self.c_max is None else self.c_max
